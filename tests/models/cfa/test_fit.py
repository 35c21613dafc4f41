"""What must not change a fit, and the data that make one hard."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import emameasure as ema
from tests.models.drawing import columns_of, draw_wide

METHODS = ["regression", "own_wave", "bartlett"]
seeded = pytest.mark.parametrize(
    ("seed", "items", "waves", "loadings"),
    [(0, 3, 2, "unit"), (1, 5, 2, "equal"), (2, 4, 3, "unit"), (3, 6, 4, "equal")],
)


@pytest.fixture(scope="module")
def drawn():
    wide, columns = draw_wide(0)
    return wide, columns, ema.fit_cfa(wide, columns)


def standardized(fit):
    return fit.parameters.query("kind == 'loading'").set_index(["item", "wave"])["standardized"].sort_index()


@seeded
def test_the_order_of_rows_and_items_changes_nothing(seed, items, waves, loadings):
    wide, columns = draw_wide(seed, 200, items, waves)
    fit = ema.fit_cfa(wide, columns, loadings)
    shuffled = wide.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    other = ema.fit_cfa(shuffled, {wave: names[1:] + names[:1] for wave, names in columns.items()}, loadings)
    assert_allclose(other.indices, fit.indices, rtol=1e-6, atol=1e-7)
    assert_allclose(standardized(other), standardized(fit), atol=1e-7)
    # With free loadings the first item sets the factors' unit.
    unit = fit.parameters["estimate"][1]
    assert_allclose(other.scores(shuffled).loc[wide.index], unit * fit.scores(wide), atol=1e-6)


@seeded
@pytest.mark.parametrize(("factor", "offset"), [(0.01, 0), (1000, 0), (1, 10_000), (1e-6, 0), (1e6, 1e9)])
def test_rescaling_gives_the_same_standardized_solution(seed, items, waves, loadings, factor, offset):
    wide, columns = draw_wide(seed, 200, items, waves)
    fit, rescaled = ema.fit_cfa(wide, columns, loadings), wide * factor + offset
    other = ema.fit_cfa(rescaled, columns, loadings)
    assert_allclose(standardized(other), standardized(fit), atol=1e-7)
    assert_allclose(other.indices["chisq":], fit.indices["chisq":], rtol=1e-6, atol=1e-7)
    assert_allclose(other.determinacy, fit.determinacy, atol=1e-7)
    assert_allclose(other.scores(rescaled) / factor, fit.scores(wide), atol=1e-6)
    means = fit.parameters["kind"] == "factor_mean"
    assert_allclose(other.parameters["se"][means] / factor, fit.parameters["se"][means], rtol=1e-6)


def test_empty_rows_count_for_nothing_and_get_no_scores():
    wide, columns = draw_wide(1, 100)
    padded = wide.set_axis(range(0, 800, 8)).reindex(range(800))
    fit, other = ema.fit_cfa(wide, columns), ema.fit_cfa(padded, columns)
    assert other.n == 100
    pd.testing.assert_series_equal(other.indices, fit.indices)
    pd.testing.assert_frame_equal(other.parameters, fit.parameters)
    for method in METHODS:
        assert_array_equal(
            other.scores(padded, method),
            fit.scores(wide, method).set_axis(range(0, 800, 8)).reindex(range(800)),
        )


def read_only(frame):
    values = frame.to_numpy(copy=True)
    values.flags.writeable = False
    return pd.DataFrame(values, frame.index, frame.columns, copy=False)


@pytest.mark.parametrize(
    "recast",
    [
        read_only,
        lambda frame: pd.DataFrame(np.asfortranarray(frame), frame.index, frame.columns, copy=False),
        lambda frame: frame.astype("Int64"),
        lambda frame: frame.astype("float32"),
        lambda frame: frame.astype("double[pyarrow]"),
        lambda frame: frame.astype(object).assign(note="text"),
    ],
)
def test_any_numeric_frame_gives_the_same_numbers_on_its_own_index(recast):
    wide, columns = draw_wide(2)
    wide = (wide * 10).round()
    given = recast(wide.set_axis([f"p{number}" for number in wide.index]).sample(frac=1, random_state=0))
    before = given.copy()
    scores = ema.fit_cfa(given, columns).scores(given)
    assert scores.index.equals(given.index)
    assert_allclose(
        scores.loc[[f"p{number}" for number in wide.index]],
        ema.fit_cfa(wide, columns).scores(wide),
        atol=1e-8,
    )
    pd.testing.assert_frame_equal(given, before)


def test_a_fit_keeps_its_own_copy_of_the_data():
    wide, columns = draw_wide(0)
    fit, before = ema.fit_cfa(wide, columns), wide.copy()
    wide.iloc[:, :] = 0.0
    assert_array_equal(fit.syntax_data(), before)


@pytest.mark.parametrize(("value", "fault"), [(1.0, "has one and the same value"), (np.nan, "has no values")])
def test_a_constant_or_empty_item_is_named(drawn, value, fault):
    wide, columns, _ = drawn
    with pytest.raises(ema.InputError, match=f"Item 'afraid' at wave 'w2' {fault}"):
        ema.fit_cfa(wide.assign(y3_2=value), columns, items=["sad", "tired", "afraid", "lonely"])


def test_two_items_never_seen_together_give_estimates_but_no_chi_square():
    wide, columns = draw_wide(3, 300)
    wide.loc[::2, "y2_1"] = wide.loc[1::2, "y3_1"] = np.nan
    fit = ema.fit_cfa(wide, columns)
    assert fit.admissible
    assert fit.coverage.loc["y2_1", "y3_1"] == 0
    assert fit.saturated_converged is False
    assert fit.indices["chisq":].isna().all()
    assert "0 of 300 people have both 'y2_1' at wave 'w1' and 'y3_1' at wave 'w1'" in fit.warnings[0]
    assert "The saturated model is not identified" in fit.warnings[1]
    assert fit.invariance().ladder["p_diff"][1:].notna().all()


def test_an_item_never_seen_at_both_waves_has_its_covariance_fixed_aloud():
    wide, columns = draw_wide(3, 300)
    wide.loc[::2, "y2_1"] = wide.loc[1::2, "y2_2"] = np.nan
    fit = ema.fit_cfa(wide, columns)
    assert fit.converged
    assert fit.indices["n_parameters"] == 19
    assert any("residual covariance is fixed at 0" in warning for warning in fit.warnings)


def test_a_rare_item_is_reported():
    wide, columns = draw_wide(4, 300, missing=0, dropout=0)
    wide.loc[20:, "y4_2"] = np.nan
    fit = ema.fit_cfa(wide, columns)
    assert fit.warnings == ("Coverage is low: 20 of 300 people have 'y4_1' at wave 'w2'.",)
    assert fit.saturated_converged
    assert fit.indices["chisq"] > 0


def test_fewer_people_than_indicators_give_no_chi_square():
    fit = ema.fit_cfa(*draw_wide(5, 12, 7, missing=0, dropout=0))
    assert fit.converged
    assert fit.saturated_converged is False
    assert fit.indices["chisq":].isna().all()
    assert any("saturated model did not converge" in warning for warning in fit.warnings)


@pytest.mark.parametrize("twins", [False, True])
def test_without_convergence_nothing_looks_fine(drawn, twins):
    wide, columns, _ = drawn
    if twins:
        fit = ema.fit_cfa(wide.assign(y2_1=wide["y1_1"]), columns)
    else:
        fit = ema.fit_cfa(wide, columns, max_iterations=1)
    assert not fit.converged
    assert not fit.admissible
    assert "did not converge" in fit.warnings[0]
    assert "NOT CONVERGED" in repr(fit)
    assert fit.determinacy.isna().all()
    assert fit.parameters["se"].isna().all()
    with pytest.raises(ema.InputError, match="gives no scores"):
        fit.scores(wide)


@pytest.mark.parametrize("reversed_item", [1, 3])
def test_free_loadings_find_a_reversed_item_even_if_it_is_the_marker(drawn, reversed_item):
    wide, columns, _ = drawn
    flipped = wide.assign(**{name: -wide[name] for name in (f"y{reversed_item}_1", f"y{reversed_item}_2")})
    assert ema.fit_cfa(flipped, columns, "equal").loglik == pytest.approx(
        ema.fit_cfa(wide, columns, "equal").loglik
    )


def test_estimates_only_gives_the_same_estimates_and_no_inference(drawn):
    wide, columns, fit = drawn
    bare = ema.fit_cfa(wide, columns, inference=False)
    assert_array_equal(bare.parameters["estimate"], fit.parameters["estimate"])
    assert bare.parameters["se"].isna().all()
    assert bare.indices["chisq":].isna().all()
    assert bare.indices["bic"] == fit.indices["bic"]


@pytest.mark.parametrize("method", METHODS)
def test_a_person_scored_alone_gets_the_very_same_score(drawn, method):
    wide, _, fit = drawn
    together = fit.score_details(wide, method)
    for row in range(0, len(wide), 15):
        pd.testing.assert_frame_equal(
            fit.score_details(wide[row : row + 1], method), together[row : row + 1], check_exact=True
        )


def test_only_regression_scores_are_borrowed(drawn):
    wide, columns, fit = drawn
    absent = wide[columns["w2"]].isna().all(axis=1)
    assert absent.any()
    details = fit.score_details(wide)
    assert details["borrowed", "w2"].equals(absent)
    assert details["se", "w2"][absent].min() > details["se", "w2"][~absent].max()
    assert fit.scores(wide, "own_wave")["w2"].isna().equals(absent)


@pytest.mark.parametrize("method", METHODS)
def test_score_errors_determinacy_and_reliability_are_those_of_a_known_truth(method):
    random = np.random.default_rng(0)
    factors = random.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 40_000)
    residuals = random.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], (40_000, 3)) * np.array(
        [[0.8], [1], [1.4]]
    )
    values = (factors[:, None] + residuals).swapaxes(1, 2)
    columns = columns_of(3, 2)
    wide = pd.DataFrame(values.reshape(-1, 6), columns=columns["w1"] + columns["w2"])
    wide.loc[20_000:, "y1_2"] = np.nan
    fit = ema.fit_cfa(wide, columns, inference=False)
    details = fit.score_details(wide, method)
    for rows in (slice(0, 20_000), slice(20_000, None)):
        scores, truth = details["score", "w2"][rows], factors[rows, 1]
        assert_allclose(details["se", "w2"][rows], (scores - truth).std(), rtol=0.02)
        assert_allclose(details["determinacy", "w2"][rows], np.corrcoef(scores, truth)[0, 1], atol=0.01)
    change = np.corrcoef(np.diff(values.sum(2))[:, 0], np.diff(factors)[:, 0])[0, 1] ** 2
    assert fit.reliability["change"]["w2"] == pytest.approx(change, abs=0.015)


@pytest.mark.parametrize(
    ("kind", "setting"), [("intercept", "free_intercepts"), ("loading", "free_loadings")]
)
def test_the_item_that_breaks_invariance_is_found_and_freeing_it_mends_the_model(kind, setting):
    wide, columns = draw_wide(6, 600, 5)
    wide["y3_2"] = wide["y3_2"] + 0.6 if kind == "intercept" else (wide["y3_2"] - 2.33) * 1.9 + 2.33
    [warning] = ema.fit_cfa(wide, columns, "equal").invariance().warnings
    assert f"'y3_1' departs most. To let that item differ, list it in {setting} under [model]." in warning
    assert not ema.fit_cfa(wide, columns, "equal", **{setting: ["y3_1"]}).invariance().warnings


@pytest.mark.parametrize(("loadings", "factor"), [("unit", 1), ("equal", 25)])
def test_semopy_agrees_on_the_covariance_structure(loadings, factor):
    wide, columns = draw_wide(7, 300, 3, 3, missing=0.03)
    check = ema.fit_cfa(wide * factor, columns, loadings).crosscheck()
    assert check.n == len(wide.dropna())
    assert check.table["semopy"].notna().all()
    assert check.largest_difference < 1e-5 * factor**2
    assert "semopy cannot check the intercepts" in repr(check)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda w, c: ema.fit_cfa(w, {}), "wave"),
        (lambda w, c: ema.fit_cfa(w, c | {"w2": c["w2"][:3]}), "'w1' has 4, 'w2' has 3"),
        (lambda w, c: ema.fit_cfa(w, c | {"w2": c["w1"]}), "listed more than once"),
        (lambda w, c: ema.fit_cfa(w.rename(columns={"y1_2": "y1_22"}), c), "Did you mean 'y1_22'"),
        (lambda w, c: ema.fit_cfa(w, c, "equl"), "Did you mean 'equal'"),
        (lambda w, c: ema.fit_cfa(w.assign(y1_1="n/a"), c), "'n/a' is not a number.\n.*column 'y1_1', row 0"),
        (lambda w, c: ema.fit_cfa(w.assign(y1_1=np.inf), c), "infinite"),
        (lambda w, c: ema.fit_cfa(w.to_numpy(), c), "not a DataFrame"),
        (lambda w, c: ema.fit_cfa(w[:0], c), "Nobody has data at wave 'w1'"),
        (lambda w, c: ema.fit_cfa(w[:3], c), "Only 3 people have data at wave 'w1'"),
        (lambda w, c: ema.fit_cfa(pd.concat([w[c["w1"]], w[c["w2"]]]), c), "Nobody has data at both"),
        (lambda w, c: ema.fit_cfa(w, c, free_intercepts=c["w1"]), "Every item is freed"),
        (lambda w, c: ema.fit_cfa(w, c).scores(w, "ownwave"), "Did you mean 'own_wave'"),
    ],
)
def test_mistakes_are_explained(drawn, mistake, message):
    with pytest.raises(ema.InputError, match=message):
        mistake(*drawn[:2])

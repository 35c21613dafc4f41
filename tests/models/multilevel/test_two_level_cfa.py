"""The two-level CFA against dense matrix algebra and finite differences, and on hard inputs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import emameasure as ema
from emameasure._models.multilevel.two_level import nesting
from emameasure._models.multilevel.two_level.optimisation import empty_two_level_model, two_level_objective
from emameasure._numerics.normal import OBSERVED
from tests.models.multilevel.drawing import nested_prompts

ITEMS = ["y1", "y2", "y3", "y4", "y5"]
STRUCTURES = [ITEMS, {"a": ITEMS[:3], "b": ITEMS[3:]}, {"a": ITEMS[:4], "b": ITEMS[4:]}]


@pytest.fixture(scope="module")
def frame():
    drawn = nested_prompts(1, skipped=0.12)
    return drawn.assign(y2=drawn["y2"].mask(drawn["id"] == 3))


def matrices(fit, level):
    rows = fit.parameters.query("level == @level")
    loadings, factors = np.zeros((len(fit.items), len(fit.factors))), np.zeros((len(fit.factors),) * 2)
    for row in rows.itertuples():
        factor = fit.factors.index(row.factor)
        if row.kind == "loading":
            loadings[fit.items.index(row.item), factor] = row.estimate
        elif row.kind.startswith("factor"):
            other = factor if row.kind == "factor_variance" else fit.factors.index(row.factor2)
            factors[factor, other] = factors[other, factor] = row.estimate
    residuals = np.diag(rows.query("kind == 'residual_variance'")["estimate"])
    return loadings @ factors @ loadings.T + residuals, loadings @ factors


def people_of(frame, items, within, between, means):
    """Each person's answered cells, their residuals, and the covariance matrix of those."""
    for _, rows in frame.dropna(how="all", subset=items).groupby("id"):
        residuals, count = (rows[items].to_numpy() - means).ravel(), len(rows)
        seen = ~np.isnan(residuals)
        covariance = np.kron(np.eye(count), within) + np.kron(np.ones((count, count)), between)
        yield rows.index, seen, residuals[seen], covariance[np.ix_(seen, seen)]


def dense_loglik(*model):
    return sum(
        stats.multivariate_normal(cov=covariance).logpdf(residuals)
        for *_, residuals, covariance in people_of(*model)
    )


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_likelihood_and_scores_equal_those_of_each_persons_full_covariance_matrix(frame, structure):
    fit = ema.two_level_cfa(frame, structure)
    (within, low), (between, high) = matrices(fit, "within"), matrices(fit, "between")
    model = frame, ITEMS, within, between, fit.parameters.query("kind == 'intercept'")["estimate"].to_numpy()
    assert fit.converged
    assert fit.loglik == pytest.approx(dense_loglik(*model), abs=1e-7)
    scores = fit.scores(frame)
    for index, seen, residuals, covariance in people_of(*model):
        evidence = np.zeros(len(seen))
        evidence[seen] = np.linalg.solve(covariance, residuals)
        evidence = evidence.reshape(len(index), -1)
        expected = np.hstack([evidence @ low, np.tile(evidence.sum(0) @ high, (len(index), 1))])
        assert_allclose(scores.loc[index], expected, atol=1e-9)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_gradient_hessian_and_peoples_scores_equal_finite_differences(frame, structure):
    fit = ema.two_level_cfa(frame, structure)
    solution, data = fit._solution, fit._sample.data

    def evaluate(at):
        model = empty_two_level_model(solution.structure, data)
        return two_level_objective(model, at, data, OBSERVED, None), model

    point = solution.estimates + np.random.default_rng(0).uniform(0.01, 0.05, len(solution.estimates))
    _, model = evaluate(point)
    for parameter, step in enumerate(1e-6 * np.eye(len(point))):
        (up, above), (down, below) = evaluate(point + step), evaluate(point - step)
        assert (up - down) / 2e-6 == pytest.approx(model.gradient[parameter], abs=1e-5)
        assert_allclose((above.gradient - below.gradient) / 2e-6, model.hessian[parameter], atol=1e-4)
    costs, scales = (
        model.levels.costs,
        np.r_[model.within.layout.term_scales, model.between.layout.term_scales],
    )
    assert_allclose(np.r_[costs.within_scores.sum(0), costs.between_scores.sum(0)] * scales, model.gradient)


def test_the_saturated_model_on_the_boundary_is_where_a_general_optimiser_stops():
    frame, items = nested_prompts(2, people=14, items=3, most=4, skipped=0.1, between_residual=0), ITEMS[:3]
    saturated = ema.two_level_cfa(frame, items)._saturated
    assert np.linalg.eigvalsh(saturated.moments.between)[0] < 1e-6
    lower = np.tril_indices(3)
    people = [(seen, residuals) for _, seen, residuals, _ in people_of(frame, items, np.eye(3), np.eye(3), 0)]

    def deviance(values):
        roots = np.zeros((2, 3, 3))
        roots[0][lower], roots[1][lower] = values[:6], values[6:12]
        within, between = roots @ roots.swapaxes(1, 2)
        total = 0.0
        for seen, answers in people:
            prompt, item = np.divmod(np.flatnonzero(seen), 3)
            covariance = between[np.ix_(item, item)] + within[np.ix_(item, item)] * np.equal.outer(
                prompt, prompt
            )
            residuals = answers - values[12:][item]
            total += np.linalg.slogdet(2 * np.pi * covariance)[1] + residuals @ np.linalg.solve(
                covariance, residuals
            )
        return total

    best = optimize.minimize(deviance, np.r_[np.eye(3)[lower], np.eye(3)[lower], 3, 3, 3])
    assert saturated.loglik == pytest.approx(-best.fun / 2, abs=1e-4)


def test_a_variance_at_its_bound_is_reported_and_is_no_failure():
    fit = ema.two_level_cfa(nested_prompts(0, between_residual=0), ITEMS)
    bound = fit.parameters.query("at_bound")
    assert fit.admissible
    assert len(bound)
    assert (bound["estimate"] == 0).all()
    assert bound["se"].isna().all()
    assert repr(bound["item"].iloc[0]) in fit.warnings[0]
    assert f"{bound['item'].iloc[0]} ~~ 0*" in fit.syntax()
    assert fit.parameters.query("kind == 'loading' and item != 'y1'")["se_robust"].notna().all()


def test_people_who_do_not_differ_have_no_loadings_between_them(frame):
    complete = frame.dropna()
    fit = ema.two_level_cfa(
        complete.assign(**complete[ITEMS] - complete.groupby("id")[ITEMS].transform("mean")), ITEMS
    )
    assert fit.converged
    assert "share no variance between people" in fit.warnings[0]
    assert fit.parameters.query("level == 'between' and kind == 'loading'")["standardized"].isna().all()


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda f: f.assign(**f[ITEMS] * 0.01),
        lambda f: f.assign(**f[ITEMS] * 1000),
        lambda f: f.assign(**f[ITEMS] + 10_000),
        lambda f: f.sample(frac=1, random_state=0).set_axis([f"row {n}" for n in range(len(f))]),
        lambda f: pd.concat([f, pd.DataFrame(np.nan, range(50), f.columns)]),
        lambda f: f.astype(dict.fromkeys(ITEMS, "Float64") | {"id": "category"}),
    ],
)
def test_the_form_of_the_data_does_not_matter(frame, rewrite):
    first, second = ema.two_level_cfa(frame, ITEMS), ema.two_level_cfa(rewrite(frame), ITEMS)
    assert_allclose(second.parameters["standardized"], first.parameters["standardized"], atol=1e-6)
    same = ["n", "n_prompts", "chisq", "cfi", "srmr_between"]
    assert_allclose(second.indices[same], first.indices[same], atol=1e-3)
    assert second.scores(rewrite(frame)).index.equals(rewrite(frame).index)


def test_people_who_span_chunks_give_the_same_fit(frame, monkeypatch):
    whole = ema.two_level_cfa(frame, ITEMS)
    monkeypatch.setattr(nesting, "chunks", lambda rows: (slice(at, at + 7) for at in range(0, rows, 7)))
    pieces = ema.two_level_cfa(frame, ITEMS)
    pd.testing.assert_frame_equal(pieces.parameters, whole.parameters, rtol=1e-5)
    pd.testing.assert_frame_equal(pieces.scores(frame), whole.scores(frame), atol=1e-6)


def test_omegas_intervals_cover_their_true_values():
    total = np.linspace(1, 0.6, 5).sum() ** 2
    truth = [total * 0.49 / (total * 0.49 + 5 * 0.36), total * 0.64 / (total * 0.64 + 5 * 0.09)]
    tables = [
        ema.two_level_cfa(nested_prompts(seed, people=100), ITEMS).reliability[:2] for seed in range(150)
    ]
    covered = [(table["ci_low"] < truth) & (truth < table["ci_high"]) for table in tables]
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.04)


def test_two_items_that_never_meet_leave_no_chi_square(frame):
    odd = np.arange(len(frame)) % 2 == 1
    fit = ema.two_level_cfa(frame.assign(y1=frame["y1"].mask(odd), y2=frame["y2"].mask(~odd)), ITEMS)
    assert fit.converged
    assert np.isnan(fit.indices["chisq"])
    assert "is not identified" in fit.warnings[-1]


def test_a_copied_item_gives_no_numbers_that_look_fine(frame):
    fit = ema.two_level_cfa(frame.assign(y5=frame["y4"]), ITEMS)
    assert not fit.converged
    assert fit.parameters["se"].isna().all()
    assert fit.reliability["omega"].isna().all()
    assert "NOT CONVERGED" in repr(fit)
    with pytest.raises(ema.InputError, match="did not converge"):
        fit.scores(frame)


@pytest.mark.parametrize(
    ("rewrite", "items", "message"),
    [
        (lambda f: f.drop_duplicates("id"), ITEMS, "only one prompt"),
        (lambda f: f.assign(y3=f["id"] % 4), ITEMS, "'y3' never varies within a person"),
        (lambda f: f.assign(y3=2), ITEMS, "'y3' never varies within a person"),
        (lambda f: f.assign(y3=np.nan), ITEMS, "Nobody answered 'y3'"),
        (lambda f: f[f["id"] < 3], ITEMS, "Only 3 people"),
        (lambda f: f.assign(id=f["id"].mask(f.index == 4)), ITEMS, "'id' is empty in 1 of"),
        (lambda f: f.assign(y3="often"), ITEMS, "'often' is not a number"),
        (lambda f: f.drop(columns="id"), ITEMS, "no column 'id'"),
        (lambda f: f[:0], ITEMS, "no rows"),
        (lambda f: f, {"a": ITEMS[:3], "b": ITEMS[2:]}, "'y3' is named 2 times"),
        (lambda f: f, "y1", "must be a list"),
        (lambda f: f, ["y1"], "two items or more"),
    ],
)
def test_bad_input_is_named(frame, rewrite, items, message):
    with pytest.raises(ema.InputError, match=message):
        ema.two_level_cfa(rewrite(frame), items)

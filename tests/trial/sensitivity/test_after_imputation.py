"""Matching, auxiliary columns, pooled tests and contrasts, weights, and the table of sensitivity analyses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from emameasure import InputError, trial
from emameasure.trial._sensitivity.formula_fit import fit_formula
from tests.trial.answers import assert_as_in_r, in_r
from tests.trial.sensitivity.helpers import ARMS, EFFECT, cluster_trial, with_dropout

MODEL = "post ~ pre + arm + (1 | school)"


@pytest.fixture
def by_mice(pupils):
    used = pupils.assign(post=pupils["post"].mask(pupils.index % 4 == 3), pre=pupils["pre"].fillna(15))
    absent = used.index[used["post"].isna()]
    draws = in_r("imputed")["post"].reshape(-1, len(absent))
    return [used.fillna({"post": pd.Series(values, absent)}) for values in draws]


@pytest.fixture(scope="module")
def frame():
    random = np.random.default_rng(2)
    full = cluster_trial(random)
    sessions = np.where(full["arm"] == "taught", random.integers(0, 11, len(full)), np.nan)
    return with_dropout(full.assign(sessions=sessions, pre=full["pre"].mask(full.index % 9 == 0)), random)


@pytest.fixture(scope="module")
def imputations(frame):
    return trial.impute(
        frame, ["pre", "mid", "post"], arm="arm", cluster="school", imputations=5, iterations=3
    )


def test_pooled_omnibus_tests_are_mices_d1(by_mice):
    models = [fit_formula("post ~ pre + arm + sex", completed) for completed in by_mice]
    assert_as_in_r("d1", trial.pool(models).anova().loc["arm"], 1e-6)
    for case, df in (("d1 small", 14), ("d1 large", 1e12)):
        pooled = trial.pool(models, df=df)
        assert_as_in_r(case, pooled.joint_test(pooled.estimates.index[2:]), 1e-6)


def test_a_pooled_test_never_has_more_degrees_of_freedom_than_complete_data(by_mice):
    models = [fit_formula("post ~ pre + arm", completed) for completed in by_mice]
    for count, df in ((2, 100), (6, 3), (6, 5), (6, 8)):
        assert trial.pool(models[:count], df=df).anova()["den_df"].between(0, df, "neither").all()


def test_pooled_contrasts_keep_their_adjustment_by_either_route(by_mice):
    models = [fit_formula("post ~ pre + arm + sex", completed) for completed in by_mice]
    assert_as_in_r("pooled tukey", trial.pool(models).contrasts("arm"))
    assert_as_in_r("pooled tukey", trial.pool(model.contrasts("arm") for model in models).estimates)
    plain, strict = (
        trial.pool(m.contrasts("arm", adjust=a) for m in models).estimates for a in ("none", "bonferroni")
    )
    assert_allclose(strict["p"], np.minimum(3 * plain["p"], 1))


def test_the_pooled_verdict_comes_from_the_pooled_interval(imputations):
    pooled = imputations.analyse(MODEL)
    interval = pooled.contrasts("arm", reference="taught", level=0.9).iloc[0]
    for margin, verdict in ((0.99, "inconclusive"), (1.01, "non-inferior")):
        test = {
            "reference": "taught",
            "margin": margin * interval["ci_high"],
            "better": "lower",
            "level": 0.9,
        }
        each = imputations.analyse(
            lambda completed, test=test: trial.lmer(MODEL, completed).non_inferiority("arm", **test)
        )
        for table in (pooled.non_inferiority("arm", **test), each.estimates):
            assert table["verdict"].item() == verdict
            assert table["ci_high"].item() == pytest.approx(interval["ci_high"])
    with pytest.raises(InputError, match="hold no model"):
        each.anova()


def test_logistic_models_pool_in_the_same_way(imputations):
    pooled = imputations.analyse(lambda completed: trial.glmer("I(post > 0) ~ arm + (1 | school)", completed))
    row, contrast = pooled.estimates.loc["armtaught"], pooled.contrasts("arm", reference="control").iloc[0]
    assert_allclose([contrast["odds_ratio"], contrast["p"]], [np.exp(row["estimate"]), row["p"]])
    assert pooled.anova().loc["arm", "F"] == pytest.approx(row["t"] ** 2)


@pytest.mark.parametrize("cluster", [None, "school"])
def test_whole_numbers_get_values_that_someone_had(cluster, frame):
    counts = frame.assign(post=np.floor(np.exp(frame["post"])))
    options = {"arm": "arm", "cluster": cluster, "imputations": 2, "iterations": 2}
    matched = trial.impute(counts, ["mid", "post"], **options)
    assert all(completed["post"].isin(counts["post"].dropna()).all() for completed in matched.completed)
    assert matched.variables.loc["post", "model"].startswith("matching")
    assert 'method="matching"' in repr(
        trial.impute(counts, ["mid", "post"], method={"post": "normal"}, **options)
    )
    asked = trial.impute(frame, ["mid", "post"], method="matching", **options)
    assert asked.completed[0]["post"].isin(frame["post"].dropna()).all()


def test_matching_and_an_auxiliary_column_recover_an_effect_that_complete_cases_miss():
    random = np.random.default_rng(3)
    full = cluster_trial(random, clusters=400, size=10, icc=0.01)
    seen = with_dropout(full.assign(post=(4 * full["post"]).round()), random)
    seen["mid"] = seen["mid"].mask(seen.index % 50 == 0)
    imputed = trial.impute(seen, ["pre", "post"], arm="arm", auxiliary="mid", imputations=5, iterations=3)
    assert imputed.completed[0]["mid"].equals(seen["mid"])
    assert list(imputed.imputed) == ["arm", "pre", "post"]
    assert imputed.analyse("post ~ pre + arm").estimates["estimate"]["armtaught"] == pytest.approx(
        4 * EFFECT, abs=0.4
    )
    assert fit_formula("post ~ pre + arm", seen).coefficients()["estimate"]["armtaught"] < 4 * EFFECT - 1


def test_matching_among_equal_predictions_uses_all_donors_and_keeps_their_uncertainty():
    values = pd.Series(np.arange(400.0) % 50).mask(np.arange(400) >= 100)
    imputed = trial.impute(values.to_frame("y"), ["y"], imputations=200, iterations=1)
    assert imputed.completed[0]["y"][100:].nunique() > 40
    # The mean of 300 draws from a distribution that is known from 100 values.
    assert imputed.trace["mean"].std() == pytest.approx(values.std() * (1 / 100 + 1 / 300) ** 0.5, rel=0.15)


def test_a_seed_gives_the_same_donors_whatever_the_rounding_errors():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 4, 400).astype(float)
    frame = pd.DataFrame({"x": x, "y": pd.Series(rng.poisson(x + 2)).mask(rng.random(400) < 0.3)})
    exact, nudged = (
        trial.impute(data, ["y"], covariates=["x"], imputations=2, iterations=1).completed[0]["y"]
        for data in (frame, frame.assign(x=x + rng.normal(0, 1e-14, 400)))
    )
    assert exact.tolist() == nudged.tolist()


def test_an_auxiliary_column_may_be_blank_in_an_arm_or_vary_over_time(frame):
    long = frame.reset_index().melt(["index", "arm", "sessions"], ["mid", "post"], "time", "y")
    long["sleep"] = long["y"] + np.random.default_rng(0).normal(size=len(long))
    options = {"person": "index", "time": "time", "imputations": 2, "iterations": 2}
    imputed = trial.impute(long, ["y"], arm="arm", auxiliary=["sessions", "sleep"], **options)
    assert imputed.completed[0]["y"].notna().all()
    assert_frame_equal(imputed.completed[0][["sessions", "sleep"]], long[["sessions", "sleep"]])
    assert imputed.variables.loc[["sessions", "sleep at post"], "model"].eq("predicts only").all()


def test_response_weights_within_each_imputation(imputations, frame):
    weighted = imputations.with_response_weights("post", predictors=["arm", "pre", "mid"])
    for completed, own in zip(imputations.completed, weighted.completed, strict=True):
        expected = trial.response_weights(
            completed.assign(post=frame["post"]), "post", predictors=["arm", "pre", "mid"]
        )
        assert_frame_equal(own, completed.assign(post=frame["post"], weight=expected.weights))


def test_littles_test_takes_categories_as_indicators(pupils):
    coded = pupils.assign(**pd.get_dummies(pupils["band"], dtype=float))
    found = trial.little_test(pupils, ["pre", "post", "band"])
    expected = trial.little_test(coded, ["pre", "post", "high", "low"])
    assert (found.chi_square, found.df) == (pytest.approx(expected.chi_square), expected.df)


def test_one_pair_of_three_arms_with_a_quantile_as_the_threshold(pupils):
    control, _, treatment = sorted(pupils["arm"].unique())
    pupils["attended"] = pupils["attended"].where(pupils["arm"] != control)
    options = {
        "arm": "arm",
        "control": control,
        "compliance": "attended",
        "cluster": "school",
        "covariates": "pre",
    }
    effect = trial.complier_effect(pupils, "post", treatment=treatment, quantile=0.5, **options)
    assert_as_in_r("complier", effect.effects.loc["complier"], 1e-6)
    own = pupils[pupils["arm"] == treatment]
    assert effect.threshold == own["attended"].median()
    by_school = trial.complier_effect(
        pupils, "post", treatment=treatment, quantile=0.5, per="cluster", **options
    )
    assert by_school.threshold == pytest.approx(own.groupby("school")["attended"].mean().median())
    with pytest.raises(InputError, match="`treatment`"):
        trial.complier_effect(pupils, "post", quantile=0.5, **options)


def test_the_sensitivity_table_takes_the_same_effect_from_each_kind_of_result(frame, imputations):
    model, pooled = trial.lmer(MODEL, frame), imputations.analyse(MODEL)
    complier = trial.complier_effect(
        frame, "post", **ARMS, compliance="sessions", threshold=3, cluster="school"
    )
    tipping = trial.tipping_point(
        imputations, MODEL, term="armtaught", outcome="post", shift_arm="taught", deltas=5
    )
    analyses = {"Main": model, "Contrast": model.contrasts("arm", reference="control"), "Imputed": pooled}
    analyses |= {"Compliers": complier, "As treated": (complier, "as_treated"), "Worse": tipping}
    found = trial.sensitivity_table(analyses, term="armtaught")
    rows = [model.coefficients().loc["armtaught"]] * 2 + [pooled.estimates.loc["armtaught"]]
    rows += [complier.effects.loc["complier"], complier.effects.loc["as_treated"], tipping.estimates.iloc[1]]
    columns = ["estimate", "se", "p", "ci_low", "ci_high"]
    assert_allclose(found.table[columns], pd.DataFrame(rows)[columns])
    assert found.table["same_conclusion"][["Contrast", "Worse, shifted by +5"]].tolist() == [True, False]
    assert found.warnings[0].startswith("Main: ")
    assert [label.get_text() for label in trial.plot_sensitivity(found).axes[0].get_yticklabels()] == list(
        found.table.index
    )
    with pytest.raises(InputError, match="which row"):
        trial.sensitivity_table(analyses)


def test_the_sensitivity_table_warns_of_another_arm_direction_or_adjustment(pupils):
    control, first, second = sorted(pupils["arm"].unique())
    model = trial.lmer(MODEL, pupils)
    pair = {"arm": "arm", "control": control, "weights": "w", "cluster": "school"}

    def mismatches(other, *terms):
        found = trial.sensitivity_table({"Main": model, "Other": other}, term=[f"arm{first}", *terms])
        return " ".join(warning for warning in found.warnings if not warning.startswith(("Main:", "Other:")))

    assert not mismatches(trial.weighted_effect(pupils, "post", treatment=first, **pair))
    assert "same effect" in mismatches(trial.weighted_effect(pupils, "post", treatment=second, **pair))
    assert "same effect" in mismatches(model.contrasts("arm", adjust="none")[:1])
    assert "adjustment" in mismatches(model.contrasts("arm", reference=control), f"{first} - {control}")


def test_a_margin_that_varies_and_weights_that_go_unused_are_pointed_out(imputations):
    def judge(completed):
        test = {"reference": "control", "margin": completed["post"].std(), "better": "lower", "level": 0.9}
        return trial.lmer(MODEL, completed).non_inferiority("arm", **test)

    pooled = imputations.analyse(judge)
    margin = np.mean([completed["post"].std() for completed in imputations.completed])
    assert pooled.estimates["margin"].item() == pytest.approx(margin)
    assert "The margin differs" in repr(pooled)
    assert "not a weighted analysis" in repr(
        imputations.with_response_weights("post", predictors="mid").analyse(MODEL)
    )


def test_a_quantile_that_everyone_reaches_is_refused(frame):
    rare = frame.assign(sessions=(frame["sessions"] - 8).clip(lower=0))
    with pytest.raises(InputError, match="everyone would count"):
        trial.complier_effect(rare, "post", **ARMS, compliance="sessions", quantile=0.5)

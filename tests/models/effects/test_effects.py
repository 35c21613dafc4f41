"""The stages as functions of data frames, and designs that cannot give every effect."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emameasure as ema
from tests.models.drawing import draw_wide


@pytest.fixture(scope="module")
def data():
    wide, columns = draw_wide(0, 120, dropout=0)
    fit = ema.fit_cfa(wide, columns)
    return fit, fit.scores(wide, "own_wave"), pd.Series(pd.Categorical(list("abc") * 40))


def test_the_stages_by_hand_give_the_pipelines_numbers():
    trial = ema.simulate(seed=1)
    results = ema.run(trial.study, trial.prompts, trial.symptoms)
    prompts = ema.read_prompts(trial.study, trial.prompts)
    means, arm = ema.item_means(prompts), prompts.people["arm"].sample(frac=1, random_state=0)
    fits = {
        measure: ema.fit_cfa(means.wide(measure), means.columns) for measure in ("stressor", "independent")
    }
    reactive = ema.reactive_scores(*(fit.scores(means.wide(measure)) for measure, fit in fits.items())).scores
    general = ema.symptom_components(ema.read_symptoms(trial.study, trial.symptoms).change).scores[
        "second_order"
    ]
    pairs = [
        (
            ema.ancova(reactive, arm),
            results.effects.query("measure == 'reactive' and method == 'regression'"),
        ),
        (
            ema.latent_ancova(fits["stressor"], arm),
            results.effects.query("measure == 'stressor' and method == 'latent'"),
        ),
        (ema.baseline_tests(reactive, arm), results.baseline.query("measure == 'reactive'")),
        (ema.stability(reactive), results.stability.query("measure == 'reactive'")),
        (
            ema.associations((reactive["post"] - reactive["pre"]).to_frame("reactive"), general),
            results.associations[-1:],
        ),
    ]
    for tests, expected in pairs:
        pd.testing.assert_frame_equal(tests.table, expected[tests.table.columns].reset_index(drop=True))


def test_the_control_is_never_guessed(data):
    _, scores, arm = data
    with pytest.raises(ema.InputError, match="not clear which arm is the control"):
        ema.ancova(scores, arm.astype(str))
    against_a = ema.ancova(scores, arm).table.set_index("arm")["estimate"]
    against_c = ema.ancova(scores, arm.astype(str), control="c").table.set_index("arm")["estimate"]
    assert_allclose(against_c, [-against_a["c"], against_a["b"] - against_a["c"]])


def test_an_aliased_covariate_is_named_and_left_out(data):
    fit, scores, arm = data
    age = pd.DataFrame({"Intercept": np.arange(120) % 7 + 10.0})
    more = age.assign(**{"in months": age["Intercept"] * 12, "flat": 0.1})
    for test, subject in ((ema.ancova, scores), (ema.latent_ancova, fit)):
        found = test(subject, arm, covariates=more)
        assert "'in months', 'flat'" in found.warnings[0]
        pd.testing.assert_frame_equal(found.table, test(subject, arm, covariates=age).table)


def test_the_scale_of_a_covariate_changes_nothing(data):
    fit, scores, arm = data
    small = pd.DataFrame({"x": np.random.default_rng(0).normal(size=120)})
    for test, subject in ((ema.ancova, scores), (ema.latent_ancova, fit)):
        huge = test(subject, arm, covariates=small * 1e6 + 1.7e12).table
        pd.testing.assert_frame_equal(huge, test(subject, arm, covariates=small).table)


def test_no_other_arm_stands_in_for_an_absent_or_confounded_control(data):
    fit, scores, arm = data
    for test, subject in ((ema.ancova, scores), (ema.latent_ancova, fit)):
        with pytest.raises(ema.InputError, match="An arm has nobody"):
            test(subject, arm.where(arm != "a"))
        with pytest.raises(ema.InputError, match="cannot be told apart from the covariates"):
            test(subject, arm, covariates=pd.DataFrame({"site": np.where(arm == "a", "x", "y")}))


def test_an_empty_arm_costs_only_its_own_effect(data):
    _, scores, arm = data
    found = ema.ancova(scores, arm.where(arm != "b"))
    assert list(found.table["arm"]) == ["c"]
    assert "Nobody in 'b' has complete data at wave 'w2'" in found.warnings[1]


def test_the_latent_effects_clustered_error_is_the_jackknifes():
    wide, columns = draw_wide(1, 120)
    cluster = pd.Series(np.arange(120) % 10)

    def latent(rows, **options):
        return ema.latent_ancova(ema.fit_cfa(wide[rows], columns), cluster % 2, **options).table.iloc[0]

    left_out = [latent(cluster != number)["estimate"] for number in range(10)]
    assert latent(cluster >= 0, cluster=cluster)["se"] == pytest.approx(
        np.sqrt(9 * np.var(left_out)), rel=1e-5
    )


def test_ids_of_another_type_are_an_error_not_an_empty_analysis(data):
    _, scores, arm = data
    with pytest.raises(ema.InputError, match="shares no label"):
        ema.ancova(scores, arm.set_axis(arm.index.astype(str)))

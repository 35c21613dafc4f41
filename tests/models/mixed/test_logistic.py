import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from emameasure import trial
from emameasure._common.errors import InputError

FORMULA = "excluded ~ arm + w + (1 | school)"


def test_odds_ratios_are_the_exponentials(pupils):
    model = pickle.loads(pickle.dumps(trial.glmer(FORMULA, pupils)))
    table = model.coefficients()
    limits = [np.exp(table.estimate + sign * 1.644854 * table.se) for sign in (0, -1, 1)]
    assert_allclose(model.odds_ratios(level=0.9).T, [*limits, table.p], rtol=1e-6)
    assert "Odds ratios" in repr(model)


def test_fitted_values_add_the_groups_effects(pupils):
    model = trial.glmer("excluded ~ w + (1 | school)", pupils)
    intercept, slope = model.coefficients().estimate
    schools = pupils.school.astype(str).map(model.random_effects().set_index("level").estimate)
    assert_allclose(model.fitted(), 1 / (1 + np.exp(-intercept - slope * pupils.w - schools)))


def test_every_way_to_give_the_outcome_is_the_same(pupils):
    expected = trial.glmer(FORMULA, pupils).coefficients()
    assert_allclose(trial.glmer(FORMULA, pupils.astype({"excluded": "boolean"})).coefficients(), expected)
    counted = trial.glmer(FORMULA.replace("excluded", "cbind(excluded, 1 - excluded)"), pupils)
    assert_allclose(counted.coefficients(), expected)
    worded = trial.glmer(FORMULA, pupils.assign(excluded=pupils.excluded.map({0: "no", 1: "yes"})))
    assert_allclose(worded.coefficients(), expected)
    assert worded.warnings == ("The event is excluded = 'yes'.",)


def test_the_scale_of_a_predictor_does_not_matter(pupils):
    plain, moved = (trial.glmer(FORMULA, data) for data in (pupils, pupils.assign(w=pupils.w * 1e9 + 1e12)))
    assert_allclose(moved.coefficients().z[1:], plain.coefficients().z[1:], atol=1e-5)


def test_an_arm_without_events_has_no_estimate_and_the_rest_stand(pupils):
    others = pupils.arm != "relaxation"
    model = trial.glmer(FORMULA, pupils.assign(excluded=pupils.excluded * others))
    table = model.coefficients()
    assert model.separated and table.loc["armrelaxation"].isna().all()
    assert "no finite estimate for 'armrelaxation'" in model.warnings[0]
    assert_allclose(
        table.drop("armrelaxation"), trial.glmer(FORMULA, pupils[others]).coefficients(), atol=1e-3
    )
    assert (model.fitted()[~others] == 0).all()


def test_a_strong_predictor_is_not_taken_for_separation(pupils):
    steep = 25 * (pupils.w - 1.5) + np.random.default_rng(0).logistic(size=len(pupils)) > 0
    model = trial.glmer("excluded ~ w + (1 | school)", pupils.assign(excluded=steep))
    slope = model.coefficients().loc["w"]
    assert model.converged and not model.separated
    assert slope.ci_low < 25 < slope.ci_high


def test_an_outcome_that_is_constant_in_each_group_is_flagged(pupils):
    model = trial.glmer("excluded ~ w + (1 | school)", pupils.assign(excluded=pupils.school % 2))
    assert "never varies within a group of 'school'" in model.warnings[0]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(w > 1) ~ w + (1 | school)", "perfectly"),
        ("I(w > 0) ~ arm + (1 | school)", "same in every row"),
        ("year ~ arm + (1 | school)", "not binary"),
        ("attended / sessions ~ arm + (1 | school)", "not binary"),
        ("arm ~ sex + (1 | school)", "more than two values"),
        ("excluded ~ arm + (w | school)", "random intercepts only"),
        ("excluded ~ arm + (1 | arm)", "tell every group"),
        ("excluded ~ arm + (1 | pupil)", "one yes or no in each group"),
    ],
)
def test_bad_models(pupils, formula, message):
    with pytest.raises(InputError, match=message):
        trial.glmer(formula, pupils.assign(pupil=range(len(pupils))))

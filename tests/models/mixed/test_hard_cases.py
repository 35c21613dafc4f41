"""Data and formulas that trip mixed-model software."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from emameasure import trial
from emameasure._common.errors import InputError

GROWTH = "y ~ arm * time + (time | person) + (1 | school)"


def assert_same_fit(model, other, rtol=1e-7):
    assert model.loglik == pytest.approx(other.loglik, rel=1e-9)
    assert_allclose(model.coefficients(), other.coefficients(), rtol=rtol)


def test_no_variance_between_clusters_gives_least_squares():
    x, noise = np.random.default_rng(0).normal(size=(2, 12, 10))
    y = (x + noise - noise.mean(axis=1, keepdims=True)).ravel()
    model = trial.lmer(
        "y ~ x + (1 | g)", pd.DataFrame({"y": y, "x": x.ravel(), "g": np.repeat(range(12), 10)})
    )
    design = np.column_stack([np.ones(120), x.ravel()])
    estimates, (squares,), *_ = np.linalg.lstsq(design, y)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / 118)
    assert_allclose(model.coefficients()[["estimate", "se", "df"]].T, [estimates, errors, [118, 118]])
    assert model.singular and model.converged and model.variances.variance[0] == 0
    assert "singular" in model.warnings[0]


def test_class_labels_reused_across_sites_are_nested(pupils):
    pupils["unique"] = pupils.school.astype(str) + pupils.group
    nested = trial.lmer("post ~ arm + (1 | school/group)", pupils)
    assert_same_fit(nested, trial.lmer("post ~ arm + (1 | school) + (1 | unique)", pupils))
    assert list(nested.variances.group) == ["group:school", "school", "Residual"]
    assert nested.loglik != pytest.approx(
        trial.lmer("post ~ arm + (1 | school) + (1 | group)", pupils).loglik
    )


def test_one_row_per_pupil_cannot_be_told_from_the_residual(pupils):
    with pytest.raises(InputError, match=r"'pupil'.*cannot be told apart from the residual"):
        trial.lmer("post ~ arm + (1 | pupil)", pupils.assign(pupil=range(len(pupils))))


def test_an_aliased_column_is_dropped_and_named(pupils):
    model = trial.lmer("age.years ~ w + year + x3 + (1 | school)", pupils.assign(x3=pupils.w + pupils.year))
    assert_same_fit(model, trial.lmer("age.years ~ w + year + (1 | school)", pupils))
    assert "'x3'" in model.warnings[0]
    assert model.anova().loc["x3"].num_df == 0 and np.isnan(model.anova().loc["x3"].p)


def test_an_unused_level_is_dropped_and_named(pupils):
    plain = trial.lmer("post ~ sex + (1 | school)", pupils)
    model = trial.lmer(plain.formula, pupils.assign(sex=pd.Categorical(pupils.sex, ["other", "boy", "girl"])))
    assert_frame_equal(model.coefficients(), plain.coefficients())
    assert "'other'" in model.warnings[1]


@pytest.mark.parametrize("column", ["y", "time", "w", "person", "arm"])
def test_a_missing_value_is_as_if_its_row_were_dropped(visits, column):
    visits["w"] = 1 + visits.index % 3
    gaps = visits.index % 11 == 0
    formula = "y ~ arm * time + (time | person)"
    model = trial.lmer(formula, visits.assign(**{column: visits[column].mask(gaps)}), weights="w")
    assert_same_fit(model, trial.lmer(formula, visits[~gaps], weights="w"))
    assert model.warnings[0].startswith(f"{gaps.sum()} of {len(visits)} rows were left out")
    assert model.residuals().index.equals(visits.index[~gaps])


@pytest.mark.parametrize(
    "name", ["b b", "x-y", "na.1", "é", "C", "Intercept", "I", "t", "lambda", "a|b (c)", "1"]
)
def test_odd_names_work_in_every_role(visits, name):
    plain = trial.lmer(GROWTH, visits)
    for column in ("y", "arm", "time", "person"):
        model = trial.lmer(GROWTH.replace(column, f"`{name}`"), visits.rename(columns={column: name}))
        assert_same_fit(model, plain)
        factor = name if column == "arm" else "arm"
        assert_allclose(model.contrasts(factor).t, plain.contrasts("arm").t)


def test_plain_names_need_no_backticks(visits):
    renamed = visits.rename(
        columns={"y": "é", "arm": "C", "time": "Intercept", "person": "na.1", "tied": "b b"}
    )
    model = trial.lmer("é ~ C + Intercept + `b b` + (1 | na.1)", renamed)
    assert list(model.coefficients().index) == ["(Intercept)", "Ctreated", "Intercept", "`b b`"]


@pytest.mark.parametrize(
    ("y_scale", "y_offset", "time_scale", "time_offset"),
    [(1e-9, 0, 1, 0), (1e12, 0, 1e-9, 0), (1, 1e9, 1e9, 0), (1, 1e4, 86_400, 1.7e9)],
)
def test_scales_and_offsets_do_not_matter(visits, y_scale, y_offset, time_scale, time_offset):
    plain = trial.lmer(GROWTH, visits)
    moved = visits.assign(y=visits.y * y_scale + y_offset, time=visits.time * time_scale + time_offset)
    model = trial.lmer(GROWTH, moved)
    assert model.warnings == ()
    for ddf in ("satterthwaite", "kenward-roger"):
        assert_allclose(model.anova(ddf)[1:], plain.anova(ddf)[1:], rtol=1e-5)
        assert_allclose(model.contrasts("arm", ddf=ddf).p, plain.contrasts("arm", ddf=ddf).p, rtol=1e-5)


def test_a_huge_group_variance_leaves_the_within_group_fit_right(visits):
    shifted = visits.assign(y=visits.y + 1e4 * np.random.default_rng(0).normal(size=200)[visits.person])
    model = trial.lmer("y ~ time + (1 | person)", shifted)
    time, y = (visits[name] - visits.groupby("person")[name].transform("mean") for name in ("time", "y"))
    assert model.converged
    assert model.coefficients().estimate["time"] == pytest.approx(time @ y / (time @ time), rel=1e-5)


def test_storage_and_order_of_rows_do_not_matter(visits):
    odd = visits.sample(frac=1, random_state=0).convert_dtypes()
    odd = odd.assign(person=odd.person + 10**18, school=odd.school.astype(object), y=odd.y.astype(object))
    odd.index = ["same"] * len(odd)
    before = odd.copy()
    assert_same_fit(trial.lmer(GROWTH, odd), trial.lmer(GROWTH, visits))
    assert_frame_equal(odd, before)


def test_a_model_keeps_its_own_copy_of_the_data(visits):
    model = trial.lmer(GROWTH, visits)
    means, residuals = model.marginal_means("arm"), model.residuals()
    visits.loc[:50, ["y", "time"]] = 0
    assert_frame_equal(model.marginal_means("arm"), means)
    assert model.residuals().equals(residuals)


def test_levels_follow_categoricals_and_else_the_dictionary(pupils):
    def names(arm):
        return list(trial.lmer("post ~ arm + (1 | school)", pupils.assign(arm=arm)).coefficients().index[1:])

    order = ["relaxation", "control", "mindfulness"]
    assert names(pd.Categorical(pupils.arm, order, ordered=True)) == ["armcontrol", "armmindfulness"]
    renamed = pupils.arm.replace({"mindfulness": "MBCT", "relaxation": "école"})
    assert names(renamed) == ["armécole", "armMBCT"]


def test_type_three_tests_do_not_depend_on_the_first_level(pupils):
    formula = "post ~ arm * sex * risk + pre * arm + (1 | school)"
    other = pupils.assign(
        arm=pd.Categorical(pupils.arm, ["relaxation", "control", "mindfulness"]), risk=~pupils.risk
    )
    plain, model = trial.lmer(formula, pupils), trial.lmer(formula, other)
    assert_allclose(model.anova().F, plain.anova().F, rtol=1e-6)
    assert_allclose(model.anova("kenward-roger"), plain.anova("kenward-roger"), rtol=1e-6)


def test_a_factor_is_averaged_over_one_nested_in_it(pupils):
    nested, crossed = (trial.lmer(f"post ~ sex {sign} risk + (1 | school)", pupils) for sign in "/*")
    assert_allclose(nested.anova().loc["sex"], crossed.anova().loc["sex"], rtol=1e-7)


def test_variances_that_cannot_be_told_apart_are_flagged(pupils):
    model = trial.lmer("post ~ arm + (1 | school/only)", pupils.assign(only="a"))
    assert "cannot tell some of the variances apart" in model.warnings[1]
    plain = trial.lmer("post ~ arm + (1 | school)", pupils)
    assert_same_fit(model, plain, rtol=1e-4)
    assert_allclose(model.anova("kenward-roger"), plain.anova("kenward-roger"), rtol=1e-4)


def test_numbers_stored_as_text_are_flagged(pupils):
    model = trial.lmer("post ~ age + (1 | school)", pupils.assign(age=(pupils.index % 12).astype(str)))
    assert "age looks like numbers" in model.warnings[1]
    deliberate = trial.lmer(model.formula, pupils.assign(age=pd.Categorical(pupils.index % 12)))
    assert deliberate.warnings == model.warnings[:1]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("post", "one ~"),
        ("post ~ pre", "no random term"),
        ("post ~ pre + (1 | school", "not closed"),
        ("post ~ pre + 1 | school", "parentheses of its own"),
        ("post ~ pre arm + (1 | school)", "do not fit together"),
        ("post ~ pre^2 + (1 | school)", r"I\(x\^2\)"),
        ("post ~ . + (1 | school)", "no meaning"),
        ("post ~ pree + (1 | school)", "Did you mean 'pre'"),
        ("post ~ post + (1 | school)", "both sides"),
        ("post ~ print(pre) + (1 | school)", r"cannot use print\(\)"),
        ("post ~ I(pre[0]) + (1 | school)", "wrong arguments"),
        ("post ~ factor(2) + (1 | school)", "wrong arguments"),
        ("post ~ poly(year, 3) + (1 | school)", "degree 3"),
        ("post ~ relevel(factor(year), ref = 8) + (1 | school)", "Quote the level"),
        ("post ~ factor(arm, levels = c('control')) + (1 | school)", "leave out 'mindfulness'"),
        ("post ~ log(pre - 20) + (1 | school)", "infinite or undefined"),
        ("post ~ I(pre > 0) + (1 | school)", "only one level"),
        ("arm ~ pre + (1 | school)", "Numbers are needed"),
        ("post ~ arm + (0 | school)", "neither an intercept nor a slope"),
        ("post ~ arm + (1 | school + rater)", "one grouping"),
        ("post ~ arm + (1 | I(pre > 0))", "only one group"),
        ("post ~ arm + (w + I(2 * w) | school)", "random slope is constant, or a combination"),
        ("post ~ arm + (1 | arm)", "tell every group of 'arm' apart"),
        ("I(2 * pre) ~ pre + (1 | school)", "determine the outcome exactly"),
        ("school ~ sex + (1 | school)", "groups determine the outcome exactly"),
    ],
)
def test_bad_formulas(pupils, formula, message):
    with pytest.raises(InputError, match=message):
        trial.lmer(formula, pupils)


def test_bad_data(pupils):
    formula = "post ~ arm + (1 | school)"
    for data, weights, message in [
        (pupils.assign(post=np.nan), None, "No row has all"),
        (pupils[:0], None, "no rows"),
        (pupils.assign(post=np.inf), None, "infinite"),
        (pupils.rename(columns={"pre": "post"}), None, "Several columns"),
        (pupils.to_numpy(), None, "DataFrame"),
        (pupils, "even", "above zero"),
        (pupils, [1, 2], "do not match"),
        (pupils, pupils.w[::-1], "do not match"),
    ]:
        with pytest.raises(InputError, match=message):
            trial.lmer(formula, data, weights=weights)

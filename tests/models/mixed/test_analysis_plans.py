"""Formulas, comparisons, predictions, means and effect sizes against lme4 and emmeans."""

import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from emameasure import InputError, trial
from tests.models.mixed import large_cluster
from tests.models.mixed.comparing import REFERENCE as DATA
from tests.trial.answers import REFERENCE, assert_as_in_r, in_r

# Two optimisers stop at slightly different points of Laplace's approximation.
LOGISTIC = 5e-3
SLOPES = "y ~ arm * time + (time | person)"
NESTED = "post ~ arm + (1 | school) + (0 + treated | leader)"


@pytest.mark.r
def test_the_stored_answers_are_what_r_gives(tmp_path):
    subprocess.run(["Rscript", REFERENCE / "make.R", DATA, tmp_path], check=True)
    fresh, kept = (pd.read_csv(folder / "answers.csv") for folder in (tmp_path, REFERENCE))
    steady = ~kept["case"].str.match("imputed|d1|pooled")  # mice's draws differ between its versions
    assert_frame_equal(fresh[steady], kept[steady], rtol=1e-3)


@pytest.mark.parametrize(
    ("seed", "highest"), [(74, -910.6741), (115, -909.0436), (118, -946.2539), (206, -926.182)]
)
def test_the_highest_peak_is_found_with_one_large_cluster(seed, highest):
    assert trial.lmer(large_cluster.FORMULA, large_cluster.draw(seed)).loglik == pytest.approx(
        highest, abs=1e-3
    )


@pytest.mark.r
def test_lme4_is_never_higher_with_one_large_cluster(tmp_path):
    assert large_cluster.gains_over_lme4(range(210), tmp_path).min() > -1e-4


def test_degrees_of_freedom_below_one_are_flagged():
    models = (trial.lmer(large_cluster.FORMULA, large_cluster.draw(seed)) for seed in range(200))
    model = next(model for model in models if model.coefficients().loc["x", "df"] < 1)
    assert any("below 1 for" in warning and "'x'" in warning for warning in model.warnings)
    with pytest.warns(UserWarning, match="below 1"):
        model.contrasts("x", at={"x": [0, 1]})
    with pytest.warns(UserWarning, match="below 1"):
        model.anova()


@pytest.fixture
def gappy(visits):
    y = visits["y"].mask((visits["time"] > 1) & (visits["person"] % 3 > 0))
    return visits.assign(y=y, date=pd.Timestamp("2024-03-04") + pd.to_timedelta(7 * visits["time"], unit="D"))


@pytest.mark.parametrize(
    ("case", "terms"),
    [
        ("scale and poly", "arm * scale(time) + poly(tied, 2)"),
        ("constants", "scale(tied, scale = F) + sin(2 * pi * time / 5)"),
        ("date", "arm + date"),
    ],
)
def test_formulas_mean_what_they_do_in_r(case, terms, gappy):
    assert_as_in_r(case, trial.lmer(f"y ~ {terms} + (1 | person)", gappy).coefficients())


def test_a_column_comes_before_a_constant_of_its_name(visits):
    model = trial.lmer("y ~ T + (1 | person)", visits.rename(columns={"time": "T"}))
    assert model.loglik == trial.lmer("y ~ time + (1 | person)", visits).loglik


@pytest.mark.parametrize(
    "stored",
    [lambda d: d, lambda d: d.dt.date, lambda d: d.dt.tz_localize("Asia/Tokyo"), lambda d: d - d.min()],
)
def test_dates_count_as_days_unless_they_are_made_a_factor(stored, gappy):
    gappy["date"] = stored(gappy["date"])
    model, weeks = (trial.lmer(f"y ~ {name} + (1 | person)", gappy) for name in ("date", "time"))
    assert "number of days" in model.warnings[1]
    assert_allclose(model.predict(gappy), weeks.predict(gappy), atol=1e-6)
    first, second = gappy["date"].unique()[:2]
    for terms in ("{}", "factor({})"):
        dated, plain = (
            trial.lmer(f"y ~ {terms.format(name)} + (1 | person)", gappy) for name in ("date", "time")
        )
        found = dated.contrasts("date", at={"date": [first, second]})["estimate"]
        assert_allclose(found, plain.contrasts("time", at={"time": [0, 1]})["estimate"], atol=1e-6)


def test_dates_as_text_are_flagged(gappy):
    model = trial.lmer("y ~ date + (1 | person)", gappy.astype({"date": str}))
    assert "looks like numbers or dates" in model.warnings[1]


def test_comparing_models(visits):
    formulas = ["y ~ time + (1 | person)", "y ~ time + (time | person)", SLOPES]
    table = trial.compare(*(trial.lmer(formula, visits) for formula in reversed(formulas)))
    assert list(table.index) == formulas
    assert_as_in_r("compare", table)


def test_models_that_cannot_be_compared(visits, pupils):
    model = trial.lmer("y ~ time + (1 | person)", visits)
    for other, message in [
        (trial.lmer(SLOPES, visits[1:]), "different rows"),
        (trial.lmer("I(2 * y) ~ time + arm + (1 | person)", visits), "different rows, outcomes"),
        (trial.lmer(SLOPES, visits, weights=1 + visits["time"]), "or weights"),
        (trial.glmer("excluded ~ arm + (1 | school)", pupils), "of one kind"),
    ]:
        with pytest.raises(InputError, match=message):
            trial.compare(model, other)
    with pytest.warns(UserWarning, match="not a special case"):
        assert trial.compare(model, trial.lmer("y ~ arm + tied + (1 | person)", visits))["p"].isna().all()


def test_predictions_and_r_squared(visits):
    model = trial.lmer(SLOPES, visits)
    new = pd.DataFrame(
        {"person": [1, 2, 9999], "arm": ["treated", "control", "treated"], "time": [0.5, 7, 1]}
    )
    fixed = model.predict(new.drop(columns="person"), random=False)
    assert_as_in_r("predict", {"own": model.predict(new), "fixed": fixed})
    assert_as_in_r("r squared", {"share": model.r_squared()})
    assert model.predict(new.assign(time=[1, None, 2])).isna().tolist() == [False, True, False]
    assert_allclose(model.predict(new.assign(person=None)), fixed)
    for change, message in [({"arm": "other"}, "no level 'other'"), ({"time": "late"}, "holds text")]:
        with pytest.raises(InputError, match=message):
            model.predict(new.assign(**change))
    with pytest.raises(InputError, match="random=False"):
        model.predict(new.drop(columns="person"))


def test_predicting_some_of_the_fitted_rows_gives_their_fitted_values(pupils):
    model = trial.lmer(
        "post ~ poly(pre, 2) + factor(year) * risk + arm + (1 | school/group) + (1 | rater)", pupils
    )
    some = model.fitted()[::-40]
    assert_allclose(model.predict(pupils.loc[some.index]), some)


@pytest.mark.parametrize(
    ("case", "request_"),
    [
        ("proportional", {"factor": "arm"}),
        ("proportional by", {"factor": "band", "by": "sex"}),
        ("proportional at", {"factor": "arm", "at": {"band": ["low", "mid"]}}),
        ("overall proportional", {}),
        ("overall", {"weights": "equal"}),
    ],
)
def test_weighted_and_overall_means(case, request_, pupils):
    model = trial.lmer("post ~ pre + arm * sex + band * risk + (1 | school)", pupils)
    assert_as_in_r(case, model.marginal_means(**{"weights": "proportional"} | request_))


def test_a_number_with_two_values_is_weighted_like_a_factor(pupils):
    model = trial.lmer("post ~ arm * excluded + (1 | school)", pupils)
    assert_as_in_r("proportional 0/1", model.marginal_means("arm", weights="proportional"))


def test_contrasts_of_contrasts(pupils):
    model = trial.lmer("post ~ arm * band * sex + (1 | school)", pupils)
    with pytest.warns(UserWarning, match="Bonferroni"):
        table = model.contrasts(["arm", "band"], by="sex", interaction=True)
    for case, found in {
        "interaction": table,
        "interaction tukey": model.contrasts(["arm", "sex"], interaction=True),
    }.items():
        assert_as_in_r(case, found)
        assert_as_in_r(f"{case} p", found)
    first, second, _ = sorted(pupils["arm"].unique())
    row = model.contrasts(["arm", "sex"], reference={"arm": first, "sex": "boy"}, interaction=True).iloc[0]
    assert row["contrast"] == f"({second} - {first}) by (girl - boy)"
    assert row["estimate"] == pytest.approx(in_r("interaction tukey")["estimate"][0], abs=1e-4)


@pytest.mark.parametrize("label", ["none", None, "own", "borrowed", "by school"])
def test_partial_nesting_does_not_depend_on_the_controls_labels(label, pupils):
    treated, leader = (
        pupils["arm"] != min(pupils["arm"]),
        pupils["school"].astype(str) + " " + pupils["group"],
    )
    controls = {"own": pupils.index.astype(str), "borrowed": leader[treated].iloc[0], "by school": leader}
    led = pupils.assign(treated=treated * 1, leader=leader.where(treated, controls.get(label, label)))
    model = trial.lmer(NESTED, led)
    assert model.n == pupils["post"].count()
    assert_as_in_r("partial nesting", model.coefficients())
    control = model.icc(by="treated").loc["0", "icc"]
    assert_as_in_r("partial icc", {"led": model.icc().loc["leader"], "control": control})
    assert_as_in_r("partial sd", {"sd": model.standardized_effect("arm")["total_sd"][0]})
    assert_allclose(model.predict(led)[model.fitted().index], model.fitted())


def test_a_blank_leader_counts_only_where_there_should_be_one(pupils):
    treated = pupils["arm"] != min(pupils["arm"])
    led = pupils.assign(
        treated=treated * 1, leader=(pupils["school"] * 10 + (pupils["group"] == "a")).where(treated)
    )
    led.loc[led.dropna().index[:3], "leader"] = np.nan
    model = trial.lmer(NESTED, led)
    assert model.n == pupils["post"].count() - 3
    assert len(model.random_effects().query("group == 'leader'")) == led["leader"].nunique()
    assert "(0 + treated | leader)" in trial.lmer("post ~ arm + (1 | leader)", led).warnings[1]
    with pytest.raises(InputError, match=r"\(0 \+ treated \| leader\)"):
        trial.lmer("post ~ treated + (1 | leader)", led)


def test_the_sd_of_an_effect_leaves_out_the_trend(visits):
    steep = visits.assign(y=visits["y"] + 8 * visits["time"])
    model = trial.lmer("y ~ arm * factor(time) + (1 | person)", steep)
    row = model.standardized_effect("arm", at={"time": 2}).iloc[0]
    assert_as_in_r("visit sd", {"sd": row["total_sd"]})
    assert row["sd_within"] == "time"
    assert model.standardized_effect("arm", within=())["total_sd"][0] > 2 * row["total_sd"]
    twice = trial.lmer(model.formula, pd.concat([steep, steep]))
    with pytest.warns(UserWarning, match="within='time'"):
        twice.standardized_effect("arm", at={"time": 2})
    with warnings.catch_warnings(action="error"):
        named = twice.standardized_effect("arm", at={"time": 2}, within="time")
    assert named["total_sd"][0] == pytest.approx(row["total_sd"], rel=0.02)


def test_a_logistic_models_tests_means_and_icc(pupils):
    model = trial.glmer("excluded ~ pre + arm * sex + (1 | school)", pupils)
    assert_as_in_r("logistic anova", model.anova()[1:], LOGISTIC)
    assert_as_in_r("logistic interaction", model.anova().loc["arm:sex"], LOGISTIC)
    for case in ("logistic means", "logistic probabilities"):
        assert_as_in_r(case, model.marginal_means("arm", by="sex"), LOGISTIC)
    for case in ("logistic contrasts", "logistic contrasts p"):
        assert_as_in_r(case, model.contrasts("arm"), LOGISTIC)
    smaller = trial.glmer("excluded ~ pre + arm + sex + (1 | school)", pupils)
    assert_as_in_r("logistic compare", trial.compare(smaller, model), LOGISTIC)
    assert_as_in_r("logistic predict", {"own": model.predict(pupils.dropna()[:4])}, LOGISTIC)
    assert_as_in_r("logistic icc", {"icc": model.icc()[["icc", "ci_low", "ci_high"]]}, LOGISTIC)
    drawn = model.icc(bootstrap=12, level=0.8).iloc[0]
    assert drawn["ci_low"] < drawn["icc"] < drawn["ci_high"]


def test_an_arm_without_events_has_no_contrast_but_the_others_do(pupils):
    last = pupils["arm"] == max(pupils["arm"])
    model = trial.glmer(
        "excluded ~ pre + arm + (1 | school)", pupils.assign(excluded=pupils["excluded"] * ~last)
    )
    without = trial.glmer(model.formula, pupils[~last])
    assert_allclose(
        model.contrasts("arm")["estimate"],
        [-without.coefficients()["estimate"].iloc[2], np.nan, np.nan],
        1e-3,
    )
    assert model.anova()["p"].isna().tolist() == [False, True]


def test_the_figures_show_the_residuals_and_the_margin(pupils):
    model = trial.lmer("post ~ pre + arm + (1 | school/group)", pupils)
    panels = trial.plot_residuals(model).axes
    assert len(panels) == 5
    assert_allclose(panels[0].lines[0].get_ydata() * model.variances["sd"].iloc[-1], model.residuals())
    for better, margin in (("lower", 2), ("higher", -2)):
        table = model.non_inferiority("arm", reference=min(pupils["arm"]), margin=2, better=better)
        [axes] = trial.plot_contrasts(table).axes
        assert_allclose(axes.lines[0].get_xdata(), table["estimate"])
        assert axes.lines[-1].get_xdata()[0] == margin


def test_a_repeated_visit_does_not_hide_the_visits_and_uneven_ones_are_pointed_out(visits):
    steep = visits.assign(y=visits["y"] + 8 * visits["time"], day=30 * visits["time"] + visits.index % 7)
    repeated = trial.lmer("y ~ arm + time + (1 | person)", pd.concat([steep, steep[:1]]))
    assert repeated.standardized_effect("arm")["sd_within"][0] == "time"
    with pytest.warns(UserWarning, match="within='day'"):
        trial.lmer("y ~ arm + day + (1 | person)", steep).standardized_effect("arm")


def test_a_logical_in_a_partially_nested_term_gets_the_right_advice(pupils):
    led = pupils.assign(
        treated=pupils["arm"] != min(pupils["arm"]), leader=pupils["school"].astype(str) + pupils["group"]
    )
    assert "holds the number 1" in repr(trial.lmer(NESTED, led))
    for label in (None, "none"):
        with pytest.raises(InputError, match="holds the number 1"):
            trial.lmer(NESTED, led.assign(leader=led["leader"].where(led["treated"], label)))


def test_prior_weights_are_not_counted_as_frequencies(pupils):
    model = trial.lmer("post ~ sex + (1 | school)", pupils, weights=1 + 9 * (pupils["sex"] == "boy"))
    share = (pupils.dropna(subset="post")["sex"] == "girl").mean()
    expected = model.coefficients()["estimate"] @ [1, share]
    assert model.marginal_means(weights="proportional")["estimate"][0] == pytest.approx(expected)

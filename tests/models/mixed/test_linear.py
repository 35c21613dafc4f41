"""What a fitted linear model offers beyond the tables that are compared with R."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from emameasure import trial
from emameasure._common.errors import InputError
from emameasure._models.mixed.multiplicity import Family

ANCOVA = "post ~ pre + arm + (1 | school/group)"


@pytest.fixture
def model(pupils):
    return trial.lmer(ANCOVA, pupils)


def balanced_trial(rng, clusters=20, size=8, effect=0.5):
    """The ICC is 0.2, and the SD within an arm is 1."""
    cluster = np.repeat(np.arange(clusters), size)
    noise = rng.normal(0, 0.2**0.5, clusters)[cluster] + rng.normal(0, 0.8**0.5, len(cluster))
    return pd.DataFrame({"y": effect * (cluster % 2) + noise, "arm": cluster % 2, "cluster": cluster})


def test_refit_equals_a_new_fit(pupils, model):
    changed = pupils.assign(post=pupils.post + 3 * pupils.w)
    fresh = trial.lmer(ANCOVA, changed)
    travelled = pickle.loads(pickle.dumps(model))
    for response in (
        changed.post,
        changed.post.to_numpy(),
        changed.dropna().post,
        changed.dropna().post.tolist(),
    ):
        assert_frame_equal(travelled.refit(response).anova(), fresh.anova())
    assert_frame_equal(travelled.coefficients(), model.coefficients())


def test_refit_refuses_a_response_that_does_not_fit(pupils, model):
    for response, message in [
        (np.ones(5), "One number for each row"),
        (pupils.post[::-1], "another index"),
        (np.full(len(pupils), np.nan), "undefined"),
        (pupils.arm, "not all numbers"),
    ]:
        with pytest.raises(InputError, match=message):
            model.refit(response)


@pytest.mark.parametrize("ddf", ["satterthwaite", "kenward-roger"])
@pytest.mark.parametrize("clusters", [6, 8, 20])
def test_a_balanced_trial_gives_the_exact_test_of_cluster_means(clusters, ddf):
    data = balanced_trial(np.random.default_rng(4), clusters, size=40)
    means = data.groupby("cluster").y.mean().to_numpy().reshape(-1, 2)
    f = np.diff(means.mean(axis=0))[0] ** 2 / (means.var(axis=0, ddof=1).sum() / len(means))
    test = trial.lmer("y ~ arm + (1 | cluster)", data).anova(ddf).loc["arm"]
    assert_allclose(test[["F", "num_df", "den_df"]], [f, 1, clusters - 2], rtol=1e-7)


def test_covariance_matches_the_standard_errors(model):
    for ddf in ("satterthwaite", "kenward-roger"):
        assert_allclose(np.diag(model.covariance(ddf)) ** 0.5, model.coefficients(ddf).se)


def test_means_at_chosen_values_are_sums_of_coefficients(visits):
    model = trial.lmer("y ~ arm * log(time + 1) + (1 | person)", visits)
    means = model.marginal_means("arm", by="time", at={"time": [0, 3]})
    a, b, c, d = model.coefficients().estimate
    assert means[["arm", "time"]].to_numpy().tolist() == [
        ["control", 0],
        ["treated", 0],
        ["control", 3],
        ["treated", 3],
    ]
    assert_allclose(means.estimate, [a, a + b, a + c * np.log(4), a + b + (c + d) * np.log(4)])
    assert list(model.contrasts("time", at={"time": [0, 3], "arm": "treated"}).contrast) == ["time0 - time3"]


def test_contrasts_with_a_reference_are_the_coefficients(model):
    plain = model.contrasts("arm", reference="control", adjust="none")
    assert list(plain.contrast) == ["mindfulness - control", "relaxation - control"]
    assert_allclose(plain.drop(columns="contrast"), model.coefficients()[2:])
    corrected = model.contrasts("arm", reference="control", adjust="bonferroni")
    assert_allclose(corrected.p, np.minimum(2 * plain.p, 1))
    assert_allclose(corrected.ci_low, model.coefficients(level=0.975).ci_low[2:])


def test_non_inferiority_reads_the_adjusted_interval(model):
    def verdict(margin, better, **options):
        table = model.non_inferiority("arm", reference="relaxation", margin=margin, better=better, **options)
        row = table.set_index("contrast").loc["mindfulness - relaxation"]
        return row.verdict, row.non_inferior

    interval = model.contrasts("arm", reference="relaxation").iloc[1]
    low, high = interval.ci_low, interval.ci_high
    assert low < high < 0
    assert verdict(1, "lower") == ("superior", True)
    assert verdict(-low + 0.01, "higher") == ("non-inferior", True)
    assert verdict(-low - 0.01, "higher") == ("inconclusive", False)
    assert verdict(-low - 0.01, "higher", adjust="none") == ("non-inferior", True)
    assert verdict(-high - 0.01, "higher") == ("inferior", False)


def test_icc_at_each_level(visits):
    model = trial.lmer("y ~ time + (1 | school/group/person)", visits)
    person, group, school, _ = model.variances.variance / model.variances.variance.sum()
    assert list(model.icc().index) == ["person:(group:school)", "group:school", "school"]
    assert_allclose(
        model.icc().T, [[person, group, school], [person + group + school, group + school, school]]
    )


def test_icc_with_slopes_does_not_depend_on_where_time_starts(visits):
    early, late = (
        trial.lmer("y ~ time + (time | person)", visits.assign(time=visits.time + d)) for d in (0, 50)
    )
    assert_allclose(early.icc(), late.icc(), rtol=1e-6)


def test_the_icc_interval_approaches_the_exact_one():
    from scipy import stats

    data = balanced_trial(np.random.default_rng(1), clusters=150, size=6, effect=0)
    f = stats.f_oneway(*data.y.to_numpy().reshape(150, 6)).statistic / stats.f.ppf([0.975, 0.025], 149, 750)
    found = trial.lmer("y ~ 1 + (1 | cluster)", data).icc(bootstrap=1000).loc["cluster"]
    assert_allclose(found[["ci_low", "ci_high"]], (f - 1) / (f + 5), atol=0.015)
    assert found.replicates == 1000


def test_the_standardized_effect_uses_the_unconditional_model(pupils, model):
    total_sd = trial.lmer("post ~ 1 + (1 | school/group)", pupils.dropna()).variances.variance.sum() ** 0.5
    effects = model.standardized_effect("arm", reference="control", bootstrap=400)
    coefficients = model.coefficients()[2:]
    assert_allclose(effects.effect, coefficients.estimate / total_sd, rtol=1e-7)
    assert_allclose(effects.ci_high - effects.ci_low, 2 * 1.96 * coefficients.se / total_sd, rtol=0.15)
    assert ((effects.ci_low < effects.effect) & (effects.effect < effects.ci_high)).all()


def test_a_bootstrap_depends_on_its_seed_alone(model):
    from joblib import parallel_config

    first = model.icc(bootstrap=120, seed=5)
    with parallel_config(backend="threading"):
        assert_frame_equal(model.icc(bootstrap=120, seed=5, jobs=2), first, check_exact=True)
    assert not model.icc(bootstrap=120, seed=6).equals(first)


def test_bad_requests(pupils, model):
    for request, message in [
        (lambda: model.coefficients("kenward"), "kenward-roger"),
        (lambda: model.coefficients(level=95), "not possible for level"),
        (lambda: trial.lmer(ANCOVA, pupils, reml=False).anova("kenward-roger"), "needs a REML fit"),
        (lambda: model.contrasts("sex"), "not among the fixed effects"),
        (lambda: model.contrasts("pre"), "nothing to compare"),
        (lambda: model.contrasts("arm", by="arm"), "named twice"),
        (lambda: model.contrasts("arm", reference="contrl"), "Did you mean 'control'"),
        (lambda: model.contrasts("arm", adjust="holm"), "adjust"),
        (lambda: model.contrasts("arm", at={"pre": "high"}), "finite numbers"),
        (lambda: model.contrasts("arm", at={"arm": ["other"]}), "no level 'other'"),
        (lambda: model.non_inferiority("arm", reference="control", margin=-2, better="lower"), "margin"),
        (lambda: model.non_inferiority("arm", reference="control", margin=2, better="less"), "better"),
        (lambda: model.icc(bootstrap=-1), "bootstrap"),
    ]:
        with pytest.raises(InputError, match=message):
            request()


def test_a_model_prints_with_its_warnings_and_keeps_text_as_text(pupils):
    model = trial.lmer(ANCOVA, pupils.replace({"relaxation": "<z>"}))
    assert "Warning: 17 of 307 rows were left out for missing values (post: 12, pre: 5)." in repr(model)
    assert "<z>" not in model._repr_html_()


@pytest.mark.parametrize(
    ("means", "df", "t"), [(3, 1.0, 9.0), (3, 4.5, 0.4), (4, 30.0, 5.5), (12, 2.0, 3.0), (40, 5e4, 4.0)]
)
def test_tukeys_distribution_equals_scipys(means, df, t):
    from scipy.stats import studentized_range

    columns = Family(0.9, "tukey", means).columns(np.array([t]), np.ones(1), np.array([df]))
    p, critical = columns["p"][0], columns["ci_high"][0] - t
    assert_allclose([p, 0.1], studentized_range.sf(np.array([t, critical]) * 2**0.5, means, df), rtol=1e-6)


def test_iccs_and_standardized_effects_do_not_depend_on_the_units_of_the_weights(pupils):
    def sizes(weights):
        model = trial.lmer("post ~ pre + arm + (1 | school)", pupils, weights=weights)
        effects = model.standardized_effect("arm", bootstrap=10).drop(columns="contrast")
        return np.r_[model.icc(bootstrap=10).to_numpy().ravel(), effects.to_numpy().ravel()]

    uneven = np.random.default_rng(0).uniform(0.3, 3, len(pupils))
    np.testing.assert_allclose(sizes(10 * uneven), sizes(uneven), rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(sizes(np.full(len(pupils), 0.1)), sizes(None), rtol=1e-5, atol=1e-8)

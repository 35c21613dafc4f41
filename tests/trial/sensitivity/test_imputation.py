import numpy as np
import pandas as pd
import pytest

from emameasure import trial
from emameasure._common.errors import InputError
from tests.trial.sensitivity.helpers import EFFECT, cluster_trial, reference, with_dropout, with_lost_schools

WAVES = ["pre", "mid", "post"]
MODEL = "post ~ pre + arm + (1 | school)"


def impute(frame, outcomes=WAVES, **changes):
    return trial.impute(
        frame, outcomes, **({"arm": "arm", "cluster": "school", "imputations": 4, "iterations": 3} | changes)
    )


def long_form(frame):
    return frame.reset_index(names="id").melt(["id", "school", "arm"], WAVES, "wave", "score")


def test_removes_the_bias_of_complete_cases():
    generator = np.random.default_rng(0)
    full = cluster_trial(generator, clusters=100, size=40)
    frame = with_dropout(full, generator)
    truth, cases = (trial.lmer(MODEL, f).coefficients().loc["armtaught", "estimate"] for f in (full, frame))
    assert abs(cases - truth) > 0.25
    assert impute(frame).analyse(MODEL).estimates.loc["armtaught", "estimate"] == pytest.approx(
        truth, abs=0.05
    )


def test_intervals_cover_the_truth():
    """A coarse check. tests/benchmarks/imputation_coverage.py measures coverage to half a point."""
    generator = np.random.default_rng(1)
    rows = []
    for seed in range(80):
        frame = with_dropout(cluster_trial(generator), generator)
        rows.append(impute(frame, iterations=1, seed=seed).analyse(MODEL).estimates.loc["armtaught"])
    results = pd.DataFrame(rows)
    assert ((results["ci_low"] < EFFECT) & (results["ci_high"] > EFFECT)).mean() >= 0.88
    assert results["se"].mean() == pytest.approx(results["estimate"].std(), rel=0.2)


def test_imputations_vary_as_much_as_theory_says():
    """For a normal mean, the imputed values' mean has the variance s^2 (1/observed + 1/missing)."""
    observed = np.random.default_rng(2).normal(size=40)
    frame = pd.DataFrame({"y": np.r_[observed, np.full(80, np.nan)]})
    means = trial.impute(frame, ["y"], imputations=1000, iterations=1).trace["mean"]
    assert means.var() == pytest.approx(observed.var(ddof=1) * 39 / 37 * (1 / 40 + 1 / 80), rel=0.15)


@pytest.mark.parametrize("categorical", [False, True])
def test_imputed_values_cluster_as_the_lost_ones_did(categorical):
    generator = np.random.default_rng(3)
    spreads = []
    for _ in range(15):
        full = cluster_trial(generator, clusters=40, size=40, icc=0.4)
        full["post"] = (full["post"] > 0).astype(float) if categorical else full["post"]
        lost = generator.random(len(full)) < 0.5
        frame = full.assign(post=full["post"].mask(lost))
        versions = [impute(frame, ["post"], cluster=c, iterations=1).completed[0] for c in ("school", None)]
        spreads.append([f[lost].groupby("school")["post"].mean().var() for f in (full, *versions)])
    truth, with_clusters, without = np.mean(spreads, axis=0)
    assert with_clusters == pytest.approx(truth, rel=0.15)
    assert without < 0.5 * truth


def test_categories_keep_their_type_and_their_true_shares():
    generator = np.random.default_rng(4)
    full = cluster_trial(generator, clusters=30, size=100)
    full["band"] = pd.cut(full["post"], [-99, -1, 1, 99], labels=["low", "é", "high"])
    lost = generator.random(len(full)) < np.where(full["mid"] > 0, 0.6, 0.1)
    frame = full.assign(band=full["band"].mask(lost))
    completed = pd.concat(impute(frame, ["mid", "band"], iterations=1).completed)["band"]
    assert completed.dtype == full["band"].dtype

    def gap(column):
        return (column.value_counts(normalize=True) - full["band"].value_counts(normalize=True)).abs().max()

    assert gap(completed) < 0.015 < 0.05 < gap(frame["band"])


def test_observed_values_and_the_given_frame_stay_as_they_are():
    def build():
        frame = reference("trial").rename(index=lambda i: f"row {i % 9}")
        gaps = np.arange(len(frame)) % 11 == 0
        return frame.assign(
            site=frame["site"].mask(gaps), C=(frame["pre"] > 0).astype("boolean").mask(gaps[::-1])
        )

    frame = build()
    result = impute(frame, ["pre", ["post", "late"]], covariates=["site", "C"])
    pd.testing.assert_frame_equal(frame, build())
    for completed in result.completed:
        assert completed[result.imputed.columns].notna().all(axis=None)
        pd.testing.assert_frame_equal(completed.mask(frame.isna()), frame)
    assert result.variables["model"].str.split(",").str[0].tolist() == [
        "complete", "logistic", "logistic", "complete", "normal", "normal",
    ]  # fmt: skip


def test_later_waves_can_be_kept_from_predicting_earlier_ones():
    frame = reference("trial")
    other = frame.assign(late=frame["late"] * frame["mid"])

    def post(data, use_later):
        return impute(data, ["pre", "post", "late"], use_later=use_later).completed[0]["post"]

    assert post(frame, False).equals(post(other, False))
    assert not post(frame, True).equals(post(other, True))


def test_long_data_give_what_wide_data_do_whether_empty_rows_are_present_or_absent():
    wide = reference("trial")
    expected = impute(wide).completed[0]["post"].to_numpy()
    present = long_form(wide).assign(arm=lambda f: f["arm"].where(f["score"].notna()))
    for frame in (present, present.dropna()):
        result = impute(frame, ["score"], person="id", time="wave")
        np.testing.assert_allclose(
            result.completed[0].query("wave == 'post'").sort_values("id")["score"], expected
        )
        assert result.completed[0].notna().all(axis=None)
    assert result.warnings == (
        f"{wide['post'].isna().sum()} rows were added for the times at which people had none.",
    )


def test_added_rows_get_what_their_person_or_their_time_determines():
    long = long_form(reference("trial")).assign(
        group=lambda f: f["id"] // 2 + 2**60, week=lambda f: f.index // 144 * 4
    )
    frame = long.dropna().assign(note=lambda f: f.index)
    completed = impute(frame, ["score"], person="id", time="wave").completed[0]
    kept = ["id", "wave", "school", "arm", "group", "week"]
    pd.testing.assert_frame_equal(completed[kept].sort_values(["week", "id"], ignore_index=True), long[kept])
    assert completed["note"].count() == len(frame)


def test_imputing_by_arm_keeps_an_interaction():
    generator = np.random.default_rng(5)
    frame = cluster_trial(generator, size=60)
    frame["post"] = (frame["post"] + 2 * frame["pre"] * (frame["arm"] == "taught")).mask(frame.index % 2 == 0)
    apart, together = (
        impute(frame, by_arm=by_arm).analyse("post ~ pre * arm").estimates.loc["pre:armtaught", "estimate"]
        for by_arm in (True, False)
    )
    assert apart == pytest.approx(2, abs=0.3)
    assert together < 1.4


def test_a_cluster_level_covariate_gets_one_value_a_cluster():
    frame = reference("trial")
    frame["roll"] = (100.0 * frame["school"]).mask(frame["school"].isin([3, 4]) | (frame.index == 140))
    imputations = impute(frame, covariates="roll", method="normal")
    rolls = [completed.groupby("school")["roll"] for completed in imputations.completed]
    assert all(roll.nunique().max() == 1 and roll.first()[14] == 1400 for roll in rolls)
    assert len({roll.first()[3] for roll in rolls}) == 4


def test_a_cluster_with_no_outcome_is_imputed_with_the_spread_of_clusters():
    frame = cluster_trial(np.random.default_rng(6), clusters=40, size=30, icc=0.5)
    frame["post"] = frame["post"].mask(frame["school"] == 39)
    means = impute(frame, imputations=150, iterations=1).trace["mean"]
    assert means.std() == pytest.approx(0.5**0.5, rel=0.3)


def test_warnings():
    frame = reference("trial")
    assert "never observed in some category" in repr(
        impute(frame.assign(post=frame["post"].mask(frame["site"] == "b")), covariates="site")
    )
    assert "are the same" in repr(impute(frame.assign(post=frame["post"] * 0)))
    # The first pass draws `mid` without `post`, which is then still incomplete, though it is nearly a copy.
    close = frame.assign(
        mid=(frame["full"] + 0.01 * frame["pre"] ** 2).where(frame["full"] < 0), post=frame["full"].iloc[1:]
    )
    assert "'mid' were still drifting" in repr(impute(close, iterations=2, imputations=20))


@pytest.mark.parametrize(
    ("edit", "changes", "message"),
    [
        ({}, {"imputations": 1}, "at least two imputations"),
        ({}, {"person": "school"}, "named 2 times"),
        ({}, {"time": "site"}, "need both"),
        ({}, {"by_arm": True, "arm": None}, "needs the arm"),
        ({"post": np.nan}, {}, "'post' has no observed value"),
        (
            {"post": lambda f: f["post"].where(f["arm"] == "taught")},
            {},
            "no observed value in one of the arms",
        ),
        ({"post": lambda f: f["post"] * 0 + f["pre"] + f["mid"]}, {}, "follows exactly from other columns"),
        ({"post": lambda f: f["full"].where(f.index < 5)}, {}, "too few for its predictors"),
        ({"post": lambda f: f["post"].replace(f["post"].max(), np.inf)}, {}, "infinite"),
        ({"pre": lambda f: f["pre"].astype(str)}, {}, "Convert it to numbers"),
        ({"arm": lambda f: f["arm"].mask(f.index == 3)}, {}, "cannot be imputed"),
        ({"school": lambda f: f["arm"]}, {}, "too few for its cluster-level predictors"),
        ({"school": lambda f: f.index}, {}, "left to vary within clusters"),
    ],
)
def test_refusals(edit, changes, message):
    with pytest.raises(InputError, match=message):
        impute(reference("trial").assign(**edit), **changes)


def test_refusals_of_long_data():
    frame = long_form(reference("trial"))
    for data, changes, message in [
        (pd.concat([frame, frame.head(1)]), {}, "several rows at one time"),
        (frame.assign(arm=frame["arm"].mask(frame.index == 0, "taught")), {}, "one value a person"),
        (frame, {"use_later": False}, "order of the times is unknown"),
    ]:
        with pytest.raises(InputError, match=message):
            impute(data, ["score"], person="id", time="wave", **changes)


@pytest.mark.parametrize("long", [False, True])
def test_arms_coded_as_numbers_are_categories(long):
    frame = reference("trial").assign(arm=lambda f: f["school"] % 3)
    frame, settings = (long_form(frame), {"person": "id", "time": "wave"}) if long else (frame, {})
    outcomes = ["score"] if long else WAVES
    coded, named = (
        impute(data, outcomes, **settings).completed[0][outcomes]
        for data in (frame, frame.astype({"arm": str}))
    )
    pd.testing.assert_frame_equal(coded, named)


def test_lost_schools_follow_the_slope_between_schools():
    full, frame = with_lost_schools(np.random.default_rng(7), clusters=600)
    result, lost = impute(frame, ["mid", "post"], iterations=1), frame["post"].isna()
    assert result.trace["mean"].mean() == pytest.approx(full["post"][lost].mean(), abs=0.1)
    assert result.warnings == ()


def test_cluster_means_give_way_to_the_degrees_of_freedom():
    frame = cluster_trial(np.random.default_rng(8), clusters=7)
    frame["post"] = frame["post"].mask(frame.index % 4 == 0)
    assert "Too few clusters have 'post'" in impute(frame, iterations=1).warnings[0]
    # One mean fits, and a predictor that is centred within clusters needs none.
    frame["pre"] -= frame.groupby("school")["pre"].transform("mean")
    assert impute(frame, iterations=1).warnings == ()


def test_an_analysis_is_warned_of_what_the_imputation_never_saw():
    frame = reference("trial").assign(group=lambda f: f.index % 2, taught=lambda f: f["arm"] == "taught")

    def unseen(analysis, **changes):
        pooled = impute(frame, iterations=1, **changes).analyse(analysis)
        return [text.split(", which")[0] for text in pooled.warnings if "imputation did not" in text]

    assert unseen(MODEL) == unseen("I(post - pre) ~ taught") == []
    assert unseen("post ~ arm + factor(site)") == ["The analysis uses 'site'"]
    assert unseen(lambda f: trial.lmer(MODEL, f), arm=None) == ["The analysis uses 'arm'"]
    assert unseen(lambda f: trial.lmer("gain ~ arm + (1 | school)", f.assign(gain=f.post - f.pre))) == []
    assert unseen(MODEL, cluster=None) == ["The analysis groups by 'school'"]
    assert unseen("post ~ arm + (1 | school/group)") == ["The analysis groups by 'group:school'"]
    long = impute(long_form(frame), ["score"], person="id", time="wave")
    assert "imputation did not" not in repr(long.analyse("score ~ arm * wave + (1 | school/id)"))

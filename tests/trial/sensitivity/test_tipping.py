from functools import partial

import numpy as np
import pytest

from emameasure import trial
from emameasure._common.errors import InputError
from tests.trial.sensitivity.helpers import cluster_trial, with_dropout

SETTINGS = {"term": "armtaught", "outcome": "post", "shift_arm": "taught"}


@pytest.fixture(scope="module")
def frame():
    generator = np.random.default_rng(0)
    return with_dropout(cluster_trial(generator, size=30, icc=0), generator)


@pytest.fixture(scope="module")
def imputations(frame):
    return trial.impute(frame, ["pre", "mid", "post"], arm="arm", imputations=3, iterations=1)


def tip(imputations, **changes):
    return trial.tipping_point(imputations, "post ~ arm", **(SETTINGS | changes))


@pytest.mark.parametrize("arm", ["taught", "control", None])
def test_the_estimate_moves_by_delta_times_the_share_missing(frame, imputations, arm):
    share = frame["post"].isna().groupby(frame["arm"]).mean()
    slope = share["taught"] * (arm != "control") - share["control"] * (arm != "taught")
    estimates = tip(imputations, shift_arm=arm, deltas=[0.1]).estimates["estimate"]
    assert estimates[0] == imputations.analyse("post ~ arm").estimates.loc["armtaught", "estimate"]
    assert estimates[1] - estimates[0] == pytest.approx(0.1 * slope)


def test_p_is_five_percent_at_the_tipping_point(frame, imputations):
    result = tip(imputations)
    assert tip(imputations, deltas=[result.delta]).estimates["p"].iloc[-1] == pytest.approx(0.05, abs=1e-5)
    assert result.delta_sd == pytest.approx(result.delta / frame["post"].std())


def test_one_long_step_across_the_null_finds_the_same_point(imputations):
    coarse = tip(imputations, deltas=[20])
    assert (coarse.estimates["p"] < 0.05).all()
    assert coarse.delta == pytest.approx(tip(imputations).delta, abs=1e-4)


def test_a_margin_moves_the_point_and_a_short_range_finds_none(imputations):
    assert tip(imputations, null=0.1).delta > tip(imputations).delta
    short = tip(imputations, deltas=[-1, 0.01])
    assert short.delta is None
    assert "excludes 0. No shift that was tried changes that" in repr(short)


@pytest.mark.parametrize(("before", "after"), [("mid", "post"), (0, 12)])
def test_long_data_are_shifted_at_the_named_times_alone(frame, before, after):
    wide = frame.assign(mid=frame["mid"].mask(frame.index % 5 == 0)).reset_index(names="id")
    long = wide.melt(["id", "arm"], ["mid", "post"], "wave", "score")
    long["wave"] = long["wave"].map({"mid": before, "post": after})
    imputations = trial.impute(
        long, ["score"], arm="arm", person="id", time="wave", imputations=2, iterations=1
    )
    settings = {"term": f"armtaught:factor(wave){after}", "outcome": "score", "shift_arm": "taught"}
    shift = partial(trial.tipping_point, imputations, "score ~ arm * factor(wave)", **settings)
    lost = frame.query("arm == 'taught'")["post"].isna()
    for result in (shift(shift_times=[after], deltas=[1]), shift(shift_times=after, deltas=1)):
        assert result.shifted == lost.sum()
        assert result.estimates["estimate"].diff().iloc[-1] == pytest.approx(lost.mean())
    with pytest.raises(InputError, match="need the times to shift"):
        shift()
    at_baseline = shift(shift_times=after, term="armtaught", deltas=1).estimates["estimate"]
    assert at_baseline.diff().iloc[-1] == pytest.approx(0, abs=1e-12)


def test_a_column_computed_before_the_imputation_is_refused(frame):
    imputations = trial.impute(
        frame.assign(change=frame["post"] - frame["pre"]), ["pre", "post"], arm="arm", imputations=2
    )
    with pytest.raises(InputError, match="computed before the imputation"):
        trial.tipping_point(imputations, "change ~ arm", **SETTINGS)


def test_a_contrast_in_a_subgroup_can_be_the_term(imputations):
    def contrasts(frame):
        model = trial.lmer("post ~ arm * high + (1 | school)", frame.assign(high=frame["pre"] > 0))
        return model.contrasts("arm", by="high", reference="control")

    term = (True, "taught - control")
    result = trial.tipping_point(imputations, contrasts, **(SETTINGS | {"term": term}), deltas=0.01)
    assert result.estimates["estimate"][0] == imputations.analyse(contrasts).estimates["estimate"][term]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"term": "arm"}, "no term 'arm'"),
        ({"outcome": "pre"}, "nothing to shift"),
        ({"outcome": "arm"}, "categorical"),
        ({"shift_arm": "taugt"}, "Did you mean 'taught'"),
        ({"shift_times": [1]}, "not of long data"),
    ],
)
def test_refusals(imputations, changes, message):
    with pytest.raises(InputError, match=message):
        tip(imputations, **changes)

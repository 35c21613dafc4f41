import numpy as np
import pandas as pd
import pytest

from emameasure import trial
from emameasure._common.errors import InputError
from tests.trial.sensitivity.helpers import ARMS, cluster_trial, reference


def mediate(frame, outcome="full", **changes):
    settings = {**ARMS, "mediator": "mid", "covariates": ["pre", "site"], "bootstrap": 400}
    return trial.mediation(frame, outcome, **(settings | changes))


def test_equals_lavaan():
    effects = mediate(reference("trial")).effects
    expected = reference("mediation").set_index("path").loc[effects.index]
    np.testing.assert_allclose(effects["estimate"], expected["estimate"], atol=1e-6)
    # lavaan's errors come from normal theory, and these from 400 resamples of 144 rows.
    np.testing.assert_allclose(effects["se"], expected["se"], rtol=0.2)


def test_copying_each_clusters_rows_adds_no_certainty():
    frame = reference("trial")
    once, thrice = (mediate(data, cluster="school").effects for data in (frame, pd.concat([frame] * 3)))
    pd.testing.assert_frame_equal(once, thrice)


def test_the_cluster_bootstrap_error_matches_the_spread_over_trials():
    generator = np.random.default_rng(4)
    trials = [cluster_trial(generator, clusters=30, icc=0.3) for _ in range(60)]
    results = pd.DataFrame(
        mediate(t, "post", covariates="pre", cluster="school", bootstrap=100).effects.loc["indirect"]
        for t in trials
    )
    assert results["se"].mean() == pytest.approx(results["estimate"].std(), rel=0.25)
    assert ((results["ci_low"] < -0.25) & (results["ci_high"] > -0.25)).mean() > 0.85


def test_the_seed_alone_decides_the_resamples():
    first, again, other = (mediate(reference("trial"), seed=seed).draws for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_failed_resamples_are_counted():
    frame = reference("trial").assign(mid=lambda f: (f.index == 5).astype(float))
    result = mediate(frame)
    failed = result.draws["indirect"].isna().sum()
    assert failed == pytest.approx(400 / np.e, rel=0.25)
    assert f"{failed} of 400 resamples could not be fitted" in result.warnings[0]


def test_a_rare_category_costs_no_resample():
    frame = reference("trial").assign(site=lambda f: f["site"].mask(f["school"] == 2, "rare"))
    assert mediate(frame, cluster="school").draws.notna().all(axis=None)


def test_refusals():
    frame = reference("trial")
    with pytest.raises(InputError, match="follows exactly from the arm"):
        mediate(frame.assign(mid=frame["arm"] == "taught"))
    with pytest.raises(InputError, match="100 or more"):
        mediate(frame, bootstrap=10)

import numpy as np
import pytest

from emameasure import trial
from emameasure._common.errors import InputError
from tests.trial.sensitivity.helpers import ARMS, reference

PREDICTORS = ["arm", "pre", "site"]


def test_weights_equal_those_from_r():
    result = trial.response_weights(reference("trial"), "post", predictors=PREDICTORS)
    expected = reference("weights")["weight"]
    np.testing.assert_allclose(result.weights, expected, rtol=1e-8)
    assert result.effective_n == pytest.approx(expected.count() / (expected**2).mean())


@pytest.mark.parametrize("cluster", ["school", None])
def test_weighted_effect_equals_estimatr(cluster):
    frame = reference("trial").assign(w=reference("weights")["weight"])
    result = trial.weighted_effect(
        frame, "post", **ARMS, weights="w", cluster=cluster, covariates=["pre", "site"]
    )
    expected = (
        reference("robust").query(f"analysis == 'weighted' and clustered == {bool(cluster)}").iloc[:, 3:]
    )
    np.testing.assert_allclose(result.effects[expected.columns], expected, rtol=1e-9)


def test_weights_restore_each_category_also_where_everyone_in_one_responds():
    frame = reference("trial").assign(post=lambda f: f["post"].mask(f["site"] == "a", 1.0))
    weights = trial.response_weights(frame, "post", predictors="site").weights
    restored = weights.groupby(frame["site"]).sum() / weights.sum()
    np.testing.assert_allclose(restored, frame["site"].value_counts(normalize=True).sort_index())


def test_trimming_caps_the_largest_weights_and_keeps_the_mean():
    weights = trial.response_weights(reference("trial"), "post", predictors=PREDICTORS, trim=0.9).weights
    assert weights.mean() == pytest.approx(1)
    assert (weights == weights.max()).sum() == pytest.approx(0.1 * weights.count(), abs=1)


def test_warns_of_a_weight_that_dominates():
    frame = reference("trial")
    lone = frame["full"].where((frame["site"] != "a") | (frame.index == (frame["site"] == "a").idxmax()))
    assert (
        "largest weight is"
        in trial.response_weights(frame.assign(y=lone), "y", predictors="site").warnings[0]
    )


def test_no_missing_value_gives_weights_of_one():
    result = trial.response_weights(reference("trial"), "full", predictors=PREDICTORS)
    np.testing.assert_allclose(result.weights, 1)
    assert "every weight is 1" in result.warnings[0]


def test_refusals():
    frame = reference("trial")
    with pytest.raises(InputError, match="no responder can stand for them"):
        trial.response_weights(
            frame.assign(post=frame["post"].mask(frame["site"] == "b")), "post", predictors=PREDICTORS
        )
    with pytest.raises(InputError, match="Impute the predictors first"):
        trial.response_weights(frame, "post", predictors="late")
    with pytest.raises(InputError, match="no weight above 0"):
        trial.weighted_effect(frame.assign(w=reference("weights")["weight"]), "full", **ARMS, weights="w")

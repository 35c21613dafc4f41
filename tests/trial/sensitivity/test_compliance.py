import numpy as np
import pandas as pd
import pytest

from emameasure import trial
from emameasure._common.errors import InputError
from tests.trial.sensitivity.helpers import ARMS, reference

COLUMNS = ["estimate", "se", "df", "p", "ci_low", "ci_high"]
SETTINGS = {
    **ARMS,
    "compliance": "sessions",
    "threshold": 5,
    "cluster": "school",
    "covariates": ["pre", "site"],
}


def complier(frame, **changes):
    return trial.complier_effect(frame, "post", **(SETTINGS | changes))


@pytest.mark.parametrize(("cluster", "per"), [("school", "person"), ("school", "cluster"), (None, "person")])
def test_equals_estimatr(cluster, per):
    result = complier(reference("trial"), cluster=cluster, per=per)
    expected = (
        reference("robust").set_index("analysis").query(f"clustered == {bool(cluster)} and per == '{per}'")
    )
    np.testing.assert_allclose(
        result.effects[COLUMNS], expected.loc[result.effects.index, COLUMNS], rtol=1e-9
    )


def test_recovers_an_effect_that_the_as_treated_comparison_misses():
    generator = np.random.default_rng(1)
    keen, offered = generator.normal(size=(2, 20_000)) > 0
    took = keen & offered
    frame = pd.DataFrame(
        {"offered": offered, "took": took, "y": took + 2 * keen + generator.normal(size=20_000)}
    )
    result = trial.complier_effect(frame, "y", arm="offered", control=False, compliance="took")
    assert result.effects["estimate"].tolist() == pytest.approx([0.5, 1, 1 + 4 / 3], abs=0.1)
    assert result.uptake["share"].tolist() == pytest.approx([0, 0.5], abs=0.02)
    assert result.warnings == ()


def test_full_compliance_gives_the_intention_to_treat_effect():
    frame = reference("trial").assign(sessions=lambda f: 9 * (f["arm"] == "taught"))
    effects = complier(frame).effects
    np.testing.assert_allclose(effects.loc["complier"], effects.loc["intention_to_treat"])


def test_odd_names_order_and_scale_change_nothing():
    frame = reference("trial")
    odd = frame.assign(pre=frame["pre"] * 1000 + 1e7).sample(frac=1, random_state=0).convert_dtypes()
    odd = odd.rename(columns={"pre": "Intercept", "site": "b b"}, index=lambda i: f"row {i % 7}")
    before = odd.copy()
    pd.testing.assert_frame_equal(
        complier(odd, covariates=["Intercept", "b b"]).effects, complier(frame).effects
    )
    pd.testing.assert_frame_equal(odd, before)


def test_a_cluster_mean_at_the_threshold_counts_as_treated():
    frame = reference("trial").assign(sessions=lambda f: np.where(f["arm"] == "taught", 0.7, np.nan))
    assert complier(frame, per="cluster", threshold=0.7).uptake.loc["taught", "share"] == 1


def test_warns_of_rows_left_out_a_weak_instrument_and_swapped_arms():
    frame = reference("trial")
    result = complier(frame.assign(twice=2 * frame["pre"]), per="cluster", covariates=["pre", "twice"])
    text = repr(result)
    assert f"{frame['post'].isna().sum()} of 144 rows were left out" in text
    assert "barely predicts" in text
    assert "'twice' is constant or repeats" in text
    assert "higher in the control arm" in repr(complier(frame.fillna({"sessions": 0}), control="taught"))


@pytest.mark.parametrize(
    ("edit", "changes", "message"),
    [
        ({}, {"threshold": 99}, "values run from 0 to 10"),
        ({}, {"threshold": None}, "needs a threshold"),
        ({}, {"control": "contrl"}, "Did you mean 'control'"),
        ({}, {"per": "cluster", "cluster": None}, "needs the clusters"),
        ({}, {"covariates": ["post"]}, "named 2 times"),
        ({"sessions": lambda f: f["sessions"].mask(f["school"] == 4)}, {}, "undo the randomisation"),
        ({"arm": lambda f: f["site"]}, {}, "compares two arms"),
        ({"site": lambda f: f["arm"]}, {}, "cannot be told from the covariates"),
        ({"school": lambda f: f["arm"]}, {}, "fewer than two clusters"),
        ({"pre": lambda f: f["pre"].astype(str)}, {}, "Convert it to numbers"),
        ({"post": np.nan}, {}, "no observed value"),
        ({"post": 3.0}, {}, "is constant"),
    ],
)
def test_refusals(edit, changes, message):
    with pytest.raises(InputError, match=message):
        complier(reference("trial").assign(**edit), **changes)

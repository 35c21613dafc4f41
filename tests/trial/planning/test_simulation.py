import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from emameasure import trial
from emameasure._common.errors import InputError
from emameasure.trial._planning.simulated_power import power_columns

DESIGN = {"clusters": 10, "cluster_size": 5, "difference": 0.5, "icc": 0.2, "correlation": 0.5}


def simulate(**changes):
    return trial.simulate_power(**(DESIGN | {"replicates": 60} | changes))


def close_to(expected, replicates):
    return pytest.approx(expected, abs=3 * (expected * (1 - expected) / replicates) ** 0.5)


def test_agrees_with_theory_on_a_balanced_design_and_holds_its_level():
    table = simulate(difference=[0, 1.6], sd=2, waning=0.6, weeks=[2, 4, 12], replicates=1500).power
    null, effect = (rows.set_index("test")["power"] for _, rows in table.groupby("difference"))
    assert null.tolist() == [close_to(0.05, 1500)] * 3
    by_week = 0.8 * (1 - 0.6 * np.array([0, 0.2, 1]))
    variance = 0.5 + 0.5 / 3  # of a person's mean over the weeks
    means = DESIGN | {"difference": by_week.mean(), "sd": variance**0.5, "icc": 0.2 / variance}
    del means["correlation"]
    assert effect["arm"] == close_to(trial.cluster_power(**means).value, 1500)
    noncentrality = 25 * 3 * by_week.var() / 0.5
    assert effect["arm:week"] == close_to(
        stats.ncf.sf(stats.f.isf(0.05, 2, 196), 2, 196, noncentrality), 1500
    )
    last = trial.cluster_power(clusters=10, cluster_size=5, difference=by_week[-1], icc=0.2)
    assert effect["last week"] == close_to(last.value, 1500)


def test_dropout_costs_the_power_that_the_formula_says():
    """With no correlation over weeks, the earlier ones cannot make up for the last."""
    design = {"clusters": 20, "cluster_size": 5, "difference": 0.5, "icc": 0, "person_attrition": 0.5}
    table = simulate(**design, correlation=0, ddf="kenward-roger", replicates=200).power.set_index("test")
    assert table.loc["last week", "power"] == close_to(trial.cluster_power(**design).value, 200)


def test_a_scenario_does_not_depend_on_the_others_but_on_the_seed():
    alone = simulate().power
    grid = simulate(clusters=[12, 10], difference=[0.2, 0.5], waning=[0.5, 0]).power
    pd.testing.assert_frame_equal(grid.tail(3).reset_index(drop=True), alone)
    assert not simulate(seed=1).power.equals(alone)


def test_a_dask_cluster_gives_the_same_numbers():
    from distributed import Client

    settings = {"difference": [0.3, 0.4, 0.5], "replicates": 120}
    cluster = {"processes": False, "n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        Client(
            **cluster, scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        ) as client,
        joblib.parallel_config(backend="dask", n_jobs=-1),
    ):
        spread = simulate(**settings).power
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    pd.testing.assert_frame_equal(spread, simulate(**settings, jobs=1).power, check_exact=True)


def test_failures_are_counted_and_are_not_significant():
    result = simulate(clusters=2, cluster_size=2, difference=100, person_attrition=0.8)
    arm = result.power.iloc[0]
    assert 0 < arm["failed"] < 60
    assert arm["power"] == pytest.approx(1 - arm["failed"] / 60, abs=0.04)
    assert "replicates failed" in result.warnings[0]


@pytest.mark.parametrize("hits", [0, 7, 40])
def test_intervals_are_wilsons(hits):
    columns = power_columns((np.arange(40) >= hits).astype(float)[:, None], 0.05)
    expected = stats.binomtest(hits, 40).proportion_ci(method="wilson")
    assert [columns["mc_low"][0], columns["mc_high"][0]] == pytest.approx(list(expected))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"icc": 1.2}, "not possible for icc"),
        ({"correlation": 0.1}, "Raise the correlation"),
        ({"clusters": [8, 1]}, "2 or more"),
        ({"clusters": []}, "no value for clusters"),
        ({"weeks": [8, 4]}, "rising order"),
        ({"weeks": [0, 4]}, "above 0"),
        ({"waning": 50}, "at most 1"),
        ({"replicates": 0}, "1 or more"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(**changes)

"""Unequal arms, tables of sizes, the smallest simulated size, and randomisation by strata and waves."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest

from emameasure import InputError, trial
from tests.trial.answers import assert_as_in_r

TRIAL = {"difference": 0.35, "icc": 0.05}
SITES = pd.DataFrame({"site": range(33), "region": np.arange(33) % 3})


def test_power_with_unequal_numbers_of_clusters():
    plan = trial.cluster_power(clusters=(8, 20), cluster_size=30, **TRIAL)
    assert_as_in_r("unequal power", {"power": plan.value}, 1e-9)
    solved = {"cluster_size": 30, "power": plan.value, **TRIAL}
    assert trial.cluster_power(ratio=2.5, **solved).value == pytest.approx(8)
    assert trial.cluster_power(clusters=8, ratio=None, **solved).settings[
        "clusters_second_arm"
    ] == pytest.approx(20)


def test_a_table_of_sizes_over_iccs_and_clusters():
    plan = trial.cluster_power(clusters=16, power=0.9, **TRIAL)
    table = plan.table(icc=[0.01, 0.2], clusters=[12, 50]).set_index(["icc", "clusters"])["needed"]
    assert pd.isna(table.pop((0.2, 12)))
    for (icc, clusters), needed in table.items():
        assert needed == trial.cluster_size_needed(0.35, 1, icc, clusters, power=0.9)
    with pytest.raises(InputError, match="not possible for icc"):
        plan.table(icc=[2])


def test_the_smallest_simulated_size_is_inflated_for_attrition():
    result = trial.simulate_power(clusters=[12, 4, 9], cluster_size=2, correlation=0.5, replicates=2, **TRIAL)
    known = dataclasses.replace(
        result, power=result.power.assign(power=[0.9, 0.1, 0.8, 0.5, 0.1, 0.3, 0.8, 0.1, 0.7])
    )
    table = known.smallest(0.8, attrition=0.1).set_index("test")
    assert table.loc[["arm", "last week"], ["clusters", "recruit"]].to_numpy().tolist() == [
        [9, 10],
        [12, math.ceil(12 / 0.9)],
    ]
    assert pd.isna(table.loc["arm:week", "recruit"])


def test_stratified_randomisation_needs_no_covariates(tmp_path):
    found = trial.randomise(SITES[:12], id="site", arms=["a", "b"], strata="region", seed=1)
    assert (pd.crosstab(found.clusters["region"], found.clusters["arm"]) == 2).all(axis=None)
    assert found.audit["accepted"] == math.comb(4, 2) ** 3
    assert (found.chances == 0.5).all(axis=None)
    assert repr(found).startswith("Stratified randomisation")
    assert len(trial.plot_allocation(found).axes) == 1
    found.save(tmp_path)
    assert pd.read_csv(tmp_path / "allocation.csv")["arm"].tolist() == found.clusters["arm"].tolist()


def test_a_later_wave_keeps_its_own_ratio_or_says_that_it_does_not():
    settings, wanted = {"id": "site", "candidates": 200}, {"a": 4, "b": 7, "c": 8}
    earlier = trial.randomise(SITES[:14], arms={"a": 1, "b": 3, "c": 3}, seed=1, **settings).clusters
    missed = 0
    for seed in range(6):
        for within in ("trial", "wave"):
            found = trial.randomise(
                SITES[14:], arms=wanted, earlier=earlier, ratio_within=within, seed=seed, **settings
            )
            kept = found.clusters["arm"][14:].value_counts().to_dict() == wanted
            assert kept != any("This wave alone" in warning for warning in found.warnings)
            assert kept or within == "trial"
            missed += not kept
    assert missed

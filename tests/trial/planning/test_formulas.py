import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

from emameasure import trial
from emameasure._common.errors import InputError

SCHOOLS = {"difference": 0.51, "sd": 2.96, "icc": 0.041, "cluster_size": 219.73, "cv": 0.366}
DESIGNS = {
    "paired_power": {"n": 40, "difference": 1, "sd": 2, "alpha": 0.04, "attrition": 0.1},
    "two_arm_power": {"n": 55, "difference": 1, "sd": 2, "correlation": 0.6, "alpha": 0.04, "attrition": 0.1},
    "cluster_power": {
        **SCHOOLS,
        "clusters": 25,
        "alpha": 0.04,
        "person_attrition": 0.2,
        "cluster_attrition": 0.1,
    },
}


def test_published_paired_effects():
    assert [round(trial.paired_t_effect(n=30, power=power, alpha=0.05), 2) for power in (0.8, 0.9)] == [
        0.53,
        0.61,
    ]


def test_published_numbers_of_clusters():
    clusters = trial.clusters_needed(**SCHOOLS, power=0.8)
    assert (round(clusters, 2), round(clusters * 219.73)) == (24.27, 5333)
    assert trial.cluster_power(**SCHOOLS, power=0.8, cluster_attrition=0.15, method="normal").needed == 29
    assert (
        math.ceil(trial.clusters_needed(difference=0.45, sd=2.96, icc=0.03, cluster_size=186, cv=0.5)) == 25
    )


@pytest.mark.parametrize(
    ("clusters", "sizes"), [(16, [17, 20, 25, 33, 49, 97]), (15, [19, 22, 28, 38, 62, 168])]
)
def test_published_cluster_sizes(clusters, sizes):
    settings = {"difference": 2, "sd": 6, "clusters": clusters, "power": 0.9, "alpha": 0.017}
    assert [
        trial.cluster_size_needed(icc=icc, **settings) for icc in (0.001, 0.01, 0.02, 0.03, 0.04, 0.05)
    ] == sizes


def test_says_where_no_size_is_enough():
    ceiling = trial.two_arm_power(n=15, difference=2, sd=6 * 0.1**0.5, alpha=0.017).value
    with pytest.raises(
        InputError, match=f"(?s)No cluster size is enough for 90% power.*{ceiling:.1%}.*Add clusters"
    ):
        trial.cluster_size_needed(difference=2, sd=6, icc=0.1, clusters=15, power=0.9, alpha=0.017)


def test_power_equals_rs():
    for case in pd.read_csv(Path(__file__).parent / "reference" / "power.csv").itertuples():
        formula = trial.paired_power if case.type == "paired" else trial.two_arm_power
        plan = formula(n=case.n, difference=case.difference, sd=2, alpha=case.alpha, sides=case.sides)
        assert plan.value == pytest.approx(case.power, abs=1e-8)


def test_ancova_power_equals_that_of_simulated_trials():
    n, trials = 15, 40_000
    pre, noise = np.random.default_rng(0).normal(size=(2, trials, 2, n))
    post = 0.7 * pre + 0.51**0.5 * noise + np.array([[0], [0.6]])
    x, y = (values - values.mean(axis=2, keepdims=True) for values in (pre, post))
    xx, xy, yy = ((a * b).sum(axis=(1, 2)) for a, b in ((x, x), (x, y), (y, y)))
    gap_x, gap_y = (np.diff(values.mean(axis=2)).ravel() for values in (pre, post))
    t = (gap_y - xy / xx * gap_x) / np.sqrt((yy - xy**2 / xx) / (2 * n - 3) * (2 / n + gap_x**2 / xx))
    simulated = (np.abs(t) > special.stdtrit(2 * n - 3, 0.975)).mean()
    assert trial.two_arm_power(n=n, difference=0.6, correlation=0.7).value == pytest.approx(
        simulated, abs=0.007
    )


@pytest.mark.parametrize(
    ("design", "unknown"), [(d, name) for d, settings in DESIGNS.items() for name in settings]
)
def test_solves_for_any_one_unknown(design, unknown):
    formula, settings = getattr(trial, design), DESIGNS[design]
    plan = formula(**(settings | {unknown: None}), power=formula(**settings).value)
    assert (plan.solved, plan.value) == (unknown, pytest.approx(settings[unknown], rel=1e-7))
    assert plan.needed == (
        math.ceil(settings[unknown]) if unknown in ("n", "clusters", "cluster_size") else None
    )
    assert plan.curve()["power"].min() < plan.settings["power"] < plan.curve()["power"].max()


def test_attrition_leaves_a_smaller_trial():
    lossy = trial.cluster_power(
        clusters=20, cluster_size=50, icc=0.05, difference=0.3, cluster_attrition=0.25, person_attrition=0.2
    )
    assert lossy.value == pytest.approx(
        trial.cluster_power(clusters=15, cluster_size=40, icc=0.05, difference=-0.3).value
    )
    assert lossy.settings[["people_per_arm", "analysed_per_arm"]].tolist() == [1000, 600]
    assert trial.paired_power(n=60, power=0.8, attrition=0.5).value == pytest.approx(
        trial.paired_t_effect(30)
    )


def test_a_curve_holds_the_formulas_values():
    curve = trial.paired_power(n=30, power=0.8).curve("n", [10, 30])
    assert curve["power"].tolist() == pytest.approx(
        [trial.paired_power(n=10, difference=0.5292356).value, 0.8]
    )


def test_warnings():
    assert "already gives more power" in repr(trial.two_arm_power(difference=50, power=0.8))
    few = trial.cluster_power(clusters=6, cluster_size=20, icc=0.05, difference=0.5, cv=1.2, method="normal")
    assert "overstates power" in few.warnings[0]
    assert "approximate for a cv" in few.warnings[1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"icc": 1.2}, "(?s)1.2 is not possible for icc.*at least 0 and below 1"),
        ({"icc": math.nan}, "not possible for icc"),
        ({"sd": "3"}, "'3' is not possible for sd"),
        ({"power": 80}, "above 0 and below 1"),
        ({"power": 0.04}, "no more than alpha"),
        ({"difference": 0}, "difference of 0"),
        ({"clusters": 20}, "nothing to solve for"),
        ({"icc": None}, "'clusters', 'icc' are unknown"),
        ({"sides": 3}, "Give 1 or 2"),
        ({"clusters": 2, "power": None, "cluster_attrition": 0.9}, "Too few are left"),
        ({"clusters": 200, "cv": None}, "Every possible cv"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        trial.cluster_power(**({**SCHOOLS, "power": 0.8} | changes))


def test_formulas_load_no_heavy_module():
    code = (
        "import sys; from emameasure.trial import paired_t_effect; paired_t_effect(30);"
        "print({'numba', 'formulaic', 'matplotlib', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

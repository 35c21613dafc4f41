"""With free loadings, the fit reaches the highest peak and says what could mislead."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emameasure as ema
from emameasure._numerics.saturated import fit_saturated
from tests.models.cfa.clusters import orders, two_clusters


def falling_factor(loadings, people=110, waves=2, seed=0):
    random, items = np.random.default_rng(seed), len(loadings)
    factors = random.multivariate_normal(-0.4 * np.arange(waves), 0.6 + 0.4 * np.eye(waves), people)
    noise = 0.36 * random.normal(size=(people, 1, items)) + 0.48 * random.normal(size=(people, waves, items))
    columns = {wave: [f"i{item}_{wave}" for item in range(items)] for wave in range(waves)}
    values = (factors[..., None] * loadings + noise).reshape(people, -1)
    return pd.DataFrame(values, columns=np.ravel(list(columns.values()))), columns


@pytest.mark.parametrize("seed", range(12))
def test_the_order_of_the_items_changes_no_model(seed):
    wide, columns = two_clusters(seed)
    fits = [ema.fit_cfa(wide, order, "equal", inference=False) for order in orders(columns)]
    assert all(fit.converged for fit in fits)
    assert np.ptp([fit.loglik for fit in fits]) < 1e-6
    first, last = (fit.invariance().ladder["loglik"] for fit in (fits[0], fits[-1]))
    assert_allclose(first, last, atol=1e-6, rtol=0)
    assert first[:4].is_monotonic_decreasing


@pytest.mark.r
def test_lavaan_finds_no_higher_peak(tmp_path):
    ours = {}
    for seed in range(20):
        fit = ema.fit_cfa(*two_clusters(seed), "equal", inference=False)
        (tmp_path / f"{seed}.txt").write_text(fit.syntax(), encoding="utf-8")
        fit.syntax_data().to_csv(tmp_path / f"{seed}.csv", index=False)
        ours[str(seed)] = fit.loglik
    command = ["Rscript", Path(__file__).with_name("peaks.R"), tmp_path]
    gaps = pd.Series(ours) - pd.Series(
        json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    )
    assert gaps.min() > -1e-4 and gaps.median() < 1e-3


def test_two_clusters_of_equal_strength_give_a_warning_of_the_second_peak():
    first, second = (falling_factor(np.ones(3), seed=seed)[0] for seed in (1, 2))
    wide = first.join(second.add_prefix("other_"))
    columns = {wave: [name for name in wide if name.endswith(wave)] for wave in "01"}
    mirrored = pd.concat(
        [wide, wide.set_axis([*wide.columns[6:], *wide.columns[:6]], axis=1)], ignore_index=True
    )
    assert any(
        "second peak, only 0.0 lower" in warning
        for warning in ema.fit_cfa(mirrored, columns, "equal").warnings
    )
    assert ema.fit_cfa(*falling_factor(np.ones(6)), "equal").warnings == ()


@pytest.mark.parametrize("seed", range(5))
def test_a_first_item_that_hardly_loads_does_not_stop_the_fit(seed):
    wide, columns = falling_factor([0.03, 1, 1, 1, 1], seed=seed)
    first, *_, last = (ema.fit_cfa(wide, order, "equal") for order in orders(columns))
    assert first.converged and first.loglik == pytest.approx(last.loglik, abs=1e-6)
    assert first.indices["srmr"] == pytest.approx(last.indices["srmr"], abs=1e-6)
    assert "'i0_0' hardly loads" in first.warnings[0] and last.warnings == ()


def test_a_reversed_first_item_is_named():
    assert (
        "The scores rise with 'i0_0'" in ema.fit_cfa(*falling_factor([-1, 1, 1, 1, 1]), "equal").warnings[0]
    )


def test_a_loading_fixed_at_one_does_not_make_an_item_salient():
    salience = ema.fit_cfa(*falling_factor([0, 1, 1, 1, 1])).salience
    assert (salience["min"] > 0.3).all() and list(salience["n_salient"]) == [4, 4]


def test_the_weights_give_the_own_wave_score():
    wide, columns = falling_factor([1, 0.5, 2, 1])
    fit = ema.fit_cfa(wide, columns, "equal")
    weights = fit.score_weights.loc[1]
    assert np.ptp(wide[columns[1]] @ weights["weight"].to_numpy() - fit.scores(wide, "own_wave")[1]) < 1e-9
    assert weights["share"].sum() == pytest.approx(1)


def test_a_large_saturated_model_that_drifts_is_given_up_early():
    wide, _ = falling_factor(np.ones(20), people=300, waves=3)
    saturated = fit_saturated(wide.mask(np.random.default_rng(0).random(wide.shape) < 0.25).to_numpy())
    assert not saturated.converged and saturated.iterations <= 1024

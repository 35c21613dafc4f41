import numpy as np
import pandas as pd
import pytest

import emameasure as ema
from emameasure._common.errors import InputError
from emameasure.trial._planning.ema_power import ema_power


def test_counts_what_the_analysis_of_each_trial_finds():
    design = {"people": 70, "effect": -0.5, "reactivity_effect": -0.3, "prompts": 12, "compliance": 0.7}
    design |= {"stressor_rate": 0.4, "dropout": 0.2, "stability": 0.6, "items": 4, "clusters": 14, "icc": 0.1}
    tables = []
    for sequence in np.random.SeedSequence(3).spawn(4):
        trial = ema.simulate(**design, symptoms=False, seed=np.random.default_rng(sequence))
        tables.append(ema.run(trial.study, prompts=trial.prompts, diagnostics=False).effects)
    by_test = pd.concat(tables).assign(hit=lambda t: t["p"] < 0.1).groupby(["measure", "method"], sort=False)
    table = ema_power(**design, alpha=0.1, replicates=4, seed=3).power.set_index(["measure", "method"])
    assert table["power"].to_dict() == by_test["hit"].mean().to_dict()
    assert table["mean_estimate"].to_dict() == pytest.approx(by_test["estimate"].mean().to_dict())
    assert table["inadmissible"].to_dict() == (4 - by_test["admissible"].sum()).to_dict()


def test_finds_a_large_effect_at_its_true_size_and_seldom_one_that_is_absent():
    table = ema_power(people=100, effect=[0, -1], replicates=30).power.query("method == 'own_wave'")
    null, large = (
        table[table["effect"] == 0],
        table[(table["effect"] == -1) & (table["measure"] != "reactive")],
    )
    assert (null["mc_low"] < 0.05).all()
    assert (large["power"] > 0.8).all()
    np.testing.assert_allclose(large["mean_estimate"], large["true_effect"], atol=0.045)


def test_a_scenario_does_not_depend_on_the_others():
    alone, grid = (ema_power(people=people, effect=-0.5, replicates=2).power for people in (60, [40, 60]))
    pd.testing.assert_frame_equal(grid.tail(len(alone)).reset_index(drop=True), alone)


def test_trials_that_cannot_be_analysed_are_counted_and_explained():
    result = ema_power(people=4, effect=-1, replicates=3)
    assert (result.power["failed"] == 3).all()
    assert (result.power["power"] == 0).all()
    assert "3 of 3 trials could not be analysed at all. The commonest reason: " in result.warnings[1]


def test_impossible_settings_are_refused_and_not_counted_as_failures():
    with pytest.raises(InputError, match="not possible for compliance"):
        ema_power(people=60, effect=-1, compliance=[0.8, 80])

"""The multilevel model in each design, against known truths, lme4 and nlme."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emameasure as ema
from tests.designs import GROUPS, ONE, POST, WAVES
from tests.models.multilevel.drawing import ITEMS, MessyTrial
from tests.models.multilevel.known_designs import DESIGNS, recovered, with_rating


def fitted(frame, **sections):
    return ema.multilevel_model(ema.read_prompts(ema.Study(**sections), frame))


@pytest.mark.parametrize("design", DESIGNS)
def test_a_large_study_recovers_the_truth(design):
    _, truths, estimates, _ = zip(*recovered(design, np.random.default_rng(0), 12_000), strict=True)
    assert_allclose(estimates, truths, atol=0.01 if design.__name__ == "graded_stress" else 0.035)


def test_a_constant_gap_between_observed_groups_is_no_change():
    frame = MessyTrial(300).draw(np.random.default_rng(1))
    frame[ITEMS] = frame[ITEMS].add(frame["arm"], axis=0)
    groups = fitted(frame, prompts=ONE, waves=WAVES, arm=GROUPS)
    assert (groups.effects["ci_low"] < 1).all() and (groups.effects["ci_high"] > 1).all()
    assert groups.change["p"].item() > 0.05
    as_trial = fitted(frame, prompts=ONE, waves=WAVES, arm=GROUPS | {"randomised": True})
    assert as_trial.effects["p"].item() < 0.001


def test_the_slope_follows_the_ratings_unit_and_not_its_origin():
    random = np.random.default_rng(2)
    frame = with_rating(MessyTrial(60).draw(random), random)
    plain, wide = (
        fitted(data, prompts=ONE, waves=WAVES, stressor={"rating": "stress"}).means.query(
            "measure == 'slope'"
        )
        for data in (frame, frame.assign(stress=15 * frame["stress"] - 500))
    )
    assert_allclose(15 * wide[["estimate", "se"]], plain[["estimate", "se"]], rtol=1e-5)


@pytest.mark.r
def test_the_slope_and_observed_groups_equal_lme4_and_nlme(tmp_path):
    random = np.random.default_rng(3)
    frame = with_rating(MessyTrial(150, level=-0.3).draw(random), random)
    frame.assign(score=frame[ITEMS].mean(axis=1)).to_csv(tmp_path / "data.csv", index=False)
    command = ["Rscript", Path(__file__).with_name("designs.R"), tmp_path / "data.csv"]
    theirs = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    one, two, groups = (pd.Series(theirs[name]) for name in ("one_wave", "two_waves", "groups"))
    rating = {"stressor": {"rating": "stress"}, "arm": GROUPS}
    once, twice = fitted(frame, prompts=POST, **rating), fitted(frame, prompts=ONE, waves=WAVES, **rating)

    def ours(table, measure):
        return table.loc[table["measure"] == measure, "estimate"].to_numpy()

    logliks = [once.fit["loglik"].iloc[1], *twice.fit["loglik"][::-1]]
    assert_allclose(logliks, [one["loglik"], two["loglik"], groups["loglik"]], atol=1e-3, rtol=0)
    assert_allclose(ours(once.means, "slope")[0], one["centred"], atol=1e-5)
    assert_allclose(ours(once.effects, "slope"), one["centred:arm"], atol=1e-5)
    assert_allclose(ours(twice.effects, "slope"), two[["w0:centred:arm", "w1:centred:arm"]], atol=1e-5)
    assert_allclose(ours(twice.effects, "average"), groups[["arm", "w1:arm"]].cumsum(), atol=1e-5)
    assert_allclose(ours(twice.change, "average"), groups["w1:arm"], atol=1e-5)

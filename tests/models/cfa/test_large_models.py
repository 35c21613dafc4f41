"""Models with many items or waves: the same numbers by matrix products, and what is left out or refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emameasure as ema
from emameasure._models.cfa import engine, fit, fit_indices
from emameasure._models.cfa.large import large_objective
from emameasure._models.cfa.likelihood import empty_model, objective
from emameasure._models.cfa.parameter_table import Design, longitudinal_table, saturated_table
from emameasure._models.multilevel import cell_likelihood
from emameasure._numerics import block_curvature
from emameasure._numerics.normal import EXPECTED, OBSERVED
from emameasure._numerics.patterns import group_by_pattern, reduced
from tests.models.drawing import columns_of, draw_wide


def assert_same_derivatives(table, estimates, data, curvature):
    plain, blocked = empty_model(table), empty_model(table)
    value = objective(plain, estimates, data, curvature, np.empty((0, 0)))
    assert np.isfinite(value)
    assert table.term_blocks
    assert large_objective(table, blocked, estimates, data, curvature) == pytest.approx(value, rel=1e-12)
    assert_allclose(blocked.gradient, plain.gradient, atol=1e-8)
    assert_allclose(blocked.hessian, plain.hessian, atol=1e-8)


@pytest.mark.parametrize("curvature", [EXPECTED, OBSERVED])
@pytest.mark.parametrize(
    "design",
    [
        Design(3, 8, unpaired=frozenset({(1, 2, 5)})),
        Design(3, 8, "equal", equal_residual_variances=True, predictors=2),
    ],
)
def test_blocks_give_the_derivatives_of_the_plain_sum(design, curvature, monkeypatch):
    monkeypatch.setattr(block_curvature, "_MOST_KEPT", 100_000)  # several batches of patterns
    random = np.random.default_rng(0)
    values = draw_wide(1, 150, 3, 8)[0].to_numpy()
    sample = group_by_pattern(values, random.standard_normal((150, design.predictors)))
    estimates = engine.estimate(design, sample, 1).estimates
    assert_same_derivatives(longitudinal_table(design), estimates, reduced(sample), curvature)


def test_the_saturated_model_is_one_block():
    sample = group_by_pattern(draw_wide(1, 150, 3, 3)[0].to_numpy())
    estimates = np.r_[np.full(9, 2.0), (np.eye(9) + 0.3)[np.tril_indices(9)]]
    assert_same_derivatives(saturated_table(9), estimates, reduced(sample), OBSERVED)


def test_a_run_gives_the_same_tables_by_either_route(monkeypatch):
    trial = ema.simulate(120, items=3, waves=8, clusters=6, symptoms=False, stressor_rate=0.4)
    found = []
    for large in (10**6, 20):
        monkeypatch.setattr(engine, "LARGE", large)
        monkeypatch.setattr(cell_likelihood, "LARGE", large)
        found.append(ema.run(trial.study, trial.prompts, diagnostics=False))
    assert set(found[0].effects["method"]) == {"multilevel", "regression", "own_wave", "latent"}
    for name in ("effects", "multilevel_fit", "prompt_reliability", "parameters"):
        pd.testing.assert_frame_equal(*(run.tables[name] for run in found), rtol=1e-5, atol=1e-7)


def test_a_large_fit_without_a_peak_is_given_up_early():
    trial = ema.simulate(200, items=50, waves=4, symptoms=False)
    means = ema.item_means(ema.read_prompts(trial.study, trial.prompts), min_prompts=5)
    found = ema.fit_cfa(means.wide("stressor"), means.columns, inference=False)
    assert not found.converged
    assert found.iterations < 50
    assert "did not converge" in found.warnings[0]


def test_slow_checks_are_left_out_with_a_note_and_made_on_request(monkeypatch, tmp_path):
    trial = ema.simulate(150, items=3, symptoms=False)
    usual = ema.run(trial.study, trial.prompts)
    monkeypatch.setattr(fit, "MOST_FOR_REFITS", 10)
    monkeypatch.setattr(fit_indices, "MOST_FOR_SCALING", 5)
    short = ema.run(trial.study, trial.prompts)
    assert set(usual.tables) - set(short.tables) >= {"invariance", "score_tests", "min_prompts"}
    assert set(short.robustness["model"]) == {"fitted", "item_mean", "multilevel"}
    assert short.salience["n_salient"].isna().all()
    assert short.fit["chisq_scaled"].isna().all()
    assert_allclose(short.fit["chisq"], usual.fit["chisq"])
    assert sum("--all-checks" in caution for caution in short.cautions) == 2
    pd.testing.assert_frame_equal(short.effects, usual.effects)
    short.save(tmp_path)
    assert "invariance was not rejected" not in (tmp_path / "report.html").read_text()
    asked = ema.run(trial.study, trial.prompts, all_checks=True)
    assert asked.warnings == usual.warnings
    for name, table in usual.tables.items():
        pd.testing.assert_frame_equal(asked.tables[name], table)


@pytest.mark.parametrize(
    ("items", "waves", "message"),
    [
        (101, 10, "1,010 variables, and the limit is 1,000"),
        (3, 100, "20,302 parameters, and the limit is 15,000"),
    ],
)
def test_a_model_past_the_limit_is_refused_before_its_data_are_read(items, waves, message):
    with pytest.raises(ema.InputError, match=message):
        ema.fit_cfa(pd.DataFrame(), columns_of(items, waves))

"""The multilevel model against dense matrix algebra, known truths and its own refits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import emameasure as ema
from emameasure._models.effects.groups import groups_of
from emameasure._models.multilevel import cell_fit
from emameasure._models.multilevel.cell_likelihood import cell_objective, empty_cell_model
from emameasure._models.multilevel.effects import arm_effects
from emameasure._models.multilevel.model import Multilevel
from emameasure._numerics.normal import OBSERVED
from tests.models.multilevel.drawing import ITEMS, MessyTrial
from tests.output.helpers import changed

DESIGN = MessyTrial(70, level=-0.25, reactivity=-0.2)
KEYS = ["measure", "wave", "arm"]


@pytest.fixture(scope="module")
def frame():
    drawn = DESIGN.draw(np.random.default_rng(3))
    return drawn.assign(age=drawn["id"] % 7, site=np.array(["a", "b", "c"])[drawn["id"] % 3])


def model_of(frame, study=DESIGN.study):
    return ema.multilevel_model(ema.read_prompts(study, frame))


def fitted(frame, study=DESIGN.study):
    prompts = ema.read_prompts(study, frame)
    return Multilevel.of(prompts, groups_of(prompts))


def test_the_likelihood_and_scores_equal_those_of_each_persons_full_covariance_matrix(frame):
    found = fitted(frame, changed(DESIGN.study, effects={"covariates": ["age"]}))
    model, loglik = found.models["by_stressor"], 0.0
    noise, psi, slopes = model.fit.shape.moments(model.fit.estimates)
    mean, total, _ = found.scorer.priors["by_stressor"]
    for number, id in enumerate(found.prompts.people.index):
        own = frame[frame["id"] == int(id)]
        cells, scores = np.eye(4)[2 * own["wave"] + own["stressor"]], own[ITEMS].mean(axis=1).to_numpy()
        errors = np.diag(cells @ noise)
        expected = cells @ (model.design.with_constant[:, number] @ slopes)
        loglik += stats.multivariate_normal(expected, cells @ psi @ cells.T + errors).logpdf(scores)
        gain = total @ cells.T @ np.linalg.inv(cells @ total @ cells.T + errors)
        rise = np.kron(np.eye(2), [-1, 1])
        assert_allclose(found.scores["rise"].values[number], rise @ (mean + gain @ (scores - cells @ mean)))
        assert_allclose(
            found.scores["rise"].sd[number] ** 2, np.diag(rise @ (total - gain @ cells @ total) @ rise.T)
        )
    assert model.fit.loglik == pytest.approx(loglik, abs=1e-7)


@pytest.mark.parametrize("factored", [False, True])
def test_the_gradient_and_hessian_equal_finite_differences(frame, factored):
    fit = fitted(frame, changed(DESIGN.study, effects={"covariates": ["age"]})).models["by_stressor"].fit
    links = cell_fit._factored(fit.shape, (2, 0, 3, 1)) if factored else fit.shape.natural
    people = fit.people._replace(weights=np.arange(70.0) % 3)

    def evaluate(at):
        model = empty_cell_model(links, len(at), len(fit.people.weights))
        return cell_objective(model, at, people, OBSERVED, np.empty((0, 0))), model.gradient, model.hessian

    point = fit.estimates * np.random.default_rng(0).uniform(0.99, 1.01, len(fit.estimates))
    _, gradient, hessian = evaluate(point)
    for parameter, step in enumerate(1e-6 * np.eye(len(point))):
        up, down = evaluate(point + step), evaluate(point - step)
        assert (up[0] - down[0]) / 2e-6 == pytest.approx(gradient[parameter], abs=1e-4)
        assert_allclose((up[1] - down[1]) / 2e-6, hessian[parameter], atol=1e-3, rtol=1e-5)


def test_robust_errors_are_close_to_the_delete_one_person_jackknife():
    design = MessyTrial(600, level=-0.9, reactivity=-0.2)
    frame = design.draw(np.random.default_rng(1))
    model = fitted(frame).models["by_stressor"]
    left_out = arm_effects("by_stressor", model.replicates(1 - np.eye(600)))[:, :, 1, 0]
    effects = model_of(frame).effects.set_index("measure")["se"]
    assert_allclose(effects.iloc[1:], left_out.std(0) * np.sqrt(599), rtol=0.03)
    slope = -model.weights[2, 1, 0]
    with_known_slope = (left_out[:, 1] - slope * left_out[:, 0]).std() * np.sqrt(599)
    assert abs(with_known_slope / effects["reactive"] - 1) > 0.1


def test_intervals_cover_the_truth_when_treatment_leaves_reactivity_alone():
    design = MessyTrial(110, level=-0.25, stressor_ratio=0.5)
    trials = pd.concat(
        model_of(design.draw(random)).effects for random in np.random.default_rng(0).spawn(120)
    )
    truth = trials["measure"].map(design.truth)
    assert 0.92 < ((trials["ci_low"] < truth) & (truth < trials["ci_high"])).mean() < 0.98
    assert ((trials["estimate"] - truth).groupby(trials["measure"]).mean().abs() < 0.03).all()


def test_a_weighted_refit_equals_a_fit_to_the_resampled_people(frame):
    study = changed(DESIGN.study, effects={"covariates": ["site"]})
    found = fitted(frame, study)
    ids = found.prompts.people.index.astype(int)
    weights = np.random.default_rng(2).integers(0, 3, (2, 70)) * np.array([np.ones(70), ids % 3 != 1])
    replicates = arm_effects("by_stressor", found.models["by_stressor"].replicates(weights))[:, :, 1, 0]
    for row, estimates in zip(weights, replicates, strict=True):
        copies = [
            frame[frame["id"] == id].assign(id=f"{id}_{n}")
            for id, count in zip(ids, row, strict=True)
            for n in range(int(count))
        ]
        assert_allclose(model_of(pd.concat(copies), study).effects["estimate"][1:], estimates, atol=1e-6)


def test_clustered_errors_are_the_jackknife_over_clusters():
    design = MessyTrial(96, clusters=8, level=-0.25)
    frame = design.draw(np.random.default_rng(5))
    effects = model_of(frame, design.study).effects
    left_out = np.array(
        [model_of(frame[frame["school"] != school]).effects["estimate"] for school in range(8)]
    )
    assert_allclose(effects["se"], left_out.std(0) * np.sqrt(7), atol=1e-6)
    assert (effects["df"] == 6).all()


def test_an_arm_of_one_cluster_gets_no_effect():
    design = MessyTrial(60, clusters=3)
    model = model_of(design.draw(np.random.default_rng(5)), design.study)
    assert model.effects.empty
    assert "too few people or clusters" in model.warnings[0]


@pytest.mark.parametrize(("times", "plus"), [(0.01, 0), (1000, 0), (1, 10_000)])
def test_the_unit_and_the_order_of_rows_do_not_matter(frame, times, plus):
    moved = frame.assign(**frame[ITEMS] * times + plus).sample(frac=1, random_state=0)
    first, second = model_of(frame), model_of(moved)
    assert_allclose(second.effects[["p", "d", "df"]], first.effects[["p", "d", "df"]], rtol=1e-5)
    assert_allclose(second.reliability["reliability"], first.reliability["reliability"], rtol=1e-5)


def test_skipping_an_item_with_another_mean_does_not_move_the_scores(frame):
    skipping = frame.assign(tired=frame["tired"].mask((frame["arm"] == 1) & (frame["wave"] == 1)))
    shifted = skipping.assign(tired=skipping["tired"] + 5)
    assert_allclose(model_of(shifted).effects["estimate"], model_of(skipping).effects["estimate"], atol=1e-8)


def test_people_who_all_react_alike_are_a_singular_optimum_and_no_failure(frame):
    scores = frame[ITEMS].mean(axis=1)
    cell, wave = (
        scores.groupby([frame[key] for key in keys]).transform("mean")
        for keys in (["id", "wave", "stressor"], ["id", "wave"])
    )
    alike = frame.assign(**frame[ITEMS].add(wave - cell + 0.5 * frame["stressor"], axis=0))
    model = model_of(alike)
    assert model.fit["singular"].tolist() == [False, True]
    rise = model.reliability.query("measure == 'rise'")
    assert (rise["reliability"] < 0.01).all()
    assert np.isfinite(model.effects[["se", "d"]].to_numpy()[:3]).all()
    assert "mostly noise. The comparison of arms is still valid" in model.warnings[-1]


def test_the_prompts_needed_are_the_fewest_that_reach_a_reliability_of_seventy(frame):
    table = model_of(frame).reliability.set_index(["measure", "wave"])
    found = fitted(frame).models["by_stressor"].population
    rate = frame.query("wave == 0")["stressor"].mean()
    true = found.total[0, 0] + found.total[1, 1] - 2 * found.total[0, 1]

    def reliability(prompts):
        return true / (true + found.noise[0] / (prompts * (1 - rate)) + found.noise[1] / (prompts * rate))

    prompts, stressors = table.loc[("rise", "pre"), ["prompts_needed", "stressors_needed"]]
    assert reliability(prompts - 1) < 0.7 <= reliability(prompts)
    assert abs(stressors - prompts * rate) < 1
    assert table.loc[["average", "independent"], "stressors_needed"].isna().all()


def test_a_missed_wave_is_scored_and_flagged(frame):
    scores = (
        model_of(frame[(frame["id"] != 0) | (frame["wave"] == 0)]).scores.set_index(["id", "wave"]).loc["0"]
    )
    assert scores["average_eb_borrowed"].tolist() == [False, True]
    assert scores["average_eb_sd"]["post"] > 2 * scores["average_eb_sd"]["pre"]
    assert scores["average_reliability"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (
            lambda f: f.assign(stressor=f["stressor"] * (1 - f["wave"])),
            "Nobody answered prompts with a stressor at wave 'post'",
        ),
        (
            lambda f: f.assign(stressor=f["stressor"] * (f["id"] < 3)),
            "Only 3 people answered prompts with a stressor",
        ),
        (
            lambda f: f.assign(stressor=1 - f.duplicated(["id", "wave"])),
            "Nobody answered two or more prompts with a stressor",
        ),
    ],
)
def test_a_cell_that_cannot_be_fitted_is_named_and_the_average_is_delivered(frame, harm, cause):
    model = model_of(harm(frame))
    assert cause in model.warnings[0]
    assert model.effects["measure"].tolist() == ["average"]


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda f: f.drop_duplicates(["id", "wave"]), "Nobody answered two or more prompts at wave 'pre'"),
        (lambda f: f.assign(**f.groupby(["id", "wave"])[ITEMS].transform("first")), "Nobody's score varies"),
    ],
)
def test_data_without_variation_over_prompts_are_refused_and_a_run_goes_on(frame, harm, cause):
    with pytest.raises(ema.InputError, match=cause):
        model_of(harm(frame))
    results = ema.run(DESIGN.study, harm(frame))
    assert any(cause in caution for caution in results.cautions)
    assert "own_wave" in set(results.effects["method"])
    assert "(own_wave;" in repr(results)


def test_an_arm_that_missed_a_wave_has_no_effect_there():
    trial = ema.simulate(90, arms=3, waves=3, symptoms=False)
    gone = trial.prompts.query("not (arm == 'treatment1' and wave == 'post')")
    model = model_of(gone, trial.study)
    contrasts = set(model.effects[["wave", "arm"]].itertuples(index=False, name=None))
    assert contrasts == {("post", "treatment2"), ("followup1", "treatment1"), ("followup1", "treatment2")}
    assert "gives no effect" in model.warnings[0]
    no_control = model_of(trial.prompts.query("not (arm == 'control' and wave == 'post')"), trial.study)
    assert set(no_control.effects["wave"]) == {"followup1"}


def test_a_data_frame_is_refused_with_the_call_to_make(frame):
    with pytest.raises(ema.InputError, match="read_prompts"):
        ema.multilevel_model(frame)

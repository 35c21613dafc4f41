"""What a run delivers when part of a study cannot be analysed, and what it says."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emameasure as ema
from emameasure._common.printing import text_of
from tests.models.drawing import with_covariance


@pytest.fixture(scope="module")
def trial():
    return ema.simulate(symptoms=False, seed=2)


def changed(study, **sections):
    settings = study.model_dump(exclude_unset=True)
    return ema.Study(**settings | {name: settings.get(name, {}) | keys for name, keys in sections.items()})


def test_a_large_simulated_trial_gives_back_its_true_effects():
    trial = ema.simulate(9000, arms=3, effect=[-0.3, -0.8], prompts=40, symptoms=False)
    effects = ema.run(trial.study, trial.prompts, diagnostics=False).effects
    found = effects.merge(trial.true_effects).query(
        "method == 'multilevel' or (method != 'regression' and measure != 'reactive')"
    )
    assert len(found) == 12 + 10
    assert (abs(found["estimate"] - found["effect"]) < 3 * found["se"]).all()
    assert (found["se"] < 0.01).all()


@pytest.mark.parametrize(("reporters", "reason"), [(0, "Nobody has data"), (3, "Only 3 people have data")])
def test_too_few_stressors_cost_only_the_measures_that_need_them(trial, reporters, reason):
    few = trial.prompts["id"].isin(trial.prompts["id"].unique()[:reporters])
    results = ema.run(
        trial.study, trial.prompts.assign(stressor=trial.prompts["stressor"] * few), bootstrap=5
    )
    assert set(results.effects["measure"]) == {"average", "independent"}
    assert any(note.startswith(f"stressor: This measure is left out. {reason}") for note in results.cautions)
    assert any(note.startswith("reactive: This measure is left out") for note in results.cautions)


def test_an_item_at_the_floor_costs_one_measure_or_if_it_is_the_average_the_run(trial):
    prompts, post = trial.prompts.copy(), trial.prompts["wave"] == "post"
    prompts.loc[post & (prompts["stressor"] == 0), "afraid"] = 1
    results = ema.run(trial.study, prompts)
    assert list(results.fit["measure"]) == ["average", "stressor"]
    assert results.cautions[0].startswith(
        "independent: This measure is left out. Item 'afraid' at wave 'post'"
    )
    prompts.loc[post, "afraid"] = 1
    with pytest.raises(ema.InputError, match=r"'average' cannot be fitted\. Item 'afraid' at wave 'post'"):
        ema.run(trial.study, prompts)


def test_a_measure_that_does_not_converge_gives_no_scores_and_the_terminal_says_so(trial, cli, tmp_path):
    stressed = trial.prompts["stressor"] == 1
    prompts = trial.prompts.assign(tired=trial.prompts["tired"].mask(stressed, trial.prompts["sad"]))
    prompts.to_csv(tmp_path / "prompts.csv", index=False)
    (tmp_path / "study.toml").write_text(trial.study_text)
    done = cli("run", tmp_path / "study.toml", "-o", tmp_path / "out", "--no-report")
    assert done.returncode == 0
    assert "not converged" in done.stdout
    assert "stressor: The model did not converge" in done.stderr
    assert list(pd.read_csv(tmp_path / "out/fit.csv")["converged"]) == [True, True, False]
    assert {"stressor", "reactive"}.isdisjoint(pd.read_csv(tmp_path / "out/scores.csv").columns)
    effects = pd.read_csv(tmp_path / "out/effects.csv")
    assert set(effects.query("method != 'multilevel'")["measure"]) == {"average", "independent"}
    assert len(effects.query("method == 'multilevel'")) == 5


def test_everything_that_rests_on_an_inadmissible_solution_is_flagged():
    plain = np.array([[0.8, 0.2], [0.2, 0.8]])
    wide = with_covariance(0.5 + 0.5 * np.eye(2), [np.diag([-0.08, 0.5]), plain, plain])
    wide = wide.assign(id=wide.index, arm=wide.index % 2)
    study = ema.Study(
        prompts={"id": "id", "items": ["y1", "y2", "y3"]},
        waves={"column": "wave", "values": {"pre": 1, "post": 2}},
        arm={"column": "arm", "values": {"control": 0, "treated": 1}},
    )
    results = ema.run(study, pd.wide_to_long(wide, ["y1", "y2", "y3"], "id", "wave", sep="_").reset_index())
    assert results.determinacy["determinacy"][0] > 1
    assert not results.determinacy["admissible"].any()
    assert not results.effects["admissible"].any()
    assert not (results.scores["average_determinacy"] > 1).any()
    assert list(results.fit["verdict"]) == ["inadmissible"]
    assert "the residuals of 'y1' have an impossible variance" in results.cautions[0]
    assert "'y1' has a negative variance at wave 'pre'" in results.measurement_notes["note"][0]


def test_an_arm_that_missed_a_whole_wave_gets_no_effect_from_borrowed_scores():
    trial = ema.simulate(150, arms=3, symptoms=False)
    results = ema.run(trial.study, trial.prompts.query("not (arm == 'treatment2' and wave == 'post')"))
    assert set(results.effects["arm"]) == set(results.min_prompts["arm"]) == {"treatment1"}
    assert any("The effect of 'treatment2' at wave 'post' is withheld" in note for note in results.cautions)


def test_the_treatment_effect_leaks_into_baseline_regression_scores_but_not_into_own_wave_ones():
    trial = ema.simulate(3000, prompts=6, effect=-1.5, symptoms=False)
    baseline = ema.run(trial.study, trial.prompts, diagnostics=False).baseline.set_index("measure")
    assert baseline.loc["independent", "p"] < 1e-4
    assert baseline.loc["independent", "p_own_wave"] > 0.05


def test_correlations_that_rest_on_borrowed_scores_say_so_and_give_the_own_wave_ones():
    trial = ema.simulate(dropout=0.6)
    results = ema.run(trial.study, trial.prompts, trial.symptoms, diagnostics=False)
    own = ema.run(
        changed(trial.study, model={"scores": "own_wave"}), trial.prompts, trial.symptoms, diagnostics=False
    )
    for name in ("stability", "associations"):
        table = results.tables[name]
        assert_allclose(table[["n_own_wave", "r_own_wave", "p_own_wave"]], own.tables[name][["n", "r", "p"]])
        assert table["n_borrowed"].equals(table["n"] - table["n_own_wave"])
    by_method = results.effects.pivot(index="measure", columns="method", values=["n", "n_borrowed"])
    assert_allclose(
        list(by_method["n_borrowed", "regression"]),
        list(by_method["n", "regression"] - by_method["n", "own_wave"]),
    )
    assert any("predicted from other waves" in caution for caution in results.cautions)


@pytest.mark.parametrize("loadings", ["unit", "equal"])
def test_an_unreversed_first_item_is_named_not_the_others(trial, loadings):
    prompts = trial.prompts.assign(sad=5 - trial.prompts["sad"])
    cautions = ema.run(
        changed(trial.study, model={"loadings": loadings}), prompts, diagnostics=False
    ).cautions
    assert "These items fall when the others rise: 'sad'" in cautions[0]
    assert any("every effect has the wrong sign" in caution for caution in cautions) == (loadings == "equal")


@pytest.fixture(scope="module")
def schools():
    return ema.simulate(120, clusters=12, icc=0, symptoms=False)


def test_cluster_labels_that_repeat_between_arms_are_cautioned_of(schools):
    reused = schools.prompts.groupby("arm")["school"].rank(method="dense").astype(int)
    for labels, cautioned in ((schools.prompts["school"], False), (reused, True)):
        cautions = ema.run(schools.study, schools.prompts.assign(school=labels), diagnostics=False).cautions
        assert any("6 clusters hold people of several arms" in caution for caution in cautions) == cautioned


def test_a_cluster_is_one_however_its_number_is_written(schools):
    labels = schools.prompts["school"].astype(str)
    prompts = schools.prompts.assign(school=labels.where(schools.prompts["id"] < "P060", labels + ".0"))
    results = ema.run(schools.study, prompts, diagnostics=False)
    assert set(results.effects["n_clusters"]) == {12}
    assert any("12 cluster labels differed" in warning for warning in results.warnings)


def test_singular_cluster_fits_are_marked(schools):
    results = ema.run(schools.study, schools.prompts, diagnostics=False)
    mixed = results.effects.query("method in ('regression', 'own_wave')")
    assert list(mixed["singular"]) == list(mixed["icc"] < 1e-8)
    assert any("comes from a singular fit" in caution for caution in results.cautions)


def test_an_arm_of_one_cluster_gets_no_effect(schools):
    prompts = schools.prompts.assign(
        school=schools.prompts["school"].where(schools.prompts["arm"] == "control", 99)
    )
    results = ema.run(schools.study, prompts, bootstrap=3)
    assert results.effects.empty
    assert any("An arm is a single cluster" in caution for caution in results.cautions)


def test_clusters_of_one_leave_the_latent_effects_and_a_bootstrap_without_intervals_for_them(trial):
    prompts = trial.prompts.assign(home=trial.prompts["id"])
    results = ema.run(
        changed(trial.study, effects={"cluster": "home"}), prompts, bootstrap=2, diagnostics=False
    )
    assert set(results.effects["method"]) == {"latent", "multilevel"}


@pytest.mark.parametrize("effects", [{"cluster": "id"}, {"cluster": "arm"}, {"covariates": ["age", "arm"]}])
def test_a_column_cannot_have_two_roles(trial, effects):
    with pytest.raises(ema.InputError, match="already gives the"):
        changed(trial.study, effects=effects)


def test_input_files_of_the_same_name_each_keep_their_hash(tmp_path):
    trial, paths = ema.simulate(), [tmp_path / folder / "data.csv" for folder in "ab"]
    for table, path in zip([trial.prompts, trial.symptoms], paths, strict=True):
        path.parent.mkdir()
        table.to_csv(path, index=False)
    assert list(ema.run(trial.study, *paths, diagnostics=False).sources) == [
        "data.csv",
        "data.csv (symptoms)",
    ]


def test_the_min_prompts_table_holds_the_effects_of_runs_with_each_threshold(trial):
    table = ema.run(changed(trial.study, prompts={"min_prompts": 2}), trial.prompts).min_prompts
    for threshold in range(1, 6):
        alone = ema.run(
            changed(trial.study, prompts={"min_prompts": threshold}), trial.prompts, diagnostics=False
        )
        rows = table[table["min_prompts"] == threshold]
        assert_allclose(
            rows[["n", "estimate", "se"]],
            alone.effects.query("method != 'multilevel'")[["n", "estimate", "se"]],
        )


@pytest.mark.parametrize(("rate", "warned"), [(0.12, True), (0.5, False)])
def test_stressor_means_of_one_or_two_prompts_are_warned_of(rate, warned):
    trial = ema.simulate(stressor_rate=rate, symptoms=False)
    cautions = ema.run(trial.study, trial.prompts, diagnostics=False).cautions
    assert any("rest on one or two prompts" in caution for caution in cautions) == warned


def test_the_study_file_frees_items(trial):
    parameters = ema.run(changed(trial.study, model={"free_intercepts": ["tired"]}), trial.prompts).parameters
    intercepts = (
        parameters.query("measure == 'average' and kind == 'intercept'").groupby("item")["estimate"].nunique()
    )
    assert list(intercepts[intercepts > 1].index) == ["tired"]


def test_covariates_named_like_result_columns_keep_their_values(trial):
    prompts = trial.prompts.rename(columns={"age": "average"})
    results = ema.run(changed(trial.study, effects={"covariates": ["average"]}), prompts, diagnostics=False)
    assert results.scores["average_covariate"].between(12, 17).all()
    assert results.scores["average"].abs().max() < 2


def test_the_summary_says_who_was_analysed_and_which_method_to_read(trial):
    before = trial.prompts.copy()
    results = ema.run(trial.study, trial.prompts)
    assert repr(results).startswith("Analysed 110 people (55 control, 55 treatment)")
    assert "treatment - control at post (multilevel; adjusted" in results._repr_html_()
    assert len(text_of(results).splitlines()) <= 24
    assert results.pattern.empty
    pd.testing.assert_frame_equal(trial.prompts, before)


def test_the_prompt_level_table_holds_each_waves_scores_within_people(trial):
    results = ema.run(trial.study, trial.prompts.sample(frac=1, random_state=0))
    for wave, rows in results.prompt_level.groupby("wave"):
        alone = ema.two_level_cfa(rows, list(results.prompts.items))
        assert results.two_level_fits[wave].loglik == pytest.approx(alone.loglik)
        assert_allclose(rows["within_score"], alone.scores(rows)["within"], atol=1e-6)


def test_an_item_that_never_varies_within_people_costs_only_the_two_level_cfa(trial):
    once = trial.prompts.groupby(["id", "wave"])["lonely"].transform("first")
    results = ema.run(
        trial.study,
        trial.prompts.assign(lonely=once.where(trial.prompts["wave"] == "post", trial.prompts["lonely"])),
    )
    assert (
        "Two-level CFA at 'post': It could not be fitted. The answer to 'lonely' never varies within a "
        "person." in results.warnings
    )
    assert results.two_level_fit["wave"].tolist() == ["pre"]
    assert results.prompt_level.groupby("wave")["within_score"].count().gt(0).tolist() == [True, False]
    assert len(results.effects) == 16


def test_the_bootstrap_of_multilevel_effects_agrees_with_their_robust_errors(trial):
    results = ema.run(trial.study, trial.prompts, bootstrap=500, diagnostics=False)
    effects = results.effects.query("method == 'multilevel'")
    assert_allclose(effects["boot_se"], effects["se"], rtol=0.15)
    assert (effects["boot_n"] == 500).all()

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emameasure as ema
from tests.designs import draw
from tests.models.answers import CLOSE, FOLDER, floats, stored

WAVES = ["pre", "post", "followup1"]
KEYS = ["measure", "method", "wave", "arm"]
ANSWERS = stored("trial")


def run_trial(model=None, **effects):
    scales = [name.removesuffix("_pre") for name in pd.read_csv(FOLDER / "symptoms.csv").columns[1::2]]
    study = ema.Study(
        prompts={
            "file": FOLDER / "prompts.csv",
            "id": "id",
            "items": ["sad", "tired", "irritable", "nervous"],
        },
        waves={"column": "wave", "values": {wave: wave for wave in WAVES}},
        stressor={"columns": ["stressor"]},
        arm={"column": "arm", "values": {arm: arm for arm in ["control", "treatment1", "treatment2"]}},
        effects={"covariates": ["age", "site"], **effects},
        model=model or {},
        symptoms={
            "file": FOLDER / "symptoms.csv",
            "id": "id",
            "components": 2,
            "scales": {scale: [f"{scale}_pre", f"{scale}_post"] for scale in scales},
        },
    )
    return ema.run(study)


@pytest.fixture(scope="module")
def results():
    return run_trial()


def assert_same_table(ours, theirs, keys, **tolerance):
    theirs = pd.DataFrame(theirs).set_index(keys).astype(float)
    ours = ours.set_index(keys)
    assert sorted(ours.index) == sorted(theirs.index)
    for column in theirs:
        assert_allclose(
            ours.loc[theirs.index, column], theirs[column], err_msg=column, **(tolerance or CLOSE)
        )


@pytest.mark.parametrize("method", ["regression", "own_wave"])
def test_the_saved_scores_equal_rs(method):
    found = run_trial({"scores": method})
    long, wide = found.scores.set_index("id"), found.scores_wide.set_index("id").loc[ANSWERS["ids"]]
    for measure, theirs in ANSWERS["scores"][method].items():
        assert_allclose(
            long.pivot(columns="wave", values=measure).loc[wide.index, WAVES], floats(theirs), **CLOSE
        )
        assert_allclose(wide[[f"{measure}_{wave}" for wave in WAVES]], floats(theirs), **CLOSE)


def test_effects_with_covariates_equal_lms_and_lavaans(results):
    ours = results.effects.query("method != 'multilevel'").merge(
        results.ancova_checks, "left", ["measure", "method", "wave"]
    )
    assert_same_table(ours, ANSWERS["effects"], KEYS)
    assert "The effects leave out 1 of 108 people whose value of a covariate is unknown." in results.cautions


def test_baseline_tests_and_associations_equal_rs(results):
    assert_same_table(results.baseline, ANSWERS["baseline"], ["measure", "arm"])
    assert_same_table(results.associations, ANSWERS["associations"], ["measure"])


def test_clustered_effects_equal_lmertests(results):
    effects = run_trial(cluster="school").effects.query("method != 'multilevel'")
    latent = effects["method"] == "latent"
    assert_same_table(effects[~latent], ANSWERS["clustered"], KEYS, rtol=1e-3, atol=2e-5)
    assert set(effects.loc[~latent, "clustering"]) == {"random intercept"}
    assert set(effects.loc[latent, "clustering"]) == {"jackknife"}
    assert_allclose(effects.loc[latent, "estimate"], results.effects.query("method == 'latent'")["estimate"])
    assert (effects.loc[latent, "df"] == 18 - 3).all()


def test_p_values_are_adjusted_within_named_families_only():
    effects = run_trial(families={"primary": ["reactive"], "secondary": ["average", "stressor"]}).effects
    by_measure = effects.query("method == 'own_wave' and wave == 'post' and arm == 'treatment1'").set_index(
        "measure"
    )
    low, high = np.sort(by_measure.loc[["average", "stressor"], "p"])
    assert_allclose(
        np.sort(by_measure.loc[["average", "stressor"], "p_adjusted"]), [min(2 * low, high), high]
    )
    assert by_measure.loc["reactive", "p_adjusted"] == by_measure.loc["reactive", "p"]
    assert np.isnan(by_measure.loc["independent", "p_adjusted"])


@pytest.mark.parametrize(
    ("name", "count", "kaiser"),
    [("two", 2, True), ("two_raw", 2, False), ("three", 3, True), ("four", 4, True)],
)
def test_components_equal_those_of_gparotation_factanal_and_psych(results, name, count, kaiser):
    found = ema.symptom_components(ema.read_symptoms(results.study).change, count, kaiser=kaiser)
    theirs = ANSWERS["components"][name]
    assert_allclose(found.pattern, theirs["pattern"], **CLOSE)
    assert_allclose(found.correlations, theirs["phi"], **CLOSE)
    assert_allclose(found.second_order, theirs["general"], **CLOSE)
    assert_allclose(found.scores["second_order"], theirs["scores"], **CLOSE)
    assert_allclose(found.adequacy[list(ANSWERS["adequacy"])], list(ANSWERS["adequacy"].values()), rtol=1e-7)


def reference(shared, *arguments):
    script = shared / "reference" / "reference.py"
    done = subprocess.run([sys.executable, script, *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("study", ["youth", "mclean", "mindmaastricht", "leiden", "ghent"])
def test_the_command_reproduces_r_on_each_shared_study(study, shared, cli, tmp_path):
    folder = shared / "studies" / study
    study_file = folder / ("two_scales.toml" if study == "ghent" else "study.toml")
    assert cli("run", study_file, "-o", tmp_path / "out", "--no-report").returncode == 0
    answers = list(folder.glob("expected*"))
    assert len(answers) == (1 if study == "leiden" else 2)
    for expected in answers:
        assert reference(shared, "compare", tmp_path / "out", expected).endswith(" 0 faults\n")


def assert_reproduces_r(shared, cli, tmp_path):
    assert cli("run", tmp_path / "study.toml", "-o", tmp_path / "out", "--no-report").returncode == 0
    for name, flags in {"expected": [], "multilevel": ["--multilevel"]}.items():
        reference(shared, "make", tmp_path / "study.toml", tmp_path / name, *flags)
        compared = reference(shared, "compare", tmp_path / "out", tmp_path / name, "--skip", "multilevel_fit")
        assert compared.endswith(" 0 faults\n")
    # nlme cannot reach a singular optimum, so there its log-likelihood is a little lower than ours.
    ours, theirs = (pd.read_csv(tmp_path / name / "multilevel_fit.csv") for name in ("out", "multilevel"))
    assert ours[["model", "n", "n_prompts"]].equals(theirs[["model", "n", "n_prompts"]])
    assert (ours["loglik"] - theirs["loglik"]).between(-1e-6, np.where(ours["singular"], 1e-2, 1e-3)).all()


@pytest.mark.r
def test_the_command_reproduces_r_with_three_arms_three_waves_odd_names_and_many_gaps(shared, cli, tmp_path):
    trial = ema.simulate(240, items=3, waves=3, arms=3, prompts=10, compliance=0.7, dropout=0.4, seed=3)
    odd = dict(zip(trial.study.prompts.items, ["b b", "x-é.1", "Intercept"], strict=True))
    prompts, text = trial.prompts.rename(columns=odd), trial.study_text + '\n[model]\nloadings = "equal"\n'
    skipped = np.random.default_rng(0).random((len(prompts), len(odd))) < 0.2
    prompts[list(odd.values())] = prompts[list(odd.values())].mask(skipped)
    for plain, name in odd.items():
        text = text.replace(f'"{plain}"', f'"{name}"')
    prompts.to_csv(tmp_path / "prompts.csv", index=False)
    trial.symptoms.to_csv(tmp_path / "symptoms.csv", index=False)
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    assert_reproduces_r(shared, cli, tmp_path)


SHORT_SCALES = """
[scales]
negative.items = ["sad", "tense", "cross", "tired"]
positive.items = ["happy", "calm"]
hunger.items = ["hungry"]
[waves]
column = "wave"
values = { pre = 0, post = 1 }
"""
NO_BASELINE = 'items = ["sad", "tense", "cross", "tired"]\n'
EVERY_TRIAL = """
[stressor]
columns = ["stressor"]
[arm]
column = "arm"
values = { control = 0, treated = 1 }
"""


@pytest.mark.r
@pytest.mark.parametrize(
    ("design", "first_wave"), [(SHORT_SCALES, 0), (NO_BASELINE, 1)], ids=["scales", "one_wave"]
)
def test_the_command_reproduces_r_in_other_designs(design, first_wave, shared, cli, tmp_path):
    study, frame = tmp_path / "study.toml", draw(1, 200)
    frame[frame["wave"] >= first_wave].to_csv(tmp_path / "prompts.csv", index=False)
    study.write_text(f'[prompts]\nfile = "prompts.csv"\nid = "id"\n{design}{EVERY_TRIAL}', encoding="utf-8")
    assert_reproduces_r(shared, cli, tmp_path)

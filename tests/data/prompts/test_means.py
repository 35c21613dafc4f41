"""Item means, ICCs and the prompt-level table."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from emameasure import item_means, read_prompts
from emameasure._data.prompts.means import item_iccs
from tests.data.helpers import HEADER, ITEMS, refusal, simulated, tiny_study, trial_study, write

HERE = Path(__file__).parent


@pytest.mark.parametrize("name", ["youth", "mclean", "mindmaastricht"])
def test_means_equal_those_of_r(shared, name):
    folder = shared / "studies" / name
    expected = pd.read_csv(folder / "expected/item_means.csv", dtype={"id": str})
    found = item_means(read_prompts(folder / "study.toml")).table
    pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("made", ["stored", pytest.param("now", marks=pytest.mark.r)])
def test_iccs_equal_those_of_r(tmp_path, made):
    if made == "now":
        subprocess.run(["Rscript", HERE / "r/iccs.R"], cwd=tmp_path, check=True)
    folder = tmp_path if made == "now" else HERE / "r"
    found = item_iccs(read_prompts(tiny_study({"range": None}), folder / "icc_prompts.csv"))
    pd.testing.assert_frame_equal(found, pd.read_csv(folder / "iccs.csv"), rtol=0, atol=1e-10)


def test_an_icc_that_is_not_defined_is_missing(tmp_path):
    rows = "x,1,1.1,1,\nx,1,1.1,2,1\ny,1,1.1,4,2\ny,1,1.1,3,\nx,2,1,2,3\nx,2,2,3,4\n"
    iccs = item_iccs(read_prompts(tiny_study(), write(tmp_path, HEADER + rows)))
    np.testing.assert_allclose(iccs["icc"], [np.nan, np.nan, 3.5 / 4.5, np.nan, np.nan, np.nan])


def test_a_person_s_means_do_not_depend_on_the_others():
    frame = simulated(people=2200)
    frame[ITEMS[0]] += np.random.default_rng(0).random(len(frame))
    study = trial_study({"range": None})
    everyone = item_means(read_prompts(study, frame))
    few = item_means(
        read_prompts(study, frame[frame["id"].isin([*frame["id"][2**16 - 40 : 2**16 + 40], "P002"])])
    )
    for measure in everyone.measures:
        pd.testing.assert_frame_equal(
            few.wide(measure), everyone.wide(measure).loc[few.ids], check_exact=True
        )


def test_min_prompts_blanks_thin_cells_and_says_so():
    prompts = read_prompts(trial_study({"min_prompts": 4}), simulated())
    strict, loose = item_means(prompts), item_means(prompts, min_prompts=1)
    thin = loose.counts["stressor"] < 4
    assert 0 < thin.sum() < thin.size
    assert np.isnan(strict.means["stressor"][thin]).all()
    np.testing.assert_array_equal(strict.means["stressor"][~thin], loose.means["stressor"][~thin])
    assert strict.means["stressor"].flags.c_contiguous
    assert strict.table["n_prompts"].min() == 4
    assert "fewer than 4 prompts" in strict.warnings[0]
    assert "min_prompts" in refusal(item_means, prompts, min_prompts=0)


def test_wide_columns_never_collide():
    frame = pd.DataFrame({"id": "x", "wave": [1, 2], "a": [1, 2], "a_b": [3, 4], "z": 1})
    study = tiny_study({"items": ["a", "a_b", "z"]}, waves={"column": "wave", "values": {"b_c": 1, "c": 2}})
    means = item_means(read_prompts(study, frame))
    wide = means.wide("average")
    assert [wide.loc["x", names].tolist() for names in means.columns.values()] == [[1, 3, 1], [2, 4, 1]]
    assert "'stressor' is not a known measure" in refusal(means.wide, "stressor")


def stressors(rule, *columns, prompts=()):
    names = [f"s{n}" for n in range(len(columns))]
    frame = pd.DataFrame(dict(zip(names, columns, strict=True))).assign(id="x", wave=1, a=1, b=1, c=1)
    table = read_prompts(tiny_study(prompts, stressor={"columns": names} | rule), frame).table
    return table["stressor"].fillna(-1).tolist()


def test_stressor_rules():
    assert stressors({}, ["Yes", "no", "", "", "0"], ["no", "", "TRUE", "", "Unchecked"]) == [1, 0, 1, -1, 0]
    assert stressors({"below": 0}, [-1, 0, 2, None]) == [1, 0, 0, -1]
    assert stressors({"above": 1, "labels": {"none": 1}}, ["2", "None", "1.5"]) == [1, 0, 1]
    assert stressors({"yes": ["school", 3]}, ["School", "home", "3.0", ""]) == [1, 0, 1, -1]
    assert stressors({}, [0, 1], prompts={"missing": [0]}) == [0, 1]
    assert stressors({"below": 0, "missing": []}, [-1, 1], prompts={"missing": [-1]}) == [1, 0]


@pytest.mark.parametrize(
    ("rule", "answers", "cause"),
    [
        ({}, [1, 2], "'2' is not yes or no"),
        ({"below": 0}, [-3, 3, -99], "'-99' looks like a code"),
        ({"below": 0, "range": [-3, 3]}, [-3, 3, -4], "outside the range"),
        ({"yes": "a"}, ["a", "b", "n/a"], "'n/a' looks like a code"),
        ({"yes": "a", "no": "b"}, ["a", "b", "c"], "neither yes nor no"),
    ],
)
def test_a_doubtful_stressor_answer_is_refused(rule, answers, cause):
    assert cause in refusal(stressors, rule, answers)


def test_the_prompt_table_is_ready_for_a_mixed_model():
    frame = simulated().assign(age=lambda f: f["id"].str[1:].astype(int), school=lambda f: f["id"].str[-1])
    table = read_prompts(trial_study(effects={"covariates": ["age"], "cluster": "school"}), frame).table
    mean = frame.groupby("id")["stressor"].transform("mean")
    expected = frame.rename(columns={"school": "cluster"}).drop(columns="beep")
    expected = expected.assign(prompt=frame.groupby(["id", "wave"]).cumcount() + 1)
    expected = expected.assign(stressor_mean=mean, stressor_centred=frame["stressor"] - mean)
    pd.testing.assert_frame_equal(
        table, expected, check_like=True, check_dtype=False, check_categorical=False
    )


def test_one_wave_and_no_stressor_are_only_warnings():
    prompts = read_prompts(trial_study(arm=None), simulated().query("wave == 'pre'").assign(stressor=0))
    assert prompts.warnings == (
        "No answered prompt falls in the wave 'post'.",
        "No prompt reports a stressor.",
    )
    assert np.isnan(item_means(prompts).means["average"][:, 1]).all()
    assert "stressor" in repr(item_means(prompts))


@pytest.mark.parametrize(
    ("rows", "cause"), [("", "no rows"), ("x,1,,,\n", "No item is answered"), ("x,T1,1,1,1\n", "holds 'T1'")]
)
def test_no_usable_row_is_an_error(tmp_path, rows, cause):
    assert cause in refusal(read_prompts, tiny_study(), write(tmp_path, HEADER + rows))

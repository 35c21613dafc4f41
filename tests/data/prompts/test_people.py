"""Arms, covariates and clusters, and the symptom file."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from emameasure import Study, read_prompts
from emameasure._data.symptoms import read_symptoms
from tests.data.helpers import assert_reads_as, refusal, simulated, tiny_study, trial_study, write

ARM = {"column": "arm", "values": {"waitlist": 0, "app": [1, 2]}}
ROWS = pd.DataFrame({"id": list("xyzx"), "wave": [1, 1, 1, 2], "a": 1, "b": 2, "c": 3})


def covariates(values, **effects):
    study = tiny_study({"missing": "?"}, effects={"covariates": ["v"]} | effects)
    return read_prompts(study, ROWS.assign(V=values))


def test_the_people_file_stands_beside_the_study(tmp_path):
    frame = simulated()
    people = frame.groupby("id")[["arm"]].first().assign(age=np.arange(14) + 0.5, school="007")
    people.loc["P500"] = ["control", 12, "8"]
    path = write(tmp_path, people[::-1].rename_axis("Code").to_csv(sep=";", decimal=","), "people.csv")
    study = trial_study(
        people={"file": path, "id": "code"}, effects={"covariates": ["age"], "cluster": "school"}
    )
    prompts = assert_reads_as(frame, study, frame.drop(columns="arm"))
    assert list(prompts.covariates["age"]) == list(np.arange(14) + 0.5)
    assert set(prompts.people["cluster"]) == {"007"}
    assert prompts.exclusions.to_numpy().tolist() == [["only in the people file", 1]]
    assert list(prompts.sources) == ["people.csv"]


def test_arms_keep_the_study_s_order_and_may_be_unknown():
    prompts = read_prompts(tiny_study(arm=ARM), ROWS, people=pd.DataFrame({"id": ["y", "x"], "arm": [0, 2]}))
    assert list(prompts.people["arm"].cat.categories) == ["waitlist", "app"]
    assert list(prompts.people["arm"].cat.codes) == [1, 0, -1]
    assert [warning[:22] for warning in prompts.warnings] == [
        "1 person with prompts ",
        "1 person had no arm, a",
    ]


def test_arms_that_differ_only_in_case_must_match_exactly():
    study = tiny_study(arm={"column": "arm", "values": {"low": "ab", "high": "AB"}})
    assert list(read_prompts(study, ROWS.assign(arm=["AB", "ab", "ab", "AB"])).people["arm"]) == [
        "high",
        "low",
        "low",
    ]
    assert "'Ab' is not an arm" in refusal(read_prompts, study, ROWS.assign(arm="Ab"))


def test_an_undeclared_arm_is_refused_until_it_is_listed():
    frame = ROWS.assign(arm=[0, 1, 3, 0])
    assert "row 3, column 'arm'" in refusal(read_prompts, tiny_study(arm=ARM), frame)
    assert read_prompts(tiny_study(arm=ARM | {"unknown": [3]}), frame).people["arm"].isna().sum() == 1


@pytest.mark.parametrize(
    ("people", "cause"),
    [
        ({"id": ["x"], "arm": [1]}, "'x' has two arms"),
        ({"id": ["y", "y"], "arm": [0, 1]}, "'y' has two arms"),
        ({"id": ["X1"], "arm": [0]}, "No id of the prompts"),
        ({"id": ["x", ""], "arm": [0, 0]}, "has no id"),
    ],
)
def test_a_people_file_that_does_not_fit(people, cause):
    assert cause in refusal(
        read_prompts, tiny_study(arm=ARM), ROWS.assign(arm=0), people=pd.DataFrame(people)
    )


def test_a_column_that_no_file_has():
    assert "Did you mean 'arms'" in refusal(read_prompts, tiny_study(arm=ARM), ROWS.assign(arms=0))


def test_covariates_are_numbers_or_categories():
    np.testing.assert_array_equal(covariates(["1,5", "?", "3", "1.50"]).covariates["v"], [1.5, np.nan, 3])
    assert list(covariates(["Girl", "boy", "girl", ""]).covariates["v"]) == ["Girl", "boy", "Girl"]
    assert list(covariates([1, 2, "other", 1], categorical=["v"]).covariates["v"]) == ["1", "2", "other"]
    assert "'twelve' is not a number" in refusal(covariates, [11, "twelve", 13, 11])
    assert "'n/a' is not a number" in refusal(covariates, ["n/a", 12, 13, "n/a"])
    assert "'x' has two values of 'v': '11', '12'" in refusal(covariates, [11, 12, 13, 12])
    assert "holds -99" in covariates([11, -99, 13, 11]).warnings[0]


def test_labelled_covariates_are_categories(tmp_path):
    labels = {"v": {1: "north", 2: "south", 3: "east"}}
    pyreadstat.write_sav(ROWS.assign(v=[1, 2, 3, 1]), str(tmp_path / "a.sav"), variable_value_labels=labels)
    prompts = read_prompts(tiny_study(effects={"covariates": ["v"]}), tmp_path / "a.sav")
    assert list(prompts.covariates["v"]) == ["north", "south", "east"]


def test_a_person_s_fields_may_stand_on_rows_that_are_filtered_out():
    frame = pd.concat(
        [ROWS.assign(form="ema"), pd.DataFrame({"id": list("xyzw"), "form": "intake", "arm": 1, "a": 99})]
    )
    prompts = read_prompts(tiny_study({"where": {"form": "EMA"}}, arm=ARM), frame)
    assert list(prompts.people["arm"]) == ["app"] * 3
    assert prompts.exclusions.to_numpy().tolist() == [["filtered out", 1]]
    assert "holds 'ema', 'intake'" in refusal(read_prompts, tiny_study({"where": {"form": "esm"}}), frame)


def symptoms(folder, rows, **settings):
    study = Study(symptoms={"scales": {"gad": ["g1", "g2"], "phq": ["p1", "p2"]}} | settings)
    return read_symptoms(study, write(folder, "ID;G1;g2;p1;p2\n" + rows, "symptoms.csv"))


def test_symptom_change(tmp_path):
    found = symptoms(tmp_path, "007;1;3,5;4;2\n7;;;;\n7;2;-99;1;1\n;;;;\nz;;;;\n", missing=[-99]).change
    assert list(found.index) == ["007", "7", "z"]
    np.testing.assert_array_equal(found[["gad", "phq"]], [[2.5, -2], [np.nan, 0], [np.nan, np.nan]])
    assert symptoms(tmp_path, "x;1;2;3;\n").warnings == ("Nobody has both scores of 'phq'.",)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("x;1;1;1;1", "'x' has two rows"),
        (";1;1;1;1", "has no id"),
        ("y;1;high;1;1", "'high' is not a number"),
        ("y;1;-99;1;1", "looks like a code"),
        ("Mean;1;2;3;4", "summary row"),
    ],
)
def test_symptom_faults_give_the_line(tmp_path, row, cause):
    message = refusal(symptoms, tmp_path, f"x;1;2;3;4\n{row}\n")
    assert cause in message
    assert "symptoms.csv, line 3" in message


def test_real_symptom_files(shared):
    for name, complete in (("leiden", 77), ("youth", 99)):
        study = Study.from_file(shared / "studies" / name / "study.toml")
        raw = pd.read_csv(study.folder / "symptoms.csv", index_col=0)
        change = read_symptoms(study).change
        assert len(change.dropna()) == complete
        for scale, (before, after) in study.symptoms.scales.items():
            pd.testing.assert_series_equal(
                change[scale], raw[after] - raw[before], check_names=False, check_dtype=False
            )

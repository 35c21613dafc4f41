"""Traps in real prompt data."""

import numpy as np
import pandas as pd
import pytest

import emameasure as ema
from emameasure import item_means, read_prompts
from tests.data.helpers import (
    HEADER,
    ITEMS,
    assert_reads_as,
    outcomes,
    refusal,
    simulated,
    times_of,
    tiny_study,
    trial_study,
    write,
)


def test_a_dropout_s_rows_may_be_absent_or_empty():
    frame = simulated()
    empty = pd.DataFrame({"id": ["P003"] * 5 + ["P099"] * 5, "wave": "post"})
    absent, present = (read_prompts(trial_study(), rows) for rows in (frame, pd.concat([empty, frame])))
    pd.testing.assert_frame_equal(item_means(absent).table, item_means(present).table, check_exact=True)
    pd.testing.assert_frame_equal(absent.people, present.people)
    assert absent.warnings == present.warnings
    assert present.exclusions.to_numpy().tolist() == [["answered no prompt", 1]]


def test_the_arm_is_taken_per_person():
    frame = simulated()
    assert_reads_as(
        frame, trial_study(), frame.assign(arm=frame["arm"].mask(frame["id"].duplicated(keep="last")))
    )


def test_a_person_in_two_arms(tmp_path):
    frame = simulated()
    frame.loc[3, "arm"] = "mindfulness"
    message = refusal(read_prompts, trial_study(), write(tmp_path, frame.to_csv(index=False)))
    assert "'P001' has two arms" in message
    assert "line 5" in message


@pytest.mark.parametrize("blank", ["", " ", "NA"])
def test_a_blank_id_matters_only_on_an_answered_row(tmp_path, blank):
    rows = f"{HEADER}x,1,1,2,3\n\n{blank},1,,,\n"
    assert outcomes(read_prompts(tiny_study(), write(tmp_path, rows)))["no id and no answer"] == 1
    assert "line 5, column 'id'" in refusal(
        read_prompts, tiny_study(), write(tmp_path, f"{rows}{blank},1,,2,\n")
    )


@pytest.mark.parametrize("key", [{"prompt_id": ["day", "beep"]}, {"time": "time"}])
def test_overlapping_downloads(key):
    frame = simulated().assign(time=times_of)
    still_open = frame[300:301].assign(**dict.fromkeys(ITEMS, np.nan))
    prompts = assert_reads_as(frame, trial_study(key), [frame[:300], still_open, frame[250:]])
    assert outcomes(prompts)["duplicate"] == 51
    assert prompts.warnings[0].startswith("The analysis leaves out 50 answered rows that repeated")


def test_equal_answers_alone_are_no_duplicates(tmp_path):
    path = write(tmp_path, "id,wave,a,b,c,date\n" + "x,1,1,2,3,2024-03-01\n" * 3)
    for study in (tiny_study(), tiny_study({"time": "date"})):
        assert outcomes(read_prompts(study, path))["used"] == 3


def test_one_prompt_with_different_answers(tmp_path):
    path = write(tmp_path, "id,wave,a,b,c,n\nx,1,1,2,3,7\ny,1,1,2,3,7\nx,1,4,2,3,7.0\nx,2,1,1,1,7\n")
    message = refusal(read_prompts, tiny_study({"prompt_id": "n"}), path)
    assert all(part in message for part in ("different answers", "line 2", "line 4"))
    for policy, mean in (("first", 1), ("last", 4), ("keep", 2.5)):
        prompts = read_prompts(tiny_study({"prompt_id": "n", "duplicates": policy}), path)
        assert item_means(prompts).wide("average").loc["x", "a_pre"] == mean


def test_the_same_file_twice(tmp_path):
    path = write(tmp_path, HEADER + "x,1,1,2,3\n")
    assert "identical" in refusal(read_prompts, tiny_study(), [path, path])


def test_ids_stay_text(tmp_path):
    ids = ["007", "7", "1234567890123456789", "1234567890123456788", "=1+1", "1e5", "nan", "Zoë"]
    path = write(tmp_path, HEADER + "".join(f"{id},1,1,2,3\n" for id in ids))
    prompts = read_prompts(tiny_study(), path)
    assert list(item_means(prompts).table["id"]) == ids
    assert prompts.warnings[0].startswith("2 ids differ from another only in")


def test_long_ids_survive_typed_formats_or_are_refused(tmp_path):
    ids = [1234567890123456789, 1234567890123456788]
    frame = pd.DataFrame({"id": pd.array([*ids, None]), "wave": 1, "a": [1, 2, None], "b": None, "c": None})
    frame.to_parquet(tmp_path / "a.parquet")
    json = write(tmp_path, "".join(f'{{"id": {id}, "wave": 1, "a": 1, "b": 1, "c": 1}}\n' for id in ids))
    for source in (frame, tmp_path / "a.parquet", json):
        assert list(read_prompts(tiny_study(), source).people.index) == list(map(str, ids))
    for rounded in (frame.astype({"id": float}), write(tmp_path, HEADER + "1.23457E+18,1,1,1,1\n")):
        assert "was rounded" in refusal(read_prompts, tiny_study(), rounded)


def test_rows_one_field_longer_than_the_header(tmp_path):
    for last in ("3", ""):
        path = write(tmp_path, f'"id","wave","a","b","c"\n"1","x",1,1,2,{last}\n"2","y",2,4,4,{last}\n')
        table = read_prompts(tiny_study(), path).table
        assert table[["id", "wave", "a"]].to_numpy().tolist() == [["x", "pre", 1], ["y", "post", 4]]


@pytest.mark.parametrize(
    ("cell", "declaration", "value"),
    [
        ("-99", {"missing": [-99]}, np.nan),
        ("-99.00", {"missing": -99}, np.nan),
        ("n/a", {"missing": ["N/A"]}, np.nan),
        ("3 - Quite a bit", {"labels": {"3 - quite a bit": 3}}, 3),
        ("inf", {"missing": ["inf"]}, np.nan),
        ("#DIV/0!", {"missing": ["#DIV/0!"]}, np.nan),
    ],
)
@pytest.mark.parametrize("limits", [[1, 4], None])
def test_codes_and_labels_must_be_declared(tmp_path, cell, declaration, value, limits):
    path = write(tmp_path, f"{HEADER}x,1,1,2,3\nx,2,1,{cell},3\n")
    message = refusal(read_prompts, tiny_study({"range": limits}), path)
    assert repr(cell) in message
    assert "prompts.csv, line 3, column 'b'" in message
    table = read_prompts(tiny_study(declaration | {"range": limits}), path).table
    np.testing.assert_array_equal(table["b"], [2, value])


def test_answered_rows_outside_the_waves_are_counted(tmp_path):
    path = write(tmp_path, HEADER + "x,1,1,2,3\nx,2,1,2,3\nx,3,4,4,4\ny,,4,4,4\ny,3,,,\n")
    prompts = read_prompts(tiny_study(), path)
    assert prompts.warnings == ("The analysis leaves out 2 answered rows that fell outside every wave.",)
    assert outcomes(prompts) == {"read": 5, "unanswered": 1, "outside any wave": 2, "duplicate": 0, "used": 2}
    assert prompts.exclusions.to_numpy().tolist() == [["answered only outside the waves", 1]]


@pytest.mark.parametrize("reporters", [0, 3])
def test_hardly_anyone_reports_a_stressor(reporters):
    frame = simulated(people=80)
    frame["stressor"] = frame["stressor"].where(frame["id"] <= f"P{reporters:03}", 0)
    assert_reads_as(frame, trial_study(), frame)
    results = ema.run(trial_study(), prompts=frame)
    assert set(results.fit["measure"]) == {"average", "independent"}
    assert any("stressor" in warning for warning in results.warnings)


@pytest.mark.parametrize(
    "names",
    [
        ["b b", "x-y", "na.1", "é", "C", "c", "Intercept"],
        ["id", "wave", "measure", "n_prompts", "id_item", "stressor_mean", "prompt"],
    ],
)
def test_odd_column_names(tmp_path, names):
    frame = simulated()
    renamed = frame.rename(columns={"id": "who", "wave": "when"} | dict(zip(ITEMS, names, strict=True)))
    waves = {"column": "when", "values": {"pre": "pre", "post": "post"}}
    path = write(tmp_path, renamed.to_csv(index=False))
    prompts = read_prompts(trial_study({"id": "who", "items": names}, waves=waves), path)
    plain = read_prompts(trial_study(), frame)
    for odd, usual in ((item_means(prompts).table, item_means(plain).table), (prompts.table, plain.table)):
        assert odd.columns.is_unique
        pd.testing.assert_frame_equal(odd.set_axis(usual.columns, axis=1), usual)
    assert list(item_means(prompts).table)[:4] == ["id", "wave", "measure", "n_prompts"]

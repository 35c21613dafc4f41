"""What a draft guesses from the evidence in an export."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import emameasure as ema

ITEMS = ["sad", "tense", "cross"]


@pytest.fixture
def export():
    random = np.random.default_rng(0)
    frame = pd.MultiIndex.from_product([list("ABCD"), range(6), range(3)], names=["id", "d", "b"]).to_frame(
        index=False
    )
    mood = random.normal(3, 1, len(frame))
    return frame.assign(**{item: random.normal(mood, 0.6).round().clip(1, 5) for item in ITEMS})


def drafted(frame):
    return tomllib.loads(ema.draft_study(frame))


def test_counters_are_no_items_and_devices_and_empty_columns_are_no_people(export):
    frame = export.rename(columns={"id": "user"})
    frame.insert(0, "device_id", np.arange(len(frame)) // 9)
    frame.insert(0, "subject", None)
    found = drafted(frame)["prompts"]
    assert (found["id"], found["items"]) == ("user", ITEMS)


@pytest.mark.parametrize("values", [["morning", "noon", "evening"], ["x", "y", "z"]])
def test_parts_of_the_day_are_no_waves(export, values):
    assert "waves" not in drafted(export.assign(time=np.array(values)[export["b"]]))
    assert "waves" in drafted(export.assign(time=np.where(export["d"] < 3, "t1", "t2")))


def test_an_event_without_items_is_no_wave(export):
    intake = pd.DataFrame({"id": list("ABCD"), "phase": "intake"})
    frame = pd.concat([intake, export.assign(phase=np.where(export["d"] < 3, "pre", "post"))])
    assert list(drafted(frame)["waves"]["values"]) == ["pre", "post"]


def test_the_range_shows_the_floor(export):
    assert drafted(export.assign(**(export[ITEMS] - 1) * 24 + 1))["prompts"]["range"] == [1, 100]
    coded = export.assign(**((export[ITEMS] - 1) * 2.5).round())
    coded.loc[::9, "sad"] = -1
    found = drafted(coded)["prompts"]
    assert (found["range"], found["missing"]) == ([0, 10], [-1])


def test_a_date_under_any_name_is_joined_with_its_clock(export):
    frame = export.assign(
        born="2010-01-20",
        datum="2025-03-2" + export["d"].astype(str),
        uhr="1" + export["b"].astype(str) + ":00",
    )
    assert drafted(frame)["prompts"]["time"] == ["datum", "uhr"]


def test_a_time_of_answering_is_no_prompt_id(export):
    sent = pd.Timestamp("2025-03-20 09:00") + pd.to_timedelta(24 * export["d"] + export["b"], "h")
    frame = export.assign(time=sent, day=export["d"])
    frame = pd.concat([frame, frame[:1].assign(sad=0)], ignore_index=True)
    found = drafted(frame.assign(response=frame["time"] + pd.to_timedelta(frame.index, "s")))["prompts"]
    assert "prompt_id" not in found and found["duplicates"] == "first"


def test_init_ends_by_showing_what_its_draft_reads(export, cli, tmp_path):
    export.to_csv(tmp_path / "export.csv", index=False)
    printed = cli("init", tmp_path / "export.csv", "-o", tmp_path / "study.toml").stdout
    assert "reads 72 prompts of 4 people.\n  waves: all (72 prompts)\n  items: sad, tense, cross" in printed


def test_ethicas_older_layout(shared):
    found = drafted(shared / "cases/exports/ethica-device-as-person/export.csv")["prompts"]
    assert (found["id"], list(found["labels"].values())) == ("Name", [1, 2, 3, 4])


def test_a_duration_is_no_clock(export):
    times = {"Date": "2025-03-2" + export["d"].astype(str), "Duration": "00:01:05"}
    frame = export.assign(**times, Time="1" + export["b"].astype(str) + ":00")
    assert drafted(frame)["prompts"]["time"] == ["Date", "Time"]


def test_waves_are_found_in_any_order_of_rows(export):
    frame = export.assign(timepoint=np.where(export["d"] < 3, "pre", "post")).sample(frac=1, random_state=0)
    assert drafted(frame)["waves"]["column"] == "timepoint"


def test_files_of_waves_are_no_people(export, tmp_path):
    for name in ("pre", "post"):
        export.rename(columns={"id": "kid"}).assign(part=name).to_csv(tmp_path / f"{name}.csv", index=False)
    assert "id_from_file" not in drafted(tmp_path / "*.csv")["prompts"]

"""Times, and the waves that are made from them."""

import pandas as pd
import pytest

from emameasure import read_prompts
from tests.data.helpers import (
    assert_reads_as,
    outcomes,
    refusal,
    simulated,
    times_of,
    tiny_study,
    trial_study,
)

DAYS = {"days": {"pre": [1, 20], "post": [50, 70]}}
BURSTS = {"bursts": ["pre", "post"], "gap_days": 14}


def rows(times, **columns):
    return pd.DataFrame({"id": "x", "wave": 1, "a": 1, "b": 1, "c": 1, "t": times} | columns)


def read(times, **settings):
    return read_prompts(tiny_study({"time": "t"} | settings), rows(times)).table["time"].tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        *["2024-03-25 14:05:00", "2024-03-25T14:05", "2024-03-25T14:05:00.000Z", "2024-03-25 14:05:00+05:30"],
        *[
            "2024-03-25T14:05:00-0800",
            "2024-03-25 14:05:00 UTC",
            "2024-03-25 14:05:00 CET",
            "2024/3/25 14:05",
        ],
        *[
            "25/03/2024 14:05",
            "25.03.2024, 14:05:00",
            "25-3-2024 14:05",
            "3/25/2024 2:05 PM",
            "3/25/24 02:05pm",
        ],
        *["25 March 2024 14:05", "25-Mar-24 14:05", "March 25th, 2024 at 2:05 p.m.", "25mar2024 14:05:00"],
        *["Mon, 25 Mar 2024 14:05:00 GMT", "25MAR2024:14:05:00", "2024年3月25日 14:05", "20240325T140500Z"],
        *["20240325140500", "202403251405", "1711375500", 1711375500000, 1.7113755e15, "1711375500000000000"],
        *[45376.586805556, "45376,586805556", pd.Timestamp("2024-03-25 14:05", tz="Asia/Tokyo")],
    ],
)
def test_spellings(spelling):
    assert read([spelling]) == [pd.Timestamp("2024-03-25 14:05")]


def test_dates_alone_noon_and_midnight():
    found = read(["20240325", "25 Mar 2024", "3/25/2024 12:10 AM", "3/25/2024 12:10 PM"], duplicates="keep")
    assert [time.isoformat() for time in found] == [
        f"2024-03-25T{c}:00" for c in ("00:00", "00:00", "00:10", "12:10")
    ]


def test_day_and_month_are_never_guessed():
    dates = ["01/02/2024 09:00", "03/02/2024 09:00"]
    message = refusal(read, dates)
    assert all(part in message for part in ("1 February 2024", "2 January 2024", "row 1", "date_order"))
    assert read(dates, date_order="mdy")[0].month == 1
    assert read([*dates, "13/02/2024 09:00"])[0].month == 2
    assert "15 March 2024 or 24 March 2015" in refusal(read, ["15/03/24 09:00"])
    assert "order of day and month" in refusal(read, ["13/02/2024", "02/13/2024"])
    assert "in the order mdy" in refusal(read, ["13/02/2024"], date_order="mdy")


@pytest.mark.parametrize(
    "text", ["yesterday", "2024-02-30 10:00", "2024-02-03 25:00", "17", "14:05", "Mar 2024", "1970-01-01"]
)
def test_what_is_no_time_is_refused_with_its_place(text):
    assert "row 2, column 't'" in refusal(read, ["2024-03-25 14:05", text])


def test_a_time_zone_moves_instants_but_not_local_times():
    found = read(["2024-03-30T23:30:00Z", "1711927800", "2024-04-02 23:30"], timezone="Europe/Amsterdam")
    assert list(map(str, found)) == ["2024-03-31 00:30:00", "2024-04-01 01:30:00", "2024-04-02 23:30:00"]
    assert "Europe/Amsterdam" in refusal(read, ["1711927800"], timezone="Europe/Amsterdan")


def test_one_moment_written_in_two_zones_is_one_prompt():
    assert len(read(["2024-03-25T14:05:00+01:00", "2024-03-25T13:05:00Z"])) == 1


@pytest.mark.parametrize("waves", [DAYS, BURSTS])
def test_waves_from_times(clean, waves):
    staggered = times_of(clean) + pd.to_timedelta(clean["id"].str[1:].astype(int), unit="D")
    frame = clean.assign(t=staggered, date=staggered.dt.normalize(), clock=staggered.dt.time).drop(
        columns="wave"
    )
    for time in ("t", ["date", "clock"]):
        assert_reads_as(clean, trial_study({"time": time}, waves=waves), frame.sample(frac=1, random_state=0))


def test_days_are_calendar_days_from_the_first_prompt_even_a_missed_one():
    frame = rows(["2024-03-01 23:50", "2024-03-02 00:10", "2024-03-03 00:10", None])
    frame.loc[0, ["a", "b", "c"]] = None
    prompts = read_prompts(tiny_study({"time": "t"}, waves={"days": {"pre": [1, 2], "post": [3, 3]}}), frame)
    assert prompts.table[["wave", "day"]].to_numpy().tolist() == [["pre", 2], ["post", 3]]
    assert outcomes(prompts)["outside any wave"] == 1


def test_days_from_a_column_of_study_days():
    frame = simulated()
    numbered = frame.assign(n=frame["day"] + 56 * (frame["wave"] == "post"))
    assert_reads_as(frame, trial_study({"day": "n"}, waves=DAYS), numbered.drop(columns="wave"))
    assert "need each prompt's time" in refusal(read_prompts, trial_study(waves=DAYS), frame)


def test_days_in_utc_are_flagged():
    prompts = read_prompts(tiny_study({"time": "t"}, waves=DAYS), rows([1711375500]))
    assert "timezone" in prompts.warnings[0]


def test_too_few_or_too_many_bursts_are_flagged():
    frame = rows(["2024-01-01", "2024-01-15", "2024-03-01", "2024-01-01", "2024-01-14"], id=list("xxxyy"))
    prompts = read_prompts(tiny_study({"time": "t"}, waves=BURSTS), frame)
    assert list(prompts.table["wave"]) == ["pre", "post", "pre", "pre"]
    assert [warning[:23] for warning in prompts.warnings[:2]] == [
        "1 person had fewer than",
        "1 person had more than ",
    ]

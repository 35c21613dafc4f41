"""Which prompts a daily stressor question holds for."""

import re
import tomllib

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import emameasure as ema

DAILY = {"columns": ["bad_day"], "applies_to": "day"}


def read(evenings, *, noon="12:00", stressor=(), **sections):
    """One prompt on each of three days, and evenings that say yes, no and yes."""
    prompts = pd.DataFrame({"time": [f"2024-03-0{day} {noon}" for day in (1, 2, 3)], "sad": [1, 2, 3]})
    export = pd.concat([prompts, pd.DataFrame({"time": evenings, "bad_day": [1, 0, 1]})]).assign(id="a")
    study = ema.Study(prompts={"items": ["sad"], "time": "time"}, stressor=DAILY | dict(stressor), **sections)
    return ema.read_prompts(study, export)


def stressed(prompts):
    return prompts.compliance[["with_stressor", "without_stressor"]].to_numpy().tolist()


def test_an_answer_after_midnight_is_about_the_day_before():
    evenings = ["2024-03-02 00:25", "2024-03-02 22:00", "2024-03-04 03:59"]
    prompts = read(evenings)
    assert ema.item_means(prompts).wide("independent").to_numpy().tolist() == [[2]]
    assert stressed(prompts) == [[2, 1]]
    [warning] = prompts.warnings
    assert "2 rows from between midnight and 4 o'clock" in warning
    assert stressed(read(evenings, stressor={"day_starts": 0})) == [[1, 0]]


def test_it_also_holds_for_the_last_day_of_a_wave():
    evenings = ["2024-03-02 00:25", "2024-03-02 22:00", "2024-03-04 01:00"]
    prompts = read(evenings, waves={"days": {"pre": [1, 1], "post": [2, 3]}})
    assert stressed(prompts) == [[1, 0], [1, 1]]


def test_a_date_without_a_time_stays_on_its_day():
    prompts = read(["2024-03-01", "2024-03-02", "2024-03-03"])
    assert stressed(prompts) == [[2, 1]]
    assert not prompts.warnings


def test_days_that_change_at_midnight_in_utc_are_warned_of():
    prompts = read([f"2024-03-0{day} 20:00Z" for day in (1, 2, 3)], noon="12:00Z")
    assert any("UTC" in warning and "timezone" in warning for warning in prompts.warnings)


@pytest.mark.parametrize("hour", [-1, 24, "4"])
def test_a_day_starts_at_an_hour_of_the_day(hour):
    with pytest.raises(ema.InputError, match="day_starts"):
        ema.Study(prompts={"items": ["sad"]}, stressor=DAILY | {"day_starts": hour})


@pytest.mark.parametrize(("policy", "counts"), [("first", [[1, 0]]), ("last", [[0, 1]])])
def test_an_evening_that_was_answered_twice_is_a_duplicate_like_any_other(policy, counts):
    # The prompt itself has the same time, and repeats neither answer.
    export = pd.DataFrame(
        {"id": "a", "time": "2024-03-01 22:00", "sad": [2, None, None], "bad_day": [None, 1, 0]}
    )
    section = {"items": ["sad"], "time": "time"}
    prompts = ema.read_prompts(ema.Study(prompts=section | {"duplicates": policy}, stressor=DAILY), export)
    assert stressed(prompts) == counts
    assert any(f"the {policy} was used" in warning for warning in prompts.warnings)
    with pytest.raises(ema.InputError, match="different answers"):
        ema.read_prompts(ema.Study(prompts=section, stressor=DAILY), export)


def test_many_prompts_without_an_answer_on_stress_are_counted():
    prompts = read(["2024-03-01 22:00", "2024-03-02 22:00", "2024-03-09 22:00"])
    assert any("no answer for 1 of the 3 prompts" in warning for warning in prompts.warnings)


def test_the_drafts_offer_of_an_evening_question_can_be_followed(shared):
    export = shared / "exports" / "mpath.csv"
    draft = ema.draft_study(export)
    live = re.sub(r"(?m)^# (\[stressor\]|columns|applies_to|\[names\]|slider_|positive =)", r"\1", draft)
    forgotten = ema.read_prompts(ema.Study(**tomllib.loads(live)), export)
    assert any('to ["main_questionnaire", "evening_questionnaire"]' in text for text in forgotten.warnings)

    [where] = re.findall(r"(?m)^# +(where = .*)", draft)
    sections = tomllib.loads(re.sub(r"(?m)^where = .*", where, live))
    assert sections["names"]["slider_happy_sliderNeutralPos"] == "happy"
    by_answer = ema.read_prompts(ema.Study(**sections), export)
    # Six evenings were answered after midnight. All were sent before it.
    sections["prompts"]["time"] = "timeStampSent"
    assert_frame_equal(by_answer.compliance, ema.read_prompts(ema.Study(**sections), export).compliance)
    assert by_answer.compliance["with_stressor"].sum() > 300

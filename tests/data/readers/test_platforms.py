"""One trial, laid out as each platform exports it, gives the clean file's results."""

import csv
from typing import get_args

import pandas as pd
import pytest

from emameasure import Study, check, draft_study, read_prompts, read_table
from emameasure._data.readers.platforms import PLATFORMS
from emameasure._data.study.sections import Format
from tests.data.helpers import (
    ITEMS,
    assert_reads_as,
    outcomes,
    refusal,
    simulated,
    times_of,
    trial_study,
    write,
)

ANSWERS = ["stressor", *ITEMS]
OWN = ["arm", "wave", *ANSWERS]
ISO = "%Y-%m-%d %H:%M:%S"


def cells(frame, skipped=""):
    return frame[["arm", "wave"]].join(frame[ANSWERS].map(lambda x: skipped if x != x else f"{x:g}"))


def text(columns, frame, skipped="", **options):
    return (
        pd.DataFrame(columns).join(cells(frame, skipped)).to_csv(index=False, lineterminator="\n", **options)
    )


def epoch(times, unit):
    return (times - pd.Timestamp(0)) // pd.Timedelta(1, unit)


def qualtrics(frame, form):
    start, numbers = times_of(frame).dt.strftime(ISO), "R_" + frame.index.astype(str)
    if form == "current":
        own = {"StartDate": start, "EndDate": start, "Status": "IP Address", "ResponseId": numbers}
    else:
        own = {
            "ResponseID": numbers,
            "ResponseSet": "Default",
            "StartDate": start,
            "EndDate": start,
            "Status": 0,
        }
    table = pd.DataFrame(own | {"id": frame["id"]}).join(cells(frame))
    preview = table[:1].assign(Status="Survey Preview" if form == "current" else 1, id="", sad="77")
    names = list(table)
    captions = [name if name in own else f"How {name},\nright now?" for name in names]
    heads = {
        "current": [names, captions, [f'{{"ImportId":"{name}"}}' for name in names]],
        "older": [names, captions, [f"{{'ImportId': '{name}'}}" for name in names]],
        "oldest": [[f"V{n + 1}" if name in own else name for n, name in enumerate(names)], captions],
    }
    rows = pd.concat([pd.DataFrame(heads[form], columns=names), preview, table])
    text = rows.to_csv(index=False, header=False, lineterminator="\n", quoting=csv.QUOTE_ALL)
    return text.replace('"\n', '",\n') if form == "oldest" else text


def mpath(frame):
    sent = epoch(times_of(frame), "s")
    own = {
        "connectionId": frame["id"],
        "questionListName": "main",
        "timeStampSent": sent,
        "timeStampStart": sent + 9,
    }
    answered = text(own, frame.assign(arm='"' + frame["arm"] + '"'), sep=";")
    missed, intake = f"P001;main;{sent[0] + 99};", f"P001;intake;;{sent[0] - 999_999};control"
    return f"\ufeff{answered}{missed}\n{intake}\n"


def redcap(frame):
    own = {
        "record_id": frame["id"],
        "redcap_event_name": frame["wave"] + "_arm_1",
        "redcap_repeat_instrument": "ema",
    }
    own["redcap_repeat_instance"] = frame.groupby(["id", "wave"]).cumcount() + 1
    prompts = pd.DataFrame(own).join(cells(frame).assign(arm="")).assign(ema_complete=2)
    people = frame.groupby("id")["arm"].first().rename_axis("record_id").reset_index()
    rows = pd.concat([prompts, people.assign(redcap_event_name="pre_arm_1")]).convert_dtypes()
    return rows.to_csv(index=False)


def sema3(frame):
    when = times_of(frame).dt.strftime("%d/%m/%Y %H:%M")
    own = {"PARTICIPANT_ID": frame["id"], "SURVEY_NAME": "EMA", "SCHEDULED_TS": when, "STARTED_TS": when}
    missed = "P001,EMA,13/03/2024 23:00,,,pre" + ",<no-response>" * 8
    return text(own, frame, "<not-shown>") + missed


def formr(frame):
    when = times_of(frame).dt.strftime(ISO)
    return text({"session": frame["id"], "created": when, "ended": when}, frame)


def formr_long(frame):
    own = {
        "session": frame["id"],
        "unit_session_id": frame.index,
        "created": times_of(frame).dt.strftime(ISO),
    }
    rows = pd.DataFrame(own).join(cells(frame)).melt(list(own), var_name="item_name", value_name="answer")
    people = rows[rows["item_name"] != "wave"].merge(
        frame["wave"], left_on="unit_session_id", right_index=True
    )
    return people.assign(saved=range(len(people))).to_csv(index=False)


def esmira(frame):
    utc = epoch(times_of(frame) - pd.Timedelta(hours=-9), "ms")
    own = {
        "entryId": frame.index,
        "userId": frame["id"],
        "timezoneOffset": -9 * 3_600_000,
        "responseTime": utc,
    }
    return text(own, frame, sep=";", quoting=csv.QUOTE_ALL).rstrip()


def movisens(frame):
    when = times_of(frame)
    own = {"Participant": frame["id"], "Trigger": "Random", "Form": "Mood", "Missing": ""}
    return text(own | {"Trigger_date": when.dt.date, "Trigger_time": when.dt.time}, frame, sep=";")


def avicenna(frame):
    return text(
        {"Participant ID": frame["id"], "Session Scheduled Time": times_of(frame), "Status": 1}, frame
    )


def lifedata(frame):
    own = {"Participant ID": frame["id"], "Notification Time": times_of(frame), "Session Name": "Daily"}
    return text(own, frame, "#skipped#")


def metricwire(frame):
    when = times_of(frame)
    own = {"Response Id": frame.index, "User Id": frame["id"], "Survey Name": "EMA"}
    return text(
        own | {"Survey Started Date": when.dt.strftime("%d/%m/%Y"), "Survey Started Time": when.dt.time},
        frame,
    )


def expiwell(frame):
    own = {"Start Date": times_of(frame).dt.strftime("%m/%d/%Y %I:%M%p"), "Day of Survey": frame["day"]}
    own |= {"Occasion within Day": frame["beep"], "Participant ID": frame["id"]}
    heads = [",,,," + ",".join(row) for row in (OWN, [f"How {name}?" for name in OWN], ["Slider"] * len(OWN))]
    return "\n".join([*heads, ",".join(own) + "," * len(OWN), text(own, frame, header=False)])


WRITERS = {
    **{
        f"qualtrics {form}": lambda f, form=form: qualtrics(f, form)
        for form in ("current", "older", "oldest")
    },
    **{writer.__name__: writer for writer in (mpath, redcap, sema3, formr, formr_long, esmira)},
    **{writer.__name__: writer for writer in (movisens, avicenna, lifedata, metricwire, expiwell)},
}


@pytest.mark.parametrize("layout", WRITERS)
def test_layout_is_detected(clean, tmp_path, layout):
    path = write(tmp_path, WRITERS[layout](clean))
    qualtrics = layout.startswith("qualtrics")
    prompts = assert_reads_as(clean, trial_study({"id": "id" if qualtrics else None}), path)
    preview = "The analysis leaves out 1 row that the export marks as a preview or test."
    assert prompts.warnings == ((preview,) if qualtrics else ())
    if layout != "redcap":
        found = prompts.table["time"].dt.floor("min")
        assert list(found) == list(times_of(clean))


@pytest.mark.parametrize("layout", WRITERS)
def test_overlapping_downloads_need_no_settings(tmp_path, layout):
    frame = simulated()
    early = frame[frame["wave"].eq("pre") | frame["day"].lt(3)]
    paths = [write(tmp_path, WRITERS[layout](part), f"{n}.csv") for n, part in enumerate([early, frame])]
    assert_reads_as(frame, trial_study({"id": "id" if "qualtrics" in layout else None}), paths)


@pytest.mark.parametrize("layout", WRITERS)
def test_the_draft_needs_no_edit(tmp_path, layout):
    frame = simulated()
    path = write(tmp_path, WRITERS[layout](frame))
    study = Study.from_file(write(tmp_path, draft_study(path, folder=tmp_path), "study.toml"))
    assert (study.prompts.format, study.prompts.range) == (layout.replace("_", " ").split()[0], (1, 4))
    assert_reads_as(frame, study.model_copy(update={"waves": trial_study().waves}), None)
    assert outcomes(check(study).prompts)["used"] == len(frame)


def test_every_platform_can_be_named_in_a_study():
    assert {platform.format for platform in PLATFORMS} | {"plain", "long"} == set(get_args(Format))


def test_qualtrics_as_utf16_tsv_as_a_workbook_and_as_a_frame(tmp_path):
    frame = simulated()
    raw = pd.read_csv(write(tmp_path, qualtrics(frame, "current")))
    raw.drop(index=1).to_excel(tmp_path / "two_header_rows.xlsx", index=False)
    tsv = write(tmp_path, raw.to_csv(sep="\t", index=False), "a.tsv", "utf-16")
    for source in (raw, tsv, tmp_path / "two_header_rows.xlsx"):
        assert outcomes(assert_reads_as(frame, trial_study(), source))["read"] == len(frame) + 1


def test_an_intake_is_no_prompt_and_does_not_start_the_days(tmp_path):
    frame = simulated()
    study = trial_study({"id": None}, waves={"days": {"pre": [1, 5], "post": [50, 70]}})
    rows = outcomes(assert_reads_as(frame, study, write(tmp_path, mpath(frame))))
    assert (rows["other questionnaire"], rows["unanswered"]) == (1, 1)


def test_redcap_events_as_waves_and_one_row_per_value(clean, tmp_path):
    path = write(tmp_path, redcap(clean))
    waves = {"column": "redcap_event_name", "values": {"pre": "pre_arm_1", "post": "post_arm_1"}}
    study = trial_study({"id": None}, waves=waves)
    assert assert_reads_as(clean, study, path).compliance["offered"].isna().all()
    wide = pd.read_csv(path, dtype=str).rename(columns={"record_id": "record"})
    assert_reads_as(clean, study, wide.melt(list(wide)[:4], var_name="field_name").dropna(subset="value"))


def long_form(frame, **names):
    return frame.melt([name for name in frame if name not in ANSWERS], **names)


def test_one_row_per_answer(clean):
    rows = long_form(clean, var_name="Question text", value_name="Answer")
    assert outcomes(assert_reads_as(clean, trial_study(), rows))["read"] == 8 * len(clean)
    assert_reads_as(clean, trial_study(), rows.dropna().sample(frac=1, random_state=0))
    named = trial_study({"item_column": "q", "value_column": "x", "prompt_id": ["day", "beep"]})
    rows = long_form(clean, var_name="q", value_name="x")
    assert_reads_as(clean, named, pd.concat([rows, rows[:50]]).assign(row=range(len(rows) + 50)))


def test_answers_that_cannot_be_grouped_into_prompts_are_refused():
    frame = simulated()
    rows = long_form(frame)
    assert "too few answers" in refusal(read_prompts, trial_study(), rows.assign(beep=range(len(rows))))
    assert "two answers to the same item" in refusal(read_prompts, trial_study(), rows.drop(columns="beep"))
    late = rows.assign(time=times_of(rows) + pd.to_timedelta((rows.index == 5).astype(int), unit="s"))
    assert "different times" in refusal(read_prompts, trial_study({"time": "time"}), late)
    assert "different times" in refusal(read_prompts, trial_study(), late.drop(columns="beep"))
    assert_reads_as(frame, trial_study(), late.assign(row=late.index, kind=late["variable"].str.len() > 5))
    assert "Did you mean 'lonely'" in refusal(
        read_prompts, trial_study({"items": [*ITEMS[:3], "lonly"]}), rows
    )


def test_an_error_in_a_long_file_gives_the_answer_s_own_row():
    rows = long_form(simulated())
    rows.loc[1500, "value"] = 7
    assert "row 1501, column 'value'" in refusal(read_prompts, trial_study(), rows)


def test_the_real_mpath_export(shared, tmp_path, cli):
    export, study = shared / "exports/mpath.csv", tmp_path / "study.toml"
    assert read_table(export).shape == (2221, 100)
    assert cli("init", export, "-o", study).returncode == 0
    assert "1,251 prompts of 20 people" in cli("check", study).stdout
    compliance = check(study).compliance
    assert (list(compliance["offered"]), compliance["answered"].sum()) == ([2000], 1251)
    assert cli("run", study, "-o", tmp_path / "out", "--no-report").returncode == 0
    assert pd.read_csv(tmp_path / "out/scores.csv")["id"].nunique() == 20
    scales = Study.from_file(study).scales
    assert [name for name, scale in scales.items() if "happy" in str(scale.items)] == ["positive"]
    assert [name for name, scale in scales.items() if "sad" in str(scale.items)] == ["negative"]

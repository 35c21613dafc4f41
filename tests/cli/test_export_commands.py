"""`init` and `check`."""

import numpy as np
import pandas as pd
import pytest

from emameasure import Study, check, draft_study, read_prompts
from tests.data.helpers import (
    ITEMS,
    assert_reads_as,
    refusal,
    simulated,
    times_of,
    tiny_study,
    trial_study,
    write,
)


def drafted(folder, frame):
    path = write(folder, frame.to_csv(index=False))
    return write(folder, draft_study(path, folder=folder), "study.toml")


def test_init_then_check(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    frame = simulated()
    write(tmp_path, frame.to_csv(index=False))
    assert cli("init", "prompts.csv", "-o", "plan/study.toml").returncode == 0
    study = Study.from_file("plan/study.toml")
    assert (study.prompts.file, study.prompts.prompt_id) == ("../prompts.csv", ("day", "beep"))
    assert_reads_as(frame, study, None)
    done = cli("check", "plan/study.toml", "--by-person")
    assert (done.returncode, done.stderr) == (0, "")
    for part in (f"{len(frame)} prompts of 14 people", "Duplicates: 0", "Stressors", "floor", "P014"):
        assert part in done.stdout
    write(tmp_path, frame.assign(sad=9).to_csv(index=False), "bad.csv")
    failed = cli("check", "plan/study.toml", "--prompts", "bad.csv")
    assert failed.returncode == 2
    assert "bad.csv, line 2, column 'sad'" in failed.stderr


def test_init_never_overwrites_silently(tmp_path, cli):
    export, study = write(tmp_path, simulated().to_csv(index=False)), write(tmp_path, "mine", "study.toml")
    refused = cli("init", export, "-o", study)
    assert (refused.returncode, study.read_text()) == (2, "mine")
    assert "--force" in refused.stderr
    assert cli("init", export, "-o", export, "--force").returncode == 2
    assert cli("init", export, "-o", study, "--force").returncode == 0
    assert Study.from_file(study).prompts.items == tuple(ITEMS)


DRAFTABLE = {
    "bursts": lambda f: f.assign(started=times_of(f)).drop(columns=["wave", "day", "beep"]),
    "date and clock": lambda f: f.assign(date=times_of(f).dt.date, time=times_of(f).dt.time).drop(
        columns="wave"
    ),
    "codes": lambda f: f.fillna(-99).assign(age=f["id"].str[-1].astype(int)),
    "numbered choices": lambda f: f.assign(**{i: f[i].map(lambda x: f"{x:g} - so", "ignore") for i in ITEMS}),
    "long": lambda f: f.melt(["id", "arm", "wave", "day", "beep"], var_name="item"),
    "post first": lambda f: f.sort_values(["wave", "arm"], ascending=[True, False]),
}


@pytest.mark.parametrize("kind", DRAFTABLE)
def test_drafts_that_need_no_edit(tmp_path, kind):
    study = Study.from_file(drafted(tmp_path, DRAFTABLE[kind](simulated())))
    assert (study.waves.names, next(iter(study.arm.values))) == (("pre", "post"), "control")
    assert_reads_as(simulated(), study, None)


def test_a_draft_asks_for_what_it_cannot_know(tmp_path):
    frame = simulated().query("wave == 'pre'").drop(columns=["wave", "day"]).assign(date="01/02/2024")
    frame[ITEMS] = frame[ITEMS].map({1: "never", 2: "seldom", 3: "often", 4: 'al"ways'}.get)
    path = drafted(tmp_path, frame.rename(columns={"id": "kid", "sad": 'sad "now"\\'}))
    for part in ("# date_order", "# labels = {", "Fill in id", "look like one burst", r'"sad \"now\"\\"'):
        assert part in path.read_text()
    assert "The column that names the person is not known" in refusal(check, path)
    assert "# items = []" in draft_study(pd.DataFrame({"id": ["x", "x"], "a": ["some", "text"]}))


def test_compliance_and_stressor_counts():
    frame = simulated()
    checks = check(trial_study({"expected": 20}), prompts=frame)
    groups = frame.groupby(["wave", "arm"])
    found = checks.compliance.set_index(["wave", "arm"])
    assert found["answered"].to_dict() == groups.size().to_dict()
    assert found["answering"].to_dict() == groups["id"].nunique().to_dict()
    assert found["rate"].to_dict() == (groups.size() / 140).to_dict()
    stressors = checks.stressors.set_index("wave")
    assert stressors["share"].to_dict() == frame.groupby("wave")["stressor"].mean().to_dict()
    per_person = frame.groupby(["wave", "id"])["stressor"].sum()
    assert (
        stressors["people_with_1_or_2"].to_dict() == per_person.isin([1, 2]).groupby("wave").sum().to_dict()
    )
    assert checks.duplicates is None
    assert "not looked for" in repr(checks)


def test_prompts_offered_are_known_only_from_missed_rows_or_the_study():
    frame = pd.DataFrame({"id": "x", "wave": [1, 1, 2], "a": [1, None, 2], "b": np.nan, "c": np.nan})
    assert list(read_prompts(tiny_study(), frame).compliance["rate"]) == [0.5, 1]
    assert read_prompts(tiny_study(), frame.dropna(subset="a")).compliance["rate"].isna().all()
    surplus = read_prompts(tiny_study({"expected": {"pre": 1, "post": 4}}), frame.fillna(1))
    assert list(surplus.compliance["rate"]) == [2, 0.25]
    assert "more prompts" in surplus.warnings[0]


def test_an_item_that_runs_the_other_way():
    frame = simulated().assign(tired=lambda f: 5 - f["tired"])
    assert "rise: 'tired'." in check(trial_study(), prompts=frame).warnings[0]
    assert 'items = ["tired"]' in draft_study(frame) and "under reverse" in draft_study(frame)
    assert check(trial_study({"reverse": ["tired"]}), prompts=frame).warnings == ()


def test_floor_effects_straight_lining_and_duplicates():
    frame = simulated()
    frame.loc[frame["wave"] == "post", "afraid"] = 1
    frame.loc[frame["id"] == "P003", ITEMS] = 3
    frame.loc[frame["id"] == "P005", ITEMS] = 1
    checks = check(trial_study({"prompt_id": ["day", "beep"]}), prompts=[frame, frame[:7]])
    assert checks.duplicates == 7
    items = checks.items.set_index(["item", "wave"])
    sad = frame.query("wave == 'pre'")["sad"].dropna()
    expected = [sad.mean(), sad.std(), (sad == 1).mean(), (sad == 4).mean()]
    np.testing.assert_allclose(items.loc[("sad", "pre"), ["mean", "sd", "floor", "ceiling"]], expected)
    straight = checks.straight_lining.set_index("id")
    assert (
        straight["same_answer"].to_dict()
        == frame[ITEMS].nunique(axis=1).eq(1).groupby(frame["id"]).sum().to_dict()
    )
    assert list(straight.loc[["P003", "P005"], "share"]) == [1, 0]
    warnings = "\n".join(checks.warnings)
    for part in (
        "100% of the answers to 'afraid' are at the floor",
        "1 person gave every item",
    ):
        assert part in warnings
    assert "P00" not in warnings


def test_a_study_of_symptoms_alone():
    study = Study(symptoms={"scales": {"gad": ["a", "b"]}})
    checks = check(study, symptoms=pd.DataFrame({"id": ["x", "y"], "a": [1, 2], "b": [3, 5]}))
    assert checks.prompts is None
    assert "2.500" in repr(checks)

"""model.json, and scoring new exports with it."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import emameasure as ema
from emameasure._pipeline.saved_model.schema import checksum
from tests.output.helpers import FIXTURES, case, changed, read_csv, results_of, snapshot, write_study


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def export_of(name, people, file=None, wave=None):
    """Some of a case's people, without what a new export need not have."""
    study, prompts, _ = case(name)
    rows = prompts[prompts["id"].isin(prompts["id"].unique()[people])]
    rows = rows.drop(columns=["arm", "school", *study.effects.covariates], errors="ignore")
    rows = rows[rows["wave"] == wave] if wave else rows
    if file:
        rows.to_csv(file, index=False)
    return rows


def assert_scores_of_the_run(scores, name):
    """Every bit of every score, standard error and flag."""
    full = results_of(name).scores.set_index(["id", "wave"])
    columns = [column for column in full if column.startswith((*results_of(name).model.measures, "rise"))]
    columns = [column for column in columns if not column.endswith("_covariate")]
    ours = scores.set_index(["id", "wave"])
    np.testing.assert_array_equal(ours[columns].astype(float), full.loc[ours.index, columns].astype(float))


@pytest.mark.parametrize("name", ["plain", "large_design", "bare", "odd_names"])
@pytest.mark.parametrize("people", [[40, 3, 17, 9, 28], [11], slice(None)])
def test_people_scored_alone_get_exactly_their_scores(saved, name, people):
    export = export_of(name, people)
    given = export.copy()
    batch = ema.load_model(saved(name) / "model.json").score(export)
    assert set(batch.scores["id"]) == set(export["id"]) - {"silent"}
    assert_scores_of_the_run(batch.scores, name)
    pd.testing.assert_frame_equal(export, given)


def test_reading_rules_travel_with_the_model():
    study, prompts, _ = case("plain")
    settings = study.prompts.model_dump(exclude_defaults=True) | {"reverse": ["sad"], "min_prompts": 3}
    flipped = prompts.assign(sad=5 - prompts["sad"])
    model = {"loadings": "equal", "free_intercepts": ["tired"]}
    results = ema.run(
        changed(study, prompts=settings, model=model, symptoms=None), flipped, diagnostics=False
    )
    results.model.save("deep/down/model.json")
    scores = ema.load_model("deep/down").score(flipped).scores
    columns = list(results.scores.drop(columns="arm"))
    pd.testing.assert_frame_equal(scores[columns], results.scores[columns], check_exact=True)


def test_the_version_1_files_still_work():
    model = ema.load_model(FIXTURES / "model_v1.json")
    expected = read_csv(FIXTURES / "scores_v1.csv")
    for study in (None, FIXTURES / "study_v1.toml"):
        scores = model.score(FIXTURES / "export_v1.csv", study=study).scores
        pd.testing.assert_frame_equal(scores[list(expected)], expected, rtol=1e-12, atol=1e-12)


def test_the_file_names_no_person_and_no_file(tmp_path):
    path = write_study(tmp_path / "secret_folder")
    ids = [f"P{number:02d}" for number in range(1, 56)]
    where = f"[prompts]\nwhere = {{ id = {json.dumps(ids)}, beep = [1, 2, 3] }}\nheader_row = 1"
    path.write_text(path.read_text().replace("[prompts]", where))
    ema.run(path, diagnostics=False).model.save("model.json")
    text = Path("model.json").read_text(encoding="utf-8")
    assert not [word for word in (*ids, "secret_folder", ".csv", "treatment") if word in text]
    assert json.loads(text)["reading"]["prompts"]["where"] == {"beep": [1, 2, 3]}


def test_scores_from_an_inadmissible_model_say_so(cli):
    trial = ema.simulate(people=14, items=3, prompts=8, stability=0.99, symptoms=False, seed=2)
    results = ema.run(trial.study, trial.prompts, diagnostics=False)
    bad = [measure for measure, fit in results.fits.items() if fit.converged and not fit.admissible]
    assert bad
    results.model.save("model.json")
    trial.prompts.to_csv("new.csv", index=False)
    done = cli("score", "model.json", "new.csv", "-o", "out")
    for measure in bad:
        assert re.search(f"{measure}[a-z, ]*: The solution is inadmissible", done.stderr)
        assert not read_csv("out/scores.csv")[f"{measure}_admissible"].any()
        assert not read_csv("out/scores_wide.csv")[f"admissible_{measure}"].any()
    assert "inadmissible" in Path("out/datapackage.json").read_text(encoding="utf-8")


def test_a_run_without_prompts_has_no_model(saved):
    assert results_of("symptoms_only").model is None
    with pytest.raises(ema.InputError, match="cannot be read"):
        ema.load_model(saved("symptoms_only"))


@pytest.mark.parametrize(
    ("path", "value", "signed", "complaint"),
    [
        ("format_version", 2, True, "multilevel part"),
        ("format_version", 3, False, "format version 3.*\n.*\n.*Upgrade"),
        ("format_version", "1", True, "damaged"),
        ("format", "other", False, "not an emameasure model"),
        ("measures.average.factor_means", [0, 0.5], False, "checksum"),
        ("reading.prompts.reverse", [], False, "checksum"),
        ("cautions", ["fine"], False, "checksum"),
        ("measures.average.factor_means", [0], True, "factor_means of average is not of size 2"),
        ("measures.average.factor_means", [0, "1"], True, "measures.average.factor_means.1"),
        ("measures.average.factor_means", [0, float("nan")], True, "finite"),
        ("measures.average.loadings", [[1, 1, 1], [1]], True, "not of size 2 by 3"),
        ("measures.average.factor_covariance", [[1, 0.5], [0.4, 1]], True, "not symmetric"),
        ("measures", {}, True, "measures"),
        ("reactive", {}, True, "reactive regressions"),
        ("waves", ["post", "pre"], True, "in their order"),
        ("reading.stressor", None, True, "no stressor question"),
        ("reading.prompts.range", [4, 1], True, "first number is not below"),
        ("surprise", 1, True, "surprise"),
    ],
)
def test_an_edited_file_is_refused(path, value, signed, complaint):
    document = part = json.loads((FIXTURES / "model_v1.json").read_text(encoding="utf-8"))
    *parents, key = path.split(".")
    for parent in parents:
        part = part[parent]
    part[key] = value
    Path("model.json").write_text(json.dumps(document | ({"checksum": checksum(document)} if signed else {})))
    with pytest.raises(ema.InputError, match=complaint) as raised:
        ema.load_model("model.json")
    assert raised.value.place.startswith("model.json")


@pytest.mark.parametrize("content", [b"", b'{"format": "emameasure-mo', b"[]", b"\x80\x04\xff", b"[" * 10**5])
def test_a_damaged_file_is_exit_2(cli, content):
    Path("model.json").write_bytes(content)
    done = cli("score", "model.json", FIXTURES / "export_v1.csv", "-o", "out")
    assert done.returncode == 2
    assert "Remedy" in done.stderr
    assert not Path("out").exists()


def test_a_file_that_was_only_respelled_loads():
    text = (FIXTURES / "model_v1.json").read_text(encoding="utf-8")
    assert "1.0," in text
    Path("model.json").write_text(" ".join(text.replace(" 1.0,", " 1,").split()), encoding="utf-16")
    assert ema.load_model("model.json").measures == ("average", "independent", "stressor", "reactive")


def test_saving_replaces_a_model_and_nothing_else():
    results_of("plain").model.save("model.json")
    results_of("bare").model.save("model.json")
    assert ema.load_model("model.json").measures == ("average",)
    Path("notes.json").write_text("{}")
    for name in ("notes.json", ".", "notes.json/model.json"):
        with pytest.raises(ema.InputError):
            results_of("bare").model.save(name)
    assert set(snapshot(".")) == {"model.json", "notes.json"}
    assert Path("notes.json").read_text() == "{}"


def test_a_bad_file_is_reported_and_the_others_are_scored(cli, saved):
    export_of("plain", [0, 1], "a.csv")
    export_of("plain", [2]).assign(sad=9).to_csv("bad.csv", index=False)
    export_of("plain", [3, 4, 5], "b.csv")
    model = saved("plain") / "model.json"
    done = cli("score", model, "a.csv", "bad.csv", "absent.csv", "b.csv", "-o", "out", "--format", "sav")
    assert done.returncode == 2
    assert "Scored 5 people from 2 of 4 files" in done.stdout
    assert all(part in done.stderr for part in ("bad.csv, line 2, column 'sad'", "absent.csv"))
    scores = read_csv("out/scores.csv")
    assert_scores_of_the_run(scores, "plain")
    assert scores["file"].tolist() == ["a.csv"] * 4 + ["b.csv"] * 6
    assert read_csv("out/files.csv")["scored"].tolist() == [True, False, False, True]
    assert Path("out/scores.sav").exists()
    with pytest.raises(ema.InputError, match="outside the range"):
        ema.load_model(model).score("*.csv")
    before = snapshot("out")
    failed = cli("score", model, "bad.csv", "absent.csv", "-o", "out")
    assert (failed.returncode, snapshot("out")) == (2, before)
    assert all(part in failed.stderr for part in ("bad.csv", "absent.csv"))
    assert cli("score", model, "a.csv", "-o", "out").returncode == 0


def test_a_batch_never_replaces_the_scores_of_a_run(cli):
    results_of("bare").save("out", report=False)
    export_of("bare", [0], "a.csv")
    before = snapshot("out")
    assert cli("score", "out/model.json", "a.csv", "-o", "out").returncode == 2
    assert snapshot("out") == before


def test_a_persons_waves_may_come_in_different_files():
    export_of("plain", [0, 1], "pre1.csv", "pre")
    export_of("plain", [2], "pre2.csv", "pre")
    export_of("plain", [5], "other.csv")
    export_of("plain", [0, 1, 2], "post.csv", "post")
    batch = results_of("plain").model.score(["pre*.csv", "other.csv", "post.csv"])
    assert_scores_of_the_run(batch.scores, "plain")
    assert batch.scores_wide["file"].tolist() == [
        *["pre1.csv; post.csv"] * 2,
        "pre2.csv; post.csv",
        "other.csv",
    ]
    assert any("Pooled the prompts of 3 people" in warning for warning in batch.warnings)
    assert not [warning for warning in batch.warnings if "P0" in warning or "No answered prompt" in warning]


def test_overlapping_downloads_count_once_when_prompts_have_times():
    export = export_of("odd_names", [20, 21, 22])
    batch = results_of("odd_names").model.score([export.iloc[:25], export.iloc[10:]])
    assert_scores_of_the_run(batch.scores, "odd_names")
    assert batch.accounting.set_index("outcome")["rows"][["duplicate", "used"]].tolist() == [15, len(export)]


def test_an_overlap_that_cannot_be_resolved_is_refused():
    export_of("plain", [0, 1], "first.csv")
    export_of("plain", [1, 2], "clash.csv")
    export_of("plain", [2, 3], "third.csv")
    export_of("plain", [0, 1], "copy.csv")
    batch = results_of("plain").model.score(
        ["first.csv", "clash.csv", "third.csv", "copy.csv"], skip_bad=True
    )
    [error] = batch.errors
    assert error.place == "first.csv and clash.csv"
    assert batch.files["scored"].tolist() == [True, False, True, False]
    assert any("'copy.csv' is a copy of 'first.csv'" in warning for warning in batch.warnings)
    assert_scores_of_the_run(batch.scores, "plain")


def test_a_study_may_say_how_to_read_but_not_change_the_scale():
    study, _, results = case("plain")
    export = export_of("plain", [0, 1]).rename(columns={"id": "code"})
    settings = study.prompts.model_dump(exclude_defaults=True) | {"id": "code"}
    assert_scores_of_the_run(
        results.model.score(export, study=changed(study, prompts=settings)).scores, "plain"
    )
    backwards = {"column": "wave", "values": {"post": "post", "pre": "pre"}}
    others = [{"items": settings["items"][::-1]}, {"reverse": ["sad"]}, {"range": [0, 4]}, {"min_prompts": 2}]
    for sections in [{"waves": backwards}, {"stressor": None}, *({"prompts": settings | o} for o in others)]:
        with pytest.raises(ema.InputError, match=r"the model has|model needs"):
            results.model.score(export, study=changed(study, **sections))


def test_models_and_batches_print():
    model = results_of("plain").model
    assert "regression scores of average, independent, stressor, reactive" in repr(model)
    assert "Not scored: 1 person, answered no prompt" in repr(model.score(case("plain")[1]))


@pytest.mark.parametrize(
    ("key", "value", "complaint"),
    [("noise", [1.0], "noise of average is not of size 2"), ("total", [[1, 0.5], [0.4, 1]], "not symmetric")],
)
def test_an_edited_multilevel_part_is_refused(saved, key, value, complaint):
    document = json.loads((saved("plain") / "model.json").read_text(encoding="utf-8"))
    document["multilevel"]["models"]["average"][key] = value
    Path("model.json").write_text(json.dumps(document | {"checksum": checksum(document)}))
    with pytest.raises(ema.InputError, match=complaint):
        ema.load_model("model.json")

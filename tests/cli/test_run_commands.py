"""`demo`, `run` and `Results.save`, as users meet them."""

import hashlib
import json
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import emameasure as ema
from emameasure._cli.console import typed_command
from emameasure._output import results_folder
from emameasure._output.files.folder import OutputFolder
from tests.output.helpers import CASES, case, changed, read_csv, results_of, snapshot, write_study


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def quick_report(monkeypatch):
    monkeypatch.setattr("emameasure._output.report.render_report", lambda results: "<p>é</p>")


def test_demo_runs_twice_and_keeps_an_edited_study(cli, quick_report):
    first = cli("demo")
    folder, written = Path("emameasure-demo"), snapshot("emameasure-demo")
    assert first.returncode == 0
    assert all(
        part in first.stdout for part in ("Analysed 110 people", "True effects", str(folder / "results"))
    )
    assert "Warning: symptoms" in first.stderr
    assert (folder / "results/report.html").read_text(encoding="utf-8") == "<p>é</p>"
    assert cli("demo").returncode == 0
    assert snapshot(folder) == written
    (folder / "study.toml").write_text("# mine")
    refused = cli("demo")
    assert (refused.returncode, (folder / "study.toml").read_text()) == (2, "# mine")
    assert "'study.toml', changed since" in refused.stderr


def test_demo_never_overwrites_a_users_study(cli):
    Path("study.toml").write_text("# mine")
    assert cli("demo", "-o", ".").returncode == 2
    assert snapshot(".") == {"study.toml": b"# mine"}


def test_run_into_the_studys_own_folder(cli):
    write_study(Path())
    inputs = snapshot(".")
    assert cli("run", "study.toml", "-o", ".", "--format", "parquet", "--seed", "3").returncode == 0
    assert "<html" in Path("report.html").read_text(encoding="utf-8")
    package = json.loads(Path("datapackage.json").read_text(encoding="utf-8"))
    assert {source["title"]: source["hash"] for source in package["sources"]} == {
        name: f"sha256:{hashlib.sha256(inputs[name]).hexdigest()}" for name in ("prompts.csv", "symptoms.csv")
    }
    about = package["emameasure"]
    assert (about["seed"], about["versions"]["emameasure"]) == (3, ema.__version__)
    assert about["warnings"] == list(ema.run("study.toml", seed=3).warnings) != []
    assert cli("run", "study.toml", "-o", ".", "--no-report", "--no-prompt-level").returncode == 0
    assert not [*Path().glob("*.parquet"), *Path().glob("report.html"), *Path().glob("prompt_level.*")]
    assert inputs.items() <= snapshot(".").items()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["-o", "study.toml"], "is not a folder"),
        (["-o", "study.toml/results"], "is not a folder"),
        (["-o", "."], "'baseline.csv'"),
        (["-o", ".", "--prompts", "base*.csv"], "which they are made from"),
        (["-o", "out", "--format", "spss"], "'spss' is not a known format"),
    ],
)
def test_a_bad_destination_is_found_before_the_analysis(cli, monkeypatch, options, complaint):
    write_study(Path())
    Path("baseline.csv").write_text("mine")
    before = snapshot(".")
    monkeypatch.setattr(ema, "run", lambda *_, **__: pytest.fail("the analysis started"))
    done = cli("run", "study.toml", "--bootstrap", "100000", *options)
    assert done.returncode == 2
    assert complaint in done.stderr
    assert "Remedy" in done.stderr
    assert snapshot(".") == before


@pytest.mark.parametrize("name", CASES)
def test_the_early_check_covers_every_file_that_is_written(saved, monkeypatch, name):
    checked = set()
    monkeypatch.setattr(OutputFolder, "check", lambda _, names, inputs: checked.update(names))
    options = {"report": False, "formats": (), "prompt_level": None, "bootstrap": name == "large_design"}
    results_folder.check_results_folder("out", case(name)[0], None, **options)
    assert {path for path, content in snapshot(saved(name)).items() if content and path[0] != "."} <= checked


def test_stale_tables_go_and_a_failed_report_changes_nothing(monkeypatch):
    results_of("plain").save("out", report=False)
    before = snapshot("out")
    monkeypatch.setattr("emameasure._output.report.render_report", lambda results: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        results_of("symptoms_only").save("out")
    assert snapshot("out") == before
    results_of("symptoms_only").save("out", report=False)
    tables = {f"{name}.csv" for name in results_of("symptoms_only").tables}
    assert set(snapshot("out")) == tables | {"datapackage.json", ".emameasure-run.json"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("formats", ["csv", "parquet", "xlsx", "sav", "dta"])
def test_a_full_disk_leaves_the_earlier_results(formats, monkeypatch):
    import resource

    results = results_of("symptoms_only")
    results.save("out", report=False)
    before, limits = snapshot("out"), resource.getrlimit(resource.RLIMIT_FSIZE)
    write_tables = results_folder.write_tables

    def on_a_full_disk(staging, tables, chosen):
        if formats != "csv":
            monkeypatch.setattr("emameasure._output.files.formats.write_csv", lambda _, path: path.touch())
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            write_tables(staging, tables, chosen)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    monkeypatch.setattr(results_folder, "write_tables", on_a_full_disk)
    with pytest.raises(ema.InputError, match="cannot be written"):
        results.save("out", report=False, formats=formats)
    assert snapshot("out") == before


def test_the_tables_read_back_exactly(saved):
    results = results_of("large_design")
    for name, table in results.tables.items():
        numbers = table.select_dtypes(["number", "bool"]).astype(float)
        back = read_csv(saved("large_design") / f"{name}.csv")
        assert list(back) == list(table)
        np.testing.assert_array_equal(back[list(numbers)].astype(float), numbers)
        assert getattr(results, name) is table


def test_the_models_folder_holds_each_cfa(saved):
    for measure, fit in results_of("plain").fits.items():
        for dialect in ("lavaan", "semopy"):
            assert (saved("plain") / f"models/{measure}.{dialect}.txt").read_text() == fit.syntax(dialect)
        data = read_csv(saved("plain") / f"models/{measure}.csv").set_index("id")
        pd.testing.assert_frame_equal(data, fit.syntax_data(), check_exact=True)


def test_prompts_carry_their_own_waves_scores():
    results = results_of("large_design")
    joined = results.prompts.table.merge(results.scores, on=["id", "wave"], how="left", suffixes=("_", ""))
    for measure in results.model.measures:
        for ours, theirs in {"_score": "", "_own_wave": "_own_wave", "_borrowed": "_borrowed"}.items():
            np.testing.assert_array_equal(results.prompt_level[measure + ours], joined[measure + theirs])
    pd.testing.assert_frame_equal(results.prompt_level[list(results.prompts.table)], results.prompts.table)


def test_an_item_named_like_a_score_keeps_its_answers():
    _, prompts, results = case("odd_names")
    assert results.prompt_level.columns.is_unique
    np.testing.assert_array_equal(results.prompt_level["average_score_item"], prompts["average_score"])


def test_a_large_prompt_level_table_is_written_only_on_request(monkeypatch):
    monkeypatch.setattr(results_folder, "MOST_PROMPTS_BY_DEFAULT", 100)
    results = replace(results_of("bare"))
    with pytest.warns(UserWarning, match="--prompt-level"):
        results.save("out", report=False)
    assert "prompt_level" not in vars(results)
    assert "prompt_level.csv" not in Path("out/mixed_models.R").read_text()
    results.save("out", report=False, prompt_level=True)
    assert len(read_csv("out/prompt_level.csv")) == len(results.prompts.table)


def test_an_undescribed_table_or_column_is_still_written():
    results = results_of("symptoms_only")
    more = {"novel": pd.DataFrame({"x": [1.5]}), "pattern": results.pattern.assign(extra=True)}
    replace(results, tables=results.tables | more).save("out", report=False, formats=["sav", "xlsx"])
    assert Path("out/novel.csv").read_text() == "x\n1.5\n"
    assert read_csv("out/pattern.csv")["extra"].all()


@pytest.mark.parametrize("failing", [{"stressor"}, {"average", "independent", "stressor"}])
def test_a_run_whose_models_did_not_converge_is_written(monkeypatch, failing):
    study, prompts, _ = case("plain")
    steps = iter(1 if measure in failing else 100 for measure in ("average", "independent", "stressor"))
    monkeypatch.setattr(
        "emameasure._pipeline.measures.fit_cfa",
        lambda *given, **options: ema.fit_cfa(*given, **options, max_iterations=next(steps)),
    )
    results = ema.run(changed(study, symptoms=None), prompts, diagnostics=False)
    results.save("out", report=False, formats="sav")
    assert "stressor_score" not in read_csv("out/prompt_level.csv")
    assert Path("out/models/stressor.lavaan.txt").exists()
    if "average" in failing:
        scores = ema.load_model("out").score(prompts).scores
        assert "average" not in scores
        assert scores["rise_eb"].equals(results.scores["rise_eb"])
    else:
        batch = ema.load_model("out").score(prompts)
        assert batch.model.measures == ("average", "independent")
        assert any("stressor: The model did not converge" in warning for warning in batch.warnings)


def test_the_version_is_the_packages(cli):
    done = cli("--version")
    assert (done.returncode, done.stdout) == (0, f"emameasure {ema.__version__}\n")


@pytest.mark.parametrize(
    ("platform", "typed"), [("linux", "'my data\\a.toml'"), ("win32", '"my data\\a.toml"')]
)
def test_a_suggested_command_is_quoted_for_the_users_shell(platform, typed):
    with mock.patch("emameasure._cli.console.sys", platform=platform):
        assert typed_command("check", "my data\\a.toml") == f"emameasure check {typed}"

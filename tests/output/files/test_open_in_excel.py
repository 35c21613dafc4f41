"""Windows refuses to write or move a file that is open in Excel. The error is simulated."""

from pathlib import Path
from unittest import mock

import pytest

import emameasure as ema
from tests.output.helpers import results_of


def refusing(method, path, applies):
    real = getattr(Path, method)

    def refuse(self, *arguments, **options):
        if self == path and applies(arguments):
            raise PermissionError(13, "The file is being used by another process", str(self))
        return real(self, *arguments, **options)

    return mock.patch.object(Path, method, refuse)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_file_that_is_opened_during_the_run_is_named_and_nothing_changes(tmp_path):
    results_of("plain").save(tmp_path, report=False)
    before = contents(tmp_path)
    with (
        refusing("rename", tmp_path / "scores.csv", bool),
        pytest.raises(ema.InputError, match="Close scores"),
    ):
        results_of("bare").save(tmp_path, report=False)
    assert contents(tmp_path) == before


def test_a_file_that_is_already_open_stops_the_run_before_the_analysis(cli, tmp_path):
    trial = ema.simulate(20, symptoms=False)
    (tmp_path / "study.toml").write_text(trial.study_text, encoding="utf-8")
    results_of("plain").save(tmp_path / "out", report=False)
    with refusing("open", tmp_path / "out/effects.csv", lambda mode: mode == ("r+b",)):
        done = cli("run", tmp_path / "study.toml", "-o", tmp_path / "out")  # its prompts do not exist
    assert done.returncode == 2 and "Close effects.csv" in done.stderr

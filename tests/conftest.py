import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

from tests.models.mixed.comparing import REFERENCE
from tests.output.helpers import results_of

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real studies beside the repository. Continuous integration must have it."""
    if not SHARED.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("../shared is absent")
    return SHARED


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command line in this process, and return its status and output."""
    from emameasure._cli.app import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["emameasure", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return subprocess.CompletedProcess(arguments, stop.value.code or 0, printed.out, printed.err)

    return run


@pytest.fixture
def pupils():
    return pd.read_csv(REFERENCE / "pupils.csv")


@pytest.fixture
def visits():
    return pd.read_csv(REFERENCE / "visits.csv")


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """The results folder of a case, which tests only read."""

    @cache
    def folder(name, formats=()):
        path = tmp_path_factory.mktemp(name) / "my résults"
        results_of(name).save(path, report=False, formats=formats)
        return path

    return folder

import os
import subprocess
import sys
from pathlib import Path

import pytest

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

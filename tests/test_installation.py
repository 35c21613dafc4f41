"""What importing loads, what is compiled when, and the two ways of installing."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
HEAVY = {"numba", "sklearn", "semopy", "matplotlib", "pandas"}


def python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize(
    "arguments",
    [
        ["-c", "import emameasure, emameasure.trial"],
        ["-m", "emameasure", "--help"],
        ["-m", "emameasure", "run", "--help"],
    ],
)
def test_importing_and_help_load_nothing_heavy(arguments):
    loaded = {
        line.rpartition("|")[2].strip() for line in python("-X", "importtime", *arguments).stderr.splitlines()
    }
    assert "emameasure" in loaded
    assert not loaded & HEAVY


@pytest.mark.packaging
def test_a_wheel_built_from_git_holds_every_file_and_runs_the_demo_elsewhere(tmp_path):
    python("-m", "pip", "wheel", "--no-deps", "-w", tmp_path, f"git+{ROOT.as_uri()}")
    [wheel] = tmp_path.glob("*.whl")
    tracked = subprocess.check_output(
        ["git", "ls-tree", "-r", "--name-only", "HEAD", "emameasure"], cwd=ROOT, text=True
    )
    assert set(tracked.split()) <= set(zipfile.ZipFile(wheel).namelist())
    python("-m", "pip", "install", "--no-deps", "--target", tmp_path / "site", wheel)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    assert python("-c", "import emameasure; print(emameasure.__file__)", **options).stdout.startswith(
        str(tmp_path)
    )
    assert "compiling" in python(tmp_path / "site/bin/emameasure", "demo", **options).stderr
    assert (tmp_path / "emameasure-demo/results/report.html").exists()

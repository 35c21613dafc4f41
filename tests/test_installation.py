"""What importing loads, what is compiled when, and the ways of installing."""

import os
import shutil
import subprocess
import sys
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
def test_a_wheel_a_source_archive_and_a_git_url_each_run_the_demo_elsewhere(tmp_path):
    def git(*arguments):
        return subprocess.check_output(["git", *map(str, arguments)], cwd=ROOT, text=True)

    git("clone", "-q", ROOT, tmp_path / "clone")
    python("-m", "build", "--sdist", "--wheel", "--outdir", tmp_path / "dist", tmp_path / "clone")
    [wheel], [archive] = (tmp_path.glob(f"dist/*{ending}") for ending in (".whl", ".tar.gz"))
    tracked = git("ls-tree", "-r", "--name-only", "HEAD", "emameasure").split()
    for number, source in enumerate([wheel, archive, f"git+{ROOT.as_uri()}"]):
        folder = tmp_path / str(number)
        site = tmp_path / "site"
        python("-m", "pip", "install", "--no-deps", "--target", site, source)
        assert not [name for name in tracked if not (site / name).exists()]
        folder.mkdir()
        settings = {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(tmp_path / "compiled")}
        options = {"cwd": folder, "env": os.environ | settings}
        found = python("-c", "import emameasure; print(emameasure.__file__)", **options).stdout
        assert found.startswith(str(site))
        # The same code is compiled only once, however it was installed.
        assert ("compiling" in python(site / "bin/emameasure", "demo", **options).stderr) == (number == 0)
        assert (folder / "emameasure-demo/results/report.html").exists()
        shutil.rmtree(site)

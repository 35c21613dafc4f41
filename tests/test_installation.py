"""What importing loads, what is compiled when, and the two ways of installing."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import emameasure as ema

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


@pytest.mark.parametrize("package", [ema, ema.trial, ema.plots], ids=lambda package: package.__name__)
def test_every_public_name_exists_and_is_documented(package):
    assert not [name for name in package.__all__ if not getattr(package, name).__doc__]


def test_kernels_compile_once_even_where_the_install_folder_cannot_hold_the_cache(tmp_path):
    # A file in place of the cache folder is unwritable for root too.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "probe.py").write_text(
        "from emameasure._numerics.compiling import kernel\n"
        "def double(x):\n    return 2 * x\n"
        "double.__module__, name = 'emameasure.probe', __name__\n"
        "import sys; sys.modules['emameasure.probe'] = sys.modules[name]\n"
        "print(kernel(double)(21))\n"
    )
    environment = os.environ | {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)
    first, second = (python("-c", "import probe", cwd=tmp_path, env=environment) for _ in range(2))
    assert first.stdout == second.stdout == "42\n"
    assert "compiling" in first.stderr
    assert second.stderr == ""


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

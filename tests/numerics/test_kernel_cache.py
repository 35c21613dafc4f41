"""Compiled code is reused while its sources are unchanged, and never after."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import emameasure

COMPILING = "from emameasure._numerics.compiling import kernel, subkernel\n"
SOURCES = {
    "constant": "FACTOR = 2\n",
    "callee": COMPILING
    + "from emameasure._numerics.constant import (\n    FACTOR,\n)\n"
    + "@subkernel\ndef scaled(x):\n    return FACTOR * x\n",
    "caller": COMPILING
    + "from emameasure._numerics.callee import scaled\n"
    + "@kernel\ndef answer(x):\n    return scaled(x)\n",
    "unrelated": "SETTING = 2\n",
}


class Install:
    """A copy of the package's lowest layers, with a kernel that calls a function in another file."""

    def __init__(self, root):
        self.root, self.folder = root, root / "emameasure/_numerics"
        for layer in ("_common", "_numerics"):
            source, ignored = Path(emameasure.__file__).parent / layer, shutil.ignore_patterns("__pycache__")
            shutil.copytree(source, root / "emameasure" / layer, ignore=ignored)
        (root / "emameasure/__init__.py").touch()
        for name, text in SOURCES.items():
            (self.folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        (self.folder / f"{name}.py").write_text(SOURCES[name].replace(old, new))

    def run(self, module="caller", **variables):
        """The kernel's answer, and whether it had to be compiled."""
        environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
        environment |= {"HOME": str(self.root / "home"), "XDG_CACHE_HOME": str(self.root / "home")}
        command = [
            sys.executable,
            "-Bc",
            f"from emameasure._numerics.{module} import answer; print(answer(21))",
        ]
        done = subprocess.run(
            command, cwd=self.root, env=environment | variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return int(done.stdout), "compiling" in done.stderr

    def kernels(self):
        return list(self.root.rglob("*.kernel"))


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_editing_what_a_kernel_uses_recompiles_it_and_nothing_else_does(install):
    assert install.run() == (42, True)
    install.edit("unrelated", "2", "3")
    os.utime(install.folder / "caller.py", (0, 0))
    assert install.run() == (42, False)
    install.edit("constant", "2", "3")
    assert install.run() == (63, True)
    install.edit("callee", "* x", "+ x")
    assert install.run() == (24, True)
    assert len(install.kernels()) == 1


def test_a_damaged_cache_heals(install):
    install.run()
    [file] = install.kernels()
    whole = file.read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], whole[:2000] + bytes(500) + whole[2500:]):
        file.write_bytes(damaged)
        assert install.run() == (42, True)
    assert install.run() == (42, False)


def test_the_caches_of_modules_that_are_gone_are_removed(install):
    install.run()
    (install.folder / "caller.py").rename(install.folder / "moved.py")
    left_by_numba = install.root / "emameasure/_cfa/__pycache__/newton.fit_weighted-27.py311.nbi"
    left_by_numba.parent.mkdir(parents=True)
    left_by_numba.touch()
    assert install.run("moved") == (42, True)
    assert ["moved" in file.name for file in install.kernels()] == [True]
    assert not left_by_numba.exists()


@pytest.mark.parametrize("place", ["home", "chosen"])
def test_the_cache_goes_elsewhere_if_asked_or_if_the_install_is_read_only(install, place):
    variables = {"NUMBA_CACHE_DIR": str(install.root / place)} if place == "chosen" else {}
    if place == "home":
        (install.folder / "__pycache__").touch()  # a file in the folder's place stops root too
    assert [install.run(**variables) for _ in range(2)] == [(42, True), (42, False)]
    assert [file.relative_to(install.root).parts[0] for file in install.kernels()] == [place]


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache folder is not under HOME")
def test_kernels_run_where_no_folder_is_writable(install):
    (install.folder / "__pycache__").touch()
    (install.root / "home").touch()
    assert install.run() == (42, True)
    assert not install.kernels()

"""The folder appears whole or not at all, and users' files are never touched."""

import errno
import json
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from emameasure import InputError
from emameasure._output.files.folder import OutputFolder
from tests.output.helpers import FIXTURES, snapshot

FIRST = {"a.csv": "1", "same.csv": "s", "stale.csv": "1", "old/m.txt": "1", "last.json": "1"}
SECOND = {"a.csv": "2", "same.csv": "s", "models/m.txt": "2", "last.json": "2"}
MANIFEST = ".emameasure-run.json"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and links")


def write(folder, texts, command="run", inputs=()):
    with OutputFolder(folder, command).replacing(inputs) as staging:
        staging.write_texts(texts)
    return staging.notes


def visible(folder):
    return {name: text.decode() for name, text in snapshot(folder).items() if text and name[0] != "."}


@pytest.fixture
def out(tmp_path):
    write(tmp_path / "out", FIRST)
    return tmp_path / "out"


def test_a_second_run_replaces_only_its_own_files(out):
    mine = {"notes.txt": "mine", "models/mine.R": "mine", "figures/a.csv": "mine"}
    for name, text in mine.items():
        (out / name).parent.mkdir(exist_ok=True)
        (out / name).write_text(text)
    inode = out.stat().st_ino
    assert write(out, SECOND) == []
    assert visible(out) == SECOND | mine
    assert set(snapshot(out)) - set(visible(out)) == {MANIFEST, "models", "figures"}
    assert out.stat().st_ino == inode


@pytest.mark.parametrize(
    ("name", "complaint"),
    [("a.csv", "changed since"), ("models/m.txt", "did not write"), ("models", "did not")],
)
def test_a_users_file_with_the_name_of_a_result_stops_the_run(out, name, complaint):
    (out / name).parent.mkdir(exist_ok=True)
    (out / name).write_text("9")
    before = snapshot(out)
    for attempt in (lambda: OutputFolder(out, "run").check(SECOND), lambda: write(out, SECOND)):
        with pytest.raises(InputError, match=f"'{name}'.*{complaint}") as raised:
            attempt()
        assert "rename" in raised.value.remedy
        assert snapshot(out) == before


def test_a_file_that_appears_while_writing_is_not_overwritten(out):
    with pytest.raises(InputError, match="did not write"), OutputFolder(out, "run").replacing() as staging:
        staging.write_texts({"new.csv": "ours"})
        (out / "new.csv").write_text("mine")
    assert visible(out) == FIRST | {"new.csv": "mine"}


def test_an_edited_stale_table_is_kept_and_named_every_time(out):
    (out / "stale.csv").write_text("edited")
    for _ in range(2):
        [note] = write(out, SECOND)
        assert "'stale.csv'" in note
    assert visible(out) == SECOND | {"stale.csv": "edited"}


def test_results_that_were_read_as_input_are_kept(out):
    read = [json.loads((out / MANIFEST).read_text())["sha256"]["a.csv"]]
    with pytest.raises(InputError, match="made from"):
        write(out, SECOND, inputs=read)
    write(out, {"b.csv": "3"}, inputs=read)
    assert visible(out)["a.csv"] == "1"


def test_each_command_has_its_own_files(out):
    with pytest.raises(InputError, match="`emameasure score` did not write"):
        write(out, SECOND, "score")
    write(out, {"other.csv": "3"}, "score")
    assert visible(out) == FIRST | {"other.csv": "3"}


@posix
@pytest.mark.parametrize("name", ["a.csv", "models"])
def test_links_in_the_folder_are_the_users(out, tmp_path, name):
    (tmp_path / "models").mkdir()
    (out / "a.csv").rename(tmp_path / "a.csv")
    (out / name).symlink_to(tmp_path / name)
    with pytest.raises(InputError, match=name):
        write(out, SECOND)
    assert (out / name).is_symlink()


@posix
@pytest.mark.parametrize("target", ["out", "not/yet"])
def test_the_folder_may_be_a_link(out, tmp_path, target):
    (tmp_path / "link").symlink_to(tmp_path / target)
    write(tmp_path / "link", SECOND)
    assert (tmp_path / "link").is_symlink()
    assert visible(tmp_path / target) == SECOND


def test_the_folder_may_be_the_current_one(out, monkeypatch):
    monkeypatch.chdir(out)
    write(".", SECOND)
    assert Path("a.csv").read_text() == "2"


@pytest.mark.parametrize("name", ["file", "file/below", "x" * 300, "", "a\0b"])
def test_an_unusable_path_is_refused_and_leaves_nothing(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path("file").write_text("mine")
    with pytest.raises(InputError) as raised:
        OutputFolder(name, "run").check(FIRST)
    assert raised.value.remedy
    assert snapshot(tmp_path) == {"file": b"mine"}


def test_a_new_folder_and_its_parents_appear_only_at_the_end(tmp_path):
    folder = OutputFolder(tmp_path / "a/b/c", "run")
    folder.check(FIRST)
    with pytest.raises(ZeroDivisionError), folder.replacing() as staging:
        staging.write({"a.csv": Path.touch, "b.csv": lambda _: 1 / 0}, together=True)
    assert snapshot(tmp_path) == {}
    with folder.replacing() as staging:
        staging.write_texts(FIRST)
        assert not (tmp_path / "a").exists()
    assert visible(tmp_path / "a/b/c") == FIRST
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


@pytest.mark.parametrize(
    "text", ["", "[]", '{"manifest_version": 2}', '{"manifest_version": 1, "sha256": 3}']
)
def test_a_damaged_manifest_claims_nothing(out, text):
    (out / MANIFEST).write_text(text)
    with pytest.raises(InputError, match="did not write"):
        write(out, SECOND)


def test_a_manifest_cannot_claim_files_outside_its_folder(out, tmp_path):
    manifest = json.loads((out / MANIFEST).read_text())
    shutil.copy(out / "a.csv", tmp_path)
    manifest["sha256"] |= dict.fromkeys(["../a.csv", str(tmp_path / "a.csv")], manifest["sha256"]["a.csv"])
    (out / MANIFEST).write_text(json.dumps(manifest))
    assert write(out, SECOND) == []
    assert (tmp_path / "a.csv").exists()


def test_a_version_1_folder_is_recognised(tmp_path):
    shutil.copytree(FIXTURES / "folder_v1", tmp_path / "out")
    assert write(tmp_path / "out", {"fit.csv": "new"}) == []
    assert visible(tmp_path / "out") == {"fit.csv": "new"}


MOVES = len(FIRST) + len(SECOND) + 2  # with the manifest, out and in


@pytest.mark.parametrize("step", range(MOVES))
def test_a_failure_at_any_step_of_the_exchange_is_undone(out, monkeypatch, step):
    before, steps, rename = snapshot(out), iter(range(100)), Path.rename

    def failing(path, target):
        if next(steps) == step:
            raise OSError(errno.ENOSPC, "full")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(InputError, match="No space left") as raised:
        write(out, SECOND)
    assert "Free some space" in raised.value.remedy
    assert snapshot(out) == before


def signalled(folder, number, steps):
    """Write SECOND in another process, which gets a signal before each of these moves."""
    code = f"""
import itertools, os, pathlib, signal
from emameasure._output.files.folder import OutputFolder
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
count, rename = itertools.count(), pathlib.Path.rename
def interrupted(path, target):
    if next(count) in {steps!r}:
        os.kill(os.getpid(), {int(number)})
    return rename(path, target)
pathlib.Path.rename = interrupted
with OutputFolder({str(folder)!r}, "run").replacing() as staging:
    staging.write_texts({SECOND!r})
"""
    return subprocess.run([sys.executable, "-c", code], capture_output=True).returncode


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_signals_undo_the_run_even_when_they_keep_coming(out, tmp_path, name):
    before, number = snapshot(tmp_path), getattr(signal, name)
    assert signalled(out, number, range(MOVES - 2, 100)) == -number
    assert signalled(tmp_path / "new", number, [0]) == -number
    assert snapshot(tmp_path) == before


@posix
@pytest.mark.parametrize("step", range(MOVES))
def test_a_killed_run_mixes_nothing_and_is_undone_by_the_next(out, step):
    before = snapshot(out)
    assert signalled(out, signal.SIGKILL, [step]) == -signal.SIGKILL
    left = visible(out)
    assert left.items() <= FIRST.items() or left.items() <= SECOND.items()
    assert "last.json" not in left or left in (FIRST, SECOND)
    OutputFolder(out, "run").check(SECOND)
    assert snapshot(out) == before


@posix
def test_a_killed_first_run_leaves_no_folder(tmp_path):
    assert signalled(tmp_path / "out", signal.SIGKILL, [0]) == -signal.SIGKILL
    assert not (tmp_path / "out").exists()
    write(tmp_path / "out", FIRST)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_the_callers_signal_handlers_are_left_as_they_were(out):
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    write(out, SECOND)
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before


def test_runs_at_the_same_time_do_not_mix(tmp_path):
    runs = [{f"{name}.csv": str(run) for name in (*"abcdef", f"only{run}")} for run in range(6)]
    with ThreadPoolExecutor(len(runs)) as pool:
        list(pool.map(write, [tmp_path / "out"] * len(runs), runs))
    assert visible(tmp_path / "out") in runs
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_file_system_without_locks_is_written_all_the_same(out, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "no locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    write(out, SECOND)
    assert visible(out) == SECOND
    assert not (out / ".emameasure-work").exists()

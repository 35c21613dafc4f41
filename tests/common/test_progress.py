"""Long work says what it is doing."""

import threading

import pytest

from emameasure._common import progress


@pytest.fixture
def said(monkeypatch):
    lines, spoken = [], threading.Event()
    monkeypatch.setattr(progress, "PATIENCE", 0.01)
    monkeypatch.setattr(progress, "say", lambda line: (lines.append(line), spoken.set()))
    return lines, spoken


def test_the_inner_task_is_named_once_the_wait_is_long(said):
    lines, spoken = said
    with progress.working_on("the analysis"), progress.working_on("the ladder"):
        while not any(line.startswith("working on the ladder (") for line in lines):
            assert spoken.wait(30)
            spoken.clear()


def test_nothing_is_said_under_a_bar(said):
    lines, spoken = said
    with progress.working_on(""), progress.working_on("the ladder"):
        spoken.wait(0.1)
    assert lines == []

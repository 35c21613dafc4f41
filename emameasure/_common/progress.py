"""Saying on standard error what is being worked on, once the wait grows long."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

PATIENCE, _REMINDER = 3.0, 15.0  # seconds until a task is named, and until it is named again
_tasks: ContextVar[list[str] | None] = ContextVar("tasks", default=None)


def say(message: str) -> None:
    print(f"emameasure: {message}", file=sys.stderr, flush=True)


@contextmanager
def working_on(task: str) -> Iterator[None]:
    """Name the work inside. The outermost task keeps the time, and an empty one asks for silence."""
    if (tasks := _tasks.get()) is not None:
        tasks.append(task)
        try:
            yield
        finally:
            tasks.pop()
        return
    tasks, done = [task], threading.Event()
    token = _tasks.set(tasks)
    threading.Thread(target=_watch, args=(tasks, done), daemon=True).start()
    try:
        yield
    finally:
        done.set()
        _tasks.reset(token)


def _watch(tasks: list[str], done: threading.Event) -> None:
    began, said, said_at = time.monotonic(), "", 0.0
    while not done.wait(PATIENCE):
        current, waited = tasks.copy(), time.monotonic() - began
        doing = ", now on ".join(current[1:] or current)
        if all(current) and (doing != said or waited - said_at > _REMINDER):
            say(f"working on {doing} ({waited:.0f} s so far)")
            said, said_at = doing, waited

"""What keeps other runs and signals from cutting into the writing of a folder."""

import errno
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

from filelock import BaseFileLock, FileLock

_STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_NO_LOCKS_HERE = (errno.ENOLCK, errno.EOPNOTSUPP)


class _Stopped(BaseException):
    """Unwinds the stack for a signal that would have ended the process on the spot."""


@contextmanager
def orderly_stops() -> Iterator[Callable[[], None]]:
    """Let the block clean up before a signal takes its usual effect.

    The first signal raises, and later ones wait. After a call of the yielded function, all of them wait.
    """
    received: list[int] = []
    waiting = False

    def wait() -> None:
        nonlocal waiting
        waiting = True

    def stop(number: int, _: FrameType | None) -> None:
        received.append(number)
        if not waiting:
            wait()
            raise _Stopped

    usual = (signal.SIG_DFL, signal.default_int_handler)
    ours = _STOPS if threading.current_thread() is threading.main_thread() else []
    before = {number: signal.signal(number, stop) for number in ours if signal.getsignal(number) in usual}
    try:
        yield wait
    finally:
        wait()
        for number, handler in before.items():
            signal.signal(number, handler)
        if received and before[received[0]] is signal.default_int_handler:
            raise KeyboardInterrupt from None
        if received:
            signal.raise_signal(received[0])
            sys.exit(128 + received[0])  # a container's first process outlives its own signal


@contextmanager
def exclusive(work: Path) -> Iterator[None]:
    """Make a folder to work in, wait until no other run is using it, and remove it if it ends up empty.

    The system frees the lock of a process that is killed, so a lock is never stale.
    """
    if work.is_symlink() or work.is_file():
        raise OSError(errno.EEXIST, f"{work.name} is in the way")
    lock = FileLock(work / "lock")
    _acquire(lock)
    try:
        yield
    finally:
        # Windows cannot remove an open file. Elsewhere it must go while it is still locked.
        if sys.platform == "win32":
            lock.release()
        with suppress(OSError):
            Path(lock.lock_file).unlink(missing_ok=True)
            work.rmdir()
        lock.release()


def _acquire(lock: BaseFileLock) -> None:
    while not lock.is_locked:
        try:
            lock.acquire()
        except (FileNotFoundError, FileExistsError):  # the last holder has just removed the folder
            if not Path(lock.lock_file).parents[1].is_dir():
                raise
        except OSError as error:
            if error.errno not in _NO_LOCKS_HERE:
                raise
            return

"""What keeps other runs and signals from cutting into the writing of a folder."""

import errno
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

_STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_NO_LOCKS_HERE = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_PAUSE_SECONDS = 0.05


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
    lock = work / "lock"
    while (descriptor := _try_lock(lock)) is None:
        time.sleep(_PAUSE_SECONDS)
    try:
        yield
    finally:
        # Windows cannot remove an open file. Elsewhere it must go while it is still locked.
        if sys.platform == "win32":
            os.close(descriptor)
        with suppress(OSError):
            lock.unlink()
            work.rmdir()
        if sys.platform != "win32":
            os.close(descriptor)


def _try_lock(lock: Path) -> int | None:
    with suppress(FileExistsError):
        lock.parent.mkdir()
    if lock.parent.is_symlink():
        raise OSError(errno.EEXIST, f"{lock.parent.name} is in the way")
    try:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
    except FileNotFoundError:  # its holder has just left
        return None
    with suppress(FileNotFoundError):
        if _take(descriptor) and os.path.samestat(os.fstat(descriptor), lock.stat()):
            return descriptor
    os.close(descriptor)
    return None


def _take(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError as error:
        if error.errno not in _NO_LOCKS_HERE:
            raise
    return True

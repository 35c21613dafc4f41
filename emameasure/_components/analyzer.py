"""Everything that is asked of factor_analyzer.

Importing it, with scikit-learn, is a quarter of a short run. So the command line has a second process
import it while the first reads the files and fits the CFAs, and then sends that process the questions.
"""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from emameasure._numerics.arrays import Floats

Answer = TypeVar("Answer")

_second_process: ContextVar["subprocess.Popen[bytes] | None"] = ContextVar("second_process", default=None)


def ask(question: Callable[["Floats"], Answer], array: "Floats") -> Answer:
    """Call one of this module's functions: in the second process if one is there and works, or else here."""
    process = _second_process.get()
    if process and process.stdin and process.stdout:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            process.stdin.write(pickle.dumps((question, array)))
            process.stdin.flush()
            return pickle.load(process.stdout)
    return question(array)


def rotate(loadings: "Floats") -> tuple["Floats", "Floats"]:
    """The oblimin pattern and the components' correlations."""
    from factor_analyzer import Rotator

    rotator = Rotator(method="oblimin", normalize=False, max_iter=20_000, tol=1e-7)
    return rotator.fit_transform(loadings), rotator.phi_


def adequacy(standard: "Floats") -> dict[str, float]:
    from factor_analyzer import calculate_bartlett_sphericity, calculate_kmo

    with warnings.catch_warnings():
        # It takes the small determinant of many scales for singularity, which has been ruled out.
        warnings.filterwarnings("ignore", "The inverse of the variance-covariance matrix")
        kmo = calculate_kmo(standard)[1]
    chisq, p = calculate_bartlett_sphericity(standard)
    scales = standard.shape[1]
    return {"kmo": kmo, "bartlett_chisq": chisq, "bartlett_df": scales * (scales - 1) // 2, "bartlett_p": p}


@contextmanager
def importing_elsewhere() -> Iterator[None]:
    if "factor_analyzer" in sys.modules or os.cpu_count() == 1:
        yield
        return
    # -P keeps the user's own files, in the current folder, from being taken for modules.
    command = [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"]
    process = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    token = _second_process.set(process)
    try:
        yield
    finally:
        _second_process.reset(token)
        process.kill()
        with suppress(OSError):
            process.communicate()


def _serve() -> None:
    """Answer until killed, or until the first process is gone and reading raises EOFError."""
    import factor_analyzer  # noqa: F401

    while True:
        question, array = pickle.load(sys.stdin.buffer)
        sys.stdout.buffer.write(pickle.dumps(question(array)))
        sys.stdout.buffer.flush()

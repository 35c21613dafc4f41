"""The one way in which functions are compiled: cached on disk, and free of the GIL."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from emameasure._common.progress import say
from emameasure._numerics.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
_njit: Callable[..., Any] = partial(
    cast(Any, numba.njit), nogil=True, error_model="numpy", fastmath=_FAST_MATH, no_cfunc_wrapper=True
)


def kernel(function: Function, **options: bool) -> Function:
    """Compile a function of arrays that Python calls.

    Callers pass C-contiguous, writable arrays of fixed types, so that it compiles only once.
    """
    compiled = _njit(function, **options)
    try:
        compiled._cache = KernelCache(function)  # numba has no public way to choose a cache
    except RuntimeError:
        _say("found no writable folder for compiled code; set NUMBA_CACHE_DIR to one to compile only once.")
    return cast(Function, compiled)


def subkernel(function: Function, **options: object) -> Function:
    """Compile a function that only kernels call. It is cached inside them, and needs no Python wrapper."""
    compiler = partial(_njit, no_cpython_wrapper=True, **options)
    return cast(Function, compiler(function))


def lean_kernel(function: Function) -> Function:
    """A kernel that creates no array. It counts no references, so it compiles sooner and threads better."""
    return kernel(function, _nrt=False)


def lean_subkernel(function: Function) -> Function:
    """A subkernel that creates no array."""
    return subkernel(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A subkernel that is pasted into its one caller, so that what it calls is optimised once less."""
    return subkernel(function, inline="always")


_say = cache(say)


class _CompileNotice(event.Listener):
    def on_start(self, happening: Any) -> None:
        if happening.data["dispatcher"].py_func.__module__.startswith("emameasure."):
            _say("compiling the numerical core. This happens only once, and can take a minute.")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())

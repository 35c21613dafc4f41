"""Keeping BLAS to one thread where more would only wait for each other."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

# On a busy machine, threads make a product or inverse of this order ten times slower, not faster.
_SMALL_ORDER = 500


def blas_threads_for(order: int) -> AbstractContextManager[object]:
    return _controller().limit(limits=1) if order < _SMALL_ORDER else nullcontext()


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")

"""What standard errors are made of: the inverse of an information matrix, and derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from emameasure._common.array_types import Floats
from emameasure._numerics.threads import blas_threads_for

_COMPLEX_STEP = 1e-30


def inverse(information: Floats) -> Floats:
    """By Cholesky, which loses no digits to parameters on different scales. NaN unless positive definite."""
    with blas_threads_for(len(information)):
        factor, failed = lapack.dpotrf(information, lower=True)
        if failed:
            return np.full(information.shape, np.nan)
        lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    whole = lower + lower.T
    np.fill_diagonal(whole, lower.diagonal())
    return whole


def jacobian(function: Callable[[Any], Any], point: Floats) -> Floats:
    """Argument by result, exact to rounding. `function` must be analytic, and accept a leading axis."""
    return function(point + 1j * _COMPLEX_STEP * np.eye(len(point))).imag / _COMPLEX_STEP

"""What standard errors are made of: the inverse of an information matrix, and derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from emameasure._common.array_types import Floats
from emameasure._numerics.linalg import SINGULAR_PIVOT
from emameasure._numerics.threads import blas_threads_for

_COMPLEX_STEP = 1e-30


def cholesky_factor(information: Floats) -> Floats | None:
    """The lower factor, or None unless the matrix is clearly positive definite. Spoils `information`."""
    diagonal = information.diagonal().copy()
    with blas_threads_for(len(information)):
        # The transpose is the same matrix in the order that LAPACK works on without a copy.
        factor, failed = lapack.dpotrf(information.T, lower=True, overwrite_a=True, clean=False)
    return None if failed or not (factor.diagonal() ** 2 > SINGULAR_PIVOT * diagonal).all() else factor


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

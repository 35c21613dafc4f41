"""Newton's method with a bounded step, for deviances whose parameters are all of about unit scale."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._numerics.compiling import kernel
from emameasure._numerics.linalg import cholesky, solve_lower, solve_upper

MOST_STEPS = 200
# Curvature below this is taken for none.
FLAT = 1e-7
# Where rounding stops all progress, a fit that has less than this still to gain has converged.
_NEGLIGIBLE_GAIN = 1e-5
_SHORTEST_STEP = 1e-7


class Point(Protocol):
    """A deviance and its derivatives at some parameters."""

    @property
    def parameters(self) -> Floats: ...
    @property
    def deviance(self) -> float: ...
    @property
    def gradient(self) -> Floats: ...
    @property
    def hessian(self) -> Floats: ...


Evaluated = TypeVar("Evaluated", bound=Point)


def minimise(
    evaluate: Callable[[Floats], Evaluated], point: Evaluated, tolerance: float
) -> tuple[Evaluated, bool]:
    """The lowest point found, and whether the deviance has less than `tolerance` still to fall there."""
    reach, step = 1.0, np.empty(len(point.parameters))
    for _ in range(MOST_STEPS):
        gain, length = _convex_step(point.gradient, point.hessian, step)
        if not length < np.inf:
            if not np.isfinite(point.hessian).all():
                return point, False
            gain, length = _indefinite_step(point.gradient, point.hessian, step)
        if gain < tolerance:
            return point, True
        while True:
            taken = min(length, reach)
            trial = evaluate(point.parameters + step * (taken / length))
            if trial.deviance < point.deviance:
                break
            reach = taken / 4
            if reach < _SHORTEST_STEP:
                return point, gain < _NEGLIGIBLE_GAIN
        point, reach = trial, min(max(reach, 2 * taken), 2.0)
    return point, False


@kernel
def _convex_step(gradient: Floats, hessian: Floats, step: Floats) -> tuple[float, float]:
    """Write Newton's step; return the fall that it promises and its length, infinite if it does not exist."""
    size = len(gradient)
    factor = hessian.copy()
    if not cholesky(factor, size):
        return np.inf, np.inf
    for i in range(size):
        if factor[i, i] ** 2 < FLAT:
            return np.inf, np.inf
        step[i] = -gradient[i]
    solve_lower(factor, step, size)
    solve_upper(factor, step, size)
    gain = squares = 0.0
    for i in range(size):
        gain -= gradient[i] * step[i] / 2
        squares += step[i] ** 2
    return gain, squares**0.5


def _indefinite_step(gradient: Floats, hessian: Floats, step: Floats) -> tuple[float, float]:
    """Go downhill along every axis of curvature. A variance of zero is a saddle unless it is the optimum."""
    curvatures, axes = np.linalg.eigh(hessian)
    slopes = gradient @ axes
    lengths = np.abs(slopes) / np.maximum(np.abs(curvatures), FLAT)
    lengths = np.where(curvatures < -100 * FLAT, np.clip(lengths, 0.3, 1.0), lengths)
    step[:] = axes @ np.copysign(lengths, -slopes)
    return float(lengths @ np.abs(slopes) - lengths**2 @ curvatures / 2), float(np.linalg.norm(step))

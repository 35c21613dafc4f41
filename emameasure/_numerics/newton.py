"""Maximum likelihood by Fisher scoring far from the optimum and Newton steps near it, within lower bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cho_solve

from emameasure._common.array_types import Floats
from emameasure._numerics.compiling import lean_kernel
from emameasure._numerics.delta_method import cholesky_factor
from emameasure._numerics.linalg import cholesky, solve_lower, solve_upper
from emameasure._numerics.normal import EXPECTED, NO_CURVATURE, OBSERVED

CONVERGED, ITERATION_LIMIT, NO_DESCENT, FLAT = range(4)
STOP_REASONS = (
    "converged",
    "the iteration limit was reached",
    "no step raised the likelihood",
    "the data do not determine every parameter",
)
MOST_ITERATIONS = 500
# From this many parameters, LAPACK's blocked algebra gains more than the return to Python costs.
LARGE = 300
MOST_PARAMETERS = 15_000  # a Hessian of 1.7 GiB

# The decrement g'H^-1 g is the squared distance to the optimum in standard errors, whatever the scale
# of the data. The last Newton step squares that distance again.
_TOLERANCE = 1e-7
_NEWTON_RANGE = 4.0
_SCORING_STEPS = 6
_HALVINGS = 40
_SUFFICIENT_DECREASE = 1e-4


def minimiser(
    objective: Callable[..., float], solver: Callable[..., float] | None = None
) -> Callable[..., tuple[float, int, int]]:
    """The optimiser for one kind of model. Compile it into a kernel where an evaluation takes microseconds.

    `objective(model, estimates, data, curvature, casewise)` returns minus the log-likelihood, and fills the
    model's `gradient` and `hessian`. The model's `lower` has each parameter's lower bound.
    A large model's `solver` is `solve_large`.
    """
    solve = solver or _solve

    def minimise(
        model: Any, data: Any, most_iterations: int, estimates: Floats, scratch: Floats
    ) -> tuple[float, int, int]:
        """Improve `estimates` in place, and return the objective, the stop reason and the iteration count."""
        step, trial, no_casewise = scratch[0], scratch[1], scratch[:0]
        gradient, hessian, lower = model.gradient, model.hessian, model.lower
        size = len(estimates)
        curvature = EXPECTED
        value = objective(model, estimates, data, curvature, no_casewise)
        if not np.isfinite(value):
            return value, NO_DESCENT, 0
        for iteration in range(1, most_iterations + 1):
            decrement = solve(gradient, hessian, estimates, lower, step)
            if np.isnan(decrement) and curvature == OBSERVED:
                curvature = EXPECTED
                objective(model, estimates, data, curvature, no_casewise)
                decrement = solve(gradient, hessian, estimates, lower, step)
                if decrement < _TOLERANCE * _TOLERANCE:  # stationary, yet no maximum
                    return value, FLAT, iteration
            if np.isnan(decrement):
                return value, FLAT, iteration
            if curvature == OBSERVED and decrement < _TOLERANCE:
                for i in range(size):
                    estimates[i] = max(estimates[i] - step[i], lower[i])
                return value - decrement / 2, CONVERGED, iteration
            curvature = OBSERVED if decrement < _NEWTON_RANGE or iteration >= _SCORING_STEPS else EXPECTED
            rounding = 1e-13 * abs(value)
            length = 1.0
            for halving in range(_HALVINGS + 1):
                if halving == _HALVINGS:
                    return value, NO_DESCENT, iteration
                for i in range(size):
                    trial[i] = max(estimates[i] - length * step[i], lower[i])
                # The whole step is usually taken. A shortened one may not be, so its Hessian can wait.
                reached = objective(model, trial, data, NO_CURVATURE if halving else curvature, no_casewise)
                if reached <= value - _SUFFICIENT_DECREASE * length * decrement + rounding:
                    value = objective(model, trial, data, curvature, no_casewise) if halving else reached
                    break
                length /= 2
            for i in range(size):
                estimates[i] = trial[i]
        return value, ITERATION_LIMIT, most_iterations

    return minimise


@lean_kernel
def _solve(gradient: Floats, hessian: Floats, estimates: Floats, lower: Floats, step: Floats) -> float:
    """Write H^-1 g to `step` and return the decrement, NaN unless H is positive definite. Spoils H.

    A parameter whose own Newton step would cross its bound is taken out of the system, and sent there.
    """
    size = len(step)
    for i in range(size):
        step[i] = gradient[i]
        room = estimates[i] - lower[i]
        if room < np.inf and gradient[i] > max(room * hessian[i, i], 0.0):
            for j in range(size):
                hessian[i, j] = hessian[j, i] = 0.0
            # A hair too far, so that rounding cannot leave it short of the bound.
            hessian[i, i] = gradient[i] / (room * (1 + 1e-9)) if room > 0 else 1.0
            step[i] = gradient[i] if room > 0 else 0.0
    if not cholesky(hessian, size):
        return np.nan
    solve_lower(hessian, step, size)
    decrement = 0.0
    for i in range(size):
        decrement += step[i] * step[i]
    solve_upper(hessian, step, size)
    return decrement


def solve_large(gradient: Floats, hessian: Floats, estimates: Floats, lower: Floats, step: Floats) -> float:
    """As `_solve`, for a model without bounds."""
    factor = cholesky_factor(hessian)
    if factor is None:
        return np.nan
    step[:] = cho_solve((factor, True), gradient, check_finite=False)
    return float(gradient @ step)

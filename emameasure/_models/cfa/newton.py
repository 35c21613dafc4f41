"""Maximum likelihood by Fisher scoring far from the optimum and Newton steps near it."""

import numpy as np

from emameasure._common.array_types import Floats, Ints
from emameasure._models.cfa.likelihood import Model, objective
from emameasure._numerics.compiling import lean_kernel, lean_subkernel
from emameasure._numerics.linalg import cholesky, solve_lower, solve_upper
from emameasure._numerics.normal import EXPECTED, OBSERVED
from emameasure._numerics.patterns import Blocks, reduce

CONVERGED, ITERATION_LIMIT, NO_DESCENT, FLAT = range(4)
STOP_REASONS = (
    "converged",
    "the iteration limit was reached",
    "no step improved the likelihood",
    "the data do not determine every parameter",
)

# The decrement g'H^-1 g is the squared distance to the optimum in standard errors, whatever the scale
# of the data. The last Newton step squares that distance again.
_TOLERANCE = 1e-7
_NEWTON_RANGE = 4.0
_SCORING_STEPS = 6
_HALVINGS = 40
_SUFFICIENT_DECREASE = 1e-4


@lean_kernel
def fit_weighted(
    model: Model,
    people: Blocks,
    weights: Floats,
    data: Blocks,
    most_iterations: int,
    estimates: Floats,
    logliks: Floats,
    outcomes: Ints,
    scratch: Floats,
) -> None:
    """Fit once for each row of `weights`, improving that row of `estimates` in place.

    `outcomes` gets the stop reason and the iteration count. `data` is room for the reduced people.
    """
    for fit in range(len(weights)):
        reduce(people, weights[fit], data)
        value, outcomes[fit, 0], outcomes[fit, 1] = minimise(
            model, data, most_iterations, estimates[fit], scratch
        )
        logliks[fit] = -value


@lean_kernel
def minimise(
    model: Model, data: Blocks, most_iterations: int, estimates: Floats, scratch: Floats
) -> tuple[float, int, int]:
    """Improve `estimates` in place, and return the objective, the stop reason and the iteration count."""
    step, trial, no_casewise = scratch[0], scratch[1], scratch[:0]
    size = len(estimates)
    curvature = EXPECTED
    value = objective(model, estimates, data, curvature, no_casewise)
    if not np.isfinite(value):
        return value, NO_DESCENT, 0
    for iteration in range(1, most_iterations + 1):
        decrement = _solve(model, step)
        if np.isnan(decrement) and curvature == OBSERVED:
            curvature = EXPECTED
            objective(model, estimates, data, curvature, no_casewise)
            decrement = _solve(model, step)
            if decrement < _TOLERANCE * _TOLERANCE:  # stationary, yet no maximum
                return value, FLAT, iteration
        if np.isnan(decrement):
            return value, FLAT, iteration
        if curvature == OBSERVED and decrement < _TOLERANCE:
            for i in range(size):
                estimates[i] -= step[i]
            return value - decrement / 2, CONVERGED, iteration
        curvature = OBSERVED if decrement < _NEWTON_RANGE or iteration >= _SCORING_STEPS else EXPECTED
        rounding = 1e-13 * abs(value)
        length = 1.0
        for halving in range(_HALVINGS + 1):
            if halving == _HALVINGS:
                return value, NO_DESCENT, iteration
            for i in range(size):
                trial[i] = estimates[i] - length * step[i]
            reached = objective(model, trial, data, curvature, no_casewise)
            if reached <= value - _SUFFICIENT_DECREASE * length * decrement + rounding:
                value = reached
                break
            length /= 2
        for i in range(size):
            estimates[i] = trial[i]
    return value, ITERATION_LIMIT, most_iterations


@lean_subkernel
def _solve(model: Model, step: Floats) -> float:
    """Write H^-1 g to `step` and return the decrement, NaN unless H is positive definite. Spoils H."""
    size = len(step)
    if not cholesky(model.hessian, size):
        return np.nan
    for i in range(size):
        step[i] = model.gradient[i]
    solve_lower(model.hessian, step, size)
    decrement = 0.0
    for i in range(size):
        decrement += step[i] * step[i]
    solve_upper(model.hessian, step, size)
    return decrement

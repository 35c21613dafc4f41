"""The likelihood and the optimiser for a table with hundreds or thousands of parameters."""

from functools import partial

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._models.cfa.likelihood import Model, collect_derivatives, set_estimates
from emameasure._models.cfa.parameter_table import ParameterTable
from emameasure._numerics.block_curvature import evaluate_by_blocks
from emameasure._numerics.newton import minimiser, solve_large
from emameasure._numerics.normal import NO_CURVATURE
from emameasure._numerics.patterns import Blocks

# The first steps find how well each variable is predicted from the others. If the largest variance inflation
# grows this much more afterwards, the fit is on its way to a variable that is predicted exactly.
_SETTLING_STEPS, _DRIFT = 6, 1000
# Near a peak the Hessian is positive definite. A fit may find it otherwise this often, and more often if a
# step costs little: the second number is divided by the cube of the count of parameters.
_LEAST_FAILURES, _FAILURE_WORK = 8, 1e11


def large_objective(
    table: ParameterTable,
    model: Model,
    estimates: Floats,
    data: Blocks,
    curvature: np.int64,
    _: object = None,
) -> float:
    set_estimates(model, estimates)
    value = evaluate_by_blocks(model.normal, table.term_blocks, data, curvature)
    if np.isfinite(value) and curvature != NO_CURVATURE:
        collect_derivatives(model, curvature)
    return value


def minimise_large(
    table: ParameterTable, model: Model, data: Blocks, most_iterations: int, estimates: Floats
) -> tuple[float, int, int]:
    inflations: list[float] = []
    failures_left = max(_LEAST_FAILURES, _FAILURE_WORK / table.size**3)

    def solve(*system: Floats) -> float:
        """Give up where the likelihood has no peak: following it to a singular covariance takes minutes."""
        nonlocal failures_left
        variances = model.normal.covariance.diagonal()
        inflations.append((variances * model.normal.full_precision.diagonal()[: len(variances)]).max())
        if failures_left <= 0 or inflations[-1] > _DRIFT * max(inflations[:_SETTLING_STEPS]):
            return np.nan
        decrement = solve_large(*system)
        failures_left -= np.isnan(decrement)
        return decrement

    minimise = minimiser(partial(large_objective, table), solve)
    return minimise(model, data, most_iterations, estimates, np.empty((2, table.size)))

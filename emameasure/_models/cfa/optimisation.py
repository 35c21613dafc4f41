"""The kernels that take a parameter table to its maximum likelihood."""

from emameasure._common.array_types import Floats, Ints
from emameasure._models.cfa.likelihood import Model, objective
from emameasure._numerics.compiling import inlined, lean_kernel
from emameasure._numerics.newton import minimiser
from emameasure._numerics.patterns import Blocks, reduce

_minimise = inlined(minimiser(objective))


@lean_kernel
def minimise(
    model: Model, data: Blocks, most_iterations: int, estimates: Floats, scratch: Floats
) -> tuple[float, int, int]:
    return _minimise(model, data, most_iterations, estimates, scratch)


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

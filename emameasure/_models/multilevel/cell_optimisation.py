"""Taking the likelihood of cell means to its peak: in one kernel, or for a large model by matrix products."""

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._models.multilevel.cell_likelihood import CellModel, People, cell_objective, fill_amounts
from emameasure._numerics.block_curvature import block_product
from emameasure._numerics.compiling import inlined, lean_kernel
from emameasure._numerics.newton import minimiser, solve_large
from emameasure._numerics.normal import NO_CURVATURE, OBSERVED


def any_cell_objective(
    model: CellModel, estimates: Floats, people: People, curvature: np.int64, casewise: Floats
) -> float:
    """`cell_objective`, after working out the curvature that a large model must be given."""
    if model.given and curvature != NO_CURVATURE:
        if not np.isfinite(cell_objective(model, estimates, people, NO_CURVATURE, casewise)):
            return np.inf
        spread = model.precision / 2
        if curvature == OBSERVED:
            spread = model.evidence[:, None] * model.evidence - spread
        psi = slice(len(model.psi), len(model.psi) + model.given)
        both = np.stack([model.precision, spread * people.weights], 2)
        model.term_curvature[psi, psi] = block_product(both, same=True)
    return cell_objective(model, estimates, people, curvature, casewise)


_minimise = inlined(minimiser(cell_objective))
_minimise_large = minimiser(any_cell_objective, solve_large)


def fit_cells(
    model: CellModel, people: People, weights: Floats, start: Floats, most_iterations: int
) -> tuple[Floats, Floats]:
    """Fit for each row of `weights`: the terms' amounts; and the log-likelihood, stop reason and steps."""
    amounts, outcomes = np.empty((len(weights), len(model.amounts))), np.empty((len(weights), 3))
    scratch, people = np.empty((3, len(start))), people._replace(weights=np.empty(len(people.weights)))
    if not model.given:
        _fit_each(model, people, weights, start, most_iterations, amounts, outcomes, scratch)
        return amounts, outcomes
    for fit, own in enumerate(weights):
        estimates, people.weights[:] = start.copy(), own
        value, *ending = _minimise_large(model, people, most_iterations, estimates, scratch)
        cell_objective(model, estimates, people, NO_CURVATURE, scratch[:0])
        amounts[fit], outcomes[fit] = model.amounts, (-value, *ending)
    return amounts, outcomes


@lean_kernel
def _fit_each(
    model: CellModel,
    people: People,
    weights: Floats,
    start: Floats,
    most_iterations: int,
    amounts: Floats,
    outcomes: Floats,
    scratch: Floats,
) -> None:
    estimates = scratch[2]
    for fit in range(len(weights)):
        for person in range(len(people.weights)):
            people.weights[person] = weights[fit, person]
        for parameter in range(len(start)):
            estimates[parameter] = start[parameter]
        value, outcome, iterations = _minimise(model, people, most_iterations, estimates, scratch)
        outcomes[fit, 0], outcomes[fit, 1], outcomes[fit, 2] = -value, outcome, iterations
        fill_amounts(model, estimates)
        for term in range(len(model.amounts)):
            amounts[fit, term] = model.amounts[term]

"""The two-level likelihood of a parameter table for each level, and its optimiser."""

from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._models.cfa.likelihood import Model, collect_derivatives, empty_model, set_estimates
from emameasure._models.multilevel.two_level.likelihood import Levels, empty_levels, evaluate_levels
from emameasure._models.multilevel.two_level.nesting import Nested
from emameasure._models.multilevel.two_level.structure import Structure
from emameasure._numerics.newton import minimiser
from emameasure._numerics.normal import NO_CURVATURE, OBSERVED

# The costs are most of an evaluation's work, and a small part of the Hessian. They are kept until the
# estimates have moved by this squared distance in units of one person's information.
_HARDLY_MOVED = 2e-7


class TwoLevelModel(NamedTuple):
    """The parameters are the within level's, and then the between level's. Each is one term."""

    within: Model
    between: Model
    levels: Levels
    gradient: Floats
    hessian: Floats
    lower: Floats
    information: Floats  # the last Hessian, which the optimiser does not spoil
    costs_at: Floats  # the estimates at which `levels.costs` were found
    across: Floats  # their part of the Hessian between the levels


def empty_two_level_model(structure: Structure, data: Nested) -> TwoLevelModel:
    within, between = map(empty_model, structure.tables)
    size, levels = len(structure.lower), empty_levels(within.normal, between.normal, data)
    hessian, information = np.zeros((2, size, size))
    across = np.empty((len(between.gradient), len(within.gradient)))
    return TwoLevelModel(
        within,
        between,
        levels,
        np.empty(size),
        hessian,
        structure.lower,
        information,
        np.full(size, np.nan),
        across,
    )


def two_level_objective(
    model: TwoLevelModel, estimates: Floats, data: Nested, curvature: np.int64, _: Floats
) -> float:
    low, high = slice(len(model.within.gradient)), slice(len(model.within.gradient), None)
    set_estimates(model.within, estimates[low])
    set_estimates(model.between, estimates[high])
    moved, people = estimates - model.costs_at, len(model.levels.room.evidence)
    with_costs = bool(
        curvature == OBSERVED and not abs(moved @ model.information @ moved) < _HARDLY_MOVED * people
    )
    value = evaluate_levels(model.levels, data, curvature, with_costs)
    if with_costs:
        model.costs_at[:] = estimates if np.isfinite(value) else np.nan
    if curvature == NO_CURVATURE or not np.isfinite(value):
        return value
    if with_costs:
        model.across[:] = _curvature_across_levels(model)
    if curvature == OBSERVED:
        model.within.normal.curvature[:] += model.levels.costs.within
    for level, own in ((model.within, low), (model.between, high)):
        collect_derivatives(level, curvature)
        model.gradient[own], model.hessian[own, own] = level.gradient, level.hessian
    model.hessian[high, low] = model.across if curvature == OBSERVED else 0
    model.hessian[low, high] = model.hessian[high, low].T
    model.information[:] = model.hessian
    return value


def _curvature_across_levels(model: TwoLevelModel) -> Floats:
    """Between-level parameter by within-level parameter."""
    costs, normal = model.levels.costs, model.between.normal
    items, count = costs.across_mean.shape
    axes = np.concatenate([np.eye(items), normal.directions])
    across = costs.across.reshape(items, items, count)
    # A mean term has the constant, which follows the axes, as its second position.
    by_second = np.concatenate(
        [axes @ (across + across.swapaxes(0, 1)) / 2, costs.across_mean[:, None]], axis=1
    )
    by_both = (axes @ by_second.reshape(items, -1)).reshape(len(axes), -1, count)
    scales = model.between.layout.term_scales[:, None] * model.within.layout.term_scales
    return by_both[normal.terms[0], normal.terms[1]] * scales


minimise_levels = minimiser(two_level_objective)

"""The likelihood of a parameter table, with its analytic gradient and Hessian."""

from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._models.cfa.parameter_table import (
    FACTOR_MEANS,
    FACTORS,
    INTERCEPTS,
    LOADINGS,
    MATRICES,
    RESIDUALS,
    Layout,
    ParameterTable,
)
from emameasure._numerics.compiling import inlined, lean_kernel
from emameasure._numerics.linalg import add_transpose
from emameasure._numerics.normal import NO_CURVATURE, OBSERVED, Normal, empty_normal, evaluate, fill
from emameasure._numerics.patterns import Blocks


class Model(NamedTuple):
    """A table with room to evaluate it. Each thread needs its own."""

    layout: Layout
    matrices: Floats
    spread_loadings: Floats  # Phi L
    normal: Normal
    gradient: Floats
    hessian: Floats
    lower: Floats  # the parameters' bounds


def empty_model(table: ParameterTable) -> Model:
    side = max(table.indicators, table.predictors)
    extra = table.factors * table.has_free_loadings
    return Model(
        table.layout,
        np.zeros((MATRICES, side, side)),
        np.empty((table.factors, table.indicators)),
        empty_normal(table.indicators, table.predictors, table.factors + extra, extra, table.term_positions),
        np.empty(table.size),
        np.empty((table.size, table.size)),
        np.full(table.size, -np.inf),
    )


@lean_kernel
def objective(model: Model, estimates: Floats, data: Blocks, curvature: np.int64, casewise: Floats) -> float:
    """Return minus the log-likelihood, and with a curvature fill the model's gradient and Hessian."""
    set_estimates(model, estimates)
    value = evaluate(model.normal, data, curvature, casewise)
    if np.isfinite(value) and curvature != NO_CURVATURE:
        collect_derivatives(model, curvature)
    return value


@lean_kernel
def set_estimates(model: Model, estimates: Floats) -> None:
    """Fill the matrices, and the normal distribution that they imply."""
    cells = model.layout.cells
    for cell in range(len(cells)):
        matrix, row, column, parameter = cells[cell, 0], cells[cell, 1], cells[cell, 2], cells[cell, 3]
        value = estimates[parameter] if parameter >= 0 else model.layout.values[cell]
        model.matrices[matrix, row, column] = value
        if (matrix == RESIDUALS) | (matrix == FACTORS):
            model.matrices[matrix, column, row] = value
    _fill_moments(model)


@inlined
def _fill_moments(model: Model) -> None:
    normal, matrices, spread = model.normal, model.matrices, model.spread_loadings
    factors, width = spread.shape
    fill(normal.mean, 0.0)
    fill(spread, 0.0)
    for i in range(width):
        normal.mean[0, i] = matrices[INTERCEPTS, 0, i]
        for j in range(width):
            normal.covariance[i, j] = matrices[RESIDUALS, i, j]
    for factor in range(factors):
        for other in range(factors):
            for j in range(width):
                spread[factor, j] += matrices[FACTORS, factor, other] * matrices[LOADINGS, other, j]
        for i in range(width):
            loading = normal.directions[factor, i] = matrices[LOADINGS, factor, i]
            if loading != 0:
                for j in range(width):
                    normal.covariance[i, j] += loading * spread[factor, j]
                for z in range(len(normal.mean)):
                    normal.mean[z, i] += loading * matrices[FACTOR_MEANS, factor, z]
    for factor in range(len(normal.mixes)):
        for i in range(width):
            normal.directions[factors + factor, i] = spread[factor, i]
        for z in range(len(normal.mean)):
            normal.mixes[factor, z] = matrices[FACTOR_MEANS, factor, z]


@lean_kernel
def collect_derivatives(model: Model, curvature: np.int64) -> None:
    """Sum the terms' slopes and curvatures into those of their parameters."""
    normal, parameters, scales = model.normal, model.layout.term_parameters, model.layout.term_scales
    for parameter in range(len(model.gradient)):
        model.gradient[parameter] = 0.0
    fill(model.hessian, 0.0)
    for term in range(len(parameters)):
        parameter, scale = parameters[term], scales[term]
        model.gradient[parameter] += scale * normal.slopes[normal.terms[0, term], normal.terms[1, term]]
        # Each pair goes to one side of the diagonal alone, which keeps a large model's writes close together.
        row = model.hessian[parameter]
        row[parameter] += scale * scale * normal.curvature[term, term] / 2
        for other in range(term):
            row[parameters[other]] += scale * scales[other] * normal.curvature[term, other]
    add_transpose(model.hessian)
    if curvature == OBSERVED and len(normal.mixes):
        _add_loading_curvature(model)


@inlined
def _add_loading_curvature(model: Model) -> None:
    """Add the second derivatives of the moments themselves, which are linear in all but the loadings."""
    cells, slopes = model.layout.cells, model.normal.slopes
    factors, width = model.spread_loadings.shape
    for cell in range(len(cells)):
        factor, indicator, parameter = cells[cell, 1], cells[cell, 2], cells[cell, 3]
        if cells[cell, 0] != LOADINGS or parameter < 0:
            continue
        for other in range(len(cells)):
            matrix, row, column, partner = cells[other, 0], cells[other, 1], cells[other, 2], cells[other, 3]
            amount = 0.0
            if matrix == LOADINGS:
                # Halved, because the loops meet each pair of loadings from both sides.
                amount = model.matrices[FACTORS, factor, row] * slopes[indicator, column] / 2
            elif matrix == FACTORS and (row == factor) | (column == factor):
                amount = slopes[indicator, width + row + column - factor]
            elif matrix == FACTOR_MEANS and row == factor:
                amount = slopes[indicator, width + 2 * factors + column]
            if partner >= 0:
                model.hessian[parameter, partner] += amount
                model.hessian[partner, parameter] += amount

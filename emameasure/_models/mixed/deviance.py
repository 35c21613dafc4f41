"""The profiled deviance of a linear mixed model, with its exact gradient and Hessian.

A term's covariance over the residual variance is L L', with L lower triangular. The parameters are the
inverse hyperbolic sines of L's entries: free of bounds, even about a variance of zero, and logarithmic far
from it.
"""

from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Floats, Ints
from emameasure._models.mixed.elimination import absorb, layer
from emameasure._models.mixed.structure import Structure
from emameasure._numerics.compiling import kernel, subkernel
from emameasure._numerics.linalg import cholesky, solve_lower, solve_upper

# A guess stays off the boundary, so that the search reaches it only by going downhill.
_LEAST_GUESS = 0.01


class Evaluation(NamedTuple):
    """The model at some parameters. Layers are those of the engine."""

    parameters: Floats
    deviance: float  # less a constant
    gradient: Floats
    hessian: Floats
    jacobian: Floats  # of the covariances' entries, by parameter
    covariances: Floats  # by term, over the residual variance
    gains: Floats
    marginal_front: Floats  # with the random effects absorbed
    marginal_traces: Floats
    residual_squares: Floats  # the response's layers, with the fixed effects absorbed too
    restricted_traces: Floats


def evaluate(structure: Structure, products: Floats, df: int, reml: bool, parameters: Floats) -> Evaluation:
    """The deviance, where `df` divides the residual sum of squares."""
    entries, dense = structure.entries, structure.fixed + 1
    covariances, jacobian, front, traces = _prepare(entries, parameters, products, dense, structure.widest)
    gains = np.empty(products.shape)
    absorb(structure.random_steps, entries, products, covariances, front, traces, gains)
    marginal_front, marginal_traces = front[:, :dense, :dense].copy(), traces.copy()
    absorb(structure.fixed_steps, entries, products, covariances, front, traces, gains)
    squares = front[:, 0, 0].copy()
    profiled = _profile(entries, parameters, jacobian, squares, traces if reml else marginal_traces, df)
    return Evaluation(
        parameters, *profiled, jacobian, covariances, gains, marginal_front, marginal_traces, squares, traces
    )


def scoring_guess(structure: Structure, point: Evaluation, df: int, reml: bool) -> Floats:
    """Parameters after one step of Fisher scoring in the variances, which solves a balanced design."""
    traces = point.restricted_traces if reml else point.marginal_traces
    guess = point.parameters.copy()
    _score(structure.entries, point.covariances, point.residual_squares, traces, df, guess)
    return guess


@kernel
def _score(
    entries: Ints, covariances: Floats, squares: Floats, traces: Floats, df: int, guess: Floats
) -> None:
    """Overwrite `guess`, unless there is no step. The last unknown scales the whole covariance."""
    count = len(entries)
    information, change = np.zeros((count + 1, count + 1)), np.zeros(count + 1)
    for i in range(count):
        for j in range(i + 1):
            information[i, j] = traces[layer(i) + 1 + j]
        information[count, i], change[i] = traces[layer(i)], squares[layer(i)]
    information[count, count], change[count] = df, squares[0]
    if not cholesky(information, count + 1):
        return
    solve_lower(information, change, count + 1)
    solve_upper(information, change, count + 1)
    if not change[count] > 0:
        return
    factors = np.zeros(covariances.shape)
    for i in range(count):
        term, row, column = entries[i, 0], entries[i, 1], entries[i, 2]
        total = covariances[term, row, column] + change[i] / change[count]
        for k in range(column):
            total -= factors[term, row, k] * factors[term, column, k]
        entry = max(total, _LEAST_GUESS) ** 0.5 if row == column else total / factors[term, column, column]
        factors[term, row, column], guess[i] = entry, np.arcsinh(entry)


@kernel
def _prepare(
    entries: Ints, parameters: Floats, products: Floats, dense: int, widest: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """The covariances, their Jacobian, and the front and traces before any group is absorbed."""
    count, width = len(entries), products.shape[1]
    covariances = np.zeros((count, widest, widest))
    jacobian = np.zeros((count, count))
    for i in range(count):
        for j in range(count):
            if _share_column(entries, i, j):
                term, a, b = entries[i, 0], entries[i, 1], entries[j, 1]
                covariances[term, a, b] += np.sinh(parameters[i]) * np.sinh(parameters[j])
                slope = np.cosh(parameters[i]) * np.sinh(parameters[j])
                jacobian[_entry_of_rows(entries, i, j), i] += 2 * slope if a == b else slope
    front = np.zeros((layer(count), width, width))
    for i in range(dense):
        for j in range(i + 1):
            front[0, i, j] = products[i, j]
    return covariances, jacobian, front, np.zeros(len(front))


@subkernel
def _share_column(entries: Ints, i: int, j: int) -> bool:
    return entries[i, 0] == entries[j, 0] and entries[i, 2] == entries[j, 2]


@subkernel
def _entry_of_rows(entries: Ints, i: int, j: int) -> int:
    """The entry of L L' to which the product of two entries in one column of L goes."""
    later = max(i, j)
    return later - entries[later, 2] + entries[min(i, j), 1]


@kernel
def _profile(
    entries: Ints, parameters: Floats, jacobian: Floats, squares: Floats, traces: Floats, df: int
) -> tuple[float, Floats, Floats]:
    """Differentiate by the covariances' entries, and then by the parameters through the chain rule."""
    count = len(entries)
    slopes, gradient, hessian = np.zeros(count), np.zeros(count), np.zeros((count, count))
    for a in range(count):
        share = squares[layer(a)] / squares[0]
        slopes[a] = traces[layer(a)] - df * share
        for i in range(count):
            gradient[i] += slopes[a] * jacobian[a, i]
        for b in range(count):
            pair = layer(max(a, b)) + 1 + min(a, b)
            curvature = df * (2 * squares[pair] - share * squares[layer(b)]) / squares[0] - traces[pair]
            for i in range(count):
                if jacobian[a, i] != 0:
                    for j in range(count):
                        hessian[i, j] += jacobian[a, i] * curvature * jacobian[b, j]
    for i in range(count):
        hessian[i, i] += gradient[i] * np.tanh(parameters[i])
        for j in range(count):
            if _share_column(entries, i, j):
                slope = slopes[_entry_of_rows(entries, i, j)] * (2 if i == j else 1)
                hessian[i, j] += slope * np.cosh(parameters[i]) * np.cosh(parameters[j])
    deviance = traces[0] + df * np.log(squares[0]) if squares[0] > 0 else np.nan
    return deviance, gradient, hessian

"""The normal likelihood of incomplete data, and its derivatives along given directions.

A model's derivatives are described by *terms*, each a pair (a, b) of positions in one extended vector

    v = (P r, U P r, z, V z),

where r is a row's residual, P the inverse covariance of its observed variables (zero elsewhere), z its
predictors, and the rows of U and V any further directions that the model needs. With both positions in
the first two parts, the term moves the covariance by ab' + ba'; with b in the last two, it moves the mean
by a (b'z). Let K be P extended in the same way, n the pattern's count, and Q the sum of vv'. Then for
minus the log-likelihood

    the slope along (a, b) is  (nK - Q)[a, b],
    the curvature along (a, b) and (c, d) is  K[a,c] R[b,d] + K[a,d] R[b,c] + K[b,c] R[a,d] + K[b,d] R[a,c],

with R = Q - nK/2. Putting Q's expectation in its place gives the expected information.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emameasure._common.array_types import Bools, Floats
from emameasure._numerics.compiling import lean_subkernel
from emameasure._numerics.linalg import SINGULAR_PIVOT
from emameasure._numerics.patterns import Blocks

Terms = NDArray[np.uint32]
LOG_2PI = float(np.log(2 * np.pi))

# Which curvature to work out. For Python integers, numba would compile each value apart.
NO_CURVATURE, EXPECTED, OBSERVED = np.arange(3, dtype=np.int64)
_NO_ROOM = np.empty((0, 2, 0, 0))


class Normal(NamedTuple):
    """A distribution with its directions, and room for what `evaluate` finds."""

    covariance: Floats
    mean: Floats  # predictor by variable, the constant first
    directions: Floats  # U
    mixes: Floats  # V
    terms: Terms  # two rows: a and b
    slopes: Floats  # the sum of nK - Q
    curvature: Floats  # term by term, lower triangle
    full_precision: Floats  # K for a complete row
    precision: Floats  # K
    outer: Floats  # Q, then R
    extended: Floats  # v
    scratch: Floats
    kept: Floats  # each pattern's K and R, if it has room for them


def empty_normal(
    variables: int,
    predictors: int = 1,
    directions: int = 0,
    mixes: int = 0,
    terms: Terms | None = None,
) -> Normal:
    terms = np.empty((2, 0), np.uint32) if terms is None else terms
    size = variables + directions + predictors + mixes
    squares = np.zeros((4, size, size))
    return Normal(
        np.zeros((variables, variables)),
        np.zeros((predictors, variables)),
        np.zeros((directions, variables)),
        np.zeros((mixes, predictors)),
        terms,
        squares[0],
        np.empty((terms.shape[1], terms.shape[1])),
        squares[1],
        squares[2],
        squares[3],
        np.zeros(size),
        np.zeros(size),
        _NO_ROOM,
    )


@lean_subkernel
def evaluate(normal: Normal, data: Blocks, curvature: np.int64, casewise: Floats) -> float:
    """Return minus the log-likelihood, infinite where the covariance is not positive definite.

    Fills `slopes` and `curvature`; or, if it has rows, `casewise` with each row's slope along each term.
    """
    full_log_determinant = invert(normal)
    if np.isnan(full_log_determinant):
        return np.inf
    precision, outer, extended, terms = normal.precision, normal.outer, normal.extended, normal.terms
    size = len(extended)
    fill(normal.slopes, 0.0)
    if curvature != NO_CURVATURE:
        fill(normal.curvature, 0.0)
    total = 0.0
    for pattern in range(len(data.counts)):
        count = data.counts[pattern]
        if count == 0:
            continue
        total += count * (full_log_determinant + restrict(normal, data.missing[pattern]))
        fill(outer, 0.0)
        for row in range(data.starts[pattern], data.starts[pattern + 1]):
            total += extend(normal, data.rows[row], data.centre)
            if len(casewise):
                for term in range(terms.shape[1]):
                    a, b = terms[0, term], terms[1, term]
                    casewise[row, term] = precision[a, b] - extended[a] * extended[b]
            else:
                for i in range(size):
                    entry = extended[i]
                    for j in range(size):
                        outer[i, j] += entry * extended[j]
        add_derivatives(normal, count, curvature)
        for i in range(normal.kept.shape[2]):
            for j in range(size):
                normal.kept[pattern, 0, i, j] = precision[i, j]
                normal.kept[pattern, 1, i, j] = outer[i, j]
    return total / 2


@lean_subkernel
def fill(matrix: Floats, value: float) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = value


@lean_subkernel
def invert(normal: Normal) -> float:
    """Fill `full_precision`, and return log det(2 pi covariance): NaN unless it is positive definite."""
    inverse, pivot_row, directions = normal.full_precision, normal.scratch, normal.directions
    width = len(normal.covariance)
    for i in range(width):
        for j in range(width):
            inverse[i, j] = -normal.covariance[i, j]
    log_determinant = width * LOG_2PI
    for k in range(width):
        pivot = -inverse[k, k]
        if not pivot > SINGULAR_PIVOT * abs(normal.covariance[k, k]):
            return np.nan
        log_determinant += np.log(pivot)
        for j in range(width):
            pivot_row[j] = inverse[k, j]
        for i in range(width):
            ratio = pivot_row[i] / pivot
            for j in range(width):
                inverse[i, j] += ratio * pivot_row[j]
        for j in range(width):
            inverse[k, j] = inverse[j, k] = pivot_row[j] / pivot
        inverse[k, k] = 1 / pivot
    for d in range(len(directions)):
        for i in range(width + d + 1):
            total = 0.0
            for j in range(width):
                total += inverse[i, j] * directions[d, j]
            inverse[i, width + d] = inverse[width + d, i] = total
    return log_determinant


@lean_subkernel
def restrict(normal: Normal, missing: Bools) -> float:
    """Fill `precision` for the observed variables alone, and return the change in the log determinant."""
    precision, pivot_row = normal.precision, normal.scratch
    size = len(missing) + len(normal.directions)
    for i in range(size):
        for j in range(size):
            precision[i, j] = normal.full_precision[i, j]
    change = 0.0
    for k in range(len(missing)):
        if missing[k]:
            pivot = precision[k, k]
            change += np.log(pivot) - LOG_2PI
            for j in range(size):
                pivot_row[j] = precision[k, j]
            for i in range(size):
                if pivot_row[i] != 0:
                    ratio = pivot_row[i] / pivot
                    for j in range(size):
                        precision[i, j] -= ratio * pivot_row[j]
            for j in range(size):
                precision[k, j] = precision[j, k] = 0.0
    return change


@lean_subkernel
def extend(normal: Normal, row: Floats, centre: Floats) -> float:
    """Fill `extended` for one row, and return its squared Mahalanobis distance."""
    residual, extended, mean, mixes = normal.scratch, normal.extended, normal.mean, normal.mixes
    predictors, width = mean.shape
    boundary = width + len(normal.directions)
    for j in range(width):
        residual[j] = row[j] - row[width] * (mean[0, j] - centre[j])
    for z in range(1, predictors):
        for j in range(width):
            residual[j] -= row[width + z] * mean[z, j]
    for i in range(boundary):
        total = 0.0
        for j in range(width):
            total += normal.precision[i, j] * residual[j]
        extended[i] = total
    for z in range(predictors):
        extended[boundary + z] = row[width + z]
    for m in range(len(mixes)):
        total = 0.0
        for z in range(predictors):
            total += mixes[m, z] * row[width + z]
        extended[boundary + predictors + m] = total
    distance = 0.0
    for j in range(width):
        distance += residual[j] * extended[j]
    return distance


@lean_subkernel
def add_derivatives(normal: Normal, count: float, curvature: np.int64) -> None:
    """Add the slopes and curvature of `count` rows with the present `precision`, whose Q is in `outer`."""
    precision, outer, terms = normal.precision, normal.outer, normal.terms
    size = len(outer)
    boundary = len(normal.covariance) + len(normal.directions)
    for i in range(size):
        for j in range(size):
            expectation = count * precision[i, j]
            normal.slopes[i, j] += expectation - outer[i, j]
            if curvature == EXPECTED and (i < boundary or j < boundary):
                outer[i, j] = expectation
            outer[i, j] -= expectation / 2
    if curvature == NO_CURVATURE:
        return
    for term in range(terms.shape[1]):
        a, b = terms[0, term], terms[1, term]
        if precision[a, a] == 0:  # the pattern lacks this variable
            continue
        for other in range(term + 1):
            c, d = terms[0, other], terms[1, other]
            normal.curvature[term, other] += (
                precision[a, c] * outer[b, d]
                + precision[a, d] * outer[b, c]
                + precision[b, c] * outer[a, d]
                + precision[b, d] * outer[a, c]
            )

"""The engine: absorb random effects into cross-products, one group at a time, with exact derivatives.

With C the columns of the model (response, fixed, random) and V the responses' covariance over the residual
variance, the `front` holds C' V^-1 C. It starts at V = I; absorbing a group adds its Z S Z' to V by
Woodbury's identity and frees its columns, or slots, for the next group. Children come before their parent, so
the front of a nested model is only as wide as one row of data. A fixed effect is a group of infinite
variance.

V is linear in the entries of the S, with derivatives G_i. The front and the traces each have these layers:

    layer           front                                        trace
    0               C' V^-1 C                                    log det V
    layer(i)        C' V^-1 G_i V^-1 C                           tr V^-1 G_i
    layer(i) + 1+j  C' V^-1 G_i V^-1 G_j V^-1 C, symmetrised     tr V^-1 G_i V^-1 G_j      (j <= i)

They give the deviance's gradient and Hessian, and all that Satterthwaite's and Kenward and Roger's methods
need. Only lower triangles are kept.
"""

from typing import cast

import numpy as np

from emameasure._common.array_types import Floats, Ints
from emameasure._numerics.compiling import kernel, subkernel

# The columns of `steps`, which has a row for each group in the order of absorption. ROW is its first row in
# the cross-products. Its own parameters run from FIRST to LAST, and the first INHERITED have reached it.
TERM, ROW, SLOT, SIZE, FIRST, LAST, INHERITED = range(7)
FIXED = -1

# Matrices in the workspace, which is one array because passing many costs more than the arithmetic.
# They are numpy integers, as numba would compile a function anew for each plain constant.
_ZERO, _METRIC, _SOLVED, _SPARE, _ROWS, _CORNER, _WEIGHTED, _MOVED, _KINDS = cast("list[int]", np.arange(9))


@subkernel
def layer(parameter: int) -> int:
    """The layer of a parameter's first derivative; also the number of layers that those before it take."""
    return 1 + parameter * (parameter + 3) // 2


@subkernel
def _multiply(
    work: Floats, out: int, base: int, scale: float, left: int, right: int, size: int, width: int
) -> None:
    """out = base + scale * left @ right, where left is square."""
    for i in range(size):
        for column in range(width):
            work[out, i, column] = work[base, i, column]
        for j in range(size):
            factor = scale * work[left, i, j]
            if factor != 0:
                for column in range(width):
                    work[out, i, column] += factor * work[right, j, column]


@subkernel
def _add_outer(
    front: Floats,
    target: int,
    work: Floats,
    scale: float,
    left: int,
    right: int,
    rows: tuple[int, int],
    width: int,
) -> None:
    """front[target] += scale * (left' right + right' left), over a range of their rows."""
    for i in range(rows[0], rows[1]):
        for a in range(width):
            from_left, from_right = scale * work[left, i, a], scale * work[right, i, a]
            # Skipping zeros is what keeps crossed effects affordable.
            if from_left != 0 or from_right != 0:
                for b in range(a + 1):
                    front[target, a, b] += from_left * work[right, i, b] + from_right * work[left, i, b]


@subkernel
def _take_rows(front: Floats, work: Floats, slot: int, size: int, layers: int) -> None:
    """Move a group's rows out of the front: its own square to a corner, and the rest to the rows."""
    for source in range(layers):
        rows, corner = source * _KINDS + _ROWS, source * _KINDS + _CORNER
        for i in range(2 * size):
            for j in range(2 * size):
                work[corner, i, j] = 0.0
        for i in range(size):
            for column in range(slot):
                work[rows, i, column] = front[source, slot + i, column]
                work[rows, size + i, column] = front[source, slot + i, column] = 0.0
            for j in range(i + 1):
                work[corner, i, j] = work[corner, j, i] = front[source, slot + i, slot + j]
                front[source, slot + i, slot + j] = 0.0


@subkernel
def _invert(work: Floats, size: int) -> float:
    """Reduce the spare matrix [H, I] to [I, inverse of H], with pivoting. Returns log |det H|."""
    log_determinant = 0.0
    for i in range(size):
        best = i
        for j in range(i + 1, size):
            if abs(work[_SPARE, j, i]) > abs(work[_SPARE, best, i]):
                best = j
        pivot = work[_SPARE, best, i]
        log_determinant += np.log(abs(pivot))
        for column in range(2 * size):
            scaled = work[_SPARE, best, column] / pivot
            work[_SPARE, best, column] = work[_SPARE, i, column]
            work[_SPARE, i, column] = scaled
        for j in range(size):
            factor = work[_SPARE, j, i] if j != i else 0.0
            for column in range(2 * size):
                work[_SPARE, j, column] -= factor * work[_SPARE, i, column]
    return log_determinant


@subkernel
def _set_metric(work: Floats, covariances: Floats, term: int, size: int) -> float:
    """Form [[-S N, N'], [N, N A]], where A is the group's square and N = (I + A S)^-1. Returns -log det N."""
    if term == FIXED:
        work[_METRIC, 0, 0] = -1 / work[_CORNER, 0, 0]
        work[_METRIC, 0, 1] = work[_METRIC, 1, 0] = work[_METRIC, 1, 1] = 0.0
        return np.log(work[_CORNER, 0, 0])
    for i in range(size):
        for j in range(size):
            total = work[_SPARE, i, size + j] = 1.0 if i == j else 0.0
            for k in range(size):
                total += work[_CORNER, i, k] * covariances[term, k, j]
            work[_SPARE, i, j] = total
    log_determinant = _invert(work, size)
    for i in range(size):
        for j in range(size):
            gain = information = 0.0
            for k in range(size):
                gain += covariances[term, i, k] * work[_SPARE, k, size + j]
                information += work[_SPARE, i, size + k] * work[_CORNER, k, j]
            work[_METRIC, i, j] = -gain
            work[_METRIC, size + i, j] = work[_METRIC, j, size + i] = work[_SPARE, i, size + j]
            work[_METRIC, size + i, size + j] = information
    return log_determinant


@subkernel
def _trace(work: Floats, left: int, right: int, size: int) -> float:
    total = 0.0
    for i in range(size):
        for j in range(size):
            total += work[left, i, j] * work[right, j, i]
    return total


@subkernel
def _carry_derivatives(
    front: Floats, traces: Floats, work: Floats, steps: Ints, step: int, entries: Ints, count: int
) -> None:
    """Update the derivative layers. Upper halves hold what a group inherits, lower ones what it adds."""
    slot, size, inherited = steps[step, SLOT], steps[step, SIZE], steps[step, INHERITED]
    both = 2 * size
    for i in range(count):
        first = layer(i)
        at = first * _KINDS
        own = steps[step, FIRST] <= i < steps[step, LAST]
        if own:
            row, column = size + entries[i, 1], size + entries[i, 2]
            work[at + _CORNER, row, column] = work[at + _CORNER, column, row] = 1.0
        live = (0 if i < inherited else size, both if own else size)
        _multiply(work, _SPARE, at + _ROWS, 0.5, at + _CORNER, _SOLVED, both, slot)
        _add_outer(front, first, work, 1.0, _SOLVED, _SPARE, live, slot)
        traces[first] += _trace(work, _METRIC, at + _CORNER, both)
        _multiply(work, at + _WEIGHTED, _ZERO, 1.0, _METRIC, at + _CORNER, both, both)
        _multiply(work, at + _ROWS, at + _ROWS, 1.0, at + _CORNER, _SOLVED, both, slot)
        _multiply(work, at + _MOVED, _ZERO, 1.0, _METRIC, at + _ROWS, both, slot)
        for j in range(i + 1):
            second, other = first + 1 + j, layer(j) * _KINDS
            _add_outer(front, second, work, 0.5, at + _ROWS, other + _MOVED, live, slot)
            traces[second] += _trace(work, at + _WEIGHTED, other + _WEIGHTED, both)
            if i < inherited:
                pair = second * _KINDS
                _multiply(work, _SPARE, pair + _ROWS, 0.5, pair + _CORNER, _SOLVED, both, slot)
                _add_outer(front, second, work, 1.0, _SOLVED, _SPARE, (live[0], size), slot)
                traces[second] += 2 * _trace(work, _METRIC, pair + _CORNER, both)


@kernel
def absorb(
    steps: Ints,
    entries: Ints,
    products: Floats,
    covariances: Floats,
    front: Floats,
    traces: Floats,
    gains: Floats,
) -> None:
    """Absorb the groups of `steps`, updating `front` and `traces`.

    `entries` gives each parameter's term, row and column; without any there are no derivatives. `products`
    has each effect's raw cross-products by slot. `gains` gets, in the same places, minus the regression of
    each effect on the lower slots and minus its conditional covariance.
    """
    widest = 2 * covariances.shape[1]
    work = np.zeros((len(front) * _KINDS, widest, max(widest, front.shape[1])))
    for step in range(len(steps)):
        term, row, slot, size = steps[step, TERM], steps[step, ROW], steps[step, SLOT], steps[step, SIZE]
        count = min(len(entries), max(steps[step, LAST], steps[step, INHERITED]))
        if term != FIXED:
            for i in range(size):
                for column in range(slot + i + 1):
                    front[0, slot + i, column] += products[row + i, column]
        _take_rows(front, work, slot, size, layer(count))
        traces[0] += _set_metric(work, covariances, term, size)
        _multiply(work, _SOLVED, _ZERO, 1.0, _METRIC, _ROWS, 2 * size, slot)
        _add_outer(front, _ZERO, work, 0.5, _ROWS, _SOLVED, (_ZERO, size), slot)
        for i in range(size):
            for column in range(slot):
                gains[row + i, column] = work[_SOLVED, i, column]
            for j in range(size):
                gains[row + i, slot + j] = work[_METRIC, i, j]
        _carry_derivatives(front, traces, work, steps, step, entries, count)


@kernel
def back_substitute(steps: Ints, gains: Floats) -> Floats:
    """Every effect's estimate, by row. The response is in slot 0."""
    effects = np.zeros(len(gains))
    current = np.zeros(gains.shape[1])
    current[0] = -1.0
    for step in range(len(steps) - 1, -1, -1):
        row, slot = steps[step, ROW], steps[step, SLOT]
        for i in range(steps[step, SIZE]):
            total = 0.0
            for column in range(slot):
                total += gains[row + i, column] * current[column]
            effects[row + i] = current[slot + i] = total
    return effects


@kernel
def conditional_covariances(steps: Ints, gains: Floats, widest: int) -> Floats:
    """Each effect's covariance with those of its own group, given the data and all that is not in `steps`."""
    blocks = np.zeros((len(gains), widest))
    current = np.zeros((gains.shape[1], gains.shape[1]))
    for step in range(len(steps) - 1, -1, -1):
        row, slot, size = steps[step, ROW], steps[step, SLOT], steps[step, SIZE]
        for i in range(size):
            for column in range(slot):
                current[slot + i, column] = 0.0
            for k in range(slot):
                if gains[row + i, k] != 0:
                    for column in range(slot):
                        current[slot + i, column] += gains[row + i, k] * current[k, column]
            for column in range(slot):
                current[column, slot + i] = current[slot + i, column]
            for j in range(size):
                total = -gains[row + i, slot + j]
                for column in range(slot):
                    total += current[slot + i, column] * gains[row + j, column]
                blocks[row + i, j] = current[slot + i, slot + j] = total
    return blocks

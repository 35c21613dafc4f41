"""The two-level normal likelihood of incomplete prompts, and its derivatives along each level's terms.

Let W and B be the covariances within and between people, P the inverse of W over a prompt's answered items,
and A the sum of P over a person's prompts. The person's weighted mean is normal with the covariance
B + A^-1, whose inverse is M; `_numerics.normal` gives that level's derivatives. Given the prompts, their true
mean has the shift Bu and the covariance V = TB, where u is M times the residual and T = A^-1 M.

The within level is then a one-level normal model of the prompts around that uncertain mean (Louis's
identity), less the information that the uncertainty costs. For a within term dW, let S be the sum of P dW P
over the prompts, and g that of P dW e, where e is P times a prompt's residual. That cost is tr(V S V S') / 2
+ g'V g', and the curvature between dW and a term (a, b) of B is a'(uh' + hu' - T'ST)b, with h = T'g.
"""

from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats
from emameasure._models.multilevel.two_level.nesting import Nested
from emameasure._numerics.compiling import inlined, lean_kernel, lean_subkernel
from emameasure._numerics.normal import (
    LOG_2PI,
    Normal,
    Terms,
    add_derivatives,
    empty_normal,
    extend,
    fill,
    invert,
    restrict,
)


class Costs(NamedTuple):
    """Room for the observed curvature. A wide matrix holds one matrix for each within term, interleaved."""

    sums: Floats  # wide: S
    product: Floats  # wide
    turned: Floats  # wide
    across: Floats  # wide: the sum over people of 2uh' - T'ST
    within: Floats  # term by term: the cost itself, negated
    across_mean: Floats  # item by term: the sum of h
    by_term: Floats  # VS and its transpose, each term by entry
    pulls: Floats  # item by term: g, Vg, h, and a pattern's columns for the terms' two ends
    traces: Floats  # by term: the part of a person's slope that their group shares
    within_scores: Floats  # person by term
    between_scores: Floats


class Room(NamedTuple):
    precisions: Floats  # by pattern: the extended P
    completed: Floats  # by pattern: the expected cross-products of prompts around people's true means
    squares: Floats  # B, T, V, and room for one more
    vectors: Floats
    origin: Floats
    unseen: Bools
    evidence: Floats  # person by item: u


class Levels(NamedTuple):
    """Both levels' distributions, with room to evaluate them. Each thread needs its own."""

    within: Normal
    between: Normal
    pooled: Normal  # inverts A
    room: Room
    costs: Costs


def empty_levels(within: Normal, between: Normal, data: Nested) -> Levels:
    (patterns, items), people = data.missing.shape, len(data.person_starts) - 1
    terms, size = within.terms.shape[1], len(within.extended)
    costs = Costs(
        np.empty((items, items * terms)),
        np.empty((items, items * terms)),
        np.empty((items, items * terms)),
        np.empty((items, items * terms)),
        np.empty((terms, terms)),
        np.empty((items, terms)),
        np.empty((2, terms, items * items)),
        np.empty((5, items, terms)),
        np.empty(terms),
        np.empty((people, terms)),
        np.empty((people, between.terms.shape[1])),
    )
    room = Room(
        np.empty((patterns, size, size)),
        np.empty((patterns, items, items)),
        np.empty((4, items, items)),
        np.ones((4, size)),
        np.zeros(items),
        np.empty(items, np.bool_),
        np.empty((people, items)),
    )
    return Levels(within, between, empty_normal(items), room, costs)


def evaluate_levels(levels: Levels, data: Nested, curvature: np.int64, with_costs: bool) -> float:
    """Return minus the log-likelihood, and fill each level's slopes and its own curvature. Spoils B."""
    # Kernels take the parts, because numba copies a whole tuple at each use, which is slow to compile.
    return _evaluate(*levels, data, curvature, with_costs)


@lean_kernel
def _evaluate(
    within: Normal,
    between: Normal,
    pooled: Normal,
    room: Room,
    costs: Costs,
    data: Nested,
    curvature: np.int64,
    with_costs: bool,
) -> float:
    items = len(room.origin)
    log_determinant = invert(within)
    if np.isnan(log_determinant):
        return np.inf
    total = 0.0
    for pattern in range(len(data.counts)):
        total += data.counts[pattern] * (log_determinant + restrict(within, data.missing[pattern]))
        _copy(within.precision, room.precisions[pattern])
        _copy(data.scatter[pattern], room.completed[pattern])
    _copy(between.covariance, room.squares[0])
    for matrix in (within.slopes, within.curvature, between.slopes, between.curvature):
        fill(matrix, 0.0)
    if with_costs:
        for matrix in (costs.within, costs.across, costs.across_mean):
            fill(matrix, 0.0)
    for group in range(len(data.group_starts) - 1):
        first, last = data.group_starts[group], data.group_starts[group + 1]
        shared = _prepare_group(within.covariance, between, pooled, room, data, first, last - first)
        if np.isnan(shared):
            return np.inf
        total += (last - first) * shared
        if with_costs:
            _add_group_costs(costs, within.terms, room, data, first, last - first)
        fill(between.outer, 0.0)
        for person in range(first, last):
            total += _add_person(between, pooled.full_precision, room, data, person)
            if with_costs:
                _add_person_costs(costs, within.terms, between, room, data, person)
        add_derivatives(between, float(last - first), curvature)
    for pattern in range(len(data.counts)):
        precision, completed, half = room.precisions[pattern], room.completed[pattern], within.precision
        fill(half, 0.0)
        fill(within.outer, 0.0)
        _add_product(half, completed, precision, items, 1.0)
        _add_product(within.outer, precision, half, items, 1.0)
        for i in range(items):
            total += half[i, i]
        _copy(precision, within.precision)
        add_derivatives(within, data.counts[pattern], curvature)
    return total / 2


@lean_subkernel
def _copy(source: Floats, target: Floats) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@lean_subkernel
def _add_product(target: Floats, left: Floats, right: Floats, inner: int, scale: float) -> None:
    """Add scale * left' right, over their first `inner` rows."""
    for k in range(inner):
        for i in range(left.shape[1]):
            factor = scale * left[k, i]
            for j in range(right.shape[1]):
                target[i, j] += factor * right[k, j]


@inlined
def _prepare_group(
    noise: Floats, between: Normal, pooled: Normal, room: Room, data: Nested, person: int, people: int
) -> float:
    """Fill M, T and V, and return the part of twice the objective that each of the group's people adds."""
    items = len(room.origin)
    spread, transfer, posterior = room.squares[0], room.squares[1], room.squares[2]
    first, last = data.person_starts[person], data.person_starts[person + 1]
    fill(pooled.covariance, 0.0)
    for entry in range(first, last):
        size, precision = data.sizes[entry], room.precisions[data.entries[entry, 0]]
        for i in range(items):
            for j in range(items):
                pooled.covariance[i, j] += size * precision[i, j]
    total = -2 * items * LOG_2PI - items
    for i in range(items):
        room.unseen[i] = pooled.covariance[i, i] == 0
        if room.unseen[i]:  # any value will do, as the item is dropped again below
            pooled.covariance[i, i] = 1 / noise[i, i]
            total += LOG_2PI + 1 + np.log(noise[i, i])
    total += invert(pooled)
    for i in range(items):
        for j in range(items):
            between.covariance[i, j] = spread[i, j] + pooled.full_precision[i, j]
    total += invert(between)
    total += restrict(between, room.unseen)
    for i in range(items):
        for j in range(items):
            product = 0.0
            for k in range(items):
                product += pooled.full_precision[i, k] * between.precision[j, k]
            transfer[i, j] = product
        total += transfer[i, i]
        for j in range(i + 1):
            product = 0.0
            for k in range(items):
                product += transfer[i, k] * spread[j, k]
            posterior[i, j] = posterior[j, i] = product
    for entry in range(first, last):
        prompts, completed = people * data.sizes[entry], room.completed[data.entries[entry, 0]]
        for i in range(items):
            for j in range(items):
                completed[i, j] += prompts * posterior[i, j]
    return total


@inlined
def _add_person(between: Normal, mean_error: Floats, room: Room, data: Nested, person: int) -> float:
    """Find the person's true mean, add their cross-products at both levels, and return u'Bu."""
    items = len(room.origin)
    weighted, mean, true = room.vectors[0], room.vectors[1], room.vectors[2]
    first, last = data.person_starts[person], data.person_starts[person + 1]
    for i in range(items):
        total = 0.0
        for entry in range(first, last):
            size, pattern = data.sizes[entry], data.entries[entry, 0]
            for j in range(items):
                total += size * room.precisions[pattern, i, j] * data.means[entry, j]
        weighted[i] = total
    for i in range(items):
        total = 0.0
        for j in range(items):
            total += mean_error[i, j] * weighted[j]
        mean[i] = total
    extend(between, mean, room.origin)
    extended, distance = between.extended, 0.0
    for i in range(len(extended)):
        along = extended[i]
        for j in range(len(extended)):
            between.outer[i, j] += along * extended[j]
    for i in range(items):
        error = 0.0
        for j in range(items):
            error += mean_error[i, j] * extended[j]
        room.evidence[person, i], true[i] = extended[i], mean[i] - error
        distance += (true[i] - between.mean[0, i]) * extended[i]
    for entry in range(first, last):
        pattern = data.entries[entry, 0]
        for i in range(items):
            deviation = data.sizes[entry] * (data.means[entry, i] - true[i])
            for j in range(items):
                room.completed[pattern, i, j] += deviation * (data.means[entry, j] - true[j])
    return distance


@inlined
def _add_group_costs(costs: Costs, terms: Terms, room: Room, data: Nested, person: int, people: int) -> None:
    items = len(room.origin)
    count, firsts, seconds = terms.shape[1], costs.pulls[3], costs.pulls[4]
    fill(costs.product, 0.0)
    for term in range(count):
        costs.traces[term] = 0.0
    for entry in range(data.person_starts[person], data.person_starts[person + 1]):
        size, precision = data.sizes[entry], room.precisions[data.entries[entry, 0]]
        for term in range(count):
            a, b = terms[0, term], terms[1, term]
            costs.traces[term] += size * precision[a, b]
            for i in range(items):
                firsts[i, term], seconds[i, term] = size * precision[a, i], precision[b, i]
        for i in range(items):
            for j in range(items):
                target = costs.product[i, j * count :]
                for term in range(count):
                    target[term] += firsts[i, term] * seconds[j, term]
    _turn(costs.product, costs.sums, 1.0)
    fill(costs.product, 0.0)
    _add_product(costs.product, room.squares[2], costs.sums, items, 1.0)
    for i in range(items):
        for j in range(items):
            for term in range(count):
                value = costs.product[i, j * count + term]
                costs.by_term[0, term, i * items + j] = costs.by_term[1, term, j * items + i] = value
        for term in range(count):
            costs.traces[term] -= costs.product[i, i * count + term] / 2
    for term in range(count):
        for other in range(term + 1):
            trace = 0.0
            for at in range(items * items):
                trace += costs.by_term[0, term, at] * costs.by_term[1, other, at]
            costs.within[term, other] -= people * trace / 2
    fill(costs.product, 0.0)
    _add_product(costs.product, room.squares[1], costs.sums, items, 1.0)
    _turn(costs.product, costs.turned, 0.0)
    _add_product(costs.across, room.squares[1], costs.turned, items, -float(people))


@lean_subkernel
def _turn(wide: Floats, target: Floats, keep: float) -> None:
    """Write each term's transposed matrix, plus `keep` times the matrix itself."""
    count = wide.shape[1] // len(wide)
    for i in range(len(wide)):
        for j in range(len(wide)):
            out, own, mirrored = target[i, j * count :], wide[i, j * count :], wide[j, i * count :]
            for term in range(count):
                out[term] = mirrored[term] + keep * own[term]


@inlined
def _add_person_costs(
    costs: Costs, terms: Terms, between: Normal, room: Room, data: Nested, person: int
) -> None:
    """Add what the person's own residuals cost, and fill their slopes along both levels' terms."""
    items = len(room.origin)
    count, residual, true, errors = terms.shape[1], room.vectors[0], room.vectors[2], room.vectors[3]
    pulls, damped, carried, scores = (
        costs.pulls[0],
        costs.pulls[1],
        costs.pulls[2],
        costs.within_scores[person],
    )
    for matrix in (pulls, damped, carried):
        fill(matrix, 0.0)
    for term in range(count):
        scores[term] = costs.traces[term]
    for entry in range(data.person_starts[person], data.person_starts[person + 1]):
        precision = room.precisions[data.entries[entry, 0]]
        for row in range(data.entries[entry, 1], data.entries[entry, 2]):
            constant = data.rows[row, items]
            for j in range(items):
                residual[j] = data.rows[row, j] - constant * true[j]
            for i in range(len(errors)):
                total = 0.0
                for j in range(items):
                    total += precision[i, j] * residual[j]
                errors[i] = total
            for term in range(count):
                scores[term] -= errors[terms[0, term]] * errors[terms[1, term]]
        for i in range(len(errors)):
            total = 0.0
            for j in range(items):
                total += precision[i, j] * (data.means[entry, j] - true[j])
            errors[i] = total * data.sizes[entry]
        for term in range(count):
            a, b = terms[0, term], terms[1, term]
            along_a, along_b = errors[a], errors[b]
            for i in range(items):
                pulls[i, term] += precision[a, i] * along_b + precision[b, i] * along_a
    _add_product(damped, room.squares[2], pulls, items, 1.0)
    _add_product(costs.within, pulls, damped, items, -1.0)
    _add_product(carried, room.squares[1], pulls, items, 1.0)
    for j in range(items):
        for term in range(count):
            costs.across_mean[j, term] += carried[j, term]
        for i in range(items):
            target, twice = costs.across[i, j * count :], 2 * between.extended[i]
            for term in range(count):
                target[term] += twice * carried[j, term]
    for term in range(between.terms.shape[1]):
        a, b = between.terms[0, term], between.terms[1, term]
        costs.between_scores[person, term] = (
            between.precision[a, b] - between.extended[a] * between.extended[b]
        )

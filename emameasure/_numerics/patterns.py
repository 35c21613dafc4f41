"""Incomplete data, grouped by missing-data pattern and reduced to sufficient statistics."""

from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._numerics.compiling import inlined, lean_kernel
from emameasure._numerics.linalg import SINGULAR_PIVOT


class Blocks(NamedTuple):
    """A block of rows for each pattern, whose cross-products are those of the pattern's people."""

    rows: Floats  # the variables less `centre` (0 where missing), then a constant, then any predictors
    starts: Ints  # where each block starts, and where the last one ends
    counts: Floats  # how many people each block stands for
    missing: Bools  # pattern by variable
    centre: Floats


class Sample(NamedTuple):
    """Everyone with at least one value, in the order of their patterns."""

    people: Blocks  # one row a person
    positions: Ints  # each person's row in the data as given
    together: Floats  # how many people have both of two variables
    constant: Bools  # variables with one value only; found only in a centred sample


def group_by_pattern(values: Floats, predictors: Floats | None = None, *, centred: bool = True) -> Sample:
    """Group the rows of `values`, in which NaN is missing. `predictors` are complete."""
    values = np.require(values, np.float64, ("C", "W"))
    size, width = values.shape
    extra = 0 if predictors is None else predictors.shape[1]
    blocks = Blocks(
        np.empty((size, width + 1 + extra)),
        np.zeros(size + 2, np.int64),
        np.zeros(size),
        np.empty((size, width), np.bool_),
        np.zeros(width),
    )
    sample = Sample(blocks, np.empty(size, np.int64), np.zeros((width, width)), np.zeros(width, np.bool_))
    found = _group(values, centred, sample, np.zeros(2 * size + 1, np.int64), np.empty(size, np.int64))
    kept = blocks.starts[found]
    rows, positions = blocks.rows[:kept], sample.positions[:kept]
    if predictors is not None:
        rows[:, width + 1 :] = predictors[positions]
    people = Blocks(
        rows, blocks.starts[: found + 1], blocks.counts[:found], blocks.missing[:found], blocks.centre
    )
    return Sample(people, positions, sample.together, sample.constant)


def empty_reduction(people: Blocks) -> Blocks:
    """Room for `reduce` to write in: no pattern needs more rows than there are columns."""
    size, width = people.rows.shape
    patterns = len(people.counts)
    rows = np.empty((min(size, patterns * width), width))
    return Blocks(rows, np.zeros(patterns + 1, np.int64), np.empty(patterns), people.missing, people.centre)


def reduced(sample: Sample) -> Blocks:
    """The sample in as few rows as keep its likelihood."""
    blocks = empty_reduction(sample.people)
    reduce(sample.people, np.ones(len(sample.positions)), blocks)
    return blocks


@lean_kernel
def reduce(people: Blocks, weights: Floats, out: Blocks) -> None:
    """Write the weighted people to `out`; a large pattern as the Cholesky factor of its cross-products."""
    rows, target = people.rows, out.rows
    width = rows.shape[1]
    filled = 0
    for pattern in range(len(people.counts)):
        first, last = people.starts[pattern], people.starts[pattern + 1]
        present, total = 0, 0.0
        for person in range(first, last):
            present += weights[person] > 0
            total += weights[person]
        if present > width:
            filled += _factor_cross_products(rows[first:last], weights[first:last], target[filled:])
        else:
            for person in range(first, last):
                if weights[person] > 0:
                    root = np.sqrt(weights[person])
                    for j in range(width):
                        target[filled, j] = root * rows[person, j]
                    filled += 1
        out.counts[pattern] = total
        out.starts[pattern + 1] = filled


@inlined
def _factor_cross_products(rows: Floats, weights: Floats, out: Floats) -> int:
    """Write rows R with R'R = X'WX to the top of `out`, and return how many there are."""
    width = rows.shape[1]
    for i in range(width):
        for j in range(width):
            out[i, j] = 0.0
    for person in range(len(rows)):
        if weights[person] > 0:
            for i in range(width):
                weighted = weights[person] * rows[person, i]
                for j in range(width):
                    out[i, j] += weighted * rows[person, j]
    rank = 0
    for i in range(width):
        diagonal = out[i, i]
        for earlier in range(rank):
            overlap = out[earlier, i]
            for j in range(width):
                out[i, j] -= overlap * out[earlier, j]
        if out[i, i] > SINGULAR_PIVOT * diagonal:
            shrink = 1 / np.sqrt(out[i, i])
            for j in range(width):
                out[rank, j] = out[i, j] * shrink if j >= i else 0.0
            rank += 1
    return rank


@lean_kernel
def _group(values: Floats, centred: bool, sample: Sample, slots: Ints, pattern_of: Ints) -> int:
    people = sample.people
    size, width = values.shape
    found = _find_patterns(values, people, slots, pattern_of)
    for pattern in range(found):
        # Kept one place late, so that filling each block below advances its entry to the next start.
        people.starts[pattern + 2] = people.starts[pattern + 1] + int(people.counts[pattern])
        for i in range(width):
            if not people.missing[pattern, i]:
                for j in range(width):
                    sample.together[i, j] += 0.0 if people.missing[pattern, j] else people.counts[pattern]
    for j in range(width if centred else 0):
        total, seen, varies = 0.0, np.nan, False
        for person in range(size):
            value = values[person, j]
            if not np.isnan(value):
                total += value
                varies = varies or abs(value - seen) > 1e-13 * abs(value)
                seen = value
        sample.constant[j] = not varies
        if sample.together[j, j] > 0:
            people.centre[j] = total / sample.together[j, j]
    for person in range(size):
        pattern = pattern_of[person]
        if pattern >= 0:
            row = people.starts[pattern + 1]
            people.starts[pattern + 1] += 1
            sample.positions[row] = person
            for j in range(width):
                people.rows[row, j] = (
                    0.0 if people.missing[pattern, j] else values[person, j] - people.centre[j]
                )
            people.rows[row, width] = 1.0
    return found


@inlined
def _find_patterns(values: Floats, people: Blocks, slots: Ints, pattern_of: Ints) -> int:
    """Number the patterns through the hash table `slots`. An empty row gets -1."""
    size, width = values.shape
    missing = people.missing
    found = 0
    for person in range(size):
        code, gaps = 0, 0
        for j in range(width):
            gap = np.isnan(values[person, j])
            missing[found, j] = gap
            code = (code * 1_000_003 + gap) & 0xFFFFFFFFFF
            gaps += gap
        if gaps == width:
            pattern_of[person] = -1
            continue
        slot = code % len(slots)
        while slots[slot] > 0:
            same = True
            for j in range(width):
                same &= missing[slots[slot] - 1, j] == missing[found, j]
            if same:
                break
            slot = (slot + 1) % len(slots)
        if slots[slot] == 0:
            found += 1
            slots[slot] = found
        pattern_of[person] = slots[slot] - 1
        people.counts[slots[slot] - 1] += 1
    return found

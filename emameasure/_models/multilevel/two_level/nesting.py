"""Prompts within people, reduced to what the two-level likelihood needs.

An *entry* stands for one person's prompts that have the same missing items. People whose prompts are all
alike in number and pattern form a *group*, and share their matrix algebra.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._data.readers.columns import chunks
from emameasure._numerics.compiling import lean_kernel
from emameasure._numerics.patterns import Blocks, Sample, empty_reduction, group_by_pattern, reduce

# Gives the answers on these rows, prompt by item, with NaN for no answer.
Answers = Callable[[Ints], Floats]


class Nested(NamedTuple):
    """Answers are less the items' centres."""

    rows: Floats  # their cross-products are those of each entry's prompts; the last column is the constant
    entries: Ints  # pattern, first row, end of rows; person by person
    sizes: Floats  # by entry
    means: Floats  # entry by item; 0 where missing
    person_starts: Ints  # of entries
    group_starts: Ints  # of people
    missing: Bools  # pattern by item
    counts: Floats  # prompts, by pattern
    scatter: Floats  # by pattern: the cross-products of prompts around their entries' means


@dataclass(frozen=True, eq=False)
class NestedSample:
    data: Nested
    people: Ints  # each one's number as it was given
    centre: Floats
    answered: Floats  # person by item: the count, sum and sum of squares of their answers
    sums: Floats
    squares: Floats

    @cached_property
    def prompts(self) -> Floats:
        """Each person's number of prompts."""
        return np.add.reduceat(self.data.sizes, self.data.person_starts[:-1])

    @cached_property
    def together(self) -> Floats:
        """How many prompts have both of two items."""
        seen = ~self.data.missing
        return (seen.T * self.data.counts) @ seen


def nest(answers: Answers, rows: Ints, person: Ints, centre: Floats) -> NestedSample:
    """Reduce these rows, of which `person` gives each one's person. Rows without an answer are ignored."""
    if (np.diff(person) < 0).any():
        order = np.argsort(person, kind="stable")
        rows, person = rows[order], person[order]
    patterns: dict[bytes, int] = {}
    parts = [
        _entries(sample, person[part], patterns) for part, sample in grouped_chunks(answers, rows, centre)
    ]
    reduced, lengths, owner, pattern, sizes = map(np.concatenate, zip(*parts, strict=True))
    order, person_starts, group_starts = _in_groups(owner, pattern, sizes)
    ends, items = np.cumsum(lengths), len(centre)
    data = Nested(
        reduced,
        np.column_stack([pattern, ends - lengths, ends])[order],
        sizes[order],
        np.zeros((len(order), items)),
        person_starts,
        group_starts,
        np.frombuffer(b"".join(patterns), np.bool_).reshape(-1, items).copy(),
        np.bincount(pattern, sizes).astype(float),
        np.zeros((len(patterns), items, items)),
    )
    totals = np.zeros((3, len(person_starts) - 1, items))
    _summarise(data, totals)
    return NestedSample(data, owner[order[person_starts[:-1]]], centre, *totals)


def grouped_chunks(answers: Answers, rows: Ints, centre: Floats) -> Iterator[tuple[slice, Sample]]:
    """A chunk at a time, so that millions of prompts are never all in memory as numbers."""
    for part in chunks(len(rows)):
        yield part, group_by_pattern(np.subtract(answers(rows[part]), centre, order="C"), centred=False)


def _entries(
    sample: Sample, person: Ints, patterns: dict[bytes, int]
) -> tuple[Floats, Ints, Ints, Ints, Floats]:
    """A chunk's reduced rows; and each entry's number of them, person, pattern and size."""
    prompts, owner = sample.people, person[sample.positions]
    begins = np.r_[True, owner[1:] != owner[:-1], True][: len(owner) + 1]
    begins[prompts.starts] = True
    starts = np.flatnonzero(begins)
    numbers = np.array(
        [patterns.setdefault(row.tobytes(), len(patterns)) for row in prompts.missing], np.int64
    )
    whole = Blocks(prompts.rows, starts, np.empty(len(starts) - 1), prompts.missing, prompts.centre)
    fewer = empty_reduction(whole)
    reduce(whole, np.ones(len(owner)), fewer)
    pattern = numbers[np.searchsorted(prompts.starts, starts[:-1], side="right") - 1]
    return (
        fewer.rows[: fewer.starts[-1]].copy(),
        np.diff(fewer.starts),
        owner[starts[:-1]].astype(np.int64),
        pattern,
        fewer.counts,
    )


def _in_groups(owner: Ints, pattern: Ints, sizes: Floats) -> tuple[Ints, Ints, Ints]:
    """The entries' order, and where in it each person starts, and among the people each group."""
    alone = np.bincount(owner)[owner] == 1
    group = np.where(alone, -1 - pattern - (pattern.max() + 1) * sizes.astype(np.int64), owner)
    order = np.lexsort((owner, group))
    person_starts = _run_starts(owner[order])
    return order, person_starts, _run_starts(group[order[person_starts[:-1]]])


def _run_starts(values: Ints) -> Ints:
    return np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))


@lean_kernel
def _summarise(data: Nested, totals: Floats) -> None:
    """Fill the entries' means, the patterns' scatter, and each person's count, sum and sum of squares."""
    items = data.means.shape[1]
    for person in range(len(data.person_starts) - 1):
        for entry in range(data.person_starts[person], data.person_starts[person + 1]):
            pattern, size, mean = data.entries[entry, 0], data.sizes[entry], data.means[entry]
            rows = data.rows[data.entries[entry, 1] : data.entries[entry, 2]]
            for i in range(items):
                for row in range(len(rows)):
                    mean[i] += rows[row, items] * rows[row, i] / size
                    totals[2, person, i] += rows[row, i] * rows[row, i]
                totals[0, person, i] += 0.0 if data.missing[pattern, i] else size
                totals[1, person, i] += size * mean[i]
            for row in range(len(rows) if size > 1 else 0):
                for i in range(items):
                    deviation = rows[row, i] - rows[row, items] * mean[i]
                    for j in range(items):
                        data.scatter[pattern, i, j] += deviation * (rows[row, j] - rows[row, items] * mean[j])

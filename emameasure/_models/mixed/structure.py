"""Where each random effect stands in the engine, and the cross-products that the engine starts from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.errors import InputError
from emameasure._models.mixed.elimination import FIXED
from emameasure._numerics.compiling import kernel

# Crossed effects are held in dense arrays; this many numbers in them take 2 GB.
_MOST_CELLS = 250_000_000


class Grouping(NamedTuple):
    """One random term: each row's group, from 0 to `groups` - 1, and the number of effects in a group."""

    name: str
    codes: Ints
    groups: int
    size: int


@dataclass(frozen=True, eq=False)
class Structure:
    """The order of absorption. Rows and slots both start with the response and then the fixed effects."""

    steps: Ints
    entries: Ints  # each variance parameter's term, row and column
    rows: Ints  # by random column and observation: the effect that it belongs to
    slots: Ints  # by row
    first_rows: tuple[int, ...]  # by term
    fixed: int
    width: int
    widest: int

    @property
    def random_steps(self) -> Ints:
        return self.steps[: len(self.steps) - self.fixed]

    @property
    def fixed_steps(self) -> Ints:
        return self.steps[len(self.steps) - self.fixed :]

    def cross_products(self, response: Floats, fixed: Floats, random: Floats, weights: Floats) -> Floats:
        """Weighted cross-products by row and slot; for the response and fixed rows, the lower triangle."""
        products = np.zeros((len(self.slots), self.width))
        _accumulate(self.rows, self.slots, response, fixed, random, weights, products)
        return products


def arrange(groupings: Sequence[Grouping], fixed: int) -> Structure:
    """Chain the terms that nest, from the finest up; any other is crossed, and has a slot for each effect."""
    chain, parents, crossed = _find_nesting(groupings)
    first_rows = np.cumsum([1 + fixed, *(g.groups * g.size for g in groupings)]).tolist()
    entries = [(t, i, j) for t in chain + crossed for i in range(groupings[t].size) for j in range(i + 1)]
    owners = [term for term, _, _ in entries]
    slots = np.arange(first_rows[-1])
    width = 1 + fixed
    blocks = {}
    for term in reversed(chain + crossed):
        _, _, groups, size = groupings[term]
        first, offsets = owners.index(term), size * np.arange(groups)
        last = first + owners.count(term)
        block = blocks[term] = np.empty((groups, 7), dtype=np.int64)
        block[:] = term, first_rows[term], width, size, first, last, first if term in chain else last
        block[:, 1] += offsets
        if term in crossed:
            block[:, 2] += offsets
        slots[first_rows[term] : first_rows[term + 1]] = (block[:, 2:3] + np.arange(size)).ravel()
        width += size * (groups if term in crossed else 1)
    if crossed:
        layers = 1 + len(entries) * (len(entries) + 3) // 2
        _require_room(width * (2 * len(slots) + width * layers), groupings)
    nested = np.concatenate([blocks[term] for term in chain])[_children_first(parents, len(blocks[chain[0]]))]
    columns = np.array([(FIXED, j, j, 1, 0, 0, len(entries)) for j in range(fixed, 0, -1)], dtype=np.int64)
    rows = [first_rows[t] + g.codes * g.size + i for t, g in enumerate(groupings) for i in range(g.size)]
    return Structure(
        steps=np.concatenate([nested, *(blocks[term][::-1] for term in crossed), columns.reshape(-1, 7)]),
        entries=np.array(entries, dtype=np.int64),
        rows=np.array(rows, dtype=np.int64),
        slots=slots,
        first_rows=tuple(first_rows[:-1]),
        fixed=fixed,
        width=width,
        widest=max(g.size for g in groupings),
    )


def parent_codes(inner: Grouping, outer: Grouping, rows: Bools | slice = slice(None)) -> Ints | None:
    """The outer group of each inner group, or None if the one does not nest in the other in these rows."""
    parents = np.empty(inner.groups, dtype=np.int64)
    parents[inner.codes[rows]] = outer.codes[rows]
    return parents if np.array_equal(parents[inner.codes[rows]], outer.codes[rows]) else None


def _find_nesting(groupings: Sequence[Grouping]) -> tuple[list[int], list[Ints], list[int]]:
    finest, *others = sorted(range(len(groupings)), key=lambda term: -groupings[term].groups)
    chain, parents, crossed = [finest], [], []
    for term in others:
        codes = parent_codes(groupings[chain[-1]], groupings[term])
        if codes is None:
            crossed.append(term)
        else:
            chain.append(term)
            parents.append(codes)
    return chain, parents, crossed


def _children_first(parents: Sequence[Ints], finest: int) -> Ints:
    """Order the chain's groups, listed finest term first, so that each directly follows its children."""
    # A key for each term: a group's ancestor there, or a number above any if the term is finer than its own.
    keys = [np.arange(finest)]
    for codes in parents:
        own = np.arange(codes.max() + 1)
        padding = np.full(len(own), finest)
        keys = [*(np.concatenate([key, padding]) for key in keys), np.concatenate([codes[keys[-1]], own])]
    return np.lexsort(keys)


def _require_room(cells: int, groupings: Sequence[Grouping]) -> None:
    if cells > _MOST_CELLS:
        raise InputError(
            "The model has too many crossed random effects to fit in memory.",
            ", ".join(f"{g.name} ({g.groups:,} groups)" for g in groupings),
            "If the groups are nested, with labels reused, write (1 | outer/inner). Or drop a term.",
        )


@kernel
def _accumulate(
    rows: Ints,
    slots: Ints,
    response: Floats,
    fixed: Floats,
    random: Floats,
    weights: Floats,
    products: Floats,
) -> None:
    # Plain loops: BLAS would start threads for these thin products, which is far slower on a busy machine.
    for a in range(len(fixed) + 1):
        column = fixed[a - 1] if a else response
        for b in range(a + 1):
            other, total = fixed[b - 1] if b else response, 0.0
            for i in range(len(weights)):
                total += weights[i] * column[i] * other[i]
            products[a, b] = total
        for r in range(len(random)):
            for i in range(len(weights)):
                products[rows[r, i], a] += weights[i] * random[r, i] * column[i]
    for r in range(len(random)):
        for s in range(len(random)):
            for i in range(len(weights)):
                products[rows[r, i], slots[rows[s, i]]] += weights[i] * random[r, i] * random[s, i]

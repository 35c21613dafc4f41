"""The curvature of `_numerics.normal` for a large model, by matrix products.

Most terms of a large model fill a few *blocks*: sets of positions that all covary, such as one item at
every wave. Between two blocks, the sum over patterns of K[a,c] R[b,d] is a matrix product. That is many
times as fast as adding each pattern's share to each pair of terms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emameasure._common.array_types import Floats, Ints
from emameasure._numerics.compiling import lean_kernel
from emameasure._numerics.normal import NO_CURVATURE, Normal, evaluate
from emameasure._numerics.patterns import Blocks

_LEAST_BLOCK = 8  # positions; a smaller product is not worth its call
_MOST_KEPT = 2**24  # numbers held at once, whatever the count of patterns


class TermBlock(NamedTuple):
    positions: Ints
    terms: Ints  # the term of each pair of positions in the lower triangle, row by row; -1 if it has none


def term_blocks(terms: NDArray[np.uint32], candidates: Sequence[Ints]) -> list[TermBlock]:
    """The blocks of those sets of positions that are large enough. No two terms may have the same pair."""
    number = np.full((max(terms.max(), *(own.max() for own in candidates)) + 1,) * 2, -1)
    number[terms[0], terms[1]] = number[terms[1], terms[0]] = np.arange(terms.shape[1])
    return [
        TermBlock(own, number[np.ix_(own, own)][np.tril_indices(len(own))])
        for own in candidates
        if len(own) >= _LEAST_BLOCK
    ]


def evaluate_by_blocks(
    normal: Normal, blocks: Sequence[TermBlock], data: Blocks, curvature: np.int64
) -> float:
    """As `evaluate`, without casewise slopes."""
    size, no_casewise = len(normal.extended), np.empty((0, 0))
    bare = normal._replace(terms=np.empty((2, 0), np.uint32), curvature=np.empty((0, 0)))
    if curvature == NO_CURVATURE:
        return _evaluate(bare, data, curvature, no_casewise)
    in_block = np.zeros(len(normal.curvature) + 1, bool)
    for block in blocks:
        in_block[block.terms] = True
    total, slopes, at_once = 0.0, np.zeros((size, size)), max(_MOST_KEPT // (2 * size * size), 1)
    normal.curvature.fill(0.0)
    for first in range(0, len(data.counts), at_once):
        some = slice(first, first + at_once)
        part = data._replace(
            starts=data.starts[first : first + at_once + 1],
            counts=data.counts[some],
            missing=data.missing[some],
        )
        kept = np.zeros((len(part.counts), 2, size, size))
        total += _evaluate(bare._replace(kept=kept), part, curvature, no_casewise)
        if not np.isfinite(total):
            return total
        slopes += normal.slopes
        both = np.empty((size, size, 2, len(kept)))
        for row in range(size):  # a row at a time stays in the processor's cache
            both[row] = kept[:, :, row].T
        _add_loose_terms(both, normal.terms, in_block, normal.curvature)
        for number, block in enumerate(blocks):
            for other in blocks[: number + 1]:
                between = block_product(both[np.ix_(block.positions, other.positions)], same=block is other)
                _add_block(between, block.terms, other.terms, block is other, normal.curvature)
    normal.slopes[:] = slopes
    return total


@lean_kernel
def _evaluate(normal: Normal, data: Blocks, curvature: np.int64, casewise: Floats) -> float:
    return evaluate(normal, data, curvature, casewise)


def block_product(both: Floats, *, same: bool) -> Floats:
    """The curvature between the lower triangles of two blocks, or of a block and itself.

    `both` has the first block's positions, the second's, K and R, and the patterns.
    """
    rows, columns = both.shape[:2]
    c, d = np.tril_indices(columns)
    if same:  # K and R are symmetric, so a quarter of the products is enough
        halves, entry = both[c, d], np.empty((rows, rows), int)
        entry[c, d] = entry[d, c] = np.arange(len(c))
        products = halves[:, 0] @ halves[:, 1].T
        products = products + products.T
    else:
        straight, swapped = both.reshape(rows, columns, -1), both[:, :, ::-1].reshape(rows * columns, -1)
    between = np.empty((rows * (rows + 1) // 2, len(c)))
    for a in range(rows):
        if same:
            sums = products[entry[a]].take(entry[: a + 1].ravel(), 1).T
        else:
            sums = swapped[: (a + 1) * columns] @ straight[a].T
        sums, start = sums.reshape(a + 1, -1), a * (a + 1) // 2
        between[start : start + a + 1] = sums.take(c * columns + d, 1) + sums.take(d * columns + c, 1)
    return between


@lean_kernel
def _add_block(between: Floats, terms: Ints, others: Ints, same: bool, out: Floats) -> None:
    for i in range(len(terms)):
        for j in range(i + 1 if same else len(others)):
            term, other = max(terms[i], others[j]), min(terms[i], others[j])
            if other >= 0:
                out[term, other] += between[i, j]


@lean_kernel
def _add_loose_terms(
    both: Floats, terms: NDArray[np.uint32], in_block: NDArray[np.bool_], out: Floats
) -> None:
    """Every pair with a term that is in no block."""
    for term in range(len(out)):
        if in_block[term]:
            continue
        a, b = terms[0, term], terms[1, term]
        for other in range(len(out)):
            if other <= term or in_block[other]:
                c, d, total = terms[0, other], terms[1, other], 0.0
                for p in range(both.shape[3]):
                    straight = both[a, c, 0, p] * both[b, d, 1, p] + both[b, d, 0, p] * both[a, c, 1, p]
                    crossed = both[a, d, 0, p] * both[b, c, 1, p] + both[b, c, 0, p] * both[a, d, 1, p]
                    total += straight + crossed
                out[max(term, other), min(term, other)] += total

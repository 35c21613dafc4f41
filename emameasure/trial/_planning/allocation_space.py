"""Every allocation of clusters to arms that keeps the ratio: how many there are, all of them, or a sample.

An allocation keeps the ratio when each arm has its share of every stratum and of the whole trial, earlier
waves included, rounded up or down. It is an array that holds each cluster's arm number.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from emameasure._common.array_types import Ints

Sizes = tuple[int, ...]
Allocations = NDArray[np.int8]


class AllocationSpace:
    """`strata` holds each stratum's cluster positions; `earlier` each stratum's arm sizes so far."""

    def __init__(self, ratio: Sequence[int], strata: Sequence[Ints], earlier: Ints) -> None:
        self._strata = strata
        self._clusters = sum(map(len, strata))
        self._start = (0,) * len(ratio)
        choices = [_size_choices(ratio, len(s), before) for s, before in zip(strata, earlier, strict=True)]
        reachable = [{self._start}]
        for options in choices:
            reachable.append({_plus(total, sizes) for total in reachable[-1] for sizes in options})
        off = {total: excess(ratio, _plus(total, earlier.sum(axis=0))) for total in reachable[-1]}
        least = min(off.values())
        ways = {total: 1 for total in off if off[total] == least}
        # For each stratum and each total before it: its possible arm sizes, and the allocations through each.
        self._steps: list[dict[Sizes, dict[Sizes, int]]] = []
        for options, totals in zip(reversed(choices), reversed(reachable[:-1]), strict=True):
            step = {
                total: {
                    s: _arrangements(s) * ways[_plus(total, s)] for s in options if ways.get(_plus(total, s))
                }
                for total in totals
            }
            ways = {total: sum(through.values()) for total, through in step.items()}
            self._steps.insert(0, step)
        self.count: int = ways[self._start]
        self.keeps_ratio = least == 0 and not any(
            excess(ratio, _plus(options[0], before)) for options, before in zip(choices, earlier, strict=True)
        )

    def everything(self) -> Allocations:
        begun = {self._start: np.zeros((1, self._clusters), dtype=np.int8)}
        for members, step in zip(self._strata, self._steps, strict=True):
            extended = defaultdict(list)
            for total, allocations in begun.items():
                for sizes in step[total]:
                    orders = np.array(list(_orders(sizes)), dtype=np.int8)
                    block = np.repeat(allocations, len(orders), axis=0)
                    block[:, members] = np.tile(orders, (len(allocations), 1))
                    extended[_plus(total, sizes)].append(block)
            begun = {total: np.vstack(blocks) for total, blocks in extended.items()}
        return np.vstack(list(begun.values()))

    def sample(self, count: int, generator: np.random.Generator) -> Allocations:
        """Independent draws, in which every allocation is equally likely."""
        allocations = np.zeros((count, self._clusters), dtype=np.int8)
        begun = {self._start: np.arange(count)}
        for members, step in zip(self._strata, self._steps, strict=True):
            extended = defaultdict(list)
            for total, rows in begun.items():
                ways = sum(step[total].values())
                picks = generator.choice(
                    len(step[total]), len(rows), p=[w / ways for w in step[total].values()]
                )
                for pick, sizes in enumerate(step[total]):
                    chosen = rows[picks == pick]
                    arms = np.tile(np.repeat(np.arange(len(sizes)), sizes), (len(chosen), 1))
                    allocations[np.ix_(chosen, members)] = generator.permuted(arms, axis=1)
                    if len(chosen):
                        extended[_plus(total, sizes)].append(chosen)
            begun = {total: np.concatenate(rows) for total, rows in extended.items()}
        return allocations


def _plus(first: Sizes, second: Sizes | Ints) -> Sizes:
    return tuple(a + int(b) for a, b in zip(first, second, strict=True))


def _shares(ratio: Sequence[int], clusters: int) -> list[tuple[int, int]]:
    """Each arm's share of so many clusters, rounded down and up."""
    return [(clusters * part // sum(ratio), -(-clusters * part // sum(ratio))) for part in ratio]


def excess(ratio: Sequence[int], sizes: Sizes) -> int:
    """How far arm sizes lie outside the ratio; squared, so that a shortfall is spread over the arms."""
    shares = _shares(ratio, sum(sizes))
    return sum(max(low - size, size - high, 0) ** 2 for size, (low, high) in zip(sizes, shares, strict=True))


def _size_choices(ratio: Sequence[int], clusters: int, earlier: Ints) -> list[Sizes]:
    """The arm sizes for a stratum's new clusters that keep the ratio, or else come nearest to it."""
    shares = _shares(ratio, clusters + int(earlier.sum()))
    owed = [
        (max(low - int(had), 0), max(high - int(had), 0))
        for (low, high), had in zip(shares, earlier, strict=True)
    ]
    shortfall = max(sum(low for low, _ in owed) - clusters, 0)
    spans = [range(max(low - shortfall, 0), min(high, clusters) + 1) for low, high in owed]
    off = {sizes: excess(ratio, _plus(sizes, earlier)) for sizes in product(*spans) if sum(sizes) == clusters}
    least = min(off.values())
    return [sizes for sizes in off if off[sizes] == least]


@cache
def _arrangements(sizes: Sizes) -> int:
    return math.factorial(sum(sizes)) // math.prod(map(math.factorial, sizes))


def _orders(sizes: Sizes) -> Iterator[list[int]]:
    """Every distinct sequence in which each arm number comes as often as `sizes` says."""
    if not sizes:
        yield []
        return
    for rest in _orders(sizes[:-1]):
        for places in combinations(range(sum(sizes)), sizes[-1]):
            order = rest.copy()
            for place in places:
                order.insert(place, len(sizes) - 1)
            yield order

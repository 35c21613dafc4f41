"""Which items belong to which factor, as a parameter table for each level.

The factors are fitted with a variance of 1 and every loading free, so that no item's place in the list
matters. `marked` gives the same solution with each factor's first loading at 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from emameasure._common.array_types import Floats, Ints
from emameasure._models.cfa.parameter_table import Cell, ParameterTable

LEVELS = ("within", "between")
_LEAST_FOR_FREE_LOADINGS = 3


class Level(NamedTuple):
    """One level's matrices. They may have leading axes."""

    loadings: Any  # by item
    residuals: Any  # by item
    factors: Any  # their covariance matrix
    means: Any  # by item; 0 within people


@dataclass(frozen=True)
class Structure:
    """`sizes` has each factor's number of items. Two items load 1, and one item is its own factor."""

    sizes: tuple[int, ...]

    @cached_property
    def factor_of(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def blocks(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(accumulate(self.sizes, initial=0))]

    @cached_property
    def tables(self) -> tuple[ParameterTable, ParameterTable]:
        items, cells = sum(self.sizes), tuple(self._cells())
        means = tuple(Cell("intercept", 0, item, f"i{item}", item=item) for item in range(items))
        return ParameterTable(cells, items, len(self.sizes), 1), ParameterTable(
            cells + means, items, len(self.sizes), 1
        )

    def _cells(self) -> Iterator[Cell]:
        free = [size >= _LEAST_FOR_FREE_LOADINGS for size in self.sizes]
        for item, factor in enumerate(self.factor_of.tolist()):
            yield Cell("loading", factor, item, f"l{item}" if free[factor] else None, 1.0, item)
        for item, factor in enumerate(self.factor_of.tolist()):
            yield Cell(
                "residual_variance", item, item, f"e{item}" if self.sizes[factor] > 1 else None, 0.0, item
            )
        for factor, standardized in enumerate(free):
            yield Cell("factor_variance", factor, factor, None if standardized else f"v{factor}", 1.0)
        for factor, other in combinations(range(len(self.sizes)), 2):
            yield Cell("factor_covariance", factor, other, f"v{factor}_{other}")

    @cached_property
    def lower(self) -> Floats:
        """The bounds of both levels' parameters: no variance is negative."""
        cells = (cell for table in self.tables for cell in table.cells if cell.label)
        return np.array([0.0 if cell.kind.endswith("_variance") else -np.inf for cell in cells])

    @cached_property
    def _factor_cells(self) -> Ints:
        numbers = np.empty((len(self.sizes), len(self.sizes)), np.int64)
        for number, cell in enumerate(self.tables[0].cells):
            if cell.kind.startswith("factor"):
                numbers[cell.row, cell.column] = numbers[cell.column, cell.row] = number
        return numbers

    def levels(self, estimates: Any) -> tuple[Level, Level]:
        (within, between), items = self.tables, sum(self.sizes)
        low, high = (
            within.cell_values(estimates[..., : within.size]),
            between.cell_values(estimates[..., within.size :]),
        )
        first, second = (
            Level(values[..., :items], values[..., items : 2 * items], values[..., self._factor_cells], means)
            for values, means in ((low, 0 * low[..., :items]), (high, high[..., -items:]))
        )
        return first, second

    def cell_values(self, level: Level) -> Any:
        """In the order of the between level's cells."""
        factors = self.tables[0].layout.cells[2 * sum(self.sizes) :]
        return np.concatenate(
            [level.loadings, level.residuals, level.factors[..., factors[:, 1], factors[:, 2]], level.means],
            axis=-1,
        )

    def estimates(self, within: Level, between: Level) -> Floats:
        free = [table.layout.cells[:, 3] >= 0 for table in self.tables]
        return np.concatenate(
            [
                self.cell_values(level)[: len(kept)][kept]
                for level, kept in zip((within, between), free, strict=True)
            ]
        )

    def marked(self, level: Level) -> Level:
        units = level.loadings[..., [block.start for block in self.blocks]]
        factors = level.factors * units[..., :, None] * units[..., None, :]
        return level._replace(loadings=level.loadings / units[..., self.factor_of], factors=factors)

    def covariance(self, level: Level) -> Floats:
        common = (
            np.outer(level.loadings, level.loadings) * level.factors[np.ix_(self.factor_of, self.factor_of)]
        )
        return common + np.diag(level.residuals)


@lru_cache(maxsize=64)
def structure_of(sizes: tuple[int, ...]) -> Structure:
    """The same object for the same sizes, so that its tables are made once."""
    return Structure(sizes)

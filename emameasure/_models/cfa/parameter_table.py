"""The parameter table that is the model. Cells with the same label are one parameter."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emameasure._common.array_types import Floats, Ints
from emameasure._numerics.block_curvature import TermBlock, term_blocks

# The model's matrices. Indicators are numbered wave by wave.
LOADINGS = 0  # factor by indicator
RESIDUALS = 1  # indicator by indicator
FACTORS = 2  # factor by factor
INTERCEPTS = 3  # one row of indicators
FACTOR_MEANS = 4  # factor by predictor, the constant first
MATRICES = 5

_MATRIX_OF = {
    "loading": LOADINGS,
    "intercept": INTERCEPTS,
    "residual_variance": RESIDUALS,
    "residual_covariance": RESIDUALS,
    "factor_mean": FACTOR_MEANS,
    "factor_slope": FACTOR_MEANS,
    "factor_variance": FACTORS,
    "factor_covariance": FACTORS,
}


@dataclass(frozen=True)
class Design:
    """Which constraints a longitudinal model has. Items and waves are numbered from 0."""

    items: int
    waves: int
    loadings: str = "unit"  # or "equal" over waves, or "free"
    equal_intercepts: bool = True
    equal_residual_variances: bool = False
    free_loadings: frozenset[int] = frozenset()
    free_intercepts: frozenset[int] = frozenset()
    predictors: int = 0
    # (item, wave, later wave) that nobody has at both waves: the data say nothing of this covariance.
    unpaired: frozenset[tuple[int, int, int]] = frozenset()
    anchor: int | None = None  # the marker, if it is not the first item that could be

    @property
    def marker(self) -> int:
        """The item whose loading of 1 gives the factors their scale."""
        return min(set(range(self.items)) - self.free_loadings) if self.anchor is None else self.anchor


class Cell(NamedTuple):
    kind: str
    row: int
    column: int
    label: str | None  # None: fixed at `value`
    value: float = 0.0
    item: int | None = None
    wave: int | None = None
    wave2: int | None = None


class Layout(NamedTuple):
    """A table as kernels read it."""

    cells: Ints  # matrix, row, column, parameter (-1 if fixed)
    values: Floats
    term_parameters: Ints
    term_scales: Floats


@dataclass(frozen=True, eq=False)
class ParameterTable:
    cells: tuple[Cell, ...]
    indicators: int
    factors: int
    predictors: int  # with the constant

    @cached_property
    def parameter_of(self) -> dict[str, int]:
        labels = dict.fromkeys(cell.label for cell in self.cells if cell.label)
        return {label: number for number, label in enumerate(labels)}

    @property
    def size(self) -> int:
        return len(self.parameter_of)

    @property
    def df(self) -> int:
        """Degrees of freedom against free means and covariances."""
        return self.indicators * (self.indicators + 3) // 2 - self.size

    @cached_property
    def has_free_loadings(self) -> bool:
        return any(cell.kind == "loading" and cell.label for cell in self.cells)

    @cached_property
    def layout(self) -> Layout:
        numbers = self.parameter_of
        cells = [
            (_MATRIX_OF[c.kind], c.row, c.column, numbers[c.label] if c.label else -1) for c in self.cells
        ]
        return Layout(
            np.array(cells, np.int64),
            np.array([cell.value for cell in self.cells], np.float64),
            np.array([parameter for parameter, _, _ in self._terms], np.int64),
            # A variance moves the covariance by aa', which is half of ab' + ba'.
            np.array([0.5 if a == b else 1.0 for _, a, b in self._terms]),
        )

    @cached_property
    def term_positions(self) -> NDArray[np.uint32]:
        return np.array([[a for _, a, _ in self._terms], [b for _, _, b in self._terms]], np.uint32)

    @cached_property
    def term_blocks(self) -> list[TermBlock]:
        """The factors are one block, and each item's indicators another. Without factors all are one."""
        indicators = np.arange(self.indicators).reshape(self.factors or self.indicators, -1)
        factors = [self.indicators + np.arange(self.factors)] if self.factors else []
        return term_blocks(self.term_positions, [*indicators.T, *factors])

    @cached_property
    def _terms(self) -> list[tuple[int, int, int]]:
        """Each free cell's derivative, as positions in the extended vector of `_numerics.normal`.

        Its directions are the rows of the loadings L; with free loadings also those of Phi L, and its mixes
        the rows of the factor means.
        """
        loadings = self.indicators
        spread_loadings = loadings + self.factors
        predictors = spread_loadings + self.factors * self.has_free_loadings
        factor_means = predictors + self.predictors
        terms, has_means = [], any(cell.kind == "factor_mean" for cell in self.cells)
        for kind, row, column, label, *_ in self.cells:
            positions = {
                LOADINGS: [(column, spread_loadings + row), (column, factor_means + row)][: 1 + has_means],
                RESIDUALS: [(row, column)],
                FACTORS: [(loadings + row, loadings + column)],
                INTERCEPTS: [(column, predictors)],
                FACTOR_MEANS: [(loadings + row, predictors + column)],
            }[_MATRIX_OF[kind]]
            if label:
                terms += [(self.parameter_of[label], a, b) for a, b in positions]
        return terms

    def cell_values(self, estimates: Floats) -> Floats:
        """Every cell's value, fixed or free. `estimates` may have leading axes."""
        parameters = self.layout.cells[:, 3]
        return np.where(parameters >= 0, estimates[..., parameters], self.layout.values)

    def position(self, kind: str, row: int, column: int) -> int:
        """The number of the parameter in a free cell."""
        label = next(cell.label for cell in self.cells if cell[:3] == (kind, row, column))
        return self.parameter_of[str(label)]

    @cached_property
    def released(self) -> "ParameterTable":
        """The same cells, each a parameter of its own."""
        cells = tuple(cell._replace(label=f"cell{number}") for number, cell in enumerate(self.cells))
        return ParameterTable(cells, self.indicators, self.factors, self.predictors)


@lru_cache(maxsize=256)
def longitudinal_table(design: Design) -> ParameterTable:
    cells = (*_measurement_cells(design), *_residual_cells(design), *_factor_cells(design))
    return ParameterTable(cells, design.items * design.waves, design.waves, 1 + design.predictors)


@lru_cache(maxsize=8)
def saturated_table(indicators: int) -> ParameterTable:
    """Free means, then the lower triangle of the covariance, row by row."""
    means = [Cell("intercept", 0, i, f"m{i}") for i in range(indicators)]
    pairs = [(i, j) for i in range(indicators) for j in range(i + 1)]
    covariances = [Cell("residual_covariance", i, j, f"c{i}_{j}") for i, j in pairs]
    return ParameterTable((*means, *covariances), indicators, 0, 1)


def _indicators(design: Design) -> Iterator[tuple[int, int, int]]:
    for wave in range(design.waves):
        for item in range(design.items):
            yield wave * design.items + item, item, wave


def _label(letter: str, item: int, wave: int, shared: bool) -> str:
    return f"{letter}{item + 1}" if shared else f"{letter}{item + 1}_{wave + 1}"


def _measurement_cells(design: Design) -> Iterator[Cell]:
    for indicator, item, wave in _indicators(design):
        freed = item in design.free_loadings
        fixed = item == design.marker or (design.loadings == "unit" and not freed)
        label = None if fixed else _label("l", item, wave, design.loadings != "free" and not freed)
        yield Cell("loading", wave, indicator, label, 1.0, item, wave)
    # An equal intercept means nothing once the loading differs: it would depend on the factors' origin.
    freed_items = design.free_intercepts | design.free_loadings
    for indicator, item, wave in _indicators(design):
        label = _label("i", item, wave, design.equal_intercepts and item not in freed_items)
        yield Cell("intercept", 0, indicator, label, 0.0, item, wave)


def _residual_cells(design: Design) -> Iterator[Cell]:
    for indicator, item, wave in _indicators(design):
        label = _label("e", item, wave, design.equal_residual_variances)
        yield Cell("residual_variance", indicator, indicator, label, 0.0, item, wave)
    for wave, later in combinations(range(design.waves), 2):
        for item in range(design.items):
            paired = (item, wave, later) not in design.unpaired
            row, column = wave * design.items + item, later * design.items + item
            name = f"c{item + 1}_{wave + 1}_{later + 1}" if paired else None
            yield Cell("residual_covariance", row, column, name, 0.0, item, wave, later)


def _factor_cells(design: Design) -> Iterator[Cell]:
    for wave in range(design.waves):
        free = wave > 0 and design.equal_intercepts
        yield Cell("factor_mean", wave, 0, f"m{wave + 1}" if free else None, wave=wave)
        for predictor in range(1, design.predictors + 1):
            yield Cell("factor_slope", wave, predictor, f"g{wave + 1}_{predictor}", wave=wave)
    for wave in range(design.waves):
        yield Cell("factor_variance", wave, wave, f"v{wave + 1}", wave=wave)
    for wave, later in combinations(range(design.waves), 2):
        yield Cell("factor_covariance", wave, later, f"v{wave + 1}_{later + 1}", wave=wave, wave2=later)

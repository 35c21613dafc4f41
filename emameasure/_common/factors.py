"""Categories as numbered levels, and as the 0/1 columns of a regression."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats, Ints
from emameasure._common.data_checks import is_number, numbers
from emameasure._common.errors import InputError


@dataclass(frozen=True, eq=False)
class Factor:
    """Codes into levels. A missing value has the code -1."""

    codes: Ints
    levels: tuple[Any, ...]

    def __getitem__(self, rows: Any) -> "Factor":
        return Factor(self.codes[rows], self.levels)

    def reordered(self, levels: Sequence[Any]) -> "Factor":
        """The same values as codes into other levels. A value that is not among them becomes missing."""
        positions = {level: position for position, level in enumerate(levels)}
        codes = np.array([*(positions.get(level, -1) for level in self.levels), -1], np.int64)
        return Factor(codes[self.codes], tuple(levels))

    def unused(self) -> list[Any]:
        counts = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]
        return [self.levels[code] for code in np.flatnonzero(counts == 0)]

    def compact(self) -> "Factor":
        """The same without its unused levels."""
        unused = set(self.unused())
        return self.reordered([level for level in self.levels if level not in unused]) if unused else self


def factor_of(column: pd.Series, text_order: Callable[[Any], Any] | None = None) -> Factor:
    """A column's levels, which never depend on the order of its rows.

    A Categorical keeps its own. Other values are sorted: by the key `text_order`, unless they are numbers.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return Factor(column.array.codes.astype(np.int64), tuple(column.dtype.categories.tolist()))
    keyed = text_order is not None and not is_number(column)
    codes, levels = pd.factorize(column.values, sort=not keyed)
    found = Factor(codes.astype(np.int64, copy=False), tuple(levels.tolist()))
    return found.reordered(sorted(found.levels, key=text_order)) if keyed else found


def observed_factor(column: pd.Series) -> Factor:
    """The levels that occur, with any that are not numbers in the order of their text."""
    return factor_of(column, str).compact()


def indicators(codes: Ints, levels: int) -> Floats:
    """A 0/1 column for each level but the first."""
    return (codes[:, None] == np.arange(1, levels)).astype(float)


def covariate_columns(column: pd.Series) -> Floats:
    """Numbers as they are, and categories as indicators. A missing value gives a row of NaN."""
    if is_number(column):
        return numbers(column)[:, None]
    require_repeated_levels(column)
    factor = observed_factor(column)
    # A factor with one level keeps a column, so that it is reported as constant.
    columns = indicators(factor.codes, max(len(factor.levels), 2))
    return np.where(factor.codes[:, None] < 0, np.nan, columns)


def require_repeated_levels(column: pd.Series) -> None:
    """Refuse ids, dates, free text and numbers stored as text, which would give each value a category."""
    if column.nunique() > max(column.count() / 2, 2):
        raise InputError(
            f"The column {column.name!r} is not numeric, "
            f"and has {column.nunique()} different values in {column.count()} rows.",
            f"column {column.name!r}",
            "Convert it to numbers, merge its categories, or leave it out.",
        )

"""A table as text, ready for the page."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import pandas as pd

from emameasure._output.number_format import bounded
from emameasure._output.report.apa import NOTHING, interval

Columns = Mapping[Any, pd.Series]  # by header, which is text or Markup


@dataclass(frozen=True)
class Grid:
    """The first `stubs` columns are words, and the rest numbers. Rows come in groups under a heading."""

    headers: list[str]
    stubs: int
    groups: list[tuple[str, list[tuple[str, ...]]]]
    spanners: list[tuple[str, int]]  # headings over several columns of numbers

    @classmethod
    def of(cls, stubs: Columns, numbers: Columns, under: pd.Series | None = None) -> "Grid":
        """Columns without a single value are left out."""
        filled = {header: column for header, column in numbers.items() if (column != NOTHING).any()}
        return cls.side_by_side(stubs, {"": filled}, under)

    @classmethod
    def side_by_side(
        cls, stubs: Columns, blocks: Mapping[str, Columns], under: pd.Series | None = None
    ) -> "Grid":
        columns = [pair for block in (stubs, *blocks.values()) for pair in block.items()]
        cells = list(zip(*(column for _, column in columns), strict=True))
        headed = zip([""] * len(cells) if under is None else under, cells, strict=True)
        return cls(
            [header for header, _ in columns],
            len(stubs),
            [(heading, [row for _, row in rows]) for heading, rows in groupby(headed, lambda row: row[0])],
            [(name, len(block)) for name, block in blocks.items() if name],
        )


def written(table: pd.DataFrame, column: str, write: Callable[[Any], str]) -> pd.Series:
    """A column as text; dashes if this run's table does not have it."""
    values = table[column] if column in table else [float("nan")] * len(table)
    return pd.Series([NOTHING if pd.isna(value) else write(value) for value in values], table.index, object)


def intervals(table: pd.DataFrame, prefix: str, write: Callable[[float], str] = bounded) -> pd.Series:
    ends = table.reindex(columns=[f"{prefix}_low", f"{prefix}_high"]).to_numpy(float)
    return pd.Series([interval(low, high, write) for low, high in ends], table.index, object)


def flagged(names: pd.Series, inadmissible: pd.Series) -> pd.Series:
    return names.where(~inadmissible.astype(bool), names + " (inadmissible)")


def three_decimals(value: float) -> str:
    return bounded(value, 3)

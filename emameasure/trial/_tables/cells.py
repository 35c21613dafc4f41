"""The cells of a descriptive table: counts, means and quartiles by arm, and their text."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Floats
from emameasure._common.data_checks import as_names, column_of, numeric_columns
from emameasure._common.errors import InputError, listed
from emameasure._common.factors import Factor
from emameasure._models.mixed.variables import categories, read_column
from emameasure.trial._tables.groups import mean_and_sd

OVERALL = "Overall"
# More categories than this are ids, free text, or numbers that were read as text.
_MOST_LEVELS = 30


class Cell(NamedTuple):
    variable: str
    level: str
    arm: str
    n: int
    missing: int
    mean: float = np.nan
    sd: float = np.nan
    frequency: float = np.nan
    percent: float = np.nan
    median: float = np.nan
    q1: float = np.nan
    q3: float = np.nan


def read_variables(
    data: pd.DataFrame,
    variables: str | Sequence[str],
    arm: str,
    categorical: str | Sequence[str],
    medians: str | Sequence[str],
) -> dict[str, Factor | Floats]:
    names, coded, skewed = list(dict.fromkeys(as_names(variables))), as_names(categorical), as_names(medians)
    if not names or arm in names:
        raise InputError("There are no variables, or the arm is one.", "variables", "Name the other columns.")
    for setting, chosen in (("categorical", coded), ("medians", skewed)):
        if stray := [name for name in chosen if name not in names]:
            raise InputError(f"{listed(stray)} is not among the variables.", setting, "Add it to them.")
    found: dict[str, Factor | Floats] = {}
    for name in names:
        values, _ = read_column(column_of(data, name))
        if name not in coded and not isinstance(values, Factor) and values.dtype != bool:
            found[name] = numeric_columns(data, [name], name="data")[:, 0]
            continue
        found[name] = factor = categories(data, name)
        if name in skewed:
            raise InputError(
                f"{name!r} holds categories, which have no median.", "medians", "Leave it out there."
            )
        if not 0 < len(factor.levels) <= _MOST_LEVELS:
            raise InputError(
                f"{name!r} has {len(factor.levels):,} categories, and a table can show 1 to {_MOST_LEVELS}.",
                f"column {name!r}",
                "Convert it to numbers, group its values, or leave it out.",
            )
    return found


def arm_columns(arms: Factor, overall: bool) -> dict[str, Bools]:
    """The rows behind each column of a table."""
    if overall and OVERALL in arms.levels:
        raise InputError(f"An arm is named {OVERALL!r}.", "overall", "Rename that arm.")
    columns = {arm: arms.codes == code for code, arm in enumerate(arms.levels)}
    return columns | {OVERALL: arms.codes >= 0} if overall else columns


def describe(name: str, values: Factor | Floats, columns: dict[str, Bools], *, quartiles: bool) -> list[Cell]:
    if isinstance(values, Factor):
        cells = []
        for code, level in enumerate(values.levels):
            for arm, rows in columns.items():
                own = values.codes[rows]
                n, count = int((own >= 0).sum()), float((own == code).sum())
                percent = 100 * count / n if n else np.nan
                cells.append(Cell(name, level, arm, n, len(own) - n, frequency=count, percent=percent))
        return cells
    return [_numbers(name, arm, values[rows], quartiles) for arm, rows in columns.items()]


def _numbers(name: str, arm: str, values: Floats, quartiles: bool) -> Cell:
    known = values[~np.isnan(values)]
    cell = Cell(name, "", arm, len(known), len(values) - len(known), *mean_and_sd(known))
    if not (quartiles and len(known)):
        return cell
    q1, median, q3 = np.quantile(known, [0.25, 0.5, 0.75]).tolist()
    return cell._replace(median=median, q1=q1, q3=q3)


def cell_table(cells: Sequence[Cell], *, quartiles: bool) -> pd.DataFrame:
    return pd.DataFrame(cells).drop(columns=[] if quartiles else ["median", "q1", "q3"])


def cell_text(cell: Cell, decimals: int) -> str:
    """A row of `cell_table` as "mean (SD)", "median [quartiles]" or "n (%)"."""
    if not cell.n:
        return ""
    if np.isnan(cell.mean):
        return f"{cell.frequency:.0f} ({cell.percent:.1f}%)"
    if not np.isnan(getattr(cell, "median", np.nan)):
        return f"{cell.median:.{decimals}f} [{cell.q1:.{decimals}f}, {cell.q3:.{decimals}f}]"
    return f"{cell.mean:.{decimals}f}" + (f" ({cell.sd:.{decimals}f})" if cell.n > 1 else "")

"""Checked numbers from the data frames that users pass to a stage."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from emameasure._errors import InputError, listed, suggestion
from emameasure._numerics.arrays import Floats


def numeric_columns(frame: pd.DataFrame, columns: Sequence[Hashable] | None = None, *, name: str) -> Floats:
    """A copy of the columns (all, by default) as floats, with NaN for missing. `name` is the argument's."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Got a {type(frame).__name__}, not a DataFrame.", name, "Pass a pandas DataFrame.")
    present = frame.columns.tolist()
    columns = present if columns is None else columns
    positions = _positions(present, columns, name)
    # Selecting columns in pandas costs as much as a fit, so a frame with nothing else skips it.
    whole = frame.to_numpy() if len(present) == len(columns) else None
    if whole is not None and whole.dtype == np.float64:
        values = whole.take(positions, axis=1)
    else:
        values = _converted(frame.take(positions, axis=1), name)
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        place = f"{name}, column {columns[column]!r}, row {frame.index[row]!r}"
        raise InputError("A value is infinite.", place, "Correct it, or make it missing (NaN).")
    return values


def aligned(other: pd.Series | pd.DataFrame, index: pd.Index, *, name: str) -> pd.Series | pd.DataFrame:
    """`other` in the order of `index`, missing where it lacks a label."""
    if not isinstance(other, pd.Series | pd.DataFrame):
        remedy = "Pass a pandas object whose index names the same people as the scores."
        raise InputError(f"Got a {type(other).__name__}, which has no index.", name, remedy)
    if other.index.equals(index):
        return other
    if other.index.has_duplicates:
        repeated = other.index[other.index.duplicated()].unique()
        raise InputError(f"The index repeats {listed(repeated)}.", name, "Give one row for each person.")
    if not index.isin(other.index).any():
        remedy = "Index both by the same ids, of the same type (text or number)."
        raise InputError("The index shares no label with that of the scores.", name, remedy)
    return other.reindex(index)


def aligned_column(other: pd.Series, index: pd.Index, *, name: str) -> pd.Series:
    """As `aligned`, for one variable, which may also come as a frame of one column."""
    frame = pd.DataFrame(aligned(other, index, name=name))
    if frame.shape[1] != 1:
        raise InputError(f"Got {frame.shape[1]} columns.", name, "Pass one column, as a Series.")
    return frame.iloc[:, 0]


def _positions(present: list[Hashable], columns: Sequence[Hashable], name: str) -> list[int]:
    position_of = {column: position for position, column in enumerate(present)}
    for column in columns:
        if column not in position_of:
            raise InputError(f"There is no column {column!r}.", name, suggestion(column, present))
        if len(position_of) < len(present) and present.count(column) > 1:
            raise InputError(f"Several columns are named {column!r}.", name, "Give each its own name.")
    return [position_of[column] for column in columns]


def _converted(frame: pd.DataFrame, name: str) -> Floats:
    whole = frame.to_numpy()
    if whole.dtype.kind in "fiub":
        return np.array(whole, np.float64, order="C")
    values = np.empty(frame.shape)
    for position, (label, column) in enumerate(frame.items()):
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        wrong = np.flatnonzero(numbers.isna() & column.notna())
        if len(wrong):
            place = f"{name}, column {label!r}, row {frame.index[wrong[0]]!r}"
            raise InputError(
                f"{column.iloc[wrong[0]]!r} is not a number.", place, "Recode it, or make it NaN."
            )
        values[:, position] = numbers.to_numpy(np.float64, na_value=np.nan)
    return values

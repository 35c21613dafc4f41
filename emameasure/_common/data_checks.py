"""Checks on the data frames that users pass, and their columns as numbers."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError, listed, suggestion


def numeric_columns(frame: pd.DataFrame, columns: Sequence[Hashable] | None = None, *, name: str) -> Floats:
    """A copy of the columns (all, by default) as floats, with NaN for missing. `name` is the argument's."""
    present = _column_names(frame, name)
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


def _column_names(frame: pd.DataFrame, name: str) -> list[Hashable]:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Got a {type(frame).__name__}, not a DataFrame.", name, "Pass a pandas DataFrame.")
    return frame.columns.tolist()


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


def as_names(names: str | Iterable[str]) -> list[str]:
    """A list of names, also where one name was given alone."""
    return [names] if isinstance(names, str) else list(names)


def require_columns(frame: pd.DataFrame, names: Iterable[Hashable], table: str = "the data") -> None:
    """Refuse a name that is absent, ambiguous, or given for two roles. None stands for a role left out."""
    present, given = _column_names(frame, table), Counter(name for name in names if name is not None)
    if not len(frame):
        raise InputError("There are no rows.", table, "Give a table with at least one row.")
    _positions(present, list(given), table)
    for name, uses in given.items():
        if uses > 1:
            raise InputError(
                f"The column {name!r} is named {uses} times.", table, "Name it once, in one role."
            )


def column_of(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """One column, or an error that says why there is not exactly one."""
    _positions(_column_names(frame, "the data"), [name], "the data")
    return frame[name]


def require_complete(frame: pd.DataFrame, names: Iterable[Hashable], remedy: str) -> None:
    for name in names:
        if name is not None and (absent := frame[name].isna()).any():
            raise InputError(
                f"The column {name!r} is empty in {absent.sum()} of {len(frame)} rows.",
                f"rows {listed(frame.index[absent], limit=5)}",
                remedy,
            )


def require_observed(frame: pd.DataFrame, names: Iterable[str]) -> None:
    for name in names:
        if frame[name].isna().all():
            raise InputError(
                f"The column {name!r} has no observed value.", f"column {name!r}", "Leave it out."
            )


def is_number(column: pd.Series) -> bool:
    """Whether a column holds numbers or booleans, also when they are stored as objects."""
    kinds = ("integer", "floating", "mixed-integer-float", "boolean", "decimal")
    return pd.api.types.infer_dtype(column, skipna=True) in kinds


def numbers(column: pd.Series) -> Floats:
    """A column as floats, with NaN for missing values."""
    return numeric_columns(column.to_frame(), name="the data")[:, 0]

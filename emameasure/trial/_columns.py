"""Checks on the columns that a user names."""

from collections import Counter
from collections.abc import Iterable

import pandas as pd

from emameasure._errors import InputError, listed, suggestion
from emameasure._frames import numeric_columns
from emameasure._numerics.arrays import Floats


def as_names(names: str | Iterable[str]) -> list[str]:
    """A list of names, also where one name was given alone."""
    return [names] if isinstance(names, str) else list(names)


def require_columns(frame: pd.DataFrame, names: Iterable[str | None], table: str = "the data") -> None:
    """Refuse a name that is absent, ambiguous, or given for two roles. None stands for a role left out."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"A {type(frame).__name__} is not a data frame.", table, "Give a pandas DataFrame.")
    if not len(frame):
        raise InputError("There are no rows.", table, "Give a table with at least one row.")
    for name, uses in Counter(name for name in names if name is not None).items():
        if name not in frame.columns:
            raise InputError(f"There is no column {name!r}.", table, suggestion(name, frame.columns))
        if list(frame.columns).count(name) > 1:
            raise InputError(f"Several columns are named {name!r}.", table, "Give each its own name.")
        if uses > 1:
            raise InputError(
                f"The column {name!r} is named {uses} times.", table, "Name it once, in one role."
            )


def require_complete(frame: pd.DataFrame, names: Iterable[str | None], remedy: str) -> None:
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

"""A data frame's columns as a model sees them: numbers, logicals, or factors with R's order of levels."""

import datetime
import unicodedata
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.data_checks import column_of
from emameasure._common.errors import InputError, listed
from emameasure._common.factors import Factor, factor_of

Values: TypeAlias = Factor | Floats | Ints | Bools


def label(value: object) -> str:
    """A level as R prints it."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if float(value).is_integer() else str(value)
    return str(value)


def read_column(column: pd.Series) -> tuple[Values, Bools]:
    """A column's values, and where they are missing. Integers stay exact, as they may be long ids."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        factor = factor_of(column)
        return Factor(factor.codes, tuple(map(label, factor.levels))), factor.codes < 0
    if column.dtype == object:
        inferred = pd.api.types.infer_dtype(column)
        if inferred in ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"):
            column = column.astype({"boolean": "boolean", "integer": "Int64"}.get(inferred, "Float64"))
    kind = column.dtype.kind
    if kind in "fiub":
        dtype = {"f": np.float64, "i": np.int64, "u": np.uint64, "b": np.bool_}[kind]
        if isinstance(column.dtype, np.dtype):
            values = column.to_numpy(dtype)
            return values, np.isnan(values)
        values = column.to_numpy(dtype, na_value=dtype(0))
        return values, column.isna().to_numpy() | np.isnan(values)
    factor = factor_of(column, str)
    labels = tuple(value if type(value) is str else label(value) for value in factor.levels)
    return Factor(factor.codes, labels).reordered(
        sorted(set(labels), key=_dictionary_order)
    ), factor.codes < 0


def read_days(column: pd.Series) -> Floats | None:
    """Dates as days since 1970, as R counts them, and durations as days. None for any other column."""
    kind = pd.api.types.infer_dtype(column) if column.dtype.kind in "OMm" else ""
    if kind in ("timedelta", "timedelta64"):
        elapsed = pd.to_timedelta(column)
    elif kind in ("date", "datetime", "datetime64"):
        times = pd.to_datetime(column, utc=column.dtype == object)
        elapsed = times.dt.tz_localize(None) - pd.Timestamp(0)
    else:
        return None
    return (elapsed / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)


def day_of(date: object) -> float:
    """One date on the scale of `read_days`; NaN if it is not a date. A number is taken as it is."""
    if isinstance(date, Real):
        return float(date)
    value = date if isinstance(date, datetime.timedelta) else pd.to_datetime(date, errors="coerce")
    days = None if pd.isna(value) else read_days(pd.Series([value]))
    return np.nan if days is None else float(days[0])


def _dictionary_order(text: str) -> tuple[str, str]:
    """R's order in an English locale, where case and accents only break ties."""
    letters = text
    if not text.isascii():
        letters = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    return letters.casefold(), text.swapcase()


def as_factor(values: Values) -> Factor:
    if isinstance(values, Factor):
        return values
    levels, codes = np.unique(values, return_inverse=True)
    return Factor(codes, tuple(map(label, levels.tolist())))


def categories(frame: pd.DataFrame, name: str) -> Factor:
    """A column's levels in the order that a model gives them, with the code -1 where it is missing."""
    return known_levels(*read_column(column_of(frame, name)))


def known_levels(values: Values, missing: Bools) -> Factor:
    known = as_factor(values[~missing])
    codes = np.full(len(missing), -1)
    codes[~missing] = known.codes
    return Factor(codes, known.levels)


def as_numbers(values: Values | float | str | list[Values]) -> Floats:
    if isinstance(values, Factor | str):
        examples = listed(values.levels if isinstance(values, Factor) else [values], limit=3)
        raise InputError(
            f"Numbers are needed, but these are text or categories: {examples}.",
            remedy="Convert the column to numbers, with empty cells for missing values.",
        )
    if isinstance(values, list):
        raise InputError("One column of numbers is needed, but there are several.", remedy="Name one column.")
    return np.asarray(values, dtype=float)

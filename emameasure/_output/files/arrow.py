"""A data frame as plain typed columns, the form from which every file format is written."""

from contextlib import suppress

import pandas as pd
import pyarrow as pa

TEXT = pa.large_string()
_PLAIN_OBJECTS = ("string", "boolean", "integer", "floating", "mixed-integer-float")


def arrow_table(table: pd.DataFrame) -> pa.Table:
    """Columns of numbers, flags, times or text, with null for missing."""
    columns = [_column(column) for _, column in table.items()]
    return pa.Table.from_arrays(columns, [str(name) for name in table.columns])


def _column(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        return _column(pd.Series(column.cat.categories)).take(pa.array(codes, mask=codes < 0))
    values = _typed(column)
    if pa.types.is_timestamp(values.type):
        return _coarsest(values)
    is_text = pa.types.is_string(values.type) or pa.types.is_string_view(values.type)
    return values.cast(TEXT) if is_text else values


def _typed(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "biufM" or pd.api.types.infer_dtype(column) in _PLAIN_OBJECTS:
        with suppress(OverflowError, pa.ArrowInvalid):  # a whole number that no 64 bits hold
            values = pa.array(column, from_pandas=True)
            values = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
            return values.cast(TEXT) if pa.types.is_null(values.type) else values
    return pa.array([str(cell) for cell in column], TEXT, mask=column.isna().to_numpy())


def _coarsest(times: pa.Array) -> pa.Array:
    for unit in ("s", "ms", "us"):
        with suppress(pa.ArrowInvalid):
            return times.cast(pa.timestamp(unit, times.type.tz))
    return times

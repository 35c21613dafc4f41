"""CSV at full precision, in which users' text cannot run as a spreadsheet formula."""

import re
from pathlib import Path

import pandas as pd

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def inert(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run; leave everything else as it is."""
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table's columns, without its index, as UTF-8."""
    safe = table.copy(deep=False)
    for position, (_, column) in enumerate(table.items()):
        if not pd.api.types.is_numeric_dtype(column) and any(inert(v) is not v for v in column.unique()):
            safe.isetitem(position, column.astype(object).map(inert))
    header = [inert(str(name)) for name in table.columns]
    safe.to_csv(path, index=False, header=header, encoding="utf-8", lineterminator="\n")

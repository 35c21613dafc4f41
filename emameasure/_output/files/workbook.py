"""Tables as the sheets of a workbook, in which text is always a text cell."""

import datetime
import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from emameasure._output.files.arrow import arrow_table
from emameasure._output.files.catalogue import Described

_ROWS_AT_ONCE = 2**12
_WIDTHS = (12, 40)


def write_workbook(tables: Sequence[Described], scratch: Path, path: Path) -> None:
    """A sheet for each table, and a last one that describes their columns."""
    import xlsxwriter

    labels = pd.DataFrame(
        [
            (table.name, column.name, column.type, column.description)
            for table in tables
            for column in table.columns
        ],
        columns=["sheet", "column", "type", "description"],
    )
    packed = io.BytesIO()
    options = {"constant_memory": True, "tmpdir": str(scratch), "use_zip64": True}
    book = xlsxwriter.Workbook(packed, options | {"default_date_format": "yyyy-mm-dd hh:mm:ss"})
    heading = book.add_format({"bold": True})
    for name, frame in ({table.name: table.frame for table in tables} | {"columns": labels}).items():
        _fill(book.add_worksheet(name), frame, heading)
    try:
        book.close()
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None  # the OSError
    path.write_bytes(packed.getbuffer())


def _fill(sheet: Any, frame: pd.DataFrame, heading: object) -> None:
    typed = arrow_table(frame)
    sheet.freeze_panes(1, 0)
    for at, name in enumerate(typed.column_names):
        wanted = len("yyyy-mm-dd hh:mm:ss") if frame[name].dtype.kind == "M" else len(name)
        sheet.set_column(at, at, min(max(wanted + 2, _WIDTHS[0]), _WIDTHS[1]))
        _write_text(sheet, 0, at, name, heading)
    batches = typed.to_batches(_ROWS_AT_ONCE)
    rows = (row for batch in batches for row in zip(*(column.to_pylist() for column in batch), strict=True))
    for number, row in enumerate(rows, start=1):
        for at, cell in enumerate(row):
            if isinstance(cell, bool):
                sheet.write_boolean(number, at, cell)
            elif isinstance(cell, int | float) and math.isfinite(cell):
                sheet.write_number(number, at, cell)
            elif isinstance(cell, datetime.datetime):
                sheet.write_datetime(number, at, cell)
            elif cell is not None:
                _write_text(sheet, number, at, str(cell))


def _write_text(sheet: Any, row: int, column: int, text: str, *style: object) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup, and write it unescaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)

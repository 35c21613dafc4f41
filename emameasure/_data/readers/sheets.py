"""What every kind of file becomes: a header, and columns that are loaded on demand."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from emameasure._data.readers.columns import Column, cell_text
from emameasure._data.readers.headers import HEAD_ROWS, Header, Request, find_header_row, read_header

_CAPTION_ROWS = 4


@dataclass(frozen=True)
class Sheet:
    name: str
    header: Header
    load: Callable[[Sequence[int]], list[Column]]  # by position among the header's names
    locate: Callable[[int], str]  # a data row's place, such as "line 7"
    assumed_encoding: str | None = None
    warnings: tuple[str, ...] = ()


def sheet_of_rows(name: str, rows: Sequence[Sequence[object]], request: Request) -> Sheet:
    """A worksheet's cells, among which the header is still to be found."""
    head = [[cell_text(cell) for cell in row] for row in rows[:HEAD_ROWS]]
    header = read_header(head, find_header_row(head, range(1, len(head) + 1), request), request, name)
    data = rows[header.data_row :]

    def load(positions: Sequence[int]) -> list[Column]:
        return [Column.from_texts([cell_text(row[at]) for row in data]) for at in positions]

    return Sheet(name, header, load, lambda row: f"row {header.data_row + row + 1}")


def sheet_of_frame(
    name: str,
    frame: pd.DataFrame,
    request: Request,
    labels: Mapping[str, Mapping[str, str]] | None = None,
    fetch: Callable[[int], pd.Series] | None = None,
) -> Sheet:
    """Named, typed columns. With `fetch` to load each of them, `frame` needs only the first rows."""
    names = [cell_text(column[0] if isinstance(column, tuple) else column) for column in frame.columns]
    first_rows = frame.head(_CAPTION_ROWS).to_numpy(object)
    header = read_header([names, *([cell_text(c) for c in row] for row in first_rows)], 0, request, name)
    skipped = header.data_row - 1

    def load_one(at: int) -> Column:
        series = fetch(at) if fetch else frame.iloc[:, at]
        column = Column.from_series(series.iloc[skipped:] if skipped else series)
        return replace(column, labels=labels[names[at]]) if labels and names[at] in labels else column

    return Sheet(
        name,
        header,
        lambda positions: [load_one(at) for at in positions],
        lambda row: f"row {skipped + row + 1}",
    )

"""Finding the column names among a table's first rows, below any title and above any captions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from emameasure._common.errors import InputError
from emameasure._data.readers import limits
from emameasure._data.readers.columns import folded, trimmed
from emameasure._data.readers.platforms import Platform, platform_of
from emameasure._data.study.sections import FileSection

HEAD_ROWS = 200
_TITLE_ROWS = 40
_NUMBER = re.compile(r"\s*[+-]?\d[\d.,:/ -]*")

Row = Sequence[str]


@dataclass(frozen=True)
class Request:
    """What is known of a file before it is opened."""

    options: FileSection
    names: tuple[str, ...] = ()  # columns that it should have
    words: tuple[str, ...] = ()  # values that it may hold

    def found_in(self, row: Row) -> int:
        return len({folded(name) for name in self.names}.intersection(map(folded, row)))


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    platform: Platform
    row: int  # where the names stand among the first rows
    data_row: int
    title_rows: int = 0


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def wordy(row: Row) -> bool:
    return filled(row) > 0 and not any(map(_NUMBER.fullmatch, row))


def find_header_row(head: Sequence[Row], numbers: Sequence[int], request: Request) -> int:
    """Which of the first rows holds the names. `numbers` are their line numbers."""
    if request.options.header_row:
        return next((at for at, n in enumerate(numbers) if n >= request.options.header_row), len(head))
    rows = head[:_TITLE_ROWS]
    for at, row in enumerate(rows):
        if wordy(row) and platform_of(row).signatures:
            return at
    if request.names and rows:
        # One name alone could be a word in a title, or a value in a file with a row per answer.
        found = [request.found_in(row) for row in rows]
        if max(found) > 1 and found.count(max(found)) == 1:
            return found.index(max(found))
    return _likeliest_header(rows)


def _likeliest_header(rows: Sequence[Row]) -> int:
    counts = [filled(row) for row in rows]
    most = max(counts, default=0)
    if not most:
        return len(rows)
    least = max(min(most - 1, 0.75 * most), min(most, 2))
    first = next(at for at, count in enumerate(counts) if count >= least)
    # A line such as "Exported by, Ann" is nearly as wide as the names of a narrow table.
    fullest = counts.index(most)
    above_numbers = not any(map(wordy, rows[fullest + 1 : fullest + 4])) and fullest + 1 < len(rows)
    return fullest if fullest < first + 10 and wordy(rows[fullest]) and above_numbers else first


def read_header(head: Sequence[Row], at: int, request: Request, place: str) -> Header:
    """The names in row `at`, as the platform means them, and where the data start."""
    if at >= len(head) or not filled(head[at]):
        raise InputError("There is no table with column names.", place, "Check the file, or export it again.")
    limits.require_within(len(head[at]), limits.COLUMNS, "columns", place)
    names, data_row = [trimmed(name) for name in head[at]], at + 1
    if data_row < len(head) and _hides_names(names, head[data_row]):
        names = _merged(names, head[data_row], r"V\d+")
    elif at and _hides_names(head[at - 1], names):
        pairs = zip(head[at - 1], names, strict=False)
        names, at = [name if re.fullmatch(r"V\d+", code) else trimmed(code) for code, name in pairs], at - 1
    if below := _names_below(head, at):
        return read_header(head, below, request, place)
    platform = platform_of(names, request.options.format)
    title_rows = sum(map(bool, map(filled, head[:at])))
    if 0 < platform.names_above <= at:
        names, title_rows = _merged(names, head[at - platform.names_above], ""), 0
    return Header(tuple(names), platform, at, _past_captions(head, data_row, names, platform), title_rows)


def _hides_names(first: Row, second: Row) -> bool:
    """Qualtrics' oldest layout heads its own columns V1 to V10, and names them in the second row."""
    return [folded(cell) for cell in (*first[:1], *second[:1])] == ["v1", "responseid"]


def _names_below(head: Sequence[Row], at: int) -> int | None:
    """The row of a platform's own names, where `at` turns out to be its row of item names."""
    for below in range(at + 1, min(at + 5, len(head))):
        if platform_of(head[below]).names_above == below - at:
            return below
    return None


def _merged(names: list[str], other: Row, placeholder: str) -> list[str]:
    padded = [*names, *[""] * (len(other) - len(names))]
    return [
        trimmed(other[at]) if at < len(other) and re.fullmatch(placeholder, name) else name
        for at, name in enumerate(padded)
    ]


def _past_captions(head: Sequence[Row], start: int, names: list[str], platform: Platform) -> int:
    for at in range(start, min(start + 2, len(head))):
        if any(re.match(r"""\s*\{["']ImportId["']""", cell) for cell in head[at]):
            return at + 1
    # Qualtrics' oldest layout, after someone has removed its first columns.
    if start < len(head) and any(
        (code, folded(caption)) in (("V8", "startdate"), ("V9", "enddate"))
        for code, caption in zip(names, head[start], strict=False)
    ):
        return start + 1
    keys = [folded(name) for name in names]
    if platform.captions_under and folded(platform.captions_under) in keys and start < len(head):
        under = "".join(head[start][keys.index(folded(platform.captions_under)) :][:1])
        if under.strip() and not re.search(r"\d", under):
            return start + 1
    return start

"""Excel and OpenDocument workbooks."""

import html
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook

from emameasure._common.errors import InputError, listed, suggestion
from emameasure._data.readers import limits
from emameasure._data.readers.columns import cell_text, folded
from emameasure._data.readers.files import File
from emameasure._data.readers.headers import Request, filled
from emameasure._data.readers.sheets import Sheet, sheet_of_rows

Cells = list[list[object]]

_CELL = rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Z]+)(\d+)")'
_FILLED_CELL = re.compile(_CELL + rb"[^>]*[^/]>")
_ERROR_CELL = re.compile(_CELL + rb'[^>]*\bt="e"[^>]*[^/]?>.*?<(?:\w+:)?v>([^<]*)', re.DOTALL)
_FORMULA = rb"<(?:\w+:)?f\b[^>]*(?:/>|(?<!/)>([^<]*)</(?:\w+:)?f>)"
_NO_RESULT = rb"\s*(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></(?:\w+:)?v>)?\s*</(?:\w+:)?c>"
_UNCALCULATED_CELL = re.compile(_CELL + rb'(?![^>]*t="str")[^>]*>\s*' + _FORMULA + _NO_RESULT)


def open_workbook(file: File, request: Request) -> Sheet:
    content = file.content()
    sources = _sheet_sources(content, file)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def cells(title: str) -> Cells:
        source = sources.get(title, b"")
        _require_small_area(source, f"{file}, sheet {title!r}")
        rows = [list[object](row) for row in book.get_sheet_by_name(title).to_python(skip_empty_area=False)]
        return _with_failed_formulas(rows, source)

    if request.options.sheet is None:
        sheets = {title: cells(title) for title in book.sheet_names}
        title, notes = _data_sheet(sheets, request, file)
        return replace(sheet_of_rows(f"{file}, sheet {title!r}", sheets[title], request), warnings=notes)
    title = _named_sheet(book.sheet_names, request.options.sheet, file)
    return sheet_of_rows(f"{file}, sheet {title!r}", cells(title), request)


def _named_sheet(titles: list[str], wanted: str | int, file: File) -> str:
    for number, title in enumerate(titles, start=1):
        if wanted == number or (isinstance(wanted, str) and folded(wanted) == folded(title)):
            return title
    raise InputError(f"The workbook has no sheet {wanted!r}.", str(file), suggestion(wanted, titles))


def _data_sheet(sheets: dict[str, Cells], request: Request, file: File) -> tuple[str, tuple[str, ...]]:
    """The one sheet that has the study's columns or, when none are known, that holds a table."""

    def rank(title: str) -> tuple[int, bool, bool]:
        head = [[cell_text(cell) for cell in row] for row in sheets[title][:50]]
        found = max(map(request.found_in, head), default=0)
        return found, sum(filled(row) > 1 for row in head) > 1, any(map(filled, head))

    ranks = {title: rank(title) for title in sheets}
    best = [title for title in sheets if ranks[title] == max(ranks.values())]
    if len(best) > 1 and any(ranks[best[0]]):
        cause = f"Several sheets could hold the data: {listed(best)}."
        raise InputError(cause, str(file), f'Choose one, as in sheet = "{best[0]}".')
    tables = sum(table for _, table, _ in ranks.values())
    note = f"Of the {tables} tables in {file.path.name}, only the sheet {best[0]!r} was read."
    return best[0], (note,) if tables > 1 else ()


def _sheet_sources(content: bytes, file: File) -> dict[str, bytes]:
    """The XML of each sheet of an xlsx file, once the archive is known to be of a sane size."""
    if not content.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        file.require_unpackable(
            sum(member.file_size for member in archive.infolist()), limits.IN_MEMORY_BYTES
        )
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        sources = {}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            target = next(targets[link] for key, link in sheet.items() if key.endswith("}id"))
            sources[sheet.get("name", "")] = archive.read(target[1:] if target[0] == "/" else f"xl/{target}")
        return sources


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def _require_small_area(source: bytes, place: str) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell in the far corner would fill the memory."""
    columns, rows = set(), 0
    for cell in _FILLED_CELL.finditer(source):
        columns.add(cell[1])
        rows = max(rows, int(cell[2]))
    area = rows * max(map(_column_number, columns), default=0)
    limits.require_within(area, limits.SHEET_CELLS, "cells between A1 and the last filled cell", place)


def _failed_formulas(source: bytes) -> Iterator[tuple[int, int, str]]:
    for sign, pattern, prefix in ((b't="e"', _ERROR_CELL, ""), (rb"[<:]f[ >/]", _UNCALCULATED_CELL, "=")):
        for cell in pattern.finditer(source) if re.search(sign, source) else ():
            yield (
                int(cell[2]) - 1,
                _column_number(cell[1]) - 1,
                prefix + html.unescape((cell[3] or b"").decode()),
            )


def _with_failed_formulas(rows: Cells, source: bytes) -> Cells:
    """Put back #DIV/0! and formulas without a result, which would otherwise pass for empty cells."""
    for row, column, text in _failed_formulas(source):
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    width = max(map(len, rows), default=0)
    for cells in rows:
        cells += [""] * (width - len(cells))
    return rows

"""CSV and its relatives: the separator, the header and the shape of the rows."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from emameasure._common.errors import InputError
from emameasure._data.readers.csv_rows import Body, split_records
from emameasure._data.readers.decoding import Text
from emameasure._data.readers.headers import (
    HEAD_ROWS,
    Request,
    Row,
    filled,
    find_header_row,
    read_header,
    wordy,
)
from emameasure._data.readers.platforms import platform_of, refuse_unread_layout
from emameasure._data.readers.sheets import Sheet

_SEPARATORS = (",", ";", "\t", "|")
_SAMPLE_CHARACTERS = 2**20


class _Trial(NamedTuple):
    """How well one separator explains the first lines. The greater tuple is the better."""

    names_found: int = 0
    regular: bool = False
    wordy_header: bool = False
    fitting_rows: int = 0
    width: int = 0


def open_delimited(text: Text, request: Request) -> Sheet:
    name = str(text.file)
    lines = _first_lines(text)
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE) if lines else None
    separator = request.options.separator or (declared[1] if declared else _find_separator(lines, request))
    records = list(islice(split_records(text, separator, 2 if declared else 1), HEAD_ROWS))
    numbers, head = [number for number, _ in records], [row for _, row in records]
    refuse_unread_layout(head, name)
    header = read_header(head, find_header_row(head, numbers, request), request, name)
    _refuse_unsplit(header.names, name, request)
    rows = [row for row in head[header.data_row :] if filled(row)]
    short_rows = request.options.short_rows or header.platform.short_rows
    first_line = numbers[header.data_row] if header.data_row < len(head) else None
    body = Body(text, separator, first_line, len(header.names), len(header.names), 0, short_rows)
    first_text = lines[first_line - 1] if first_line and first_line <= len(lines) else ""
    body = _shaped(body, header.names, rows, first_text)
    doubtful = body.offset and not (first_text.startswith('"') and all(row[0].isdigit() for row in rows))
    note = f"{text.file.path.name} has one field more in each row than in its header. The first was taken "
    return Sheet(
        name,
        header,
        body.load,
        body.locate,
        text.encoding if text.assumed else None,
        (note + "for R's row names, and left out.",) if doubtful else (),
    )


def _first_lines(text: Text) -> list[str]:
    lines, size = [], 0
    for line in islice(text.lines(), HEAD_ROWS):
        lines.append(line)
        size += len(line)
        if size > _SAMPLE_CHARACTERS:
            break
    return lines


def _find_separator(lines: list[str], request: Request) -> str:
    absent = [mark for mark in _SEPARATORS if not any(mark in line for line in lines)]
    trials = {mark: _try(mark, lines, request) for mark in _SEPARATORS if mark not in absent}
    best = max((mark for mark in trials if trials[mark].width > 1), key=trials.__getitem__, default=None)
    if best and (trials[best].regular or trials[best].names_found):
        return best
    # R's write.table separates with spaces, but so do the words in a single column.
    spaces = _try(" ", lines, request)
    if spaces.regular and (spaces.names_found > 1 or spaces.width > 2 or '" "' in "".join(lines[:1])):
        return " "
    return best or next(iter(absent), ",")


def _try(separator: str, lines: list[str], request: Request) -> _Trial:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        records = [(reader.line_num, row) for row in islice(reader, 60) if filled(row)]
    except csv.Error:
        return _Trial()
    head = [row for _, row in records]
    at = find_header_row(head, [number for number, _ in records], request)
    if at >= len(head) or (at and all(re.fullmatch(r"[\d\s.+-]*", cell) for cell in head[at])):
        return _Trial()  # a single column of decimal commas splits into numbers without names
    width = len(head[at])
    fitting = sum(len(row) in (width, width + 1) for row in head[at:])
    regular = fitting > 0.9 * len(head[at:])
    known = request.found_in(head[at]) + bool(platform_of(head[at]).signatures)
    return _Trial(known, regular, wordy(head[at]), fitting, width)


def _refuse_unsplit(names: Sequence[str], place: str, request: Request) -> None:
    if len(names) == 1 and not request.options.separator and len(re.findall(r"[,;\t]", names[0])) > 2:
        raise InputError(
            "Each whole line is in quotes, as when a spreadsheet saves a file that it opened as one column.",
            place,
            "Use the file as it was downloaded.",
        )


def _shaped(body: Body, names: Sequence[str], rows: Sequence[Row], first_line: str) -> Body:
    """Allow for R's row names, and for separators at the end of the header or of every row."""
    if not rows or body.short_rows:
        return body
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    if usual == len(names) + 1 and _have_row_names(rows, usual, first_line):
        return replace(body, width=usual, named=usual, offset=1)
    named = max((at + 1 for at, name in enumerate(names) if name), default=0)
    if usual < named or any(filled(row[len(names) :]) for row in rows if len(row) == usual):
        return body
    return replace(body, width=usual, named=min(usual, len(names)))


def _have_row_names(rows: Sequence[Row], width: int, first_line: str) -> bool:
    firsts = [row[0] for row in rows if len(row) == width]
    if len(set(firsts)) < len(firsts) or not all(firsts):
        return False
    if any(row[-1].strip() for row in rows if len(row) == width):
        return True
    # The last field is empty throughout. Only R quotes a row's number and no other number.
    return bool(re.match(r'"\d+"', first_line) and re.search(r"[,;\t ]-?\d[\d.]*[,;\t ]", first_line))

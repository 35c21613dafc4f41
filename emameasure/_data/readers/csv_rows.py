"""Splitting delimited text into columns.

Arrow splits text in which every line is one row of the usual width with orderly quotes. Anything else goes
through the csv module, which knows line numbers. Both give the same cells for text that both accept.
"""

import csv
import os
import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from emameasure._common.errors import InputError
from emameasure._data.readers import limits
from emameasure._data.readers.columns import Column, stacked
from emameasure._data.readers.decoding import Text
from emameasure._data.readers.headers import filled

_THREADS = min(os.cpu_count() or 1, 4)
_BATCH_CELLS = 500_000
_ARROW_BLOCK_BYTES = 2**18
_LINE_END = re.compile(rb"\r\n?|\n")
_QUOTE, _RETURN, _NEWLINE = b'"\r\n'

csv.field_size_limit(max(csv.field_size_limit(), limits.CELL_CHARACTERS))


class _IrregularError(Exception):
    """The text needs the careful reader."""


def split_records(text: Text, separator: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    """Each record from a line on, with the line on which it starts. Empty lines are no records."""
    held: list[str] = []

    def lines() -> Iterator[str]:
        for line in islice(text.lines(), first_line - 1, None):
            held.append(line)
            yield line

    number = first_line
    try:
        for row in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            if len(held) > 1 and _swallows_rows(held, row, separator):
                raise InputError(
                    "A quote opens here and is not closed, so the next lines would be lost inside one cell.",
                    f"{text.file}, line {number}",
                    "Close or remove the quote.",
                )
            if row:
                yield number, row
            number += len(held)
            held.clear()
    except csv.Error:
        cause = f"The limit of {limits.CELL_CHARACTERS:,} characters in a cell is exceeded."
        raise InputError(cause, f"{text.file}, line {number}", "Look for an unclosed quote.") from None


def _swallows_rows(lines: list[str], row: list[str], separator: str) -> bool:
    try:
        next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    # Two stray quotes can pair up. Then every line is as wide as a row of its own.
    return len(row) > 3 and separator != " " and all(line.count(separator) == len(row) - 1 for line in lines)


@dataclass(frozen=True)
class Body:
    """The rows below the header."""

    text: Text
    separator: str
    first_line: int | None  # None when there are no rows
    width: int  # fields in a row
    named: int  # those after these must be empty
    offset: int  # fields before the first named one
    short_rows: bool

    def load(self, positions: Sequence[int]) -> list[Column]:
        fields = [position + self.offset for position in positions]
        try:
            batches = list(self._quick_batches(fields))
        except (_IrregularError, pa.ArrowInvalid):
            batches = list(self._careful_batches(fields))
        # Emptying the batches as they are stacked keeps one copy in memory, not two.
        columns = [stacked([batch.pop() for batch in batches]) for _ in fields][::-1]
        pa.default_memory_pool().release_unused()  # numpy cannot reuse what Arrow has freed
        return columns

    def locate(self, row: int) -> str:
        return f"line {next(islice(self._records(), row, None))[0]}"

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        return split_records(self.text, self.separator, self.first_line) if self.first_line else iter(())

    def _careful_batches(self, fields: list[int]) -> Iterator[list[Column]]:
        rows = (self._fitted(number, row) for number, row in self._records())
        while batch := list(islice(rows, _BATCH_CELLS // self.width + 1)):
            yield [Column.from_texts([row[at] if at < len(row) else "" for row in batch]) for at in fields]

    def _fitted(self, number: int, row: list[str]) -> list[str]:
        fits = len(row) == self.width or self.short_rows
        if (fits and (len(row) <= self.named or not filled(row[self.named :]))) or not filled(row):
            return row
        if len(row) == 1:
            remedy = "If this is a note and no data, remove the line. Otherwise check that the file is whole."
        elif len(row) < self.width:
            remedy = (
                "Check that the file is whole. If rows omit their last, empty fields, set short_rows = true."
            )
        else:
            remedy = f"Put quotes around any text or number that holds {self.separator!r}."
        expected = self.named if fits else self.width
        cause = f"The row has {len(row)} field{'s' * (len(row) != 1)} where {expected} are expected."
        raise InputError(cause, f"{self.text.file}, line {number}", remedy)

    def _quick_batches(self, fields: list[int]) -> Iterator[list[Column]]:
        if not self.first_line or self.separator == " " or max(fields) >= self.width:
            raise _IrregularError
        blocks = self.text.blocks()
        first = next(blocks)
        ends = [0, *(end.end() for end in islice(_LINE_END.finditer(first), self.first_line - 1))]
        if len(ends) < self.first_line or ends[-1] == len(first):
            raise _IrregularError
        with ThreadPoolExecutor(_THREADS) as pool:
            pending: deque[Future[list[Column]]] = deque()
            for block in chain([first[ends[-1] :]], blocks):
                pending.append(pool.submit(self._split, block, fields))
                if len(pending) > _THREADS:
                    yield pending.popleft().result()
            yield from (batch.result() for batch in pending)

    def _split(self, block: bytes, fields: list[int]) -> list[Column]:
        if b"\0" in block or (b'"' in block and not _orderly_quotes(block, ord(self.separator))):
            raise _IrregularError
        names = [str(at) for at in range(self.width)]
        wanted = list(dict.fromkeys([*(names[at] for at in fields), *names[self.named :]]))
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=_ARROW_BLOCK_BYTES),
            arrow_csv.ParseOptions(delimiter=self.separator),
            arrow_csv.ConvertOptions(
                include_columns=wanted,
                column_types=dict.fromkeys(wanted, pa.string()),
                check_utf8=False,
            ),
        )
        columns = {name: Column.from_arrow(table[name].combine_chunks()) for name in wanted}
        if any(filled(columns[name].texts) for name in names[self.named :]):
            raise _IrregularError
        return [columns[names[at]] for at in fields]


def _orderly_quotes(block: bytes, separator: int) -> bool:
    """Whether quotes only enclose whole fields, each within one line."""
    text = np.frombuffer(b"\n" + block + b"\n", np.uint8)
    marks = np.flatnonzero((text == _QUOTE) | (text == _NEWLINE) | (text == _RETURN))
    quotes = np.flatnonzero(text[marks] == _QUOTE)
    opening, closing = quotes[::2], quotes[1::2]
    if len(opening) != len(closing) or (closing != opening + 1).any():
        return False
    border = np.zeros(256, bool)
    border[[separator, _QUOTE, _RETURN, _NEWLINE]] = True
    return bool(border[text[marks[opening] - 1]].all() and border[text[marks[closing] + 1]].all())

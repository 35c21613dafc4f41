"""CSV at full precision, in which users' text cannot run as a spreadsheet formula."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from emameasure._output.files.arrow import TEXT, arrow_table

# Apostrophes before a formula count as part of it, or the ids =a and '=a would be written alike.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# Spreadsheets in many countries split a line at semicolons.
_STRUCTURE = re.compile(r'[",;\t\r\n]')
_NEEDS_CARE = rf"^[^0-9A-Za-z]|{_STRUCTURE.pattern}"
_CELLS_AT_ONCE = 2**19
_SAMPLE, _MOSTLY_DISTINCT = 2000, 0.8


def inert(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run; leave everything else as it is."""
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table's columns, without its index, as UTF-8.

    Numbers get the fewest digits that read back exactly, flags are TRUE or FALSE, and missing is empty.
    """
    typed = arrow_table(table)
    with Path(path).open("wb") as file:
        file.write((",".join(map(_field, typed.column_names)) + "\n").encode())
        for rows in typed.to_batches(_CELLS_AT_ONCE // max(typed.num_columns, 1)):
            if len(rows):
                file.write(_lines([_fields(column) for column in rows.columns]))


def _field(text: str) -> str:
    safe = str(inert(text))
    return '"' + safe.replace('"', '""') + '"' if _STRUCTURE.search(safe) else safe


def _fields(column: pa.Array) -> pa.Array:
    if pa.types.is_boolean(column.type):
        return pc.if_else(column, _text("TRUE"), _text("FALSE"))
    sample = column[:_SAMPLE]
    if len(sample.unique()) > _MOSTLY_DISTINCT * len(sample):
        return _spelled(column)
    # Looking a value up is quicker than spelling it again.
    coded = column.dictionary_encode()
    return _spelled(coded.dictionary).take(coded.indices)


def _spelled(values: pa.Array) -> pa.Array:
    texts = values.cast(TEXT)
    if pa.types.is_floating(values.type):
        return _with_points(texts, values)
    if values.type == TEXT and (odd := pc.match_substring_regex(texts, _NEEDS_CARE)).true_count:
        return pc.replace_with_mask(texts, odd, pa.array(map(_field, texts.filter(odd).to_pylist()), TEXT))
    return texts


def _with_points(texts: pa.Array, numbers: pa.Array) -> pa.Array:
    """2.0 and not 2, so that a column reads back as the type that it was."""
    whole = pc.equal(pc.floor(numbers), numbers)
    spelled = pc.replace_substring_regex(texts.filter(whole), r"^-?\d+$", r"\0.0")
    return pc.replace_with_mask(texts, whole, spelled) if len(spelled) else texts


def _lines(columns: list[pa.Array]) -> pa.Buffer:
    # pyarrow's own writer quotes either every text or none.
    *leading, last = columns
    blank = "" if leading else '""'  # readers skip an empty line
    ended = pc.binary_join_element_wise(last.fill_null(blank), _text("\n"), _text(""))
    lines = pc.binary_join_element_wise(*leading, ended, _text(","), null_handling="replace")
    _, offsets, content = lines.buffers()
    return content[: np.frombuffer(offsets, np.int64)[len(lines)]]


def _text(text: str) -> pa.Scalar:
    return pa.scalar(text, TEXT)

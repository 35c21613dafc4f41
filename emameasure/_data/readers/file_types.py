"""Telling kinds of file apart by their content, and opening each."""

import io
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from emameasure._common.errors import InputError
from emameasure._data.readers import limits
from emameasure._data.readers.columns import cell_text, trimmed
from emameasure._data.readers.decoding import open_text
from emameasure._data.readers.delimited import open_delimited
from emameasure._data.readers.files import File
from emameasure._data.readers.headers import Request
from emameasure._data.readers.json_records import open_json
from emameasure._data.readers.sheets import Sheet, sheet_of_frame

_STATA = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01")
_JSON = re.compile(rb'\s*(\[\s*[{\]]|\{\s*")')
_MARKUP = re.compile(rb"\s*<(!doctype|html|\?xml|table)", re.IGNORECASE)


def open_file(file: File, request: Request) -> Sheet:
    magic = file.start(16)
    if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from emameasure._data.readers.workbooks import open_workbook

        with _reading_as("a workbook", file):
            return open_workbook(file, request)
    if magic.startswith((b"$FL2", b"$FL3")):
        return _open_labelled(file, request, "SPSS")
    if _STATA.match(magic):
        return _open_labelled(file, request, "Stata")
    if magic.startswith(b"PAR1\x15"):
        return _open_parquet(file, request)
    text = open_text(file, request.options.encoding, request.names + request.words)
    start = next(text.pieces(), b"")
    if _MARKUP.match(start):
        raise InputError("This is a web page or XML, not a table.", str(file), "Download the data as CSV.")
    if _JSON.match(start) or (start and file.path.suffix.lower() in (".json", ".jsonl")):
        with _reading_as("JSON", file):
            return open_json(text, request)
    return open_delimited(text, request)


def open_frame(frame: pd.DataFrame, request: Request) -> Sheet:
    named_levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return sheet_of_frame(
        "the data frame", frame.reset_index(named_levels) if named_levels else frame, request
    )


@contextmanager
def _reading_as(kind: str, file: File) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        remedy = "It may be damaged or protected by a password. Export it again."
        raise InputError(f"The file cannot be read as {kind}: {error}", str(file), remedy) from None


def _open_labelled(file: File, request: Request, program: str) -> Sheet:
    import pyreadstat

    read = pyreadstat.read_sav if program == "SPSS" else pyreadstat.read_dta
    # A plain copy serves for packed files too, and for paths that the C library cannot spell.
    with tempfile.TemporaryDirectory() as folder, _reading_as(program, file):
        copy = Path(folder, "data")
        copy.write_bytes(file.content())
        frame, about = read(str(copy), encoding=request.options.encoding)  # user-missing codes become NaN
    labels = {
        name: {trimmed(cell_text(value)): trimmed(label) for value, label in pairs.items()}
        for name, pairs in about.variable_value_labels.items()
    }
    return sheet_of_frame(str(file), frame, request, labels)


def _open_parquet(file: File, request: Request) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with _reading_as("Parquet", file):
        parquet = pq.ParquetFile(io.BytesIO(file.content()))
        names = [name for name in parquet.schema_arrow.names if not name.startswith("__index_level_")]
        cells = parquet.metadata.num_rows * len(names)
        limits.require_within(cells, limits.UNPACKED_BYTES // 8, "cells", str(file))

    def fetch(at: int) -> pd.Series:
        with _reading_as("Parquet", file):
            column = parquet.read([names[at]]).column(0)
            # Whole numbers beside a missing one must not pass through floats.
            return (column.cast(pa.string()) if pa.types.is_integer(column.type) else column).to_pandas()

    return sheet_of_frame(str(file), pd.DataFrame(columns=names), request, fetch=fetch)

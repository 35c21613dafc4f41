"""Telling kinds of file apart by their content, and opening each."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from emameasure._common.errors import InputError
from emameasure._data.readers import limits
from emameasure._data.readers.decoding import open_text
from emameasure._data.readers.delimited import open_delimited
from emameasure._data.readers.files import File
from emameasure._data.readers.headers import Request
from emameasure._data.readers.json_records import open_json
from emameasure._data.readers.sheets import Sheet, sheet_of_frame

_LABELLED = {
    "sav": ("SPSS", re.compile(rb"\$FL[23]")),
    "por": ("an SPSS portable file", re.compile(rb".{40}ASCII SPSS PORT FILE", re.DOTALL)),
    "dta": ("Stata", re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01")),
}
_R_DATA = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}")
_NOT_READ = {
    "a PDF document": re.compile(rb"%PDF-"),
    "an SQLite database": re.compile(rb"SQLite format 3\0"),
    "a MATLAB file": re.compile(rb"MATLAB \d\.\d MAT-file"),
    "a SAS file": re.compile(rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB"),
    "a Feather file": re.compile(rb"ARROW1\0"),
    "an HDF5 file": re.compile(rb"\x89HDF\r\n"),
    "a 7-Zip or RAR archive": re.compile(rb"7z\xbc\xaf|Rar!\x1a"),
}
_JSON = re.compile(rb'\s*(\[\s*[{\]]|\{\s*")')
_MARKUP = re.compile(rb"\s*<(!doctype|html|\?xml|table)", re.IGNORECASE)


def open_file(file: File, request: Request) -> Sheet:
    magic = file.start(256)
    if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from emameasure._data.readers.workbooks import open_workbook

        with _reading_as("a workbook", file):
            return open_workbook(file, request)
    for kind, (title, sign) in _LABELLED.items():
        if sign.match(magic):
            from emameasure._data.readers.labelled import open_labelled

            with _reading_as(title, file):
                return open_labelled(file, request, kind)
    if _R_DATA.match(magic):
        from emameasure._data.readers.r_data import open_r_data

        with _reading_as("R data", file):
            return open_r_data(file, request)
    for title, sign in _NOT_READ.items():
        if sign.match(magic):
            raise InputError(f"This is {title}, which is not read.", str(file), "Export the data as CSV.")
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
    except (InputError, MemoryError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has its own errors, and a panic in Rust is no Exception
        remedy = "It may be damaged or protected by a password. Save or export it again."
        raise InputError(f"The file cannot be read as {kind}: {error}", str(file), remedy) from None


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

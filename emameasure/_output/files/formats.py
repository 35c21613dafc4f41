"""Writing tables as CSV, and in the formats of other programs besides."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from emameasure._common.errors import InputError
from emameasure._common.setting_checks import require_choice
from emameasure._output.files.arrow import TEXT, arrow_table
from emameasure._output.files.catalogue import Described
from emameasure._output.files.csv_text import write_csv
from emameasure._output.files.folder import Staging
from emameasure._output.files.statistics_files import write_dta, write_sav
from emameasure._output.files.workbook import write_workbook

FORMATS = ("csv", "parquet", "xlsx", "sav", "dta")
_WORKBOOK = "results.xlsx"


class _Limits(NamedTuple):
    rows: int
    columns: int
    text_bytes: int


_LIMITS = {
    "xlsx": _Limits(2**20 - 1, 2**14, 2**15 - 1),
    "sav": _Limits(2**31 - 1, 2**31 - 1, 2**15 - 1),
    "dta": _Limits(2**31 - 1, 2**15 - 1, 2045),
}


def chosen_formats(formats: str | Iterable[str]) -> tuple[str, ...]:
    """The formats to write, which always start with csv. One text may name several, as "sav,dta" does."""
    given = [formats] if isinstance(formats, str) else formats
    if not isinstance(given, Iterable):
        raise InputError(f"{formats!r} names no formats.", "formats", 'Give a list, such as ["xlsx", "sav"].')
    names = [name.strip().lower().lstrip(".") for text in given for name in str(text).split(",")]
    for name in names:
        require_choice("format", name, FORMATS)
    return tuple(dict.fromkeys(["csv", *names]))


def table_files(tables: Iterable[str], formats: Sequence[str]) -> list[str]:
    """The names of the files that `write_tables` writes."""
    apart = [f"{table}.{suffix}" for table in tables for suffix in formats if suffix != "xlsx"]
    return [*apart, _WORKBOOK] if "xlsx" in formats else apart


def write_tables(staging: Staging, tables: Sequence[Described], formats: Sequence[str]) -> None:
    largest_first = sorted(tables, key=lambda table: -table.frame.size)
    staging.write({f"{t.name}.csv": partial(write_csv, t.frame) for t in largest_first}, together=True)
    for suffix in formats[1:]:
        fitting = [table for table in tables if _fits(table, suffix, staging.notes)]
        if suffix == "xlsx":
            staging.write({_WORKBOOK: partial(write_workbook, fitting, staging.scratch)})
        else:
            write = {"parquet": _write_parquet, "sav": write_sav, "dta": write_dta}[suffix]
            staging.write({f"{table.name}.{suffix}": partial(write, table) for table in fitting})


def _fits(table: Described, suffix: str, notes: list[str]) -> bool:
    """A table is left out of a format, with a note, rather than cut short."""
    if suffix not in _LIMITS:
        return True
    texts = (column for column in arrow_table(table.frame).columns if column.type == TEXT)
    longest = max((pc.max(pc.binary_length(column)).as_py() or 0 for column in texts), default=0)
    sizes = {"rows": len(table.frame), "columns": len(table.columns), "bytes in one text": longest}
    for (unit, size), most in zip(sizes.items(), _LIMITS[suffix], strict=True):
        if size > most:
            notes.append(
                f"{table.name} is not written as {suffix}: it has {size:,} {unit}, and that format "
                f"holds {most:,}. Use {table.name}.csv."
            )
            return False
    return True


def _write_parquet(table: Described, path: Path) -> None:
    from pyarrow import parquet

    typed = arrow_table(table.frame)
    fields = [
        field.with_metadata({"label": column.description})
        for field, column in zip(typed.schema, table.columns, strict=True)
    ]
    labelled = pa.Table.from_arrays(typed.columns, schema=pa.schema(fields, {"label": table.description}))
    with path.open("wb") as file:
        parquet.write_table(labelled, file)

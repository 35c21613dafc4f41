"""Any file as a data frame with sensible types."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools
from emameasure._common.errors import InputError, suggestion
from emameasure._data.readers.cell_values import numbers_in
from emameasure._data.readers.columns import folded
from emameasure._data.readers.exports import Source, open_export
from emameasure._data.readers.headers import Request
from emameasure._data.readers.tables import Table
from emameasure._data.study.error_messages import explained
from emameasure._data.study.sections import FileSection

_IDENTIFIER = r"0[0-9]+|\+?[0-9]{16,}"


def read_table(
    source: Source,
    *,
    text: Sequence[str] = (),
    missing: Sequence[str | float] = (),
    value_labels: bool = True,
    format: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    short_rows: bool = False,
) -> pd.DataFrame:
    """Read any supported data file as one data frame.

    The kind of file is recognised from its content, also when it is compressed. It can be CSV or similar
    text, Excel, SPSS, Stata, R data, Parquet or JSON. A column is numeric if all its values are numbers, with
    a decimal point or comma. It stays text if it holds an id such as `007`, or one of 16 digits or more.
    Dates stay text. Blank rows are dropped. The layout is detected, so you need the options from `format` on
    only if that goes wrong.

    Args:
        source: A data frame, a path, a glob or a list of them. Several files are stacked.
        text: Columns that should stay text, although they hold numbers.
        missing: Codes for no answer, such as -99. Empty cells, `NA` and `NaN` are always missing.
        value_labels: If True, an SPSS or Stata column in which every value has a label becomes a categorical
            column of those labels. False keeps the codes.
        format: The platform that made the export, "plain" for none, or "long" for one row per answer.
        encoding: The text encoding, such as "cp1250".
        separator: The character between the columns, such as ";".
        decimal: The decimal mark, "." or ",".
        sheet: A workbook's sheet, by name or by number from 1, or the name of a data frame in an R file.
        header_row: The line that holds the column names, counted from 1.
        short_rows: True if rows may leave out their last, empty fields.

    Returns:
        The data frame. `frame.attrs["warnings"]` lists what was skipped or assumed.
    """
    with explained(FileSection):
        options = FileSection.model_validate(
            {"missing": missing, "format": format, "encoding": encoding, "separator": separator}
            | {"decimal": decimal, "sheet": sheet, "header_row": header_row, "short_rows": short_rows}
        )
    export = open_export(source, Request(options))
    export.refuse_identical_files()
    table = export.load_all()
    table = table.take(~blank_rows(table))
    as_text = _columns_named([text] if isinstance(text, str) else text, table)
    names = [name for name in table.columns if not name.startswith("(column ") or table.seen(name)]
    frame = pd.DataFrame({name: _typed(table, name, name in as_text, value_labels) for name in names})
    frame.attrs["warnings"] = table.warnings + tuple(
        f"The column {name!r} holds mostly numbers, but also other text, so it was read as text."
        for name in names
        if name not in as_text and stray_words(table, name).any()
    )
    return frame


def blank_rows(table: Table) -> Bools:
    blank = np.ones(len(table), bool)
    for column in table.columns.values():
        if blank.any():
            blank &= column.among([""])[column.codes]
    return blank


def stray_words(table: Table, name: str) -> Bools:
    """Which values are not numbers, in a column whose cells, or distinct values, mostly are."""
    column, given = table[name], ~table.absent(name)
    words = given & np.isnan(numbers_in(column))
    if not words.any():
        return words
    counts = np.bincount(column.codes, minlength=len(words))
    words, numbers = words & (counts > 0), given & ~words & (counts > 0)
    return words & (counts[words].sum() < counts[numbers].sum() or words.sum() < numbers.sum())


def fully_labelled(table: Table, name: str) -> bool:
    column = table[name]
    return (
        bool(column.labels) and column.first_row(~table.absent(name) & ~column.among(column.labels)) is None
    )


def _columns_named(names: Sequence[str], table: Table) -> set[str]:
    for name in names:
        if folded(name) not in map(folded, table.columns):
            raise InputError(f"There is no column {name!r}.", "text", suggestion(name, table.columns))
    return {column for column in table.columns if folded(column) in map(folded, names)}


def _typed(table: Table, name: str, as_text: bool, value_labels: bool) -> pd.Series:
    column = table[name]
    absent = table.absent(name) | ~column.present()
    if not as_text and value_labels and fully_labelled(table, name):
        labels = np.where(absent, np.nan, np.array([column.label(text) for text in column.texts], object))
        used = set(labels)
        levels = [label for label in dict.fromkeys(column.labels.values()) if label in used]
        return pd.Series(pd.Categorical(labels[column.codes], levels))
    if not as_text and not column.matching(_IDENTIFIER)[~absent].any():
        if not np.isnan(numbers_in(column)[~absent]).any():
            numbers = table.spelled_numbers(name)[column.codes]
            whole = ((numbers == np.round(numbers)) & (np.abs(numbers) < 2**53)).all()
            return pd.Series(numbers.astype(np.int64) if whole else numbers)
        if column.matching("(?i:true|false)")[~absent].all():
            truth = pd.Series(column.matching("(?i:true)")[column.codes])
            return truth.astype("boolean").mask(absent[column.codes]) if absent[column.codes].any() else truth
    return pd.Series(np.where(absent, np.nan, np.array(column.texts, object))[column.codes])

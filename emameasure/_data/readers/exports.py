"""One or more files or frames, opened as a single export whose columns are loaded by name."""

import os
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from emameasure._common.errors import InputError, counted, listed, suggestion
from emameasure._data.readers import limits
from emameasure._data.readers.columns import Column, flags, folded, per_row, stacked, trimmed
from emameasure._data.readers.file_types import open_file, open_frame
from emameasure._data.readers.files import File, find_files
from emameasure._data.readers.headers import Request
from emameasure._data.readers.platforms import Platform
from emameasure._data.readers.sheets import Sheet
from emameasure._data.readers.tables import Table
from emameasure._data.study.sections import FileSection, PersonFileSection, each

OneSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Source: TypeAlias = OneSource | Sequence[OneSource]

FILE_ID = "id from the file's name"
_TOTALS = ("total", "totals", "grand total", "sum", "totaal", "gesamt", "summe")


@dataclass(frozen=True)
class Export:
    sheets: tuple[Sheet, ...]
    options: FileSection
    files: dict[str, File]  # by the name under which results list them

    @cached_property
    def sources(self) -> dict[str, str]:
        return {name: file.sha256() for name, file in self.files.items()}

    @property
    def platform(self) -> Platform:
        return self.sheets[0].header.platform

    @property
    def name(self) -> str:
        return self.sheets[0].name + (" and the other files" if len(self.sheets) > 1 else "")

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for sheet in self.sheets for name in sheet.header.names if name))

    def has(self, name: str) -> bool:
        return folded(name) in self._spellings

    def spelling(self, name: str) -> str:
        """The name as the export writes it."""
        return self._spellings.get(folded(name), name)

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {folded(name): name for name in reversed(self.names)}

    def refuse_identical_files(self) -> None:
        if len(self.files) < 2:
            return
        first_with: dict[str, str] = {}
        for name, sha256 in self.sources.items():
            if first_with.setdefault(sha256, name) != name:
                raise InputError(
                    "Two files are identical.", f"{first_with[sha256]} and {name}", "List one of them."
                )

    def id_column(self, given: str | None, section: str) -> str:
        known = [*filter(self.has, [FILE_ID]), *each(given), *filter(self.has, self.platform.ids)]
        if self.platform.id_comes_first:
            known += self.names[:1]
        if not known and not self.has("id"):
            remedy = f'Add id = "..." under [{section}]. The columns are {listed(self.names, 20)}.'
            remedy += " If each file is named after its person, set id_from_file = true."
            raise InputError("The column that names the person is not known.", self.name, remedy)
        return known[0] if known else "id"

    def load(self, required: Iterable[str], optional: Iterable[str] = ()) -> Table:
        """Columns under the names asked for. An optional one is blank for a file that lacks it."""
        needed = dict.fromkeys(required)
        names = list(needed | dict.fromkeys(filter(self.has, optional)))
        positions = [[_position(sheet, name, needed) for name in names] for sheet in self.sheets]
        return self._table(names, positions)

    def load_all(self) -> Table:
        """Every column. Repeated and blank names are numbered. A column is blank for a file that lacks it."""
        by_sheet = [_numbered(sheet.header.names) for sheet in self.sheets]
        if len(by_sheet) > 1:
            by_sheet = [{self.spelling(name): at for name, at in own.items()} for own in by_sheet]
        names = list(dict.fromkeys(name for own in by_sheet for name in own))
        table = self._table(names, [[own.get(name) for name in names] for own in by_sheet])
        spare = [name for name in names if not all(name in own for own in by_sheet)]
        if len(spare) == len(names):
            raise InputError(
                "The files have no column in common.", self.name, "List only files of one layout."
            )
        note = f"Not every file has {listed(spare)}. Where a file lacks a column, its cells are empty."
        return replace(table, warnings=(*table.warnings, note)) if spare else table

    def without_previews(self, table: Table) -> Table:
        previews = table.rows_with_any(self.platform.previews)
        if len(table) and previews.all():
            remedy = 'To keep them, set format = "plain", or give init --format plain.'
            raise InputError(f"All {counted(len(table), 'row')} are previews or tests.", self.name, remedy)
        return table.take(~previews)

    def _table(self, names: list[str], positions: Sequence[Sequence[int | None]]) -> Table:
        loaded = [_load(sheet, found) for sheet, found in zip(self.sheets, positions, strict=True)]
        ends = np.cumsum([len(columns[0].codes) for columns, _ in loaded])

        def locate(row: int, name: str | None) -> str:
            part = int(np.searchsorted(ends, row, side="right"))
            sheet = self.sheets[part]
            place = f"{sheet.name}, {sheet.locate(row - (int(ends[part - 1]) if part else 0))}"
            return f"{place}, column {name!r}" if name else place

        columns = {}
        for at, name in enumerate(names):
            parts = [part[at] for part, _ in loaded]
            columns[name] = stacked(parts)
            if any(not part.labels.items() <= columns[name].labels.items() for part in parts):
                cause = f"The files label the values of {name!r} differently."
                raise InputError(cause, self.name, "Give the same codes the same meaning in every file.")
        warnings = tuple(dict.fromkeys(warning for _, notes in loaded for warning in notes))
        missing = (*each(self.options.missing), *self.platform.missing)
        return self._without_repeated_headers(Table(columns, locate, missing, self.options.decimal, warnings))

    def _without_repeated_headers(self, table: Table) -> Table:
        """Files that were joined end to end have their column names again among the rows."""
        repeated = np.full(len(table), len(table.columns) > 2)
        for name, column in table.columns.items():
            if repeated.any():
                repeated &= per_row(column.among([self.spelling(name)]), column.codes)
        if not repeated.any():
            return table
        warning = (
            f"The reader skipped {counted(int(repeated.sum()), 'row')} that only repeated the column names."
        )
        return replace(table.take(~repeated), warnings=(*table.warnings, warning))


def open_export(source: Source | None, request: Request, folder: Path = Path(), section: str = "") -> Export:
    """Open `source`, or else the file that the options name, which is relative to `folder`."""
    if source is None:
        given, base = list[object](each(request.options.file)), folder
    else:
        given, base = list(source) if isinstance(source, list | tuple) else [source], Path()
    if not given:
        remedy = f'Add file = "..." under [{section}], or pass a data frame.' if section else "Name a file."
        raise InputError("There is no file to read.", f"[{section}]" if section else "", remedy)
    sheets, files = [], dict[str, File]()
    named_files = isinstance(request.options, PersonFileSection) and request.options.id_from_file
    for one in given:
        if isinstance(one, pd.DataFrame):
            if named_files:
                raise InputError(
                    "A data frame has no file name.", "id_from_file", "Name its id column with id."
                )
            sheets.append(open_frame(one, request))
        elif isinstance(one, str | os.PathLike):
            for file in map(File, find_files(one, base)):
                sheet = open_file(file, request)
                sheets.append(_with_id(sheet, file) if named_files else sheet)
                name = file.path.name
                files[f"{name} ({len(sheets)})" if name in files else name] = file
        else:
            remedy = "Pass a path, a glob, a pandas DataFrame, or a list of them."
            raise InputError(f"A {type(one).__name__} cannot be read as a table.", remedy=remedy)
    _require_one_platform(sheets)
    return Export(tuple(sheets), request.options, files)


def _with_id(sheet: Sheet, file: File) -> Sheet:
    """The sheet with one more column, which holds the file's name without its endings."""
    person = re.sub(r"(?i)(\.[a-z]+)?(\.(gz|bz2|xz|zip))?$", "", file.path.name, count=1)
    last, id_names = len(sheet.header.names), {"id", *map(folded, sheet.header.platform.ids)}
    for at in (at for at, name in enumerate(sheet.header.names) if folded(name) in id_names):
        [ids] = sheet.load([at])
        if 1 < (people := int((ids.present() & ~ids.among([""])).sum())) < len(ids.codes):
            cause = (
                f"The file should hold one person, but its column {sheet.header.names[at]!r} names {people}."
            )
            raise InputError(cause, sheet.name, "Use a study file with id in place of id_from_file.")

    def load(positions: Sequence[int]) -> list[Column]:
        own = [at for at in positions if at != last] or [0]
        columns = dict(zip(own, sheet.load(own), strict=True))
        columns[last] = Column.from_texts([person]).take(np.zeros(len(columns[own[0]].codes), np.int8))
        return [columns[at] for at in positions]

    return replace(sheet, header=replace(sheet.header, names=(*sheet.header.names, FILE_ID)), load=load)


def _numbered(names: Sequence[str]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for at, name in enumerate(names):
        positions[name if name and name not in positions else f"{name} (column {at + 1})".strip()] = at
    return positions


def _require_one_platform(sheets: list[Sheet]) -> None:
    first = sheets[0].header.platform
    for sheet in sheets:
        if sheet.header.platform is not first:
            cause = f"This file reads as {sheet.header.platform.title}, but the first as {first.title}."
            raise InputError(cause, sheet.name, "List only files of one layout, or set format.")


def _position(sheet: Sheet, name: str, required: Collection[str]) -> int | None:
    names, exact, loose = sheet.header.names, trimmed(name), folded(name)
    found = [at for at, known in enumerate(names) if known == exact]
    found = found or [at for at, known in enumerate(names) if folded(known) == loose]
    if len(found) > 1 and not _all_equal(sheet.load(found)):
        cause = (
            f"{len(found)} columns could be {name!r}, and they differ: {listed(names[at] for at in found)}."
        )
        remedy = f"Rename or delete one of the columns {listed(at + 1 for at in found)} in the file."
        exactly = len({names[at] for at in found}) > 1
        raise InputError(cause, sheet.name, "Spell the name exactly as in the file." if exactly else remedy)
    if name in required and not found:
        spare = [known for known in names if known and known not in required] or names
        raise InputError(f"There is no column {name!r}.", sheet.name, suggestion(name, spare))
    return found[0] if found else None


def _all_equal(columns: Sequence[Column]) -> bool:
    first, *others = (column.values.take(column.codes) for column in columns)
    return all(map(first.equals, others))


def _load(sheet: Sheet, positions: Sequence[int | None]) -> tuple[list[Column], list[str]]:
    present = list(dict.fromkeys(at for at in positions if at is not None))
    if not present:
        raise InputError(
            "The file lacks the other files' columns.", sheet.name, "List only files of one layout."
        )
    columns = [_cleaned(column, sheet) for column in sheet.load(present)]
    warnings = list(_reading_notes(sheet, columns))
    if _ends_in_totals(columns):
        columns = [column.take(slice(-1)) for column in columns]
        warnings.append(f"The last row of {Path(sheet.name).name} is a row of totals, and was left out.")
    by_position = dict(zip(present, columns, strict=True))
    rows = len(columns[0].codes)
    return [Column.blank(rows) if at is None else by_position[at] for at in positions], warnings


def _cleaned(column: Column, sheet: Sheet) -> Column:
    longest = pc.max(pc.utf8_length(column.values)).as_py() or 0
    limits.require_within(longest, limits.CELL_CHARACTERS, "characters in a cell", sheet.name)
    if sheet.header.platform.quoted_text:
        column = column.rewritten(pc.replace_substring_regex(column.values, r'(?s)^"(.*)"$', r"\1"))
    return column.tidied()


def _reading_notes(sheet: Sheet, columns: list[Column]) -> Iterable[str]:
    name = Path(sheet.name).name
    yield from sheet.warnings
    if sheet.header.title_rows:
        yield (
            f"The reader skipped {counted(sheet.header.title_rows, 'line')} above the column names in {name}."
        )
    if sheet.assumed_encoding and not all(flags(pc.string_is_ascii(c.values)).all() for c in columns):
        yield (
            f"{name} is not UTF-8, and was read as {sheet.assumed_encoding}. "
            "If its letters look wrong, set encoding."
        )


def _ends_in_totals(columns: list[Column]) -> bool:
    if len(columns[0].codes) < 3:
        return False
    last = [(column, column.text(-1)) for column in columns]
    words = [(column, text) for column, text in last if any(map(str.isalpha, text))]
    if len(words) != 1 or folded(words[0][1]).rstrip(":") not in _TOTALS:
        return False
    codes = words[0][0].codes
    return np.count_nonzero(codes == codes[-1]) == 1

"""Loaded columns, read as ids, numbers or choices, with errors that give the place."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from emameasure._common.array_types import Bools, Floats
from emameasure._common.errors import InputError, listed
from emameasure._data.readers.cell_values import DECIMALS, UNCLEAR, Vocabulary, numbers_in, stray_codes
from emameasure._data.readers.columns import EMPTY, Column, Indices, cell_text, per_row
from emameasure._data.study.sections import Codes, each

NO_ID = ("", "NA")  # Nan may be a name
_FEW_VALUES = 1000


@dataclass(frozen=True, eq=False)
class Table:
    columns: Mapping[str, Column]
    locate: Callable[[int, str | None], str]  # the place of a row, or of its cell in a column
    missing: tuple[object, ...]
    decimal: str | None
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())).codes)

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]

    def take(self, keep: Bools) -> "Table":
        if keep.all():
            return self

        def locate(row: int, name: str | None) -> str:
            return self.locate(int(np.flatnonzero(keep)[row]), name)

        return replace(self, columns={n: c.take(keep) for n, c in self.columns.items()}, locate=locate)

    def only(self, names: Iterable[str]) -> "Table":
        return replace(self, columns={name: self[name] for name in names})

    def refuse(self, name: str, values: Bools, cause: str, remedy: str) -> None:
        """Raise for the first row that holds a flagged value. `cause` follows that value's text."""
        row = self[name].first_row(values)
        if row is not None:
            raise InputError(f"{self[name].text(row)!r:.80} {cause}", self.locate(row, name), remedy)

    def absent(self, name: str) -> Bools:
        """Which of a column's values are empty, or a code for no answer."""
        column = self[name]
        absent = column.among([*EMPTY, *map(cell_text, self.missing)])
        # Codes such as -99.0 or N/A for "n/a" are looked for only where they could be, for speed.
        if self.missing and len(column.values) <= _FEW_VALUES:
            return absent | np.array(
                Vocabulary((code, True) for code in self.missing).meanings(column, False), bool
            )
        codes = [code for code in self.missing if not isinstance(code, str)]
        return absent | np.isin(numbers_in(column), np.array(codes, float)) if codes else absent

    def rows_with(self, name: str, values: Iterable[object]) -> Bools:
        found = Vocabulary((value, True) for value in values).meanings(self[name], False)
        return np.array(found, bool)[self[name].codes]

    def rows_with_any(self, values: Mapping[str, Iterable[object]]) -> Bools:
        """The rows with one of a column's values, in any of these columns that the table has."""
        found = np.zeros(len(self), bool)
        for name in values.keys() & self.columns.keys():
            found |= self.rows_with(name, values[name])
        return found

    def rows_filled(self, names: Iterable[str]) -> Bools:
        found = np.zeros(len(self), bool)
        for name in names:
            found |= ~self.absent(name)[self[name].codes]
        return found

    def rows_where(self, conditions: Mapping[str, Codes]) -> Bools:
        keep = np.ones(len(self), bool)
        for name, values in conditions.items():
            keep &= self.rows_with(name, each(values))
            if len(self) and not keep.any():
                raise InputError(
                    f"No row is left with {name!r} equal to {listed(each(values))}.",
                    f"where.{name}",
                    f"The column holds {listed(self.seen(name))}.",
                )
        return keep

    def seen(self, name: str) -> list[str]:
        """The texts that occur in a column."""
        column = self[name]
        return column.values.filter(column.present() & ~column.among(NO_ID)).to_pylist()

    def people(self, name: str, needed: Bools) -> Indices:
        """Each row's code in the id column, or -1 where that is blank, which it must not be if `needed`."""
        column = self[name]
        self.refuse(
            name,
            column.matching(r"[0-9](?:[.,][0-9]+)?[eE]\+(?:1[1-9]|[2-9][0-9])"),
            "is a long id that was rounded, so different people may now share it.",
            "Use the file as it was downloaded, or keep the ids as text when saving it.",
        )
        blank = per_row(column.among(NO_ID), column.codes)
        if (nameless := blank & needed).any():
            place = self.locate(int(nameless.argmax()), name)
            raise InputError(
                "A row with data has no id: it is blank or NA.", place, "Fill it in, or remove the row."
            )
        return np.where(blank, -1, column.codes) if blank.any() else column.codes

    def spelled_numbers(self, name: str) -> Floats:
        """The number that each value spells, NaN for any other text and for the codes for no answer."""
        return np.where(self.absent(name), np.nan, numbers_in(self[name], self._thousands_mark(name)))

    def numbers(
        self, name: str, labels: Mapping[str, float] | None = None, limits: tuple[float, float] | None = None
    ) -> Floats:
        """Each value as a number, NaN for no answer. Other text, or a number past `limits`, is an error."""
        numbers = self.spelled_numbers(name)
        if labels:
            labelled = np.array(Vocabulary(labels.items()).meanings(self[name], np.nan), float)
            numbers = np.where(np.isnan(labelled), numbers, labelled)
        remedy = "Correct it, or list it in missing if it means no answer."
        choices = "" if labels is None else " If it is a choice, give its number in labels."
        self.refuse(name, np.isnan(numbers) & ~self.absent(name), "is not a number.", remedy + choices)
        if limits:
            outside = (numbers < limits[0]) | (numbers > limits[1])
            cause = f"is outside the range {limits[0]:g} to {limits[1]:g}."
            self.refuse(name, outside, cause, remedy + " Or widen range.")
        return numbers

    def refuse_stray_codes(self, name: str, numbers: Floats, otherwise: str) -> None:
        """Where no range guards a column, stop at a number such as -99 that lies far from the others."""
        if stray_codes(numbers):
            stray = np.isin(numbers, stray_codes(numbers[self[name].present()]))
            remedy = f"List it in missing. If it is a real answer, {otherwise}."
            self.refuse(name, stray, "looks like a code for no answer.", remedy)

    def _thousands_mark(self, name: str) -> str:
        """Which of , and . groups thousands in this column, where it has numbers such as 1,234."""
        if self.decimal:
            return "." if self.decimal == "," else ","
        column = self[name]
        if column.holds_ratings or not column.matching(".*[.,][0-9]{3}").any():
            return ""
        for mark, other in (",.", ".,"):
            unclear = column.matching(UNCLEAR[mark])
            if not unclear.any() or _shows_decimals(column, mark):
                continue
            own, rival = (any(_shows_decimals(c, m) for c in self.columns.values()) for m in (mark, other))
            if (rival and not own) if mark == "." else (rival or not own):
                cause = f"could have {mark!r} as its decimal mark or between thousands."
                self.refuse(name, unclear, cause, 'Set decimal = "," or decimal = ".".')
        return ""


def _shows_decimals(column: Column, mark: str) -> bool:
    return bool((column.matching(DECIMALS[mark]) & ~column.matching(UNCLEAR[mark])).any())

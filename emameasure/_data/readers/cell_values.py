"""What a cell's text means: a number, or one of the values that a study declares."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Generic, TypeVar

import numpy as np
import pyarrow as pa

from emameasure._common.array_types import Floats
from emameasure._data.readers.columns import Column, cell_text, folded, trimmed

T = TypeVar("T")

PLAIN_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_WITH_COMMA = r"[+-]?[0-9]*,[0-9]+(?:[eE][+-]?[0-9]+)?"
_LEAD = r"[+-]?[1-9][0-9]{0,2}"
_GROUPED = re.compile(
    _LEAD + r"(?P<mark>[,. '\u2019])[0-9]{3}(?:(?P=mark)[0-9]{3})*(?:(?!(?P=mark))[.,][0-9]+)?"
)
UNCLEAR = {",": _LEAD + ",[0-9]{3}", ".": _LEAD + r"\.[0-9]{3}"}  # thousands, or three decimals?
DECIMALS = {",": _WITH_COMMA, ".": r"[+-]?[0-9]*\.[0-9]+(?:[eE][+-]?[0-9]+)?"}

_COMMON_CODES = (-9999, -999, -888, -777, -99, -98, -97, -88, -77, -66, -9, 99, 777, 888, 999, 9999)


def number_in(text: str, thousands: str = "") -> float:
    """The number that a text spells, or NaN. In 1,234 the mark is decimal unless it is `thousands`."""
    text = text if "\u00b2" in text else unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped["mark"] == thousands or not re.fullmatch(_LEAD + "[.,][0-9]{3}", text)):
        text = text.replace(grouped["mark"], "")
    return float(text.replace(",", ".")) if re.fullmatch(f"{PLAIN_NUMBER}|{_WITH_COMMA}", text) else np.nan


def numbers_in(column: Column, thousands: str = "") -> Floats:
    """The finite number that each of a column's values spells, or NaN."""
    if column.holds_ratings:
        return np.array([float(text or "nan") for text in column.texts], float)
    numbers = np.full(len(column.values), np.nan)
    plain = column.matching(PLAIN_NUMBER)
    if thousands == ".":
        plain = plain & ~column.matching(UNCLEAR["."])
    numbers[plain] = column.values.filter(plain).cast(pa.float64()).to_numpy()
    if not plain.all():
        others = ~plain & column.matching(r"[^a-zA-Z]+(?:[eE][+-]?[0-9]+)?")
        numbers[others] = [number_in(text, thousands) for text in column.values.filter(others).to_pylist()]
    return np.where(np.isfinite(numbers), numbers, np.nan)


def stray_codes(numbers: Floats) -> list[float]:
    """Customary codes for a missing value that lie far from all the other numbers."""
    known = numbers[~np.isnan(numbers)]
    customary = np.isin(known, _COMMON_CODES)
    if customary.all():
        return [code for code in np.unique(known) if code < -9 or code > 99]
    low, high = known[~customary].min(), known[~customary].max()
    margin = max(high - low, 5)
    return [
        code
        for code in np.unique(known[customary])
        if code < low - margin or code > high + 2 * margin or (code < -9 and low >= 0)
    ]


class Vocabulary(Generic[T]):
    """Declared values with their meanings. Case, spaces and the spelling of a number count only on a tie."""

    def __init__(self, meanings: Iterable[tuple[object, T]]) -> None:
        self._exact = {trimmed(cell_text(value)): meaning for value, meaning in meanings}
        self._loose: dict[str | float, set[T]] = {}
        for text, meaning in self._exact.items():
            self._loose.setdefault(_loose_key(text), set()).add(meaning)

    @staticmethod
    def of_groups(groups: Iterable[Iterable[object]]) -> "Vocabulary[int]":
        """Each value means its group's position."""
        return Vocabulary((value, at) for at, group in enumerate(groups) for value in group)

    def meaning(self, text: str) -> T | None:
        if text in self._exact:
            return self._exact[text]
        candidates = self._loose.get(_loose_key(text), ())
        return next(iter(candidates)) if len(candidates) == 1 else None

    def meanings(self, column: Column, otherwise: T) -> list[T]:
        """The meaning of each of a column's values: that of its value label, or else its own."""
        if not self._exact:
            return [otherwise] * len(column.values)
        found = (self._labelled_meaning(text, column.labels) for text in column.texts)
        return [otherwise if meaning is None else meaning for meaning in found]

    def _labelled_meaning(self, text: str, labels: Mapping[str, str]) -> T | None:
        # A label that is itself a number would be mistaken for another code.
        worded = text in labels and np.isnan(number_in(labels[text]))
        by_label = self.meaning(labels[text]) if worded else None
        return self.meaning(text) if by_label is None else by_label


def _loose_key(text: str) -> str | float:
    number = number_in(text)
    return folded(text) if np.isnan(number) or abs(number) >= 2**53 else number

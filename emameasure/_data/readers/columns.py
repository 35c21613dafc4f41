"""A column as its distinct texts and a small code per row, so that each text is interpreted once."""

import datetime
import string
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from emameasure._common.array_types import Bools

Indices = NDArray[np.integer[Any]]

PADDING = " \t\r\n\0\u00a0\u2007\u2009\u200b\u202f\u3000\ufeff"
EMPTY = ("", "NA", "NaN", "nan")
_LARGEST_EXACT = 2.0**53
_MANY_ROWS, _FEW_VALUES = 1000, 200
_CHUNK_ROWS = 2**16


def trimmed(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip(PADDING))


@lru_cache(maxsize=4096)
def folded(text: str) -> str:
    """The form in which names and words are compared: without case, width or extra spaces."""
    plain = unicodedata.normalize("NFKC", text.strip(PADDING)).replace("\u2019", "'")
    return " ".join(plain.casefold().split())


def cell_text(cell: object) -> str:
    """A typed cell as a CSV file would hold it, with nothing lost."""
    if isinstance(cell, str):
        return cell
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, bool | np.bool_):
        return "TRUE" if cell else "FALSE"
    if isinstance(cell, float | np.floating):
        if np.isnan(cell):
            return ""
        return str(int(cell)) if abs(float(cell)) < _LARGEST_EXACT and cell == int(cell) else str(cell)
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(sep=" ")
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)


def flags(found: pa.Array) -> Bools:
    return found.to_numpy(zero_copy_only=False)


def chunks(rows: int) -> Iterator[slice]:
    """Slices small enough for their temporary arrays to stay in the processor's cache."""
    return (slice(start, start + _CHUNK_ROWS) for start in range(0, rows, _CHUNK_ROWS))


def per_row(per_value: NDArray[Any], codes: Indices) -> NDArray[Any]:
    """`per_value[codes]`, in less than half the time."""
    result = np.empty(len(codes), per_value.dtype)
    for rows in chunks(len(codes)):
        per_value.take(codes[rows], out=result[rows], mode="wrap")
    return result


def text_index(texts: pa.Array, name: str | None = None) -> pd.Index:
    return pd.Index(texts.to_pandas(), name=name)


def compact(codes: Indices, count: int) -> Indices:
    """Codes from -1 to `count` in the smallest type that holds them."""
    return codes.astype(np.min_scalar_type(-count - 1), copy=False)


@dataclass(frozen=True, eq=False)
class Column:
    """Row `i` holds `values[codes[i]]`. Some values may be in no row."""

    codes: Indices
    values: pa.Array
    labels: Mapping[str, str] = field(default_factory=dict)  # value labels of SPSS, Stata and categoricals

    @classmethod
    def from_arrow(cls, texts: pa.Array) -> "Column":
        if (characters := _single_characters(texts)) is not None:
            occurring = np.bincount(characters, minlength=256) > 0
            values = [chr(byte) if byte else "" for byte in np.flatnonzero(occurring)]
            ranks = (np.cumsum(occurring) - 1).astype(np.int8)
            return cls(ranks.take(characters), pa.array(values, pa.large_string()))
        encoded = texts.dictionary_encode()
        codes = compact(encoded.indices.to_numpy(), len(encoded.dictionary))
        return cls(codes, encoded.dictionary.cast(pa.large_string()))

    @classmethod
    def from_texts(cls, texts: Sequence[str]) -> "Column":
        return cls.from_arrow(_arrow_texts(texts))

    @classmethod
    def blank(cls, rows: int) -> "Column":
        return cls.from_texts([""]).take(np.zeros(rows, np.int8))

    @classmethod
    def from_series(cls, series: pd.Series) -> "Column":
        if series.dtype == object and pd.api.types.infer_dtype(series) != "string":
            return cls.from_texts([cell_text(cell) for cell in series])
        plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiu"
        codes, distinct = pd.factorize(series.to_numpy() if plain else series)
        blank = [""] * bool((codes < 0).any())  # a missing cell's code of -1 picks it
        if plain and len(distinct) < _FEW_VALUES and (distinct == np.rint(distinct).clip(-1e9, 1e9)).all():
            # Ratings and codes have distinct texts, which are quicker to make without Arrow.
            whole = pa.array([*map(str, distinct.astype(np.int64).tolist()), *blank], pa.large_string())
            return cls(compact(codes % max(len(whole), 1), len(whole)), whole)
        labels = {}
        if isinstance(series.dtype, pd.CategoricalDtype):
            labels = {text: text for text in (trimmed(cell_text(c)) for c in series.cat.categories)}
        texts = pa.concat_arrays(
            [_index_texts(pd.Index(distinct) if plain else distinct), pa.array(blank, pa.large_string())]
        )
        return cls(compact(codes, len(texts)), texts, labels).rewritten(texts)

    @cached_property
    def texts(self) -> list[str]:
        return self.values.to_pylist()

    @cached_property
    def holds_ratings(self) -> bool:
        """Whether its few values are all blank or short runs of digits, which need no pattern to read."""
        short = len(self.values) < _FEW_VALUES and all(len(text) < 10 for text in self.texts)
        return short and set("".join(self.texts)) <= set(string.digits)

    def text(self, row: int) -> str:
        return self.values[int(self.codes[row])].as_py()

    def label(self, text: str) -> str:
        return self.labels.get(text, text)

    def among(self, texts: Iterable[str]) -> Bools:
        """Which values are exactly one of these."""
        if len(self.values) < _FEW_VALUES:
            wanted = set(texts)
            return np.array([text in wanted for text in self.texts], bool)
        return flags(pc.is_in(self.values, pa.array(list(texts), pa.large_string())))

    def matching(self, pattern: str) -> Bools:
        """Which values match a regular expression from end to end."""
        return flags(pc.match_substring_regex(self.values, f"^(?:{pattern})$"))

    def present(self) -> Bools:
        """Which values are in some row."""
        seen = np.zeros(len(self.values), bool)
        for rows in chunks(len(self.codes)):
            seen[self.codes[rows].astype(np.intp)] = True
        return seen

    def positions_in(self, ids: pd.Index) -> Indices:
        """Each row's position among these texts, or -1."""
        found = pc.index_in(self.values, pa.array(ids, pa.large_string())).fill_null(-1).to_numpy()
        return per_row(compact(found, len(ids)), self.codes)

    def first_row(self, values: Bools) -> int | None:
        """The first row that holds one of the flagged values."""
        if not values.any():
            return None
        found = per_row(values, self.codes)
        return int(found.argmax()) if found.any() else None

    def take(self, rows: Indices | Bools | slice) -> "Column":
        return replace(self, codes=self.codes[rows])

    def rewritten(self, values: pa.Array) -> "Column":
        """The column with each value replaced, and those that became equal merged."""
        merged = Column.from_arrow(values)
        return Column(per_row(merged.codes, self.codes), merged.values, self.labels)

    def tidied(self) -> "Column":
        """Without padding, and with one spelling for each accented letter."""
        if self.holds_ratings:
            return self
        if flags(pc.string_is_ascii(self.values)).all():
            values = pc.utf8_trim(self.values, PADDING)
        else:
            values = pa.array([trimmed(text) for text in self.texts], pa.large_string())
        return self if values.equals(self.values) else self.rewritten(values)


def _arrow_texts(texts: Sequence[str]) -> pa.Array:
    try:
        return pa.array(texts, pa.large_string())
    except UnicodeEncodeError:  # half an emoji, where a phone cut a text short
        return pa.array(
            [text.encode(errors="backslashreplace").decode() for text in texts], pa.large_string()
        )


def _single_characters(texts: pa.Array) -> NDArray[np.uint8] | None:
    """Each text's byte, or 0 if it is empty, unless one is longer. Most ratings are, and need no hashing."""
    if len(texts) < _MANY_ROWS or texts.type != pa.string():
        return None
    _, offsets, content = texts.buffers()
    starts = np.frombuffer(offsets, np.int32)[texts.offset :][: len(texts) + 1]
    if starts[-1] - starts[0] > len(texts) or (lengths := np.diff(starts)).max() > 1:
        return None
    characters = np.zeros(len(texts), np.uint8)
    characters[lengths > 0] = np.frombuffer(content, np.uint8)[starts[0] : starts[-1]]
    return characters


def _index_texts(distinct: pd.Index) -> pa.Array:
    """What `cell_text` gives, without a loop for the types that can have millions of values."""
    if distinct.dtype.kind == "f":
        numbers = distinct.to_numpy()
        whole = (np.abs(numbers) < _LARGEST_EXACT) & (numbers == np.round(numbers))
        digits = pa.array(np.where(whole, numbers, 0).astype(np.int64)).cast(pa.large_string())
        return pc.if_else(whole, digits, pa.array(numbers).cast(pa.large_string()))
    if distinct.dtype.kind in "iu" or isinstance(distinct.dtype, pd.StringDtype):
        texts = pa.array(distinct)
    elif isinstance(distinct, pd.DatetimeIndex):
        texts = pa.array(distinct.astype(str))
    else:
        texts = _arrow_texts([cell_text(cell) for cell in distinct])
    return (texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts).cast(pa.large_string())


def stacked(parts: Sequence[Column]) -> Column:
    """Columns one below the other."""
    if len(parts) <= 1:
        return parts[0] if parts else Column.blank(0)
    merged = Column.from_arrow(pa.concat_arrays([part.values for part in parts]))
    starts = np.cumsum([0, *(len(part.values) for part in parts)])
    codes = [per_row(merged.codes[start:], part.codes) for start, part in zip(starts, parts, strict=False)]
    labels = {value: label for part in parts for value, label in part.labels.items()}
    return Column(np.concatenate(codes), merged.values, labels)


def combination(parts: Sequence[Indices]) -> NDArray[np.int64]:
    """One number per row, equal where the rows agree in every one of these codes."""
    key = np.zeros(len(parts[0]), np.int64)
    for part in parts:
        low, high = int(part.min(initial=0)), int(part.max(initial=0))
        if (int(key.max(initial=0)) + 1) * (high - low + 1) >= 2**63:
            key, part = pd.factorize(key)[0], pd.factorize(part)[0]
            low, high = 0, len(part)
        key *= high - low + 1
        key += part
        key -= low
    return key

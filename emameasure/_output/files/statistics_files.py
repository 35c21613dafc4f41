"""Tables as SPSS and Stata files, with legal variable names and with labels."""

import errno
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from emameasure._output.files.arrow import TEXT, arrow_table
from emameasure._output.files.catalogue import Column, Described


@dataclass(frozen=True)
class _Rules:
    name: str  # a pattern for a legal name
    name_length: int
    reserved: str  # a pattern for the words that no variable may be called
    label_bytes: int
    title_bytes: int
    compared: Callable[[str], str]  # the form in which names must differ


_SPSS = _Rules(
    r"[A-Za-z][\w.]*(?<![._])", 64, r"(?i:all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with)", 255, 64, str.lower
)
_STATA = _Rules(r"[A-Za-z]\w*", 32, r"byte|double|float|if|in|int|long|str(\d+|L)|using|with", 80, 80, str)


def write_sav(table: Described, path: Path) -> None:
    import pyreadstat

    _write(table, path, _SPSS, pyreadstat.write_sav)


def write_dta(table: Described, path: Path) -> None:
    import pyreadstat

    _write(table, path, _STATA, partial(pyreadstat.write_dta, version=14))


def _write(table: Described, path: Path, rules: _Rules, write: Callable[..., object]) -> None:
    import pyreadstat

    typed = arrow_table(table.frame)
    names = _legal_names(typed.column_names, rules)
    frame = pd.DataFrame(dict(zip(names, map(_variable, typed.columns), strict=True)))
    try:
        write(
            frame,
            str(path),
            file_label=_cut(table.description, rules.title_bytes),
            column_labels=[
                _cut(_label(c, n), rules.label_bytes) for c, n in zip(table.columns, names, strict=True)
            ],
        )
    except pyreadstat.ReadstatError as error:
        raise OSError(errno.EIO, f"{path.name}: {error}") from error
    # ReadStat does not notice when a full disk cuts its last write short. One more byte would fail too.
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        file.write(b"\0")
        file.truncate(size)


def _variable(column: pa.ChunkedArray) -> pd.Series:
    if column.type == TEXT:
        return pd.Series(column.fill_null("").to_numpy(), dtype=object)
    if pa.types.is_timestamp(column.type):
        return column.cast(pa.timestamp("ns")).to_pandas()
    numbers = column.cast(pa.float64()).to_numpy()
    return pd.Series(np.where(np.isfinite(numbers), numbers, np.nan))  # neither program has an infinity


def _legal_names(names: Sequence[str], rules: _Rules) -> list[str]:
    """A name that is legal keeps it, whatever the others turn into."""
    legal, taken = [""] * len(names), set[str]()
    for at in sorted(range(len(names)), key=lambda at: not _is_legal(names[at], rules)):
        stem = name = names[at] if _is_legal(names[at], rules) else _made_legal(names[at], at + 1, rules)
        number = 1
        while rules.compared(name) in taken:
            number += 1
            name = f"{stem[: rules.name_length - len(str(number)) - 1]}_{number}"
        taken.add(rules.compared(name))
        legal[at] = name
    return legal


def _is_legal(name: str, rules: _Rules) -> bool:
    fits = len(name) <= rules.name_length and not re.fullmatch(rules.reserved, name)
    return fits and bool(re.fullmatch(rules.name, name, re.ASCII))


def _made_legal(name: str, position: int, rules: _Rules) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = "_".join(re.findall(r"[A-Za-z0-9]+", letters))
    spellings = (text[: rules.name_length].rstrip("_") for text in (words, f"v_{words or position}"))
    return next(spelling for spelling in spellings if _is_legal(spelling, rules))


def _label(column: Column, name: str) -> str:
    return column.description if name == column.name else f"[{column.name}] {column.description}"


def _cut(text: str, most_bytes: int) -> str:
    return text.encode()[:most_bytes].decode(errors="ignore")

"""The descriptions in catalogue.toml, and tables that carry them."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import pandas as pd

# What the study calls each `measure`, `wave`, `item`, `covariate` and `component`.
Naming = Mapping[str, Sequence[str]]

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_USER_NAMED = ("item", "covariate")
_TYPE_OF_KIND = {"b": "boolean", "i": "integer", "u": "integer", "f": "number", "M": "datetime"}


class Column(NamedTuple):
    name: str
    type: str
    description: str
    role: str = ""  # "item" or "covariate", for a column that the user named

    @property
    def placeholders(self) -> list[str]:
        return _PLACEHOLDER.findall(self.name)

    def expanded(self, naming: Naming) -> Iterator["Column"]:
        kinds = self.placeholders
        for names in product(*(naming.get(kind, ()) for kind in kinds)):
            given = dict(zip(kinds, names, strict=True))
            yield Column(self.name.format_map(given), self.type, self.description.format_map(given))


class Entry(NamedTuple):
    description: str
    needs: frozenset[str]
    key: tuple[str, ...]
    columns: tuple[Column, ...]


@dataclass(frozen=True, eq=False)
class Described:
    """A table to write. What the catalogue lacks has an empty description."""

    name: str
    description: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    frame: pd.DataFrame


@cache
def catalogue(part: str = "tables") -> dict[str, Entry]:
    """The entries of the "tables" that are written, or of the "inputs"."""
    document = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))

    def column(name: str, text: str) -> Column:
        return Column(name, *(document["shared"][name] if text == "shared" else text).split(": ", 1))

    for entry in document[part].values():
        if entry.get("by_scale", "rows" if "prompts" in entry.get("needs", ()) else None) == "rows":
            entry["columns"] = {"scale": "shared"} | entry["columns"]

    return {
        name: Entry(
            entry["description"],
            frozenset(entry.get("needs", ())),
            tuple(entry.get("key", ())),
            tuple(map(column, entry["columns"], entry["columns"].values())),
        )
        for name, entry in document[part].items()
    }


def describe(tables: Mapping[str, pd.DataFrame], naming: Naming) -> list[Described]:
    """The tables with their descriptions, in the catalogue's order."""
    names = dict.fromkeys([*(name for name in catalogue() if name in tables), *tables])
    return [_described(name, tables[name], naming) for name in names]


def _described(name: str, frame: pd.DataFrame, naming: Naming) -> Described:
    entry = catalogue().get(name, Entry("", frozenset(), (), ()))
    known = _columns_by_name(entry, naming, frame.columns)
    frame, columns = frame.copy(deep=False), []
    for label, values in frame.items():
        column = known.get(label, Column(label, "any", ""))
        if column.type == "any":
            column = column._replace(type=_TYPE_OF_KIND.get(values.dtype.kind, "string"))
        elif column.type == "integer" and values.dtype.kind == "f":
            with suppress(TypeError):  # counts with gaps are floats in pandas
                frame[label] = values.astype("Int64")
        columns.append(column)
    key = ("scale", *entry.key) if entry.key and "scale" in frame and naming.get("scale") else entry.key
    key = tuple(part for part in dict.fromkeys(key) if part in frame)
    return Described(name, entry.description, key, tuple(columns), frame)


def _columns_by_name(entry: Entry, naming: Naming, present: pd.Index) -> dict[str, Column]:
    users = [column for column in entry.columns if set(column.placeholders) & set(_USER_NAMED)]
    ours = (one for column in entry.columns if column not in users for one in column.expanded(naming))
    known = {column.name: column for column in ours}
    if not naming.get("scale") and "prompts" in entry.needs:
        known.pop("scale", None)  # it may be the name of an item
    for scale, column in product(naming.get("scale", ()), list(known.values())):
        known.setdefault(f"{scale}_{column.name}", column._replace(name=f"{scale}_{column.name}"))
    for template in users:
        [role] = template.placeholders
        # An item or covariate whose name was taken has its role as a suffix, perhaps more than once.
        for column in sorted(template.expanded(naming), key=lambda column: -len(column.name)):
            spellings = (column.name + f"_{role}" * times for times in range(len(present)))
            free = next((name for name in spellings if name in present and name not in known), column.name)
            known[free] = column._replace(name=free, role=role)
    return known

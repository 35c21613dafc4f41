"""What a look at all of an export's columns finds."""

import re
from dataclasses import dataclass

import pandas as pd

from emameasure._common.errors import InputError
from emameasure._data.drafting import guessing
from emameasure._data.drafting.guessing import Rating, named
from emameasure._data.readers.exports import Export
from emameasure._data.readers.tables import Table


@dataclass(frozen=True)
class Findings:
    export: Export
    table: Table  # the rows of the items' questionnaire
    everything: Table
    id: str | None
    items: list[Rating]
    other_ratings: list[str]
    stress_ratings: list[str]  # graded ratings that are named like a stressor question, and are no items
    where: dict[str, object]
    long: tuple[str, str] | None


def examine(export: Export) -> Findings:
    everything, long = guessing.spread_long(export, export.without_previews(export.load_all()))
    if not len(everything):
        raise InputError("There are no rows.", export.name, "Check the file, or export it again.")
    id = guessing.guess_id(export, everything)
    structural = "|".join((guessing.ID, guessing.WAVE, guessing.ARM, guessing.DAY, guessing.BEEP))
    names = [
        name
        for name in everything.columns
        if (long or export.has(name))
        and not export.platform.keeps_books_in(name)
        and not named([name], structural)
        and name != id
    ]
    items, others = guessing.guess_items(everything, names, id)
    stress = named([*(item.name for item in items), *others], guessing.STRESS_RATING)
    stress = stress if len(stress) == 1 and len(items) > 1 else []  # several may be a scale of their own
    items = [item for item in items if item.name not in stress]
    answering = everything.take(everything.rows_filled(item.name for item in items))
    where: dict[str, object] = {}
    for name in filter(everything.columns.__contains__, export.platform.questionnaires[:1]):
        if 0 < len(asked := answering.seen(name)) < len(everything.seen(name)):
            where[name] = asked[0] if len(asked) == 1 else asked
    table = (
        everything.take(everything.rows_with_any({name: answering.seen(name) for name in where}))
        if where
        else everything
    )
    return Findings(export, table, everything, id, items, others, stress, where, long)


def answering(found: Findings) -> Table:
    """The rows on which an item is answered."""
    return (
        found.table.take(found.table.rows_filled(item.name for item in found.items))
        if found.items
        else found.table
    )


def wave_column(found: Findings) -> str | None:
    rows = answering(found)
    for name in named(found.export.names, guessing.WAVE):
        values = values_in(rows, name)
        daily = any(re.search(r"\d:\d\d", value) for value in values[:8]) or named(
            values[:8], guessing.PART_OF_DAY
        )
        if 2 <= len(values) <= 8 and not daily and not _alternates(rows, name, found.id):
            return name
    return None


def _alternates(rows: Table, name: str, id: str | None) -> bool:
    """Waves follow each other once. Rows may be in any order, so only a bare "time" is doubted."""
    if id is None or not named([name], "time") or named(rows.seen(name), r"pre|post|baseline|[tw] ?\d"):
        return False
    by_person = pd.Series(rows[name].codes.astype(float)).groupby(rows[id].codes)
    return bool((by_person.diff() != 0).sum() > 2 * by_person.nunique().sum())


def values_in(table: Table, name: str) -> list[str]:
    """A column's values in order of first appearance, by their labels if they have any."""
    column = table[name]
    texts = column.values.take(pd.unique(column.codes[table.rows_filled([name])])).to_pylist()
    return list({column.label(text).casefold(): column.label(text) for text in texts}.values())

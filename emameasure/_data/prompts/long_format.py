"""Files with a row per answer, turned into a row per prompt."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from emameasure._common.array_types import Bools, Ints
from emameasure._common.errors import InputError, listed, suggestion
from emameasure._data.prompts.column_roles import Layout
from emameasure._data.readers.cell_values import Vocabulary
from emameasure._data.readers.columns import Column, combination, folded, stacked
from emameasure._data.readers.exports import Export
from emameasure._data.readers.tables import Table
from emameasure._data.study.sections import PromptsSection

ITEM_COLUMNS = ("item", "item_name", "field_name", "variable", "question", "Prompt Label", "name", "key")
VALUE_COLUMNS = ("value", "answer", "response", "rating", "score")
_TIME = r".*[0-9]:[0-9][0-9].*|[0-9]{10,}|[0-9]{5,}[.,][0-9]+"
_KEY_REMEDY = "Under [prompts], set prompt_id to the column or columns that a prompt's answers share."


def long_columns(export: Export, prompts: PromptsSection) -> tuple[str, str] | None:
    """The columns of item names and of answers, or None for a file with a column per item."""
    declared = prompts.item_column or prompts.value_column or prompts.format == "long"
    if not declared and any(map(export.has, prompts.items)):
        return None
    item = prompts.item_column or _column_holding(prompts.items, export)
    value = prompts.value_column or next(filter(export.has, VALUE_COLUMNS), None)
    if item and value:
        return item, value
    if item or declared:
        cause = "The file has a row per answer, but its columns of item names and answers are not both known."
        remedy = (
            f"Set item_column and value_column under [prompts]. The columns are {listed(export.names, 20)}."
        )
        raise InputError(cause, export.name, remedy)
    return None


def _column_holding(items: Sequence[str], export: Export) -> str | None:
    for candidates in (list(filter(export.has, ITEM_COLUMNS)), export.names[:40]):
        table = export.load((), candidates) if candidates else None
        for name in candidates:
            if table and len(table.seen(name)) < 5000 and table.rows_with(name, items).any():
                return name
    return None


def load_long(export: Export, layout: Layout, item: str, value: str) -> tuple[Table, int]:
    """A table with a row per prompt, and the number of rows that it was made from."""
    inferred = not layout.prompt_id and not layout.times
    fixed = [layout.id, *layout.wave, *layout.filters, *layout.questionnaires]
    own = {folded(name) for name in (item, value, *fixed, *layout.personal, *layout.answers)}
    key = list(layout.prompt_id or layout.time_columns or (n for n in export.names if folded(n) not in own))
    rows = export.load([*layout.required, *fixed, *key, item, value], [*layout.optional, *layout.answers])
    key = _needed(rows, key, [*fixed, item]) if inferred else key
    prompt, _ = pd.factorize(combination([rows[name].codes for name in (*fixed, *key)]))
    first = _first_rows(prompt, np.ones(len(rows), bool), int(prompt.max(initial=-1)) + 1)
    origins = {
        name: _filled_rows(rows, name, prompt, first, layout)
        for name in rows.columns
        if name not in (item, value)
    }
    columns = {name: rows[name].take(origin) for name, origin in origins.items()}
    asked = [name for name in dict.fromkeys((*layout.answers, *layout.personal)) if name not in columns]
    which = np.array(Vocabulary.of_groups([name] for name in asked).meanings(rows[item], -1), int)[
        rows[item].codes
    ]
    answers = stacked([rows[value], Column.blank(1)])  # row -1 is then an empty cell
    for at, name in enumerate(asked):
        if (which == at).any():
            origins[name] = _answer_rows(rows, value, prompt, which == at, len(first), inferred)
            columns[name] = answers.take(origins[name])
        elif name in layout.answers:
            raise InputError(
                f"No row of {item!r} holds {name!r}.", export.name, suggestion(name, rows.seen(item))
            )

    def locate(row: int, name: str | None) -> str:
        origin = int(origins[name][row]) if name else -1
        return rows.locate(origin if origin >= 0 else int(first[row]), value if name in asked else name)

    table = replace(rows, columns=columns, locate=locate)
    listed_in = np.column_stack([origins[name] >= 0 for name in asked if name in layout.answers])
    _require_whole_prompts(listed_in, [*fixed, *key], export)
    if not layout.prompt_id and any(rows[name].matching(_TIME).any() for name in key):
        _refuse_split_prompts(table, listed_in, [*fixed, *key])
    return table, len(rows)


def _needed(rows: Table, candidates: list[str], fixed: list[str]) -> list[str]:
    """The columns that keep one item's answers apart. Others, such as a row number, would split prompts."""

    def groups(names: list[str]) -> int:
        return len(pd.unique(combination([rows[name].codes for name in (*fixed, *names)])))

    kept, most = candidates, groups(candidates)
    for name in sorted(candidates, key=lambda name: -len(rows[name].values)):
        if groups(fewer := [other for other in kept if other != name]) == most:
            kept = fewer
    return kept


def _first_rows(prompt: Ints, among: Bools, count: int) -> Ints:
    first = np.full(count, len(prompt))
    np.minimum.at(first, prompt[among], np.flatnonzero(among))
    return np.where(first < len(prompt), first, -1)


def _filled_rows(rows: Table, name: str, prompt: Ints, first: Ints, layout: Layout) -> Ints:
    """For each prompt, the first of its rows that has this column filled."""
    codes = rows[name].codes
    filled = ~rows.absent(name)[codes]
    origin = _first_rows(prompt, filled, len(first))
    differing = filled & (codes != codes[origin[prompt]])
    if name in (*layout.answers, *layout.personal) and differing.any():
        place = rows.locate(int(differing.argmax()), name)
        raise InputError(f"The rows of one prompt differ in {name!r}.", place, f"Correct it. {_KEY_REMEDY}")
    return np.where(origin < 0, first, origin)


def _answer_rows(rows: Table, value: str, prompt: Ints, asked: Bools, count: int, inferred: bool) -> Ints:
    """For each prompt, the row with its answer to one item, or -1."""
    codes = rows[value].codes
    given = asked & ~rows.absent(value)[codes]
    origin = _first_rows(prompt, given, count)
    again = given & (origin[prompt] != np.arange(len(prompt)))
    # Only a named prompt id or time shows that an equal answer is the same answer, exported twice.
    clashing = again if inferred else again & (codes != codes[origin[prompt]])
    if clashing.any():
        row = int(clashing.argmax())
        place = f"{rows.locate(int(origin[prompt[row]]), None)} and {rows.locate(row, None)}"
        raise InputError("One prompt has two answers to the same item.", place, _KEY_REMEDY)
    return np.where(origin < 0, _first_rows(prompt, asked, count), origin)


def _require_whole_prompts(listed_in: Bools, key: list[str], export: Export) -> None:
    """A key that changes from answer to answer would scatter every prompt."""
    sizes = listed_in.sum(axis=1)
    if sizes[sizes > 0].mean() < max(1.5, listed_in.shape[1] / 3):
        cause = f"Rows that agree in {listed(dict.fromkeys(key))} hold too few answers to be whole prompts."
        raise InputError(cause, export.name, _KEY_REMEDY)


def _refuse_split_prompts(table: Table, listed_in: Bools, key: list[str]) -> None:
    """Where each answer has its own time, a prompt during which the clock ticks falls into two parts."""
    rows = np.flatnonzero(listed_in.any(axis=1))
    ranks = [pc.rank(table[name].values).to_numpy()[table[name].codes[rows]] for name in key]
    rows = rows[np.lexsort(ranks[::-1])]
    before, after, person = rows[:-1], rows[1:], table[key[0]].codes
    split = (person[before] == person[after]) & ~(listed_in[before] & listed_in[after]).any(axis=1)
    if split.any():
        cause = "The answers of one prompt seem to carry different times."
        raise InputError(cause, table.locate(int(after[split.argmax()]), None), _KEY_REMEDY)

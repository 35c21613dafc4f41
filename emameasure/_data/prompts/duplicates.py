"""The same prompt exported twice. It is found by its id or its time, never by its answers alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Ints
from emameasure._common.errors import InputError, counted, listed
from emameasure._data.prompts.answers import Item
from emameasure._data.prompts.column_roles import Layout
from emameasure._data.prompts.waves import OUTSIDE, Schedule
from emameasure._data.readers.cell_values import numbers_in
from emameasure._data.readers.columns import Indices, combination
from emameasure._data.readers.tables import NO_ID, Table
from emameasure._data.readers.times import DAY


@dataclass(frozen=True)
class PromptKeys:
    """`key` is equal for the rows of one prompt. Only the rows that are `known` have one."""

    key: Ints
    known: Bools
    columns: tuple[str, ...]
    by_time: bool = False


def prompt_keys(
    table: Table, layout: Layout, person: Indices, schedule: Schedule, daily: Bools
) -> PromptKeys | None:
    """A row with only the `daily` stressor question can repeat another such row, but never a prompt."""
    parts = [person, schedule.wave, *(table[name].codes for name in layout.questionnaires)]
    parts += [daily.astype(np.int8)] if daily.any() else []
    known = schedule.wave != OUTSIDE
    if layout.prompt_id:
        for name in layout.prompt_id:
            parts.append(_by_value(table, name))
            known &= ~table[name].among([*NO_ID, *(("-1", "0") if layout.answered_twice else ())])[
                table[name].codes
            ]
        return PromptKeys(combination(parts), known, layout.prompt_id)
    # A date without a clock time is shared by all of a day's prompts.
    if schedule.times is None or not (schedule.times.local % DAY > 0).any():
        return None
    known &= ~np.isnan(schedule.times.instant)
    milliseconds = np.rint(np.nan_to_num(schedule.times.instant) * 1000).astype(np.int64)
    return PromptKeys(combination([*parts, milliseconds]), known, layout.times[0], by_time=True)


def _by_value(table: Table, name: str) -> Indices:
    """The column's codes, with 3 and 3.0 alike."""
    column = table[name]
    numbers = numbers_in(column)
    exact = np.abs(numbers) < 2**53
    alike = np.where(exact, pd.factorize(numbers)[0], len(numbers) + np.arange(len(numbers)))
    return alike.astype(np.int32)[column.codes]


def find_duplicates(
    table: Table,
    keys: PromptKeys,
    answered: Bools,
    items: Sequence[Item],
    stress: Sequence[np.ndarray],
    policy: str,
) -> tuple[Bools, list[str]]:
    """Which rows repeat a prompt that another row stands for, and the warnings."""
    duplicate = np.zeros(len(table), bool)
    ordered = keys.key[keys.known]
    ordered.sort()
    repeated = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    if not repeated.size:
        return duplicate, []
    rows = np.flatnonzero(keys.known & np.isin(keys.key, repeated))
    # A prompt that was still open at the first download is answered in the second.
    rows = rows[np.lexsort((-rows if policy == "last" else rows, ~answered[rows], keys.key[rows]))]
    leads = np.diff(keys.key[rows], prepend=-1) != 0
    kept, others = rows[leads][np.cumsum(leads) - 1][~leads], rows[~leads]
    duplicate[others] = True
    pairs = [(values[kept], values[others]) for values in stress]
    pairs += [(item.take(kept).values(), item.take(others).values()) for item in items]
    differing = np.any(
        [(first != second) & ~(np.isnan(first) & np.isnan(second)) for first, second in pairs], axis=0
    )
    differing &= answered[others]
    if differing.any() and policy == "error":
        at = differing.argmax()
        raise InputError(
            f"Two rows have the same person, wave and {listed(keys.columns)}, but different answers.",
            f"{table.locate(int(kept[at]), None)} and {table.locate(int(others[at]), None)}",
            "If they are different prompts, set prompt_id to the columns that tell them apart. "
            'Otherwise set duplicates = "first", "last" or "keep" under [prompts].',
        )
    warnings = _warnings(int(answered[others].sum()), int(differing.sum()), keys, policy)
    if keys.by_time and (missed := int((~answered[others] & ~answered[kept]).sum())):
        warnings.append(
            f"{counted(missed, 'unanswered row')} had the same {listed(keys.columns)} as another, and did "
            "not count as offered. "
            "That raises compliance. If they are different prompts that expired together, set prompt_id to "
            "the column of scheduled times."
        )
    return duplicate, warnings


def _warnings(repeats: int, differing: int, keys: PromptKeys, policy: str) -> list[str]:
    if not repeats:
        return []
    warning = (
        f"The analysis leaves out {counted(repeats, 'answered row')} that repeated another row's "
        f"{listed(keys.columns)}."
    )
    return [
        warning + (f" In {differing:,} the answers differed, and the {policy} was used." if differing else "")
    ]

"""When each row was prompted: its time, its study day and its wave."""

from dataclasses import dataclass

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError, counted
from emameasure._data.prompts.column_roles import Layout
from emameasure._data.readers.cell_values import Vocabulary, numbers_in
from emameasure._data.readers.columns import Indices, compact, per_row
from emameasure._data.readers.platforms import Platform
from emameasure._data.readers.tables import Table
from emameasure._data.readers.times import DAY, Times, read_times
from emameasure._data.study.sections import PromptsSection, WavesSection, each

OUTSIDE = -1


@dataclass(frozen=True)
class Schedule:
    wave: Indices
    times: Times | None
    day: np.ndarray | None  # float32, NaN where unknown
    warnings: list[str]


def read_schedule(
    table: Table,
    layout: Layout,
    person: Indices,
    prompts: PromptsSection,
    waves: WavesSection,
    platform: Platform,
) -> Schedule:
    """Rows without answers count too, since a person's first prompt may be one that they missed."""
    times, warnings = _times(table, layout, prompts, waves, platform)
    day = _days(table, layout, person, times, declared=prompts.day is not None)
    if waves.column and waves.values:
        groups = Vocabulary.of_groups(map(each, waves.values.values()))
        column = table[waves.column]
        wave = per_row(
            compact(np.array(groups.meanings(column, OUTSIDE), int), len(waves.names)), column.codes
        )
    elif waves.days and day is not None:
        spans = [(day >= first) & (day <= last) for first, last in waves.days.values()]
        wave = np.select(spans, range(len(spans)), OUTSIDE)
        if times and times.in_utc and not prompts.day:
            warnings.append(
                "The times are in UTC, so study days begin at UTC's midnight. Set [prompts] timezone."
            )
    elif waves.dates and times:
        date = np.floor(times.local / DAY)
        ends = np.array(list(waves.dates.values()), "datetime64[D]").astype(float)
        wave = np.select(
            [(date >= first) & (date <= last) for first, last in ends], range(len(ends)), OUTSIDE
        )
        if times.in_utc:
            warnings.append(
                "The times are in UTC, so dates change at UTC's midnight. Set [prompts] timezone."
            )
    elif waves.gap_days is None:
        wave = np.zeros(len(table), np.int8)
    else:
        assert times  # the layout has checked this
        wave = _bursts(person, times.instant, waves.gap_days)
        warnings += _burst_warnings(person, wave, len(waves.names))
        wave[wave >= len(waves.names)] = OUTSIDE
    return Schedule(compact(wave, len(waves.names)), times, day, warnings)


def _times(
    table: Table, layout: Layout, prompts: PromptsSection, waves: WavesSection, platform: Platform
) -> tuple[Times | None, list[str]]:
    if not layout.times:
        return None, []
    try:
        return read_times(table, layout.times, platform, prompts.date_order, prompts.timezone), []
    except InputError as error:
        # Times that neither the study nor the search for duplicates relies on are not worth stopping for.
        if (
            prompts.time
            or prompts.timezone
            or waves.days
            or waves.dates
            or waves.bursts
            or not layout.prompt_id
        ):
            raise
        return None, [
            f"The times in {layout.times[0][0]!r} could not be read, and were not used. {error.remedy}"
        ]


def _days(
    table: Table, layout: Layout, person: Indices, times: Times | None, declared: bool
) -> np.ndarray | None:
    if layout.day:
        numbers = table.numbers(layout.day) if declared else numbers_in(table[layout.day])
        return (
            None
            if np.isnan(numbers).all() and not declared
            else numbers.astype(np.float32)[table[layout.day].codes]
        )
    if times is None:
        return None
    date = np.floor(times.local / DAY)
    first = np.full(int(person.max(initial=0)) + 1, np.nan)
    np.fmin.at(first, person, date)
    return (date - first[person] + 1).astype(np.float32)


def _bursts(person: Indices, instants: Floats, gap_days: float) -> Indices:
    """Each row's place among its person's bursts, from 0."""
    rows = np.flatnonzero(~np.isnan(instants))
    rows = rows[np.lexsort((instants[rows], person[rows]))]
    new_person = np.diff(person[rows], prepend=-1) != 0
    started = np.cumsum(new_person | (np.diff(instants[rows], prepend=0) >= gap_days * DAY))
    burst = np.full(len(person), OUTSIDE)
    burst[rows] = started - np.maximum.accumulate(np.where(new_person, started, 0))
    return burst


def _burst_warnings(person: Indices, burst: Indices, expected: int) -> list[str]:
    found = np.zeros(int(person.max(initial=0)) + 1, np.int64)
    np.maximum.at(found, person, burst + 1)
    fewer, more = int(((found > 0) & (found < expected)).sum()), int((found > expected).sum())
    warnings = []
    if fewer:
        warnings.append(
            f"{counted(fewer, 'person')} had fewer than {expected} bursts. Theirs were taken as the first "
            "waves, which is wrong for anyone who missed an earlier wave."
        )
    if more:
        warnings.append(
            f"{counted(more, 'person')} had more than {expected} bursts, and the later ones were left out. "
            "If a pause split a wave in two, raise gap_days."
        )
    return warnings

"""The draft's lines on time and waves."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from emameasure._common.errors import InputError
from emameasure._data.drafting import guessing
from emameasure._data.drafting.guessing import named
from emameasure._data.drafting.inspection import Findings, answering, values_in, wave_column
from emameasure._data.drafting.toml_text import comment, groups, setting
from emameasure._data.readers.cell_values import numbers_in
from emameasure._data.readers.times import DAY, Times, read_times

_LEAST_GAP_DAYS = 7
_DURATION = r".*(duration|duur|dauer|latency|elapsed|taken|spent|length).*"


def time_lines(found: Findings) -> tuple[list[str], Times | None]:
    platform, names = found.export.platform, found.export.names
    known = [source for source in platform.times if all(name in names for name in source)]
    for sources in [known] if known else [[one] for one in _time_candidates(found)]:
        times, note = _try_times(found, sources)
        if times is None or np.isnan(times.local[found.table.rows_filled(i.name for i in found.items)]).all():
            continue
        line = setting("time", sources[0][0] if len(sources[0]) == 1 else sources[0])
        lines = [f"# {line}  # known for {platform.title}" if known else line]
        if note:
            return [*lines, *comment(note), '# date_order = "dmy"  # or "mdy"'], None
        return lines + (
            ['# timezone = "Europe/Amsterdam"  # the times are in UTC'] if times.in_utc else []
        ), times
    return ['# time = "timestamp"  # needed for waves by days or bursts'], None


def _time_candidates(found: Findings) -> list[tuple[str, ...]]:
    """Columns that are named or filled like times. A date is tried with the clock named most like it."""
    table, names = found.table, [name for name in found.export.names if name in found.table.columns]
    like_clocks = [name for name in names if guessing.mostly(table, name, guessing.CLOCK)]
    clocks = [name for name in like_clocks if not named([name], _DURATION)]
    by_name = named(names, r".*(time|date|stamp|start|created|sent|when).*")
    by_content = [name for name in names if guessing.mostly(table, name, guessing.DATE + r"([ T].*)?")]
    columns = [name for name in dict.fromkeys([*by_name, *by_content]) if name not in like_clocks]
    # A date of birth or of enrolment is the same on all of a person's rows.
    columns.sort(key=lambda name: found.id is not None and guessing.constant_within(table, name, found.id))
    candidates: list[tuple[str, ...]] = []
    for name in columns:
        if clocks and not guessing.mostly(table, name, r".*[1-9]\d?:\d\d.*"):
            twin = re.sub(r"(?i)date|day", "time", name).lower()
            candidates.append(
                (name, max(clocks, key=lambda clock: SequenceMatcher(None, twin, clock.lower()).ratio()))
            )
        candidates.append((name,))
    return candidates


def _try_times(found: Findings, sources: Sequence[Sequence[str]]) -> tuple[Times | None, str]:
    """The times, and the question to ask if they can be read only once the order of the date is given."""
    question = ""
    for order in (None, "dmy"):
        try:
            return read_times(found.table, sources, found.export.platform, order, None), question
        except InputError as error:
            question = f"Set date_order. {error.cause}"
    return None, ""


def wave_lines(found: Findings, times: Times | None) -> list[str]:
    if column := wave_column(found):
        values = guessing.in_order(values_in(answering(found), column), r"\bpre|base|before", r"follow|\bfu")
        return [
            "\n[waves]",
            setting("column", column),
            setting("values", groups(values, "wave"), "check the time order"),
        ]
    if times is not None and found.id:
        return _timed_wave_lines(
            pd.DataFrame({"person": found.table[found.id].codes, "day": times.local // DAY})
        )
    for column in named(found.export.names, guessing.DAY) if found.id else ():
        days = numbers_in(found.table[column])[found.table[column].codes]
        ends = pd.Series(days).groupby(found.table[str(found.id)].codes).agg(["min", "max"]).median().dropna()
        usual = sorted(day for day in set(days.tolist()) if len(ends) and ends["min"] <= day <= ends["max"])
        if len(usual) > 1:
            halves = {"early": usual[: len(usual) // 2], "late": usual[len(usual) // 2 :]}
            return _one_wave(setting("column", column), setting("values", halves))
    return _one_wave()


def _one_wave(*halves: str) -> list[str]:
    """Halves are never switched on: with arms, the first would pass for a baseline and hide the effect."""
    if halves:
        note = (
            "To compare its first half with its second, remove the # from the next two lines. Do not do "
            "that to get a baseline in a trial."
        )
    else:
        note = "If there are several, give a column, as here, or days, dates or bursts."
    lines = halves or ('column = "wave"', 'values = { pre = "pre", post = "post" }')
    return [
        "",
        *comment(f"The prompts look like one burst, so the study has one wave. {note}"),
        *(f"# {line}" for line in ("[waves]", *lines)),
    ]


def _timed_wave_lines(rows: pd.DataFrame) -> list[str]:
    days = rows.dropna().drop_duplicates().sort_values("day")
    gaps = days.groupby("person")["day"].diff()
    pauses = int(
        (gaps >= _LEAST_GAP_DAYS).groupby(days["person"]).sum().quantile(0.6, interpolation="higher")
    )
    if pauses:
        names = ["pre", "post"] if pauses == 1 else [f"wave{n + 1}" for n in range(pauses + 1)]
        gap = max(_LEAST_GAP_DAYS, int(gaps[gaps >= _LEAST_GAP_DAYS].median() // 2))
        return [
            "\n[waves]",
            setting("bursts", names),
            setting("gap_days", gap, "a pause this long starts the next burst"),
        ]
    usual = int((days.groupby("person")["day"].agg(np.ptp) + 1).median())
    return (
        _one_wave(setting("days", {"early": [1, usual // 2], "late": [usual // 2 + 1, usual]}))
        if usual > 1
        else _one_wave()
    )

"""The draft's lines on time and waves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from emameasure._common.errors import InputError
from emameasure._data.drafting import guessing
from emameasure._data.drafting.guessing import named
from emameasure._data.drafting.inspection import Findings, values_in, wave_column
from emameasure._data.drafting.toml_text import comment, groups, setting
from emameasure._data.readers.cell_values import number_in
from emameasure._data.readers.times import DAY, Times, read_times

_LEAST_GAP_DAYS = 7


def time_lines(found: Findings) -> tuple[list[str], Times | None]:
    platform, names = found.export.platform, found.export.names
    known = [source for source in platform.times if all(name in names for name in source)]
    dates, clocks = named(names, r"(\w+ )?date"), named(names, r"(\w+ )?time")
    singles = [(name,) for name in named(names, r".*(time|date|stamp|start|created|sent|when).*")]
    for sources in (
        [known] if known else [[one] for one in (*zip(dates[:1], clocks[:1], strict=False), *singles)]
    ):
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
        values = guessing.in_order(values_in(found.table, column), r"\bpre|base|before", r"follow|\bfu")
        return [
            setting("column", column),
            setting("values", groups(values, "wave"), "check the time order"),
        ]
    if times is not None and found.id:
        return _timed_wave_lines(
            pd.DataFrame({"person": found.table[found.id].codes, "day": times.local // DAY})
        )
    for column in named(found.export.names, guessing.DAY):
        days = sorted(filter(np.isfinite, map(number_in, found.table.seen(column))))
        if len(days) > 1:
            halves = {"early": days[: len(days) // 2], "late": days[len(days) // 2 :]}
            return [setting("column", column), setting("values", halves, "the halves of the study")]
    return [
        "# Fill in one of these three:",
        '# column = "wave"',
        '# values = { pre = "pre", post = "post" }',
        "# or",
        "# days = { pre = [1, 5], post = [57, 70] }",
        "# or",
        '# bursts = ["pre", "post"]',
        "# gap_days = 14",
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
            setting("bursts", names),
            setting("gap_days", gap, "a pause this long starts the next burst"),
        ]
    spans = days.groupby("person")["day"].agg(np.ptp) + 1
    half = max(int(spans.median()) // 2, 1)
    halves = {"early": [1, half], "late": [half + 1, max(int(spans.max()), half + 1)]}
    return [
        "# There is one burst of prompts, so these are its halves. A person's first prompt is on day 1.",
        setting("days", halves),
    ]

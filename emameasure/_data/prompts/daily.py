"""A stressor question that is asked once a day, and holds for all of that day's prompts."""

import json
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Floats
from emameasure._common.errors import counted, listed
from emameasure._data.prompts.answers import UNASKED
from emameasure._data.prompts.column_roles import Layout, sections_of, stressor_columns
from emameasure._data.prompts.waves import OUTSIDE, Schedule
from emameasure._data.readers.columns import Indices, combination
from emameasure._data.readers.tables import Table
from emameasure._data.readers.times import DAY
from emameasure._data.study import Study
from emameasure._data.study.sections import Codes, each

_HOUR = DAY / 24


def is_daily(study: Study) -> bool:
    return study.stressor is not None and study.stressor.applies_to == "day"


def daily_rows(table: Table, study: Study, answered: Bools) -> Bools:
    """The rows that are no prompts, and are read only for the day's stressor question."""
    return (
        table.rows_filled(stressor_columns(study)) & ~answered
        if is_daily(study)
        else np.zeros(len(table), bool)
    )


def number_days(
    person: Indices, schedule: Schedule, layout: Layout, day_starts: float, read: Bools
) -> tuple[Indices, list[str]]:
    """A number for each day of each person. `read` marks the rows that have any answer."""
    warnings = []
    if layout.day or schedule.times is None:
        # A column's days may start again in each wave.
        within, days = [schedule.wave], np.full(len(person), np.nan) if schedule.day is None else schedule.day
        days = np.where(schedule.wave == OUTSIDE, np.nan, days)
    else:
        within, (days, clock) = [], np.divmod(schedule.times.local, DAY)
        late = (clock > 0) & (clock < day_starts * _HOUR)  # midnight itself is a date without a time
        days = days - late
        if moved := int(np.count_nonzero(late & read)):
            warnings.append(
                f"For the daily stressor question, {counted(moved, 'row')} from between midnight and "
                f"{day_starts:g} o'clock counted towards the day before. To choose another hour, set "
                "day_starts under [stressor]."
            )
        if schedule.times.in_utc:
            warnings.append(
                "The times are in UTC, so the daily stressor question may be matched with the prompts of "
                "the wrong day. Set [prompts] timezone."
            )
    codes = pd.factorize(np.floor(days))[0]
    # A row without a day is a day of its own, and so keeps its own answer.
    codes = np.where(codes < 0, -1 - np.arange(len(codes)), codes)
    return pd.factorize(combination([person, *within, codes]))[0], warnings


def spread_over_days(
    states: Indices, rating: Floats | None, day: Indices, used: Bools, duplicate: Bools
) -> tuple[Indices, Floats | None, list[str]]:
    """Give every row its day's answer: a stressor if any row reports one, and the mean of the ratings."""
    answers = pd.DataFrame(
        {"state": np.where(states == UNASKED, np.nan, states)}
        | ({} if rating is None else {"rating": rating})
    )
    answers.loc[duplicate] = np.nan
    by_day = answers.groupby(day)
    highest, warnings = by_day.max(), []
    if differing := int((highest > by_day.min()).any(axis=1).sum()):
        warnings.append(
            f"On {counted(differing, 'day')}, a person's answers on stress differed. Such a day has a "
            "stressor if any answer says so, and the mean of its ratings. If the question is asked at "
            "every prompt, remove applies_to. If it can still be answered the next morning, set "
            "[prompts] time to the column that says when it was sent."
        )
    if unused := int((highest.notna().any(axis=1) & (np.bincount(day, used) == 0)).sum()):
        warnings.append(
            f"On {counted(unused, 'day')}, a person answered the stressor question but has no prompt in the "
            "analysis. Those answers are not used."
        )
    spread = highest["state"].fillna(UNASKED).to_numpy(np.int8)[day]
    return spread, None if rating is None else by_day["rating"].mean().to_numpy()[day], warnings


def stranded_answer_warnings(everything: Table, layout: Layout, study: Study, reached: int) -> list[str]:
    """Say why the stressor answers are lost, if far more of them are in the export than `reached` prompts."""
    filled = everything.rows_filled(stressor_columns(study))
    given = int(filled.sum())
    if 4 * reached >= given:
        return []
    cause = (
        f"The stressor question is answered on {counted(given, 'row')}, but {'nearly ' * bool(reached)}all "
        "of them have no item answered or are not used."
    )
    daily = 'If the question is asked once a day, set applies_to = "day" under [stressor].'
    remedies = [] if is_daily(study) else [daily]
    if where := sections_of(study)[0].where:
        remedies.append(_filter_remedy(everything, filled, where, layout.questionnaires))
    return [" ".join([cause, *remedies])]


def _filter_remedy(
    everything: Table, filled: Bools, where: Mapping[str, Codes], questionnaires: Iterable[str]
) -> str:
    """Name the questionnaires that have the `filled` rows, if `where` leaves them out."""
    for name in (name for name in questionnaires if name in where):
        if others := everything.take(filled & ~everything.rows_where({name: where[name]})).seen(name):
            both = json.dumps([*each(where[name]), *others], ensure_ascii=False)
            return (
                f"It is asked in {listed(others)}, which [prompts] where leaves out. Change the value of "
                f"{name} there to {both}."
            )
    return "Check that [prompts] where does not leave those rows out."

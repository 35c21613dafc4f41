"""A stressor question that is asked once a day, and holds for all of that day's prompts."""

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Floats
from emameasure._common.errors import counted
from emameasure._data.prompts.answers import UNASKED
from emameasure._data.prompts.column_roles import stressor_columns
from emameasure._data.prompts.waves import OUTSIDE, Schedule
from emameasure._data.readers.columns import Indices, combination
from emameasure._data.readers.tables import Table
from emameasure._data.study import Study


def is_daily(study: Study) -> bool:
    return study.stressor is not None and study.stressor.applies_to == "day"


def daily_rows(table: Table, study: Study, answered: Bools) -> Bools:
    """The rows that are no prompts, and are read only for the day's stressor question."""
    return (
        table.rows_filled(stressor_columns(study)) & ~answered
        if is_daily(study)
        else np.zeros(len(table), bool)
    )


def spread_over_days(
    states: Indices, rating: Floats | None, person: Indices, schedule: Schedule, used: Bools
) -> tuple[Indices, Floats | None, list[str]]:
    """Give every row its day's answer: a stressor if any row reports one, and the mean of the ratings."""
    days = np.full(len(person), -1) if schedule.day is None else pd.factorize(np.floor(schedule.day))[0]
    # A row without a day is a day of its own, and so keeps its own answer.
    days = np.where((days < 0) | (schedule.wave == OUTSIDE), -1 - np.arange(len(days)), days)
    day = pd.factorize(combination([person, schedule.wave, days]))[0]
    answers = pd.DataFrame(
        {"state": np.where(states == UNASKED, np.nan, states)}
        | ({} if rating is None else {"rating": rating})
    )
    by_day = answers.groupby(day)
    highest, warnings = by_day.max(), []
    if differing := int((highest > by_day.min()).any(axis=1).sum()):
        warnings.append(
            f"On {counted(differing, 'day')}, a person's answers on stress differed. Such a day has a "
            "stressor if any answer says so, and the mean of its ratings. If the question is asked at "
            "every prompt, remove applies_to."
        )
    if unused := int((highest.notna().any(axis=1) & (np.bincount(day, used) == 0)).sum()):
        warnings.append(
            f"The stressor question of {counted(unused, 'day')} is not used, as no prompt of that day is."
        )
    spread = highest["state"].fillna(UNASKED).to_numpy(np.int8)[day]
    return spread, None if rating is None else by_day["rating"].mean().to_numpy()[day], warnings


def stranded_answer_warnings(everything: Table, study: Study, reached: int) -> list[str]:
    """Say why the stressor answers are lost, if far more of them are in the export than `reached` prompts."""
    given = int(everything.rows_filled(stressor_columns(study)).sum()) if study.stressor else 0
    if 4 * reached >= given:
        return []
    if is_daily(study) or (study.prompts and study.prompts.where):
        filtered = " If they are in a questionnaire of their own, add that to [prompts] where."
    else:
        filtered = ""
    daily = (
        ""
        if is_daily(study)
        else ' If the question is asked once a day, set applies_to = "day" under [stressor].'
    )
    return [
        f"The stressor question is answered on {counted(given, 'row')}, but {'nearly ' * bool(reached)}all "
        f"of them have no item answered or are not used.{daily}{filtered}"
    ]

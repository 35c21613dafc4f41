"""Wide or long data as one row a person and one variable a column and wave, and the way back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.data_checks import is_number, numbers, require_complete
from emameasure._common.errors import InputError, listed
from emameasure._common.factors import observed_factor, require_repeated_levels


@dataclass(frozen=True)
class Source:
    """Where a variable's values stand in the data: a column, and each person's row."""

    label: str
    column: str
    wave: int
    rows: Ints


@dataclass(frozen=True)
class Layout:
    """`people` numbers each row's person. A column's `levels` are None where it is continuous."""

    data: pd.DataFrame
    people: Ints
    sources: Sequence[Source]
    levels: dict[str, list[Any] | None]

    def values(self) -> Floats:
        """People by variables, with categories as level numbers."""
        columns = {}
        for name, levels in self.levels.items():
            if levels is None:
                columns[name] = numbers(self.data[name])
            else:
                codes = observed_factor(self.data[name]).codes
                columns[name] = np.where(codes < 0, np.nan, codes)
        return np.column_stack([columns[source.column][source.rows] for source in self.sources])

    def per_person(self, column: str) -> Ints:
        return observed_factor(self.data[column]).codes[np.unique(self.people, return_index=True)[1]]

    def completed(self, values: Floats, unfilled: Sequence[str]) -> pd.DataFrame:
        frame = self.data.copy()
        for name, levels in self.levels.items():
            absent: Bools = frame[name].isna().to_numpy()
            if name in unfilled or not absent.any():
                continue
            own = [position for position, source in enumerate(self.sources) if source.column == name]
            filled = values[self.people, own[0]]
            for position in own[1:]:
                filled[self.sources[position].rows] = values[:, position]
            if levels is None:
                frame[name] = filled
            else:
                frame[name] = pd.array([levels[int(code)] for code in filled], dtype=frame[name].dtype)
        return frame


def wide_layout(frame: pd.DataFrame, waves: Sequence[Sequence[str]], arm: str | None) -> Layout:
    rows = np.arange(len(frame))
    sources = [Source(str(name), name, wave, rows) for wave, names in enumerate(waves) for name in names]
    return Layout(
        frame.copy(), rows, sources, {source.column: _levels(frame[source.column], arm) for source in sources}
    )


def long_layout(
    frame: pd.DataFrame,
    person: str,
    time: str,
    constants: Sequence[str],
    outcomes: Sequence[str],
    arm: str | None,
    cluster: str | None,
) -> Layout:
    """Rows are added for the times that a person missed, with whatever the person or the time determines."""
    require_complete(frame, [person, time], "Give every row its person and time.")
    if (repeated := frame.duplicated([person, time])).any():
        raise InputError(
            "A person has several rows at one time.",
            f"{person!r} {listed(frame[person][repeated].unique(), limit=5)}",
            "Give one row a person and time, and ids that differ between clusters.",
        )
    people, ids = pd.factorize(frame[person])
    waves, times = pd.factorize(frame[time], sort=has_time_order(frame[time]))
    rows = np.full((len(ids), len(times)), -1)
    rows[people, waves] = np.arange(len(frame))
    new_people, new_waves = np.nonzero(rows < 0)
    rows[new_people, new_waves] = len(frame) + np.arange(len(new_people))
    data = frame.copy()
    for name in [*constants, *([] if cluster is None else [cluster])]:
        data[name] = _same_for_person(data[name], people, ids)
    if len(new_people):
        rest = data.drop(columns=list(outcomes))
        added = _shared(rest, waves, new_waves) | _shared(rest.drop(columns=time), people, new_people)
        data = pd.concat([data, pd.DataFrame(added)], ignore_index=True)
        people = np.concatenate([people, new_people])
    sources = [Source(str(name), name, 0, rows[:, 0]) for name in constants]
    for wave, label in enumerate(times):
        sources += [Source(f"{name} at {label}", name, wave + 1, rows[:, wave]) for name in outcomes]
    levels = {name: _levels(data[name].iloc[rows[:, 0]], arm) for name in constants}
    return Layout(data, people, sources, levels | {name: _levels(data[name], arm) for name in outcomes})


def _shared(frame: pd.DataFrame, groups: Ints, wanted: Ints) -> dict[str, Any]:
    """The wanted groups' values of each column that is the same throughout every group."""
    first = np.unique(groups, return_index=True)[1]
    values = frame.reset_index(drop=True)
    return {
        name: column.array[first[wanted]]
        for name, column in values.items()
        if column.equals(column.take(first[groups]).reset_index(drop=True))
    }


def has_time_order(times: pd.Series) -> bool:
    if isinstance(times.dtype, pd.CategoricalDtype):
        return bool(times.cat.ordered)
    return is_number(times) or pd.api.types.is_datetime64_any_dtype(times)


def _same_for_person(column: pd.Series, people: Ints, ids: pd.Index) -> pd.Series:
    by_person = column.groupby(people)
    if (varies := by_person.nunique().to_numpy() > 1).any():
        raise InputError(
            f"The column {column.name!r} must have one value a person, but it varies.",
            f"people {listed(ids[varies], limit=5)}",
            "Correct it; or, if it is measured at each time, list it among the outcomes.",
        )
    return by_person.transform("first")


def _levels(column: pd.Series, arm: str | None) -> list[Any] | None:
    """Arms are categories however they are coded."""
    if column.name != arm and is_number(column) and len(np.unique(numbers(column.dropna()))) > 2:
        return None
    require_repeated_levels(column)
    return list(observed_factor(column).levels)

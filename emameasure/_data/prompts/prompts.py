"""The prompts of a study, as read."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats, Ints
from emameasure._common.errors import counted
from emameasure._common.printing import Record
from emameasure._data.prompts.answers import STRESSED, UNASKED, Item
from emameasure._data.readers.columns import Indices, chunks
from emameasure._data.study.design import StudyDesign

_STATES = 3
_OWN_COLUMNS = (
    "id", "wave", "arm", "time", "day", "prompt", "stressor", "stressor_centred", "stressor_mean", "cluster",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Rows:
    """The used prompts, in the order of the file."""

    person: Indices
    wave: Indices
    stressor: Indices
    items: tuple[Item, ...]
    time: Floats | None
    day: np.ndarray | None
    rating: Floats | None

    def cells(self, waves: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Chunks of rows, with each row's position in an array of people by waves by stressor states."""
        for rows in chunks(len(self.person)):
            yield (
                rows,
                (self.person[rows].astype(np.int64) * waves + self.wave[rows]) * _STATES
                + self.stressor[rows],
            )

    def counts(self, people: int, waves: int) -> Ints:
        counts = np.zeros(people * waves * _STATES, np.int64)
        for _, cell in self.cells(waves):
            np.add.at(counts, cell, 1)
        return counts.reshape(people, waves, _STATES)


@dataclass(frozen=True)
class CellSums:
    """Arrays of people by waves by states of the stressor by items."""

    answers: Ints
    sums: Floats


@dataclass(frozen=True, eq=False)
class PromptArrays:
    """The prompts as the models read them."""

    rows: Rows
    counts: Ints  # prompts, by person, wave and state of the stressor
    has_stressor: bool
    min_prompts: int
    prompt_key: tuple[str, ...]  # the columns by which duplicates were looked for
    design: StudyDesign
    scales: Mapping[str, tuple[str, ...]]  # their items; empty for one scale

    @cached_property
    def sums(self) -> CellSums:
        # A cell's answers are added one by one in the file's order, so no sum depends on other people.
        shape = (len(self.rows.items), self.counts.size)
        sums, skipped = np.zeros(shape), np.zeros(shape, np.int64)
        for rows, cell in self.rows.cells(self.counts.shape[1]):
            for at, item in enumerate(self.rows.items):
                values = item.numbers.take(item.codes[rows])
                gaps = np.flatnonzero(np.isnan(values))
                values[gaps] = 0
                np.add.at(sums[at], cell, values)
                np.add.at(skipped[at], cell[gaps], 1)
        cells = (*self.counts.shape, len(self.rows.items))
        return CellSums(self.counts[..., None] - skipped.T.reshape(cells), sums.T.reshape(cells))


@dataclass(frozen=True, repr=False, eq=False)
class Prompts(Record):
    """The prompts that a study uses and the people who gave them, which `read_prompts` returns.

    Attributes:
        items: The names of the items.
        waves: The names of the waves, in time order.
        people: A row for everyone who has a used prompt, indexed by id. It has the columns `arm` and
            `cluster` if the study has them.
        covariates: The covariates of the same people.
        accounting: How many `rows` of the export had each `outcome`, such as "used" or "duplicate".
        exclusions: How many `people` were not analysed for each `reason`.
        compliance: A row for each person and wave, with the columns of a run's table `compliance`.
        sources: The SHA-256 checksum of each file.
        warnings: What was left out or assumed while reading.
    """

    items: tuple[str, ...]
    waves: tuple[str, ...]
    people: pd.DataFrame
    covariates: pd.DataFrame
    accounting: pd.DataFrame
    exclusions: pd.DataFrame
    compliance: pd.DataFrame
    sources: dict[str, str]
    warnings: tuple[str, ...]
    _arrays: PromptArrays

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each used prompt, ready for a mixed model.

        It has the columns of a run's table `prompt_level`, without the scores. `prompt` counts a person's
        used prompts within a wave, and `stressor_centred` is `stressor` minus the person's `stressor_mean`.
        An item or covariate that has the name of one of these columns gets a suffix.
        """
        rows = self._arrays.rows
        columns = {
            "id": self.people.index.take(rows.person),
            "wave": pd.Categorical.from_codes(rows.wave, self.waves),
        }
        if "arm" in self.people:
            columns["arm"] = self.people["arm"].array.take(rows.person)
        if rows.time is not None:
            columns["time"] = pd.to_datetime(np.round(rows.time * 1000), unit="ms")
        if rows.day is not None:
            columns["day"] = rows.day.astype(float)
        columns["prompt"] = self._prompt_numbers()
        graded = self._rating_columns()
        item_names = free_names(self.items, (*_OWN_COLUMNS, *graded), "_item")
        columns |= {name: item.values() for name, item in zip(item_names, rows.items, strict=True)}
        if self._arrays.has_stressor:
            columns |= self._stressor_columns()
        columns |= graded
        names = free_names(self.covariates.columns, (*_OWN_COLUMNS, *graded, *item_names), "_covariate")
        for name, (_, values) in zip(names, self.covariates.items(), strict=True):
            columns[name] = values.array.take(rows.person)
        if "cluster" in self.people:
            columns["cluster"] = self.people["cluster"].array.take(rows.person)
        return pd.DataFrame(columns)

    def _prompt_numbers(self) -> Ints:
        rows = self._arrays.rows
        when = rows.day if rows.time is None else rows.time
        order = np.arange(len(rows.person)) if when is None else np.argsort(when, kind="stable")
        cell = (rows.person.astype(np.int64) * len(self.waves) + rows.wave)[order]
        numbers = np.empty(len(order), np.int64)
        numbers[order] = pd.Series(cell).groupby(cell, sort=False).cumcount() + 1
        return numbers

    def _stressor_columns(self) -> dict[str, Floats]:
        state, counts = self._arrays.rows.stressor, self._arrays.counts.sum(axis=1)
        stressor = np.where(state == UNASKED, np.nan, state == STRESSED)
        mean = ratio(counts[:, STRESSED], counts.sum(axis=1) - counts[:, UNASKED])[self._arrays.rows.person]
        return {"stressor": stressor, "stressor_centred": stressor - mean, "stressor_mean": mean}

    def _rating_columns(self) -> dict[str, Floats]:
        rows = self._arrays.rows
        if rows.rating is None:
            return {}
        mean = pd.Series(rows.rating).groupby([rows.person, rows.wave]).transform("mean").to_numpy()
        return {"rating": rows.rating, "rating_centred": rows.rating - mean, "rating_mean": mean}

    def _heading(self) -> str:
        prompts, people = (
            counted(len(self._arrays.rows.person), "prompt"),
            counted(len(self.people), "person"),
        )
        return (
            f"{prompts} of {people}: {counted(len(self.items), 'item')} at {counted(len(self.waves), 'wave')}"
        )

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        filtered = (self.accounting["outcome"] == "filtered out").any()
        title = "Rows" + " (those filtered out do not match [prompts] where)" * bool(filtered)
        return {title: self.accounting} | ({"Not analysed": self.exclusions} if len(self.exclusions) else {})


def arrays_of(prompts: Prompts) -> PromptArrays:
    return prompts._arrays


def with_arrays(prompts: Prompts, arrays: PromptArrays, **fields: Any) -> Prompts:
    return replace(prompts, _arrays=arrays, **fields)


def person_wave_keys(ids: pd.Index, waves: Sequence[str]) -> dict[str, Any]:
    """The first columns of a table with each person's waves in turn."""
    return {
        "id": ids.repeat(len(waves)).array,
        "wave": pd.Index(waves).array.take(np.tile(np.arange(len(waves)), len(ids))),
    }


def ratio(top: np.ndarray, bottom: np.ndarray) -> Floats:
    """`top / bottom`, NaN where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom > 0)


def free_names(names: Iterable[str], taken: Collection[str], suffix: str) -> list[str]:
    """The names, with a suffix on those that are taken or that repeat."""
    wanted, given = list(names), list[str]()
    for name in wanted:
        free = name
        while free in taken or free in given or (free != name and free in wanted):
            free += suffix
        given.append(free)
    return given

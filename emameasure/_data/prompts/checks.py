"""Data checks that need no model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools
from emameasure._common.errors import counted, listed
from emameasure._common.printing import Record
from emameasure._data.prompts.answers import CALM, STRESSED, UNASKED
from emameasure._data.prompts.means import answer_frequencies, item_iccs
from emameasure._data.prompts.prompts import Prompts, arrays_of, ratio
from emameasure._data.prompts.reading import read_prompts
from emameasure._data.prompts.scales import scale_prompts, stacked_by_scale
from emameasure._data.readers.exports import Source
from emameasure._data.study.design import scale_sections
from emameasure._data.study.sections import PromptsSection
from emameasure._data.study.study import StudySource, as_study
from emameasure._data.symptoms import Symptoms, read_symptoms

_PEOPLE_SHOWN = 5
_FLOOR_SHARE = 0.9
_STRAIGHT_SHARE, _STRAIGHT_PROMPTS = 0.5, 10
_STRAIGHT_TITLE = (
    "Most straight-lining (the same answer to every item)\n"
    "off_floor leaves out the prompts with only the lowest answer. share = off_floor / prompts."
)
_CORRELATED_ROWS = 200_000


@dataclass(frozen=True, repr=False, eq=False)
class Checks(Record):
    """What `check` found in the data. The tables about prompts are empty if the study has only symptoms.

    Attributes:
        prompts: The prompts that were read. Its own `compliance` has a row for each person and wave.
        symptoms: The symptoms that were read, or None if the study has none.
        compliance: A row for each `wave` and `arm`, with the columns of a run's table `participation`.
        stressors: A row for each `wave`. It counts the prompts at which the stressor question got a `yes`,
            got a `no` or was `unanswered`, and gives the `share` of yes. `people_with_none` and
            `people_with_1_or_2` count the people who reported few stressors.
        items: A row for each `item` and `wave`, with `n_people`, `n_prompts`, `mean`, `sd` and `icc`. `floor`
            and `ceiling` are the shares of answers at the two ends of the scale, after any reversing.
        straight_lining: A row for each `id`. Of the person's `prompts`, `same_answer` counts those with three
            or more answers that were all equal. `off_floor` counts those at which that answer was not the
            lowest one, and `share` is their share of the prompts.
        duplicates: The number of rows that repeated a prompt. It is None when the study has no time or prompt
            id by which to tell prompts apart.
        warnings: The problems that were found.
    """

    prompts: Prompts | None
    symptoms: Symptoms | None
    compliance: pd.DataFrame
    stressors: pd.DataFrame
    items: pd.DataFrame
    straight_lining: pd.DataFrame
    duplicates: int | None
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        lines = [self.prompts._heading(), self._duplicates_line(self.prompts)] if self.prompts else []
        return "\n".join(lines + ([self.symptoms._heading()] if self.symptoms else []))

    def _duplicates_line(self, prompts: Prompts) -> str:
        if self.duplicates is None:
            return "Duplicates were not looked for. That needs prompt_id, or a time of day, under [prompts]."
        return f"Duplicates: {self.duplicates:,}, by person, wave and {listed(arrays_of(prompts).prompt_key)}"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        tables = dict(self.symptoms._shown_tables()) if self.symptoms else {}
        if self.prompts is None:
            return tables
        fewest = self.prompts.compliance.nsmallest(_PEOPLE_SHOWN, "answered")
        straight = self.straight_lining[self.straight_lining["off_floor"] > 0].nlargest(
            _PEOPLE_SHOWN, "share"
        )
        shown = {
            "Compliance": self.compliance.dropna(axis=1, how="all"),
            "Fewest answered prompts": fewest.dropna(axis=1, how="all").reset_index(drop=True),
            **({"Stressors": self.stressors} if len(self.stressors) else {}),
            "Items, with the share of answers at the floor and the ceiling": self.items.round(3),
            _STRAIGHT_TITLE: straight.reset_index(drop=True),
        }
        return {**self.prompts._shown_tables(), **shown, **tables}


def check(
    study: StudySource,
    *,
    prompts: Source | None = None,
    people: Source | None = None,
    symptoms: Source | None = None,
) -> Checks:
    """Read a study's data and look for problems, without fitting any model.

    Args:
        study: A `Study`, or the path of a study file.
        prompts: Data to read in place of the study's prompt file: a data frame, a path, a glob or a list of
            them.
        people: Data to read in place of the study's file with one row for each person.
        symptoms: Data to read in place of the study's symptom file.

    Returns:
        The `Checks`, which cover compliance, stressors, floor effects, straight-lining and duplicates.
    """
    study = as_study(study)
    read = read_prompts(study, prompts, people=people) if study.prompts or prompts is not None else None
    scales = read_symptoms(study, symptoms) if study.symptoms or symptoms is not None else None
    warnings = [*(read.warnings if read else ()), *(scales.warnings if scales else ())]
    if read is None or study.prompts is None:
        none = pd.DataFrame
        return Checks(None, scales, none(), none(), none(), none(), None, tuple(warnings))
    by_scale, straights = {}, {}
    for (name, own), (section, _) in zip(
        scale_prompts(read).items(), scale_sections(study).values(), strict=True
    ):
        label = f"{name}: " if name else ""
        if not len(own.people):
            warnings.append(f"{label}None of its items is answered at any prompt.")
            continue
        by_scale[name], straights[name] = _items(own, section), _straight_lining(own, section)
        found = _item_warnings(by_scale[name]) + keying_warnings(own) + _straight_warnings(straights[name])
        warnings += [label + warning for warning in found]
    items, straight = stacked_by_scale(by_scale), stacked_by_scale(straights)
    warnings += _rating_warnings(read)
    if scales and (unmatched := len(read.people.index.difference(scales.change.index))):
        warnings.append(
            f"{counted(unmatched, 'person')} with prompts could not be found in the symptom file."
        )
    duplicates = (
        int(read.accounting.set_index("outcome")["rows"]["duplicate"]) if arrays_of(read).prompt_key else None
    )
    return Checks(
        read, scales, participation(read), _stressors(read), items, straight, duplicates, tuple(warnings)
    )


def participation(prompts: Prompts) -> pd.DataFrame:
    """Compliance and stressor counts by wave and arm."""
    table = prompts.compliance.assign(wave=lambda rows: pd.Categorical(rows["wave"], prompts.waves))
    groups = table.groupby([name for name in ("wave", "arm") if name in table], observed=True, dropna=False)
    summary = pd.DataFrame(
        {
            "people": groups.size(),
            "answering": groups["answered"].agg(np.count_nonzero),
            "offered": groups["offered"].sum(min_count=1),
            "answered": groups["answered"].sum(),
        }
    )
    summary["rate"] = ratio(summary["answered"].to_numpy(), summary["offered"].to_numpy())
    summary["median_answered"] = groups["answered"].median()
    if arrays_of(prompts).has_stressor:
        yes, no = (groups[name].sum().to_numpy() for name in ("with_stressor", "without_stressor"))
        summary["with_stressor"], summary["stressor_rate"] = yes, ratio(yes, yes + no)
        summary["people_with_stressor"] = groups["with_stressor"].agg(np.count_nonzero)
    return summary.reset_index()


def _stressors(prompts: Prompts) -> pd.DataFrame:
    if not arrays_of(prompts).has_stressor:
        return pd.DataFrame()
    counts = arrays_of(prompts).counts
    totals, stressed = counts.sum(axis=0), counts[:, :, STRESSED]
    return pd.DataFrame(
        {
            "wave": prompts.waves,
            "yes": totals[:, STRESSED],
            "no": totals[:, CALM],
            "unanswered": totals[:, UNASKED],
            "share": ratio(totals[:, STRESSED], totals[:, STRESSED] + totals[:, CALM]),
            "people_with_none": ((stressed == 0) & counts.any(axis=2)).sum(axis=0),
            "people_with_1_or_2": ((stressed == 1) | (stressed == 2)).sum(axis=0),
        }
    )


def _scale(prompts: Prompts, section: PromptsSection) -> tuple[float, float]:
    """The declared range, or else that of all the answers."""
    if section.range:
        return section.range
    given = np.concatenate([item.numbers[pd.unique(item.codes)] for item in arrays_of(prompts).rows.items])
    return float(np.nanmin(given)), float(np.nanmax(given))


def _items(prompts: Prompts, section: PromptsSection) -> pd.DataFrame:
    low, high = _scale(prompts, section)
    parts = []
    for item in arrays_of(prompts).rows.items:
        frequencies = answer_frequencies(item, arrays_of(prompts).rows.wave, len(prompts.waves))
        n, numbers = frequencies.sum(axis=1), np.nan_to_num(item.numbers)
        mean = ratio(frequencies @ numbers, n)
        squares = (frequencies * (numbers - mean[:, None]) ** 2).sum(axis=1)
        ends = [ratio(frequencies @ np.isclose(numbers, end), n) for end in (low, high)]
        parts.append(np.column_stack([mean, np.sqrt(ratio(squares, n - 1)), *ends]))
    table = item_iccs(prompts)
    table[["mean", "sd", "floor", "ceiling"]] = np.vstack(parts)
    return table


def _straight_lining(prompts: Prompts, section: PromptsSection) -> pd.DataFrame:
    low, high = _scale(prompts, section)
    rows = arrays_of(prompts).rows
    least, most = np.full((2, len(rows.person)), np.nan, np.float32)
    answers = np.zeros(len(rows.person), np.int16)
    for name, item in zip(prompts.items, rows.items, strict=True):
        # A straight line is drawn on the screen, before any reversing.
        shown = (low + high - item.numbers if name in section.reverse else item.numbers).astype(np.float32)[
            item.codes
        ]
        np.fmin(least, shown, out=least)
        np.fmax(most, shown, out=most)
        answers += item.given()
    same = (least == most) & (answers >= 3)

    def per_person(among: Bools) -> np.ndarray:
        return np.bincount(rows.person[among], minlength=len(prompts.people))

    table = pd.DataFrame({"id": prompts.people.index, "prompts": arrays_of(prompts).counts.sum(axis=(1, 2))})
    # Feeling none of it is an honest straight line, unless some items run the other way.
    honest = (least == np.float32(low)) & (not section.reverse)
    table["same_answer"], table["off_floor"] = per_person(same), per_person(same & ~honest)
    table["share"] = table["off_floor"] / table["prompts"]
    return table


def _item_warnings(items: pd.DataFrame) -> list[str]:
    warnings = []
    answered_waves = items.groupby("wave")["n_prompts"].transform("sum") > 0
    for row in items[answered_waves].itertuples():
        if not row.n_prompts:
            warnings.append(f"The item {row.item!r} has no answer at {row.wave!r}.")
        for end, share in (("floor", row.floor), ("ceiling", row.ceiling)):
            if share >= _FLOOR_SHARE:
                warnings.append(
                    f"At {row.wave!r}, {share:.0%} of the answers to {row.item!r} are at the {end}."
                )
    return warnings


def keying_warnings(prompts: Prompts) -> list[str]:
    every = slice(None, None, len(arrays_of(prompts).rows.person) // _CORRELATED_ROWS + 1)
    answers = {
        name: item.take(every).values()
        for name, item in zip(prompts.items, arrays_of(prompts).rows.items, strict=True)
    }
    if len(answers) < 2 or not (opposed := opposed_items(pd.DataFrame(answers))):
        return []
    return [
        f"These items fall when the others rise: {listed(opposed)}. Drop them, or check [prompts] reverse."
    ]


def opposed_items(answers: pd.DataFrame) -> list[str]:
    """The items that run against the majority on the first principal component."""
    correlations = answers.corr(min_periods=30).fillna(0).to_numpy()
    sizes, directions = np.linalg.eigh(correlations)
    loadings = directions[:, -1] * np.sqrt(max(sizes[-1], 0))
    if sizes[-1] < 1.25:
        return []
    loadings *= np.sign(np.sign(loadings).sum() or loadings[0])
    return list(answers.columns[loadings < -0.2])


def _rating_warnings(prompts: Prompts) -> list[str]:
    rows = arrays_of(prompts).rows
    if rows.rating is None:
        return []
    varies = (pd.Series(rows.rating).groupby([rows.person, rows.wave]).nunique() > 1).groupby(level=0).any()
    steady = len(prompts.people) - int(varies.sum())
    note = "never gave two different stress ratings in a wave, and so have no slope of their own."
    return [f"{counted(steady, 'person')} {note}"] if steady else []


def _straight_warnings(straight: pd.DataFrame) -> list[str]:
    habitual = int(
        ((straight["share"] >= _STRAIGHT_SHARE) & (straight["prompts"] >= _STRAIGHT_PROMPTS)).sum()
    )
    note = "gave every item the same answer, which was not the lowest one, on half of their prompts or more."
    return [f"{counted(habitual, 'person')} {note}"] if habitual else []

"""Reading a study's prompts."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Floats
from emameasure._common.errors import InputError, counted, listed
from emameasure._data.prompts import accounts
from emameasure._data.prompts.answers import UNASKED, read_rating, read_stressor, unseen_yes_warnings
from emameasure._data.prompts.column_roles import Layout, find_layout, prompt_request, sections_of
from emameasure._data.prompts.daily import (
    daily_rows,
    is_daily,
    number_days,
    spread_over_days,
    stranded_answer_warnings,
)
from emameasure._data.prompts.duplicates import find_duplicates, prompt_keys
from emameasure._data.prompts.people import PersonRows, describe_people, read_people_file
from emameasure._data.prompts.prompts import PromptArrays, Prompts, Rows
from emameasure._data.prompts.selection import Selection, select_prompts
from emameasure._data.prompts.waves import OUTSIDE, Schedule, read_schedule
from emameasure._data.readers.columns import Indices
from emameasure._data.readers.exports import Export, Source, open_export
from emameasure._data.study import Study
from emameasure._data.study.design import StudyDesign
from emameasure._data.study.study import StudySource, as_study


@dataclass(frozen=True)
class _Verdicts:
    """What becomes of each prompt."""

    schedule: Schedule
    stressor: Indices
    rating: Floats | None
    no_prompt: Bools  # duplicates, and rows with only the day's stressor question
    used: Bools
    key: tuple[str, ...]
    outcomes: dict[str, int]
    warnings: list[str]


def read_prompts(
    study: StudySource, prompts: Source | None = None, *, people: Source | None = None
) -> Prompts:
    """Read a study's prompts.

    A prompt is used if it has an answer to at least one item, falls in one of the waves, and is not a
    duplicate. Anything that cannot be read with certainty raises `InputError`, which names the place.

    Args:
        study: A `Study`, or the path of a study file.
        prompts: Data to read in place of the study's prompt file: a data frame, a path, a glob or a list of
            them.
        people: Data to read in place of the study's file with one row for each person.

    Returns:
        The `Prompts`, with an account of every row. With [scales], `scale_prompts` splits them by scale.

    Examples:
        >>> export = pd.DataFrame({"id": ["a", "a", "b"], "sad": [1, None, 3], "tired": [2, None, 4]})
        >>> ema.read_prompts(ema.Study(prompts={"items": ["sad", "tired"]}), export).accounting
                    outcome  rows
        0              read     3
        1        unanswered     1
        2  outside any wave     0
        3         duplicate     0
        4              used     2
    """
    study = as_study(study)
    section, waves = sections_of(study)
    export = open_export(prompts, prompt_request(study), study.folder, "prompts")
    layout = find_layout(export, study)
    selection = select_prompts(export, layout, study)
    with ThreadPoolExecutor(1) as spare_core:
        sources = spare_core.submit(lambda: export.sources)
        verdicts = _judge(selection, export, layout, study)
        ids = selection.ids(layout.id, verdicts.used)
        person = selection.table[layout.id].positions_in(ids)
        rows = _used_rows(selection, verdicts, person)
        counts = rows.counts(len(ids), len(waves.names))
        offered = _offered(study, export, selection, verdicts, person, len(ids))

    preferred = None if selection.chosen.all() else selection.chosen
    files = (
        [PersonRows.of(selection.everything, layout.id, layout.personal, ids, preferred)]
        if layout.personal
        else []
    )
    listing = read_people_file(study, people, layout.id, ids)
    files = [listing.rows, *files] if listing else files
    described, covariates, notes = describe_people(
        study, ids, files, export.names + (listing.columns if listing else ())
    )

    has_stressor = bool(study.stressor and study.stressor.columns)
    scales = {name: scale.items for name, scale in study.scales.items()}
    warnings = [*selection.warnings, *verdicts.warnings, *accounts.lookalike_warnings(ids)]
    warnings += accounts.coverage_warnings(waves.names, counts, offered, has_stressor)
    return Prompts(
        section.items,
        waves.names,
        described,
        covariates,
        accounts.accounting_table(selection.read, selection.set_aside, verdicts.outcomes),
        _exclusions(selection, verdicts, layout, ids, listing.listed_ids if listing else ids),
        accounts.compliance_table(described, waves.names, counts, offered, has_stressor),
        merged_sources(sources.result(), listing.sources if listing else {}),
        tuple(dict.fromkeys([*warnings, *(listing.warnings if listing else ()), *notes])),
        PromptArrays(
            rows, counts, has_stressor, section.min_prompts, verdicts.key, StudyDesign.of(study), scales
        ),
    )


def merged_sources(first: dict[str, str], second: dict[str, str], role: str = "people") -> dict[str, str]:
    """Both sets of hashes. A different file under a name that is taken gets the `role` of `second`."""
    return first | {
        name if first.get(name, sha) == sha else f"{name} ({role})": sha for name, sha in second.items()
    }


def _judge(selection: Selection, export: Export, layout: Layout, study: Study) -> _Verdicts:
    section, waves = sections_of(study)
    table, person, answered = selection.table, selection.person, selection.answered
    if not answered.any():
        cause = (
            f"No item is answered on any of the {selection.read:,} rows."
            if selection.read
            else "There are no rows."
        )
        raise InputError(cause, export.name, "Check the file, and items and where under [prompts].")
    schedule = read_schedule(table, layout, person, section, waves, export.platform)
    stressor, rating = (
        read_stressor(table, study.stressor, section),
        read_rating(table, study.stressor, section),
    )
    daily = daily_rows(table, study, answered)
    keys = None if section.duplicates == "keep" else prompt_keys(table, layout, person, schedule, daily)
    if keys:
        duplicate, repeats = find_duplicates(
            table,
            keys,
            answered | daily,
            selection.items,
            [stressor] if rating is None else [stressor, rating],
            "first" if layout.answered_twice and section.duplicates == "error" else section.duplicates,
        )
    else:
        duplicate, repeats = np.zeros(len(table), bool), _overlap_warnings(export, section.duplicates)
    outside = answered & (schedule.wave == OUTSIDE)
    used = answered & ~outside & ~duplicate
    if not used.any():
        seen = f" The column holds {listed(table.seen(waves.column))}." if waves.column else ""
        raise InputError("No answered row falls in any of the waves.", export.name, f"Check [waves].{seen}")
    daily &= ~duplicate
    masks = {
        **({"only the day's stressor question": daily} if daily.any() else {}),
        "unanswered": ~answered & ~duplicate & ~daily,
        "outside any wave": outside,
        "duplicate": duplicate,
        "used": used,
    }
    outcomes = {outcome: int(np.count_nonzero(mask)) for outcome, mask in masks.items()}
    warnings = [*schedule.warnings, *repeats, *unseen_yes_warnings(table, study.stressor)]
    if outside.any():
        warnings.append(
            f"The analysis leaves out {counted(outcomes['outside any wave'], 'answered row')} that fell "
            "outside every wave."
        )
    if study.stressor and is_daily(study):
        day, on_days = number_days(person, schedule, layout, study.stressor.day_starts, used | daily)
        stressor, rating, on_answers = spread_over_days(stressor, rating, day, used, duplicate)
        warnings += on_days + on_answers
    reached = used & ((stressor != UNASKED) if rating is None else (stressor != UNASKED) | ~np.isnan(rating))
    warnings += stranded_answer_warnings(selection.everything, layout, study, int(np.count_nonzero(reached)))
    return _Verdicts(
        schedule, stressor, rating, duplicate | daily, used, keys.columns if keys else (), outcomes, warnings
    )


def _overlap_warnings(export: Export, policy: str) -> list[str]:
    """Without a prompt id or a time, overlapping downloads cannot be found."""
    if policy == "keep" or len(export.sheets) == 1:
        return []
    remedy = "Set prompt_id or time under [prompts], so that repeated prompts can be found."
    export.refuse_identical_files()
    return [f"If the {len(export.sheets)} files overlap, prompts are counted twice. {remedy}"]


def _used_rows(selection: Selection, verdicts: _Verdicts, person: Indices) -> Rows:
    schedule = verdicts.schedule
    used = slice(None) if verdicts.used.all() else verdicts.used
    return Rows(
        person=person[used],
        wave=schedule.wave[used],
        stressor=verdicts.stressor[used],
        items=tuple(item.take(used) for item in selection.items),
        time=schedule.times.local[used] if schedule.times else None,
        day=None if schedule.day is None else schedule.day[used],
        rating=None if verdicts.rating is None else verdicts.rating[used],
    )


def _offered(
    study: Study, export: Export, selection: Selection, verdicts: _Verdicts, person: Indices, people: int
) -> Floats:
    """The prompts offered, by person and wave: as the study says, or as an export with missed ones lists."""
    section, waves = sections_of(study)
    if section.expected is not None:
        each_wave = (
            section.expected
            if isinstance(section.expected, dict)
            else dict.fromkeys(waves.names, section.expected)
        )
        return np.tile([float(each_wave[wave]) for wave in waves.names], (people, 1))
    listed_rows = (verdicts.schedule.wave != OUTSIDE) & ~verdicts.no_prompt & (person >= 0)
    lists_missed = export.platform.lists_missed
    if lists_missed is False or not (lists_missed or (listed_rows & ~selection.answered).any()):
        return np.full((people, len(waves.names)), np.nan)
    cell = person[listed_rows].astype(np.int64) * len(waves.names) + verdicts.schedule.wave[listed_rows]
    return np.bincount(cell, minlength=people * len(waves.names)).reshape(people, -1).astype(float)


def _exclusions(
    selection: Selection, verdicts: _Verdicts, layout: Layout, ids: pd.Index, listed_ids: pd.Index
) -> pd.DataFrame:
    everyone = selection.everything.only([layout.id])
    if len(everyone[layout.id].values) == len(ids) == len(listed_ids.union(ids, sort=False)):
        return accounts.exclusions_table(ids, {})
    stages = {
        "answered only outside the waves": selection.ids(layout.id, selection.answered & ~verdicts.used),
        "answered no prompt": pd.Index(everyone.take(selection.chosen).seen(layout.id)),
        "filtered out": pd.Index(everyone.seen(layout.id)),
        "only in the people file": listed_ids,
    }
    return accounts.exclusions_table(ids, stages)

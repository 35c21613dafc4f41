"""Symptom scales before and after, read as each person's change."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError, counted
from emameasure._common.printing import Record
from emameasure._data.readers.columns import Indices, text_index
from emameasure._data.readers.exports import Source, open_export
from emameasure._data.readers.headers import Request
from emameasure._data.readers.tables import Table
from emameasure._data.study.sections import SymptomsSection, each
from emameasure._data.study.study import StudySource, as_study

_SUMMARY_ROW = r"(?i:(grand )?(total|sum|mean|average|median|sd|std|min|max|count)s?:?)"


@dataclass(frozen=True, repr=False, eq=False)
class Symptoms(Record):
    """Each person's change in symptoms, which `read_symptoms` returns.

    Attributes:
        change: The score after minus the score before, with a row for each person and a column for each
            scale. It is NaN if either score is missing.
        sources: The SHA-256 checksum of each file.
        warnings: What was left out or assumed while reading.
    """

    change: pd.DataFrame
    sources: dict[str, str]
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        return f"Change on {counted(self.change.shape[1], 'scale')} for {counted(len(self.change), 'person')}"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        change = self.change
        return {"Change": pd.DataFrame({"n": change.count(), "mean": change.mean(), "sd": change.std()})}


def read_symptoms(study: StudySource, symptoms: Source | None = None) -> Symptoms:
    """Read a study's symptom scales.

    Args:
        study: A `Study`, or the path of a study file. It needs the section [symptoms].
        symptoms: Data to read in place of the study's symptom file: a data frame, a path, a glob or a list of
            them.

    Returns:
        The `Symptoms`, whose `change` is the frame that `symptom_components` takes.
    """
    study = as_study(study)
    section = study.symptoms
    if section is None:
        raise InputError("The study has no symptom scales.", "[symptoms]", "Add that section.")
    columns = tuple(name for pair in section.scales.values() for name in pair)
    export = open_export(symptoms, Request(section, (*each(section.id), *columns)), study.folder, "symptoms")
    id = export.id_column(section.id, "symptoms")
    table = export.load([id, *columns, *section.where], export.platform.previews)
    table = table.take(table.rows_where(section.where) & ~table.rows_with_any(export.platform.previews))
    filled = table.rows_filled(columns)
    if not filled.any():
        raise InputError("No row has a score.", export.name, "Check the file, and [symptoms] scales.")
    table.refuse(id, table[id].matching(_SUMMARY_ROW), "is a summary row, not a person.", "Remove the row.")
    person = table.people(id, filled)
    # Platforms such as REDCap give a person further rows, on which these scales are empty.
    spare = ~filled & (np.isin(person, person[filled]) | pd.Series(person).duplicated().to_numpy())
    table = table.take((person >= 0) & ~spare)
    _require_one_row_each(table, id, table[id].codes)
    change = {
        scale: _scores(table, after, section) - _scores(table, before, section)
        for scale, (before, after) in section.scales.items()
    }
    ids = text_index(table[id].values.take(table[id].codes), "id")
    empty = [f"Nobody has both scores of {scale!r}." for scale in change if np.isnan(change[scale]).all()]
    return Symptoms(pd.DataFrame(change, ids), export.sources, (*table.warnings, *empty))


def _require_one_row_each(table: Table, id: str, person: Indices) -> None:
    again = pd.Series(person).duplicated().to_numpy()
    if again.any():
        second = int(again.argmax())
        first = int((person == person[second]).argmax())
        raise InputError(
            f"Person {table[id].text(second)!r} has two rows of scores.",
            f"{table.locate(first, None)} and {table.locate(second, None)}",
            "Keep one row a person, with the scores before and after in separate columns.",
        )


def _scores(table: Table, name: str, section: SymptomsSection) -> Floats:
    numbers = table.numbers(name, limits=section.range)
    if section.range is None:
        table.refuse_stray_codes(name, numbers, "give range = [lowest, highest] under [symptoms]")
    return numbers[table[name].codes]

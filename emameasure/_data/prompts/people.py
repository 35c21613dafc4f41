"""What holds for a whole person: the arm, covariates and cluster, from the prompt file or the people file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools
from emameasure._common.errors import InputError, counted, listed, suggestion
from emameasure._common.factors import factor_of
from emameasure._data.prompts.column_roles import personal_columns
from emameasure._data.readers.cell_values import Vocabulary, numbers_in, stray_codes
from emameasure._data.readers.columns import EMPTY, Indices, compact, folded, per_row, text_index
from emameasure._data.readers.exports import Source, open_export
from emameasure._data.readers.headers import Request
from emameasure._data.readers.read_table import fully_labelled, stray_words
from emameasure._data.readers.tables import Table
from emameasure._data.study import Study
from emameasure._data.study.sections import ArmSection, PeopleSection, each

UNKNOWN = -1


@dataclass(frozen=True)
class PersonRows:
    """The rows of a file that belong to the people who are analysed."""

    table: Table
    person: Indices  # each row's position among `ids`
    preferred: Bools | None  # the other rows only fill gaps
    ids: pd.Index

    @classmethod
    def of(
        cls, table: Table, id: str, names: Sequence[str], ids: pd.Index, preferred: Bools | None
    ) -> "PersonRows":
        person = table[id].positions_in(ids)
        theirs = person >= 0
        columns = [id, *(name for name in names if name in table.columns)]
        return cls(
            table.only(columns).take(theirs),
            person[theirs],
            None if preferred is None else preferred[theirs],
            ids,
        )

    def per_person(self, name: str, meanings: Indices, what: str) -> Indices:
        """Each person's one meaning in a column, given that of each of its values."""
        meaning = per_row(compact(meanings, int(meanings.max(initial=0))), self.table[name].codes)
        held, given = np.full(len(self.ids), UNKNOWN, meaning.dtype), meaning != UNKNOWN
        if self.preferred is not None:
            held[self.person[given & self.preferred]] = meaning[given & self.preferred]
            given &= self.preferred | (held == UNKNOWN)[self.person]
        held[self.person[given]] = meaning[given]
        clashing = given & (per_row(held, self.person) != meaning)
        if clashing.any():
            row = int(clashing.argmax())
            other = int((given & (self.person == self.person[row]) & (meaning != meaning[row])).argmax())
            first, second = sorted((row, other))
            raise InputError(
                f"Person {self.ids[self.person[row]]!r} has two {what}: "
                f"{listed(self.table[name].text(at) for at in (first, second))}.",
                f"{self.table.locate(first, None)} and {self.table.locate(second, name)}",
                "Correct the wrong one, or check whether two people share an id.",
            )
        return held


@dataclass(frozen=True)
class PeopleFile:
    rows: PersonRows
    listed_ids: pd.Index
    columns: tuple[str, ...]
    sources: dict[str, str]
    warnings: list[str]


def read_people_file(study: Study, source: Source | None, prompt_id: str, ids: pd.Index) -> PeopleFile | None:
    wanted = personal_columns(study)
    if source is None and (study.people is None or not wanted):
        return None
    section = study.people or PeopleSection.model_validate({})
    groups = study.arm.values.values() if study.arm else ()
    words = tuple(str(value) for group in groups for value in each(group))
    export = open_export(
        source, Request(section, (section.id or prompt_id, *wanted), words), study.folder, "people"
    )
    id = export.id_column(section.id or (prompt_id if export.has(prompt_id) else None), "people")
    table = export.load([id, *section.where], [*wanted, *export.platform.previews])
    table = table.take(table.rows_where(section.where) & ~table.rows_with_any(export.platform.previews))
    has_data = table.rows_filled(name for name in wanted if name in table.columns)
    person = table.people(id, has_data)
    listed_ids = text_index(table[id].values.take(np.unique(person[person >= 0])))
    absent = ids.difference(listed_ids, sort=False)
    if len(absent) == len(ids):
        cause = f"No id of the prompts ({listed(ids, 3)}) is in the people file ({listed(listed_ids, 3)})."
        raise InputError(
            cause, export.name, "Ids are compared as text. Write them alike, and check [people] id."
        )
    warnings = [*table.warnings]
    if len(absent):
        warnings.append(
            f"{counted(len(absent), 'person')} with prompts could not be found in the people file."
        )
    return PeopleFile(
        PersonRows.of(table, id, wanted, ids, None), listed_ids, export.names, export.sources, warnings
    )


def describe_people(
    study: Study, ids: pd.Index, files: Sequence[PersonRows], known_columns: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The people, their covariates and the warnings. Of the `files` with a column, the first is used."""

    def holding(name: str, setting: str) -> list[PersonRows]:
        if not (found := [rows for rows in files if name in rows.table.columns]):
            where = "the prompt file" if len(files) == 1 else "the prompt file or the people file"
            raise InputError(
                f"There is no column {name!r} in {where}.", setting, suggestion(name, known_columns)
            )
        return found

    people, covariates, warnings = pd.DataFrame(index=ids), pd.DataFrame(index=ids), []
    if study.arm:
        people["arm"] = _arms(holding(study.arm.column, "[arm] column"), study.arm)
        warnings += _arm_warnings(people["arm"])
    if cluster := study.effects.cluster:
        rows = holding(cluster, "[effects] cluster")[0]
        written = rows.table[cluster].texts
        labels = _one_spelling(written)
        people["cluster"] = _texts(rows, cluster, labels)
        if respelt := len(set(written)) - len(set(labels)):
            warnings.append(
                f"{counted(respelt, 'cluster label')} differed from another only in letter case or a "
                "trailing .0, and counted as the same cluster."
            )
        warnings += _gap_warnings(rows, cluster, people["cluster"])
    for name in study.effects.covariates:
        rows = holding(name, "[effects] covariates")[0]
        covariates[name], notes = _covariate(rows, name, name in study.effects.categorical)
        warnings += notes + _gap_warnings(rows, name, covariates[name])
        if covariates[name].nunique() == 1:
            warnings.append(f"The covariate {name!r} is the same for everyone, so it adjusts nothing.")
    return people, covariates, warnings


def _arms(files: Sequence[PersonRows], section: ArmSection) -> pd.Categorical:
    groups, names = Vocabulary.of_groups(map(each, section.values.values())), list(section.values)
    unknown = Vocabulary((value, True) for value in each(section.unknown))
    arm = np.full(len(files[0].ids), UNKNOWN)
    for rows in files:
        column = rows.table[section.column]
        meanings = np.array(groups.meanings(column, UNKNOWN), int)
        excused = rows.table.absent(section.column) | np.array(unknown.meanings(column, False), bool)
        given = listed(value for group in section.values.values() for value in each(group))
        remedy = "Correct it, add it to [arm] values, or list it in [arm] unknown if it is none of them."
        rows.table.refuse(
            section.column, (meanings == UNKNOWN) & ~excused, f"is not an arm ({given}).", remedy
        )
        found = rows.per_person(section.column, meanings, "arms")
        if (clashing := (arm != found) & (arm != UNKNOWN) & (found != UNKNOWN)).any():
            at = int(clashing.argmax())
            cause = f"Person {rows.ids[at]!r} has two arms: {listed([names[arm[at]], names[found[at]]])}."
            place = f"column {section.column!r} of the people file and of the prompt file"
            raise InputError(cause, place, "Correct the wrong one.")
        arm = np.maximum(arm, found)
    return pd.Categorical.from_codes(arm, names)


def _arm_warnings(arm: pd.Series) -> list[str]:
    factor = factor_of(arm)
    warnings = [f"Nobody with prompts is in the arm {name!r}." for name in factor.unused()]
    if unknown := int((factor.codes < 0).sum()):
        warnings.append(f"{counted(unknown, 'person')} had no arm, and cannot enter the comparison of arms.")
    return warnings


def _one_spelling(labels: Sequence[str]) -> list[str]:
    """Male and male are one category, and so are 1 and 1.0; but 1.1 and 1.10 may be two classes."""
    spellings: dict[str, str] = {}
    return [spellings.setdefault(re.sub(r"^(-?\d+)[.,]0+$", r"\1", folded(text)), text) for text in labels]


def _texts(rows: PersonRows, name: str, texts: Sequence[str]) -> pd.Series:
    meanings, distinct = pd.factorize(pd.Series(texts, dtype=object).mask(rows.table.absent(name)))
    held = rows.per_person(name, meanings, f"values of {name!r}")
    return pd.Series([*distinct, np.nan], dtype=object).take(held).set_axis(rows.ids).infer_objects()


def _covariate(rows: PersonRows, name: str, categorical: bool) -> tuple[pd.Series, list[str]]:
    table, column = rows.table, rows.table[name]
    labelled = fully_labelled(table, name)
    if not categorical and not labelled:
        remedy = "Correct it, list it in missing, or list the column in [effects] categorical."
        table.refuse(name, stray_words(table, name), "is not a number, as the rest of its column is.", remedy)
    numeric = column.first_row(np.isnan(numbers_in(column)) & ~table.absent(name)) is None
    if categorical or labelled or not numeric:
        levels = _one_spelling([column.label(text) for text in column.texts])
        note = f"The covariate {name!r} has a label for each of its values, so it was taken as categories."
        return _texts(rows, name, levels), [note] if labelled and numeric and not categorical else []
    meanings, numbers = pd.factorize(table.numbers(name))
    values = np.append(numbers, np.nan)[rows.per_person(name, meanings, f"values of {name!r}")]
    note = "The covariate {!r} holds {:g}, used as a number. If it means no answer, list it in missing."
    return pd.Series(values, rows.ids), [note.format(name, code) for code in stray_codes(values)]


def _gap_warnings(rows: PersonRows, name: str, values: pd.Series) -> list[str]:
    if not (gaps := int(values.isna().sum())):
        return []
    coded = rows.table[name].first_row(rows.table.absent(name) & ~rows.table[name].among(EMPTY)) is not None
    return [
        f"{counted(gaps, 'person')} had no value of {name!r}{', or a code from missing' if coded else ''}."
    ]

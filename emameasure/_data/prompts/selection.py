"""From an export's rows to those that are prompts of the study's questionnaire."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools
from emameasure._common.errors import counted
from emameasure._data.prompts.answers import Item, read_item
from emameasure._data.prompts.column_roles import Layout, sections_of
from emameasure._data.prompts.daily import daily_rows
from emameasure._data.prompts.long_format import load_long, long_columns
from emameasure._data.readers.columns import Indices, text_index
from emameasure._data.readers.exports import Export
from emameasure._data.readers.tables import Table
from emameasure._data.study import Study
from emameasure._data.study.design import scale_sections


@dataclass(frozen=True)
class Selection:
    everything: Table  # all but previews: a person's own fields may stand on any row
    chosen: Bools  # which of those rows pass the study's filter
    table: Table  # the prompts, answered or not
    person: Indices  # codes of the id column
    items: list[Item]
    answered: Bools
    read: int
    set_aside: dict[str, int]
    warnings: list[str]

    def ids(self, name: str, rows: Bools) -> pd.Index:
        """The people on these prompts, in order of first appearance."""
        return text_index(self.table[name].values.take(pd.unique(self.person[rows])), "id")


def select_prompts(export: Export, layout: Layout, study: Study) -> Selection:
    section, _ = sections_of(study)
    if long := long_columns(export, section):
        loaded, read = load_long(export, layout, *long)
    else:
        loaded = export.load([*layout.answers, *layout.required], layout.optional)
        read = len(loaded)
    everything = export.without_previews(loaded)
    chosen = everything.rows_where(section.where)
    table = everything.take(chosen)
    items = [read_item(table, name, own) for own, _ in scale_sections(study).values() for name in own.items]
    answered = items[0].given()
    for item in items[1:]:
        answered |= item.given()
    daily = daily_rows(table, study, answered)
    person = table.people(layout.id, answered | daily)
    other = _other_questionnaires(table, layout, answered) & (person >= 0) & ~daily
    previews = len(loaded) - len(everything)
    set_aside = {
        "joined to another answer of its prompt": read - len(loaded),
        "preview": previews,
        "filtered out": len(everything) - len(table),
        "no id and no answer": int((person < 0).sum()),
        "other questionnaire": int(other.sum()),
    }
    warnings = [
        *loaded.warnings,
        *(
            [
                f"The analysis leaves out {counted(previews, 'row')} that the export marks as a preview or "
                "test."
            ]
            if previews
            else []
        ),
    ]
    if not (keep := (person >= 0) & ~other).all():
        table, person, answered = table.take(keep), person[keep], answered[keep]
        items = [item.take(keep) for item in items]
    return Selection(everything, chosen, table, person, items, answered, read, set_aside, warnings)


def _other_questionnaires(table: Table, layout: Layout, answered: Bools) -> Bools:
    """The rows of questionnaires in which nobody answers any item, such as an intake."""
    other = np.zeros(len(table), bool)
    for name in layout.questionnaires:
        other |= ~table[name].take(answered).present()[table[name].codes]
    return other

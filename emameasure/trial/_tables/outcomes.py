"""Outcomes by visit and arm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emameasure._common.data_checks import as_names
from emameasure._common.factors import Factor
from emameasure._common.printing import Record
from emameasure.trial._tables.cells import arm_columns, cell_table, cell_text, describe, read_variables
from emameasure.trial._tables.groups import groups_of


@dataclass(frozen=True, repr=False, eq=False)
class OutcomeTable(Record):
    """The observed outcomes, which `outcome_table` returns.

    Attributes:
        summary: A row for each outcome (`variable`), `visit`, level and arm, with the columns of a
            `BaselineTable`'s summary.
        warnings: Any rows that were left out.
    """

    summary: pd.DataFrame
    warnings: tuple[str, ...]

    def formatted(self, *, decimals: int = 2) -> pd.DataFrame:
        """Write the table as text for a paper.

        Args:
            decimals: How many decimals the means and medians get.

        Returns:
            For each arm a column of n, and one of "mean (SD)", "median [quartiles]" or "n (%)".
        """
        keys, rows = ["variable", "visit", "level"], []
        for labels, cells in self.summary.groupby(keys, sort=False):
            texts = ((cell.n, cell_text(cell, decimals)) for cell in cells.itertuples())
            rows.append([*labels, *(text for pair in texts for text in pair)])
        headings = [heading for arm in self.summary["arm"].unique() for heading in (f"n ({arm})", arm)]
        table = pd.DataFrame(rows, columns=[*keys, *headings])
        return table.drop(columns=[key for key in keys if (self.summary[key] == "").all()])

    def _heading(self) -> str:
        return "Observed outcomes, without any adjustment"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"By arm": self.formatted()}


def outcome_table(
    data: pd.DataFrame,
    outcomes: str | Sequence[str],
    *,
    arm: str,
    time: str | None = None,
    categorical: str | Sequence[str] = (),
    medians: str | Sequence[str] = (),
    overall: bool = False,
) -> OutcomeTable:
    """Describe the outcomes by visit and arm. There are no tests: take those from the model.

    Args:
        data: A row for each person and visit, or a row for each person with a column for each visit.
        outcomes: The columns to describe.
        arm: The column of arms.
        time: For long data, the column of visits. Text is sorted, so make it a categorical to set the order.
        categorical: Those of the outcomes whose numbers are codes for categories.
        medians: Those of the outcomes that get a median with quartiles.
        overall: True adds columns for all the arms together.

    Returns:
        The `OutcomeTable`, whose `formatted()` is the text for a paper.
    """
    (arms, warnings), skewed = groups_of(data, arm), as_names(medians)
    visits, notes = (
        (Factor(np.zeros(len(data), np.int64), ("",)), []) if time is None else groups_of(data, time)
    )
    parts = []
    for name, values in read_variables(data, outcomes, arm, categorical, medians).items():
        for code, visit in enumerate(visits.levels):
            rows = visits.codes == code
            cells = describe(name, values[rows], arm_columns(arms[rows], overall), quartiles=name in skewed)
            parts.append(cell_table(cells, quartiles=bool(skewed)))
            parts[-1].insert(1, "visit", visit)
    return OutcomeTable(pd.concat(parts, ignore_index=True), (*warnings, *notes))

"""Questionnaire totals, with reverse keys and prorating."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.data_checks import as_names, numeric_columns
from emameasure._common.errors import InputError, listed
from emameasure._common.printing import Record
from emameasure._common.setting_checks import require_choice, require_whole


@dataclass(frozen=True, repr=False, eq=False)
class QuestionnaireScores(Record):
    """Scores from `score_questionnaire`. `table`, on the data's index, has score, answered and prorated."""

    table: pd.DataFrame
    warnings: tuple[str, ...]

    @property
    def scores(self) -> pd.Series:
        """The score alone, to assign to a column."""
        return self.table["score"]

    def _heading(self) -> str:
        return f"Questionnaire scores for {self.scores.count():,} of {len(self.table):,} rows"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Scores": self.table}


def score_questionnaire(
    data: pd.DataFrame,
    items: Sequence[str],
    *,
    range: tuple[float, float],
    method: str = "sum",
    reverse: str | Sequence[str] = (),
    min_items: int | None = None,
) -> QuestionnaireScores:
    """Score `items` as their "sum" or "mean".

    `range` is the lowest and highest possible answer; any other value, such as a code of -99, is an error.
    The items in `reverse` are mirrored within it. A score needs every item, unless `min_items` allows fewer:
    then the person's mean stands in for those missing, and a prorated sum is not rounded.
    """
    require_choice("method", method, ("sum", "mean"))
    names, mirrored = as_names(items), as_names(reverse)
    least = len(names) if min_items is None else min_items
    _check_items(names, mirrored, least)
    answers = numeric_columns(data, names, name="data")
    low, high = _checked_range(range, answers, names, data.index)
    answers = np.where([name in mirrored for name in names], low + high - answers, answers)
    answered = np.count_nonzero(~np.isnan(answers), axis=1)
    scored = answered >= least
    scores = (
        np.nansum(answers, axis=1)
        * (len(names) if method == "sum" else 1)
        / np.where(scored, answered, np.nan)
    )
    prorated = scored & (answered < len(names))
    warnings = []
    if prorated.any():
        warnings.append(f"{prorated.sum():,} scores were prorated from fewer than all {len(names)} items.")
    if not scored.all():
        warnings.append(f"{(~scored).sum():,} rows have fewer than {least} answers, and so no score.")
    table = pd.DataFrame({"score": scores, "answered": answered, "prorated": prorated}, data.index)
    return QuestionnaireScores(table, tuple(warnings))


def _check_items(names: list[str], mirrored: list[str], least: int) -> None:
    if not names:
        raise InputError("There are no items.", "items", "Name the questionnaire's columns.")
    if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
        raise InputError(f"{listed(repeated)} is listed more than once.", "items", "Name each item once.")
    if stray := [name for name in mirrored if name not in names]:
        raise InputError(f"{listed(stray)} is not among the items.", "reverse", "List it in both places.")
    require_whole("min_items", least, least=1)
    if least > len(names):
        raise InputError(f"There are only {len(names)} items.", "min_items", f"Give 1 to {len(names)}.")


def _checked_range(limits: tuple[float, float], answers: Floats, names: list[str], index: pd.Index) -> Floats:
    ends = np.atleast_1d(limits)
    if not (ends.shape == (2,) and ends.dtype.kind in "iuf" and -np.inf < ends[0] < ends[1] < np.inf):
        raise InputError(
            f"{limits!r} is not a range.", "range", "Give the lowest and highest answer, as in (0, 3)."
        )
    if len(outside := np.argwhere((answers < ends[0]) | (answers > ends[1]))):
        row, column = outside[0]
        raise InputError(
            f"{answers[row, column]:g} is outside {ends[0]:g} to {ends[1]:g} ({len(outside):,} such values).",
            f"column {names[column]!r}, row {index[row]}",
            "Make codes for no answer missing, or correct the range.",
        )
    return ends.astype(float)

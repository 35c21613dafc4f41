"""Questionnaire totals, with recoding, reverse keys, domains, prorating and severity bands."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.data_checks import as_names, column_of, numeric_columns
from emameasure._common.errors import InputError, counted, listed
from emameasure._common.printing import Record
from emameasure._common.setting_checks import ANY_NUMBER, require_choice, require_whole
from emameasure._data.readers.cell_values import Vocabulary
from emameasure._data.readers.columns import cell_text


@dataclass(frozen=True, repr=False, eq=False)
class QuestionnaireScores(Record):
    """The scores that `score_questionnaire` returns.

    Attributes:
        table: On the data's index: the `score`, how many items were `answered`, whether the score was
            `prorated`, and on request its `band`.
        warnings: How many scores were prorated, and how many rows have none.
    """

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
    recode: Mapping[Any, Any] | None = None,
    highest: Mapping[str, Sequence[str]] | None = None,
    bands: Mapping[str, float] | None = None,
) -> QuestionnaireScores:
    """Score a questionnaire. The answers are first recoded, then reversed, and then combined.

    Args:
        data: A row for each person, or for each person and time.
        items: All the columns of the questionnaire.
        range: The lowest and the highest possible answer, after any recoding. Any other value is an error, so
            a code such as -99 cannot pass for an answer.
        method: "sum" or "mean".
        reverse: The items to mirror within the range.
        min_items: The fewest answers that give a score. By default every item is needed. The person's mean
            stands in for the missing items, and a prorated sum is not rounded.
        recode: What answers count as, such as `{"never": 0, "often": 2, -99: None}`, where None means no
            answer. To recode only some items, give one such dictionary under each item's name. A number that
            is not listed stays as it is.
        highest: Domains that count as one item, with the highest of their answers, such as
            `{"sleep": ["q1", "q2", "q3"]}`. One answer is enough for a domain.
        bands: The lowest score of each severity band, such as `{"minimal": 0, "mild": 5, "moderate": 10}`.

    Returns:
        The `QuestionnaireScores`, whose `scores` you can assign to a column.

    Examples:
        >>> answers = pd.DataFrame({"worry": [0, 3], "tense": [1, 2], "calm": [3, 0]})
        >>> trial.score_questionnaire(answers, list(answers), range=(0, 3), reverse=["calm"]).table
           score  answered  prorated
        0    1.0         3     False
        1    8.0         3     False
    """
    require_choice("method", method, ("sum", "mean"))
    for setting, given in {"recode": recode, "highest": highest, "bands": bands}.items():
        if not isinstance(given, Mapping | None):
            raise InputError(
                f"{given!r} is not a dictionary.", setting, "See help(trial.score_questionnaire)."
            )
    names, mirrored = as_names(items), as_names(reverse)
    _check_items(names, mirrored)
    answers = numeric_columns(_recoded(data, names, recode) if recode else data, names, name="data")
    low, high = _checked_range(range, answers, names, data.index)
    answers = np.where([name in mirrored for name in names], low + high - answers, answers)
    answers = np.column_stack(
        [np.fmax.reduce(answers[:, own], axis=1) for own in _domains(names, highest or {})]
    )
    count = answers.shape[1]
    least = count if min_items is None else min_items
    require_whole("min_items", least, least=1)
    if least > count:
        raise InputError(f"There are only {count} items.", "min_items", f"Give 1 to {count}.")
    answered = np.count_nonzero(~np.isnan(answers), axis=1)
    scored = answered >= least
    scores = (
        np.nansum(answers, axis=1) * (count if method == "sum" else 1) / np.where(scored, answered, np.nan)
    )
    prorated = scored & (answered < count)
    warnings = []
    if prorated.any():
        warnings.append(f"{prorated.sum():,} scores were prorated from fewer than all {count} items.")
    if not scored.all():
        warnings.append(
            f"There is no score for {counted(int((~scored).sum()), 'row')} with fewer than {least} answers."
        )
    table = pd.DataFrame({"score": scores, "answered": answered, "prorated": prorated}, data.index)
    if bands:
        table["band"] = _banded(scores, bands)
    return QuestionnaireScores(table, tuple(warnings))


def _recoded(data: pd.DataFrame, names: list[str], recode: Mapping[Any, Any]) -> pd.DataFrame:
    by_item = (
        recode if all(isinstance(own, Mapping) for own in recode.values()) else dict.fromkeys(names, recode)
    )
    columns = {name: column_of(data, name) for name in names}
    for name, values in by_item.items():
        require_choice("item", name, names)
        if not all(value is None or isinstance(value, Real) for value in values.values()):
            raise InputError(
                "An answer is recoded to something other than a number.", "recode", "Give a number, or None."
            )
        meanings = Vocabulary(
            (answer, np.nan if value is None else value) for answer, value in values.items()
        )
        found = {answer: meanings.meaning(cell_text(answer)) for answer in columns[name].dropna().unique()}
        known = {answer: answer if value is None else value for answer, value in found.items()}
        columns[name] = columns[name].astype(object).map(known)
    return pd.DataFrame({name: column.to_numpy() for name, column in columns.items()}, data.index)


def _domains(names: list[str], highest: Mapping[str, Sequence[str]]) -> list[list[int]]:
    """The positions of the items behind each thing that counts once."""
    domains = [as_names(own) for own in highest.values()]
    grouped = [name for own in domains for name in own]
    for name in grouped:
        require_choice("item", name, names)
    if len(set(grouped)) < len(grouped) or not all(domains):
        raise InputError(
            "An item is in two domains, or a domain has none.", "highest", "List each item once."
        )
    return [
        [names.index(name) for name in own] for own in (*domains, *([n] for n in names if n not in grouped))
    ]


def _banded(scores: Floats, bands: Mapping[str, float]) -> pd.Categorical:
    starts = dict(sorted(bands.items(), key=lambda band: ANY_NUMBER.require("bands", band[1])))
    if len(set(starts.values())) < len(starts):
        raise InputError("Two bands start at the same score.", "bands", "Give each band its lowest score.")
    # A prorated score that equals a band's start must not miss it by rounding error.
    codes = np.searchsorted(list(starts.values()), scores + 1e-9, side="right") - 1
    if (codes < 0).any():
        cause = f"A score of {np.nanmin(scores):g} is below the lowest band."
        raise InputError(
            cause, "bands", "Give each band its lowest score, and start with the lowest possible."
        )
    return pd.Categorical.from_codes(np.where(np.isnan(scores), -1, codes), list(starts), ordered=True)


def _check_items(names: list[str], mirrored: list[str]) -> None:
    if not names:
        raise InputError("There are no items.", "items", "Name the questionnaire's columns.")
    if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
        raise InputError(f"{listed(repeated)} is listed more than once.", "items", "Name each item once.")
    if stray := [name for name in mirrored if name not in names]:
        raise InputError(f"{listed(stray)} is not among the items.", "reverse", "List it in both places.")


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

"""Filling the odd unanswered item of a questionnaire."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from emameasure._common.data_checks import as_names, require_columns, require_complete, require_observed
from emameasure._common.errors import InputError
from emameasure._common.printing import Record
from emameasure._common.setting_checks import require_choice, require_whole


@dataclass(frozen=True, repr=False, eq=False)
class FilledItems(Record):
    """A questionnaire with its odd unanswered items filled in.

    Attributes:
        frame: A copy of the data with the items filled in.
        counts: For each item, how many answers were `filled`, and how many were `left` missing.
        warnings: Any rows that lacked too many items.
    """

    frame: pd.DataFrame
    counts: pd.DataFrame
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        return f"{self.counts['filled'].sum():,} answers filled by a draw from observed answers"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Items": self.counts}


def fill_items(
    frame: pd.DataFrame,
    items: Sequence[str],
    *,
    most_missing: int = 1,
    source: Literal["item", "person"] = "item",
    within: str | Sequence[str] = (),
    seed: int = 0,
) -> FilledItems:
    """Fill the unanswered items of one questionnaire, each by a random draw from observed answers.

    This fills each gap once and ignores the uncertainty, so keep it for the odd item. Where more are missing,
    use `impute`.

    Args:
        frame: A row for each person, or for each person and time.
        items: All the items of the questionnaire.
        most_missing: A row that lacks more items than this is left as it is.
        source: "item" draws from other people's answers to that item. "person" draws from the row's own
            answers to the other items, which must then all be keyed in the same direction.
        within: Columns, such as the arm and the wave, whose values those other people must share.
        seed: The same seed gives the same draws.

    Returns:
        The `FilledItems`, whose `frame` is the new data.
    """
    items, within = as_names(items), as_names(within)
    require_columns(frame, [*items, *within])
    require_observed(frame, items)
    require_complete(frame, within, "Fill it in, or leave it out of `within`.")
    require_choice("source", source, ("item", "person"))
    require_whole("most_missing", most_missing, least=1)
    require_whole("seed", seed, least=0)
    if len(items) < 2:
        raise InputError("A questionnaire needs at least two items.", "items", "Name all of its items.")
    answers, absent = frame[items].to_numpy(dtype=object), frame[items].isna().to_numpy()
    fillable = absent & (absent.sum(axis=1, keepdims=True) <= min(most_missing, len(items) - 1))
    groups = frame.groupby(within or np.zeros(len(frame)), sort=False, observed=True).ngroup().to_numpy()
    generator = np.random.default_rng(seed)
    filled = frame.copy()
    for row, item in np.argwhere(fillable):
        donors = (
            answers[row, ~absent[row]]
            if source == "person"
            else answers[(groups == groups[row]) & ~absent[:, item], item]
        )
        if not len(donors):
            raise InputError(
                f"Nobody in this row's group answered {items[item]!r}.",
                f"row {frame.index[row]!r}",
                "Use wider groups in `within`.",
            )
        filled.iloc[row, frame.columns.get_loc(items[item])] = generator.choice(donors)
    left = absent & ~fillable
    counts = pd.DataFrame(
        {"filled": fillable.sum(axis=0), "left": left.sum(axis=0)}, pd.Index(items, name="item")
    )
    unfilled = left.any(axis=1).sum()
    warnings = [f"{unfilled} rows lack too many items, and were left as they are."] if unfilled else []
    return FilledItems(filled, counts, tuple(warnings))

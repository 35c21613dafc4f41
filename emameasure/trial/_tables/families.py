"""Control of the false discovery rate within families of outcomes."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emameasure._common.data_checks import as_names, numeric_columns
from emameasure._common.errors import InputError, listed, suggestion
from emameasure._common.printing import Record
from emameasure._common.setting_checks import PROBABILITY
from emameasure._numerics import distributions


@dataclass(frozen=True, repr=False, eq=False)
class AdjustedTests(Record):
    """P-values that were adjusted by `benjamini_hochberg`.

    Attributes:
        table: A row for each outcome, with its `family`, `p`, `p_adjusted`, and whether it is `significant`.
        alpha: The false discovery rate.
        warnings: Any outcomes without a p-value.
    """

    table: pd.DataFrame
    alpha: float
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        return f"Benjamini-Hochberg adjustment, at a false discovery rate of {self.alpha:g} in each family"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Outcomes": self.table}


def benjamini_hochberg(
    p_values: Mapping[str, float] | pd.Series,
    *,
    families: Mapping[str, Sequence[str]] | None = None,
    alpha: float = 0.05,
) -> AdjustedTests:
    """Control the false discovery rate within families of outcomes, by Benjamini and Hochberg's method.

    Args:
        p_values: Each outcome's p-value. A missing one does not count towards the size of its family.
        families: Each family's outcomes. Every outcome must be in exactly one, and a family of one stays
            unadjusted. By default all are one family.
        alpha: The false discovery rate.

    Returns:
        The `AdjustedTests`.

    Examples:
        >>> trial.benjamini_hochberg({"anxiety": 0.01, "mood": 0.04, "sleep": 0.30}).table
                family     p  p_adjusted  significant
        outcome
        anxiety    all  0.01        0.03         True
        mood       all  0.04        0.06        False
        sleep      all  0.30        0.30        False
    """
    PROBABILITY.require("alpha", alpha)
    given = pd.Series(p_values)
    p = numeric_columns(given.to_frame("p"), name="p_values")[:, 0]
    if (impossible := (p < 0) | (p > 1)).any():
        raise InputError(
            "A p-value is outside 0 to 1.", f"outcome {listed(given.index[impossible])}", "Correct it."
        )
    family = np.array(
        ["all"] * len(p) if families is None else _family_of_each(given.index.tolist(), families), object
    )
    adjusted = np.full(len(p), np.nan)
    for name in set(family):
        adjusted[family == name] = distributions.benjamini_hochberg(p[family == name])
    columns = {"family": family.tolist(), "p": p, "p_adjusted": adjusted, "significant": adjusted <= alpha}
    index = (
        given.index if any(given.index.names) or given.index.nlevels > 1 else given.index.rename("outcome")
    )
    absent = given.index[np.isnan(p)]
    warnings = (f"There is no p-value for {listed(absent)}, so it was not counted.",) if len(absent) else ()
    return AdjustedTests(pd.DataFrame(columns, index), float(alpha), warnings)


def _family_of_each(outcomes: list[Hashable], families: Mapping[str, Sequence[str]]) -> list[str]:
    members = [(outcome, family) for family, names in families.items() for outcome in as_names(names)]
    for outcome, uses in Counter(outcome for outcome, _ in members).items():
        if outcome not in outcomes:
            raise InputError(
                f"There is no p-value for {outcome!r}.", "families", suggestion(outcome, outcomes)
            )
        if uses > 1:
            raise InputError(f"{outcome!r} is listed more than once.", "families", "Put it in one family.")
    family_of: dict[Hashable, str] = dict(members)
    if unplaced := [outcome for outcome in outcomes if outcome not in family_of]:
        remedy = "Add it to one. In a family of its own it stays unadjusted."
        raise InputError(f"{listed(unplaced)} is in no family.", "families", remedy)
    return [family_of[outcome] for outcome in outcomes]

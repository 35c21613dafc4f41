"""Unadjusted change within groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.data_checks import as_names, numeric_columns
from emameasure._common.errors import InputError, counted
from emameasure._common.factors import Factor
from emameasure._common.printing import Record
from emameasure._common.setting_checks import PROBABILITY
from emameasure._numerics.distributions import critical_value, two_sided_p
from emameasure.trial._tables.groups import groups_of, mean_and_sd


@dataclass(frozen=True, repr=False, eq=False)
class PairedChange(Record):
    """Change within groups, which `paired_change` returns.

    Attributes:
        table: A row for each outcome and group, with `n`, `pre_mean`, `pre_sd`, `post_mean`, `post_sd`,
            `change`, `change_sd`, `se`, `df`, `t`, `p`, `ci_low` and `ci_high`. `d_z` is the change over its
            SD.
        warnings: Any rows that were left out, and any groups without a test.
    """

    table: pd.DataFrame
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        return "Unadjusted change. It takes no account of clusters, and is not a treatment effect."

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Paired t tests": self.table}


def paired_change(
    data: pd.DataFrame,
    pre: str | Sequence[str],
    post: str | Sequence[str],
    *,
    by: str | None = None,
    level: float = 0.95,
) -> PairedChange:
    """Test the change within each group with a paired t test. That is not a treatment effect.

    Args:
        data: A row for each person. Each test uses the people who have both values.
        pre: The earlier column, or a list of them.
        post: The later column, or a matching list.
        by: The column of groups, such as the arm.
        level: The confidence level of the intervals.

    Returns:
        The `PairedChange`.
    """
    PROBABILITY.require("level", level)
    earlier, later = as_names(pre), as_names(post)
    if len(earlier) != len(later) or not later:
        raise InputError(
            "The columns do not pair up.", "pre and post", "Name a later column for each earlier one."
        )
    values = numeric_columns(data, [*earlier, *later], name="data")
    groups, warnings = (
        (Factor(np.zeros(len(data), np.int64), ("all",)), []) if by is None else groups_of(data, by)
    )
    rows: list[dict[str, Any]] = []
    for position, outcome in enumerate(later):
        before, after = values[:, position], values[:, len(later) + position]
        paired = ~np.isnan(after - before)
        if unpaired := np.count_nonzero(~paired & (groups.codes >= 0)):
            warnings.append(
                f"The change leaves out {counted(int(unpaired), 'row')} without {earlier[position]} or "
                f"{outcome}."
            )
        for code, group in enumerate(groups.levels):
            own = paired & (groups.codes == code)
            rows.append({"outcome": outcome, "group": group, **_paired_test(before[own], after[own], level)})
            if np.isnan(rows[-1]["t"]):
                warnings.append(
                    f"{outcome} has no test in {group!r}: too few pairs, or one change for everyone."
                )
    return PairedChange(pd.DataFrame(rows), tuple(warnings))


def _paired_test(before: Floats, after: Floats, level: float) -> dict[str, float]:
    (pre_mean, pre_sd), (post_mean, post_sd), (change, sd) = map(mean_and_sd, (before, after, after - before))
    # A spread that is only rounding error would give an enormous t.
    testable = sd > 1e-13 * max(abs(pre_mean), abs(post_mean), pre_sd)
    se, df = (sd / len(before) ** 0.5, len(before) - 1) if testable else (np.nan, np.nan)
    reach = critical_value(df, level) * se
    return {
        "n": len(before),
        "pre_mean": pre_mean,
        "pre_sd": pre_sd,
        "post_mean": post_mean,
        "post_sd": post_sd,
        "change": change,
        "change_sd": sd,
        "se": se,
        "df": df,
        "t": change / se,
        "p": two_sided_p(change / se, df),
        "ci_low": change - reach,
        "ci_high": change + reach,
        "d_z": change / sd if testable else np.nan,
    }

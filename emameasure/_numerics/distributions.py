"""P-values and critical values, from scipy.special, which imports three times as fast as scipy.stats."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from emameasure._common.array_types import Floats


def two_sided_p(statistic: ArrayLike, df: ArrayLike = np.inf) -> Any:
    """The two-sided p-value of a t statistic; of a z statistic where `df` is infinite."""
    return 2 * special.stdtr(df, -np.abs(statistic))


def critical_value(df: ArrayLike = np.inf, level: float = 0.95) -> Any:
    """How many standard errors a two-sided interval reaches on either side."""
    upper = 0.5 + level / 2
    return np.where(np.isinf(df), special.ndtri(upper), special.stdtrit(df, upper))[()]


def chi_square_p(statistic: ArrayLike, df: ArrayLike) -> Any:
    """The upper tail of chi-square; NaN without degrees of freedom."""
    return np.where(np.greater(df, 0), special.chdtrc(df, np.maximum(statistic, 0)), np.nan)[()]


def f_p(statistic: ArrayLike, numerator_df: ArrayLike, denominator_df: ArrayLike) -> Any:
    """The upper tail of F."""
    return special.fdtrc(numerator_df, denominator_df, statistic)


def benjamini_hochberg(p_values: ArrayLike) -> Floats:
    """False-discovery-rate adjusted p-values of one family. Missing ones stay missing and do not count."""
    p = np.asarray(p_values, dtype=float)
    adjusted = np.full(p.shape, np.nan)
    known = np.flatnonzero(~np.isnan(p))
    descending = known[np.argsort(-p[known])]
    scaled = p[descending] * len(known) / np.arange(len(known), 0, -1)
    adjusted[descending] = np.minimum(np.minimum.accumulate(scaled), 1)
    return adjusted


def wald_columns(estimates: Any, se: Any, robust: Any) -> dict[str, Any]:
    """The columns of a parameter table: z tests and 95% intervals, and the tests with robust errors."""
    margin = critical_value() * se
    return {
        "estimate": estimates,
        "se": se,
        "p": two_sided_p(estimates / se),
        "ci_low": estimates - margin,
        "ci_high": estimates + margin,
        "se_robust": robust,
        "p_robust": two_sided_p(estimates / robust),
    }

"""P-values and intervals for a family of differences between means."""

import numpy as np

from emameasure._errors import require_choice
from emameasure._numerics.arrays import Floats
from emameasure._numerics.distributions import critical_value, two_sided_p


def adjusted(
    t: Floats, df: Floats, adjust: str, *, means: int, tests: int, level: float
) -> tuple[Floats, Floats]:
    """Each difference's p-value, and how many standard errors its interval reaches."""
    require_choice("adjust", adjust, ("tukey", "bonferroni", "none"))
    p = two_sided_p(t, df)
    if adjust == "none" or means == 2:
        return p, critical_value(df, level)
    if adjust == "bonferroni":
        return np.minimum(p * tests, 1), critical_value(df, 1 - (1 - level) / tests)
    from scipy.stats import studentized_range

    # Far in the tail the integral is rounding error, and Bonferroni's bound is close.
    tail = np.clip(studentized_range.sf(np.abs(t) * 2**0.5, means, df), p, p * means * (means - 1) / 2)
    # Quantiles are slow, and a balanced design repeats its degrees of freedom.
    distinct, positions = np.unique(df.round(6), return_inverse=True)
    return tail, studentized_range.ppf(level, means, distinct)[positions] / 2**0.5

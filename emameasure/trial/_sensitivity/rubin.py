"""Rubin's rules for estimates, and the D1 statistic for several coefficients at once."""

from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._numerics.distributions import f_p

# As in mice 3.15; it keeps the degrees of freedom finite where all imputations agree.
_LEAST_MISSING_SHARE = 1e-4


class Combined(NamedTuple):
    estimate: Floats
    se: Floats
    df: Floats
    within: Floats
    between: Floats
    fmi: Floats
    mc_error: Floats


def rubin(estimates: Floats, errors: Floats, complete_df: Floats) -> Combined:
    """The imputations are the first axis."""
    m = len(estimates)
    within, between = (errors**2).mean(axis=0), estimates.var(axis=0, ddof=1)
    total = within + (1 + 1 / m) * between
    missing_share = 1 - within / total
    df = _barnard_rubin(missing_share, m - 1, complete_df)
    fmi = missing_share + (1 - missing_share) * 2 / (df + 3)
    return Combined(estimates.mean(axis=0), np.sqrt(total), df, within, between, fmi, np.sqrt(between / m))


def typical_df(degrees: Floats) -> Floats:
    """The harmonic mean. A singular fit's df leap to the number of rows, and would swamp a plain mean."""
    with np.errstate(divide="ignore"):
        return 1 / (1 / degrees).mean(axis=0)


def d1(estimates: Floats, covariances: Floats, complete_df: float) -> dict[str, float]:
    """The pooled Wald test, of Li, Raghunathan and Rubin, that all of these estimates are zero."""
    m, k = estimates.shape
    mean, within = estimates.mean(axis=0), covariances.mean(axis=0)
    between = np.atleast_2d(np.cov(estimates, rowvar=False))
    increase = (1 + 1 / m) * np.trace(np.linalg.solve(within, between)) / k
    f = mean @ np.linalg.solve(within, mean) / (k * (1 + increase))
    df = _d1_df(max(increase, 1e-12), k, m, complete_df)
    return {"F": f, "num_df": k, "den_df": df, "p": f_p(f, k, df), "riv": increase}


def _d1_df(increase: float, k: int, m: int, complete_df: float) -> float:
    t = k * (m - 1)
    if np.isinf(complete_df):
        if t > 4:
            return 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
        return t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2
    # Reiter's (2007) for small samples. They exist only if the complete data have enough themselves.
    a, adjusted = increase * t / max(t - 2, 1), complete_df * (complete_df + 1) / (complete_df + 3)
    less_two, less_four = adjusted - 2 * (1 + a), adjusted - 4 * (1 + a)
    if t <= 4 or less_four <= 0:
        return float(_barnard_rubin(np.array(increase / (1 + increase)), t, np.array(complete_df)))
    ratio = less_two / less_four
    terms = ratio / (1 + a) ** 2 + (8 * ratio + 4) / ((1 + a) * less_four)
    terms += 4 / (less_four * less_two) + (16 * ratio + 8) / less_four**2
    return 4 + 1 / (1 / less_four + a**2 * terms / (t - 4))


def _barnard_rubin(missing_share: Floats, between_df: int, complete_df: Floats) -> Floats:
    share = np.maximum(missing_share, _LEAST_MISSING_SHARE)
    observed_df = (1 - 2 / (complete_df + 3)) * complete_df * (1 - share)
    return 1 / (share**2 / between_df + 1 / observed_df)

"""P-values and intervals for a family of differences between means."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from emameasure._common.array_types import Floats
from emameasure._numerics.distributions import critical_value, two_sided_p

_KEY = "emameasure"
_AS_NORMAL = 1e9  # degrees of freedom


class Family(NamedTuple):
    """How a table's rows are tested. It travels in the table's `attrs`, for pooling to do the same."""

    level: float = 0.95
    adjust: str = "none"
    means: int = 0  # Tukey's method covers all pairs of so many means
    tests: int = 1  # Bonferroni's covers so many rows
    margin: float | None = None  # of non-inferiority
    better: str = ""

    def attach(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs[_KEY] = self._asdict()
        return table

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Family | None":
        return cls(**table.attrs[_KEY]) if _KEY in table.attrs else None

    def columns(self, estimate: Any, se: Any, df: Any) -> dict[str, Any]:
        """Each row's test and interval; with a margin, its interval and verdict."""
        p, critical = _adjusted(estimate / se, df, self)
        low, high = estimate - critical * se, estimate + critical * se
        columns = {"estimate": estimate, "se": se, "df": df}
        if self.margin is None:
            return columns | {"t": estimate / se, "p": p, "ci_low": low, "ci_high": high}
        worst, best = (low, high) if self.better == "higher" else (-high, -low)
        verdicts = {
            "superior": worst > 0,
            "non-inferior": worst > -self.margin,
            "inferior": best < -self.margin,
        }
        verdict = np.select(list(verdicts.values()), list(verdicts), "inconclusive")
        judged = {"margin": self.margin, "non_inferior": worst > -self.margin, "verdict": verdict}
        return columns | {"ci_low": low, "ci_high": high} | judged


def _adjusted(t: Floats, df: Floats, family: Family) -> tuple[Floats, Floats]:
    """Each difference's p-value, and how many standard errors its interval reaches."""
    level, adjust, means, tests = family[:4]
    p = two_sided_p(t, df)
    if adjust == "none" or means == 2:
        return p, critical_value(df, level)
    if adjust == "bonferroni":
        return np.minimum(p * tests, 1), critical_value(df, 1 - (1 - level) / tests)
    df = np.minimum(df, _AS_NORMAL)
    tails = [_tukey_tail(abs(value), means, degrees) for value, degrees in zip(t, df, strict=True)]
    # The integral leaves out the farthest tail, where these bounds are close enough.
    bounded = np.clip(tails, p, np.minimum(p * means * (means - 1) / 2, 1))
    return bounded, np.array([_tukey_critical(level, means, degrees) for degrees in df])


def _tukey_tail(t: float, means: int, df: float) -> float:
    """The chance that the largest of all pairs' t statistics exceeds `t`.

    scipy.stats has this distribution, but takes a second for a table's quantiles. Both integrands, over the
    largest mean and the log of the estimated SD, are smooth and die away, so even grids converge quickly.
    """
    squares = 2 * np.array([special.gammaincinv(df / 2, 1e-18), special.gammainccinv(df / 2, 1e-18)])
    low, high = np.log(squares / df) / 2
    log_sd = np.linspace(low, high, 60 + int(np.nan_to_num(12 * (high - low))))
    weights = np.exp(df * (log_sd - np.expm1(2 * log_sd) / 2))
    largest, spacing = np.linspace(-8, 14, 89, retstep=True)
    below = special.ndtr(largest)
    within = below - special.ndtr(largest - 2**0.5 * t * np.exp(log_sd)[:, None])
    density = means * np.exp(-(largest**2) / 2) / (2 * np.pi) ** 0.5
    exceeded = (density * (below ** (means - 1) - within ** (means - 1))).sum(axis=1) * spacing
    return float(weights @ exceeded / weights.sum())


def _tukey_critical(level: float, means: int, df: float) -> float:
    """By the secant method on the logarithms, from the unadjusted and Bonferroni values on either side."""

    def excess(log_t: float) -> float:
        return np.log(_tukey_tail(np.exp(log_t), means, df) / (1 - level))

    earlier, later = (np.log(critical_value(df, 1 - (1 - level) / n)) for n in (1, means * (means - 1) / 2))
    before = excess(earlier)
    for _ in range(50):
        if not abs(now := excess(later)) > 1e-10:
            break
        earlier, later, before = later, later - now * (later - earlier) / (now - before), now
    return float(np.exp(later))

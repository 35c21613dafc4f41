"""Finding every peak of the likelihood of one factor. Items that fall into clusters give it several."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._common.doubts import Doubt, Gravity
from emameasure._common.errors import listed
from emameasure._models.cfa.likelihood import empty_model
from emameasure._models.cfa.optimisation import minimise
from emameasure._models.cfa.parameter_table import Cell, ParameterTable
from emameasure._numerics.distributions import chi_square_p
from emameasure._numerics.newton import CONVERGED
from emameasure._numerics.patterns import Blocks

_MOST_ITERATIONS = 100
_ANCHOR_LOADING = 0.9  # standardized
_SAME_PEAK = 0.02  # the largest difference in standardized loadings
_OTHER_STORY = 0.3  # likewise
# One strong factor that fits the correlations leaves no second cluster to look for.
_FITS_P, _DOMINANT = 0.05, 2.5  # the ratio of the first two eigenvalues


class Peak(NamedTuple):
    """A factor with a variance of 1."""

    loadings: Floats
    residuals: Floats
    misfit: float  # how far its log-likelihood is below that of free covariances


def one_factor_peaks(covariance: Floats, n: float, least_residuals: Floats) -> list[Peak]:
    """The distinct solutions for a covariance matrix of `n` rows, the highest first.

    Each peak's factor stands for some cluster of items, so the search starts from the first principal
    component, and then from each item as the factor. No start depends on the order of the items.
    """
    items, sd = len(covariance), np.sqrt(covariance.diagonal())
    correlations = covariance / np.outer(sd, sd)
    values, vectors = np.linalg.eigh(correlations)
    values = np.maximum(values, 1e-9)
    rows = np.zeros((items, items + 1))
    rows[:, :items] = (vectors * np.sqrt(n * values)).T
    data = Blocks(
        rows, np.array([0, items]), np.array([float(n)]), np.zeros((1, items), bool), np.zeros(items)
    )
    model, scratch = empty_model(_one_factor(items)), np.empty((2, 2 * items))
    model.lower[items:] = least_residuals / sd**2
    loadings = _ANCHOR_LOADING * np.vstack([vectors[:, -1] * np.sqrt(values[-1]), correlations])
    starts = np.hstack([loadings, np.maximum(1 - loadings**2, model.lower[items:])])
    saturated = n / 2 * (np.log(2 * np.pi * values).sum() + items)
    reached = np.array([minimise(model, data, _MOST_ITERATIONS, starts[0], scratch)[:2]])
    fits = chi_square_p(2 * (reached[0, 0] - saturated), items * (items - 3) // 2) > _FITS_P
    if not (fits and reached[0, 1] == CONVERGED and values[-1] > _DOMINANT * values[-2]):
        others = [minimise(model, data, _MOST_ITERATIONS, start, scratch)[:2] for start in starts[1:]]
        reached = np.vstack([reached, others])
    misfits, starts = reached[:, 0] - saturated, starts[: len(reached)]
    found = starts[:, :items]
    apart = np.minimum(*(np.abs(found[:, None] + sign * found).max(-1) for sign in (-1, 1))) > _SAME_PEAK
    kept: list[int] = []
    for start in np.argsort(misfits).tolist():
        if not kept or (reached[start, 1] == CONVERGED and apart[start, kept].all()):
            kept.append(start)
    return [Peak(found[start] * sd, starts[start, items:] * sd**2, float(misfits[start])) for start in kept]


def has_strong_factor(covariance: Floats, n: float) -> bool:
    """Whether the first eigenvalue of the correlations stands out, well beyond its sampling error."""
    sd = np.sqrt(covariance.diagonal())
    *_, second, first = np.linalg.eigvalsh(covariance / np.outer(sd, sd))
    return bool(first * (1 - np.sqrt(2 / n)) > _DOMINANT * second)


def second_peak(
    loadings: Floats, rivals: Iterable[tuple[float, Floats]], people: int, items: Sequence[Hashable]
) -> Iterator[Doubt]:
    """Warn of a peak that is nearly as high and has other loadings, which are standardized and end in items.

    Each rival comes with its gap in log-likelihood. Chance moves such a gap by about the root of `people`.
    """
    for gap, other in rivals:
        gains = np.abs(other) - np.abs(loadings)
        if gap < np.sqrt(people) and (np.abs(gains) > _OTHER_STORY).any():
            rising = tuple(
                item for item, gain in zip(items, gains.max(0), strict=True) if gain > _OTHER_STORY / 2
            )
            story = f"in which {listed(rising)} would load more" if rising else "with weaker loadings"
            advice = "The items may measure two things, or have little in common."
            yield Doubt(
                f"The likelihood has a second peak, only {gap:.1f} lower, {story}. {advice}",
                Gravity.MISLEADING,
                "The likelihood has a second peak, which means that other loadings fit nearly as well. "
                f"{advice}",
            )
            return


@lru_cache(maxsize=32)
def _one_factor(items: int) -> ParameterTable:
    loadings = (Cell("loading", 0, item, f"l{item}") for item in range(items))
    residuals = (Cell("residual_variance", item, item, f"e{item}") for item in range(items))
    return ParameterTable((*loadings, *residuals, Cell("factor_variance", 0, 0, None, 1.0)), items, 1, 1)

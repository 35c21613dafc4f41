"""Each arm against the control in a linear model: least squares, or a random intercept for clusters."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.errors import InputError
from emameasure._models.effects.groups import Groups
from emameasure._numerics.distributions import critical_value, two_sided_p
from emameasure._numerics.least_squares import Regression, regress

if TYPE_CHECKING:
    from emameasure._models.mixed.random_intercept import RandomInterceptFit


class LinearFit(NamedTuple):
    """One entry for each predictor; NaN where it is aliased."""

    slopes: Floats
    covariance: Floats
    df: Floats
    residual_sd: float  # of a person, so with the variance between clusters
    residuals: Floats  # from the fixed part; NaN for people left out
    icc: float
    singular: bool  # a random intercept whose variance is 0
    ordinary: Regression


def interval_columns(estimate: float, se: float, df: float) -> dict[str, float]:
    """An estimate with its test and 95% interval. Infinite `df` gives a z test."""
    margin = critical_value(df) * se
    return {
        "estimate": estimate,
        "se": se,
        "statistic": estimate / se,
        "df": np.nan if np.isinf(df) else df,
        "p": two_sided_p(estimate / se, df),
        "ci_low": estimate - margin,
        "ci_high": estimate + margin,
    }


def confounded(ordinary: Regression, arms: int) -> Bools:
    """Whether the last `arms` predictors fail to compare arms with the control.

    An arm without people is merely absent. If one with people is aliased, it has taken the control's place.
    """
    return np.asarray((np.isnan(ordinary.slopes[..., -arms:]) & ordinary.varies[..., -arms:]).any(-1))


def fit_linear(outcome: Floats, predictors: Sequence[Floats], cluster: Ints | None) -> LinearFit:
    ordinary = regress(outcome, predictors)
    if not ordinary.df > 0 or not ordinary.residual_squares > 1e-20 * ordinary.total_squares:
        cause = f"The {ordinary.n:.0f} people with complete data leave no residual variance."
        raise InputError(cause, remedy="Add people, or remove covariates.")
    kept = np.isfinite(ordinary.slopes)
    slopes, df = ordinary.slopes.copy(), np.where(kept, ordinary.df, np.nan)
    intercept, sd, icc, singular = ordinary.intercept, float(ordinary.residual_sd), np.nan, False
    covariance = np.where(np.outer(kept, kept), ordinary.unscaled_covariance * sd**2, np.nan)
    design = np.array(predictors)[kept]
    if cluster is not None:
        rows = np.flatnonzero(ordinary.used)
        mixed = _random_intercept(outcome[rows], design[:, rows], cluster[rows])
        intercept, slopes[kept] = mixed.coefficients[0], mixed.coefficients[1:]
        covariance[np.ix_(kept, kept)], df[kept] = mixed.covariance[1:, 1:], mixed.df[1:]
        sd = (mixed.between_variance + mixed.residual_variance) ** 0.5
        icc, singular = mixed.between_variance / sd**2, mixed.singular
    residuals = np.where(ordinary.used > 0, outcome - intercept - slopes[kept] @ design, np.nan)
    return LinearFit(slopes, covariance, df, sd, residuals, icc, singular, ordinary)


def replicate_effects(baseline: Floats | None, later: Floats, groups: Groups, weights: Floats) -> Floats:
    """The ANCOVA's estimates, replicate by arm; NaN where a replicate gives none."""
    arms = len(groups.indicators)
    predictors = np.broadcast_arrays(later, *groups.ancova_predictors(baseline))[1:]
    ordinary = regress(later, predictors, weights)
    slopes = np.where(confounded(ordinary, arms)[:, None], np.nan, ordinary.slopes)
    if groups.cluster is not None:
        for replicate in np.flatnonzero(np.isfinite(slopes).any(1)):
            kept = np.isfinite(slopes[replicate])
            rows, clusters = _drawn_clusters(ordinary.used[replicate], groups.cluster)
            design = np.array([column[replicate, rows] for column in predictors])[kept]
            try:
                slopes[replicate, kept] = _random_intercept(
                    later[replicate, rows], design, clusters
                ).coefficients[1:]
            except InputError:
                slopes[replicate] = np.nan
    return slopes[:, -arms:]


def _drawn_clusters(weights: Floats, cluster: Ints) -> tuple[Ints, Ints]:
    """The rows of a resample, with each copy of a cluster as a cluster of its own."""
    copies = weights.astype(np.int64)
    rows = np.repeat(np.arange(len(copies)), copies)
    copy_number = np.arange(len(rows)) - np.repeat(np.cumsum(copies) - copies, copies)
    return rows, cluster[rows] * copies.max() + copy_number


def _random_intercept(outcome: Floats, design: Floats, cluster: Ints) -> "RandomInterceptFit":
    from emameasure._models.mixed.random_intercept import fit_random_intercept

    fit = fit_random_intercept(outcome, np.column_stack([np.ones(len(outcome)), *design]), cluster)
    if not fit.converged:
        raise InputError(
            "The mixed model did not converge.", remedy="Remove covariates, or merge tiny clusters."
        )
    return fit

"""Draws of one variable's missing values, given the others, with the model's own uncertainty included."""

from typing import NamedTuple

import numpy as np
from scipy import special

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.errors import InputError
from emameasure.trial._sensitivity.regression import (
    fit_logistic,
    independent_columns,
    log_chances,
    triangular,
)

# Weak priors on the log-odds scale keep a category that is predicted perfectly from breaking the fit.
_INTERCEPT_SD = 10.0
_SLOPE_SD = 2.5
_DEFAULT_CLUSTER_SD = 1.0
_CLUSTER_SD_LIMITS = (1e-3, 5.0)
_DONORS = 5  # as in mice
_TIE_DECIMALS = 9  # of an SD


class UnfittableError(Exception):
    """The observed values cannot support the imputation model; the message says why."""


class Rows(NamedTuple):
    """Predictors, of which the first is the intercept, and cluster numbers."""

    design: Floats
    clusters: Ints | None

    def take(self, rows: Bools) -> "Rows":
        return Rows(self.design[rows], None if self.clusters is None else self.clusters[rows])


def cluster_means(matrix: Floats, clusters: Ints, count: int = 0) -> Floats:
    """Each cluster's column means; 0 for a cluster that has no rows."""
    sums = np.column_stack([np.bincount(clusters, column, count) for column in matrix.T])
    return sums / np.maximum(np.bincount(clusters, minlength=count), 1)[:, None]


def spare_clusters(design: Floats, clusters: Ints) -> int:
    """The degrees of freedom that independent predictors leave for the variance between clusters."""
    return int(len(np.unique(clusters)) - (~_varying_within(design, clusters)).sum())


def _varying_within(matrix: Floats, clusters: Ints) -> Bools:
    """Which columns vary within clusters in a way that those before them do not."""
    deviations = matrix - cluster_means(matrix, clusters)[clusters]
    deviations[:, np.abs(deviations).max(axis=0) < 1e-10 * np.abs(matrix).max(axis=0)] = 0
    return independent_columns(deviations)


class _Predicted(NamedTuple):
    fitted: Floats  # of the known rows, at the estimates
    expected: Floats  # of the wanted rows, at a draw of the parameters
    residual: float


def draw_numbers(values: Floats, known: Rows, wanted: Rows, generator: np.random.Generator) -> Floats:
    """Draw from a normal regression, which has a random intercept where there are clusters."""
    _, expected, residual = _predict(values - values.mean(), known, wanted, generator)
    return values.mean() + generator.normal(expected, np.sqrt(residual))


def draw_matches(values: Floats, known: Rows, wanted: Rows, generator: np.random.Generator) -> Floats:
    """Predictive mean matching: the value of one of the rows whose prediction is nearest."""
    fitted, expected, _ = _predict((values - values.mean()) / values.std(), known, wanted, generator)
    # Ties keep the order of the rows, so that a seed gives the same donors on every processor.
    fitted = fitted.round(_TIE_DECIMALS)
    order = np.argsort(fitted, kind="stable")
    fitted, count = fitted[order], min(_DONORS, len(values))
    window = min(2 * count, len(values))
    near = np.clip(np.searchsorted(fitted, expected) - count, 0, len(values) - window)[:, None] + np.arange(
        window
    )
    distances = np.abs(fitted[near] - expected[:, None])
    by_distance = np.take_along_axis(near, distances.argsort(axis=1, kind="stable"), axis=1)
    chosen = fitted[by_distance[np.arange(len(near)), generator.integers(count, size=len(near))]]
    # Rows with equal predictions all count as donors. The drawn parameters cannot shift the choice among
    # them, so a Bayesian bootstrap brings in the uncertainty of their distribution.
    ends = np.append(0, generator.exponential(size=len(values)).cumsum())
    first, last = np.searchsorted(fitted, chosen, "left"), np.searchsorted(fitted, chosen, "right")
    donors = np.searchsorted(ends, generator.uniform(ends[first], ends[last]), "right") - 1
    return values[order[np.clip(donors, first, last - 1)]]


def _predict(values: Floats, known: Rows, wanted: Rows, generator: np.random.Generator) -> _Predicted:
    data = np.column_stack([known.design, values])
    if len(values) <= known.design.shape[1] + 1:
        raise UnfittableError(f"{len(values)} observed values are too few for its predictors")
    if not independent_columns(data)[-1]:
        raise UnfittableError("it follows exactly from other columns")
    if known.clusters is None or wanted.clusters is None:
        factor = triangular(data)
        residual = factor[-1, -1] ** 2 / generator.chisquare(len(values) - known.design.shape[1])
        expected = wanted.design @ _draw_coefficients(factor, residual, generator)
        fitted = known.design @ np.linalg.solve(factor[:-1, :-1], factor[:-1, -1])
    else:
        between, residual = _draw_variances(values, known.design, known.clusters, generator)
        sizes = np.bincount(known.clusters, minlength=wanted.clusters.max() + 1)
        means = cluster_means(data, known.clusters, len(sizes))
        unshrunk = residual / (residual + sizes * between)
        # Taking this share of the cluster means away leaves independent errors.
        whitened = data - ((1 - np.sqrt(unshrunk))[:, None] * means)[known.clusters]
        factor = triangular(whitened)
        estimates = np.linalg.solve(factor[:-1, :-1], factor[:-1, -1])
        fitted = (
            known.design @ estimates + ((1 - unshrunk) * (means @ np.append(-estimates, 1)))[known.clusters]
        )
        coefficients = _draw_coefficients(factor, residual, generator)
        offsets = means[:, -1] - means[:, :-1] @ coefficients
        intercepts = generator.normal((1 - unshrunk) * offsets, np.sqrt(between * unshrunk))
        expected = wanted.design @ coefficients + intercepts[wanted.clusters]
    return _Predicted(fitted, expected, residual)


def _draw_coefficients(factor: Floats, residual: float, generator: np.random.Generator) -> Floats:
    noise = generator.normal(0, np.sqrt(residual), len(factor) - 1)
    return np.asarray(np.linalg.solve(factor[:-1, :-1], factor[:-1, -1] + noise))


def _draw_variances(
    values: Floats, design: Floats, clusters: Ints, generator: np.random.Generator
) -> tuple[float, float]:
    """The between and residual variances, drawn around REML's as from the posterior of a balanced design."""
    from emameasure._models.mixed.random_intercept import fit_random_intercept

    _, clusters, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    *varying, has_residual = _varying_within(np.column_stack([design, values]), clusters)
    between_df = len(sizes) - (design.shape[1] - sum(varying))
    if between_df < 1:
        raise UnfittableError(
            f"the {len(sizes)} clusters that have it are too few for its cluster-level predictors"
        )
    if not has_residual:
        raise UnfittableError("nothing of it is left to vary within clusters")
    try:
        fit = fit_random_intercept(values, design, clusters)
    except InputError as error:
        raise UnfittableError(f"its mixed model cannot be fitted ({error.cause})") from None
    if not fit.converged:
        raise UnfittableError("its mixed model did not converge")
    within_df = len(values) - len(sizes) - sum(varying)
    inflation = within_df / generator.chisquare(within_df)
    # A typical cluster mean has the variance `spread`, which can be no less than its residual part.
    spread = np.mean((fit.between_variance + fit.residual_variance / sizes) ** -2.0) ** -0.5
    floor = (spread - fit.between_variance) * inflation
    chance = special.gammainc(between_df / 2, between_df * spread / floor / 2) * (1 - generator.random())
    chi_square = 2 * special.gammaincinv(between_df / 2, chance)
    return max(between_df * spread / chi_square - floor, 0.0), fit.residual_variance * inflation


def draw_categories(values: Floats, known: Rows, wanted: Rows, generator: np.random.Generator) -> Floats:
    """Draw from a multinomial logistic regression, which has random intercepts where there are clusters."""
    levels, counts = np.unique(values, return_counts=True)
    levels = levels[np.argsort(-counts, kind="stable")]
    codes = (values[:, None] == levels).argmax(axis=1)
    design, new_design = known.design, wanted.design
    prior_sd = np.full((len(levels) - 1, design.shape[1]), _SLOPE_SD)
    prior_sd[:, 0] = _INTERCEPT_SD
    if known.clusters is not None and wanted.clusters is not None:
        spreads = []
        for code in range(1, len(levels)):
            pair = np.isin(codes, (0, code))
            spreads.append(
                _draw_cluster_sd(codes[pair] == code, design[pair], known.clusters[pair], generator)
            )
        present = np.union1d(known.clusters, wanted.clusters)
        prior_sd = np.hstack([prior_sd, np.outer(spreads, np.ones(len(present)))])
        design = np.hstack([design, known.clusters[:, None] == present])
        new_design = np.hstack([new_design, wanted.clusters[:, None] == present])
    fit = fit_logistic(codes, design, prior_sd**-2)
    noise = np.linalg.solve(np.linalg.cholesky(fit.information).T, generator.standard_normal(prior_sd.size))
    chances = np.exp(log_chances(new_design, fit.coefficients + noise.reshape(prior_sd.shape)))
    return levels[(generator.random((len(chances), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)]


def _draw_cluster_sd(events: Bools, design: Floats, clusters: Ints, generator: np.random.Generator) -> float:
    """The clusters' SD in log-odds, from a linear model of the events. The logistic curve's slope, p(1 - p),
    is that model's residual variance."""
    try:
        between, residual = _draw_variances(
            events - events.mean(), design[:, independent_columns(design)], clusters, generator
        )
    except UnfittableError:
        return _DEFAULT_CLUSTER_SD
    return float(np.clip(np.sqrt(between) / residual, *_CLUSTER_SD_LIMITS))

"""The saturated and the independence model of prompts within people, between which a CFA is judged."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from emameasure._common.array_types import Floats
from emameasure._models.multilevel.cell_fit import fit_cell_means
from emameasure._models.multilevel.cells import Cells
from emameasure._models.multilevel.two_level.likelihood import Levels, empty_levels, evaluate_levels
from emameasure._models.multilevel.two_level.nesting import NestedSample
from emameasure._numerics.normal import NO_CURVATURE, empty_normal

_MOST_ITERATIONS, _HALVINGS = 1000, 30
_TOLERANCE = 1e-6  # of the gain in log-likelihood that a step promises
_SUFFICIENT_DECREASE = 0.25
# The likelihood is unbounded where an item can be predicted exactly within people.
_LEAST_UNEXPLAINED_SHARE = 1e-7


class Moments(NamedTuple):
    within: Floats
    between: Floats
    mean: Floats


class Saturated(NamedTuple):
    moments: Moments
    loglik: float
    converged: bool


def independence_loglik(sample: NestedSample) -> float:
    """Uncorrelated items are like the uncorrelated cells of a multilevel model."""
    cells, constant = (
        Cells.from_sums(sample.answered, sample.sums, sample.squares),
        np.ones((1, len(sample.people))),
    )
    fit = fit_cell_means(cells, constant, np.ones((1, len(sample.centre)), bool), correlated=False)
    return fit.loglik if fit.converged else np.nan


def fit_saturated(sample: NestedSample) -> Saturated:
    """Free covariances at both levels, that between people being positive semi-definite.

    It has too many parameters for Newton's method, and EM crawls near the boundary. This is Fisher scoring
    with the information that complete prompts would have, which needs no large matrix.
    """
    items = len(sample.centre)
    levels = empty_levels(empty_normal(items), empty_normal(items), sample.data)
    sizes, people = np.unique(sample.prompts, return_counts=True)

    def evaluate(at: Moments) -> float:
        levels.within.covariance[:], levels.between.covariance[:], levels.between.mean[0] = at
        return evaluate_levels(levels, sample.data, NO_CURVATURE, False)

    moments = rough_moments(sample)
    value = evaluate(moments)
    for _ in range(_MOST_ITERATIONS):
        unexplained = 1 / (moments.within.diagonal() * levels.within.full_precision.diagonal()[:items]).max()
        if not np.isfinite(value) or unexplained < _LEAST_UNEXPLAINED_SHARE:
            break
        step, gain = _scoring_step(moments, levels, sizes, people.astype(float))
        if gain < _TOLERANCE:
            return Saturated(moments, gain / 2 - value, True)
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = Moments(*(now + length * change for now, change in zip(moments, step, strict=True)))
            if (reached := evaluate(trial)) <= value - _SUFFICIENT_DECREASE * length * gain + 1e-13 * abs(
                value
            ):
                moments, value = trial, reached
                break
        else:
            break
    return Saturated(moments, -value, False)


def _scoring_step(moments: Moments, levels: Levels, sizes: Floats, people: Floats) -> tuple[Moments, float]:
    """The step, and the gain at the present slope.

    On axes where W is I and B is diagonal, the information couples only the same entry of W and of B.
    """
    items = len(moments.mean)
    values, vectors, _ = lapack.dsygv(moments.between, moments.within)
    axes = moments.within @ vectors
    within_slopes, between_slopes = (
        axes.T @ level.slopes[:items, :items] @ axes for level in (levels.within, levels.between)
    )
    mean_slopes = axes.T @ levels.between.slopes[:items, items]
    precisions = sizes / (1 + sizes * values[:, None])
    shrunk = precisions / sizes
    own, shared = (shrunk * people) @ shrunk.T + people @ (sizes - 1), (precisions * people) @ shrunk.T
    roots = (precisions**2 @ people - shared.diagonal() ** 2 / own.diagonal()) ** 0.25
    scales = roots[:, None] * roots
    target = np.diag(values) * scales - (between_slopes - shared / own * within_slopes) / scales
    spectrum, turn, _ = lapack.dsyev(target)
    between = (turn * np.maximum(spectrum, 0)) @ turn.T / scales - np.diag(values)
    within, mean = -(within_slopes + shared * between) / own, -mean_slopes / (precisions @ people)
    gain = -(np.vdot(within_slopes, within) + np.vdot(between_slopes, between)) / 2 - mean_slopes @ mean
    return Moments(axes @ within @ axes.T, axes @ between @ axes.T, axes @ mean), float(gain)


def rough_moments(sample: NestedSample) -> Moments:
    """From the pairs of items, around each person's mean of each."""
    data, seen = sample.data, (sample.answered > 0).astype(float)
    means, both = sample.sums / np.maximum(sample.answered, 1), np.maximum(seen.T @ seen, 1)
    deviations = (data.means - means.repeat(np.diff(data.person_starts), axis=0)) * ~data.missing[
        data.entries[:, 0]
    ]
    within = (data.scatter.sum(0) + (deviations.T * data.sizes) @ deviations) / np.maximum(
        sample.together - both, 1
    )
    mean = means.sum(0) / both.diagonal()
    spread = (means - mean) * seen
    between = spread.T @ spread / both - within * np.mean(1 / sample.prompts)
    units = np.sqrt(np.outer(within.diagonal(), within.diagonal()))
    return Moments(_floored(within / units, 0.01) * units, _floored(between / units, 0.0) * units, mean)


def _floored(matrix: Floats, least: float) -> Floats:
    values, vectors, _ = lapack.dsyev(matrix)
    return (vectors * np.maximum(values, least)) @ vectors.T

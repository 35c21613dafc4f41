"""Unrestricted means and covariances of incomplete normal data, by EM."""

from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._numerics.compiling import inlined, lean_kernel
from emameasure._numerics.normal import NO_CURVATURE, Normal, empty_normal, evaluate
from emameasure._numerics.patterns import Blocks, Sample, group_by_pattern, reduced

_MOST_ITERATIONS = 20_000
_STEP_TOLERANCE = 1e-8  # in standard deviations
# The likelihood is unbounded where a variable can be predicted exactly, and EM then drifts there.
_LEAST_UNEXPLAINED_SHARE = 1e-7
# That drift can outlast all iterations, which takes minutes in a large model. Such a
# model is given up when a variable's variance inflation still rises this much while the iterations double.
_STILL_RISING = 1.25
_LEAST_PATIENCE, _PATIENCE_WORK = (
    512,
    5e8,
)  # in iterations, and in patterns times covariances times iterations


class Saturated(NamedTuple):
    mean: Floats
    covariance: Floats
    loglik: float
    converged: bool
    iterations: int


def fit_saturated(values: Floats) -> Saturated:
    """Fit people-by-variables data in which NaN is missing. Empty rows are ignored."""
    return fit_saturated_sample(group_by_pattern(values))


def fit_saturated_sample(sample: Sample) -> Saturated:
    data = reduced(sample)
    width = len(data.centre)
    normal = empty_normal(width)
    normal.mean[0] = data.centre
    np.fill_diagonal(normal.covariance, observed_variances(sample))
    value, converged, iterations = _iterate(normal, data, np.empty((width, width)), np.empty((0, 0)))
    return Saturated(normal.mean[0], normal.covariance, -value, converged, iterations)


def observed_variances(sample: Sample) -> Floats:
    """Each variable's maximum-likelihood variance over the people who have it."""
    deviations = sample.people.rows[:, : len(sample.together)]
    return np.einsum("ij,ij->j", deviations, deviations) / np.maximum(sample.together.diagonal(), 1)


@lean_kernel
def _iterate(normal: Normal, data: Blocks, half: Floats, no_casewise: Floats) -> tuple[float, bool, int]:
    covariance = normal.covariance
    people = 0.0
    for count in data.counts:
        people += count
    step = value = earlier_inflation = np.inf
    patience = max(_LEAST_PATIENCE, _PATIENCE_WORK / (len(data.counts) * len(covariance) ** 2))
    for iteration in range(_MOST_ITERATIONS):
        previous, value = value, evaluate(normal, data, NO_CURVATURE, no_casewise)
        inflation = 0.0
        for i in range(len(covariance)):
            inflation = max(inflation, covariance[i, i] * normal.full_precision[i, i])
        if not np.isfinite(value) or inflation * _LEAST_UNEXPLAINED_SHARE > 1:
            return value, False, iteration
        if iteration & (iteration - 1) == 0:
            if iteration >= patience and inflation > _STILL_RISING * earlier_inflation:
                return value, False, iteration
            earlier_inflation = inflation
        if step < _STEP_TOLERANCE and previous - value < 1e-10 * people:
            return value, True, iteration
        step = _update(normal, people, half)
    return value, False, _MOST_ITERATIONS


@inlined
def _update(normal: Normal, people: float, half: Floats) -> float:
    """Take one EM step, written in terms of the likelihood's slopes, and return its size."""
    covariance, slopes, shift, change = normal.covariance, normal.slopes, normal.scratch, normal.outer
    width = len(covariance)
    for i in range(width):
        for j in range(width + 1):
            total = 0.0
            for k in range(width):
                total -= covariance[i, k] * slopes[j, k]
            if j < width:
                half[i, j] = total / people
            else:
                shift[i] = total / people
    step = 0.0
    for i in range(width):
        normal.mean[0, i] += shift[i]
        step = max(step, abs(shift[i]) / np.sqrt(covariance[i, i]))
        for j in range(i + 1):
            total = -shift[i] * shift[j]
            for k in range(width):
                total += half[i, k] * covariance[j, k]
            change[i, j] = total
            step = max(step, abs(total) / np.sqrt(covariance[i, i] * covariance[j, j]))
    for i in range(width):
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[i, j] + change[i, j]
    return step

"""Factor scores and their precision. A person's scores never depend on who else is scored."""

from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.setting_checks import require_choice
from emameasure._models.cfa.measurement import Measurement
from emameasure._numerics.compiling import lean_kernel
from emameasure._numerics.normal import Normal, empty_normal, invert, restrict
from emameasure._numerics.patterns import Blocks, Sample, group_by_pattern

SCORE_METHODS = ("regression", "own_wave", "bartlett")


class PersonScores(NamedTuple):
    """Each array is person by wave."""

    values: Floats
    se: Floats
    determinacy: Floats
    borrowed: Bools  # scored at a wave at which the person has no item


class _Rule(NamedTuple):
    """Scores are the factor means plus weights @ evidence."""

    evidence: Floats  # replicate by person by wave: L' Sigma^-1 (y - mu)
    weights: Floats  # replicate by pattern by wave by wave
    error_variances: Floats  # replicate by pattern by wave; NaN where there is no score


def score_people(measurement: Measurement, values: Floats, method: str) -> PersonScores:
    """Score the rows of `values`, whose columns are the items, wave by wave."""
    require_choice("score method", method, SCORE_METHODS)
    sample = group_by_pattern(values, centred=False)
    rule = _rule(measurement, sample.people, method)
    scores = _apply(rule, measurement, sample, len(values))[0]
    variances = np.full(scores.shape, np.nan)
    variances[sample.positions] = rule.error_variances[0, _pattern_numbers(sample.people)]
    with np.errstate(invalid="ignore"):
        se = np.sqrt(variances)
    absent = np.isnan(values).reshape(len(values), *measurement.loadings.shape).all(2)
    return PersonScores(scores, se, _determinacy(measurement, se**2, method), absent & ~np.isnan(scores))


def score_replicates(measurements: Measurement, sample: Sample, size: int, method: str) -> Floats:
    """Replicate by person by wave, for the `size` rows that `sample` was made from."""
    return _apply(_rule(measurements, sample.people, method), measurements, sample, size)


def complete_determinacy(measurement: Measurement, method: str = "regression") -> Floats:
    """Each wave's correlation of score and factor for a person with every item."""
    complete = group_by_pattern(measurement.mean[None], centred=False)
    return _determinacy(
        measurement, _rule(measurement, complete.people, method).error_variances[0, 0], method
    )


def _determinacy(measurement: Measurement, error_variances: Floats, method: str) -> Floats:
    noise = error_variances / measurement.factor_variances
    with np.errstate(invalid="ignore"):
        return np.sqrt(1 - noise if method == "regression" else 1 / (1 + noise))


def _rule(measurement: Measurement, people: Blocks, method: str) -> _Rule:
    waves, items = measurement.loadings.shape[-2:]
    width = waves * items
    covariance = measurement.covariance.reshape(-1, width, width)
    if method == "own_wave":
        # Bartlett's scores under a model in which the waves are unrelated use each wave's own items alone.
        wave_of = np.arange(width) // items
        covariance = covariance * (wave_of[:, None] == wave_of)
    evidence = np.empty((len(covariance), len(people.rows), waves))
    information = np.empty((len(covariance), len(people.counts), waves, waves))
    _project(
        empty_normal(width, directions=waves),
        people,
        np.ascontiguousarray(covariance),
        np.ascontiguousarray(measurement.mean.reshape(-1, width) - people.centre),
        np.ascontiguousarray(measurement.loadings.reshape(-1, width)),
        evidence,
        information,
    )
    phi = measurement.factor_covariance.reshape(-1, 1, waves, waves)
    if method == "regression":
        errors = phi - _product(_product(phi, information), phi)
        return _Rule(evidence, np.broadcast_to(phi, information.shape), np.diagonal(errors, axis1=2, axis2=3))
    present = np.count_nonzero(people.missing.reshape(-1, waves, items), axis=2) < items
    both = present[:, :, None] & present[:, None, :]
    weights = np.linalg.inv(np.where(both, information, np.eye(waves))) * both
    return _Rule(evidence, weights, np.where(present, np.diagonal(weights - phi, axis1=2, axis2=3), np.nan))


def _apply(rule: _Rule, measurement: Measurement, sample: Sample, size: int) -> Floats:
    replicates, _, waves = rule.evidence.shape
    patterns = _pattern_numbers(sample.people)
    weights = np.where(np.isnan(rule.error_variances)[..., None], np.nan, rule.weights)
    scores = np.full((replicates, waves, size), np.nan)
    for wave in range(waves):
        parts = (weights[:, patterns, wave, other] * rule.evidence[:, :, other] for other in range(waves))
        scores[:, wave, sample.positions] = sum(
            parts, measurement.factor_means.reshape(-1, waves)[:, wave, None]
        )
    return scores.swapaxes(1, 2)


def _product(left: Floats, right: Floats) -> Floats:
    """Matrix products in a fixed order of sums, which BLAS does not promise for batches of any size."""
    return np.add.reduce([left[..., :, k, None] * right[..., None, k, :] for k in range(left.shape[-1])])


def _pattern_numbers(people: Blocks) -> Ints:
    return np.repeat(np.arange(len(people.counts)), np.diff(people.starts))


@lean_kernel
def _project(
    normal: Normal,
    people: Blocks,
    covariances: Floats,
    means: Floats,
    loadings: Floats,
    evidence: Floats,
    information: Floats,
) -> None:
    """Fill L' Sigma^-1 (y - mu) for each person and L' Sigma^-1 L for each pattern."""
    waves, width = normal.directions.shape
    for model in range(len(covariances)):
        for i in range(width):
            normal.directions[i * waves // width, i] = loadings[model, i]
            for j in range(width):
                normal.covariance[i, j] = covariances[model, i, j]
        failure = np.nan if np.isnan(invert(normal)) else 0.0
        for pattern in range(len(people.counts)):
            restrict(normal, people.missing[pattern])
            for wave in range(waves):
                weights = normal.precision[width + wave]
                for other in range(waves):
                    information[model, pattern, wave, other] = weights[width + other] + failure
                for row in range(people.starts[pattern], people.starts[pattern + 1]):
                    total = failure
                    for j in range(width):
                        total += weights[j] * (people.rows[row, j] - means[model, j])
                    evidence[model, row, wave] = total

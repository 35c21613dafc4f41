"""What keeps a model from being fitted, and what is wrong with one that was."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._common.doubts import ITEMS, Doubt, Gravity
from emameasure._common.errors import InputError
from emameasure._models.cfa.engine import Solution
from emameasure._models.cfa.fit_indices import Yardsticks
from emameasure._models.cfa.measurement import Measurement, positive_definite
from emameasure._models.cfa.names import Names
from emameasure._models.cfa.peaks import second_peak
from emameasure._numerics.patterns import Sample

LOW_COVERAGE = 0.10
SALIENT, WEAK_MARKER = 0.30, 0.20  # standardized loadings
# An item's variances and covariances over W waves need W + 1 people at the very least; with hardly more,
# the likelihood has spikes that pass for solutions.
_SPARE_PEOPLE = 3


def require_fittable(sample: Sample, names: Names) -> frozenset[tuple[int, int, int]]:
    """Refuse data that cannot be fitted, and return the items that nobody has at both of two waves."""
    waves, items = len(names.waves), len(names.items)
    least = waves + _SPARE_PEOPLE
    if sample.together.min() >= least and not sample.constant.any():
        return frozenset()
    present = ~sample.people.missing.reshape(-1, waves, items).all(2)
    people = (present.T * sample.people.counts) @ present
    for wave, count in zip(names.waves, people.diagonal(), strict=True):
        if count < least:
            cause = f"{_people_have(count)} data at wave {wave!r}, and a model needs at least {least}."
            raise InputError(cause, f"wave {wave!r}", "Leave the wave out, or add data.")
    for position in np.flatnonzero(sample.constant).tolist():
        count = sample.together[position, position]
        fault = f"has one and the same value for all {count:.0f} people" if count > 1 else "has no values"
        cause = f"Item {names.indicator(position)} {'has one value only' if count == 1 else fault}."
        raise InputError(cause, f"item {names.indicator(position)}", "Leave the item out of the model.")
    for first, second in np.argwhere(people == 0):
        cause = f"Nobody has data at both {names.waves[first]!r} and {names.waves[second]!r}."
        raise InputError(cause, "waves", "Check that people keep the same id from wave to wave.")
    return frozenset(
        (item, wave, later)
        for item in range(items)
        for wave, later in combinations(range(waves), 2)
        if sample.together[wave * items + item, later * items + item] == 0
    )


def _people_have(count: float) -> str:
    return {0: "Nobody has", 1: "Only 1 person has"}.get(int(count), f"Only {count:.0f} people have")


def solution_doubts(solution: Solution, names: Names) -> Iterator[Doubt]:
    """Why the estimates are not to be trusted, if they are not."""
    if not solution.converged:
        advice = (
            "It therefore gives no scores. Look for nearly constant or identical items, or too few people."
        )
        text = (
            f"The model did not converge: {solution.stop_reason} after {solution.iterations} iterations. "
            f"{advice}"
        )
        yield Doubt(text, Gravity.UNUSABLE, f"The model did not converge. {advice}")
        return
    measurement = Measurement.from_estimates(solution.design, solution.estimates)
    if faults := list(_inadmissible_parts(measurement, names)):
        advice = (
            "This model's factor scores, their determinacy and the effects on them should not be trusted."
        )
        unsound = ~positive_definite(measurement.residual_covariances)
        items = tuple(item for item, faulty in zip(names.items, unsound, strict=True) if faulty)
        subject = f"the residuals of {ITEMS}" if items else "the factors"
        yield Doubt(
            f"The solution is inadmissible: {'; '.join(faults)}. {advice}",
            Gravity.UNUSABLE,
            f"The solution is inadmissible: {subject} have an impossible variance or correlation. {advice}",
            items,
        )
    if solution.table.has_free_loadings:
        standardized = measurement.standardized_loadings()
        yield from _marker_doubts(standardized, solution.design.marker, names)
        rivals = (
            (
                solution.loglik - rival.loglik,
                Measurement.from_estimates(rival.design, rival.estimates).standardized_loadings(),
            )
            for rival in solution.rivals
        )
        yield from second_peak(standardized, rivals, solution.n, names.items)


def _marker_doubts(standardized: Floats, marker: int, names: Names) -> Iterator[Doubt]:
    loadings, name = standardized.mean(0), names.items[marker]
    if abs(loadings[marker]) < WEAK_MARKER and np.abs(loadings).max() >= SALIENT:
        yield Doubt(
            f"{name!r} hardly loads, yet it sets the unit and direction of the scores. "
            "Their effects cannot be read in points, and may have the wrong sign. List a better item first.",
            Gravity.MISLEADING,
        )
    elif (standardized < 0).mean() >= 0.5:
        yield Doubt(
            f"The scores rise with {name!r}, which sets their direction, but fall with most other items. "
            "If it is reverse-keyed, every effect has the wrong sign: reverse it, as [prompts] reverse does.",
            Gravity.MISLEADING,
        )


def _inadmissible_parts(measurement: Measurement, names: Names) -> Iterator[str]:
    subjects = ["factor", *(f"residual of {item!r}" for item in names.items)]
    matrices = np.concatenate([measurement.factor_covariance[None], measurement.residual_covariances])
    for number in np.flatnonzero(~positive_definite(matrices)):
        subject, matrix = subjects[number], matrices[number]
        variances = matrix.diagonal()
        if variances.min() <= 0:
            for wave in np.flatnonzero(variances <= 0):
                where = f"at wave {names.waves[wave]!r}"
                yield f"the {subject} has a negative variance {where} ({variances[wave]:.3g})"
            continue
        correlations = np.triu(matrix / np.sqrt(np.outer(variances, variances)), 1)
        first, second = np.unravel_index(np.abs(correlations).argmax(), matrix.shape)
        if abs(correlations[first, second]) >= 1:
            between = f"between waves {names.waves[first]!r} and {names.waves[second]!r}"
            yield f"the {subject} has a correlation of {correlations[first, second]:.3f} {between}, beyond 1"
        else:
            yield f"the {subject} has a covariance matrix over waves that is not positive definite"


def coverage_warnings(solution: Solution, yardsticks: Yardsticks | None, names: Names) -> Iterator[str]:
    """Where the data are thin."""
    together, n = solution.sample.together, solution.n
    first, second = sorted(np.unravel_index(together.argmin(), together.shape))
    rarest = int(together.diagonal().argmin())
    if together[rarest, rarest] < LOW_COVERAGE * n:
        yield f"Coverage is low: {together[rarest, rarest]:.0f} of {n} people have {names.indicator(rarest)}."
    if together[first, second] < min(LOW_COVERAGE * n, together[rarest, rarest]):
        pair = f"{names.indicator(int(first))} and {names.indicator(int(second))}"
        yield f"Coverage is low: {together[first, second]:.0f} of {n} people have both {pair}."
    for item, wave, later in sorted(solution.design.unpaired):
        yield (
            f"Nobody has {names.items[item]!r} at both {names.waves[wave]!r} and {names.waves[later]!r}, "
            "so that residual covariance is fixed at 0."
        )
    if n < solution.table.size:
        yield (
            f"With fewer people ({n}) than parameters ({solution.table.size}), the factor model's estimates "
            "are unstable."
        )
    if yardsticks and not yardsticks.usable:
        reason = "did not converge" if together.all() else "is not identified"
        yield f"The saturated model {reason}, so there is no chi-square, CFI, TLI, RMSEA or SRMR."

"""Fitting a two-level structure from well-chosen starts, and the covariance of its estimates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from emameasure._common.array_types import Bools, Floats
from emameasure._models.cfa.peaks import Peak, has_strong_factor, one_factor_peaks
from emameasure._models.multilevel.two_level.nesting import NestedSample
from emameasure._models.multilevel.two_level.optimisation import (
    TwoLevelModel,
    empty_two_level_model,
    minimise_levels,
)
from emameasure._models.multilevel.two_level.quantities import standardized_cells
from emameasure._models.multilevel.two_level.structure import Level, Structure
from emameasure._models.multilevel.two_level.yardsticks import Moments
from emameasure._numerics.delta_method import inverse, jacobian
from emameasure._numerics.stopping import Stopped

_MOST_ITERATIONS = 100
_LEAST_LOADING = 0.01  # of the item's SD: loadings of 0 are a saddle, which no step leaves
# A level's covariance matrix ranks the peaks only roughly. A peak is followed up if it is within this many
# units of log-likelihood of the best, plus this share of the best one's misfit.
_NEAR, _NEAR_SHARE = 2.0, 0.3
_MOST_PEAKS = 3
# A weak factor also has peaks that the matrix does not show. In a sample of at most this many prompts, the
# search then starts from each item as well. With more, the matrix is a good guide.
_FEW_PROMPTS = 20_000


@dataclass(frozen=True, eq=False)
class TwoLevelSolution(Stopped):
    """`model` holds the derivatives from just before the last, tiny steps."""

    structure: Structure
    model: TwoLevelModel
    estimates: Floats
    loglik: float
    outcome: int
    iterations: int

    @property
    def at_bound(self) -> Bools:
        return self.estimates <= self.structure.lower

    @cached_property
    def reported(self) -> Floats:
        """The estimates; NaN without convergence."""
        return self.estimates * (1.0 if self.converged else np.nan)

    @cached_property
    def levels(self) -> tuple[Level, Level]:
        return self.structure.levels(self.reported)

    @cached_property
    def standardized(self) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return standardized_cells(self.structure, self.reported)

    def with_errors(self, function: Callable[[Structure, Any], Any]) -> tuple[Floats, Floats, Floats]:
        """A function of the estimates, with its plain and robust standard errors by the delta method."""
        with np.errstate(invalid="ignore", divide="ignore"):
            values, slopes = (
                function(self.structure, self.reported),
                jacobian(partial(function, self.structure), self.reported),
            )
            slopes = np.where(self.at_bound[:, None], 0, slopes.reshape(len(slopes), -1))
            plain, robust = (
                np.sqrt(np.maximum((covariance @ slopes * slopes).sum(0), 0)).reshape(values.shape)
                for covariance in (self.covariance, self.robust_covariance)
            )
        return values, plain, robust

    @cached_property
    def covariance(self) -> Floats:
        """From the observed information. A variance at its bound counts as fixed."""
        free, covariance = np.ix_(*[~self.at_bound] * 2), np.zeros(self.model.information.shape)
        covariance[free] = inverse(self.model.information[free]) if self.converged else np.nan
        return covariance

    @cached_property
    def robust_covariance(self) -> Floats:
        """The sandwich over people, as in lavaan's MLR. Each parameter is one term."""
        costs, layouts = self.model.levels.costs, (self.model.within.layout, self.model.between.layout)
        scores = np.hstack([costs.within_scores, costs.between_scores])
        halves = self.covariance * np.concatenate([layout.term_scales for layout in layouts])
        return halves @ (scores.T @ scores) @ halves.T


def solutions(structure: Structure, sample: NestedSample, moments: Moments) -> list[TwoLevelSolution]:
    """A solution from each start, with the highest converged one first."""
    found = [_climb(structure, sample, start) for start in _starts(structure, sample, moments)]
    return sorted(found, key=lambda solution: (not solution.converged, -solution.loglik))


def _climb(structure: Structure, sample: NestedSample, estimates: Floats) -> TwoLevelSolution:
    model = empty_two_level_model(structure, sample.data)
    scratch = np.empty((2, len(estimates)))
    value, outcome, steps = minimise_levels(model, sample.data, _MOST_ITERATIONS, estimates, scratch)
    return TwoLevelSolution(structure, model, estimates, -value, outcome, steps)


def _starts(structure: Structure, sample: NestedSample, moments: Moments) -> Iterator[Floats]:
    """Every factor at its highest peak, and then one factor at a time at another that is nearly as high."""
    people, prompts = len(sample.people), sample.prompts
    # People's observed means have a regular covariance matrix, where their true ones may not.
    noise = moments.within.diagonal() * np.mean(1 / prompts)
    levels = ((moments.within, prompts.sum() - people, 0 * noise), (moments.between, people, noise))
    peaks = [
        _factor_starts(matrix[block, block], n, extra[block], prompts.sum() <= _FEW_PROMPTS)
        for matrix, n, extra in levels
        for block in structure.blocks
    ]
    best, factors = [options[0] for options in peaks], len(structure.blocks)
    others = (
        [*best[:at], other, *best[at + 1 :]] for at, options in enumerate(peaks) for other in options[1:]
    )
    for chosen in (best, *others):
        within = _level(structure, chosen[:factors], moments.within, 0 * moments.mean)
        yield structure.estimates(within, _level(structure, chosen[factors:], moments.between, moments.mean))


def _factor_starts(covariance: Floats, n: float, noise: Floats, thorough: bool) -> list[Peak]:
    observed, items = covariance + np.diag(noise), len(covariance)
    least = _LEAST_LOADING * np.sqrt(observed.diagonal())
    if items < 3:
        common = np.clip(covariance[0, -1], least.min() ** 2, None)
        residuals = np.maximum(covariance.diagonal() - common, least**2) * (items > 1)
        return [Peak(np.full(items, np.sqrt(common)), residuals, 0.0)]
    peaks = one_factor_peaks(observed, n, noise)[:_MOST_PEAKS]
    near = [peak for peak in peaks if peak.misfit <= _NEAR + (1 + _NEAR_SHARE) * peaks[0].misfit]
    if thorough and not has_strong_factor(observed, n):
        columns = 0.9 * observed / np.sqrt(observed.diagonal())[:, None]
        near += [Peak(column, observed.diagonal() - column**2, np.nan) for column in columns]
    return [
        peak._replace(
            loadings=peak.loadings if (np.abs(peak.loadings) > least).any() else least,
            residuals=np.maximum(peak.residuals - noise, 0),
        )
        for peak in near
    ]


def _level(structure: Structure, peaks: list[Peak], covariance: Floats, means: Floats) -> Level:
    loadings, residuals = (np.concatenate(parts) for parts in list(zip(*peaks, strict=True))[:2])
    weights = np.equal.outer(np.arange(len(peaks)), structure.factor_of) * loadings
    weights /= np.square(weights).sum(1, keepdims=True)
    # The correlations of these weighted sums are those of the factors, a little shrunk.
    sums = weights @ covariance @ weights.T + 1e-3 * np.eye(len(peaks))
    units = np.array(
        [1.0 if size > 2 else peak.loadings[0] for size, peak in zip(structure.sizes, peaks, strict=True)]
    )
    scale = units / np.sqrt(sums.diagonal())
    return Level(loadings / units[structure.factor_of], residuals, sums * np.outer(scale, scale), means)

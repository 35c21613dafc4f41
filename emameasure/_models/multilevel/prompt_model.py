"""One multilevel model of the prompts: its design, its fit, and the standard error of anything in it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._data.study.design import StudyDesign
from emameasure._models.effects.contrasts import confounded
from emameasure._models.effects.groups import Groups
from emameasure._models.effects.jackknife import cluster_df, jackknife_se, without_each_cluster
from emameasure._models.multilevel.cell_fit import CellFit, Moments, fit_cell_means
from emameasure._models.multilevel.cells import Cells
from emameasure._models.multilevel.measures import CONDITIONS, by_wave, measure_weights
from emameasure._models.multilevel.problems import cell_names, require_fittable
from emameasure._numerics.delta_method import jacobian
from emameasure._numerics.least_squares import regress

# The sandwich is too small with few people. They get the jackknife, unless its refits would be slow.
_SMALL_SAMPLE, _FEW_CELLS = 80, 12


class Population(NamedTuple):
    """What a fit says of people's true cell means. There may be leading axes."""

    mean: Any  # over all the people in the model
    total: Any  # Psi, with what the arms and covariates explain
    noise: Any
    differences: Any  # arm by cell, from the control; NaN where the data do not give one
    levels: Any  # arm by cell, the control included, at the covariates' means; one row without arms


Statistic = Callable[[Population], Any]


class Uncertain(NamedTuple):
    estimate: Floats
    se: Floats
    df: Floats


@dataclass(frozen=True, eq=False)
class CellDesign:
    """The predictors are the covariates and then the arms, centred."""

    predictors: Floats  # by person
    arms: int  # without the control
    present: Bools  # cell by person
    allowed: Bools  # predictor by cell: where it may have a slope
    shares: Floats  # of the people, in each arm but the control

    def slopes(self, weights: Floats) -> tuple[Bools, Bools]:
        """Predictor by cell: the free slopes, with the constant's first; and the arms' that are contrasts."""
        shape = (*weights.shape[:-1], len(self.present), len(self.predictors))
        free, tangled = np.zeros(shape, bool), np.zeros(shape[:-1], bool)
        if len(self.predictors):
            people, starts = self._alike
            first, totals = people[starts], np.add.reduceat(weights[..., people], starts, axis=-1)
            aliasing = regress(
                np.zeros(len(first)),
                list(self.predictors[:, None, first] * self.allowed[..., None]),
                totals[..., None, :] * self.present[:, first],
            )
            free = np.isfinite(aliasing.slopes)
            tangled = confounded(aliasing, self.arms) if self.arms else tangled
        first_arm = len(self.predictors) - self.arms
        contrasts = free[..., first_arm:] & ~tangled[..., None]
        with_constant = np.concatenate([np.ones((*shape[:-1], 1), bool), free], axis=-1)
        return with_constant.swapaxes(-1, -2), contrasts.swapaxes(-1, -2)

    @cached_property
    def _alike(self) -> tuple[Ints, Ints]:
        """The people in runs with the same predictors and cells, and where each run starts."""
        traits = np.vstack([self.predictors, self.present])
        people = np.lexsort(traits)
        return people, np.flatnonzero(np.diff(traits[:, people], prepend=np.nan).any(0))

    @cached_property
    def whole_sample(self) -> tuple[Bools, Bools]:
        return self.slopes(np.ones(self.present.shape[1]))

    @cached_property
    def with_constant(self) -> Floats:
        return np.vstack([np.ones(self.present.shape[1]), self.predictors])

    def population(self, moments: Moments, contrasts: Bools, weights: Floats) -> Population:
        shares = (weights / weights.sum(-1, keepdims=True))[..., None, :]
        centre = (self.with_constant * shares).sum(-1)
        deviations = self.with_constant - centre[..., None]
        covariance, slopes = (deviations * shares) @ deviations.swapaxes(-1, -2), moments.slopes
        mean, arms = (
            (centre[..., None] * slopes).sum(-2),
            slopes[..., len(self.with_constant) - self.arms :, :],
        )
        control = (slopes[..., 0, :] - (self.shares[:, None] * arms).sum(-2))[..., None, :]
        known = contrasts | ~self.allowed[len(self.allowed) - self.arms :]
        levels = [control, np.where(known, control + arms, np.nan)]
        levels[0] = np.where(known.any(-2, keepdims=True) | (self.arms == 0), control, np.nan)
        total = moments.psi + slopes.swapaxes(-1, -2) @ covariance @ slopes
        return Population(
            mean, total, moments.noise, np.where(contrasts, arms, np.nan), np.concatenate(levels, axis=-2)
        )


def _cell_design(cells: Cells, groups: Groups, study: StudyDesign, conditions: int) -> CellDesign:
    wave = np.arange(len(study.waves)).repeat(conditions)
    slopes = [(values, wave >= 0) for values in groups.covariates.values()]
    for number, ratings in enumerate(() if cells.mean_ratings is None else cells.mean_ratings.T):
        slopes.append(
            (np.nan_to_num(ratings, nan=np.nanmean(ratings)), np.arange(len(wave)) == number * conditions)
        )
    # Arms that were randomised cannot differ at baseline.
    slopes += [(values, wave >= study.has_baseline) for values in groups.indicators]
    columns = np.array([values for values, _ in slopes]).reshape(len(slopes), len(cells.means))
    allowed, means = (
        np.array([where for _, where in slopes], bool).reshape(len(slopes), len(wave)),
        columns.mean(1),
    )
    arms = len(groups.indicators)
    return CellDesign(columns - means[:, None], arms, cells.sizes.T > 0, allowed, means[len(means) - arms :])


@dataclass(frozen=True, eq=False)
class PromptModel:
    """`rows` are the people in it, and `cells`, `groups` and `design` hold those alone."""

    name: str
    study: StudyDesign
    rows: Ints
    cells: Cells
    groups: Groups
    design: CellDesign
    fit: CellFit

    @classmethod
    def of(cls, name: str, cells: Cells, study: StudyDesign, groups: Groups) -> "PromptModel":
        rows = np.flatnonzero(groups.complete & cells.sizes.any(1))
        cells, groups = cells.take(rows), groups.take(rows)
        slopes = 1 + len(groups.covariates) + len(groups.indicators) + (cells.mean_ratings is not None)
        require_fittable(cells, cell_names(CONDITIONS[name], study.waves), slopes)
        design = _cell_design(cells, groups, study, len(CONDITIONS[name]))
        fit = fit_cell_means(cells, design.with_constant, design.whole_sample[0])
        return cls(name, study, rows, cells, groups, design, fit)

    @property
    def waves(self) -> tuple[str, ...]:
        return self.study.waves

    @cached_property
    def population(self) -> Population:
        return self._population_at(self.fit.estimates)

    @cached_property
    def weights(self) -> Floats:
        """Measure by wave by condition."""
        return measure_weights(self.name, self.population.total)

    @cached_property
    def observed(self) -> Bools:
        """Measure by wave by person: whether they have prompts in every cell that has a weight."""
        absent = by_wave(self.name, ~self.design.present.T).transpose(1, 2, 0)
        return ~np.asarray(((self.weights != 0)[..., None] & absent).any(-2))

    def replicates(self, weights: Floats) -> Population:
        """The population for each row of weights, with a column for each of `rows`. NaN without a fit."""
        free, contrasts = self.design.slopes(weights)
        usual = (free == self.design.whole_sample[0]).all((1, 2))
        fittable = (weights @ self.cells.df > 0).all(1)
        estimates = np.full((len(weights), self.fit.shape.size), np.nan)
        estimates[usual & fittable] = self.fit.refit(weights[usual & fittable])
        moments = self.fit.shape.moments(estimates)
        for row in np.flatnonzero(~usual & fittable):  # it lacks an arm or a category in some cell
            fit = fit_cell_means(self.cells, self.design.with_constant, free[row], weights[row])
            for part, value in zip(moments, fit.shape.moments(fit.estimates), strict=True):
                part[row] = value if fit.converged else np.nan
        return self.design.population(moments, contrasts, weights)

    def uncertain(self, statistic: Statistic, people: Bools, adjusted_for: int = 0) -> Uncertain:
        """A statistic's values with robust standard errors, which allow for every estimate behind them.

        `people` has the statistic's shape and then an axis of people, and marks those on whose prompts each
        value rests. `adjusted_for` counts the baseline cells that take degrees of freedom from them.
        """
        if self.groups.cluster is not None:
            estimate, spread = statistic(self.population), jackknife_se(statistic(self._jackknife))
            return Uncertain(estimate, spread, np.full(estimate.shape, self._cluster_df))
        tests = self.sandwich(statistic, people, adjusted_for)
        if len(self.rows) > _SMALL_SAMPLE or len(self.design.present) > _FEW_CELLS:
            return tests
        spread = jackknife_se(statistic(self._without_each_person))
        return tests._replace(se=np.where(np.isnan(spread), tests.se, spread))

    def sandwich(self, statistic: Statistic, people: Bools, adjusted_for: int = 0) -> Uncertain:
        """As `uncertain`, but never by refits, whose spread vanishes for a variance that is on its bound."""
        estimate = statistic(self.population)
        slopes = jacobian(lambda estimates: statistic(self._population_at(estimates)), self.fit.estimates)
        influence = np.tensordot(slopes, self.fit.influence, (0, 0))
        if self.groups.cluster is not None:
            sums = np.zeros((self._cluster.max() + 1, *estimate.shape))
            np.add.at(sums, self._cluster, np.moveaxis(influence, -1, 0))
            variance = np.square(sums).sum(0) * len(sums) / self._cluster_df
            return Uncertain(estimate, np.sqrt(variance), np.full(estimate.shape, self._cluster_df))
        # As in Welch's test, each arm's part has its own correction and degrees of freedom.
        members = np.equal.outer(self.groups.arm, np.arange(self.design.arms + 1)).astype(float)
        counts = people @ members
        arm_df = np.maximum(counts - 1, 1)
        parts = np.square(influence) @ members * (arm_df + 1) / arm_df
        spare = np.maximum(counts - 1, 0).sum(-1)
        kept = np.maximum(spare - adjusted_for - len(self.groups.covariates), 1) / np.maximum(spare, 1)
        with np.errstate(invalid="ignore"):
            df = kept * parts.sum(-1) ** 2 / (parts**2 / arm_df).sum(-1)
        return Uncertain(estimate, np.sqrt(parts.sum(-1) / kept), np.maximum(df, 1))

    @cached_property
    def _cluster(self) -> Ints:
        return np.unique(np.asarray(self.groups.cluster), return_inverse=True)[1]

    @cached_property
    def _cluster_df(self) -> float:
        return float(
            cluster_df(self.design.predictors[self.design.whole_sample[0][1:].any(1)].T, self._cluster)
        )

    @cached_property
    def _without_each_person(self) -> Population:
        return self.replicates(1 - np.eye(len(self.rows)))

    @cached_property
    def _jackknife(self) -> Population:
        batches = []

        def refit(weights: Floats) -> Floats:
            batches.append(self.replicates(weights))
            return batches[-1].mean

        without_each_cluster(refit, self._cluster)
        return Population(*map(np.concatenate, zip(*batches, strict=True)))

    def _population_at(self, estimates: Any) -> Population:
        everyone = np.ones(len(self.rows))
        return self.design.population(
            self.fit.shape.moments(estimates), self.design.whole_sample[1], everyone
        )

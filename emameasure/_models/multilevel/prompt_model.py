"""One multilevel model of the prompts: its design, its fit, and the standard error of anything in it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._models.effects.contrasts import confounded
from emameasure._models.effects.groups import Groups
from emameasure._models.effects.jackknife import cluster_df, jackknife_se, without_each_cluster
from emameasure._models.multilevel.cell_fit import CellFit, Moments, fit_cell_means
from emameasure._models.multilevel.cells import Cells
from emameasure._models.multilevel.measures import CONDITIONS, by_wave, measure_weights
from emameasure._models.multilevel.problems import cell_names, require_fittable
from emameasure._numerics.delta_method import jacobian
from emameasure._numerics.least_squares import regress


class Population(NamedTuple):
    """What a fit says of people's true cell means. There may be leading axes."""

    mean: Any  # over all the people in the model
    total: Any  # Psi, with what the arms and covariates explain
    noise: Any
    differences: Any  # arm by cell, from the control; NaN where the data do not give one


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
    compared: Bools  # the cells in which the arms may differ

    def slopes(self, weights: Floats) -> tuple[Bools, Bools]:
        """Predictor by cell: the free slopes, with the constant's first; and the arms' that are contrasts."""
        shape = (*weights.shape[:-1], len(self.present), len(self.predictors))
        free, tangled = np.zeros(shape, bool), np.zeros(shape[:-1], bool)
        if len(self.predictors):
            aliasing = regress(
                np.zeros(self.present.shape), list(self.predictors), self.present * weights[..., None, :]
            )
            free = np.isfinite(aliasing.slopes)
            tangled = confounded(aliasing, self.arms) if self.arms else tangled
        first_arm = len(self.predictors) - self.arms
        free[..., first_arm:] &= self.compared[:, None]
        contrasts = free[..., first_arm:] & ~tangled[..., None]
        with_constant = np.concatenate([np.ones((*shape[:-1], 1), bool), free], axis=-1)
        return with_constant.swapaxes(-1, -2), contrasts.swapaxes(-1, -2)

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
        return Population(
            (centre[..., None] * slopes).sum(-2),
            moments.psi + slopes.swapaxes(-1, -2) @ covariance @ slopes,
            moments.noise,
            np.where(contrasts, slopes[..., len(self.with_constant) - self.arms :, :], np.nan),
        )


@dataclass(frozen=True, eq=False)
class PromptModel:
    """`rows` are the people in it, and `cells`, `groups` and `design` hold those alone."""

    name: str
    waves: tuple[str, ...]
    rows: Ints
    cells: Cells
    groups: Groups
    design: CellDesign
    fit: CellFit

    @classmethod
    def of(cls, name: str, cells: Cells, waves: tuple[str, ...], groups: Groups) -> "PromptModel":
        rows = np.flatnonzero(groups.complete & cells.sizes.any(1))
        cells, groups = cells.take(rows), groups.take(rows)
        columns = np.array([*groups.covariates.values(), *groups.indicators]).reshape(-1, max(len(rows), 1))
        require_fittable(cells, cell_names(CONDITIONS[name], waves), 1 + len(columns))
        # The arms were randomised, so they cannot differ at the first of several waves.
        compared = np.repeat(np.arange(len(waves)) >= min(1, len(waves) - 1), len(CONDITIONS[name]))
        design = CellDesign(
            columns - columns.mean(1, keepdims=True), len(groups.indicators), cells.sizes.T > 0, compared
        )
        fit = fit_cell_means(cells, design.with_constant, design.whole_sample[0])
        return cls(name, waves, rows, cells, groups, design, fit)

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
        estimate = statistic(self.population)
        if self.groups.cluster is not None:
            cluster, left_out = self._jackknife
            df = cluster_df(self.design.predictors[self.design.whole_sample[0][1:].any(1)].T, cluster)
            return Uncertain(estimate, jackknife_se(statistic(left_out)), np.full(estimate.shape, float(df)))
        slopes = jacobian(lambda estimates: statistic(self._population_at(estimates)), self.fit.estimates)
        influence = np.tensordot(slopes, self.fit.influence, (0, 0))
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
    def _jackknife(self) -> tuple[Ints, Population]:
        cluster, batches = np.unique(np.asarray(self.groups.cluster), return_inverse=True)[1], []

        def refit(weights: Floats) -> Floats:
            batches.append(self.replicates(weights))
            return batches[-1].mean

        without_each_cluster(refit, cluster)
        return cluster, Population(*map(np.concatenate, zip(*batches, strict=True)))

    def _population_at(self, estimates: Any) -> Population:
        everyone = np.ones(len(self.rows))
        return self.design.population(
            self.fit.shape.moments(estimates), self.design.whole_sample[1], everyone
        )

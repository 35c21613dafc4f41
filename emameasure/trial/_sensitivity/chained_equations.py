"""One chain of chained equations, on a people-by-variables array."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.errors import InputError
from emameasure._common.factors import indicators
from emameasure.trial._sensitivity.imputation_draws import (
    Rows,
    UnfittableError,
    cluster_means,
    draw_categories,
    draw_matches,
    draw_numbers,
    spare_clusters,
)
from emameasure.trial._sensitivity.regression import independent_columns, standardized

# With fewer degrees of freedom, draws of the variance between clusters are wild.
_LEAST_BETWEEN_DF = 4
_ROUNDING = 1e-7


class Variable(NamedTuple):
    """`levels` is 0 for a number. `of_cluster` marks what everyone in a cluster shares."""

    label: str
    wave: int
    levels: int
    of_cluster: bool
    matched: bool  # a number that is imputed by predictive mean matching


class Chain(NamedTuple):
    """`means` is the imputed values' mean by iteration and variable. `extrapolated` lists the variables
    whose missing rows have a combination of predictors that the observed rows lack, and `short_of_means`
    those with too few clusters for all their predictors' cluster means."""

    values: Floats
    means: Floats
    extrapolated: set[int]
    short_of_means: set[int]


@dataclass(frozen=True)
class Equations:
    """The variables are in time order. Each of `groups` is a set of rows that is imputed on its own."""

    values: Floats
    variables: Sequence[Variable]
    clusters: Ints | None
    groups: Sequence[Bools]
    use_later: bool
    iterations: int

    def run(self, generators: Sequence[np.random.Generator]) -> list[Chain]:
        return [self._chain(generator) for generator in generators]

    def _chain(self, generator: np.random.Generator) -> Chain:
        absent = np.isnan(self.values)
        incomplete = np.flatnonzero(absent.any(axis=0)).tolist()
        current = self.values.copy()
        means = np.full((self.iterations, len(self.variables)), np.nan)
        extrapolated, short_of_means = set(), set()
        for iteration in range(self.iterations):
            for target in incomplete:
                design, lags = self._design(current, target)
                for group in self.groups:
                    known, wanted = group & ~absent[:, target], group & absent[:, target]
                    if wanted.any():
                        kept = independent_columns(design[known])
                        if not kept.all() and independent_columns(design[group]).sum() > kept.sum():
                            extrapolated.add(target)
                        predictors = design[:, kept]
                        if self.clusters is not None and not self.variables[target].of_cluster:
                            predictors, has_all = _with_means(predictors, lags[kept], self.clusters, known)
                            if not has_all:
                                short_of_means.add(target)
                        current[wanted, target] = self._draw(target, predictors, known, wanted, generator)
                means[iteration, target] = current[absent[:, target], target].mean()
        return Chain(current, means, extrapolated, short_of_means)

    def _design(self, current: Floats, target: int) -> tuple[Floats, Ints]:
        """The other variables that are complete by now, and each column's distance in waves. So the first
        pass goes forward in time, and under plain dropout it already draws from the right distribution."""
        blocks, lags = [np.empty((len(current), 0))], [0]
        for position, (variable, values) in enumerate(zip(self.variables, current.T, strict=True)):
            in_time = self.use_later or variable.wave <= self.variables[target].wave
            if position != target and in_time and not np.isnan(values).any():
                blocks.append(indicators(values, variable.levels) if variable.levels else values[:, None])
                lags += [abs(variable.wave - self.variables[target].wave)] * blocks[-1].shape[1]
        return np.column_stack([np.ones(len(current)), standardized(np.hstack(blocks))]), np.array(lags)

    def _draw(
        self, target: int, design: Floats, known: Bools, wanted: Bools, generator: np.random.Generator
    ) -> Floats:
        variable, observed = self.variables[target], self.values[known, target]
        if np.ptp(observed) == 0:
            return np.full(wanted.sum(), observed[0])
        draw = draw_categories if variable.levels else draw_matches if variable.matched else draw_numbers
        try:
            if self.clusters is None or not variable.of_cluster:
                rows = Rows(design, self.clusters)
                return draw(observed, rows.take(known), rows.take(wanted), generator)
            means = cluster_means(design, self.clusters)
            have, first = np.unique(self.clusters[known], return_index=True)
            lack, members = np.unique(self.clusters[wanted], return_inverse=True)
            means = means[:, independent_columns(means[have])]
            return draw(observed[first], Rows(means[have], None), Rows(means[lack], None), generator)[members]
        except UnfittableError as error:
            raise InputError(
                f"{variable.label!r} cannot be imputed: {error}.",
                f"column {variable.label!r}",
                "Leave out this column or some others, such as a total beside its parts.",
            ) from None


def _with_means(design: Floats, lags: Ints, clusters: Ints, known: Bools) -> tuple[Floats, bool]:
    """Add the predictors' cluster means, so that slopes can differ within and between clusters, and say
    whether there was room for all. Those nearest in time come first."""
    means = cluster_means(design, clusters)[:, np.argsort(lags, kind="stable")][clusters]
    means = means[:, np.ptp(means[known], axis=0) > _ROUNDING]
    means = means[:, independent_columns(np.hstack([design, means])[known])[design.shape[1] :]]
    room = max(spare_clusters(design[known], clusters[known]) - _LEAST_BETWEEN_DF, 0)
    return np.hstack([design, means[:, :room]]), means.shape[1] <= room

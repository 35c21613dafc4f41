"""Fitting a parameter table to a sample, and the derivatives at a solution."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.progress import working_on
from emameasure._models.cfa.large import large_objective, minimise_large
from emameasure._models.cfa.likelihood import empty_model, objective
from emameasure._models.cfa.optimisation import fit_weighted, minimise
from emameasure._models.cfa.parameter_table import Design, ParameterTable, longitudinal_table
from emameasure._models.cfa.search import starts, under_marker
from emameasure._models.cfa.start_values import find_start
from emameasure._numerics.delta_method import inverse
from emameasure._numerics.newton import CONVERGED, LARGE, MOST_ITERATIONS
from emameasure._numerics.normal import NO_CURVATURE, OBSERVED
from emameasure._numerics.patterns import Blocks, Sample, empty_reduction, reduce, reduced
from emameasure._numerics.stopping import Stopped
from emameasure._numerics.threads import blas_threads_for


class Derivatives(NamedTuple):
    """Minus the log-likelihood, with its gradient and its observed or expected Hessian."""

    value: float
    gradient: Floats
    information: Floats


class Refits(NamedTuple):
    estimates: Floats  # one row a fit; NaN where it did not converge
    converged: Bools


@dataclass(frozen=True, eq=False)
class Solution(Stopped):
    design: Design
    sample: Sample
    data: Blocks
    estimates: Floats
    loglik: float
    outcome: int
    iterations: int
    rivals: tuple["Solution", ...] = ()  # where the other starts converged, the highest first

    @property
    def table(self) -> ParameterTable:
        return longitudinal_table(self.design)

    @property
    def n(self) -> int:
        return len(self.sample.positions)

    @cached_property
    def covariance(self) -> Floats:
        """The estimates' covariance from the observed information; NaN without convergence."""
        if not self.converged:
            return np.full((self.table.size, self.table.size), np.nan)
        return inverse(derivatives(self.table, self.estimates, self.data).information)

    @property
    def robust_covariance(self) -> Floats:
        """Huber and White's sandwich, as in lavaan's MLR."""
        return self._sandwich[0]

    @property
    def robust_trace(self) -> float:
        """tr(A^-1 B), which is the number of parameters when the data are normal."""
        return self._sandwich[1]

    @cached_property
    def _sandwich(self) -> tuple[Floats, float]:
        gradients = person_gradients(self.table, self.estimates, self.sample)
        with blas_threads_for(self.table.size):
            influence = gradients @ self.covariance
            return influence.T @ influence, float(np.einsum("ij,ij->", influence, gradients))

    def refit(self, weights: Floats) -> Refits:
        """Fit again for each row of `weights`, which has a column for each row of the data as given."""
        estimates = np.tile(self.estimates, (len(weights), 1))
        in_sample_order = np.ascontiguousarray(weights[:, self.sample.positions])
        outcomes = np.empty((len(weights), 2), np.int64)
        model, people = empty_model(self.table), self.sample.people
        data = empty_reduction(people)
        if self.table.size >= LARGE:
            for fit, own in enumerate(in_sample_order):
                reduce(people, own, data)
                outcomes[fit] = minimise_large(self.table, model, data, MOST_ITERATIONS, estimates[fit])[1:]
        else:
            room = np.empty(len(weights)), outcomes, np.empty((2, self.table.size))
            fit_weighted(model, people, in_sample_order, data, MOST_ITERATIONS, estimates, *room)
        converged = outcomes[:, 0] == CONVERGED
        estimates[~converged] = np.nan
        return Refits(estimates, converged)


def estimate(design: Design, sample: Sample, most_iterations: int = MOST_ITERATIONS) -> Solution:
    """The highest peak of the likelihood. With free loadings there can be several."""
    data = reduced(sample)
    if not longitudinal_table(design).has_free_loadings:
        return _climb(design, sample, data, np.ones(len(sample.together)), most_iterations)
    found = [
        _climb(anchored, sample, data, loadings, most_iterations)
        for anchored, loadings in starts(design, sample)
    ]
    best, *others = sorted(found, key=lambda solution: (not solution.converged, -solution.loglik))
    rivals = tuple(other for other in others if other.converged)
    return replace(
        best, design=design, estimates=under_marker(design, best.design, best.estimates), rivals=rivals
    )


def _climb(design: Design, sample: Sample, data: Blocks, loadings: Floats, most_iterations: int) -> Solution:
    table = longitudinal_table(design)
    model, estimates = empty_model(table), np.empty(table.size)
    find_start(model, data, sample.together, loadings, estimates)
    if table.size >= LARGE:
        with working_on(f"a CFA with {table.size:,} parameters"):
            value, outcome, iterations = minimise_large(table, model, data, most_iterations, estimates)
    else:
        value, outcome, iterations = minimise(
            model, data, most_iterations, estimates, np.empty((2, table.size))
        )
    return Solution(design, sample, data, estimates, -value, outcome, iterations)


def derivatives(
    table: ParameterTable, estimates: Floats, data: Blocks, curvature: np.int64 = OBSERVED
) -> Derivatives:
    model = empty_model(table)
    evaluate = partial(large_objective, table) if table.size >= LARGE else objective
    value = evaluate(model, estimates, data, curvature, np.empty((0, 0)))
    return Derivatives(value, model.gradient, model.hessian)


def person_gradients(table: ParameterTable, estimates: Floats, sample: Sample) -> Floats:
    """Person by parameter; NaN where the estimates have no likelihood."""
    slopes = np.empty((len(sample.positions), len(table.layout.term_scales)))
    if not np.isfinite(objective(empty_model(table), estimates, sample.people, NO_CURVATURE, slopes)):
        slopes.fill(np.nan)
    return summed_columns(slopes * table.layout.term_scales, table.layout.term_parameters)


def summed_columns(matrix: Floats, groups: Ints) -> Floats:
    """The sum of each group's columns. The groups count from 0, and a column of group -1 is left out."""
    order = np.argsort(groups, kind="stable")
    starts = np.searchsorted(groups[order], np.arange(groups.max() + 1))
    return np.add.reduceat(matrix.take(order, -1), starts, axis=-1)

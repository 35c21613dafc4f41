"""Fitting the multilevel model to people's cell means, and each person's influence on the estimates."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._models.multilevel.cell_likelihood import (
    MEAN,
    Links,
    People,
    empty_cell_model,
)
from emameasure._models.multilevel.cell_optimisation import any_cell_objective, fit_cells
from emameasure._models.multilevel.cells import Cells
from emameasure._numerics.delta_method import inverse
from emameasure._numerics.newton import CONVERGED
from emameasure._numerics.normal import EXPECTED, OBSERVED
from emameasure._numerics.stopping import Stopped

# A Cholesky factor is a poor guide once an early pivot is nearly 0, so a slow fit is pivoted afresh.
_STEPS_IN_A_ROUND, _ROUNDS = 40, 8
# Of a cell mean's variance: a start on the boundary could never leave it.
_COLD_FLOOR, _WARM_FLOOR = 0.03, 0.003
_SINGULAR_SHARE = 1e-7


class Moments(NamedTuple):
    """The model's values. They may have leading axes."""

    noise: Any  # by cell
    psi: Any
    slopes: Any  # predictor by cell, the constant first


@dataclass(frozen=True)
class Shape:
    """Which error variance each cell has, and which predictors have a slope in it."""

    variance_of: tuple[int, ...]
    predictors: int  # with the constant
    slopes: tuple[tuple[int, int], ...]  # predictor and cell
    correlated: bool  # or Psi is diagonal

    @cached_property
    def entries(self) -> list[tuple[int, int]]:
        """Those of Psi's lower triangle that are free."""
        cells = range(len(self.variance_of))
        return [
            (cell, other) for cell in cells for other in range(cell + 1) if self.correlated or other == cell
        ]

    @cached_property
    def terms(self) -> Ints:
        cells = range(len(self.variance_of))
        noise = [(cell, cell, self.predictors + cell) for cell in cells]
        psi = [(cell, other, 0) for cell, other in self.entries]
        return np.array([*noise, *psi, *((cell, MEAN, z) for z, cell in self.slopes)], np.int64)

    @cached_property
    def natural(self) -> Links:
        """Every error variance, entry of Psi and slope is a parameter, in the order of the terms."""
        cells, variances = len(self.variance_of), max(self.variance_of) + 1
        parameters = [*self.variance_of, *range(variances, variances + len(self.terms) - cells)]
        links = np.array([(parameter, term, -1) for term, parameter in enumerate(parameters)], np.int64)
        constants = np.where(self.terms[:, 0] == self.terms[:, 1], 0.5, 1.0)
        return Links(self.terms, links, constants, np.array(self.variance_of, np.int64))

    @property
    def size(self) -> int:
        return int(self.natural.links[-1, 0]) + 1

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        """The parameter in each entry of Psi and of the slopes; -1 for one that is 0."""
        cells = len(self.variance_of)
        psi, slopes = np.full((cells, cells), -1), np.full((self.predictors, cells), -1)
        for (a, b, z), parameter in zip(self.terms[cells:], self.natural.links[cells:, 0], strict=True):
            if b == MEAN:
                slopes[z, a] = parameter
            else:
                psi[a, b] = psi[b, a] = parameter
        return psi, slopes

    def moments(self, estimates: Any) -> Moments:
        psi, slopes = self._places
        return Moments(
            estimates[..., self.natural.variance_of],
            estimates[..., psi] * (psi >= 0),
            estimates[..., slopes] * (slopes >= 0),
        )

    def estimates(self, moments: Moments) -> Floats:
        (psi, slopes), estimates = self._places, np.empty(self.size)
        estimates[self.natural.variance_of], estimates[psi[psi >= 0]] = moments.noise, moments.psi[psi >= 0]
        estimates[slopes[slopes >= 0]] = moments.slopes[slopes >= 0]
        return estimates


_shape = lru_cache(maxsize=64)(Shape)  # so that its links are made once


@lru_cache(maxsize=64)
def _factored(shape: Shape, order: tuple[int, ...]) -> Links:
    """The natural links, but for Psi = FF', where F is lower triangular once its rows are in this order."""
    natural, cells = shape.natural, len(order)
    first, number = max(shape.variance_of) + 1, {entry: at for at, entry in enumerate(shape.entries)}
    products = [
        (
            first + at,
            cells + number[max(order[row], order[other]), min(order[row], order[other])],
            first + number[other, column],
        )
        for (row, column), at in number.items()
        for other in range(column, cells)
        if (other, column) in number
    ]
    kept = np.r_[:cells, cells + len(number) : len(natural.terms)]
    links = np.vstack([natural.links[kept], products])
    return natural._replace(links=links, constants=np.r_[natural.constants[kept], np.zeros(len(products))])


class _Fits(NamedTuple):
    estimates: Floats  # a row for each fit
    outcomes: Floats  # log-likelihood, stop reason and steps


@dataclass(frozen=True, eq=False)
class CellFit(Stopped):
    """`estimates` are the natural parameters of `shape`."""

    shape: Shape
    people: People
    estimates: Floats
    loglik: float
    outcome: int
    iterations: int

    @property
    def singular(self) -> bool:
        """Whether some combination of the cells has no true variance."""
        moments = self.shape.moments(self.estimates)
        units = np.sqrt(_mean_variances(moments, self.people))
        return bool(np.linalg.eigvalsh(moments.psi / np.outer(units, units))[0] < _SINGULAR_SHARE)

    def refit(self, weights: Floats) -> Floats:
        """The estimates for each row of people's weights; NaN where there are none."""
        estimates, outcomes = _fit_from(self.shape, self.people, weights, self.estimates, _WARM_FLOOR)
        for row in np.flatnonzero(outcomes[:, 1] != CONVERGED):
            again = _fit_in_rounds(self.shape, self.people, weights[row], estimates[row], rounds=2)
            estimates[row] = again.estimates if again.converged else np.nan
        return estimates

    @cached_property
    def influence(self) -> Floats:
        """Parameter by person: how far the person moves the estimate. Its cross-products are the sandwich.

        The variances take the expected information, which ignores the boundary and so is regular where Psi
        is singular. The slopes take the observed one, which stays right when dropout depends on the baseline.
        """
        layout, people, count = self.shape.natural, self.people, self.shape.size - len(self.shape.slopes)
        model, by_term = (
            empty_cell_model(layout, self.shape.size, len(people.weights)),
            np.empty((len(layout.terms), len(people.weights))),
        )
        any_cell_objective(model, self.estimates, people, EXPECTED, by_term[:0])
        bread = inverse(model.hessian[:count, :count])
        any_cell_objective(model, self.estimates, people, OBSERVED, by_term)
        cells, noise = len(layout.variance_of), self.estimates[: len(people.squares), None]
        by_term *= layout.constants[:, None]
        own = np.equal.outer(np.arange(len(noise)), layout.variance_of) @ by_term[:cells]
        scores = np.vstack([own + (people.df - people.squares / noise) / (2 * noise), by_term[cells:]])
        scores -= scores.mean(1, keepdims=True)
        variances = -bread @ scores[:count]
        slopes = -inverse(model.hessian[count:, count:]) @ (
            scores[count:] + model.hessian[count:, :count] @ variances
        )
        return np.vstack([variances, slopes])


def fit_cell_means(
    cells: Cells, predictors: Floats, free: Bools, weights: Floats | None = None, *, correlated: bool = True
) -> CellFit:
    """`predictors` is predictor by person, the constant first. `free` marks their slopes in each cell."""
    sizes = np.ascontiguousarray(cells.sizes.T)
    people = People(
        np.ascontiguousarray(cells.means.T),
        sizes,
        np.vstack([predictors, 1 / np.where(sizes > 0, sizes, np.inf)]),
        np.ascontiguousarray(cells.squares.T),
        np.ascontiguousarray(cells.df.T),
        np.ones(len(cells.means)) if weights is None else weights,
    )
    shape = _shape(
        tuple(cells.variance_of.tolist()),
        len(predictors),
        tuple(map(tuple, np.argwhere(free).tolist())),
        correlated,
    )
    return _fit_in_rounds(
        shape, people, people.weights, shape.estimates(_rough_moments(shape, people)), _ROUNDS
    )


def _rough_moments(shape: Shape, people: People) -> Moments:
    present = (people.sizes > 0).astype(float)
    counts = present.sum(1)
    slopes = np.zeros((shape.predictors, len(counts)))
    slopes[0] = people.values.sum(1) / counts
    noise = (people.squares.sum(1) / people.df.sum(1))[shape.natural.variance_of]
    deviations = (people.values - slopes[0, :, None]) * present
    psi = deviations @ deviations.T / np.maximum(present @ present.T, 1)
    psi -= np.diag(noise * people.multipliers[shape.predictors :].sum(1) / counts)
    return Moments(noise, psi, slopes)


def _mean_variances(moments: Moments, people: People) -> Floats:
    """The variance of each cell's mean for a person with a typical number of prompts."""
    typical = people.sizes.sum(1) / np.count_nonzero(people.sizes, axis=1)
    return np.maximum(moments.psi.diagonal(), 0) + moments.noise / typical


def _fit_in_rounds(shape: Shape, people: People, weights: Floats, start: Floats, rounds: int) -> CellFit:
    steps = 0
    for attempt in range(rounds):
        [start], [(loglik, outcome, taken)] = _fit_from(
            shape, people, weights[None], start, _COLD_FLOOR / 10**attempt
        )
        steps += int(taken)
        if outcome == CONVERGED:
            break
    return CellFit(shape, people, start, float(loglik), int(outcome), steps)


def _fit_from(shape: Shape, people: People, weights: Floats, near: Floats, floor: float) -> _Fits:
    moments = shape.moments(near)
    units = np.sqrt(_mean_variances(moments, people))
    values, vectors = np.linalg.eigh(moments.psi / np.outer(units, units))
    factor, pivots = lapack.dpstrf((vectors * np.maximum(values, floor)) @ vectors.T, lower=True, tol=0.0)[:2]
    start, first, order = near.copy(), len(people.squares), pivots - 1
    start[first : first + len(shape.entries)] = (factor * units[order, None])[
        *zip(*shape.entries, strict=True)
    ]
    model = empty_cell_model(_factored(shape, tuple(order.tolist())), shape.size, len(people.weights))
    amounts, outcomes = fit_cells(model, people, np.ascontiguousarray(weights), start, _STEPS_IN_A_ROUND)
    estimates = np.empty((len(weights), shape.size))
    estimates[:, shape.natural.links[:, 0]] = amounts / shape.natural.constants
    return _Fits(estimates, outcomes)

"""Fit a logistic model with random intercepts by Laplace's approximation, in the two stages of lme4.

The first stage finds the fixed effects along with the random ones, as their joint mode. The second frees
them, and its Hessian gives the standard errors. Each of its evaluations starts from the first stage's mode
and takes as many scoring steps as lme4's tolerance would. That cut-off moves standard errors by 1% or more,
so it is kept; but one count holds for the whole search, which keeps the deviance smooth.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._models.mixed.binomial import Counts, Working, combination
from emameasure._models.mixed.deviance import evaluate
from emameasure._models.mixed.elimination import absorb, back_substitute, conditional_covariances
from emameasure._models.mixed.estimation import SINGULAR_RATIO
from emameasure._models.mixed.inference import require_separate_from_fixed
from emameasure._models.mixed.newton import FLAT, minimise
from emameasure._models.mixed.structure import Grouping, Structure, arrange

_LME4_TOLERANCE = 1e-7
_EXACT_TOLERANCE = 1e-13
_MOST_SCORING_STEPS = 50
_DEVIANCE_TOLERANCE = 1e-7
_DIFFERENCE = 2e-3


class _Mode(NamedTuple):
    deviance: float  # with the penalty and the log determinant
    effects: Floats
    working: Working
    gains: Floats
    steps: int


class Surface(NamedTuple):
    """The deviance over the SDs and the fixed effects, which are counted in standard errors from `origin`."""

    scoring: "_Scoring"
    columns: Floats
    origin: Floats
    axes: Floats
    start: Working
    units: Floats  # of the SDs

    def mode(self, sds: Floats, fixed: Floats, tolerance: float, steps: int) -> _Mode:
        offset = combination(self.origin + self.axes @ fixed, self.columns)
        return self.scoring.mode(sds, offset, self.start, tolerance, steps)

    def lowest(self, sds_of: Callable[[Floats], Floats], start: Floats) -> tuple[float, Floats]:
        """The least deviance and its parameters, which are those for `sds_of` and then the fixed ones."""
        free = len(start) - len(self.origin)

        def mode(parameters: Floats) -> _Mode:
            return self.mode(
                sds_of(parameters[:free]), parameters[free:], _EXACT_TOLERANCE, _MOST_SCORING_STEPS
            )

        point, _ = _search(mode, start)
        return point.deviance, point.parameters


class LaplaceFit(NamedTuple):
    """Coefficients are those of the orthonormal columns."""

    coefficients: Floats
    covariance: Floats
    sds: Floats
    deviance: float
    predictor: Floats
    effects: list[tuple[Floats, Floats]]  # by term: conditional modes and standard deviations
    converged: bool
    surface: Surface


@dataclass(frozen=True, eq=False)
class _Scoring:
    """Penalised Fisher scoring for the random effects, and a fixed effect for each of `columns`."""

    counts: Counts
    columns: Floats
    structure: Structure

    def mode(self, sds: Floats, offset: Floats | float, start: Working, tolerance: float, most: int) -> _Mode:
        """Step until the penalised deviance changes by less than `tolerance` of itself, or `most` times."""
        sizes = np.diff([0, *self.structure.first_rows, len(self.structure.slots)])
        precisions = np.repeat(np.append(0, 1 / np.maximum(sds**2, 1e-200)), sizes)
        working, previous, last, steps = start, np.inf, np.zeros(len(precisions)), 0
        while steps < most:
            steps += 1
            log_determinant, gains = self._absorb(sds, self.products(working, offset))
            effects = back_substitute(self.structure.steps, gains)
            for _ in range(20):
                working = Working(self.counts, self._predictor(effects) + offset)
                penalised = working.deviance + (precisions * effects**2).sum()
                if penalised <= previous * (1 + _LME4_TOLERANCE):
                    break
                effects = (effects + last) / 2
            if abs(previous - penalised) < tolerance * penalised:
                break
            previous, last = penalised, effects
        return _Mode(penalised + log_determinant, effects, working, gains, steps)

    def products(self, working: Working, offset: Floats | float) -> Floats:
        return self.structure.cross_products(
            working.response - offset, self.columns, self._ones, working.weights
        )

    @cached_property
    def _ones(self) -> Floats:
        return np.ones(self.structure.rows.shape)

    def _predictor(self, effects: Floats) -> Floats:
        predictor = combination(effects[1 : 1 + len(self.columns)], self.columns)
        for rows in self.structure.rows:
            predictor += effects.take(rows)
        return predictor

    def _absorb(self, sds: Floats, products: Floats) -> tuple[float, Floats]:
        structure, dense = self.structure, self.structure.fixed + 1
        front, traces, gains = (
            np.zeros((1, structure.width, structure.width)),
            np.zeros(1),
            np.empty(products.shape),
        )
        front[0, :dense, :dense] = products[:dense, :dense]
        arguments = (structure.entries[:0], products, (sds**2).reshape(-1, 1, 1), front, traces, gains)
        absorb(structure.random_steps, *arguments)
        log_determinant = float(traces[0])
        absorb(structure.fixed_steps, *arguments)
        return log_determinant, gains


@dataclass(frozen=True, eq=False)
class _Differenced:
    """A deviance with finite-difference derivatives, which are found only if they are asked for."""

    function: Callable[[Floats], _Mode]
    parameters: Floats

    @cached_property
    def mode(self) -> _Mode:
        return self.function(self.parameters)

    @property
    def deviance(self) -> float:
        return self.mode.deviance

    @cached_property
    def _along_axes(self) -> Floats:
        axes = range(len(self.parameters))
        return np.array([[self._rise([i], side) for i in axes] for side in (_DIFFERENCE, -_DIFFERENCE)])

    @cached_property
    def gradient(self) -> Floats:
        return (self._along_axes[0] - self._along_axes[1]) / (2 * _DIFFERENCE)

    @cached_property
    def hessian(self) -> Floats:
        ahead, behind = self._along_axes
        hessian = np.diag(ahead + behind)
        for i, j in combinations(range(len(ahead)), 2):
            hessian[i, j] = hessian[j, i] = self._rise([i, j], _DIFFERENCE) - ahead[i] - ahead[j]
        return hessian / _DIFFERENCE**2

    def _rise(self, axes: list[int], distance: float) -> float:
        moved = self.parameters.copy()
        moved[axes] += distance
        return self.function(moved).deviance - self.deviance


def _search(function: Callable[[Floats], _Mode], start: Floats) -> tuple[_Differenced, bool]:
    return minimise(partial(_Differenced, function), _Differenced(function, start), _DEVIANCE_TOLERANCE)


def fit_laplace(counts: Counts, columns: Floats, groupings: Sequence[Grouping], plain: Working) -> LaplaceFit:
    """Fit orthonormal fixed `columns`, starting from the `plain` logistic regression on them."""
    terms = len(groupings)
    # As in linear models, the parameters are inverse hyperbolic sines, in units of a group's standard error.
    units = np.sqrt(np.array([g.groups for g in groupings]) / plain.weights.sum())
    joint = _Scoring(counts, columns, arrange(groupings, len(columns)))
    _require_separate_from_fixed(joint, plain, groupings)

    def joint_mode(parameters: Floats) -> _Mode:
        return joint.mode(units * np.sinh(parameters), 0.0, plain, _EXACT_TOLERANCE, _MOST_SCORING_STEPS)

    first, _ = _search(joint_mode, np.arcsinh(0.5 / units))
    origin, axes = first.mode.effects[1 : 1 + len(columns)], _fixed_axes(joint, first.mode)
    random = _Scoring(counts, columns[:0], arrange(groupings, 0))
    surface = Surface(random, columns, origin, axes, first.mode.working, units)

    def random_mode(tolerance: float, steps: int, parameters: Floats) -> _Mode:
        return surface.mode(units * np.sinh(parameters[:terms]), parameters[terms:], tolerance, steps)

    point, converged = _second_stage(random_mode, np.append(first.parameters, np.zeros(len(columns))))
    sds = np.abs(units * np.sinh(point.parameters[:terms]))
    sds[sds < SINGULAR_RATIO] = 0.0
    curvatures, directions = np.linalg.eigh(point.hessian)
    errors = axes @ directions[terms:] * np.sqrt(2 / np.where(curvatures > FLAT, curvatures, np.inf))
    return LaplaceFit(
        coefficients=origin + axes @ point.parameters[terms:],
        covariance=errors @ errors.T,
        sds=sds,
        deviance=point.deviance,
        predictor=point.mode.working.predictor,
        effects=_predicted_effects(random.structure, point.mode),
        converged=converged,
        surface=surface,
    )


def _second_stage(mode: Callable[[float, int, Floats], _Mode], start: Floats) -> tuple[_Differenced, bool]:
    """Minimise with two scoring steps, and again with more if the optimum calls for them."""

    def steps_called_for(point: _Differenced, strictness: float = 1.0) -> int:
        return mode(_LME4_TOLERANCE / strictness, _MOST_SCORING_STEPS, point.parameters).steps

    steps = 2
    point, converged = _search(partial(mode, 0.0, steps), start)
    while (needed := steps_called_for(point)) > steps:
        steps = needed
        point, converged = _search(partial(mode, 0.0, steps), point.parameters)
    if steps_called_for(point, strictness=10.0) > steps:
        # Near the cut-off there is an optimum on either side of it, and the lower one counts.
        rival, settled = _search(partial(mode, 0.0, steps + 1), point.parameters)
        if settled and steps_called_for(rival) > steps and rival.deviance < point.deviance:
            return rival, True
    return point, converged and steps < _MOST_SCORING_STEPS


def _fixed_axes(joint: _Scoring, mode: _Mode) -> Floats:
    """Directions in which the fixed effects are about uncorrelated, each one standard error long."""
    fixed = slice(1, 1 + len(joint.columns))
    gains = mode.gains[fixed, fixed]
    return np.linalg.inv(np.eye(len(gains)) - np.tril(gains, -1)) * np.sqrt(-gains.diagonal())


def _require_separate_from_fixed(joint: _Scoring, plain: Working, groupings: Sequence[Grouping]) -> None:
    point = evaluate(joint.structure, joint.products(plain, 0.0), 1, True, np.zeros(len(groupings)))
    require_separate_from_fixed(point, joint.structure, groupings)


def _predicted_effects(structure: Structure, mode: _Mode) -> list[tuple[Floats, Floats]]:
    deviations = np.sqrt(np.maximum(conditional_covariances(structure.random_steps, mode.gains, 1), 0))
    means, spreads = (np.split(values, structure.first_rows)[1:] for values in (mode.effects, deviations))
    return list(zip(means, spreads, strict=True))

"""Fit a logistic model with random intercepts by Laplace's approximation, in the two stages of lme4.

The first stage finds the fixed effects along with the random ones, as their joint mode. The second frees them,
and its Hessian gives the standard errors. Each of its evaluations starts from the first stage's mode and takes
as many scoring steps as lme4's tolerance would. That cut-off moves standard errors by up to about 1%, so it is
kept; but one count holds for the whole search, which keeps the deviance smooth.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from emameasure._numerics.arrays import Floats
from emameasure.trial._mixed.binomial import Counts, Working
from emameasure.trial._mixed.deviance import evaluate
from emameasure.trial._mixed.elimination import absorb, back_substitute, conditional_covariances
from emameasure.trial._mixed.estimation import SINGULAR_RATIO
from emameasure.trial._mixed.inference import require_separate_from_fixed
from emameasure.trial._mixed.newton import FLAT, minimise
from emameasure.trial._mixed.structure import Grouping, Structure, arrange

_LME4_TOLERANCE = 1e-7
_EXACT_TOLERANCE = 1e-13
_MOST_SCORING_STEPS = 50
_DEVIANCE_TOLERANCE = 1e-7
_DIFFERENCE = 2e-3


class LaplaceFit(NamedTuple):
    """Coefficients are those of the orthonormal columns."""

    coefficients: Floats
    covariance: Floats
    sds: Floats
    deviance: float
    predictor: Floats
    effects: list[tuple[Floats, Floats]]  # by term: conditional modes and standard deviations
    converged: bool


class _Mode(NamedTuple):
    deviance: float  # with the penalty and the log determinant
    effects: Floats
    working: Working
    gains: Floats
    steps: int


@dataclass(frozen=True, eq=False)
class _Scoring:
    """Penalised Fisher scoring for the effects of `structure`, which has a fixed one for each of `columns`."""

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
                penalised = working.deviance + precisions @ effects**2
                if penalised <= previous * (1 + _LME4_TOLERANCE):
                    break
                effects = (effects + last) / 2
            if abs(previous - penalised) < tolerance * penalised:
                break
            previous, last = penalised, effects
        return _Mode(penalised + log_determinant, effects, working, gains, steps)

    def products(self, working: Working, offset: Floats | float) -> Floats:
        dense = np.vstack([working.response - offset, self.columns])
        return self.structure.cross_products(dense, self._ones, working.weights)

    @cached_property
    def _ones(self) -> Floats:
        return np.ones(self.structure.rows.shape)

    def _predictor(self, effects: Floats) -> Floats:
        random = effects[self.structure.rows].sum(axis=0)
        return random + effects[1 : 1 + len(self.columns)] @ self.columns if len(self.columns) else random

    def _absorb(self, sds: Floats, products: Floats) -> tuple[float, Floats]:
        structure, dense = self.structure, self.structure.fixed + 1
        front, traces, gains = (
            np.zeros((1, structure.width, structure.width)),
            np.zeros(1),
            np.empty(products.shape),
        )
        front[0, :dense, :dense] = np.tril(products[:dense, :dense])
        arguments = (structure.entries[:0], products, (sds**2).reshape(-1, 1, 1), front, traces, gains)
        absorb(structure.random_steps, *arguments)
        log_determinant = float(traces[0])
        absorb(structure.fixed_steps, *arguments)
        return log_determinant, gains


@dataclass(frozen=True, eq=False)
class _Differenced:
    """A deviance with central-difference derivatives, which are found only if they are asked for."""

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
        return np.array([self._rises([i]) for i in range(len(self.parameters))])

    @cached_property
    def gradient(self) -> Floats:
        return (self._along_axes[:, 0] - self._along_axes[:, 1]) / (2 * _DIFFERENCE)

    @cached_property
    def hessian(self) -> Floats:
        bends = self._along_axes.sum(axis=1)
        hessian = np.diag(bends)
        for i, j in combinations(range(len(bends)), 2):
            hessian[i, j] = hessian[j, i] = (sum(self._rises([i, j])) - bends[i] - bends[j]) / 2
        return hessian / _DIFFERENCE**2

    def _rises(self, axes: list[int]) -> list[float]:
        shift = np.zeros(len(self.parameters))
        shift[axes] = _DIFFERENCE
        return [self.function(self.parameters + side).deviance - self.deviance for side in (shift, -shift)]


def fit_laplace(counts: Counts, columns: Floats, groupings: Sequence[Grouping], plain: Working) -> LaplaceFit:
    """Fit orthonormal fixed `columns`, starting from the `plain` logistic regression on them."""
    terms = len(groupings)
    # As in linear models, the parameters are inverse hyperbolic sines, in units of a group's standard error.
    units = np.sqrt(np.array([g.groups for g in groupings]) / plain.weights.sum())
    joint = _Scoring(counts, columns, arrange(groupings, len(columns)))
    _require_separate_from_fixed(joint, plain, groupings)

    def joint_mode(parameters: Floats) -> _Mode:
        return joint.mode(units * np.sinh(parameters), 0.0, plain, _EXACT_TOLERANCE, _MOST_SCORING_STEPS)

    first, _ = minimise(partial(_Differenced, joint_mode), np.arcsinh(0.5 / units), _DEVIANCE_TOLERANCE)
    origin, axes = first.mode.effects[1 : 1 + len(columns)], _fixed_axes(joint, first.mode)
    random = _Scoring(counts, columns[:0], arrange(groupings, 0))

    def random_mode(tolerance: float, steps: int, parameters: Floats) -> _Mode:
        offset = (origin + axes @ parameters[terms:]) @ columns
        return random.mode(units * np.sinh(parameters[:terms]), offset, first.mode.working, tolerance, steps)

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
    )


def _second_stage(mode: Callable[[float, int, Floats], _Mode], start: Floats) -> tuple[_Differenced, bool]:
    """Minimise with two scoring steps, and again with more if the optimum calls for them."""
    steps = 2
    while True:
        point, converged = minimise(
            partial(_Differenced, partial(mode, 0.0, steps)), start, _DEVIANCE_TOLERANCE
        )
        needed = mode(_LME4_TOLERANCE, _MOST_SCORING_STEPS, point.parameters).steps
        if needed <= steps:
            return point, converged and needed < _MOST_SCORING_STEPS
        start, steps = point.parameters, needed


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

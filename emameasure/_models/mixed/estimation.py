"""Fit a linear mixed model given as arrays. All that does not depend on the response is prepared once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import log, pi

import numpy as np

from emameasure._common.array_types import Floats, Ints
from emameasure._common.errors import InputError
from emameasure._models.mixed.basis import Basis, orthonormalise, project_out
from emameasure._models.mixed.deviance import Evaluation, evaluate, scoring_guess
from emameasure._models.mixed.elimination import back_substitute, conditional_covariances
from emameasure._models.mixed.newton import minimise
from emameasure._models.mixed.restarts import further_starts, may_have_peaks
from emameasure._models.mixed.structure import Grouping, Structure, arrange
from emameasure._numerics.compiling import kernel

# lme4's threshold for a singular fit: a standard deviation this small beside the residual one.
SINGULAR_RATIO = 1e-4
_TOLERANCE = 1e-11
_SAME_PEAK = 1e-6  # in deviance
# Residuals this small beside the response are rounding error.
_EXACT_FIT = 1e-14
# Cross-products lose the residual variance when it is this small a share of the whole.
_LOST_RESIDUAL = 1e-12


@dataclass(frozen=True, eq=False)
class Problem:
    """A model without its response. Columns are weighted, and rotated to be well conditioned."""

    groupings: tuple[Grouping, ...]
    structure: Structure
    basis: Basis
    to_coefficients: Floats
    random: Floats
    to_effects: tuple[Floats, ...]  # by term: from the rotated random effects to the user's
    root_weights: Floats
    products: Floats
    start: Floats
    zero_below: Floats
    log_weights: float
    log_scale: float

    @property
    def observations(self) -> int:
        return len(self.root_weights)


def prepare(
    fixed: Floats, groupings: Sequence[Grouping], random: Sequence[Floats], weights: Floats | None = None
) -> Problem:
    """Prepare fixed columns and each term's random columns, all given one to a row. Aliased fixed ones go."""
    observations = fixed.shape[1]
    root_weights = np.ones(observations) if weights is None else np.sqrt(weights)
    basis = orthonormalise(fixed, root_weights)
    _require_enough_rows(observations, len(basis.vectors), groupings)
    rotated = [_rotate(columns * root_weights, g) for g, columns in zip(groupings, random, strict=True)]
    columns = np.concatenate([vectors for vectors, _ in rotated])
    structure = arrange(groupings, len(basis.vectors))
    terms, rows, positions = structure.entries.T
    group_sizes = observations / np.array([g.groups for g in groupings])
    return Problem(
        groupings=tuple(groupings),
        structure=structure,
        basis=basis,
        to_coefficients=basis.to_columns(),
        random=columns,
        to_effects=tuple(back for _, back in rotated),
        root_weights=root_weights,
        products=structure.cross_products(
            np.zeros(observations), basis.vectors, columns, np.ones(observations)
        ),
        start=np.where(rows == positions, 1.0, 0.0),
        zero_below=np.where(rows == positions, SINGULAR_RATIO * np.sqrt(group_sizes[terms]), 0.0),
        log_weights=0.0 if weights is None else float(np.log(weights).sum()),
        log_scale=2 * float(np.log(basis.loadings[basis.kept].diagonal()).sum()),
    )


def _rotate(columns: Floats, grouping: Grouping) -> tuple[Floats, Floats]:
    """Make a term's columns orthonormal in the average group, which its free covariance allows."""
    basis = orthonormalise(columns)
    if not basis.kept.all():
        raise InputError(
            "A random slope is constant, or a combination of the term's other columns.",
            f"the random term for {grouping.name!r}",
            "Remove that slope.",
        )
    scale = grouping.groups**0.5
    return basis.vectors * scale, basis.to_columns() * scale


def require_several_groups(grouping: Grouping) -> None:
    """Refuse a random term with one group."""
    if grouping.groups < 2:
        place = f"the random term for {grouping.name!r}"
        raise InputError(
            f"{grouping.name!r} has only one group, so it has no variance.", place, "Remove the term."
        )


def _require_enough_rows(observations: int, fixed: int, groupings: Sequence[Grouping]) -> None:
    for grouping in groupings:
        require_several_groups(grouping)
        name, _, groups, size = grouping
        if groups * size >= observations:
            raise InputError(
                f"{name!r} has {groups * size:,} random effects for {observations:,} rows, "
                "so they cannot be told apart from the residual.",
                f"the random term for {name!r}",
                "Remove the term." if groups == observations else "Remove a slope.",
            )
    if fixed >= observations:
        raise InputError(
            f"{observations:,} rows are too few for the fixed effects.",
            "the formula",
            "Use fewer predictors.",
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """A fitted model. What is `rotated` refers to the orthonormal basis of the fixed columns."""

    problem: Problem
    reml: bool
    df: int
    least_squares: Floats
    point: Evaluation
    converged: bool
    singular_terms: tuple[int, ...]

    @property
    def singular(self) -> bool:
        return bool(self.singular_terms)

    @property
    def residual_variance(self) -> float:
        return float(self.point.residual_squares[0]) / self.df

    @property
    def loglik(self) -> float:
        constant = self.df * (1 + log(2 * pi / self.df)) - self.problem.log_weights
        return -(self.point.deviance + constant + self.reml * self.problem.log_scale) / 2

    @cached_property
    def _effects(self) -> Floats:
        return back_substitute(self.problem.structure.steps, self.point.gains)

    @cached_property
    def rotated_coefficients(self) -> Floats:
        return self.least_squares + self._effects[1 : 1 + len(self.least_squares)]

    @cached_property
    def unscaled_covariance(self) -> Floats:
        """The rotated coefficients' covariance over the residual variance."""
        return np.linalg.inv(symmetric(self.point.marginal_front[0, 1:, 1:])).astype(float, copy=False)

    @property
    def coefficients(self) -> Floats:
        return self.problem.to_coefficients @ self.rotated_coefficients

    @property
    def covariance(self) -> Floats:
        back = self.problem.to_coefficients
        return self.residual_variance * back @ self.unscaled_covariance @ back.T

    def term_covariance(self, term: int) -> Floats:
        """The covariance of one group's random effects."""
        back = self.problem.to_effects[term]
        return self.residual_variance * back @ self.point.covariances[term, : len(back), : len(back)] @ back.T

    @property
    def variances(self) -> Floats:
        """The entries of each term's covariance in turn, and last the residual variance."""
        terms = (self.term_covariance(term).ravel() for term in range(len(self.problem.groupings)))
        return np.concatenate([*terms, [self.residual_variance]])

    def predicted_effects(self) -> list[tuple[Floats, Floats]]:
        """For each term, the conditional means and standard deviations, by group and column."""
        structure = self.problem.structure
        blocks = conditional_covariances(structure.random_steps, self.point.gains, structure.widest)
        predictions = []
        for first, grouping, back in zip(
            structure.first_rows, self.problem.groupings, self.problem.to_effects, strict=True
        ):
            size = grouping.size
            rows = slice(first, first + grouping.groups * size)
            variances = np.einsum("ij,gjk,ik->gi", back, blocks[rows, :size].reshape(-1, size, size), back)
            deviations = np.sqrt(self.residual_variance * np.maximum(variances, 0))
            predictions.append((self._effects[rows].reshape(-1, size) @ back.T, deviations))
        return predictions

    def fitted(self) -> Floats:
        """Each row's prediction, with its groups' effects."""
        return self._predict(self._effects, 0.0)

    def simulate(self, generator: np.random.Generator) -> Floats:
        """A new response from the fitted model, with new random effects."""
        structure, sd = self.problem.structure, self.residual_variance**0.5
        factors = np.zeros(self.point.covariances.shape)
        factors[tuple(structure.entries.T)] = sd * np.sinh(self.point.parameters)
        draws = [
            (generator.standard_normal((g.groups, g.size)) @ factors[term, : g.size, : g.size].T).ravel()
            for term, g in enumerate(self.problem.groupings)
        ]
        effects = np.concatenate([np.zeros(structure.fixed + 1), *draws])
        return self._predict(effects, generator.normal(0, sd, self.problem.observations))

    def _predict(self, effects: Floats, noise: Floats | float) -> Floats:
        problem = self.problem
        random = (problem.random * effects[problem.structure.rows]).sum(axis=0)
        return (self.rotated_coefficients @ problem.basis.vectors + random + noise) / problem.root_weights


def symmetric(lower: Floats) -> Floats:
    """Fill in matrices whose upper triangles are zero."""
    return np.where(lower != 0, lower, lower.swapaxes(-1, -2))


def solve(problem: Problem, response: Floats, *, reml: bool = True) -> Solution:
    """Maximise the likelihood, or the restricted likelihood, of a finite response."""
    structure = problem.structure
    residual, least_squares = response * problem.root_weights, np.zeros(structure.fixed)
    length = project_out(problem.basis.vectors, residual, least_squares)
    if not length**2 > _EXACT_FIT**2 * (least_squares @ least_squares):
        raise _no_residual_error("fixed effects")
    products = problem.products.copy()
    _add_response(structure.rows, problem.random, residual, products)
    df = problem.observations - reml * structure.fixed
    at = partial(evaluate, structure, products, df, reml)
    start = at(problem.start)
    guess = at(scoring_guess(structure, start, df, reml))
    point, converged = minimise(at, guess if guess.deviance < start.deviance else start, _TOLERANCE)
    vanished = np.abs(point.parameters) < np.arcsinh(problem.zero_below)
    if may_have_peaks(problem.groupings, problem.random, on_boundary=bool(vanished.any())):
        for other in further_starts(problem.groupings, structure.entries):
            rival, settled = minimise(at, at(other), _TOLERANCE)
            if settled and rival.deviance < point.deviance + (-_SAME_PEAK if converged else _SAME_PEAK):
                point, converged = rival, True
        vanished = np.abs(point.parameters) < np.arcsinh(problem.zero_below)
    if not point.residual_squares[0] > _LOST_RESIDUAL * length**2:
        raise _no_residual_error("fixed effects and the groups")
    singular = tuple(structure.entries[vanished, 0].tolist())
    if singular:
        point = at(np.where(vanished, 0.0, point.parameters))
    return Solution(problem, reml, df, least_squares, point, converged, singular)


def _no_residual_error(explanation: str) -> InputError:
    return InputError(
        f"The {explanation} determine the outcome exactly, so it has no residual variance.",
        "the outcome",
        "Check that it varies within groups, and that no predictor is made from it.",
    )


@kernel
def _add_response(rows: Ints, random: Floats, residual: Floats, products: Floats) -> None:
    """Fill slot 0 with the products of a least-squares residual, which are zero for the fixed columns."""
    squares = 0.0
    for i in range(len(residual)):
        squares += residual[i] ** 2
    products[0, 0] = squares
    for column in range(len(random)):
        for i in range(len(residual)):
            products[rows[column, i], 0] += random[column, i] * residual[i]

"""Tests of fixed effects, with Satterthwaite's or Kenward and Roger's degrees of freedom.

Hypotheses are rows of weights on the rotated coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, pairwise
from statistics import fmean

import numpy as np

from emameasure._common.array_types import Floats, Ints
from emameasure._common.errors import InputError
from emameasure._models.mixed.deviance import Evaluation
from emameasure._models.mixed.estimation import Solution, symmetric
from emameasure._models.mixed.newton import FLAT
from emameasure._models.mixed.structure import Grouping, Structure

# An eigenvalue of a correlation matrix that is below this is zero.
_NO_INFORMATION = 1e-9


@cache
def _layers(count: int) -> tuple[Ints, Ints]:
    """The engine's layers for each of `count` parameters, and for each pair."""
    index = np.arange(count)
    first = 1 + index * (index + 3) // 2
    return first, first[np.maximum.outer(index, index)] + 1 + np.minimum.outer(index, index)


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """Wald tests, with degrees of freedom from the observed information, as in lmerTest."""

    coefficients: Floats
    covariance: Floats
    # How the covariance moves with one standard error along each independent direction of the variances.
    wobbles: Floats

    def t_tests(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's estimate, standard error and degrees of freedom."""
        variances = _quadratic(rows, self.covariance)
        return rows @ self.coefficients, np.sqrt(variances), _matched_df(rows, variances, self.wobbles)

    def f_tests(self, hypotheses: Sequence[Floats]) -> list[tuple[float, float]]:
        """For each hypothesis that some rows are all zero, F and its denominator degrees of freedom."""
        estimates, errors, df = self.t_tests(np.concatenate([self._independent(rows) for rows in hypotheses]))
        squares, degrees = ((estimates / errors) ** 2).tolist(), df.tolist()
        bounds = pairwise(accumulate(map(len, hypotheses), initial=0))
        return [(fmean(squares[start:end]), _pooled_df(degrees[start:end])) for start, end in bounds]

    def _independent(self, rows: Floats) -> Floats:
        return np.linalg.eigh(rows @ self.covariance @ rows.T)[1].T @ rows if len(rows) > 1 else rows


@dataclass(frozen=True, eq=False)
class KenwardRoger:
    """Tests with the small-sample covariance and the scaled F of Kenward and Roger (1997), as in pbkrtest."""

    coefficients: Floats
    covariance: Floats
    unadjusted: Floats
    wobbles: Floats  # from the expected information

    def t_tests(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's estimate, standard error and degrees of freedom."""
        df = _matched_df(rows, _quadratic(rows, self.unadjusted), self.wobbles)
        return rows @ self.coefficients, np.sqrt(_quadratic(rows, self.covariance)), df

    def f_tests(self, hypotheses: Sequence[Floats]) -> list[tuple[float, float]]:
        """For each hypothesis that some rows are all zero, F and its denominator degrees of freedom."""
        return [self._f_test(rows) for rows in hypotheses]

    def _f_test(self, rows: Floats) -> tuple[float, float]:
        q = len(rows)
        relative = np.linalg.solve(rows @ self.unadjusted @ rows.T, rows) @ self.wobbles @ rows.T
        a1 = (np.trace(relative, axis1=1, axis2=2) ** 2).sum()
        a2 = (relative * relative.swapaxes(1, 2)).sum()
        estimates = rows @ self.coefficients
        statistic = float(estimates @ np.linalg.solve(rows @ self.covariance @ rows.T, estimates)) / q
        if abs(a1 - q * a2) < 1e-9 * a1:
            # The test is exact, and the formulas below are 0/0 at two and four degrees of freedom.
            return statistic, float(2 * q / a2)
        b = (a1 + 6 * a2) / (2 * q)
        g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
        c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
        inverse_mean = 1 - a2 / q
        rho = (inverse_mean / (1 - c2 * b)) ** 2 * (1 + c1 * b) / (q * (1 - c3 * b))
        df = 4 + (q + 2) / (q * rho - 1)
        return float(statistic * df * inverse_mean / (df - 2)), float(df)


def wald(coefficients: Floats, covariance: Floats, df: float = np.inf) -> Satterthwaite:
    """Tests that all have the same degrees of freedom: those of least squares, or by default z tests."""
    return Satterthwaite(coefficients, covariance, covariance[None][: int(df < np.inf)] * (2 / df) ** 0.5)


def satterthwaite(solution: Solution) -> Satterthwaite:
    point, unscaled = solution.point, solution.unscaled_covariance
    first, _ = _layers(len(point.parameters))
    # The residual variance is profiled out: it follows the other parameters, and has an error of its own.
    follows = point.residual_squares[first] / point.residual_squares[0]
    slopes = unscaled @ symmetric(point.marginal_front[first, 1:, 1:]) @ unscaled
    slopes -= follows[:, None, None] * unscaled
    curvatures, axes = np.linalg.eigh(point.hessian)
    errors = point.jacobian @ axes * np.sqrt(2 / np.where(curvatures > FLAT, curvatures, np.inf))
    wobbles = np.concatenate([_combine(errors, slopes), unscaled[None] * (2 / solution.df) ** 0.5])
    scale = solution.residual_variance
    return Satterthwaite(solution.rotated_coefficients, scale * unscaled, scale * wobbles)


def kenward_roger(solution: Solution) -> KenwardRoger:
    if not solution.reml:
        raise InputError(
            "Kenward and Roger's method needs a REML fit.", "ddf", "Fit by REML, or use 'satterthwaite'."
        )
    point, unscaled = solution.point, solution.unscaled_covariance
    first, pairs = _layers(len(point.parameters))
    scales, values, axes = _information_axes(solution)
    errors = axes * np.sqrt(2 / np.where(values > _NO_INFORMATION, values, np.inf)) / scales[:, None]
    layers = symmetric(point.marginal_front[:, 1:, 1:])
    # The last parameter scales the whole covariance, which adds nothing to the bias.
    moved = _combine(errors[:-1], layers[first])
    bias = np.tensordot(errors[:-1] @ errors[:-1].T, layers[pairs]) - (moved @ unscaled @ moved).sum(axis=0)
    wobbles = unscaled @ moved @ unscaled + errors[-1, :, None, None] * unscaled
    scale = solution.residual_variance
    adjusted = unscaled + 2 * unscaled @ bias @ unscaled
    return KenwardRoger(solution.rotated_coefficients, scale * adjusted, scale * unscaled, scale * wobbles)


def require_separate_from_fixed(
    point: Evaluation, structure: Structure, groupings: Sequence[Grouping]
) -> None:
    """Refuse a random effect that the fixed effects take up entirely: standard errors would be arbitrary."""
    first, _ = _layers(len(point.parameters))
    for (term, row, column), layer in zip(structure.entries.tolist(), first.tolist(), strict=True):
        if row == column and point.restricted_traces[layer] < 1e-7 * point.marginal_traces[layer]:
            name = groupings[term].name
            raise InputError(
                f"The fixed effects tell every group of {name!r} apart, so its variance is unknowable.",
                f"the random term for {name!r}",
                "Use it as a fixed or a random effect, not both. An arm needs more than one cluster.",
            )


def variances_are_identified(solution: Solution) -> bool:
    """Whether the design can tell all of the variance parameters apart."""
    return bool(_information_axes(solution)[1][0] > _NO_INFORMATION)


def _information_axes(solution: Solution) -> tuple[Floats, Floats, Floats]:
    """Twice the expected REML information: the roots of its diagonal, and the eigensystem of the rest."""
    traces, problem = solution.point.restricted_traces, solution.problem
    first, pairs = _layers(len(solution.point.parameters))
    information = np.empty((len(first) + 1, len(first) + 1))
    information[:-1, :-1] = traces[pairs]
    information[-1, :-1] = information[:-1, -1] = traces[first]
    information[-1, -1] = problem.observations - problem.structure.fixed
    scales = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    return scales, *np.linalg.eigh(information / scales / scales[:, None])


def _combine(weights: Floats, matrices: Floats) -> Floats:
    """A weighted sum of the matrices for each column of weights."""
    return (weights.T @ matrices.reshape(len(matrices), -1)).reshape(weights.shape[1], *matrices.shape[1:])


def _quadratic(rows: Floats, matrices: Floats) -> Floats:
    return (rows @ matrices * rows).sum(axis=-1)


def _matched_df(rows: Floats, variances: Floats, wobbles: Floats) -> Floats:
    """The degrees of freedom of the chi-square that varies as much as each estimated variance does."""
    if not len(wobbles):
        return np.full(len(rows), np.inf)
    return 2 / ((_quadratic(rows, wobbles) / variances) ** 2).sum(axis=0)


def _pooled_df(degrees: list[float]) -> float:
    """Fai and Cornelius's: match the mean of F, which exists only above two degrees of freedom."""
    if max(degrees) <= min(degrees) + 1e-8:
        return degrees[0]
    return 2.0 if min(degrees) <= 2 else 2 + 1 / fmean(1 / (df - 2) for df in degrees)

"""The random-intercept model on plain arrays, for loops that cannot afford a formula or a data frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emameasure._common.array_types import Floats, Ints
from emameasure._common.errors import InputError
from emameasure._models.mixed.estimation import Solution, prepare, solve
from emameasure._models.mixed.inference import require_separate_from_fixed, satterthwaite
from emameasure._models.mixed.structure import Grouping


@dataclass(frozen=True, eq=False)
class RandomInterceptFit:
    """A REML fit of y = X b + group effect + residual."""

    coefficients: Floats
    covariance: Floats
    between_variance: float
    residual_variance: float
    singular: bool
    converged: bool
    _solution: Solution

    @cached_property
    def df(self) -> Floats:
        """Satterthwaite's degrees of freedom for each coefficient."""
        return satterthwaite(self._solution).t_tests(self._solution.problem.to_coefficients)[2]


def fit_random_intercept(y: Floats, X: Floats, groups: Ints) -> RandomInterceptFit:
    """Fit by REML. `X` includes the intercept; `groups` holds codes from 0 up, which may have gaps.

    Raises InputError if the data cannot support the model: a value that is not finite, aliased columns,
    one group, one row in every group, groups that `X` tells apart, or no residual variance.
    """
    if not (np.isfinite(y).all() and np.isfinite(X).all()):
        raise InputError("The outcome or a predictor is missing or infinite.", remedy="Leave out those rows.")
    ranks = np.cumsum(np.bincount(groups, minlength=1) > 0)
    grouping = Grouping("cluster", ranks[groups] - 1, int(ranks[-1]), 1)
    problem = prepare(X.T, [grouping], [np.ones((1, len(y)))])
    if not problem.basis.kept.all():
        raise InputError("A predictor is constant, or a combination of the others.", remedy="Remove it.")
    solution = solve(problem, np.asarray(y, dtype=float))
    require_separate_from_fixed(solution.point, problem.structure, problem.groupings)
    return RandomInterceptFit(
        coefficients=solution.coefficients,
        covariance=solution.covariance,
        between_variance=float(solution.term_covariance(0)[0, 0]),
        residual_variance=solution.residual_variance,
        singular=solution.singular,
        converged=solution.converged,
        _solution=solution,
    )

"""Intraclass correlations and standardized differences, and the parametric bootstrap for both."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from emameasure._errors import InputError
from emameasure._numerics.arrays import Floats
from emameasure._numerics.replicates import require_whole, run_batches
from emameasure.trial._mixed.design import Design
from emameasure.trial._mixed.estimation import Problem, Solution, prepare, solve
from emameasure.trial._mixed.structure import Grouping, parent_codes

# From a fit and its response to some numbers.
Statistic = Callable[[Solution, Floats], Floats]


def distinct_groupings(design: Design) -> list[Grouping]:
    return list({part.grouping.name: part.grouping for part in design.random}.values())


def icc_weights(design: Design) -> Floats:
    """By grouping and term: whether the term is the grouping's own, and then whether its groups share the term."""
    groupings, terms = distinct_groupings(design), [part.grouping for part in design.random]
    own = [[term.name == grouping.name for term in terms] for grouping in groupings]
    shared = [[parent_codes(grouping, term) is not None for term in terms] for grouping in groupings]
    return np.array(own + shared, dtype=float)


def variance_shares(weights: Floats, moments: Sequence[Floats], solution: Solution, _: Floats) -> Floats:
    """Weighted sums of the terms' shares of the variance. With slopes, a term's is its mean over the rows."""
    variances = np.array([(solution.term_covariance(t) * moment).sum() for t, moment in enumerate(moments)])
    return weights @ variances / (variances.sum() + solution.residual_variance)


def unconditional_problem(design: Design) -> Problem:
    """The model with an intercept alone, and a random one for each grouping."""
    groupings = [grouping._replace(size=1) for grouping in distinct_groupings(design)]
    ones = np.ones((1, len(groupings[0].codes)))
    return prepare(ones, groupings, [ones] * len(groupings), design.weights)


def total_sd(unconditional: Problem, response: Floats, reml: bool) -> float:
    """NaN if the unconditional model does not converge."""
    solution = solve(unconditional, response, reml=reml)
    between = sum(solution.term_covariance(term)[0, 0] for term in range(len(unconditional.groupings)))
    return float(np.sqrt(between + solution.residual_variance)) if solution.converged else np.nan


def standardized(rows: Floats, unconditional: Problem, solution: Solution, response: Floats) -> Floats:
    return rows @ solution.rotated_coefficients / total_sd(unconditional, response, solution.reml)


def bootstrap_interval(
    solution: Solution, statistic: Statistic, count: int, *, level: float, seed: int, jobs: int | None
) -> dict[str, Floats]:
    """Percentile limits over responses simulated from the fit, and the number of replicates that converged."""
    require_whole("bootstrap", count, least=2)
    task = partial(_replicate, solution, statistic)
    batches = run_batches(task, count, seed=seed, batch_size=100, jobs=jobs, progress="Bootstrap")
    draws = np.array([draw for batch in batches for draw in batch])
    if len(draws) < count / 2:
        raise InputError("Most bootstrap fits did not converge.", "bootstrap", "Try simpler random terms.")
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return {"ci_low": low, "ci_high": high, "replicates": np.full(len(low), len(draws))}


def _replicate(
    solution: Solution, statistic: Statistic, generators: Sequence[np.random.Generator]
) -> list[Floats]:
    draws = []
    for generator in generators:
        response = solution.simulate(generator)
        refitted = solve(solution.problem, response, reml=solution.reml)
        if refitted.converged and not np.isnan(draw := statistic(refitted, response)).all():
            draws.append(draw)
    return draws

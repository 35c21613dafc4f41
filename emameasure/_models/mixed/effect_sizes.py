"""Intraclass correlations and standardized differences, and the parametric bootstrap for both."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError
from emameasure._common.setting_checks import require_whole
from emameasure._models.mixed.design import Design
from emameasure._models.mixed.estimation import Problem, Solution, prepare, solve
from emameasure._models.mixed.structure import Grouping, parent_codes
from emameasure._numerics.replicates import run_batches

# From a fit and its response to some numbers.
Statistic = Callable[[Solution, Floats], Floats]
# From a statistic to its lower and upper limits, and the number of replicates behind them.
Interval = Callable[[Statistic], tuple[Floats, Floats, int]]


def icc_table(
    design: Design, solution: Solution, response: Floats, interval: Interval | None
) -> pd.DataFrame:
    """Each grouping's share of the variance, alone and with the groupings that contain it."""
    groupings, terms = _distinct_groupings(design), [part.grouping for part in design.random]
    own = [[term.name == grouping.name for term in terms] for grouping in groupings]
    shared = [[parent_codes(grouping, term) is not None for term in terms] for grouping in groupings]
    moments = [part.matrix.columns @ part.matrix.columns.T / len(response) for part in design.random]
    shares = partial(_variance_shares, np.array([own, shared], dtype=float), moments, _residual_scale(design))
    icc, cumulative = shares(solution, response)
    groups = pd.Index([grouping.name for grouping in groupings], name="group")
    if interval is None:
        return pd.DataFrame({"icc": icc, "cumulative": cumulative}, groups)
    low, high, replicates = interval(shares)
    columns = {"icc": icc, "ci_low": low[0], "ci_high": high[0], "cumulative": cumulative}
    columns |= {"cumulative_low": low[1], "cumulative_high": high[1], "replicates": replicates}
    return pd.DataFrame(columns, groups)


def standardized_columns(
    design: Design, solution: Solution, response: Floats, rows: Floats, interval: Interval | None
) -> dict[str, object]:
    """Differences, given as weights on the rotated coefficients, over the unconditional model's total SD."""
    groupings = [grouping._replace(size=1) for grouping in _distinct_groupings(design)]
    ones = np.ones((1, len(response)))
    unconditional = prepare(ones, groupings, [ones] * len(groupings), design.weights)
    scale = _residual_scale(design)
    difference = rows @ solution.rotated_coefficients
    sd = _total_sd(unconditional, scale, response, solution.reml)
    columns: dict[str, object] = {"difference": difference, "total_sd": sd, "effect": difference / sd}
    if interval is not None:
        limits = interval(partial(_standardized, rows, unconditional, scale))
        columns |= zip(("ci_low", "ci_high", "replicates"), limits, strict=True)
    return columns


def bootstrapper(
    solution: Solution, count: int, *, level: float, seed: int, jobs: int | None
) -> Interval | None:
    """Percentile limits over responses simulated from the fit; None if no replicates are asked for."""
    if not count:
        return None
    require_whole("bootstrap", count, least=2)

    def interval(statistic: Statistic) -> tuple[Floats, Floats, int]:
        task = partial(_replicate, solution, statistic)
        batches = run_batches(task, count, seed=seed, batch_size=100, jobs=jobs, progress="Bootstrap")
        draws = np.array([draw for batch in batches for draw in batch])
        if len(draws) < count / 2:
            raise InputError("Most bootstrap fits gave no estimate.", "bootstrap", "Try a simpler model.")
        # numpy's default quantiles lie too far in when the replicates are few.
        low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
        return low, high, len(draws)

    return interval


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


def _distinct_groupings(design: Design) -> list[Grouping]:
    return list({part.grouping.name: part.grouping for part in design.random}.values())


def _residual_scale(design: Design) -> float:
    """The rows' mean residual variance over that of weight 1, which depends on the weights' units."""
    return 1.0 if design.weights is None else float(np.mean(1 / design.weights))


def _variance_shares(
    weights: Floats, moments: Sequence[Floats], scale: float, solution: Solution, _: Floats
) -> Floats:
    """Weighted sums of the terms' shares of the variance. With slopes, a term's is its mean over the rows."""
    variances = np.array([(solution.term_covariance(t) * moment).sum() for t, moment in enumerate(moments)])
    return weights @ variances / (variances.sum() + scale * solution.residual_variance)


def _total_sd(unconditional: Problem, scale: float, response: Floats, reml: bool) -> float:
    """NaN if the unconditional model does not converge."""
    solution = solve(unconditional, response, reml=reml)
    between = sum(solution.term_covariance(term)[0, 0] for term in range(len(unconditional.groupings)))
    return float(np.sqrt(between + scale * solution.residual_variance)) if solution.converged else np.nan


def _standardized(
    rows: Floats, unconditional: Problem, scale: float, solution: Solution, response: Floats
) -> Floats:
    return rows @ solution.rotated_coefficients / _total_sd(unconditional, scale, response, solution.reml)

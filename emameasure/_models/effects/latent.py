"""The ANCOVA inside the CFA.

Regressing every factor on the arm and covariates, with free residual covariances, is the same model as
`f_later ~ f_first + arm`, `f_first ~ arm`. The effect is the later factor's slope less the share of the
first factor's slope that carries over.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emameasure._common.array_types import Floats, Ints
from emameasure._common.errors import InputError
from emameasure._models.cfa.engine import Solution, estimate
from emameasure._models.cfa.fit import Fitted
from emameasure._models.cfa.measurement import Measurement
from emameasure._models.cfa.problems import require_fittable, solution_doubts
from emameasure._models.effects.contrasts import interval_columns
from emameasure._models.effects.findings import Findings, Row
from emameasure._models.effects.groups import Groups
from emameasure._models.effects.jackknife import cluster_df, jackknife_se, without_each_cluster
from emameasure._models.effects.observed import design_warnings
from emameasure._numerics.least_squares import regress
from emameasure._numerics.patterns import group_by_pattern


def latent_effects(fit: Fitted, groups: Groups) -> Findings:
    found = Findings()
    with found.attempt("latent effect"):
        rows = np.flatnonzero(groups.complete & ~np.isnan(fit.values).all(1))
        columns = np.array([*groups.covariates.values(), *groups.indicators])[:, rows]
        aliasing = regress(np.zeros(len(rows)), list(columns))
        found.warnings += design_warnings(aliasing, groups)
        kept = np.isfinite(aliasing.slopes)
        predictors = (columns[kept] - columns[kept].mean(1, keepdims=True)).T
        sample = group_by_pattern(fit.values[rows], predictors)
        unpaired = require_fittable(sample, fit.names)
        solution = estimate(
            replace(fit.solution.design, predictors=int(kept.sum()), unpaired=unpaired), sample
        )
        if not solution.converged:
            cause = f"Its model did not converge: {solution.stop_reason}."
            raise InputError(cause, remedy="Check that every arm and category has people at every wave.")
        found.doubts += solution_doubts(solution, fit.names)
        arms = [arm for arm, has in zip(groups.arms[1:], kept[len(groups.covariates) :], strict=True) if has]
        cluster = None if groups.cluster is None else np.unique(groups.cluster[rows], return_inverse=True)[1]
        found.rows += _rows(solution, fit.names.waves, arms, predictors, cluster)
    return found


def _rows(
    solution: Solution,
    waves: Sequence[Hashable],
    arms: Sequence[Hashable],
    predictors: Floats,
    cluster: Ints | None,
) -> list[Row]:
    measurement = Measurement.from_estimates(solution.design, solution.estimates)
    phi, count = measurement.factor_covariance, predictors.shape[1]
    first_slopes = solution.estimates[
        [solution.table.position("factor_slope", 0, z + 1) for z in range(count)]
    ]
    shared: Row = {"n": solution.n, "admissible": bool(measurement.admissible)}
    if cluster is not None:
        shared |= {"clustering": "jackknife", "n_clusters": int(cluster.max()) + 1}
        df = cluster_df(predictors, cluster)
        left_out = without_each_cluster(lambda weights: solution.refit(weights).estimates, cluster)
    rows = []
    for wave in range(1, len(waves)) or [0]:
        for column, arm in enumerate(arms, start=count - len(arms) + 1):
            cells = [("factor_slope", wave, column), ("factor_slope", 0, column)]
            cells += [("factor_covariance", 0, wave), ("factor_variance", 0, 0)]
            positions = [solution.table.position(*cell) for cell in (cells if wave else cells[:1])]
            effect, gradient = _effect(solution.estimates[positions]), np.zeros(solution.table.size)
            gradient[positions] = _effect_gradient(solution.estimates[positions])
            if cluster is None:
                test = interval_columns(effect, _delta_se(gradient, solution.covariance), np.inf)
                test["se_robust"] = _delta_se(gradient, solution.robust_covariance)
            else:
                test = interval_columns(effect, float(jackknife_se(_effect(left_out[:, positions].T))), df)
            with np.errstate(invalid="ignore"):
                explained = phi[0, wave] ** 2 / phi[0, 0] if wave else 0
                test["d"] = effect / np.sqrt(phi[wave, wave] - explained)
                test["d_baseline"] = (
                    effect / np.sqrt(phi[0, 0] + np.var(predictors @ first_slopes)) if wave else np.nan
                )
            rows.append({"wave": waves[wave], "arm": arm} | shared | test)
    return rows


def _effect(parameters: Floats) -> Any:
    if len(parameters) == 1:  # no baseline
        return parameters[0]
    later_slope, first_slope, covariance, variance = parameters
    return later_slope - covariance / variance * first_slope


def _effect_gradient(parameters: Floats) -> list[float]:
    if len(parameters) == 1:
        return [1.0]
    _, first_slope, covariance, variance = parameters
    return [1.0, -covariance / variance, -first_slope / variance, covariance * first_slope / variance**2]


def _delta_se(gradient: Floats, covariance: Floats) -> float:
    return float(np.sqrt(gradient @ covariance @ gradient))

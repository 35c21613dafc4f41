"""A two-level solution as tables."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from emameasure._common.array_types import Floats
from emameasure._models.cfa.measurement import correlations_from
from emameasure._models.multilevel.two_level.engine import TwoLevelSolution
from emameasure._models.multilevel.two_level.problems import vanished_factors
from emameasure._models.multilevel.two_level.quantities import (
    OMEGA_LEVELS,
    cell_estimates,
    omegas,
    standardized_cells,
)
from emameasure._models.multilevel.two_level.structure import LEVELS
from emameasure._numerics.distributions import critical_value, wald_columns


def parameters(
    solution: TwoLevelSolution, items: Sequence[Hashable], factors: Sequence[Hashable], centre: Floats
) -> pd.DataFrame:
    structure, cells = solution.structure, solution.structure.tables[1].cells
    kinds = np.array([cell.kind for cell in cells])
    factor_of = [cell.row if cell.item is None else int(structure.factor_of[cell.item]) for cell in cells]
    estimates, se, robust = solution.with_errors(cell_estimates)
    estimates[1, -len(items) :] += centre
    # A factor without variance is on its bound, and has no loadings.
    vanished = np.array(vanished_factors(structure, solution.levels))[:, factor_of]
    vanished &= (kinds == "loading") | (kinds == "factor_variance")
    estimates = np.where(vanished, np.where(kinds == "loading", np.nan, 0), estimates)
    free = (se > 1e-12 * np.abs(estimates)) & ~vanished
    se, robust = (np.where(free, errors, np.nan) for errors in (se, robust))
    bounded = [
        cell.kind == "factor_variance" or (cell.kind == "residual_variance" and bool(cell.label))
        for cell in cells
    ]
    columns = wald_columns(estimates, se, robust) | {
        "standardized": np.where(vanished, np.nan, solution.standardized),
        "at_bound": (estimates == 0) & bounded,
    }
    level, number = np.nonzero((kinds != "intercept") | [[False], [True]])
    shown = [cells[at] for at in number]
    keys = {
        "level": [LEVELS[at] for at in level],
        "kind": [cell.kind for cell in shown],
        "factor": [factors[factor_of[at]] for at in number],
        "factor2": [factors[cell.column] if cell.kind == "factor_covariance" else None for cell in shown],
        "item": [None if cell.item is None else items[cell.item] for cell in shown],
    }
    return pd.DataFrame(keys | {name: values[level, number] for name, values in columns.items()}, copy=False)


def reliability(solution: TwoLevelSolution, factors: Sequence[Hashable], prompts: Floats) -> pd.DataFrame:
    """The intervals are symmetric in the logit, and so stay between 0 and 1."""
    omega, _, se = solution.with_errors(partial(omegas, inverse_prompts=float(np.mean(1 / prompts))))
    inside = np.where((omega > 1e-9) & (omega < 1 - 1e-9), omega, np.nan)
    margin = critical_value(len(prompts) - 1) * se / (inside * (1 - inside))
    low, high = (special.expit(special.logit(inside) + shift) for shift in (-margin, margin))
    parts = omega, np.where(np.isnan(inside), np.nan, se), low, high
    rows = [
        (factors[factor], name, *(part[level, factor] for part in parts))
        for factor, size in enumerate(solution.structure.sizes)
        for level, name in enumerate(OMEGA_LEVELS)
        if size > 1
    ]
    return pd.DataFrame(rows, columns=["factor", "level", "omega", "se", "ci_low", "ci_high"])


def correlations(
    solution: TwoLevelSolution, factors: Sequence[Hashable], people: int, covariances: Floats
) -> pd.DataFrame:
    """The intervals are symmetric in Fisher's z. `covariances` are each level's, under no model."""
    members = np.equal.outer(solution.structure.factor_of, np.arange(len(factors)))
    plain = correlations_from(members.T @ covariances @ members)
    r, _, se = solution.with_errors(standardized_cells)
    with np.errstate(invalid="ignore", divide="ignore"):
        margin = critical_value(people - 1) * se / (1 - r**2)
        low, high = (np.tanh(np.arctanh(r) + shift) for shift in (-margin, margin))
    vanished = vanished_factors(solution.structure, solution.levels)
    rows = [
        (
            name,
            factors[cell.row],
            factors[cell.column],
            *(part[level, at] for part in (r, se, low, high)),
            plain[level, cell.row, cell.column],
        )
        for level, name in enumerate(LEVELS)
        for at, cell in enumerate(solution.structure.tables[0].cells)
        if cell.kind == "factor_covariance"
        and not (vanished[level][cell.row] or vanished[level][cell.column])
    ]
    return pd.DataFrame(
        rows, columns=["level", "factor", "factor2", "r", "se", "ci_low", "ci_high", "r_sums"]
    )

"""What is reported of a two-level solution, as functions of its estimates, which may have a leading axis."""

from typing import Any

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._models.multilevel.two_level.structure import Level, Structure

OMEGA_LEVELS = ("within", "between", "person_mean")


def cell_estimates(structure: Structure, estimates: Any) -> Any:
    """Level by cell, with each factor's first loading at 1. The cells are those of the between level."""
    return np.stack(
        [structure.cell_values(structure.marked(level)) for level in structure.levels(estimates)], axis=-2
    )


def standardized_cells(structure: Structure, estimates: Any) -> Any:
    """Likewise, with the factors and the items at each level scaled to a variance of 1."""
    return np.stack(
        [structure.cell_values(_standardized(structure, level)) for level in structure.levels(estimates)],
        axis=-2,
    )


def _standardized(structure: Structure, level: Level) -> Level:
    signs = np.where(level.loadings[..., [block.start for block in structure.blocks]].real < 0, -1, 1)
    sds = np.sqrt(np.diagonal(level.factors, axis1=-2, axis2=-1)) * signs
    loadings = level.loadings * sds[..., structure.factor_of]
    variances = loadings**2 + level.residuals
    correlations = level.factors / (sds[..., :, None] * sds[..., None, :])
    return Level(
        loadings / np.sqrt(variances), level.residuals / variances, correlations, level.means * np.nan
    )


def omegas(structure: Structure, estimates: Any, inverse_prompts: float) -> Any:
    """Level by factor. `inverse_prompts` is the mean over people of 1 / their number of prompts."""
    members = np.equal.outer(structure.factor_of, np.arange(len(structure.sizes))).astype(float)
    common, total = [], []
    for level in structure.levels(estimates):
        common.append((level.loadings @ members) ** 2 * np.diagonal(level.factors, axis1=-2, axis2=-1))
        total.append(common[-1] + level.residuals @ members)
    observed = total[1] + total[0] * inverse_prompts
    return np.stack([common[0] / total[0], common[1] / total[1], common[1] / observed], axis=-2)


def srmr(saturated: Floats, implied: Floats) -> float:
    """As lavaan has it for two levels: the root mean square difference between the correlations."""
    with np.errstate(invalid="ignore", divide="ignore"):
        first, second = (
            matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
            for matrix in (saturated, implied)
        )
    return float(np.sqrt(np.square(first - second).sum() / (len(first) * (len(first) + 1))))

"""A fitted measurement model as matrices, and what follows from them alone."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._models.cfa.parameter_table import Design, longitudinal_table


@dataclass(frozen=True, eq=False)
class Measurement:
    """Every array may have the same leading axes, one model for each replicate."""

    loadings: Floats  # wave by item
    intercepts: Floats  # wave by item
    residual_covariances: Floats  # item by wave by wave
    factor_means: Floats
    factor_covariance: Floats

    @classmethod
    def from_estimates(cls, design: Design, estimates: Floats) -> "Measurement":
        values = longitudinal_table(design).cell_values(estimates)
        return cls(*(values[..., cells] for cells in _cell_numbers(design)))

    @property
    def factor_variances(self) -> Floats:
        return np.diagonal(self.factor_covariance, axis1=-2, axis2=-1)

    @property
    def residual_variances(self) -> Floats:
        """Wave by item."""
        return np.diagonal(self.residual_covariances, axis1=-2, axis2=-1).swapaxes(-1, -2)

    @cached_property
    def mean(self) -> Floats:
        means = self.intercepts + self.loadings * self.factor_means[..., None]
        return means.reshape(*means.shape[:-2], -1)

    @cached_property
    def covariance(self) -> Floats:
        *batch, waves, items = self.loadings.shape
        left, right = self.loadings[..., :, :, None, None], self.loadings[..., None, None, :, :]
        implied = left * right * self.factor_covariance[..., :, None, :, None]
        for item in range(items):
            implied[..., :, item, :, item] += self.residual_covariances[..., item, :, :]
        return implied.reshape(*batch, waves * items, waves * items)

    @cached_property
    def admissible(self) -> Bools:
        return positive_definite(self.factor_covariance) & positive_definite(self.residual_covariances).all(
            -1
        )

    def standardized_loadings(self) -> Floats:
        variances = self.factor_variances[..., None]
        with np.errstate(invalid="ignore"):
            return self.loadings * np.sqrt(
                variances / (self.loadings**2 * variances + self.residual_variances)
            )

    def standardized_cells(self, design: Design) -> Floats:
        """For each cell of the table: its standardized loading, its correlation, or else NaN."""
        loadings, _, residuals, _, factors = _cell_numbers(design)
        cells = np.full(len(longitudinal_table(design).cells), np.nan)
        cells[loadings] = self.standardized_loadings()
        cells[residuals] = correlations_from(self.residual_covariances)
        cells[factors] = correlations_from(self.factor_covariance)
        return cells

    def bartlett_weights(self) -> Floats:
        """Wave by item, for a person with every item."""
        precise = self.loadings / self.residual_variances
        return precise / (precise * self.loadings).sum(-1, keepdims=True)

    def omega(self) -> Floats:
        """The share of the variance of each wave's item sum that its factor explains."""
        common = self.loadings.sum(-1) ** 2 * self.factor_variances
        return common / (common + self.residual_variances.sum(-1))

    def change_reliability(self) -> Floats:
        """The same share for the change in the item sum since the first wave; NaN at that wave."""
        sums = self.loadings.sum(-1)
        common = _change_variances(np.outer(sums, sums) * self.factor_covariance)
        unique = _change_variances(self.residual_covariances.sum(0))
        return np.concatenate([[np.nan], common / (common + unique)])


def positive_definite(matrices: Floats) -> Bools:
    return np.linalg.eigvalsh(np.nan_to_num(matrices))[..., 0] > 0


def correlations_from(covariances: Floats) -> Floats:
    """NaN on the diagonal, and beside a negative variance."""
    with np.errstate(invalid="ignore", divide="ignore"):
        sd = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
        correlations = covariances / (sd[..., :, None] * sd[..., None, :])
    return np.where(np.eye(covariances.shape[-1], dtype=bool), np.nan, correlations)


def _change_variances(covariance: Floats) -> Floats:
    return covariance[0, 0] + covariance.diagonal()[1:] - 2 * covariance[0, 1:]


@lru_cache(maxsize=256)
def _cell_numbers(design: Design) -> tuple[Ints, ...]:
    """For each entry of each matrix of a `Measurement`, the cell of the table that holds it."""
    waves, items = design.waves, design.items
    loadings, intercepts = np.empty((2, waves, items), np.int64)
    residuals = np.empty((items, waves, waves), np.int64)
    means, factors = np.empty(waves, np.int64), np.empty((waves, waves), np.int64)
    for number, cell in enumerate(longitudinal_table(design).cells):
        item, wave = cell.item, cell.wave
        other = wave if cell.wave2 is None else cell.wave2
        match cell.kind:
            case "loading":
                loadings[wave, item] = number
            case "intercept":
                intercepts[wave, item] = number
            case "residual_variance" | "residual_covariance":
                residuals[item, wave, other] = residuals[item, other, wave] = number
            case "factor_mean":
                means[wave] = number
            case "factor_variance" | "factor_covariance":
                factors[wave, other] = factors[other, wave] = number
    return loadings, intercepts, residuals, means, factors

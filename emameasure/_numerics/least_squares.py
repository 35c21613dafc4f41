"""Weighted least squares with an intercept, for one sample or a batch of replicates at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats

# A predictor is aliased when the earlier ones leave less than this share of its variance.
_ALIASED_SHARE = 1e-11


class Regression(NamedTuple):
    """Every field has the batch's leading axes. Predictors are on the last axis."""

    intercept: Floats
    slopes: Floats  # NaN where aliased
    unscaled_covariance: Floats  # meaningless where aliased
    residual_squares: Floats
    total_squares: Floats
    n: Floats
    varies: Bools  # whether each predictor has more than one value
    used: Floats  # each row's weight; 0 where a value is missing

    @property
    def df(self) -> Floats:
        return self.n - 1 - np.isfinite(self.slopes).sum(-1)

    @property
    def residual_sd(self) -> Floats:
        return np.sqrt(self.residual_squares / np.where(self.df > 0, self.df, np.nan))

    @property
    def correlation(self) -> Floats:
        """Pearson's r, for a regression on one predictor."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.slopes[..., 0] / np.sqrt(self.unscaled_covariance[..., 0, 0] * self.total_squares)


def regress(outcome: Floats, predictors: Sequence[Floats], weights: Floats | float = 1.0) -> Regression:
    """Regress over the rows, on the last axis, that have no NaN. A weight counts a row that many times."""
    *broadcast, weight = np.broadcast_arrays(*predictors, outcome, weights)
    columns = np.stack(broadcast, axis=-2, dtype=np.float64)
    complete = ~np.asarray(np.isnan(columns).any(-2))
    used = weight * complete
    np.copyto(columns, 0.0, where=~complete[..., None, :])
    n = used.sum(-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = (columns @ used[..., None])[..., 0] / n[..., None]
        columns -= means[..., None]
        products = (columns * used[..., None, :]) @ columns.swapaxes(-1, -2)
        squares = np.diagonal(products, axis1=-2, axis2=-1).copy()
        varies = (squares > 1e-24 * n[..., None] * means**2)[..., :-1]
        kept = np.empty_like(varies)
        for k in range(len(predictors)):
            kept[..., k] = varies[..., k] & (products[..., k, k] > _ALIASED_SHARE * squares[..., k])
            products = np.where(kept[..., k, None, None], _swept(products, k), products)
    slopes = np.where(kept, products[..., :-1, -1], np.nan)
    return Regression(
        intercept=means[..., -1] - np.nansum(slopes * means[..., :-1], axis=-1),
        slopes=slopes,
        unscaled_covariance=-products[..., :-1, :-1],
        residual_squares=np.maximum(products[..., -1, -1], 0),
        total_squares=squares[..., -1],
        n=n,
        varies=varies,
        used=used,
    )


def _swept(products: Floats, k: int) -> Floats:
    pivot = products[..., k, k]
    ratios = products[..., k, :] / pivot[..., None]
    swept = products - ratios[..., :, None] * products[..., None, k, :]
    swept[..., k, :] = swept[..., :, k] = ratios
    swept[..., k, k] = -1 / pivot
    return swept

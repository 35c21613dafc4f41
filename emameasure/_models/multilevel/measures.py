"""The measures, as weighted sums of a wave's cells."""

from typing import Any

import numpy as np

CONDITIONS = {
    "average": ("average",),
    "by_stressor": ("independent", "stressor"),
    "by_rating": ("level", "slope"),
}
MEASURES_OF = {
    "average": ("average",),
    "by_stressor": ("independent", "stressor", "reactive", "rise"),
    "by_rating": ("slope",),
}
# Of the stressor cell's true variance. With less in the calm cell, there is no slope of one on the other.
_NO_VARIANCE = 1e-7


def wave_blocks(model: str, covariance: Any) -> Any:
    """Each wave's own part of a matrix of cells. Here and below, there may be leading axes."""
    cells = np.arange(covariance.shape[-1]).reshape(-1, len(CONDITIONS[model]))
    return covariance[..., cells[:, :, None], cells[:, None, :]]


def by_wave(model: str, values: Any) -> Any:
    """The last axis, of cells, as wave by condition."""
    return values.reshape(*values.shape[:-1], -1, len(CONDITIONS[model]))


def measure_weights(model: str, total: Any) -> Any:
    """Measure by wave by condition. `total` is the covariance of people's true cell means."""
    blocks = wave_blocks(model, total)
    weights = np.zeros((*blocks.shape[:-3], len(MEASURES_OF[model]), *blocks.shape[-3:-1]), total.dtype)
    for condition, name in enumerate(CONDITIONS[model]):
        if name in MEASURES_OF[model]:
            weights[..., MEASURES_OF[model].index(name), :, condition] = 1
    if model == "by_stressor":
        calm, varies = blocks[..., 0, 0], blocks[..., 0, 0].real > _NO_VARIANCE * blocks[..., 1, 1].real
        weights[..., 2, :, 0] = np.where(varies, -blocks[..., 0, 1] / np.where(varies, calm, 1), np.nan)
        weights[..., 3, :, 0] = -1
        weights[..., 2:, :, 1] = 1
    return weights


def true_variances(model: str, total: Any) -> Any:
    """Measure by wave."""
    weights, blocks = measure_weights(model, total), wave_blocks(model, total)[..., None, :, :, :]
    return (weights[..., :, None] * blocks * weights[..., None, :]).sum((-1, -2))


def weigh(weights: Any, values: Any) -> Any:
    """Sum over conditions, where a value without weight does not count even if it is missing."""
    return np.where(weights == 0, 0, weights * values).sum(-1)

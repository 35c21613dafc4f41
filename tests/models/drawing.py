"""Item means drawn straight from a longitudinal factor model."""

import numpy as np
import pandas as pd


def columns_of(items, waves):
    return {f"w{wave}": [f"y{item}_{wave}" for item in range(1, items + 1)] for wave in range(1, waves + 1)}


def draw_wide(seed, people=150, items=4, waves=2, *, missing=0.1, dropout=0.15, skewed=False):
    """Data with unequal loadings, and the mapping of waves to columns."""
    random = np.random.default_rng(seed)

    def stable(shape, correlation):
        lasting = random.standard_normal((shape[0], 1, shape[2]))
        passing = random.exponential(size=shape) - 1 if skewed else random.standard_normal(shape)
        return np.sqrt(correlation) * lasting + np.sqrt(1 - correlation) * passing

    factors = stable((people, waves, 1), 0.6) - 0.2 * np.arange(waves)[:, None]
    residuals = stable((people, waves, items), 0.3) * np.linspace(0.6, 1.0, items)
    values = np.linspace(2, 3, items) + np.linspace(1, 0.7, items) * factors + residuals
    values[random.random(values.shape) < missing] = np.nan
    values[random.random(people) < dropout, -1] = np.nan
    columns = columns_of(items, waves)
    names = [name for wave in columns.values() for name in wave]
    return pd.DataFrame(values.reshape(people, -1), columns=names), columns


def with_covariance(factor_covariance, residual_covariances, people=200, seed=0):
    """Complete data whose sample moments are those of a unit-loading model, but for a little noise."""
    items, waves = len(residual_covariances), len(factor_covariance)
    covariance = np.kron(factor_covariance, np.ones((items, items)))
    for item, block in enumerate(residual_covariances):
        covariance[item::items, item::items] += block
    random = np.random.default_rng(seed)
    raw = random.standard_normal((people, items * waves))
    white = np.linalg.qr(raw - raw.mean(0))[0] * np.sqrt(people)
    values = 2 + (white + 0.03 * random.standard_normal(raw.shape)) @ np.linalg.cholesky(covariance).T
    columns = columns_of(items, waves)
    return pd.DataFrame(values, columns=[name for wave in columns.values() for name in wave])

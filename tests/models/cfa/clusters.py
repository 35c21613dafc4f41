"""Item means that fall into two clusters, which gives the likelihood of one factor two peaks."""

import numpy as np
import pandas as pd


def two_clusters(seed):
    """The wide data, and each wave's columns."""
    random = np.random.default_rng(seed)
    people, sizes = int(random.integers(40, 200)), random.integers(2, 5, 2) + np.array([1, 0])
    between, stability = random.uniform(0, 0.55), random.uniform(0.2, 0.8)
    covariance = np.kron([[1, stability], [stability, 1]], [[1, between], [between, 1]])
    factors = random.multivariate_normal([0, 0, *random.normal(-0.3, 0.3, 2)], covariance, people)
    cluster, loadings = np.repeat([0, 1], sizes), random.uniform(0.65, 0.95, sizes.sum())
    noise = 0.6 * random.normal(size=(people, 1, len(cluster))) + 0.8 * random.normal(
        size=(people, 2, len(cluster))
    )
    values = factors.reshape(people, 2, 2)[:, :, cluster] * loadings + noise * np.sqrt(1 - loadings**2)
    values[random.random(people) < 0.1, 1] = np.nan
    columns = {wave: [f"{wave}{item}" for item in range(len(cluster))] for wave in ("pre", "post")}
    return pd.DataFrame(values.reshape(people, -1), columns=[*columns["pre"], *columns["post"]]), columns


def orders(columns):
    """Each item first in turn, and the items reversed."""
    for first in range(len(next(iter(columns.values())))):
        yield {wave: names[first:] + names[:first] for wave, names in columns.items()}
    yield {wave: names[::-1] for wave, names in columns.items()}

"""Standard errors from leaving out each cluster in turn. A sandwich is too small with few clusters."""

from collections.abc import Callable

import numpy as np

from emameasure._common.array_types import Floats, Ints
from emameasure._common.errors import InputError

_CLUSTERS_AT_ONCE = 64


def cluster_df(predictors: Floats, cluster: Ints) -> int:
    """The clusters, less the constant and each predictor that varies only between them."""
    first_member = np.unique(cluster, return_index=True)[1]
    df = len(first_member) - 1 - int((predictors == predictors[first_member[cluster]]).all(0).sum())
    if df < 1:
        raise InputError("There are too few clusters for a test.", remedy="Remove cluster-level covariates.")
    return df


def without_each_cluster(refit: Callable[[Floats], Floats], cluster: Ints) -> Floats:
    """A row for each cluster. `refit` gives a row of estimates for each row of people's weights."""
    numbers = np.arange(cluster.max() + 1)
    if len(numbers) < 2:
        raise InputError("Everyone is in one cluster.", remedy="Remove the cluster from the study.")
    batches = np.split(numbers, numbers[_CLUSTERS_AT_ONCE::_CLUSTERS_AT_ONCE])
    estimates = np.concatenate([refit(1.0 * (cluster != batch[:, None])) for batch in batches])
    if np.isnan(estimates).all(1).any():
        cause = "Its standard error needs a fit without each cluster in turn, and one of those failed."
        remedy = "Every arm, and every category of a covariate, needs two clusters or more."
        raise InputError(cause, remedy=remedy)
    return estimates


def jackknife_se(left_out: Floats) -> Floats:
    return left_out.std(0) * np.sqrt(len(left_out) - 1)

"""The general component behind correlated components."""

import numpy as np

from emameasure._common.array_types import Bools, Floats

# As in R's factanal.
_LEAST_UNIQUENESS = 0.005


def general_loadings(phi: Floats) -> Floats:
    """The components' loadings on it; NaN for two components that are not positively correlated."""
    if len(phi) == 1:
        return np.ones(1)
    if len(phi) == 2:
        return np.full(2, np.sqrt(phi[0, 1]) if phi[0, 1] > 0 else np.nan)
    from scipy.optimize import minimize

    start = (1 - 0.5 / len(phi)) / np.linalg.inv(phi).diagonal()
    bounds, options = [(_LEAST_UNIQUENESS, 1)] * len(phi), {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 2000}
    best = minimize(
        _discrepancy, start, args=(phi,), method="L-BFGS-B", jac=True, bounds=bounds, options=options
    )
    loadings = _best_loadings(best.x, phi)[0]
    return loadings if loadings.sum() >= 0 else -loadings


def on_boundary(loadings: Floats) -> Bools:
    """Whether a maximum-likelihood solution is a Heywood case. The components are on the last axis."""
    return (loadings.shape[-1] > 2) & (np.square(loadings).max(-1) > 1 - 1.1 * _LEAST_UNIQUENESS)


def _best_loadings(uniquenesses: Floats, phi: Floats) -> tuple[Floats, Floats]:
    """The loadings that fit best at given uniquenesses, and the eigenvalues that they leave."""
    root = np.sqrt(uniquenesses)
    eigenvalues, vectors = np.linalg.eigh(phi / np.outer(root, root))
    return root * vectors[:, -1] * np.sqrt(max(eigenvalues[-1] - 1, 0)), eigenvalues[:-1]


def _discrepancy(uniquenesses: Floats, phi: Floats) -> tuple[float, Floats]:
    loadings, left = _best_loadings(uniquenesses, phi)
    return float((left - np.log(left) - 1).sum()), (loadings**2 + uniquenesses - 1) / uniquenesses**2

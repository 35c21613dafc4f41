"""Least squares and two-stage least squares, with robust and cluster-robust errors."""

import numpy as np

from emameasure._common.array_types import Floats, Ints
from emameasure._models.mixed.multiplicity import Family

# An eigenvalue this small belongs to a direction that the cluster's own rows fit exactly.
_FITTED_EXACTLY = 1e-12


def robust_effect(
    outcome: Floats,
    design: Floats,
    clusters: Ints | None,
    *,
    instruments: Floats | None = None,
    weights: Floats | None = None,
) -> dict[str, Floats | float]:
    """The last column's coefficient: CR2 errors with Bell-McCaffrey df, or HC2 errors without clusters."""
    weights = np.ones(len(outcome)) if weights is None else weights / weights.mean()
    root = np.sqrt(weights)[:, None]
    fitted = design
    if instruments is not None:
        fitted = instruments @ np.linalg.lstsq(root * instruments, root * design)[0]
    projector = np.linalg.pinv(root * fitted)
    coefficients = projector @ (root[:, 0] * outcome)
    residuals = outcome - design @ coefficients
    influence = projector[-1] * root[:, 0]
    if clusters is None:
        unexplained = 1 - np.einsum("ij,ji->i", root * fitted, projector)
        variance = ((influence * residuals * _inverse_root(unexplained)) ** 2).sum()
        df = float(len(outcome) - design.shape[1])
    else:
        variance, df = _cr2(fitted, weights, projector @ projector.T, influence, residuals, clusters)
    return Family().columns(coefficients[-1], np.sqrt(variance), np.float64(df))


def _inverse_root(values: Floats) -> Floats:
    return (values > _FITTED_EXACTLY) / np.sqrt(np.maximum(values, _FITTED_EXACTLY))


def _cr2(
    design: Floats, weights: Floats, bread: Floats, influence: Floats, residuals: Floats, clusters: Ints
) -> tuple[float, float]:
    # With H the hat matrix, (I - H)(I - H)' is I + span @ core @ span', so no n-by-n matrix is needed.
    weighted = design * weights[:, None]
    span = np.hstack([design, weighted])
    core = np.block([[bread @ weighted.T @ weighted @ bread, -bread], [-bread, np.zeros_like(bread)]])
    scores, lengths, loadings = [], [], []
    for rows in np.split(np.argsort(clusters), np.cumsum(np.bincount(clusters))[:-1]):
        basis, factor = np.linalg.qr(span[rows])
        values, vectors = np.linalg.eigh(factor @ core @ factor.T)
        directions = basis @ vectors
        adjusted = directions @ (_inverse_root(1 + values) * (directions.T @ influence[rows]))
        scores.append(adjusted @ residuals[rows])
        lengths.append(adjusted @ adjusted)
        loadings.append(span[rows].T @ adjusted)
    products = np.diag(lengths) + np.array(loadings) @ core @ np.array(loadings).T
    return float(np.square(scores).sum()), float(np.trace(products) ** 2 / (products**2).sum())

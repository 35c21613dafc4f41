"""Direct oblimin (gamma 0): a solution from factor_analyzer, and replicates carried on from it."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats

_MOST_SWEEPS = 500
_TOLERANCE = 1e-6


class Rotated(NamedTuple):
    pattern: Floats
    phi: Floats
    converged: Bools | bool


def principal_loadings(correlations: Floats, count: int) -> tuple[Floats, Floats]:
    """All eigenvalues, descending, and the first components' loadings. There may be leading axes."""
    eigenvalues, vectors = np.linalg.eigh(correlations)
    eigenvalues, vectors = eigenvalues[..., ::-1], vectors[..., ::-1]
    return eigenvalues, vectors[..., :count] * np.sqrt(np.abs(eigenvalues[..., None, :count]))


def oblimin(loadings: Floats, kaiser: bool) -> Rotated:
    """Rotate, then order the components by the variance that they explain and sign each one positively."""
    pattern, phi, converged = loadings, np.ones((1, 1)), True
    if loadings.shape[1] > 1:
        from factor_analyzer import Rotator

        # The rotator ignores `normalize` for oblimin, and does not say whether it converged.
        lengths = _row_lengths(loadings, kaiser)
        rotator = Rotator(method="oblimin", normalize=False, max_iter=20_000, tol=1e-7)
        normalised, phi = rotator.fit_transform(loadings / lengths), rotator.phi_
        converged = bool(_sweep(normalised.T.copy(), phi.copy()) < 100 * _TOLERANCE)
        pattern = normalised * lengths
    order = np.argsort(-np.diag(phi @ pattern.T @ pattern))
    turn = np.diag(np.where(pattern.sum(0) < 0, -1.0, 1.0))[:, order]
    return Rotated(pattern @ turn, turn.T @ phi @ turn, converged)


def oblimin_like(loadings: Floats, kaiser: bool, solution: Rotated) -> Rotated:
    """Rotate a batch of replicates, each with its components in the order and direction of `solution`.

    The rotator takes one matrix at a time and longer than a whole replicate's CFAs. So each replicate starts
    at `solution`, and all are taken to their own minimum of the same criterion together.
    """
    from scipy.optimize import linear_sum_assignment

    root = np.linalg.cholesky(solution.phi)
    left, _, right = np.linalg.svd(loadings.swapaxes(1, 2) @ (solution.pattern @ root))
    lengths = _row_lengths(loadings, kaiser)
    columns = (loadings @ left @ right @ np.linalg.inv(root) / lengths).transpose(2, 1, 0).copy()
    phi = np.repeat(solution.phi[..., None], len(loadings), axis=2)
    for _ in range(_MOST_SWEEPS):
        converged = _sweep(columns, phi) < _TOLERANCE
        if converged.all():
            break
    pattern = columns.transpose(2, 1, 0) * lengths
    congruence = _unit_columns(pattern).swapaxes(1, 2) @ _unit_columns(solution.pattern)
    turns = np.zeros_like(congruence)
    for turn, agreement in zip(turns, np.nan_to_num(congruence), strict=True):
        matched = linear_sum_assignment(-np.abs(agreement))
        turn[matched] = np.where(agreement[matched] < 0, -1.0, 1.0)
    return Rotated(pattern @ turns, turns.swapaxes(1, 2) @ phi.transpose(2, 0, 1) @ turns, converged)


def _row_lengths(loadings: Floats, kaiser: bool) -> Floats:
    lengths = np.linalg.norm(loadings, axis=-1, keepdims=True)
    # A scale that is unrelated to the components has a row of rounding error, which has no direction.
    return np.where(kaiser & (lengths > 1e-7 * lengths.max(-2, keepdims=True)), lengths, 1.0)


def _unit_columns(pattern: Floats) -> Floats:
    return pattern / np.linalg.norm(pattern, axis=-2, keepdims=True)


def _sweep(columns: Floats, phi: Floats) -> Floats:
    """Tilt each component towards each other one by the best amount, in place; return the largest tilt.

    The criterion is a quartic in the tilt (Jennrich and Sampson, 1966). Replicates are on the last axis.
    """
    largest = np.zeros(phi.shape[2:])
    for moved, towards in permutations(range(len(columns)), 2):
        x, y, r = columns[moved], columns[towards], phi[moved, towards].copy()
        xx, xy, yy = x * x, x * y, y * y
        rest = np.square(columns).sum(0) - xx - yy
        xxxx, xxxy, xxyy, xx_rest = (xx * xx).sum(0), (xx * xy).sum(0), (xx * yy).sum(0), (xx * rest).sum(0)
        tilt = _quartic_minimum(
            (2 * r * xxxx - 2 * xxxy) / xxxx,
            (xxxx - 4 * r * xxxy + xxyy + 2 * xx_rest) / xxxx,
            (2 * r * (xxyy + xx_rest) - 2 * xxxy - 2 * (xy * rest).sum(0)) / xxxx,
        )
        length = np.sqrt(1 + 2 * r * tilt + tilt**2)
        columns[towards] -= tilt * x
        columns[moved] *= length
        phi[moved] = phi[:, moved] = (phi[moved] + tilt * phi[towards]) / length
        phi[moved, moved] = 1.0
        largest = np.maximum(largest, np.abs(tilt))
    return largest


def _quartic_minimum(cubic: Floats, square: Floats, linear: Floats) -> Floats:
    """Where t^4 + cubic t^3 + square t^2 + linear t is least: its derivative's outer root, by Cardano."""
    shift = cubic / 4
    p = square / 2 - 3 * shift**2
    q = 2 * shift**3 - square * shift / 2 + linear / 4
    root = (np.abs(q) / 2 + np.sqrt(q**2 / 4 + p**3 / 27 + 0j)) ** (1 / 3)
    return -np.copysign((root - p / (3 * root)).real, q) - shift

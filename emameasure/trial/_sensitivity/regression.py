"""Design matrices and single-level regressions."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.errors import InputError
from emameasure._common.factors import covariate_columns, indicators

_ALIASED = 1e-7
_MOST_STEPS = 100
_NO_GAIN = 1e-9


def standardized(matrix: Floats) -> Floats:
    """Columns with mean 0 and SD 1; constant ones become 0."""
    varies = np.ptp(matrix, axis=0) > 0
    return (matrix - matrix.mean(axis=0)) * varies / np.where(varies, matrix.std(axis=0), 1)


def triangular(matrix: Floats) -> Floats:
    """The R of a QR decomposition, which has the same cross-products in few rows."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def independent_columns(matrix: Floats) -> Bools:
    """Which columns are not combinations of those before them."""
    remainder = triangular(matrix)
    lengths = np.linalg.norm(remainder, axis=0)
    kept = np.zeros(matrix.shape[1], dtype=bool)
    for position, length in enumerate(lengths):
        left = np.linalg.norm(remainder[:, position])
        if left > _ALIASED * length:
            kept[position] = True
            direction = remainder[:, position] / left
            remainder = remainder - np.outer(direction, direction @ remainder)
    return kept


def adjustment_matrix(frame: pd.DataFrame, covariates: Iterable[str]) -> tuple[Floats, list[str]]:
    """An intercept and the standardized covariates of complete rows, and warnings about those left out."""
    blocks, sources = [np.ones((len(frame), 1))], [""]
    for name in covariates:
        block = covariate_columns(frame[name])
        blocks.append(standardized(block))
        sources += [name] * block.shape[1]
    matrix = np.hstack(blocks)
    kept = independent_columns(matrix)
    redundant = dict.fromkeys(name for name, keep in zip(sources, kept, strict=True) if not keep)
    warnings = [
        f"{name!r} is constant or repeats other covariates; the redundant part was left out."
        for name in redundant
    ]
    return matrix[:, kept], warnings


class Logistic(NamedTuple):
    """`coefficients` has a row for each category but the first; `information` follows them row by row."""

    coefficients: Floats
    information: Floats


def log_chances(design: Floats, coefficients: Floats) -> Floats:
    """Each row's log-probability of each category."""
    return special.log_softmax(np.column_stack([np.zeros(len(design)), design @ coefficients.T]), axis=1)


def fit_logistic(codes: Ints, design: Floats, prior_precision: Floats) -> Logistic:
    """Multinomial logistic regression against the category 0.

    Each coefficient has a normal prior around 0, or none where its precision is 0.
    """

    def loss(coefficients: Floats) -> float:
        fit = log_chances(design, coefficients)[np.arange(len(codes)), codes].sum()
        return (prior_precision * coefficients**2).sum() / 2 - fit

    events, coefficients = indicators(codes, len(prior_precision) + 1).T, np.zeros(prior_precision.shape)
    for _ in range(_MOST_STEPS):
        chances = np.exp(log_chances(design, coefficients)).T[1:]
        blocks = [
            [(design.T * (p * ((i == j) - q))) @ design for j, q in enumerate(chances)]
            for i, p in enumerate(chances)
        ]
        information = np.block(blocks) + np.diag(prior_precision.ravel())
        slope = (events - chances) @ design - prior_precision * coefficients
        step = np.linalg.solve(information, slope.ravel()).reshape(slope.shape)
        # Judged by the gain in likelihood, this also ends where a coefficient heads for infinity.
        if abs((slope * step).sum()) < _NO_GAIN:
            return Logistic(coefficients + step, information)
        ceiling = loss(coefficients) * (1 + 1e-12)
        while loss(coefficients + step) > ceiling:
            step /= 2
        coefficients = coefficients + step
    raise InputError("A logistic regression did not converge.", "its predictors", "Use fewer of them.")

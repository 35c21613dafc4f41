"""Design matrices and single-level regressions."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from emameasure._errors import InputError
from emameasure._numerics.arrays import Bools, Floats, Ints
from emameasure.trial._columns import is_number, numbers

_ALIASED = 1e-7
_MOST_STEPS = 100
_NO_GAIN = 1e-9


def categories(column: pd.Series) -> tuple[Ints, list[Any]]:
    """Each value's level number (-1 where missing) and the levels, which do not depend on the rows' order."""
    levels = list(column.dropna().unique())
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = [level for level in column.cat.categories if level in levels]
    else:
        levels.sort(key=None if is_number(column) else str)
    return pd.Index(levels, dtype=object).get_indexer(column.astype(object)).astype(np.int64), levels


def require_repeated_levels(column: pd.Series) -> None:
    """Refuse ids, dates, free text and numbers stored as text, which would give each value a category."""
    if column.nunique() > max(column.count() / 2, 2):
        raise InputError(
            f"The column {column.name!r} is not numeric, "
            f"and has {column.nunique()} different values in {column.count()} rows.",
            f"column {column.name!r}",
            "Convert it to numbers, merge its categories, or leave it out.",
        )


def indicators(codes: Ints, levels: int) -> Floats:
    """A 0/1 column for each level but the first."""
    return (codes[:, None] == np.arange(1, levels)).astype(float)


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
        if is_number(frame[name]):
            block = numbers(frame[name])[:, None]
        else:
            require_repeated_levels(frame[name])
            codes, levels = categories(frame[name])
            block = indicators(codes, max(len(levels), 2))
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

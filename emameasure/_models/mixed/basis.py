"""Orthonormal bases for design columns, which make the engine indifferent to their scales and offsets."""

from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats
from emameasure._numerics.compiling import kernel

# A column is aliased if this little is left of it: beside its spread (R's tolerance), or beside its size.
_LEFT_OF_SPREAD = 1e-7
_LEFT_OF_SIZE = 1e-12


class Basis(NamedTuple):
    """Orthonormal rows that span the columns: column j is `loadings[j] @ vectors`."""

    vectors: Floats
    loadings: Floats
    kept: Bools  # the columns that those before them do not explain

    def to_columns(self) -> Floats:
        """The matrix that turns coefficients of the vectors into coefficients of the kept columns."""
        return np.linalg.inv(self.loadings[self.kept].T).astype(float, copy=False)

    def rotate(self, rows: Floats) -> Floats:
        """Turn weights on all columns' coefficients into weights on the vectors'; NaN if not estimable."""
        rotated = rows[:, self.kept] @ self.to_columns()
        aliased = self.loadings[~self.kept]
        slack = _LEFT_OF_SPREAD * np.outer(np.linalg.norm(rotated, axis=1), np.linalg.norm(aliased, axis=1))
        rotated[(np.abs(rotated @ aliased.T - rows[:, ~self.kept]) > slack).any(axis=1)] = np.nan
        return rotated


def orthonormalise(columns: Floats, row_scales: Floats | Bools | float = 1.0) -> Basis:
    """A basis for columns, which are given one to a row, after each observation is scaled."""
    vectors = np.multiply(columns, row_scales, dtype=float, order="C")
    loadings = np.zeros((len(vectors), len(vectors)))
    kept = np.zeros(len(vectors), dtype=bool)
    rank = _gram_schmidt(vectors, loadings, kept)
    return Basis(vectors[:rank], loadings[:, :rank], kept)


@kernel
def project_out(vectors: Floats, column: Floats, loadings: Floats) -> float:
    """Move the part of `column` along orthonormal `vectors` to `loadings`. Returns the length left."""
    # The second pass removes what rounding left in the first.
    for _ in range(2):
        for j in range(len(vectors)):
            along = 0.0
            for i in range(len(column)):
                along += vectors[j, i] * column[i]
            for i in range(len(column)):
                column[i] -= along * vectors[j, i]
            loadings[j] += along
    squares = 0.0
    for i in range(len(column)):
        squares += column[i] * column[i]
    return squares**0.5


@kernel
def _gram_schmidt(vectors: Floats, loadings: Floats, kept: Bools) -> int:
    rank = 0
    for j in range(len(vectors)):
        left = project_out(vectors[:rank], vectors[j], loadings[j])
        spread = left * left
        for k in range(1, rank):
            spread += loadings[j, k] ** 2
        kept[j] = left > max(_LEFT_OF_SPREAD * spread**0.5, _LEFT_OF_SIZE * abs(loadings[j, 0]))
        if kept[j]:
            loadings[j, rank] = left
            for i in range(vectors.shape[1]):
                vectors[rank, i] = vectors[j, i] / left
            rank += 1
    return rank

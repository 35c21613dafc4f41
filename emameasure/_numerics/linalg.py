"""Algebra of dense symmetric matrices, in place and for use inside kernels."""

from emameasure._common.array_types import Floats
from emameasure._numerics.compiling import lean_subkernel

# A pivot this small beside its diagonal entry is rounding error: the matrix is singular.
SINGULAR_PIVOT = 1e-13
_STRIP = 32


@lean_subkernel
def cholesky(matrix: Floats, size: int) -> bool:
    """Overwrite the leading lower triangle with its factor L. False if it is not positive definite."""
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = total / matrix[j, j]
            elif total > SINGULAR_PIVOT * abs(matrix[i, i]):
                matrix[i, i] = total**0.5
            else:
                return False
    return True


@lean_subkernel
def solve_lower(factor: Floats, vector: Floats, size: int) -> None:
    """Overwrite `vector` with the solution of L x = vector."""
    for i in range(size):
        total = vector[i]
        for k in range(i):
            total -= factor[i, k] * vector[k]
        vector[i] = total / factor[i, i]


@lean_subkernel
def solve_upper(factor: Floats, vector: Floats, size: int) -> None:
    """Overwrite `vector` with the solution of L' x = vector."""
    for i in range(size - 1, -1, -1):
        solved = vector[i] / factor[i, i]
        vector[i] = solved
        for k in range(i):
            vector[k] -= factor[i, k] * solved


@lean_subkernel
def add_transpose(matrix: Floats) -> None:
    """Overwrite A with A + A', in strips that stay in the processor's cache."""
    for first in range(0, len(matrix), _STRIP):
        for i in range(first, len(matrix)):
            for j in range(first, min(first + _STRIP, i + 1)):
                matrix[i, j] = matrix[j, i] = matrix[i, j] + matrix[j, i]

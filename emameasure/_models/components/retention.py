"""How many components to keep."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from emameasure._common.array_types import Bools, Floats
from emameasure._numerics.replicates import run_batches

_REPLICATES, _SAMPLES_EACH = 10, 100  # seeding each sample apart would cost more than drawing it
_PERCENTILE = 95


def scree_count(eigenvalues: Floats) -> int:
    """Optimal coordinates: leading eigenvalues of 1 or more, above the line from the next to the last."""
    following = eigenvalues[1:-1]
    line = following + (following - eigenvalues[-1]) / np.arange(len(following), 0, -1)
    return leading((eigenvalues[:-2] > line) & (eigenvalues[:-2] >= 1))


def leading(kept: Bools) -> int:
    """How many entries are true before the first that is not."""
    return int(np.cumprod(kept).sum())


def chance_eigenvalues(people: int, scales: int, seed: int) -> Floats:
    """Parallel analysis: the 95th percentile of each eigenvalue when the scales are unrelated."""
    task = partial(_random_eigenvalues, people, scales)
    drawn = run_batches(task, _REPLICATES, seed=seed, batch_size=1, jobs=1)
    return np.percentile(np.concatenate(drawn), _PERCENTILE, axis=0)


def _random_eigenvalues(people: int, scales: int, generators: Sequence[np.random.Generator]) -> Floats:
    # Bartlett's decomposition draws the cross-products directly, at a cost that does not grow with people.
    degrees, diagonal = people - 1 - np.arange(scales), np.arange(scales)
    [generator] = generators
    roots = np.tril(generator.standard_normal((_SAMPLES_EACH, scales, scales)), -1)
    roots[:, diagonal, diagonal] = np.sqrt(generator.chisquare(degrees, (_SAMPLES_EACH, scales)))
    roots /= np.linalg.norm(roots, axis=2, keepdims=True)
    return np.asarray(np.linalg.eigvalsh(roots @ roots.swapaxes(1, 2)), np.float64)[:, ::-1]

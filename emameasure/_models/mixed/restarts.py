"""Further starts for a linear mixed model whose likelihood may have several peaks.

A cluster that holds most of the information can be explained by a large variance in one direction, while the
small clusters call for another. With random slopes, a few clusters can do the same. The peaks then differ in
which combination of the random effects varies, so each start lets one combination vary alone.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, combinations, pairwise

import numpy as np

from emameasure._common.array_types import Floats, Ints
from emameasure._models.mixed.structure import Grouping

_FEW_GROUPS = 40
# The largest group's information over the median group's, with random slopes and without.
_UNEVEN_SLOPES, _UNEVEN_INTERCEPTS = 4, 10
# SDs, in standard errors of an average group's effect.
_ALONG_AXES, _ALONG_DIAGONALS, _NEARLY_NONE = (1.0, 10.0), 3.0, 0.05
_MOST_FOR_DIAGONALS = 4  # random effects


def may_have_peaks(groupings: Sequence[Grouping], random: Floats, *, on_boundary: bool) -> bool:
    """`random` holds the terms' rotated columns. `on_boundary` says that the first search ended singular."""
    has_slopes = len(random) > len({grouping.name for grouping in groupings})
    if not (has_slopes or on_boundary):
        return False
    if has_slopes and (on_boundary or min(grouping.groups for grouping in groupings) <= _FEW_GROUPS):
        return True
    owners = (grouping for grouping in groupings for _ in range(grouping.size))
    for grouping, column in zip(owners, random, strict=True):
        information = np.sort(np.bincount(grouping.codes, column * column))
        median = information[(np.searchsorted(information, 0, "right") + len(information)) // 2]
        if information[-1] > (_UNEVEN_SLOPES if has_slopes else _UNEVEN_INTERCEPTS) * median:
            return True
    return False


def further_starts(groupings: Sequence[Grouping], entries: Ints) -> Iterator[Floats]:
    """`entries` has each parameter's term, row and column."""
    bounds = list(accumulate((grouping.size for grouping in groupings), initial=0))
    axes = np.eye(bounds[-1])
    directions = [0 * axes[0], *(sd * axis for sd in _ALONG_AXES for axis in axes)]
    if len(axes) <= _MOST_FOR_DIAGONALS:
        directions += [
            _ALONG_DIAGONALS * (a + sign * b) / 2**0.5 for a, b in combinations(axes, 2) for sign in (1, -1)
        ]
    for direction in directions:
        covariance = np.outer(direction, direction) + _NEARLY_NONE**2 * max(direction @ direction, 1) * axes
        factors = [np.linalg.cholesky(covariance[first:last, first:last]) for first, last in pairwise(bounds)]
        yield np.arcsinh([factors[term][row, column] for term, row, column in entries])

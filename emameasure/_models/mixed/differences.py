"""Differences between marginal means, and differences of those differences."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.data_checks import as_names
from emameasure._common.errors import InputError, listed, suggestion
from emameasure._models.mixed.marginal import Estimands, Names
from emameasure._models.mixed.variables import label


class _Pairs(NamedTuple):
    names: list[str]
    weights: Floats  # pair by mean


def differences(
    means: Estimands, factors: Names, reference: object, *, interaction: bool = False
) -> Estimands:
    """Each mean less each later one, or each less the reference, within every subgroup."""
    compared = as_names(factors)
    if len(compared) < 1 + interaction:
        cause = (
            "A contrast of contrasts needs two factors." if interaction else "There is no factor to compare."
        )
        raise InputError(cause, "factor", 'Give one as "arm", or two as ["arm", "time"].')
    cells = means.labels[compared][: means.means]
    if interaction:
        references = _references(compared, reference)
        parts = [_pairs(cells[[name]].drop_duplicates(), references.get(name)) for name in compared]
    elif isinstance(reference, Mapping):
        parts = [_pairs(cells, " ".join(label(level) for level in _references(compared, reference).values()))]
    else:
        parts = [_pairs(cells, reference)]
    weights: Any = np.ones((1, 1))
    for part in parts:  # the first factor varies fastest
        weights = np.kron(part.weights, weights)
    names = parts[0].names
    if interaction:
        chosen = product(*(part.names for part in reversed(parts)))
        names = [" by ".join(f"({name})" for name in reversed(some)) for some in chosen]
    subgroups = means.labels.drop(columns=compared)[:: means.means]
    labels = subgroups.loc[subgroups.index.repeat(len(names))].reset_index(drop=True)
    rows = weights @ means.rows.reshape(len(subgroups), means.means, -1)
    # With one factor of several levels, contrasts of contrasts are still pairs: of its levels' changes.
    several = [part.weights.shape[1] for part in parts if part.weights.shape[1] > 2] or [2]
    return Estimands(
        beside(labels, {"contrast": names * len(subgroups)}),
        rows.reshape(len(labels), -1),
        several[0] if len(several) == 1 else 0,
        len(names),
    )


def _references(factors: Sequence[str], reference: object) -> dict[str, object]:
    """One level alone is that of the first factor."""
    if not isinstance(reference, Mapping):
        return {factors[0]: reference}
    for name in reference:
        if name not in factors:
            raise InputError(f"{name!r} is not being compared.", "reference", suggestion(name, factors))
    return {name: reference[name] for name in factors if name in reference}


def _pairs(cells: pd.DataFrame, reference: object) -> _Pairs:
    if len(cells) < 2:
        raise InputError(
            f"{listed(cells)} has one value on the reference grid, so there is nothing to compare.",
            "contrasts",
            f"Make it a factor, or give values to compare, such as at={{{cells.columns[0]!r}: [0, 1]}}.",
        )
    pairs = list(combinations(range(len(cells)), 2))
    if reference is not None:
        levels = [" ".join(map(label, cell)) for cell in cells.itertuples(index=False)]
        if label(reference) not in levels:
            raise InputError(f"There is no level {reference!r}.", "reference", suggestion(reference, levels))
        base = levels.index(label(reference))
        pairs = [(other, base) for other in range(len(cells)) if other != base]
    shown, (first, second) = _cell_names(cells), np.eye(len(cells))[np.array(pairs).T]
    return _Pairs([f"{shown[i]} - {shown[j]}" for i, j in pairs], first - second)


def _cell_names(cells: pd.DataFrame) -> list[str]:
    """As in emmeans, numbers follow their column's name, and a name with an operator gets parentheses."""
    parts = []
    for name, values in cells.items():
        levels = [label(value) for value in values]
        numeric = all(re.fullmatch(r"-?[\d.]+", level) for level in levels)
        parts.append([f"{name}{level}" for level in levels] if numeric else levels)
    names = map(" ".join, zip(*parts, strict=True))
    return [f"({name})" if re.search(r"[-+*/]", name) else name for name in names]


def beside(labels: pd.DataFrame, columns: Mapping[str, object]) -> pd.DataFrame:
    """Add result columns. A user's column with the name of one, such as `t`, gains an underscore."""
    return labels.rename(columns={name: f"{name}_" for name in columns}).assign(**columns)

"""Data that cannot carry a two-level CFA, and what is wrong with one that was fitted."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError, counted, listed
from emameasure._models.cfa.problems import WEAK_MARKER
from emameasure._models.multilevel.two_level.nesting import NestedSample
from emameasure._models.multilevel.two_level.structure import LEVELS, Level, Structure

_LEAST_PEOPLE = 5
_FEW_PEOPLE = 30
_NO_VARIANCE = 1e-9  # as a share of the items' variance within people
_PLACES = {"within": "within people", "between": "between people"}


def require_fittable(sample: NestedSample, items: Sequence[Hashable]) -> None:
    people = np.count_nonzero(sample.answered, axis=0)
    for item in np.flatnonzero(people < _LEAST_PEOPLE).tolist():
        who = f"Only {counted(int(people[item]), 'person')}" if people[item] else "Nobody"
        cause = f"{who} answered {items[item]!r}, and the model needs at least {_LEAST_PEOPLE} people."
        raise InputError(cause, f"item {items[item]!r}", "Leave the item out, or add data.")
    if sample.prompts.max() < 2:
        cause = (
            "Everyone has only one prompt, so variance within people cannot be told from that between them."
        )
        raise InputError(cause, "id", "Give a row for each prompt, and the column that names the person.")
    within = (sample.squares - sample.sums**2 / np.maximum(sample.answered, 1)).sum(0)
    if len(constant := np.flatnonzero(within <= 1e-12 * sample.squares.sum(0)).tolist()):
        names = listed(items[item] for item in constant)
        cause = f"The answer to {names} never varies within a person."
        raise InputError(
            cause, f"item {names}", "Leave out items that are constant, or were asked only once."
        )


def is_admissible(level: Level) -> bool:
    """Whether the factors' correlations are possible ones."""
    units = np.sqrt(np.maximum(level.factors.diagonal(), 1e-300))
    return bool(np.linalg.eigvalsh(np.clip(level.factors / np.outer(units, units), -2, 2))[0] > -1e-9)


def vanished_factors(structure: Structure, levels: Sequence[Level]) -> list[list[bool]]:
    """Level by factor: whether the factor has no variance, so that its loadings mean nothing."""
    yardstick = structure.covariance(levels[0]).diagonal()
    shares = (
        level.loadings**2 * level.factors.diagonal()[structure.factor_of] / yardstick for level in levels
    )
    return [[bool(share[block].max() < _NO_VARIANCE) for block in structure.blocks] for share in shares]


def solution_warnings(
    structure: Structure, levels: Sequence[Level], factors: Sequence[Hashable], people: int
) -> Iterator[str]:
    for name, level, vanished in zip(LEVELS, levels, vanished_factors(structure, levels), strict=True):
        for factor in np.flatnonzero(vanished).tolist():
            subject = f"The items of {factors[factor]!r}" if len(factors) > 1 else "The items"
            yield f"{subject} share no variance {_PLACES[name]}, so there are no loadings at that level."
        if not is_admissible(level):
            yield (
                f"The solution is inadmissible: the factors' correlations {_PLACES[name]} are impossible, "
                "as when one is above 1. The factors cannot be told apart there."
            )
    if people < _FEW_PEOPLE:
        yield (
            f"With only {people} people, the estimates between people and all robust standard errors are "
            "imprecise."
        )


def marker_warnings(structure: Structure, standardized: Floats, items: Sequence[Hashable]) -> Iterator[str]:
    """`standardized` has each level's standardized loadings."""
    for name, loadings in zip(LEVELS, standardized, strict=True):
        for block in (block for block in structure.blocks if len(items[block]) > 2):
            first, *others = loadings[block]
            if abs(first) < WEAK_MARKER < np.abs(others).max():
                yield (
                    f"The first item, {items[block.start]!r}, hardly loads {_PLACES[name]}, yet it sets the "
                    "factor's unit and direction. Read the standardized loadings, or list a better item "
                    "first."
                )
            elif np.mean(np.less(others, 0)) > 0.5:
                yield (
                    f"The factor {_PLACES[name]} rises with {items[block.start]!r}, the first item, but "
                    "falls with most others."
                )


def bound_notes(structure: Structure, levels: Sequence[Level], items: Sequence[Hashable]) -> Iterator[str]:
    free = np.array(structure.sizes)[structure.factor_of] > 1
    for name, level in zip(LEVELS, levels, strict=True):
        if len(reached := np.flatnonzero(free & (level.residuals == 0)).tolist()):
            meaning = (
                "This is common between people, and the solution is still valid."
                if name == "between"
                else "The factor is then that item alone."
            )
            yield (
                f"The residual variance of {listed(items[item] for item in reached)} {_PLACES[name]} is at "
                f"its bound of 0. {meaning}"
            )

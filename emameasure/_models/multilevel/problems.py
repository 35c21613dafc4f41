"""Data that cannot carry the multilevel model, each with its cause."""

from collections.abc import Sequence

import numpy as np

from emameasure._common.errors import InputError, counted
from emameasure._models.multilevel.cells import Cells
from emameasure._numerics.newton import MOST_PARAMETERS

# Beyond its slopes, a cell's variance and covariances need a few people.
_SPARE_PEOPLE = 4
_PROMPTS = {
    "average": "prompts",
    "independent": "prompts without a stressor",
    "stressor": "prompts with a stressor",
    "level": "prompts with a stress rating",
    "slope": "prompts with different stress ratings",
}


def cell_names(conditions: Sequence[str], waves: Sequence[str]) -> list[str]:
    return [
        _PROMPTS[condition] + f" at wave {wave!r}" * (len(waves) > 1)
        for wave in waves
        for condition in conditions
    ]


def require_fittable(cells: Cells, names: Sequence[str], predictors: int) -> None:
    if (parameters := len(names) * (len(names) + 1) // 2) > MOST_PARAMETERS:
        cause = (
            f"The model is too large: it has {parameters:,} covariances, and the limit is "
            f"{MOST_PARAMETERS:,}."
        )
        raise InputError(cause, "waves", "Group the waves into a few longer ones.")
    present = (cells.sizes > 0).astype(float)
    together, least = present.T @ present, predictors + _SPARE_PEOPLE
    for cell in np.flatnonzero(together.diagonal() < least).tolist():
        count = int(together[cell, cell])
        who = f"Only {counted(count, 'person')}" if count else "Nobody"
        cause = f"{who} answered {names[cell]}, and the model needs at least {least} people."
        raise InputError(cause, names[cell], "Add data, or leave that wave out.")
    for cell in np.flatnonzero(cells.df.sum(0)[cells.variance_of] == 0).tolist():
        cause = (
            f"Nobody answered two or more {names[cell]}, so noise cannot be told apart from true differences."
        )
        raise InputError(cause, names[cell], "Give a row for each prompt, and not one mean for each person.")
    size = np.square(cells.means).sum(0) + cells.squares.sum(0)[cells.variance_of]
    for cell in np.flatnonzero(cells.squares.sum(0)[cells.variance_of] <= 1e-12 * size).tolist():
        cause = f"Nobody's score varies over their {names[cell]}, so there is no noise to estimate."
        raise InputError(cause, names[cell], "Check that the items were asked anew at every prompt.")
    for first, second in np.argwhere(together == 0).tolist():
        cause = f"Nobody answered both {names[first]} and {names[second]}."
        raise InputError(cause, "waves", "Check that people keep the same id from wave to wave.")

"""Kruskal-Wallis tests of covariate balance, for many allocations at once."""

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.data_checks import is_number, numbers
from emameasure._common.errors import InputError
from emameasure._numerics.distributions import chi_square_p
from emameasure.trial._planning.allocation_space import Allocations

_BLOCK = 10_000


def balance_variables(covariates: pd.DataFrame) -> pd.DataFrame:
    """What is tested: numbers and ordered categories as they are, other categories as an indicator each."""
    variables = []
    for name, column in covariates.items():
        if column.nunique() == 1:
            raise InputError(
                f"The covariate {name!r} is the same for every cluster, so it cannot be tested.",
                f"column {name!r}",
                "Leave it out.",
            )
        if is_number(column):
            variables.append(pd.Series(numbers(column), name=name))
        elif isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
            variables.append(pd.Series(column.cat.codes.to_numpy(dtype=float), name=name))
        else:
            variables += _indicators(column.astype(str))
    return pd.concat(variables, axis=1) if variables else pd.DataFrame(index=range(len(covariates)))


def _indicators(text: pd.Series) -> list[pd.Series]:
    levels = sorted(text.unique())
    if len(levels) > 2 and 2 * len(levels) > len(text) and pd.to_numeric(text, errors="coerce").notna().any():
        raise InputError(
            f"The covariate {text.name!r} holds numbers as text, so each value would count as a category.",
            f"column {text.name!r}",
            "Make every value in it a number.",
        )
    tested = levels[1:] if len(levels) == 2 else levels
    return [
        pd.Series((text == level).to_numpy(dtype=float), name=f"{text.name} = {level}") for level in tested
    ]


def kruskal_wallis_p(variables: pd.DataFrame, allocations: Allocations) -> Floats:
    """The tie-corrected p-value of each variable (columns) under each allocation (rows)."""
    ranks = variables.rank()
    standardized = ((ranks - ranks.mean()) / ranks.std()).to_numpy()
    starts = range(0, len(allocations), _BLOCK)
    return np.vstack([_block_p(standardized, allocations[start : start + _BLOCK]) for start in starts])


def _block_p(standardized: Floats, allocations: Allocations) -> Floats:
    statistic = np.zeros((len(allocations), standardized.shape[1]))
    arms_in_use = np.zeros((len(allocations), 1))
    for arm in range(allocations.max() + 1):
        members = allocations == arm
        size = members.sum(axis=1, keepdims=True)
        statistic += (members @ standardized) ** 2 / np.maximum(size, 1)
        arms_in_use += size > 0
    return chi_square_p(statistic, arms_in_use - 1)

"""The groups of a table, and the moments within them."""

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError, counted
from emameasure._common.factors import Factor
from emameasure._models.mixed.variables import categories


def groups_of(frame: pd.DataFrame, name: str) -> tuple[Factor, list[str]]:
    """The groups that have rows, and a warning of the rows that have no group."""
    factor = categories(frame, name)
    known = factor.codes >= 0
    if not known.any():
        raise InputError(f"No row has a value of {name!r}.", f"column {name!r}", "Name the column of groups.")
    warnings = (
        [] if known.all() else [f"The table leaves out {counted(int((~known).sum()), 'row')} with no {name}."]
    )
    return factor.compact(), warnings


def mean_and_sd(values: Floats) -> tuple[float, float]:
    """NaN where there are too few values."""
    if len(values) < 2:
        return (values[0] if len(values) else np.nan), np.nan
    return values.mean(), values.std(ddof=1) if np.ptp(values) > 0 else 0.0

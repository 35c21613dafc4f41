"""The prompts with their scores joined on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._data.prompts.prompts import Prompts, arrays_of, free_names

_JOINED = {"": "_score", "_borrowed": "_borrowed", "_own_wave": "_own_wave"}


def prompt_level(
    prompts: Prompts, scores: pd.DataFrame, measures: Sequence[str], within: Floats | None
) -> pd.DataFrame:
    """`scores` is the long table, which has each person's waves in turn."""
    used = arrays_of(prompts).rows
    rows = used.person.astype(np.int64) * len(prompts.waves) + used.wave
    joined = {
        measure + new: scores[measure + old].to_numpy().take(rows)
        for old, new in _JOINED.items()
        for measure in measures
    }
    if within is not None:
        joined["within_score"] = within
    names = list(prompts.table.columns)
    for suffix, own in {"_item": prompts.items, "_covariate": prompts.covariates.columns}.items():
        taken = [name for name in joined if name in own]
        names = free_names(names, taken, suffix)
    return pd.concat([prompts.table.set_axis(names, axis=1), pd.DataFrame(joined, copy=False)], axis=1)

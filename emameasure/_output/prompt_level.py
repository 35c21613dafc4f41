"""The prompts with their scores joined on."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._data.prompts.prompts import Prompts, arrays_of, free_names

_JOINED = {"": "_score", "_borrowed": "_borrowed", "_own_wave": "_own_wave"}


def score_columns(
    everything: Prompts, scale: Prompts, scores: pd.DataFrame, measures: Sequence[str], within: Floats | None
) -> dict[str, Any]:
    """One scale's scores for each of the study's prompts. `scores` has each of its people's waves in turn."""
    used = arrays_of(everything).rows
    person = scale.people.index.get_indexer(everything.people.index)[used.person]
    rows, lacking = np.where(person < 0, -1, person * len(scale.waves) + used.wave), bool((person < 0).any())
    joined = {}
    for (old, new), measure in product(_JOINED.items(), measures):
        values = scores[measure + old]
        joined[measure + new] = (
            values.astype("boolean" if values.dtype == bool else float).array.take(rows, allow_fill=True)
            if lacking
            else values.to_numpy().take(rows)
        )
    if within is not None:
        items = [used.items[everything.items.index(name)] for name in scale.items]
        joined["within_score"] = np.full(len(rows), np.nan)
        joined["within_score"][np.any([item.given() for item in items], axis=0)] = within
    return joined


def prompt_level(prompts: Prompts, joined: Mapping[str, Any]) -> pd.DataFrame:
    names = list(prompts.table.columns)
    for suffix, own in {"_item": prompts.items, "_covariate": prompts.covariates.columns}.items():
        taken = [name for name in joined if name in own]
        names = free_names(names, taken, suffix)
    return pd.concat([prompts.table.set_axis(names, axis=1), pd.DataFrame(joined, copy=False)], axis=1)

"""The prompts of each of a study's scales, as if it were the only one."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from emameasure._common.errors import InputError
from emameasure._data.prompts.accounts import compliance_table
from emameasure._data.prompts.prompts import Prompts, Rows, arrays_of, with_arrays
from emameasure._data.readers.columns import compact, per_row
from emameasure._data.study.design import UNNAMED

_NO_ANSWER = "answered no item of this scale"


def scale_prompts(prompts: Prompts) -> dict[str, Prompts]:
    """Split the prompts of a study with [scales], for the stages that take one scale.

    Args:
        prompts: What `read_prompts` returns.

    Returns:
        For each scale's name, the prompts on which one of its items was answered, and the people who gave
        them. A study without [scales] gives its own prompts, under the name "".
    """
    if not isinstance(prompts, Prompts):
        cause = f"This needs the result of read_prompts, not a {type(prompts).__name__}."
        raise InputError(cause, remedy="Pass read_prompts(study, frame).")
    scales = arrays_of(prompts).scales
    return {name: _with_only(prompts, items) for name, items in scales.items()} or {UNNAMED: prompts}


def stacked_by_scale(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The scales' tables one below the other, with a first column `scale`; an unnamed scale's as it is."""
    filled = {name: table for name, table in tables.items() if len(table)}
    if UNNAMED in tables or not filled:
        return tables.get(UNNAMED, pd.DataFrame())
    stacked = pd.concat(filled.values(), ignore_index=True)
    for column in stacked.columns[stacked.dtypes == "object"]:  # flags that some scale lacks
        if pd.api.types.infer_dtype(stacked[column]) == "boolean":
            stacked[column] = stacked[column].astype("boolean")
    names = pd.Index(filled).repeat([len(table) for table in filled.values()])
    if "scale" in stacked:  # an item or covariate of that name
        stacked = stacked.rename(
            columns={"scale": "scale_item" if "n_prompts" in stacked else "scale_covariate"}
        )
    return pd.concat([pd.DataFrame({"scale": names}), stacked], axis=1)


def _with_only(prompts: Prompts, names: tuple[str, ...]) -> Prompts:
    arrays, waves = arrays_of(prompts), len(prompts.waves)
    items = [arrays.rows.items[prompts.items.index(name)] for name in names]
    answered = np.any([item.given() for item in items], axis=0)
    if answered.all():
        return with_arrays(
            prompts, replace(arrays, rows=replace(arrays.rows, items=tuple(items)), scales={}), items=names
        )
    old, kept = arrays.rows, pd.unique(arrays.rows.person[answered])
    numbers = np.full(len(prompts.people), -1)
    numbers[kept] = np.arange(len(kept))
    time, day, rating = (None if part is None else part[answered] for part in (old.time, old.day, old.rating))
    person = per_row(compact(numbers, len(kept)), old.person[answered])
    rows = Rows(
        person,
        old.wave[answered],
        old.stressor[answered],
        tuple(item.take(answered) for item in items),
        time,
        day,
        rating,
    )
    counts, people = rows.counts(len(kept), waves), prompts.people.take(kept)
    offered = prompts.compliance["offered"].to_numpy(float).reshape(-1, waves)[kept]
    moved = prompts.accounting["outcome"].map({"used": -1, "unanswered": 1}).fillna(0).astype(int)
    exclusions = prompts.exclusions
    if lost := len(prompts.people) - len(kept):
        exclusions = pd.concat(
            [exclusions, pd.DataFrame({"reason": [_NO_ANSWER], "people": [lost]})], ignore_index=True
        )
    return with_arrays(
        prompts,
        replace(arrays, rows=rows, counts=counts, scales={}),
        items=names,
        people=people,
        covariates=prompts.covariates.take(kept),
        accounting=prompts.accounting.assign(
            rows=prompts.accounting["rows"] + moved * np.count_nonzero(~answered)
        ),
        exclusions=exclusions,
        compliance=compliance_table(people, prompts.waves, counts, offered, arrays.has_stressor),
    )

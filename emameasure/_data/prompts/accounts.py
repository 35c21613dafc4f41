"""Accounting for every row and every person, and for how many prompts were answered."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from emameasure._common.array_types import Floats, Ints
from emameasure._common.errors import counted
from emameasure._data.prompts.answers import CALM, STRESSED, UNASKED
from emameasure._data.prompts.prompts import person_wave_keys, ratio

_MANY_UNASKED = 0.1


def accounting_table(read: int, set_aside: Mapping[str, int], main: Mapping[str, int]) -> pd.DataFrame:
    """`read` first, and then the outcomes that add up to it. The rarer ones appear only when they occur."""
    outcomes = {"read": read, **{outcome: rows for outcome, rows in set_aside.items() if rows}, **main}
    return pd.DataFrame({"outcome": list(outcomes), "rows": np.array(list(outcomes.values()), np.int64)})


def exclusions_table(analysed: pd.Index, stages: Mapping[str, pd.Index]) -> pd.DataFrame:
    """Count each person who is not analysed under the first of the reasons that lists them."""
    counts, accounted = {}, analysed
    for reason, ids in stages.items():
        if len(new := ids.difference(accounted, sort=False)):
            counts[reason], accounted = len(new), accounted.append(new)
    return pd.DataFrame(
        {"reason": pd.Series(list(counts), dtype=str), "people": np.array(list(counts.values()), np.int64)}
    )


def compliance_table(
    people: pd.DataFrame, waves: Sequence[str], counts: Ints, offered: Floats, has_stressor: bool
) -> pd.DataFrame:
    table = person_wave_keys(people.index, waves)
    if "arm" in people:
        table["arm"] = people["arm"].array.repeat(len(waves))
    answered = counts.sum(axis=2)
    table["offered"] = offered.ravel() if np.isnan(offered).any() else offered.ravel().astype(np.int64)
    table["answered"] = answered.ravel()
    table["rate"] = ratio(answered, offered).ravel()
    if has_stressor:
        table["with_stressor"] = counts[:, :, STRESSED].ravel()
        table["without_stressor"] = counts[:, :, CALM].ravel()
    return pd.DataFrame(table, copy=False)


def coverage_warnings(waves: Sequence[str], counts: Ints, offered: Floats, has_stressor: bool) -> list[str]:
    answered = counts.sum(axis=2)
    empty = [wave for wave, n in zip(waves, answered.sum(axis=0), strict=True) if not n]
    warnings = [f"No answered prompt falls in the wave {wave!r}." for wave in empty]
    if has_stressor and not counts[:, :, [CALM, STRESSED]].any():
        warnings.append("No prompt has an answer to the stressor question.")
    elif has_stressor and not counts[:, :, STRESSED].any():
        warnings.append("No prompt reports a stressor.")
    elif has_stressor and not counts[:, :, CALM].any():
        warnings.append("No prompt is reported to be free of stressors.")
    elif has_stressor and (unasked := int(counts[:, :, UNASKED].sum())) > _MANY_UNASKED * counts.sum():
        warnings.append(
            f"The stressor question has no answer for {unasked:,} of the {counts.sum():,} prompts. They "
            "count towards the average measure, but not towards those with and without a stressor."
        )
    if surplus := int((answered > offered).any(axis=1).sum()):
        warnings.append(
            f"{counted(surplus, 'person')} answered more prompts in a wave than were expected. "
            "Look for duplicates or shared ids."
        )
    return warnings


def lookalike_warnings(ids: pd.Index) -> list[str]:
    """A spreadsheet, or a participant's typing, can split one person in two."""
    texts = pc.utf8_lower(pa.array(ids, pa.large_string()))
    bare = pc.replace_substring_regex(texts, r"^0*(\d+?)(\.0+)?$", r"\1")
    uses = pc.value_counts(bare).field("counts").to_numpy()
    alike = int(uses[uses > 1].sum())
    warning = (
        f"{alike:,} ids differ from another only in letter case or zeros. They were kept as different people."
    )
    return [warning] if alike else []

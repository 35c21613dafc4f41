"""Compliance and stressor counts by wave and arm."""

import pandas as pd

from emameasure._prompts import Prompts
from emameasure._prompts.checks import _compliance


def participation(prompts: Prompts) -> pd.DataFrame:
    table = _compliance(prompts)
    if prompts._has_stressor:
        rows = prompts.compliance.assign(wave=lambda rows: pd.Categorical(rows["wave"], prompts.waves))
        groups = rows.groupby([name for name in ("wave", "arm") if name in rows], observed=True, dropna=False)
        yes, no = (groups[name].sum().to_numpy() for name in ("with_stressor", "without_stressor"))
        table["with_stressor"], table["stressor_rate"] = yes, yes / pd.Series(yes + no)
        table["people_with_stressor"] = (
            groups["with_stressor"].agg(lambda counts: (counts > 0).sum()).to_numpy()
        )
    return table

"""Several scales' results as one set of tables and warnings."""

from collections.abc import Mapping

import pandas as pd

from emameasure._common.doubts import Doubt, said_once
from emameasure._data.prompts.prompts import Prompts, free_names
from emameasure._data.prompts.scales import stacked_by_scale
from emameasure._pipeline.collector import Collector


def combined(scales: Mapping[str, Collector], shared: Collector, prompts: Prompts) -> Collector:
    """`shared` holds what belongs to no scale, and is in each scale's collector too."""
    # A caution always names its scales, so that nobody has to guess which results it concerns.
    own_cautions = {
        name: [doubt for doubt in scale.cautions if doubt not in shared.cautions]
        for name, scale in scales.items()
    }
    whole = Collector(
        remarks=said_once(_by_scale({name: scale.remarks for name, scale in scales.items()}), scales),
        cautions=said_once([*_by_scale(own_cautions), *said_once(shared.cautions)]),
    )
    for table in dict.fromkeys(table for scale in scales.values() for table in scale.tables):
        parts = {name: scale.tables[table] for name, scale in scales.items() if table in scale.tables}
        if table in shared.tables:
            whole.add(table, shared.tables[table])
        elif table == "scores_wide":
            whole.add(table, side_by_side(pd.concat([prompts.people, prompts.covariates], axis=1), parts))
        else:
            whole.add(table, stacked_by_scale(parts))
    return whole


def _by_scale(doubts: Mapping[str, list[Doubt]]) -> list[Doubt]:
    return [doubt._replace(about=name) for name, some in doubts.items() for doubt in said_once(some)]


def side_by_side(people: pd.DataFrame, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The scales' wide scores with their names as prefixes, after the columns of `people`."""
    parts = [
        table.set_index("id").iloc[:, people.shape[1] :].add_prefix(f"{name}_")
        for name, table in tables.items()
    ]
    flags = [column for part in parts for column in part.select_dtypes(bool)]
    scores = pd.concat([part.reindex(people.index) for part in parts], axis=1).astype(
        dict.fromkeys(flags, "boolean")
    )
    carried = people.set_axis(free_names(people.columns, ["id", *scores], "_covariate"), axis=1)
    return pd.concat([carried, scores], axis=1).reset_index()

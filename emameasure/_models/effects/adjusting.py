"""P-values adjusted for the number of measures."""

from collections.abc import Mapping, Sequence

import numpy as np

from emameasure._models.effects.findings import Row
from emameasure._numerics.distributions import benjamini_hochberg


def with_adjusted_p(
    rows: Sequence[Row], families: Mapping[str, Sequence[str]], contrast: list[str]
) -> list[Row]:
    """Add Benjamini-Hochberg p-values, over the measures of a family that test the same `contrast`."""
    family_of = {measure: family for family, measures in families.items() for measure in measures}
    adjusted = [
        row | {"family": family_of.get(row["measure"]) if families else "all", "p_adjusted": np.nan}
        for row in rows
    ]
    members: dict[tuple[object, ...], list[Row]] = {}
    for row in adjusted:
        if row["family"] is not None:
            members.setdefault(tuple(row[key] for key in ("family", *contrast)), []).append(row)
    for tests in members.values():
        for row, p in zip(tests, benjamini_hochberg([row["p"] for row in tests]), strict=True):
            row["p_adjusted"] = p
    return adjusted

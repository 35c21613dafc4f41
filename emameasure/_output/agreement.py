"""Whether a conclusion holds under every model, in one sentence."""

import numpy as np
import pandas as pd

from emameasure._output.number_format import MEASURES, number
from emameasure._output.wording import Wording

SCORINGS = {
    "multilevel": "multilevel",
    "fitted": "fitted CFA",
    "free_loadings": "free loadings",
    "partial_invariance": "partial invariance",
    "item_mean": "mean of the items",
}
_MOST_DETAILED = 2


def agreement(robustness: pd.DataFrame, words: Wording) -> str:
    """Two models agree when both 95% intervals include zero, or both lie on the same side of it."""
    sound = robustness[robustness["admissible"]]
    sound = sound.assign(side=np.sign(sound["ci_low"]) + np.sign(sound["ci_high"]))
    keys = [key for key in ("measure", "wave", "arm") if key in sound]
    compared = [rows for _, rows in sound.groupby(keys, sort=False, observed=True) if len(rows) > 1]
    if not compared:
        return "Whether the conclusions depend on the model could not be checked."
    design = words.design
    by_wave = design.repeated and design.arms and not design.randomised
    subject = "conclusions about each wave" if by_wave else "conclusions"
    checked = {rows["measure"].iloc[0] for rows in compared}
    alone = [MEASURES[measure] for measure in robustness["measure"].unique() if measure not in checked]
    asides = ["inadmissible solutions are not counted"] * (len(sound) < len(robustness))
    asides += [f"there was no second model for the {' or the '.join(alone)} measure"] * bool(alone)
    skipped = f" ({'; '.join(asides)})" if asides else ""
    split = [rows for rows in compared if rows["side"].nunique() > 1]
    if not split:
        return f"The {subject} are the same under each model that was tried{skipped}."
    if len(split) <= _MOST_DETAILED:
        where = " and ".join(_disagreement(rows, sound) for rows in split)
    else:
        measures = dict.fromkeys(MEASURES[rows["measure"].iloc[0]] for rows in split)
        where = f"in {len(split)} of {len(compared)} comparisons ({', '.join(measures)})"
    rest = ". The others are the same under each model" if len(split) < len(compared) else ""
    return f"The {subject} depend on the model {where}{rest}{skipped}."


def _disagreement(rows: pd.DataFrame, table: pd.DataFrame) -> str:
    first = rows.iloc[0]
    place = [
        f"{word} {first[key]}"
        for key, word in (("arm", "in"), ("wave", "at"))
        if key in table and table[key].nunique() > 1
    ]
    clear = rows.loc[rows["side"] != 0, "side"]
    low, high = (number(end) for end in (rows["estimate"].min(), rows["estimate"].max()))
    excluding = f"{len(clear)} of {len(rows)} intervals exclude{'s' * (len(clear) == 1)} zero"
    finding = f"estimates run from {low} to {high}, and {excluding}"
    return " ".join(["for the", MEASURES[first["measure"]], "measure", *place, f"({finding})"])

"""The plain mean of the items, which needs no model."""

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._data.prompts.means import ItemMeans
from emameasure._models.scores.reactive import ReactiveLines


def item_mean_scores(means: ItemMeans) -> dict[str, Floats]:
    """Each measure's scores, person by wave. Items are centred first, so that lacking one moves no score."""
    scores = {}
    for measure, values in means.means.items():
        known = np.ma.masked_invalid(values)
        usual = known.mean((0, 1))
        scores[measure] = np.ma.filled((known - usual).mean(2) + usual.mean(), np.nan)
    if {"stressor", "independent"} <= set(scores):
        pair = scores["stressor"], scores["independent"]
        scores |= {"reactive": ReactiveLines.fit(*pair).residuals(*pair), "rise": pair[0] - pair[1]}
    return scores

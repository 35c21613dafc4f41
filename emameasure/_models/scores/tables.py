"""Scores as the long and the wide table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from emameasure._data.prompts.prompts import free_names, person_wave_keys
from emameasure._models.multilevel.scores import BayesScores, bayes_columns
from emameasure._models.scores.scorer import Scorer, ScoreSets


def score_tables(
    people: pd.DataFrame,
    waves: Sequence[str],
    scorer: Scorer,
    scores: ScoreSets,
    method: str,
    bayes: Mapping[str, BayesScores],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each person and wave, and a row for each person.

    `people` is indexed by id, and its columns are carried along.
    """
    saved = scores[method]
    long: dict[str, Any] = {measure: person.values.ravel() for measure, person in saved.items()}
    wide, flags = dict[str, Any](), dict[str, Any]()
    for measure, person in saved.items():
        if measure != "reactive":
            long[f"{measure}_se"], long[f"{measure}_determinacy"] = (
                person.se.ravel(),
                person.determinacy.ravel(),
            )
        long[f"{measure}_borrowed"] = person.borrowed.ravel()
        long[f"{measure}_own_wave"] = scores["own_wave"][measure].values.ravel()
        for wave, values, borrowed in zip(waves, person.values.T, person.borrowed.T, strict=True):
            wide[f"{measure}_{wave}"], flags[f"borrowed_{measure}_{wave}"] = values, borrowed
    for measure in saved:
        long[f"{measure}_admissible"] = flags[f"admissible_{measure}"] = scorer.admissible(measure)
    long |= bayes_columns(bayes)
    for measure, posterior in bayes.items():
        flags |= {
            f"eb_{measure}_{wave}": values for wave, values in zip(waves, posterior.values.T, strict=True)
        }
    rows = people.take(np.repeat(np.arange(len(people)), len(waves)))
    keys = person_wave_keys(people.index, waves)
    return _joined(rows, keys, long), _joined(people, {"id": people.index.array}, wide | flags)


def _joined(people: pd.DataFrame, keys: dict[str, Any], columns: dict[str, Any]) -> pd.DataFrame:
    names = free_names(people.columns, ("id", "wave", *columns), "_covariate")
    carried = {name: column.array for name, (_, column) in zip(names, people.items(), strict=True)}
    return pd.DataFrame({**keys, **carried, **columns})

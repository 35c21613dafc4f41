"""Scores as the long and the wide table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from emameasure._prompts.records import free_names
from emameasure._scoring.scorer import ScoreSets


def long_scores(people: pd.DataFrame, waves: Sequence[str], scores: ScoreSets, method: str) -> pd.DataFrame:
    """One row for each person and wave. `people` is indexed by id, and its columns are carried along."""
    saved = scores[method]
    columns: dict[str, np.ndarray] = {measure: person.values.ravel() for measure, person in saved.items()}
    for measure, person in saved.items():
        if measure != "reactive":
            columns |= {
                f"{measure}_se": person.se.ravel(),
                f"{measure}_determinacy": person.determinacy.ravel(),
            }
        columns[f"{measure}_borrowed"] = person.borrowed.ravel()
        columns[f"{measure}_own_wave"] = scores["own_wave"][measure].values.ravel()
    rows = people.take(np.repeat(np.arange(len(people)), len(waves)))
    return _joined(rows, {"wave": np.tile(np.array(waves, object), len(people))}, columns)


def wide_scores(people: pd.DataFrame, waves: Sequence[str], scores: ScoreSets, method: str) -> pd.DataFrame:
    """One row for each person."""
    cells = [
        (f"{m}_{wave}", person, number)
        for m, person in scores[method].items()
        for number, wave in enumerate(waves)
    ]
    columns = {name: person.values[:, number] for name, person, number in cells}
    flags = {f"borrowed_{name}": person.borrowed[:, number] for name, person, number in cells}
    return _joined(people, {}, columns | flags)


def _joined(
    people: pd.DataFrame, keys: dict[str, np.ndarray], columns: dict[str, np.ndarray]
) -> pd.DataFrame:
    names = free_names(people.columns, ("id", "wave", *columns), "_covariate")
    carried = {name: column.array for name, (_, column) in zip(names, people.items(), strict=True)}
    return pd.DataFrame({"id": people.index.array, **keys, **carried, **columns})

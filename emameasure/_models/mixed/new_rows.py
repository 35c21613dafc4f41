"""A model's variables in rows that it was not fitted to: a reference grid, or new data."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.data_checks import column_of
from emameasure._common.errors import InputError, listed
from emameasure._common.factors import Factor
from emameasure._models.mixed.design import Design, RandomPart, group_labels
from emameasure._models.mixed.expressions import Polynomial
from emameasure._models.mixed.formula import Terms
from emameasure._models.mixed.model_matrix import Variables, model_matrix
from emameasure._models.mixed.variables import Values, as_factor, known_levels, read_column, read_days


def variables_in(
    design: Design, texts: Iterable[str], columns: Mapping[str, Values], place: str
) -> Variables:
    """The fitted rows go along, so that factors have the levels of the model."""
    fitted = design.evaluator.columns
    evaluator = replace(design.evaluator, columns={n: _appended(fitted[n], columns[n]) for n in columns})
    rows = slice(np.count_nonzero(design.complete), None)
    variables: dict[str, Factor | Floats] = {}
    for text in texts:
        values, modelled = evaluator(text), design.variables[text]
        if isinstance(modelled, Factor):
            variables[text] = factor = as_factor(values).compact()[rows]
            if new := [level for level in factor.levels if level not in modelled.levels]:
                cause = f"{text} is undefined there: the model has no level {listed(new)}."
                raise InputError(cause, place, f"Use the levels of the data, {listed(modelled.levels)}.")
        else:
            variables[text] = numbers = (values.columns if isinstance(values, Polynomial) else values)[
                ..., rows
            ]
            if not np.isfinite(numbers).all():
                raise InputError(f"{text} is undefined there.", place, "Give values like the data's.")
    return variables


def _appended(fitted: Values, new: Values) -> Values:
    if not isinstance(fitted, Factor):
        return np.concatenate([fitted, new])
    levels = tuple(dict.fromkeys([*fitted.levels, *as_factor(new).levels]))
    return Factor(np.concatenate([fitted.codes, as_factor(new).reordered(levels).codes]), levels)


def predictions(
    design: Design, frame: pd.DataFrame, fixed: Callable[[Floats], Floats], effects: Sequence[Floats] | None
) -> Floats:
    """Each row's linear predictor; NaN where it lacks a variable. `effects` is by term, group and column."""
    known, columns = _columns_in(design, design.formula.fixed, frame)
    predicted = np.full(len(frame), np.nan)
    predicted[known] = fixed(columns.T)
    for part, by_group in zip(design.random, effects, strict=True) if effects is not None else ():
        known, columns = _columns_in(design, part.effects, frame)
        # The group -1 is new, and takes the row of zeros.
        own = np.vstack([by_group, np.zeros(len(columns))])[_groups_in(design, part, frame)[known]]
        predicted[known] += np.einsum("ij,ji->i", own, columns)
        predicted[~known] = np.nan
    return predicted


def _columns_in(design: Design, terms: Terms, frame: pd.DataFrame) -> tuple[Bools, Floats]:
    known, read = _read(design, terms.variables, frame)
    for name, values in read.items():
        if isinstance(values, Factor) and not isinstance(design.evaluator.columns[name], Factor):
            cause = f"{name!r} holds text or categories here, but numbers in the model's data."
            raise InputError(cause, f"the new rows, column {name!r}", "Convert it to numbers.")
    variables = variables_in(design, terms.variables, read, "the new rows")
    return known, model_matrix(terms, variables, int(known.sum())).columns


def _read(design: Design, texts: Iterable[str], frame: pd.DataFrame) -> tuple[Bools, dict[str, Values]]:
    """The rows that have all the columns of these variables, and the columns in those rows."""
    known, read = np.ones(len(frame), bool), {}
    for name in dict.fromkeys(name for text in texts for name in design.evaluator.columns_of(text)):
        column, fitted = column_of(frame, name), design.evaluator.columns[name]
        days = read_days(column) if name in design.evaluator.dates else None
        values, missing = read_column(column) if days is None else (days, np.isnan(days))
        read[name], known = (
            known_levels(values, missing) if isinstance(fitted, Factor) else values,
            known & ~missing,
        )
    return known, {name: values[known] for name, values in read.items()}


def _groups_in(design: Design, part: RandomPart, frame: pd.DataFrame) -> Ints:
    """Each row's group in the fit, or -1."""
    for name in (name for text in part.variables for name in design.evaluator.columns_of(text)):
        if name not in frame.columns:
            remedy = "Add it, or pass random=False to predict for an average group."
            raise InputError(f"There is no column {name!r}, which names the groups.", "the new rows", remedy)
    known, read = _read(design, part.variables, frame)
    evaluator, groups = replace(design.evaluator, columns=read), np.full(len(frame), -1)
    labels = pd.Index(group_labels([evaluator(f"factor({text})") for text in part.variables]))
    groups[known] = pd.Index(part.labels()).get_indexer(labels)
    return groups

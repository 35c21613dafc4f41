"""Estimated marginal means, on the reference grid that emmeans uses."""

import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats, Ints
from emameasure._common.data_checks import as_names
from emameasure._common.errors import InputError, listed, suggestion
from emameasure._common.factors import Factor
from emameasure._common.setting_checks import require_choice
from emameasure._models.mixed.design import Design
from emameasure._models.mixed.model_matrix import contrasted_variables, term_columns
from emameasure._models.mixed.new_rows import variables_in
from emameasure._models.mixed.variables import Values, day_of, label

Names = str | Sequence[str]
Settings = Mapping[str, object]


class Estimands(NamedTuple):
    """Labelled rows of weights on every design column."""

    labels: pd.DataFrame
    rows: Floats
    means: int = 0  # among how many things all pairs make up a family; 0 if the rows are no such pairs
    tests: int = 1  # the rows of one family


class _Axis(NamedTuple):
    """The values that a column takes on the grid, for the model and for the reader."""

    values: Values
    shown: list[object]
    of_row: Ints | None  # the position of each row's value, -1 if it is not on the grid; None for a covariate


def marginal_means(design: Design, factors: Names, by: Names, at: Settings | None, weights: str) -> Estimands:
    """A mean for each combination of `factors` and `by`, with the first factor varying fastest."""
    require_choice("weights", weights, ("equal", "proportional"))
    compared, shown = as_names(factors), [*as_names(factors), *as_names(by)]
    axes = _grid_axes(design, shown, at or {})
    if len(set(shown)) < len(shown):
        raise InputError("A factor is named twice.", f"{listed(shown)}", "Name each factor once.")
    sizes = [len(axes[name].shown) for name in shown]
    cells = np.array([cell[::-1] for cell in product(*map(range, sizes[::-1]))])
    labels = pd.DataFrame(
        {name: [axes[name].shown[i] for i in cells[:, j]] for j, name in enumerate(shown)}, range(len(cells))
    )
    blocks = [np.ones((len(cells), 1))] * design.formula.fixed.intercept
    codings = contrasted_variables(design.formula.fixed, design.variables)
    for term, contrasted in zip(design.formula.fixed.terms, codings, strict=True):
        # Each term is averaged over its own columns alone, so that many covariates do not multiply the grid.
        own = [name for name in axes if any(name in design.evaluator.columns_of(v) for v in term)]
        grid = np.array(list(product(*(range(len(axes[name].shown)) for name in own))))
        columns = {name: axes[name].values[grid[:, j]] for j, name in enumerate(own)}
        variables = variables_in(design, term, columns, "at")
        matches = np.ones((len(cells), len(grid)))
        if weights == "proportional":
            matches *= _frequencies(
                design, axes, {n: grid[:, j] for j, n in enumerate(own) if n not in shown}
            )
        for name in set(own) & set(shown):
            matches *= cells[:, shown.index(name), None] == grid[:, own.index(name)]
        blocks.append(
            matches @ term_columns(term, variables, contrasted)[0].T / matches.sum(axis=1, keepdims=True)
        )
    return Estimands(labels, np.concatenate(blocks, axis=1), int(np.prod(sizes[: len(compared)])))


def _frequencies(design: Design, axes: Mapping[str, _Axis], averaged: Mapping[str, Ints]) -> Floats | float:
    """How many rows have each grid point's combination of the factors that are averaged over."""
    of_row = {name: axis.of_row for name, axis in axes.items() if axis.of_row is not None}
    if not (names := [name for name in averaged if name in of_row]):
        return 1.0
    on_grid = np.all([positions >= 0 for positions in of_row.values()], axis=0)
    if not on_grid.any():
        raise InputError(
            "No row has these values, so there are no proportions.", "at", 'Use weights="equal".'
        )
    counts = np.zeros([len(axes[name].shown) for name in names])
    np.add.at(counts, tuple(of_row[name][on_grid] for name in names), 1)
    return counts[tuple(averaged[name] for name in names)]


def _grid_axes(design: Design, shown: Sequence[str], at: Settings) -> dict[str, _Axis]:
    variables = {v: design.evaluator.columns_of(v) for v in design.formula.fixed.variables}
    names = list(dict.fromkeys(name for columns in variables.values() for name in columns))
    for name in [*shown, *at]:
        if name not in names:
            remedy = suggestion(name, names) if names else "Add it to the formula."
            raise InputError(f"{name!r} is not among the fixed effects.", f"column {name!r}", remedy)
    axes = {}
    for name in names:
        factors = [v for v in variables if name in variables[v] and isinstance(design.variables[v], Factor)]
        axes[name] = _axis(name, design, factors, at.get(name))
    return axes


def _axis(name: str, design: Design, factors: Sequence[str], chosen: object) -> _Axis:
    """Factors, and numbers with two values, take each of them; other numbers take their mean."""
    values = design.evaluator.columns[name]
    wanted = None if chosen is None else np.atleast_1d(np.array(chosen, dtype=object)).tolist()
    coerced = any(re.search(rf"(factor|relevel)\(`?{re.escape(name)}`?[,)]", text) for text in factors)
    if not (coerced or isinstance(values, Factor) or values.dtype == bool):
        ends = np.unique([values.min(), values.max()])
        usual = ends if np.isin(values, ends).all() else np.array([values.mean()])
        if wanted is None:
            return _Axis(usual, usual.tolist(), (values == ends[-1]) * 1 if len(usual) == 2 else None)
        dated = name in design.evaluator.dates
        points = _finite(name, [day_of(value) for value in wanted] if dated else wanted, wanted)
        return _Axis(points, wanted if dated else points.tolist(), None)
    factor = design.evaluator.factor(name).compact()
    rows = np.unique(factor.codes, return_index=True)[1]
    if factors and isinstance(modelled := design.variables[factors[0]], Factor):
        rows = rows[np.argsort(modelled.codes[rows], kind="stable")]
    levels = [factor.levels[code] for code in factor.codes[rows]]
    named = [label(level) for level in wanted or ()]
    if name in design.evaluator.dates:
        named = [design.evaluator.dates[name].get(day_of(level), label(level)) for level in wanted or ()]
    for level in named:
        if level not in levels:
            raise InputError(f"{name} has no level {level!r}.", "at", suggestion(level, levels))
    rows, levels = (rows[[levels.index(level) for level in named]], named) if named else (rows, levels)
    as_text = isinstance(values, Factor) or name in design.evaluator.dates
    shown = list[object](levels) if as_text else np.asarray(values[rows]).tolist()
    return _Axis(values[rows], shown, factor.reordered(levels).codes)


def _finite(name: str, numbers: Sequence[object], wanted: list[object]) -> Floats:
    points = pd.to_numeric(numbers, errors="coerce")
    if not (len(points) and np.isfinite(points).all()):
        raise InputError(f"{name} is a number, and cannot be set to {wanted}.", "at", "Give finite numbers.")
    return points

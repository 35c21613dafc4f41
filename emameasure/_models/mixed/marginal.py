"""Estimated marginal means and their differences, on the reference grid that emmeans uses."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.data_checks import as_names
from emameasure._common.errors import InputError, listed, suggestion
from emameasure._common.factors import Factor
from emameasure._models.mixed.design import Design, Variables, contrasted_variables, term_columns
from emameasure._models.mixed.expressions import Evaluator, Polynomial, read_expression
from emameasure._models.mixed.formula import Term
from emameasure._models.mixed.variables import Values, as_factor, label

Names = str | Sequence[str]
Settings = Mapping[str, object]


class Estimands(NamedTuple):
    """Labelled rows of weights on every design column."""

    labels: pd.DataFrame
    rows: Floats
    family: int  # the number of means that are compared with each other


class _Axis(NamedTuple):
    """The values that a column takes on the grid, for the model and for the reader."""

    values: Values
    shown: list[object]


def marginal_means(design: Design, factors: Names, by: Names, at: Settings | None) -> Estimands:
    """A mean for each combination of `factors` and `by`, with the first factor varying fastest."""
    compared, shown = as_names(factors), [*as_names(factors), *as_names(by)]
    axes = _grid_axes(design, shown, at or {})
    if not compared or len(set(shown)) < len(shown):
        raise InputError("Name at least one factor, and none twice.", f"{listed(shown)}")
    sizes = [len(axes[name].shown) for name in shown]
    cells = np.array([cell[::-1] for cell in product(*map(range, sizes[::-1]))])
    labels = pd.DataFrame({name: [axes[name].shown[i] for i in cells[:, j]] for j, name in enumerate(shown)})
    blocks = [np.ones((len(cells), 1))] * design.formula.fixed.intercept
    codings = contrasted_variables(design.formula.fixed, design.variables)
    for term, contrasted in zip(design.formula.fixed.terms, codings, strict=True):
        # Each term is averaged over its own columns alone, so that many covariates do not multiply the grid.
        own = [name for name in axes if any(name in read_expression(v).columns for v in term)]
        grid = np.array(list(product(*(range(len(axes[name].shown)) for name in own))))
        variables = _evaluate(design, term, {n: axes[n].values[grid[:, j]] for j, n in enumerate(own)})
        matches = np.ones((len(cells), len(grid)))
        for name in set(own) & set(shown):
            matches *= cells[:, shown.index(name), None] == grid[:, own.index(name)]
        blocks.append(
            matches @ term_columns(term, variables, contrasted)[0].T / matches.sum(axis=1, keepdims=True)
        )
    return Estimands(labels, np.concatenate(blocks, axis=1), int(np.prod(sizes[: len(compared)])))


def differences(means: Estimands, factors: Names, reference: object) -> Estimands:
    """Each mean less each later one, or each less the reference, within every subgroup."""
    compared = as_names(factors)
    cells = [
        " ".join(map(label, cell)) for cell in means.labels[compared][: means.family].itertuples(index=False)
    ]
    if means.family < 2:
        raise InputError(
            f"{listed(compared)} has one value on the reference grid, so there is nothing to compare.",
            "contrasts",
            f"Make it a factor, or give values to compare, such as at={{{compared[0]!r}: [0, 1]}}.",
        )
    pairs = list(combinations(range(means.family), 2))
    if reference is not None:
        if label(reference) not in cells:
            raise InputError(f"There is no level {reference!r}.", "reference", suggestion(reference, cells))
        base = cells.index(label(reference))
        pairs = [(other, base) for other in range(means.family) if other != base]
    starts = np.arange(0, len(means.rows), means.family)
    first, second = (starts[:, None, None] + np.array(pairs)).reshape(-1, 2).T
    labels = means.labels.drop(columns=compared).iloc[first].reset_index(drop=True)
    shown = _cell_names(means.labels[compared][: means.family])
    names = [f"{shown[i]} - {shown[j]}" for i, j in pairs] * len(starts)
    labels = beside(labels, {"contrast": names})
    return Estimands(labels, means.rows[first] - means.rows[second], means.family)


def _cell_names(cells: pd.DataFrame) -> list[str]:
    """As in emmeans, numbers follow their column's name, and a name with an operator gets parentheses."""
    parts = []
    for name, values in cells.items():
        levels = [label(value) for value in values]
        numeric = all(re.fullmatch(r"-?[\d.]+", level) for level in levels)
        parts.append([f"{name}{level}" for level in levels] if numeric else levels)
    names = map(" ".join, zip(*parts, strict=True))
    return [f"({name})" if re.search(r"[-+*/]", name) else name for name in names]


def with_verdicts(table: pd.DataFrame, margin: float, better: str) -> pd.DataFrame:
    """Judge each interval against a margin of non-inferiority."""
    worst, best = (table.ci_low, table.ci_high) if better == "higher" else (-table.ci_high, -table.ci_low)
    verdicts = {"superior": worst > 0, "non-inferior": worst > -margin, "inferior": best < -margin}
    verdict = np.select(list(verdicts.values()), list(verdicts), "inconclusive")
    return beside(table, {"margin": margin, "non_inferior": worst > -margin, "verdict": verdict})


def beside(labels: pd.DataFrame, columns: Mapping[str, object]) -> pd.DataFrame:
    """Add result columns. A user's column with the name of one, such as `t`, gains an underscore."""
    return labels.rename(columns={name: f"{name}_" for name in columns}).assign(**columns)


def _grid_axes(design: Design, shown: Sequence[str], at: Settings) -> dict[str, _Axis]:
    variables = {v: read_expression(v).columns for v in design.formula.fixed.variables}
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
        points = usual if wanted is None else _finite(name, wanted)
        return _Axis(points, points.tolist())
    factor = as_factor(values).compact()
    rows = np.unique(factor.codes, return_index=True)[1]
    if factors and isinstance(modelled := design.variables[factors[0]], Factor):
        rows = rows[np.argsort(modelled.codes[rows], kind="stable")]
    levels = [factor.levels[code] for code in factor.codes[rows]]
    for level in map(label, wanted or ()):
        if level not in levels:
            raise InputError(f"{name} has no level {level!r}.", "at", suggestion(level, levels))
    picked = values[rows[[levels.index(label(level)) for level in wanted]] if wanted else rows]
    shown = [picked.levels[code] for code in picked.codes] if isinstance(picked, Factor) else picked.tolist()
    return _Axis(picked, list(shown))


def _finite(name: str, wanted: list[object]) -> Floats:
    points = pd.to_numeric(wanted, errors="coerce")
    if not (len(points) and np.isfinite(points).all()):
        raise InputError(f"{name} is a number, and cannot be set to {wanted}.", "at", "Give finite numbers.")
    return points


def _evaluate(design: Design, term: Term, grid: Mapping[str, Values]) -> Variables:
    """A term's variables on the grid. The data go along, so that factors have the levels of the model."""
    data = design.evaluator.columns
    evaluator = Evaluator({name: _appended(data[name], grid[name]) for name in grid}, design.evaluator.learnt)
    rows = slice(np.count_nonzero(design.complete), None)
    variables: dict[str, Factor | Floats] = {}
    for text in term:
        values, modelled = evaluator(text), design.variables[text]
        if isinstance(modelled, Factor):
            variables[text] = factor = as_factor(values).compact()[rows]
            defined = factor.levels == modelled.levels
        else:
            variables[text] = numbers = (values.columns if isinstance(values, Polynomial) else values)[
                ..., rows
            ]
            defined = bool(np.isfinite(numbers).all())
        if not defined:
            raise InputError(
                f"{text} is undefined on the reference grid.", "at", "Give values like the data's."
            )
    return variables


def _appended(data: Values, grid: Values) -> Values:
    if isinstance(data, Factor) and isinstance(grid, Factor):
        return Factor(np.concatenate([data.codes, grid.codes]), data.levels)
    return np.concatenate([data, grid])

"""The SD that standardizes an effect: that of the unconditional model, within a visit."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError, suggestion
from emameasure._common.factors import indicators
from emameasure._models.mixed.design import Design
from emameasure._models.mixed.estimation import Problem, prepare, solve
from emameasure._models.mixed.structure import Grouping, parent_codes
from emameasure._models.mixed.variance_shares import distinct_groupings

_MOST_VISITS = 60
_ONCE = 0.98  # the share of rows that are a person's only one at their visit; a few may have been repeated
_LIKE_A_TIME = re.compile("time|visit|wave|occasion|phase|period|date|day|week|month", re.IGNORECASE)


class Unconditional(NamedTuple):
    """A mean for each visit, and a random intercept in the rows that each grouping applies to."""

    problem: Problem
    weights: Floats  # of each grouping's variance and the residual one, for their mean over the rows

    @classmethod
    def of(cls, design: Design, within: Sequence[str]) -> "Unconditional":
        groupings, applies = zip(*distinct_groupings(design), strict=True)
        problem = prepare(
            _visit_columns(design, within),
            [grouping._replace(size=1) for grouping in groupings],
            [rows[None].astype(float) for rows in applies],
            design.weights,
        )
        residual = 1.0 if design.weights is None else np.mean(1 / design.weights)
        return cls(problem, np.append(np.mean(applies, axis=1), residual))

    def sd(self, response: Floats, reml: bool) -> float:
        """NaN if the model does not converge."""
        solution = solve(self.problem, response, reml=reml)
        return float(np.sqrt(self.weights @ solution.variances)) if solution.converged else np.nan


def visit_names(design: Design) -> list[str]:
    """The predictors that name visits: the smallest groups share their values, and have each only once."""
    people, names = design.random[0].grouping, []
    most_rows = np.bincount(people.codes).max()
    for name in _predictors(design):
        factor = design.evaluator.factor(name).compact()
        shared = 1 < len(factor.levels) <= min(2 * most_rows, len(factor.codes) // 3)
        if shared and len(np.unique(people.codes * len(factor.levels) + factor.codes)) >= _ONCE * len(
            factor.codes
        ):
            names.append(name)
    return names


def possible_visits(design: Design, named: Sequence[str]) -> Iterator[str]:
    """Of the `named` columns, and those whose own name suggests a time, the ones that vary within people."""
    for name in _predictors(design):
        if name in named or name in design.evaluator.dates or _LIKE_A_TIME.search(name):
            factor = design.evaluator.factor(name)
            if (
                parent_codes(design.random[0].grouping, Grouping(name, factor.codes, len(factor.levels), 1))
                is None
            ):
                yield name


def _predictors(design: Design) -> list[str]:
    variables = design.formula.fixed.variables
    return list(dict.fromkeys(name for text in variables for name in design.evaluator.columns_of(text)))


def _visit_columns(design: Design, within: Sequence[str]) -> Floats:
    columns = [np.ones((1, np.count_nonzero(design.complete)))]
    for name in within:
        if name not in design.evaluator.columns:
            remedy = suggestion(name, design.evaluator.columns)
            raise InputError(f"{name!r} is not in the formula.", "within", remedy)
        factor, values = design.evaluator.factor(name).compact(), design.evaluator.columns[name]
        if len(factor.levels) > _MOST_VISITS and isinstance(values, np.ndarray):
            columns.append(values[None].astype(float))  # times that differ from person to person
        else:
            columns.append(indicators(factor.codes, len(factor.levels)).T)
    return np.concatenate(columns)

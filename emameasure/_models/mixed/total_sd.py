"""The SD that standardizes an effect: that of the unconditional model, within a visit."""

from collections.abc import Sequence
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
    for name in dict.fromkeys(
        n for text in design.formula.fixed.variables for n in design.evaluator.columns_of(text)
    ):
        factor = design.evaluator.factor(name).compact()
        shared = 1 < len(factor.levels) <= min(2 * most_rows, len(factor.codes) // 3)
        if shared and len(np.unique(people.codes * len(factor.levels) + factor.codes)) == len(factor.codes):
            names.append(name)
    return names


def varies_within_people(design: Design, name: str) -> bool:
    factor = design.evaluator.factor(name)
    return (
        parent_codes(design.random[0].grouping, Grouping(name, factor.codes, len(factor.levels), 1)) is None
    )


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

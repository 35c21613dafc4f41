"""A formula as an analysis: a mixed model, or least squares where it has no random term."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.errors import InputError, listed
from emameasure._models.mixed.design import build_design
from emameasure._models.mixed.expressions import read_expression
from emameasure._models.mixed.formula import parse
from emameasure._models.mixed.linear import lmer
from emameasure.trial._sensitivity.regression import independent_columns

_ONE_GROUP = "all rows"


class _LeastSquares:
    def __init__(self, formula: str, frame: pd.DataFrame) -> None:
        self._design = build_design(_with_stand_in(formula), frame.assign(**{_ONE_GROUP: 0}), None)
        self.warnings = self._design.warnings

    def coefficients(self) -> pd.DataFrame:
        design = self._design
        matrix, names = design.fixed.columns.T, pd.Index(design.fixed.names, name="term")
        response = design.numbers(design.evaluator(design.formula.response), "the formula's outcome")
        if not (kept := independent_columns(matrix)).all():
            raise InputError(
                f"{listed(names[~kept])} cannot be told from the other terms.", "the formula", "Leave it out."
            )
        projector = np.linalg.pinv(matrix)
        estimates, df = projector @ response, len(response) - len(names)
        variance = np.square(response - matrix @ estimates).sum() / df
        return pd.DataFrame(
            {"estimate": estimates, "se": np.sqrt(variance * (projector**2).sum(axis=1)), "df": df}, names
        )


def fit_formula(formula: str, frame: pd.DataFrame) -> Any:
    return lmer(formula, frame) if _is_mixed(formula) else _LeastSquares(formula, frame)


def formula_columns(formula: str) -> tuple[list[str], list[list[str]]]:
    """The columns behind the outcome and the predictors, and those behind each grouping."""

    def columns(variables: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(name for text in variables for name in read_expression(text).columns))

    parsed = parse(formula if _is_mixed(formula) else _with_stand_in(formula))
    random = parsed.random if _is_mixed(formula) else ()
    slopes = [variable for term in random for variable in term.effects.variables]
    return columns([parsed.response, *parsed.fixed.variables, *slopes]), [columns(t.group) for t in random]


def _is_mixed(formula: str) -> bool:
    return "|" in "".join(formula.split("`")[::2])


def _with_stand_in(formula: str) -> str:
    """A stand-in random term lets the mixed models' reader code and name the fixed terms."""
    return f"{formula} + (1 | `{_ONE_GROUP}`)"

"""A formula as an analysis: a mixed model, or least squares where it has no random term."""

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.errors import InputError, listed
from emameasure._models.mixed.basis import orthonormalise
from emameasure._models.mixed.design import build_design
from emameasure._models.mixed.expressions import read_expression
from emameasure._models.mixed.fixed_effects import FittedModel, FixedPart, Tester
from emameasure._models.mixed.formula import parse
from emameasure._models.mixed.inference import wald
from emameasure._models.mixed.linear import lmer

_ONE_GROUP = "all rows"


class _LeastSquares(FittedModel):
    def __init__(self, formula: str, frame: pd.DataFrame) -> None:
        design = build_design(_with_stand_in(formula), frame.assign(**{_ONE_GROUP: 0}), None)
        basis, response = orthonormalise(design.fixed.columns), design.response()
        if not basis.kept.all():
            aliased = listed(compress(design.fixed.names, ~basis.kept))
            raise InputError(
                f"{aliased} cannot be told from the other terms.", "the formula", "Leave it out."
            )
        rotated, df = basis.vectors @ response, len(response) - len(basis.vectors)
        if df < 1:
            raise InputError(
                "There are too few rows for these terms.", "the formula", "Use fewer predictors."
            )
        variance = np.square(response - rotated @ basis.vectors).sum() / df
        self._part = FixedPart(design, basis, basis, basis.to_columns())
        self._tests = wald(rotated, variance * np.eye(len(rotated)), df)
        self.formula, self.n, self.warnings = formula, len(response), design.warnings

    def coefficients(self) -> pd.DataFrame:
        estimate, se, df = self._tests.t_tests(self._part.to_coefficients)
        return pd.DataFrame({"estimate": estimate, "se": se, "df": df}, self._part.names)

    @property
    def _fixed(self) -> FixedPart:
        return self._part

    def _tester(self, ddf: str) -> Tester:
        return self._tests  # exact, so every choice of degrees of freedom gives the same

    def _heading(self) -> str:
        return f"Least squares: {self.formula}, {self.n:,} rows"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Coefficients": self.coefficients()}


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

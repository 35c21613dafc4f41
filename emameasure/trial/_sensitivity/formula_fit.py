"""A formula as an analysis: a mixed model, or least squares where it has no random term."""

from typing import Any

import numpy as np
import pandas as pd

from emameasure._errors import InputError, listed
from emameasure.trial._mixed.design import build_design
from emameasure.trial._mixed.linear import lmer
from emameasure.trial._sensitivity.regression import independent_columns

_ONE_GROUP = "all rows"


class _LeastSquares:
    def __init__(self, formula: str, frame: pd.DataFrame) -> None:
        # A stand-in random term lets the mixed models' reader code and name the fixed terms.
        self._design = build_design(
            f"{formula} + (1 | `{_ONE_GROUP}`)", frame.assign(**{_ONE_GROUP: 0}), None
        )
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
    outside_names = "".join(formula.split("`")[::2])
    return lmer(formula, frame) if "|" in outside_names else _LeastSquares(formula, frame)

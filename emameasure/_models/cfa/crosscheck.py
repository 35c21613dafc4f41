"""A second opinion on the covariance structure, from semopy."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError
from emameasure._common.printing import Record
from emameasure._models.cfa.engine import estimate
from emameasure._models.cfa.names import Names
from emameasure._models.cfa.parameter_table import Design
from emameasure._models.cfa.problems import solution_doubts
from emameasure._models.cfa.syntax import Variables, model_syntax
from emameasure._numerics.patterns import group_by_pattern


@dataclass(frozen=True, repr=False, eq=False)
class Crosscheck(Record):
    """Our estimates beside semopy's, which `CFAFit.crosscheck` returns.

    Attributes:
        largest_difference: The largest absolute difference between the two programs.
        n: The number of people without missing values, to whom both programs were fitted.
        table: A row for each loading, variance and covariance, which is named by its `kind`, `item`, `wave`
            and `wave2`. It has the estimates of `emameasure` and `semopy`, and their `difference`.
        warnings: What you should know about the comparison.
    """

    largest_difference: float
    n: int
    table: pd.DataFrame
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        return (
            f"Largest difference from semopy on {self.n} complete cases: "
            f"{self.largest_difference:.2g}\nsemopy cannot check the intercepts, the factor means or the "
            "handling of missing data, so it does not check the scores, chi-square or effects."
        )

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Estimates": self.table}


def crosscheck(design: Design, names: Names, values: Floats) -> Crosscheck:
    import semopy

    complete = values[~np.isnan(values).any(axis=1)]
    if len(complete) <= values.shape[1] or np.linalg.matrix_rank(np.cov(complete.T)) < values.shape[1]:
        cause = f"semopy cannot fit the {len(complete)} complete cases: their covariance matrix is singular."
        raise InputError(cause, "crosscheck", "Run fit.syntax('lavaan') in R instead.")
    # Free intercepts leave the covariance structure alone to be fitted, as in semopy.
    design = replace(design, equal_intercepts=False)
    ours = estimate(design, group_by_pattern(complete))
    variables = Variables.of(names, design)
    # semopy's optimiser needs variances near 1.
    unit = complete.std(axis=0).mean()
    theirs = semopy.Model(model_syntax(design, names, "semopy"))
    outcome = theirs.fit(pd.DataFrame(complete / unit, columns=variables.indicators), options={"ftol": 1e-14})
    found = {
        frozenset((row.lval, row.rval)): row.Estimate for row in theirs.inspect(information=None).itertuples()
    }

    cells = ours.table.cells
    table = pd.DataFrame(names.keys(cells) | {"emameasure": ours.table.cell_values(ours.estimates)})
    table["semopy"] = [
        found.get(frozenset(variables.statement(cell)[::2]), np.nan)
        * (1 if cell.kind == "loading" else unit**2)
        for cell in cells
    ]
    table = table[~table["kind"].isin(["intercept", "factor_mean"])].reset_index(drop=True)
    table["difference"] = table["emameasure"] - table["semopy"]
    warnings = [f"On complete cases: {doubt.text}" for doubt in solution_doubts(ours, names)]
    if (table.loc[table["kind"].str.endswith("_variance"), "emameasure"] < 0).any():
        warnings.append("semopy keeps variances at 0 or above, so it cannot reach this solution.")
    if not outcome.success:
        warnings.append(f"semopy did not converge: {outcome.message}.")
    return Crosscheck(
        float(table["difference"].abs().max(skipna=False)), len(complete), table, tuple(warnings)
    )

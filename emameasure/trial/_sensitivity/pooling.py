"""Rubin's rules, with Barnard and Rubin's degrees of freedom."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError, listed
from emameasure._common.printing import Record
from emameasure._common.setting_checks import POSITIVE
from emameasure.trial._sensitivity.imputation_scope import Scope
from emameasure.trial._sensitivity.robust import t_inference

Analysis = str | Callable[[pd.DataFrame], Any]

# As in mice 3.15; it keeps the degrees of freedom finite where all imputations agree.
_LEAST_MISSING_SHARE = 1e-4


@dataclass(frozen=True, repr=False, eq=False)
class Pooled(Record):
    """Estimates pooled over imputations.

    `estimates` has a row for each term, with its test and 95% interval; the `within` and `between`
    variances; `fmi`, the fraction of missing information; and `mc_error`, the estimate's standard error
    from using only so many `imputations`.
    """

    estimates: pd.DataFrame
    imputations: int
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        return f"Pooled over {self.imputations} imputations"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Estimates": self.estimates.drop(columns=["within", "between"])}


def pool(results: Iterable[Any], *, df: float | None = None) -> Pooled:
    """Pool the same analysis of several completed data sets, as R's `mice::pool` does.

    Each result is a model from `lmer` or `glmer`, a result with `effects` (as from `complier_effect`), or a
    table with the columns `estimate` and `se`. A table's rows are labelled by its `term` column, its index,
    or else the columns before `estimate`, as in `contrasts` and `marginal_means`. Pooled tests are not
    adjusted for multiple comparisons. `df` is the degrees of freedom that complete data would have: by
    default the harmonic mean of each term's `df`, or infinite without that column.
    """
    results = list(results)
    if len(results) < 2:
        raise InputError(
            f"Rubin's rules need at least two results, not {len(results)}.",
            "results",
            "Give one for each imputation.",
        )
    tables = [_table(result) for result in results]
    terms = tables[0].index
    for number, table in enumerate(tables, 1):
        _require_poolable(table, terms, number)
    tables = [table.loc[terms] for table in tables]
    estimates, errors, dfs = (
        np.array([table.get(name, np.full(len(terms), np.inf)) for table in tables], dtype=float)
        for name in ("estimate", "se", "df")
    )
    if df not in (None, np.inf):
        POSITIVE.require("df", df)
    # A singular fit's df leap to the number of rows, and would carry a plain mean with them.
    with np.errstate(divide="ignore"):
        complete_df = 1 / (1 / dfs).mean(axis=0) if df is None else np.full(len(terms), df)
    counts = Counter(warning for result in results for warning in getattr(result, "warnings", ()))
    warnings = tuple(f"In {count} of {len(results)} analyses: {warning}" for warning, count in counts.items())
    if "contrast" in terms.names and len(terms.unique("contrast")) > 1:
        warnings += (
            "The pooled p-values and intervals are not adjusted for multiple comparisons, "
            "whatever adjustment the contrasts had.",
        )
    return Pooled(pd.DataFrame(_rubin(estimates, errors, complete_df), terms), len(results), warnings)


def analyse_each(
    frames: Sequence[pd.DataFrame], analysis: Analysis, scope: Scope, warnings: Sequence[str]
) -> Pooled:
    if isinstance(analysis, str):
        from emameasure.trial._sensitivity.formula_fit import fit_formula

        results = [fit_formula(analysis, frame) for frame in frames]
    else:
        results = [analysis(frame.copy()) for frame in frames]
    pooled = pool(results)
    formula = analysis if isinstance(analysis, str) else getattr(results[0], "formula", None)
    unseen = scope.warnings(formula, frames[0]) if isinstance(formula, str) else []
    return replace(pooled, warnings=(*warnings, *unseen, *pooled.warnings))


def _table(result: Any) -> pd.DataFrame:
    table = result
    if not isinstance(result, pd.DataFrame):
        table = result.coefficients() if hasattr(result, "coefficients") else getattr(result, "effects", None)
    if not isinstance(table, pd.DataFrame) or not {"estimate", "se"} <= set(table.columns):
        raise InputError(
            f"This {type(result).__name__} has no estimates with standard errors.",
            "results",
            "Give fitted models, or tables with the columns 'estimate' and 'se'.",
        )
    if "term" in table.columns:
        return table.set_index("term")
    labels = list(table.columns[: list(table.columns).index("estimate")])
    return table.set_index(labels) if labels and _is_numbered(table) else table


def _is_numbered(table: pd.DataFrame) -> bool:
    return table.index.name is None and pd.api.types.is_integer_dtype(table.index)


def _require_poolable(table: pd.DataFrame, terms: pd.Index, number: int) -> None:
    if table.index.has_duplicates or set(table.index) != set(terms):
        raise InputError(
            f"The results do not have the same terms, once each: {listed(terms)} against "
            f"{listed(table.index)}.",
            f"result {number}",
            "Run the same analysis on each data set, and merge categories that are rare.",
        )
    usable = (
        np.isfinite(table[["estimate", "se"]].astype(float)).all(axis=1)
        & (table["se"] > 0)
        & (table.get("df", 1) > 0)
    )
    if not usable.all():
        raise InputError(
            f"The estimate, standard error or df of {listed(table.index[~usable])} is missing or impossible.",
            f"result {number}",
            "Simplify the analysis until it works on every data set.",
        )


def _rubin(estimates: Floats, errors: Floats, complete_df: Floats) -> dict[str, Floats | float]:
    m = len(estimates)
    within, between = (errors**2).mean(axis=0), estimates.var(axis=0, ddof=1)
    total = within + (1 + 1 / m) * between
    missing_share = 1 - within / total
    share = np.maximum(missing_share, _LEAST_MISSING_SHARE)
    observed_df = (1 - 2 / (complete_df + 3)) * complete_df * (1 - share)
    df = 1 / (share**2 / (m - 1) + 1 / observed_df)
    return {
        **t_inference(estimates.mean(axis=0), np.sqrt(total), df),
        "within": within,
        "between": between,
        "fmi": missing_share + (1 - missing_share) * 2 / (df + 3),
        "mc_error": np.sqrt(between / m),
    }

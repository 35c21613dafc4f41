"""Pooling the same analysis over imputations."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError, listed
from emameasure._common.setting_checks import POSITIVE, one_or_several, require_choice
from emameasure._models.mixed.fixed_effects import (
    Comparisons,
    Estimates,
    FittedModel,
    Wanted,
    estimates_of,
    fixed_part_of,
    tester_of,
)
from emameasure._models.mixed.multiplicity import Family
from emameasure._models.mixed.summaries import low_df_warnings
from emameasure.trial._sensitivity.comparison import PAIR
from emameasure.trial._sensitivity.imputation_scope import Scope
from emameasure.trial._sensitivity.rubin import d1, rubin, typical_df

Analysis = str | Callable[[pd.DataFrame], Any]


@dataclass(frozen=True, repr=False, eq=False)
class Pooled(Comparisons):
    """Estimates that were pooled over imputations.

    If the analysis was a model, you can also ask this result for omnibus tests, marginal means, contrasts and
    non-inferiority. Each of them is worked out in every imputation, and then pooled.

    Attributes:
        estimates: A row for each term, with its test and interval. `within` and `between` are the variances
            within and between the imputations. `fmi` is the fraction of missing information. `mc_error` says
            how much the estimate would move with another seed.
        imputations: How many imputations were pooled.
        warnings: What you should know before you use the numbers.
    """

    estimates: pd.DataFrame
    imputations: int
    warnings: tuple[str, ...]
    _models: tuple[FittedModel, ...] = ()
    _complete_df: float | None = None

    def anova(self, ddf: str = "satterthwaite") -> pd.DataFrame:
        """Test each term of the model as a whole, with the pooled Wald test that R's mice calls D1.

        The hypotheses are the type III ones of the model's own `anova`.

        Args:
            ddf: The degrees of freedom of a linear model: "satterthwaite" or "kenward-roger".

        Returns:
            A row for each term, with `F`, `num_df`, `den_df` and `p`. `riv` is the relative increase in
            variance that the missing values cause.
        """
        by_term = fixed_part_of(self._fitted()[0]).by_term
        tests = [self._joint(rows, ddf) if len(rows) else {"num_df": 0} for rows in by_term.values()]
        return pd.DataFrame(
            tests, pd.Index(list(by_term), name="term"), ["F", "num_df", "den_df", "p", "riv"]
        )

    def joint_test(self, coefficients: str | Sequence[str], ddf: str = "satterthwaite") -> pd.Series:
        """Test whether several coefficients are all zero. This is mice's D1 for the model without them.

        Args:
            coefficients: Their names, as in `estimates`.
            ddf: The degrees of freedom of a linear model: "satterthwaite" or "kenward-roger".

        Returns:
            `F`, `num_df`, `den_df`, `p` and `riv`, as in `anova`.
        """
        names, wanted = fixed_part_of(self._fitted()[0]).names, one_or_several("coefficients", coefficients)
        for name in wanted:
            require_choice("coefficient", name, names)
        return pd.Series(self._joint(np.eye(len(names))[names.get_indexer(wanted)], ddf), name="D1")

    def _joint(self, rows: Floats, ddf: str) -> dict[str, float]:
        names, found = fixed_part_of(self._models[0]).names, []
        for model in self._models:
            part, tester = fixed_part_of(model), tester_of(model, ddf)
            own = rows @ part.to_coefficients[part.names.get_indexer(names)]
            found.append(
                (own @ tester.coefficients, own @ tester.covariance @ own.T, tester.f_tests([own])[0][1])
            )
        estimates, covariances, df = map(np.array, zip(*found, strict=True))
        return d1(estimates, covariances, self._complete_df or float(typical_df(df)))

    def _estimates(self, wanted: Wanted, ddf: str) -> Estimates:
        each = [estimates_of(model, wanted, ddf) for model in self._fitted()]
        if len({found.estimate.shape for found in each}) > 1:
            cause = "A factor does not have the same levels in every imputation."
            raise InputError(cause, "the analysis", "Merge its rare categories.")
        estimates, errors, df = np.array([found[1:4] for found in each]).swapaxes(0, 1)
        combined = rubin(estimates, errors, _complete(df, self._complete_df))
        return each[0]._replace(estimate=combined.estimate, se=combined.se, df=combined.df)

    def _fitted(self) -> tuple[FittedModel, ...]:
        if not self._models:
            remedy = "Give `analyse` a formula, or a function that returns the result of lmer or glmer."
            raise InputError("These are pooled tables, which hold no model to ask.", "the analysis", remedy)
        return self._models

    def _heading(self) -> str:
        return f"Pooled over {self.imputations} imputations"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Estimates": self.estimates.drop(columns=["within", "between"])}


def pool(results: Iterable[Any], *, df: float | None = None) -> Pooled:
    """Pool the same analysis of several completed data sets by Rubin's rules, as R's `mice::pool` does.

    Tables from `contrasts` and `non_inferiority` keep their adjustment, confidence level and margin. Their
    p-values, intervals and verdicts are worked out again from the pooled estimates.

    Args:
        results: One result for each data set. It is a model from `lmer` or `glmer`, a result with `effects`
            such as that of `complier_effect`, or a table with the columns `estimate` and `se`. A table's rows
            are labelled by its `term` column, by its index, or else by the columns before `estimate`.
        df: The degrees of freedom that complete data would have. By default they are the harmonic mean of
            each term's `df`, or infinite if the results have none.

    Returns:
        The `Pooled` estimates.
    """
    results = list(results)
    if len(results) < 2:
        raise InputError(
            f"Rubin's rules need at least two results, not {len(results)}.",
            "results",
            "Give one for each imputation.",
        )
    tables = [estimate_table(result) for result in results]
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
    combined, (family, notes) = rubin(estimates, errors, _complete(dfs, df)), _family(results)
    columns = (family or Family()).columns(*combined[:3])
    columns |= {name: getattr(combined, name) for name in ("within", "between", "fmi", "mc_error")}
    counts = Counter(warning for result in results for warning in getattr(result, "warnings", ()))
    warnings = tuple(f"In {count} of {len(results)} analyses: {warning}" for warning, count in counts.items())
    if family is None and "contrast" in terms.names and len(terms.unique("contrast")) > 1:
        warnings += (
            "These tables do not say how their contrasts were adjusted, so the pooled p-values and "
            "intervals are not adjusted for multiple comparisons. Pool the tables as `contrasts` returns "
            "them.",
        )
    warnings += notes + low_df_warnings(terms, combined.df)
    models = tuple(results) if all(isinstance(result, FittedModel) for result in results) else ()
    table = pd.DataFrame(columns, terms)
    table.attrs |= {key: value for key, value in tables[0].attrs.items() if key == PAIR}
    return Pooled(family.attach(table) if family else table, len(results), warnings, models, df)


def _complete(degrees: Floats, given: float | None) -> Floats:
    return typical_df(degrees) if given is None else np.full(degrees.shape[1], given)


def _family(results: Sequence[Any]) -> tuple[Family | None, tuple[str, ...]]:
    """How the tables were tested, and a warning if they were not all tested alike."""
    families = [Family.of(result) for result in results if isinstance(result, pd.DataFrame)]
    known = [family for family in families if family]
    if len(known) < len(results):
        return None, ()
    if len(set(known)) == 1:
        return known[0], ()
    margins = [family.margin for family in known if family.margin is not None]
    if len(margins) < len(known) or len({family._replace(margin=None) for family in known}) > 1:
        return None, (
            "The tables differ in their adjustment or level, so the pooled intervals are plain 95% ones.",
        )
    margin = float(np.mean(margins))
    note = (
        f"The margin differs between the imputations, so the verdict uses its mean, {margin:.3g}. Fix it in "
        "advance."
    )
    return known[0]._replace(margin=margin), (note,)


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


def estimate_table(result: Any) -> pd.DataFrame:
    """A result's estimates with their standard errors, indexed by their labels."""
    table = result.estimates if isinstance(result, Pooled) else result
    if not isinstance(table, pd.DataFrame):
        table = result.coefficients() if hasattr(result, "coefficients") else getattr(result, "effects", None)
    if not isinstance(table, pd.DataFrame) or not {"estimate", "se"} <= set(table.columns):
        raise InputError(
            f"This {type(result).__name__} has no estimates with standard errors.",
            "results",
            "Give fitted models, or tables with the columns 'estimate' and 'se'. For omnibus tests, pool the "
            "models and call anova() on the result.",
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

"""One model for each of many outcomes, with the false discovery rate controlled within families."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from emameasure._common.data_checks import as_names
from emameasure._common.errors import InputError, listed
from emameasure._common.printing import Record
from emameasure._models.mixed.logistic import glmer
from emameasure._models.mixed.marginal import Names, Settings
from emameasure.trial._sensitivity.formula_fit import fit_formula
from emameasure.trial._sensitivity.imputation import Imputations
from emameasure.trial._tables.families import benjamini_hochberg

_PLACEHOLDER = "{outcome}"
_SHOWN = ["estimate", "se", "df", "ci_low", "ci_high", "odds_ratio", "odds_ratio_low", "odds_ratio_high", "p"]


@dataclass(frozen=True, repr=False, eq=False)
class OutcomeTests(Record):
    """The same contrasts for many outcomes, which `analyse_outcomes` returns.

    Attributes:
        table: A row for each outcome and contrast, with its `family`, `estimate`, `se`, `df`, `ci_low`,
            `ci_high` and `p`. None of those is adjusted. `p_adjusted` is Benjamini and Hochberg's, and
            `significant` says whether it is at most `alpha`. The estimates of binary outcomes are log odds,
            with odds ratios beside.
        models: Each outcome's model, or its `Pooled` result.
        alpha: The false discovery rate.
        warnings: The models' warnings, each under the name of its outcome.
    """

    table: pd.DataFrame
    models: Mapping[str, Any]
    alpha: float
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        return (
            f"{len(self.models)} outcomes, at a false discovery rate of {self.alpha:g} in each family and "
            "contrast"
        )

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Contrasts": self.table}


def analyse_outcomes(
    formula: str,
    data: pd.DataFrame | Imputations,
    outcomes: Sequence[str] | Mapping[str, Sequence[str]],
    *,
    factor: Names,
    reference: object = None,
    by: Names = (),
    at: Settings | None = None,
    interaction: bool = False,
    binary: str | Sequence[str] = (),
    ddf: str = "satterthwaite",
    alpha: float = 0.05,
) -> OutcomeTests:
    """Fit the same model to many outcomes, and control the false discovery rate within their families.

    Each contrast is adjusted on its own, over the outcomes of a family.

    Args:
        formula: The model, with `{outcome}` where the outcome's name goes. It can be part of a column's name,
            as in "{outcome}_post ~ {outcome}_pre + arm + (1 | school)".
        data: A data frame, or the result of `impute`.
        outcomes: The names to put in the formula. A dictionary sorts them into families, as in
            `{"mood": ["anxiety", "depression"], "school": ["attendance"]}`. A list is one family.
        factor: The column whose levels are compared, usually the arm.
        reference: The level to subtract from each of the others.
        by: Columns that divide the comparisons into subgroups.
        at: Values at which to hold columns, as in `{"week": 8}`.
        interaction: True gives contrasts of contrasts, as in a model's `contrasts`.
        binary: The outcomes that get a logistic model.
        ddf: The degrees of freedom of the linear models: "satterthwaite" or "kenward-roger".
        alpha: The false discovery rate.

    Returns:
        The `OutcomeTests`.
    """
    families = outcomes if isinstance(outcomes, Mapping) else {"all": as_names(outcomes)}
    names, logistic = [name for own in families.values() for name in as_names(own)], as_names(binary)
    if not isinstance(formula, str) or _PLACEHOLDER not in formula or not names:
        remedy = 'Name the outcomes, and write the formula like "{outcome} ~ arm + (1 | school)".'
        raise InputError("The formula has no {outcome}, or there are no outcomes.", "formula", remedy)
    if stray := [name for name in logistic if name not in names]:
        raise InputError(f"{listed(stray)} is not among the outcomes.", "binary", "Add it to them.")
    models, tables = {}, {}
    for name in names:
        fit = partial(glmer if name in logistic else fit_formula, _filled(formula, name))
        options: dict[str, Any] = {"by": by, "at": at, "reference": reference, "interaction": interaction}
        try:
            models[name] = data.analyse(fit) if isinstance(data, Imputations) else fit(data)
            options |= {} if name in logistic else {"ddf": ddf}
            tables[name] = models[name].contrasts(factor, adjust="none", **options)
        except InputError as error:
            raise InputError(error.cause, f"outcome {name!r}, {error.place}", error.remedy) from None
    keys = list(tables[names[0]].loc[:, :"contrast"])
    table = pd.concat(tables, names=["outcome"]).reset_index("outcome").reset_index(drop=True)
    table = table.filter(["outcome", *keys, *_SHOWN]).assign(p_adjusted=float("nan"), significant=False)
    table.insert(0, "family", "")
    table.attrs.clear()
    for _, rows in table.groupby(keys, sort=False):
        p_values = rows.set_index("outcome")["p"].reindex(list(tables))
        adjusted = benjamini_hochberg(p_values, families=families, alpha=alpha).table.loc[rows["outcome"]]
        for column in ("family", "p_adjusted", "significant"):
            table.loc[rows.index, column] = adjusted[column].to_numpy()
    warnings = (f"{name}: {warning}" for name, model in models.items() for warning in model.warnings)
    return OutcomeTests(table, models, float(alpha), tuple(warnings))


def _filled(formula: str, outcome: str) -> str:
    """Backticks go around every name that the outcome is part of, so that it may be any text."""

    def quoted(name: re.Match[str]) -> str:
        return f"`{name[0].strip('`').replace(_PLACEHOLDER, outcome)}`"

    return re.sub(r"`[^`]*`|[\w.]*\{outcome\}[\w.]*", quoted, formula)

"""Who is missing what, and whether it looks like chance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from emameasure._common.data_checks import (
    as_names,
    numbers,
    require_columns,
    require_complete,
    require_observed,
)
from emameasure._common.errors import InputError, listed
from emameasure._common.printing import Record
from emameasure._numerics.distributions import chi_square_p

if TYPE_CHECKING:
    from emameasure._models.mixed.logistic import LogisticMixedModel


@dataclass(frozen=True, repr=False, eq=False)
class MissingPatterns(Record):
    """A description of missing values.

    `patterns` has a row for each pattern, commonest first, and is True where a column is missing; `counts`
    has each pattern's rows. `rates` has the share missing by column, and by arm where one was given.
    `monotone` says whether a row that lacks one column always lacks the later ones too.
    """

    patterns: pd.DataFrame
    counts: pd.Series
    rates: pd.DataFrame
    monotone: bool
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        complete = self.counts[~self.patterns.any(axis=1)].sum()
        kind = "monotone" if self.monotone else "not monotone"
        return f"{complete:,} of {self.counts.sum():,} rows are complete; the patterns are {kind}"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        marks = self.patterns.map(lambda absent: "missing" if absent else ".")
        return {"Patterns": pd.concat([marks, self.counts], axis=1), "Rates": self.rates}


@dataclass(frozen=True, repr=False, eq=False)
class LittleTest(Record):
    """Little's test on `n` rows. A small `p` speaks against their being missing completely at random."""

    chi_square: float
    df: int
    p: float
    n: int
    patterns: int
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        return (
            f"Little's MCAR test: chi-square({self.df}) = {self.chi_square:.2f}, p = {self.p:.3g} "
            f"({self.n:,} rows, {self.patterns} patterns)"
        )


def missing_patterns(
    frame: pd.DataFrame, columns: Sequence[str], *, arm: str | None = None
) -> MissingPatterns:
    """Count the patterns and rates of missing values in `columns`, which are in time order.

    Give one row for everyone who was randomised, also for those with no data.
    """
    columns = _named(columns, least=1)
    require_columns(frame, [*columns, arm])
    require_complete(frame, [arm], "Give every row its arm, or leave out those who were not randomised.")
    absent = frame[columns].isna()
    patterns, counts = np.unique(absent.to_numpy(), axis=0, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    groups: list[tuple[dict[str, object], pd.DataFrame]] = [({}, absent)]
    if arm is not None:
        groups = [
            ({"arm": level}, rows)
            for level, rows in absent.groupby(pd.Categorical(frame[arm]), observed=True)
        ]
    rates = [
        {"column": name, **group, "n": len(rows), "missing": rows[name].sum(), "share": rows[name].mean()}
        for name in columns
        for group, rows in groups
    ]
    return MissingPatterns(
        pd.DataFrame(patterns[order], columns=columns),
        pd.Series(counts[order], name="rows"),
        pd.DataFrame(rates),
        bool((patterns[:, :-1] <= patterns[:, 1:]).all()),
        tuple(f"The column {name!r} has no observed value." for name in columns if absent[name].all()),
    )


def little_test(frame: pd.DataFrame, columns: Sequence[str]) -> LittleTest:
    """Test whether the means of numeric `columns` are the same in every pattern of missing values.

    The test takes rows as independent, so it rejects too often where both the values and their absence
    cluster; `missingness_model` allows for that. No test can tell missing at random from not at random.
    """
    from emameasure._numerics.saturated import fit_saturated

    columns = _named(columns, least=2)
    require_columns(frame, columns)
    require_observed(frame, columns)
    values = np.column_stack([numbers(frame[name]) for name in columns])
    if constant := [name for name in columns if frame[name].nunique() == 1]:
        raise InputError(
            "A column has the same value in every row.", f"columns {listed(constant)}", "Leave it out."
        )
    values = values[~np.isnan(values).all(axis=1)]
    patterns, members = np.unique(~np.isnan(values), axis=0, return_inverse=True)
    df = int(patterns.sum()) - len(columns)
    if df == 0:
        raise InputError(
            "No column is observed in more than one pattern, so there is nothing to compare.",
            f"columns {listed(columns)}",
            "Name columns with missing values together with baselines that are complete.",
        )
    fit = fit_saturated(values)
    if not fit.converged:
        raise InputError(
            "The means and covariances could not be estimated: EM did not converge.",
            f"columns {listed(columns)}",
            "Leave out columns that are rarely observed, or that follow exactly from others.",
        )
    chi_square = 0.0
    for number, seen in enumerate(patterns):
        rows = values[members.ravel() == number][:, seen]
        gap = rows.mean(axis=0) - fit.mean[seen]
        chi_square += len(rows) * float(gap @ np.linalg.solve(fit.covariance[np.ix_(seen, seen)], gap))
    empty = len(frame) - len(values)
    warnings = [f"{empty} rows have none of the columns, and were left out."] if empty else []
    return LittleTest(
        chi_square, df, float(chi_square_p(chi_square, df)), len(values), len(patterns), tuple(warnings)
    )


def missingness_model(
    frame: pd.DataFrame, outcome: str, *, predictors: str | Sequence[str], cluster: str | Sequence[str]
) -> "LogisticMixedModel":
    """Fit a multilevel logistic model of whether `outcome` is missing, and return it as `glmer` does.

    An odds ratio above 1 means more missing values. `cluster` names the grouping for a random intercept, or
    nested ones from the outermost in. For interactions, call `glmer` on a 0/1 column of your own.
    """
    from emameasure._models.mixed.logistic import glmer

    predictors, levels = as_names(predictors), as_names(cluster)
    require_columns(frame, [outcome, *predictors, *levels])
    require_observed(frame, [outcome])
    if frame[outcome].notna().all():
        raise InputError(
            f"No value of {outcome!r} is missing.", f"column {outcome!r}", "Name an incomplete column."
        )
    fixed = " + ".join(f"`{name}`" for name in predictors) or "1"
    groups = "/".join(f"`{name}`" for name in levels)
    data = frame[[*predictors, *levels]].assign(
        **{f"{outcome} is missing": frame[outcome].isna().astype(int)}
    )
    return glmer(f"`{outcome} is missing` ~ {fixed} + (1 | {groups})", data)


def _named(columns: Sequence[str], least: int) -> list[str]:
    names = as_names(columns)
    if len(names) < least:
        raise InputError("Too few columns are named.", "columns", f"Name at least {least}.")
    return names

"""Who is missing what, and whether it looks like chance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.data_checks import (
    as_names,
    is_number,
    numbers,
    require_columns,
    require_complete,
    require_observed,
)
from emameasure._common.errors import InputError, counted, listed
from emameasure._common.factors import covariate_columns
from emameasure._common.printing import Record
from emameasure._numerics.distributions import chi_square_p

if TYPE_CHECKING:
    from emameasure._models.mixed.logistic import LogisticMixedModel


@dataclass(frozen=True, repr=False, eq=False)
class MissingPatterns(Record):
    """A description of the missing values.

    Attributes:
        patterns: A row for each pattern, with the commonest first. It is true where a column is missing.
        counts: The number of rows with each pattern.
        rates: The number and share of missing values in each column, and in each arm if one was given.
        monotone: Whether a row that lacks one column always lacks the later ones too.
        warnings: Any column that has no value at all.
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
    """Little's test of whether values are missing completely at random.

    Attributes:
        chi_square: The test statistic.
        df: Its degrees of freedom.
        p: A small value speaks against the values being missing completely at random.
        n: The number of rows that were used.
        patterns: The number of patterns of missing values.
        warnings: Any rows that were left out.
    """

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
    """Count the patterns and rates of missing values.

    Args:
        frame: A row for everyone who was randomised, also for those without any data.
        columns: The columns to describe, in time order.
        arm: The column of arms, for rates by arm.

    Returns:
        The `MissingPatterns`.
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
    """Test whether values are missing completely at random, with Little's test.

    It asks whether the means are the same in every pattern of missing values. It treats the rows as
    independent, so it rejects too often where both the values and their absence cluster; `missingness_model`
    allows for that. No test can tell whether values are missing at random or not at random.

    Args:
        frame: A row for each person.
        columns: Two or more columns. A column of categories counts as a 0/1 column for each level but the
            first.

    Returns:
        The `LittleTest`.
    """
    from emameasure._numerics.saturated import fit_saturated

    columns = _named(columns, least=2)
    require_columns(frame, columns)
    require_observed(frame, columns)
    values = np.hstack([_as_numbers(frame[name]) for name in columns])
    if constant := [name for name in columns if frame[name].nunique() == 1]:
        raise InputError(
            "A column has the same value in every row.", f"columns {listed(constant)}", "Leave it out."
        )
    values = values[~np.isnan(values).all(axis=1)]
    patterns, members = np.unique(~np.isnan(values), axis=0, return_inverse=True)
    df = int(patterns.sum()) - values.shape[1]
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
    warnings = (
        [f"The test leaves out {counted(int(empty), 'row')} with none of the columns."] if empty else []
    )
    return LittleTest(
        chi_square, df, float(chi_square_p(chi_square, df)), len(values), len(patterns), tuple(warnings)
    )


def missingness_model(
    frame: pd.DataFrame, outcome: str, *, predictors: str | Sequence[str], cluster: str | Sequence[str]
) -> "LogisticMixedModel":
    """Find what predicts a missing outcome, with a multilevel logistic model.

    For interactions, call `glmer` on a 0/1 column of your own.

    Args:
        frame: A row for each person.
        outcome: The column with missing values.
        predictors: The columns that may predict a missing value.
        cluster: The column of clusters, or a list of nested ones that starts with the outermost.

    Returns:
        The model, as `glmer` returns it. An odds ratio above 1 means more missing values.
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


def _as_numbers(column: pd.Series) -> Floats:
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if is_categorical or (not is_number(column) and pd.to_numeric(column, errors="coerce").isna().all()):
        return covariate_columns(column)
    return numbers(column)[:, None]  # a stray word among numbers is refused


def _named(columns: Sequence[str], least: int) -> list[str]:
    names = as_names(columns)
    if len(names) < least:
        raise InputError("Too few columns are named.", "columns", f"Name at least {least}.")
    return names

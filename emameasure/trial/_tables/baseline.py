"""Baseline characteristics by arm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.data_checks import as_names, column_of, numeric_columns
from emameasure._common.errors import InputError, listed
from emameasure._common.factors import Factor
from emameasure._common.printing import Record
from emameasure._models.mixed.variables import categories, read_column
from emameasure._numerics.distributions import chi_square_p, f_p
from emameasure.trial._tables.groups import groups_of, mean_and_sd

# More categories than this are ids, free text, or numbers that were read as text.
_MOST_LEVELS = 30


class _Cell(NamedTuple):
    variable: str
    level: str
    arm: str
    n: int
    missing: int
    mean: float = np.nan
    sd: float = np.nan
    frequency: float = np.nan
    percent: float = np.nan


class _Test(NamedTuple):
    test: str
    statistic: float = np.nan
    df: float = np.nan
    den_df: float = np.nan
    p: float = np.nan


@dataclass(frozen=True, repr=False, eq=False)
class BaselineTable(Record):
    """Baseline characteristics, from `baseline_table`.

    `summary` has a row for each variable, level and arm: n (with a value), missing, and either mean and sd or
    frequency and percent (of n). `tests` has a row for each variable: test, statistic, df, den_df (of F) and
    p.
    """

    summary: pd.DataFrame
    tests: pd.DataFrame
    warnings: tuple[str, ...]

    def formatted(self, *, decimals: int = 2) -> pd.DataFrame:
        """The table as text for a paper: a column for each arm, of "mean (SD)" or "n (%)", and the test."""
        rows = []
        for variable, cells in self.summary.groupby("variable", sort=False):
            test = _test_text(self.tests.loc[variable])
            for level, arms in cells.groupby("level", sort=False):
                rows.append(
                    [variable, level, *(_cell_text(cell, decimals) for cell in arms.itertuples()), *test]
                )
                test = ("", "")
            if arms.missing.any():
                rows.append([variable, "(missing)", *map(str, arms.missing), *test])
        headings = [f"{cell.arm} (n = {cell.n + cell.missing})" for cell in arms.itertuples()]
        return pd.DataFrame(rows, columns=["variable", "level", *headings, "test", "p"])

    def _heading(self) -> str:
        return "Baseline characteristics: mean (SD) or n (%). The tests take no account of clusters."

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"By arm": self.formatted()}


def baseline_table(
    data: pd.DataFrame, variables: str | Sequence[str], *, arm: str, categorical: str | Sequence[str] = ()
) -> BaselineTable:
    """Describe and compare the arms on `variables`, in data with one row for each person.

    Numbers get a mean, an SD, and a pooled-variance t test (second arm less first) or, with more arms, an F
    test. Text, logicals, categoricals and the numbers named in `categorical` get counts and Pearson's
    chi-square test, without a continuity correction. Each variable uses all rows that have it.
    """
    names, coded = list(dict.fromkeys(as_names(variables))), as_names(categorical)
    arms, warnings = groups_of(data, arm)
    if len(arms.levels) < 2:
        raise InputError(
            f"There is only one arm, {arms.levels[0]!r}.", f"column {arm!r}", "Give two or more."
        )
    if not names or arm in names:
        raise InputError("There are no variables, or the arm is one.", "variables", "Name the other columns.")
    if stray := [name for name in coded if name not in names]:
        raise InputError(f"{listed(stray)} is not among the variables.", "categorical", "Add it to them.")
    cells, tests = [], []
    for name in names:
        values, _ = read_column(column_of(data, name))
        if name in coded or isinstance(values, Factor) or values.dtype == bool:
            described, test = _count(name, categories(data, name), arms, warnings)
        else:
            described, test = _average(name, numeric_columns(data, [name], name="data")[:, 0], arms)
        if np.isnan(test.p):
            warnings.append(f"{name} has no test, as it does not vary or too few people have it.")
        elif empty := dict.fromkeys(cell.arm for cell in described if not cell.n):
            warnings.append(f"Nobody in {listed(empty)} has {name}, so its test compares the other arms.")
        cells += described
        tests.append(test)
    return BaselineTable(
        pd.DataFrame(cells), pd.DataFrame(tests, pd.Index(names, name="variable")), tuple(warnings)
    )


def _average(name: str, values: Floats, arms: Factor) -> tuple[list[_Cell], _Test]:
    cells = []
    for code, arm in enumerate(arms.levels):
        own = values[arms.codes == code]
        known = own[~np.isnan(own)]
        cells.append(_Cell(name, "", arm, len(known), len(own) - len(known), *mean_and_sd(known)))
    sizes, means, sds = np.array([(cell.n, cell.mean, cell.sd) for cell in cells if cell.n]).reshape(-1, 3).T
    between_df, within_df, within = len(sizes) - 1, sizes.sum() - len(sizes), np.nansum((sizes - 1) * sds**2)
    if between_df < 1 or not within > 0:
        return cells, _Test("t" if len(cells) == 2 else "F")
    f = sizes @ (means - np.average(means, weights=sizes)) ** 2 / between_df / (within / within_df)
    p = f_p(f, between_df, within_df)
    if len(cells) == 2:
        return cells, _Test("t", np.sign(means[1] - means[0]) * f**0.5, within_df, p=p)
    return cells, _Test("F", f, between_df, within_df, p)


def _count(name: str, factor: Factor, arms: Factor, warnings: list[str]) -> tuple[list[_Cell], _Test]:
    if not 0 < len(factor.levels) <= _MOST_LEVELS:
        raise InputError(
            f"{name!r} has {len(factor.levels):,} categories, and a table can show 1 to {_MOST_LEVELS}.",
            f"column {name!r}",
            "Convert it to numbers, group its values, or leave it out.",
        )
    # The last row and column take the code -1, for missing.
    tallies = np.zeros((len(factor.levels) + 1, len(arms.levels) + 1), dtype=np.int64)
    np.add.at(tallies, (factor.codes, arms.codes), 1)
    counts, missing = tallies[:-1, :-1], tallies[-1]
    sizes = counts.sum(axis=0)
    percents = 100 * counts / np.where(sizes > 0, sizes, np.nan)
    cells = [
        _Cell(name, level, arm, sizes[j], missing[j], frequency=float(counts[i, j]), percent=percents[i, j])
        for i, level in enumerate(factor.levels)
        for j, arm in enumerate(arms.levels)
    ]
    observed = counts[counts.any(axis=1)][:, sizes > 0]
    if min(observed.shape) < 2:
        return cells, _Test("chi-square")
    expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / observed.sum()
    if (expected < 5).any():
        warnings.append(f"{name} has expected counts below 5, so its chi-square p-value is rough.")
    statistic, df = (
        ((observed - expected) ** 2 / expected).sum(),
        (len(observed) - 1) * (observed.shape[1] - 1),
    )
    return cells, _Test("chi-square", statistic, df, p=chi_square_p(statistic, df))


def _cell_text(cell: _Cell, decimals: int) -> str:
    if not cell.n:
        return ""
    if np.isnan(cell.mean):
        return f"{cell.frequency:.0f} ({cell.percent:.1f}%)"
    return f"{cell.mean:.{decimals}f}" + (f" ({cell.sd:.{decimals}f})" if cell.n > 1 else "")


def _test_text(test: pd.Series) -> tuple[str, str]:
    if np.isnan(test.p):
        return "", ""
    degrees = ", ".join(f"{df:.0f}" for df in (test.df, test.den_df) if not np.isnan(df))
    return f"{test.test}({degrees}) = {test.statistic:.2f}", f"{test.p:.3f}" if test.p >= 0.001 else "< 0.001"

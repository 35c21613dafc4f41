"""Baseline characteristics by arm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.data_checks import as_names, require_columns, require_complete
from emameasure._common.errors import InputError, listed
from emameasure._common.factors import Factor, observed_factor
from emameasure._common.printing import Record
from emameasure.trial._tables.arm_tests import Test, compare_counts, compare_means, compare_ranks
from emameasure.trial._tables.cells import Cell, arm_columns, cell_table, cell_text, describe, read_variables
from emameasure.trial._tables.groups import groups_of


@dataclass(frozen=True, repr=False, eq=False)
class BaselineTable(Record):
    """Baseline characteristics, which `baseline_table` returns.

    Attributes:
        summary: A row for each variable, level and arm. `n` counts those with a value, and `missing` the
            others. Numbers have a `mean` and `sd`, and on request a `median`, `q1` and `q3`. Categories have
            a `frequency`, and its `percent` of n.
        tests: A row for each variable, with the `test`, its `statistic`, `df`, `den_df` (of an F test) and
            `p`.
        warnings: What you should know before you use the table.
        category_tests: With `each_category`, the test of each category against all the others.
        of_clusters: The variables that belong to whole clusters. Their rows count clusters, and not people.
    """

    summary: pd.DataFrame
    tests: pd.DataFrame
    warnings: tuple[str, ...]
    category_tests: pd.DataFrame = field(default_factory=pd.DataFrame)
    of_clusters: tuple[str, ...] = ()
    _sizes: Mapping[str, int] = field(default_factory=dict)
    _cluster: str | None = None

    def formatted(self, *, decimals: int = 2) -> pd.DataFrame:
        """Write the table as text for a paper.

        Args:
            decimals: How many decimals the means and medians get.

        Returns:
            A column for each arm, of "mean (SD)", "median [quartiles]" or "n (%)", and then the test and its
            p.
        """
        rows = []
        for variable, cells in self.summary.groupby("variable", sort=False):
            test = _test_text(self.tests.loc[variable])
            name = f"{variable} (one for each {self._cluster})" if variable in self.of_clusters else variable
            if each := (variable, cells["level"].iloc[0]) in self.category_tests.index:
                rows.append([name, "", *[""] * len(self._sizes), *test])
            for level, arms in cells.groupby("level", sort=False):
                test = _test_text(self.category_tests.loc[variable, level]) if each else test
                rows.append([name, level, *(cell_text(cell, decimals) for cell in arms.itertuples()), *test])
                test = ("", "")
            if arms.missing.any():
                rows.append([name, "(missing)", *map(str, arms.missing), *test])
        headings = [f"{arm} (n = {size})" for arm, size in self._sizes.items()]
        return pd.DataFrame(rows, columns=["variable", "level", *headings, "test", "p"])

    def _heading(self) -> str:
        cells = "mean (SD), median [quartiles]" if "median" in self.summary else "mean (SD)"
        tests = (
            "take no account of clusters"
            if self._cluster is None
            else f"allow for clustering by {self._cluster}"
        )
        return f"Baseline characteristics: {cells} or n (%). The tests {tests}."

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"By arm": self.formatted()}


def baseline_table(
    data: pd.DataFrame,
    variables: str | Sequence[str],
    *,
    arm: str,
    categorical: str | Sequence[str] = (),
    medians: str | Sequence[str] = (),
    cluster: str | None = None,
    overall: bool = False,
    each_category: bool = False,
) -> BaselineTable:
    """Describe the arms at baseline, and test whether they differ.

    Numbers get a mean, an SD and a pooled-variance t test (second arm minus first), or an F test for more
    arms. Text, logicals and categoricals get counts and Pearson's chi-square test, without a continuity
    correction. Each variable uses all the rows that have it.

    Args:
        data: A row for each person.
        variables: The columns to describe.
        arm: The column of arms.
        categorical: Those of the variables whose numbers are codes for categories.
        medians: Those of the variables that get a median with quartiles, and a rank test.
        cluster: The column of the clusters that were randomised. A variable that has one value for each
            cluster is then described and tested on the clusters. The tests of the others allow for
            clustering.
        overall: True adds a column for all the arms together.
        each_category: True also tests each category against all the others, where there are three or more.

    Returns:
        The `BaselineTable`, whose `formatted()` is the text for a paper.
    """
    arms, warnings = groups_of(data, arm)
    if len(arms.levels) < 2:
        raise InputError(
            f"There is only one arm, {arms.levels[0]!r}.", f"column {arm!r}", "Give two or more."
        )
    read, skewed = read_variables(data, variables, arm, categorical, medians), as_names(medians)
    clusters = None if cluster is None else _clusters(data, cluster, arms)
    cells: list[Cell] = []
    tests, by_category, of_clusters = {}, {}, []
    for name, values in read.items():
        own_arms, own_clusters = arms, clusters
        if clusters is not None and (rows := _one_row_a_cluster(values, clusters)) is not None:
            values, own_arms, own_clusters = values[rows], arms[rows], None
            of_clusters.append(name)
        described = describe(name, values, arm_columns(own_arms, overall), quartiles=name in skewed)
        tests[name], rough = _test(values, own_arms, own_clusters, ranked=name in skewed)
        if each_category and isinstance(values, Factor) and len(values.levels) > 2:
            for code, level in enumerate(values.levels):
                alone = Factor(np.where(values.codes < 0, -1, values.codes == code), ("other", level))
                by_category[name, level], rough_too = _test(alone, own_arms, own_clusters)
                rough |= rough_too
        if rough:
            warnings.append(
                f"{name} has expected counts below 5, so its chi-square p-value is only approximate."
            )
        if np.isnan(tests[name].p):
            warnings.append(f"{name} has no test, as it does not vary or too few people have it.")
        elif empty := dict.fromkeys(cell.arm for cell in described if not cell.n):
            warnings.append(f"Nobody in {listed(empty)} has {name}, so its test compares the other arms.")
        cells += described
    categories = pd.MultiIndex.from_tuples(list(by_category), names=["variable", "level"])
    return BaselineTable(
        cell_table(cells, quartiles=bool(skewed)),
        pd.DataFrame(list(tests.values()), pd.Index(list(tests), name="variable")),
        tuple(warnings),
        pd.DataFrame(list(by_category.values()), categories, Test._fields),
        tuple(of_clusters),
        {name: int(rows.sum()) for name, rows in arm_columns(arms, overall).items()},
        cluster,
    )


def _clusters(data: pd.DataFrame, cluster: str, arms: Factor) -> Ints:
    """Each row's cluster; -1 for a row without an arm."""
    require_columns(data, [cluster])
    require_complete(data[arms.codes >= 0], [cluster], "Give every row its cluster.")
    factor = observed_factor(data[cluster])
    codes = np.where(arms.codes < 0, -1, factor.codes)
    spanned = pd.Series(arms.codes[codes >= 0]).groupby(codes[codes >= 0]).nunique()
    if mixed := [factor.levels[code] for code in spanned.index[spanned > 1]]:
        raise InputError(
            f"Some clusters are in more than one arm: {listed(mixed, limit=5)}.",
            f"column {cluster!r}",
            "Give each cluster a label of its own. If people were randomised within clusters, leave "
            "`cluster` out.",
        )
    return codes


def _known(values: Factor | Floats) -> Bools:
    return values.codes >= 0 if isinstance(values, Factor) else ~np.isnan(values)


def _one_row_a_cluster(values: Factor | Floats, clusters: Ints) -> Ints | None:
    """For a variable of whole clusters, a row of each, with a value if it has one. None for any other."""
    known = _known(values) & (clusters >= 0)
    by_cluster = pd.Series((values.codes if isinstance(values, Factor) else values)[known]).groupby(
        clusters[known]
    )
    if by_cluster.nunique().max() != 1:
        return None
    rows = np.flatnonzero(clusters >= 0)
    rows = rows[np.argsort(~known[rows], kind="stable")]
    return rows[np.unique(clusters[rows], return_index=True)[1]]


def _test(
    values: Factor | Floats, arms: Factor, clusters: Ints | None, *, ranked: bool = False
) -> tuple[Test, bool]:
    """The test, and whether it is rough."""
    rows = _known(values) & (arms.codes >= 0)
    groups = arms.codes[rows], None if clusters is None else clusters[rows]
    if isinstance(values, Factor):
        return compare_counts(values.codes[rows], *groups)
    return (compare_ranks if ranked else compare_means)(
        values[rows], *groups, two_arms=len(arms.levels) == 2
    ), False


def _test_text(test: pd.Series) -> tuple[str, str]:
    if np.isnan(test.p):
        return "", ""
    degrees = ", ".join(f"{round(df, 1):g}" for df in (test.df, test.den_df) if not np.isnan(df))
    name = f"{test.test}({degrees})" if degrees else test.test
    return f"{name} = {test.statistic:.2f}", f"{test.p:.3f}" if test.p >= 0.001 else "< 0.001"

"""Tests of whether the arms differ in one variable. The arrays hold only the rows that have it.

With clusters, a test is divided by its design effect: how much more the clusters' sums of residuals vary than
they would among independent people. That is Rao and Scott's correction. For numbers in clusters of equal
size, it gives exactly the test of the clusters' means.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats, Ints
from emameasure._numerics.distributions import chi_square_p, f_p, two_sided_p


class Test(NamedTuple):
    test: str
    statistic: float = np.nan
    df: float = np.nan
    den_df: float = np.nan
    p: float = np.nan


def compare_means(values: Floats, arms: Ints, clusters: Ints | None, *, two_arms: bool) -> Test:
    """The pooled-variance t test of the second arm less the first, or the F test."""
    name, (sizes, means, residuals) = "t" if two_arms else "F", _by_arm(values, arms)
    between_df, within_df = len(sizes) - 1, float(len(values) - len(sizes))
    if between_df < 1 or not (pd.Series(values).groupby(arms).nunique() > 1).any():
        return Test(name)
    f = sizes @ (means - values.mean()) ** 2 / between_df / (residuals @ residuals / within_df)
    if clusters is not None:
        effect, within_df = _design_effect(residuals, arms, clusters)
        name, f = f"clustered {name}", f / effect
    p = f_p(f, between_df, within_df)
    if two_arms:
        return Test(name, np.sign(means[1] - means[0]) * f**0.5, within_df, p=p)
    return Test(name, f, between_df, within_df, p)


def compare_ranks(values: Floats, arms: Ints, clusters: Ints | None, *, two_arms: bool) -> Test:
    """Wilcoxon's rank-sum test, with R's corrections for ties and continuity, or Kruskal and Wallis's."""
    ranks = pd.Series(values).rank().to_numpy()
    if clusters is not None:
        test = compare_means(ranks, arms, clusters, two_arms=two_arms)
        return test._replace(test=f"{test.test} of ranks")
    name, (sizes, means, _) = "Wilcoxon W" if two_arms else "Kruskal-Wallis H", _by_arm(ranks, arms)
    if len(sizes) < 2 or np.ptp(ranks) == 0:
        return Test(name)
    if two_arms:
        w, pairs = sizes[0] * (means[0] - (sizes[0] + 1) / 2), sizes.prod()
        z = max(abs(w - pairs / 2) - 0.5, 0) / np.sqrt(pairs * ranks.var(ddof=1) / len(ranks))
        return Test(name, w, p=two_sided_p(z))
    h = sizes @ (means - ranks.mean()) ** 2 / ranks.var(ddof=1)
    return Test(name, h, len(sizes) - 1, p=chi_square_p(h, len(sizes) - 1))


def compare_counts(codes: Ints, arms: Ints, clusters: Ints | None) -> tuple[Test, bool]:
    """Pearson's chi-square test without a continuity correction, and whether an expected count is below 5."""
    members = (codes[:, None] == np.unique(codes)).astype(float)
    observed = members.T @ (arms[:, None] == np.unique(arms))
    if min(observed.shape) < 2:
        return Test("chi-square"), False
    expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / len(codes)
    statistic, df = (
        ((observed - expected) ** 2 / expected).sum(),
        (len(observed) - 1) * (observed.shape[1] - 1),
    )
    test = Test("chi-square", statistic, df, p=chi_square_p(statistic, df))
    if clusters is not None:
        effects, spare = np.array(
            [_design_effect(_by_arm(own, arms)[2], arms, clusters) for own in members.T]
        ).T
        f, den_df = statistic / df / np.average(effects, weights=1 - members.mean(axis=0)), spare[0]
        test = Test("clustered F", f, df, den_df, f_p(f, df, den_df))
    return test, bool((expected < 5).any())


def _by_arm(values: Floats, arms: Ints) -> tuple[Ints, Floats, Floats]:
    """The sizes and means of the arms that have rows, and the residuals."""
    _, codes, sizes = np.unique(arms, return_inverse=True, return_counts=True)
    means = np.bincount(codes, values) / sizes
    return sizes, means, values - means[codes]


def _design_effect(residuals: Floats, arms: Ints, clusters: Ints) -> tuple[float, float]:
    """The design effect and its degrees of freedom. Each cluster is in one arm."""
    _, first, codes, sizes = np.unique(clusters, return_index=True, return_inverse=True, return_counts=True)
    count, arm_sizes = len(np.unique(arms)), np.bincount(arms)[arms[first]]
    if len(sizes) <= count or not residuals.any():
        return np.nan, np.nan
    # A cluster pulls its arm's mean towards itself, which shrinks its residuals. A lone one has none left.
    left = 1 - sizes / arm_sizes
    squares = (np.bincount(codes, residuals)[left > 0] ** 2 / left[left > 0]).sum() / sizes[left > 0].sum()
    effect = squares / (residuals @ residuals / (len(residuals) - count))
    # Clusters of unequal size count as fewer, by Satterthwaite's rule.
    effective = sizes.sum() ** 2 / (sizes @ sizes)
    return effect if effect > 0 else np.nan, (len(sizes) - count) * effective / len(sizes)

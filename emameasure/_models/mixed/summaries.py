"""The tables and warnings that linear and logistic models share."""

from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Floats
from emameasure._common.errors import listed
from emameasure._models.mixed.design import BLANK, Design

RESIDUAL = "Residual"


def coefficient_names(design: Design, kept: Bools) -> pd.Index:
    return pd.Index([name for name, keep in zip(design.fixed.names, kept, strict=True) if keep], name="term")


def design_warnings(design: Design, kept: Bools) -> tuple[str, ...]:
    if kept.all():
        return design.warnings
    aliased = listed(design.fixed.names[column] for column in np.flatnonzero(~kept))
    return (*design.warnings, f"Columns that the others determine were dropped from the model: {aliased}.")


def fit_warnings(design: Design, converged: bool, singular_terms: Sequence[int]) -> tuple[str, ...]:
    warnings = []
    if not converged:
        warnings.append("The model did not converge, so do not trust its numbers. Try simpler random terms.")
    if singular_terms:
        groups = listed(dict.fromkeys(design.random[term].grouping.name for term in singular_terms))
        warnings.append(
            f"The fit is singular: a variance is zero, or a correlation is perfect, for {groups}."
        )
    return tuple(warnings)


def low_df_warnings(labels: Iterable[object], df: Floats) -> tuple[str, ...]:
    if not (low := df < 1 - 1e-6).any():
        return ()
    return (
        f"The degrees of freedom are below 1 for {listed(compress(labels, low))}. The data say almost "
        "nothing about that standard error, so its p-value and interval mean little. This happens when "
        "very few clusters hold most of the information. Try simpler random terms.",
    )


def describe(design: Design, title: str, loglik: float) -> str:
    groups = {
        part.grouping.name: np.count_nonzero(np.bincount(part.grouping.codes, part.applies))
        for part in design.random
    }
    counts = ", ".join(f"{count:,} groups of {name}" for name, count in groups.items())
    sizes = f"{design.complete.sum():,} rows, {counts}"
    return f"{title}: {design.formula.text}\n{sizes}; log-likelihood {loglik:.3f}"


def variance_table(design: Design, covariances: Sequence[Floats], residual: float | None) -> pd.DataFrame:
    rows = [
        (part.grouping.name, name, variance)
        for part, covariance in zip(design.random, covariances, strict=True)
        for name, variance in zip(part.matrix.names, covariance.diagonal(), strict=True)
    ]
    if residual is not None:
        rows.append((RESIDUAL, "", residual))
    groups, terms, variances = zip(*rows, strict=True)
    return pd.DataFrame({"group": groups, "term": terms, "variance": variances, "sd": np.sqrt(variances)})


def correlation_table(design: Design, covariances: Sequence[Floats]) -> pd.DataFrame:
    rows = []
    for part, covariance in zip(design.random, covariances, strict=True):
        names, sds = part.matrix.names, np.sqrt(covariance.diagonal())
        for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
            correlation = np.clip(covariance[i, j] / (sds[i] * sds[j]), -1, 1) if sds[i] * sds[j] else np.nan
            rows.append((part.grouping.name, names[i], names[j], covariance[i, j], correlation))
    return pd.DataFrame(rows, columns=["group", "term", "term2", "covariance", "correlation"])


def effects_table(design: Design, predictions: Sequence[tuple[Floats, Floats]]) -> pd.DataFrame:
    tables = [
        pd.DataFrame(
            {
                "group": part.grouping.name,
                "level": np.repeat(part.labels(), part.grouping.size),
                "term": part.matrix.names * part.grouping.groups,
                "estimate": means.ravel(),
                "sd": deviations.ravel(),
            }
        )
        for part, (means, deviations) in zip(design.random, predictions, strict=True)
    ]
    table = pd.concat(tables, ignore_index=True)
    return table[~table["level"].str.contains(BLANK, regex=False)].reset_index(drop=True)

"""The rows and arrays of a comparison between two arms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.data_checks import numbers, require_complete, require_observed
from emameasure._common.errors import InputError, listed, suggestion
from emameasure._common.factors import observed_factor
from emameasure._models.mixed.variables import label
from emameasure.trial._sensitivity.regression import adjustment_matrix, independent_columns, standardized

PAIR = "arms"  # where a table's `attrs` say which two arms it compares


@dataclass(frozen=True)
class Comparison:
    """`rows` marks the complete rows of the data, and the arrays hold those rows alone."""

    rows: Bools
    outcome: Floats
    assigned: Floats
    adjustment: Floats
    clusters: Ints | None
    warnings: tuple[str, ...]

    def design(self, exposure: Floats) -> Floats:
        """The adjustment, with the exposure as the last column."""
        return np.column_stack([self.adjustment, exposure])

    def can_estimate(self, exposure: Floats) -> bool:
        return bool(independent_columns(self.design(exposure))[-1])

    def cluster_count(self) -> int | None:
        return None if self.clusters is None else int(self.clusters.max()) + 1


def size_text(rows: int, clusters: int | None) -> str:
    return f"{rows:,} rows" + ("" if clusters is None else f" in {clusters:,} clusters")


def rows_with(column: pd.Series, level: object, setting: str) -> Bools:
    """Which rows hold the value that a setting names."""
    factor = observed_factor(column)
    codes, levels = factor.codes, factor.levels
    if level not in levels:
        remedy = suggestion(level, levels)
        if str(level) in map(str, levels):
            remedy = f"Give it as {'a number' if isinstance(level, str) else 'text'}, as the column does."
        raise InputError(f"{level!r} is not a value of the column {column.name!r}.", setting, remedy)
    return codes == levels.index(level)


def two_arms(frame: pd.DataFrame, arm: str, control: object, treatment: object) -> tuple[pd.DataFrame, Bools]:
    """The rows of the two arms that are compared, and which of them are in the intervention arm."""
    require_complete(frame, [arm], "Give every row its arm, or leave out those who were not randomised.")
    if treatment is not None:
        frame = frame[
            rows_with(frame[arm], control, "control") | rows_with(frame[arm], treatment, "treatment")
        ]
    if frame[arm].nunique() != 2:
        raise InputError(
            f"This analysis compares two arms, but the column holds {listed(frame[arm].unique())}.",
            f"column {arm!r}",
            "Name the control arm as `control`, and one other arm as `treatment`.",
        )
    return frame, ~rows_with(frame[arm], control, "control")


def with_pair(effects: pd.DataFrame, arms: pd.Series, intervention: Bools) -> pd.DataFrame:
    effects.attrs[PAIR] = f"{label(arms[intervention].iloc[0])} - {label(arms[~intervention].iloc[0])}"
    return effects


def compare(
    frame: pd.DataFrame,
    intervention: Bools,
    outcome: str,
    covariates: Sequence[str],
    cluster: str | None,
    also_needed: Sequence[str] = (),
) -> Comparison:
    needed = [outcome, *covariates, *also_needed]
    require_observed(frame, needed)
    rows = frame[needed].notna().all(axis=1).to_numpy()
    complete, assigned = frame[rows], intervention[rows]
    require_complete(complete, [cluster], "Give every row its cluster.")
    clusters = None if cluster is None else observed_factor(complete[cluster]).codes
    _require_both_arms(assigned, clusters)
    adjustment, warnings = adjustment_matrix(complete, covariates)
    if not rows.all():
        incomplete = listed(name for name in needed if frame[name].isna().any())
        warnings.append(
            f"{(~rows).sum()} of {len(rows)} rows were left out for missing values in {incomplete}."
        )
    comparison = Comparison(
        rows, numbers(complete[outcome]), assigned.astype(float), adjustment, clusters, tuple(warnings)
    )
    if len(complete) <= adjustment.shape[1] + 2 or not comparison.can_estimate(comparison.assigned):
        raise InputError(
            "The arm's effect cannot be told from the covariates'.",
            f"covariates {listed(covariates)}",
            "Use fewer covariates, and none that determines the arm.",
        )
    if not comparison.can_estimate(standardized(comparison.outcome)):
        raise InputError(
            f"{outcome!r} is constant, or follows exactly from the covariates.",
            f"column {outcome!r}",
            "Check that it is the outcome.",
        )
    return comparison


def _require_both_arms(assigned: Bools, clusters: Ints | None) -> None:
    units = np.arange(len(assigned)) if clusters is None else clusters
    for name, members in (("control", ~assigned), ("intervention", assigned)):
        if len(np.unique(units[members])) < 2:
            raise InputError(
                f"The {name} arm has fewer than two {'rows' if clusters is None else 'clusters'} with "
                "complete data.",
                "the data",
                "Leave out covariates that are often missing, or impute them.",
            )

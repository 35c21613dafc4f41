"""Inverse-probability weights for non-response, and the comparison of arms that uses them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from emameasure._common.data_checks import (
    as_names,
    numbers,
    require_columns,
    require_complete,
    require_observed,
)
from emameasure._common.errors import InputError, listed
from emameasure._common.printing import Record
from emameasure._common.setting_checks import Range
from emameasure.trial._sensitivity.comparison import compare, size_text, two_arms, with_pair
from emameasure.trial._sensitivity.regression import adjustment_matrix, fit_logistic
from emameasure.trial._sensitivity.robust import robust_effect

_LARGE_WEIGHT = 10
_NO_CHANCE = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class ResponseWeights(Record):
    """Weights that let the people who responded stand for everyone.

    Attributes:
        weights: Each row's weight, on the data's index. It is missing for those who did not respond.
        probabilities: Each row's fitted chance of responding.
        effective_n: Kish's effective number of responders.
        warnings: What you should know before you use the weights.
    """

    weights: pd.Series
    probabilities: pd.Series
    effective_n: float
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        return (
            f"Response weights for {self.weights.count():,} of {len(self.weights):,} rows, from "
            f"{self.weights.min():.2f} to {self.weights.max():.2f}; effective n = {self.effective_n:,.1f}"
        )


@dataclass(frozen=True, repr=False, eq=False)
class WeightedEffect(Record):
    """A weighted comparison of two arms.

    Attributes:
        effects: One row, `weighted`, with `estimate`, `se`, `df`, `t`, `p`, `ci_low` and `ci_high`.
        n: The number of rows that were used.
        clusters: The number of clusters, or None.
        warnings: What you should know before you use the numbers.
    """

    effects: pd.DataFrame
    n: int
    clusters: int | None
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        return f"Weighted comparison of arms, {size_text(self.n, self.clusters)}"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Intervention minus control, with robust errors": self.effects}


def response_weights(
    frame: pd.DataFrame, outcome: str, *, predictors: str | Sequence[str], trim: float | None = None
) -> ResponseWeights:
    """Weight each row that has the outcome by the inverse of its chance of having it.

    Args:
        frame: A row for each person, also for those without the outcome.
        outcome: The column with missing values.
        predictors: The columns of the logistic regression that gives the chances. They must be complete, and
            should include the arm.
        trim: A quantile, such as 0.99, at which to cap the weights.

    Returns:
        The `ResponseWeights`, which are scaled to a mean of 1.
    """
    predictors = as_names(predictors)
    require_columns(frame, [outcome, *predictors])
    require_observed(frame, [outcome])
    require_complete(frame, predictors, "Impute the predictors first, or leave this one out.")
    quantile = 1.0 if trim is None else Range(0.5, 1, with_high=True).require("trim", trim)
    responded = frame[outcome].notna().to_numpy()
    design, warnings = adjustment_matrix(frame, predictors)
    fit = fit_logistic(responded.astype(np.int64), design, np.zeros((1, design.shape[1])))
    chance = special.expit(design @ fit.coefficients[0])
    if unrepresented := ((chance < _NO_CHANCE) & ~responded).sum():
        raise InputError(
            f"The predictors mark out {unrepresented} rows of which none responded, "
            "so no responder can stand for them.",
            f"predictors {listed(predictors)}",
            "Merge small categories, or leave out the predictor that does this.",
        )
    if responded.all():
        warnings.append(f"No value of {outcome!r} is missing, so every weight is 1.")
    weights = (1 / pd.Series(chance, index=frame.index, name="weight")).where(responded)
    weights = weights.clip(upper=weights.quantile(quantile))
    weights /= weights.mean()
    if weights.max() > _LARGE_WEIGHT:
        warnings.append(
            f"The largest weight is {weights.max():.0f} times the mean, "
            "so a few people may decide the result. To limit the weights, use `trim`."
        )
    probabilities = pd.Series(chance, index=frame.index, name="probability")
    return ResponseWeights(
        weights, probabilities, float(weights.sum() ** 2 / (weights**2).sum()), tuple(warnings)
    )


def weighted_effect(
    frame: pd.DataFrame,
    outcome: str,
    *,
    arm: str,
    control: object,
    weights: str,
    treatment: object = None,
    cluster: str | None = None,
    covariates: str | Sequence[str] = (),
) -> WeightedEffect:
    """Compare two arms by weighted least squares, with robust errors as in R's `estimatr::lm_robust`.

    The errors treat the weights as known, which is usually a little cautious. Do not give such weights to
    `lmer`, which reads weights as precisions.

    Args:
        frame: A row for each person.
        outcome: The column to compare.
        arm: The column of arms.
        control: The control arm, as that column has it.
        weights: The column of sampling weights, such as those of `response_weights`.
        treatment: The arm to compare with the control. It is needed only if there are more than two.
        cluster: The column of clusters, for cluster-robust errors.
        covariates: Columns to adjust for.

    Returns:
        The `WeightedEffect`, which is the treatment arm's mean minus the control's.
    """
    covariates = as_names(covariates)
    require_columns(frame, [outcome, arm, weights, cluster, *covariates])
    frame, intervention = two_arms(frame, arm, control, treatment)
    data = compare(frame, intervention, outcome, covariates, cluster)
    used = numbers(frame[weights])[data.rows]
    if not (used > 0).all():
        raise InputError(
            "Some rows that have an outcome have no weight above 0.",
            f"column {weights!r}, rows {listed(frame.index[data.rows][~(used > 0)], limit=5)}",
            "Compute the weights for this outcome, on these rows.",
        )
    effect = robust_effect(data.outcome, data.design(data.assigned), data.clusters, weights=used)
    effects = pd.DataFrame([effect], index=pd.Index(["weighted"], name="analysis"))
    return WeightedEffect(
        with_pair(effects, frame[arm], intervention), len(used), data.cluster_count(), data.warnings
    )

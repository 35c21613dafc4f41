"""The effect of a treatment on those who take it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Floats
from emameasure._common.data_checks import as_names, numbers, require_columns, require_complete
from emameasure._common.errors import InputError, listed
from emameasure._common.printing import Record
from emameasure._common.setting_checks import ANY_NUMBER, UNIT_INTERVAL, require_choice
from emameasure.trial._sensitivity.comparison import compare, size_text, two_arms, with_pair
from emameasure.trial._sensitivity.robust import robust_effect

_WEAK_F = 10


@dataclass(frozen=True, repr=False, eq=False)
class ComplierEffect(Record):
    """Three estimates of a treatment's effect, from the same rows.

    Attributes:
        effects: The rows are `intention_to_treat`, `complier` (the CACE) and `as_treated`. Each has its
            `estimate`, `se`, `df`, `t`, `p`, `ci_low` and `ci_high`.
        uptake: The number and share of people who count as treated in each arm.
        first_stage_f: The robust F statistic of the arm's effect on that share.
        n: The number of rows that were used.
        clusters: The number of clusters, or None.
        warnings: What you should know before you use the numbers.
        threshold: The least compliance that counted as treated.
    """

    effects: pd.DataFrame
    uptake: pd.DataFrame
    first_stage_f: float
    n: int
    clusters: int | None
    warnings: tuple[str, ...]
    threshold: float = 1.0

    def _heading(self) -> str:
        errors = "HC2" if self.clusters is None else "CR2"
        return f"Complier average causal effect, {size_text(self.n, self.clusters)}, {errors} errors"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {
            "Effects": self.effects,
            f"Uptake, at a compliance of {self.threshold:g} or more": self.uptake,
        }


def complier_effect(
    frame: pd.DataFrame,
    outcome: str,
    *,
    arm: str,
    control: object,
    compliance: str,
    treatment: object = None,
    threshold: float | None = None,
    quantile: float | None = None,
    per: Literal["person", "cluster"] = "person",
    cluster: str | None = None,
    covariates: str | Sequence[str] = (),
) -> ComplierEffect:
    """Estimate the complier average causal effect by two-stage least squares, with the arm as instrument.

    The errors are robust, or cluster-robust, as in the defaults of R's `estimatr::iv_robust`.

    Args:
        frame: A row for each person.
        outcome: The column of the outcome.
        arm: The column of arms.
        control: The control arm, as that column has it.
        compliance: The column that says how much of the treatment each person had. Controls without a value
            count as untreated.
        treatment: The arm to compare with the control. It is needed only if there are more than two.
        threshold: The least compliance that counts as treated. A column of 0 and 1 needs none.
        quantile: Instead of a threshold, that quantile of compliance in the treatment arm. 0.5 is the median.
        per: "person" judges each person's own compliance, and "cluster" the mean of their cluster.
        cluster: The column of clusters.
        covariates: Columns to adjust for.

    Returns:
        The `ComplierEffect`, beside the intention-to-treat and as-treated effects.
    """
    covariates = as_names(covariates)
    require_choice("level of compliance", per, ("person", "cluster"))
    require_columns(frame, [outcome, arm, compliance, cluster, *covariates])
    frame, intervention = two_arms(frame, arm, control, treatment)
    data = compare(frame, intervention, outcome, covariates, cluster)
    dose = numbers(frame[compliance])
    if per == "cluster":
        dose = _cluster_means(dose, intervention, frame, cluster)
    if (unknown := np.isnan(dose) & intervention & data.rows).any():
        raise InputError(
            f"Compliance is missing in {unknown.sum()} rows of the intervention arm.",
            f"column {compliance!r}, rows {listed(frame.index[unknown], limit=5)}",
            "Fill in 0 for those who took nothing, or impute it. "
            "Leaving them out would undo the randomisation.",
        )
    if quantile is not None:
        if threshold is not None:
            raise InputError("Both a threshold and a quantile are given.", "quantile", "Give one of them.")
        units = frame[cluster].to_numpy() if per == "cluster" else np.arange(len(frame))
        of_units = pd.Series(dose[intervention]).groupby(units[intervention], sort=False).first()
        threshold = float(of_units.quantile(UNIT_INTERVAL.require("quantile", quantile)))
        if threshold <= of_units.min():
            cause = (
                f"That quantile of compliance is {threshold:g}, the lowest value, so everyone would count "
                "as treated."
            )
            raise InputError(cause, "quantile", "Give a higher quantile, or a threshold.")
    threshold = _threshold(dose, threshold)
    # A mean that equals the threshold must not miss it by rounding error.
    treated = (dose >= threshold - 1e-12 * abs(threshold))[data.rows].astype(float)
    by_arm, by_treatment = data.design(data.assigned), data.design(treated)
    if not data.can_estimate(treated) or abs(np.linalg.lstsq(by_arm, treated)[0][-1]) < 1e-8:
        raise InputError(
            f"The arm makes no difference to who counts as treated ({treated.mean():.0%} of the rows do).",
            f"column {compliance!r}",
            "Choose a threshold that more people reach in one arm; "
            f"the values run from {np.nanmin(dose):g} to {np.nanmax(dose):g}.",
        )
    effects = {
        "intention_to_treat": robust_effect(data.outcome, by_arm, data.clusters),
        "complier": robust_effect(data.outcome, by_treatment, data.clusters, instruments=by_arm),
        "as_treated": robust_effect(data.outcome, by_treatment, data.clusters),
    }
    with np.errstate(divide="ignore"):  # full compliance leaves the first stage without error
        first_stage = robust_effect(treated, by_arm, data.clusters)
    uptake = (
        pd.Series(treated)
        .groupby(frame[arm].to_numpy()[data.rows])
        .agg(n="size", treated="sum", share="mean")
    )
    return ComplierEffect(
        with_pair(
            pd.DataFrame.from_dict(effects, orient="index").rename_axis("analysis"), frame[arm], intervention
        ),
        uptake.astype({"treated": int}).rename_axis(arm),
        float(first_stage["t"] ** 2),
        len(treated),
        data.cluster_count(),
        (*data.warnings, *_first_stage_warnings(float(first_stage["t"]))),
        threshold,
    )


def _cluster_means(dose: Floats, intervention: Bools, frame: pd.DataFrame, cluster: str | None) -> Floats:
    if cluster is None:
        raise InputError(
            "Compliance per cluster needs the clusters.", "cluster", "Name the column that holds them."
        )
    require_complete(frame, [cluster], "Give every row its cluster.")
    # Where a cluster holds both arms, its controls do not share in the others' compliance.
    means = pd.Series(dose).groupby([frame[cluster].to_numpy(), intervention], sort=False).transform("mean")
    return means.to_numpy()


def _threshold(dose: Floats, threshold: float | None) -> float:
    if threshold is None and not np.isin(dose[~np.isnan(dose)], (0, 1)).all():
        raise InputError(
            "Compliance is not just 0 or 1, so it needs a threshold.",
            "threshold",
            "Give the least value that counts as treated, or a quantile.",
        )
    return 1.0 if threshold is None else ANY_NUMBER.require("threshold", threshold)


def _first_stage_warnings(t: float) -> list[str]:
    warnings = []
    if t < 0:
        warnings.append("Uptake is higher in the control arm. Check which arm is the control.")
    if t**2 < _WEAK_F:
        warnings.append(
            f"The arm barely predicts treatment (first-stage F = {t**2:.1f}, below {_WEAK_F}), so the "
            "complier effect may be biased and its interval too narrow."
        )
    return warnings

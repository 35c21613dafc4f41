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
from emameasure._common.setting_checks import ANY_NUMBER, require_choice
from emameasure.trial._sensitivity.comparison import compare, in_intervention, size_text
from emameasure.trial._sensitivity.robust import robust_effect

_WEAK_F = 10


@dataclass(frozen=True, repr=False, eq=False)
class ComplierEffect(Record):
    """Three estimates of a treatment's effect, from the same `n` rows.

    The rows of `effects` are `intention_to_treat`, `complier` (the CACE) and `as_treated`. `uptake` has the
    share treated in each arm, and `first_stage_f` is the robust F of the arm's effect on that share.
    """

    effects: pd.DataFrame
    uptake: pd.DataFrame
    first_stage_f: float
    n: int
    clusters: int | None
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        errors = "HC2" if self.clusters is None else "CR2"
        return f"Complier average causal effect, {size_text(self.n, self.clusters)}, {errors} errors"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Effects": self.effects, "Uptake": self.uptake}


def complier_effect(
    frame: pd.DataFrame,
    outcome: str,
    *,
    arm: str,
    control: object,
    compliance: str,
    threshold: float | None = None,
    per: Literal["person", "cluster"] = "person",
    cluster: str | None = None,
    covariates: str | Sequence[str] = (),
) -> ComplierEffect:
    """Estimate the complier average causal effect by two-stage least squares, with the arm as instrument.

    `frame` has one row a person, in two arms, of which `control` is one. A person counts as treated when
    `compliance` is at least `threshold`, or with `per="cluster"` when their cluster's mean is
    (over the values that it has). A 0/1 column
    needs no threshold. Controls with no compliance value count as untreated. Errors are robust, and with a
    `cluster` cluster-robust, as in the defaults of R's `estimatr::iv_robust`.
    """
    covariates = as_names(covariates)
    require_choice("level of compliance", per, ("person", "cluster"))
    require_columns(frame, [outcome, arm, compliance, cluster, *covariates])
    intervention = in_intervention(frame, arm, control)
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
    treated = (dose >= _cut(dose, threshold))[data.rows].astype(float)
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
        pd.DataFrame.from_dict(effects, orient="index").rename_axis("analysis"),
        uptake.astype({"treated": int}).rename_axis(arm),
        float(first_stage["t"] ** 2),
        len(treated),
        data.cluster_count(),
        (*data.warnings, *_first_stage_warnings(float(first_stage["t"]))),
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


def _cut(dose: Floats, threshold: float | None) -> float:
    if threshold is None and not np.isin(dose[~np.isnan(dose)], (0, 1)).all():
        raise InputError(
            "Compliance is not just 0 or 1, so it needs a threshold.",
            "threshold",
            "Give the least value that counts as treated.",
        )
    cut = 1.0 if threshold is None else ANY_NUMBER.require("threshold", threshold)
    # A mean that equals the threshold must not miss it by rounding error.
    return cut - 1e-12 * abs(cut)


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

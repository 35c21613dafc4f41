"""Power by formula for paired, two-arm and cluster-randomised trials."""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal

from scipy import special

from emameasure._common.errors import InputError
from emameasure._common.setting_checks import require_choice
from emameasure.trial._planning.power_plan import Design, PowerPlan, Settings, solve

# Below this many clusters an arm, the normal approximation is more than two points of power too high.
_FEW_CLUSTERS = 20
_VERY_UNEQUAL = 1.0


def paired_power(
    *,
    n: float | None = None,
    difference: float | None = None,
    power: float | None = None,
    sd: float | None = 1.0,
    alpha: float | None = 0.05,
    attrition: float | None = 0.0,
    sides: int = 2,
) -> PowerPlan:
    """Solve a paired t test for the one setting that is None.

    `n` people are recruited, and the share `attrition` of them is lost. `difference` is the mean change and
    `sd` the SD of the changes, so that with the default `sd` the difference is Cohen's d.
    """
    trial = {"n": n, "difference": difference, "sd": sd, "attrition": attrition}
    design = _people_design("Paired t test", _paired, sides, "analysed")
    return solve(design, {**trial, "alpha": alpha, "power": power})


def two_arm_power(
    *,
    n: float | None = None,
    difference: float | None = None,
    power: float | None = None,
    sd: float | None = 1.0,
    correlation: float | None = 0.0,
    alpha: float | None = 0.05,
    attrition: float | None = 0.0,
    sides: int = 2,
) -> PowerPlan:
    """Solve a trial that randomises people to two equal arms for the one setting that is None.

    `n` people are recruited to each arm, and the share `attrition` of them is lost. `sd` is the outcome's SD
    within an arm. The test is the t test; with a `correlation` between baseline and outcome, it is the
    ANCOVA that adjusts for the baseline.
    """
    design = _people_design("Two arms of n people each", _two_arms, sides, "analysed_per_arm")
    trial = {"n": n, "difference": difference, "sd": sd, "correlation": correlation, "attrition": attrition}
    return solve(design, {**trial, "alpha": alpha, "power": power})


def cluster_power(
    *,
    clusters: float | None = None,
    cluster_size: float | None = None,
    difference: float | None = None,
    icc: float | None = None,
    power: float | None = None,
    sd: float | None = 1.0,
    cv: float | None = 0.0,
    alpha: float | None = 0.05,
    person_attrition: float | None = 0.0,
    cluster_attrition: float | None = 0.0,
    sides: int = 2,
    method: Literal["t", "normal"] = "t",
) -> PowerPlan:
    """Solve a two-arm cluster-randomised trial for the one setting that is None.

    Each arm recruits `clusters` clusters, whose sizes have the mean `cluster_size` and the coefficient of
    variation `cv`. The share `cluster_attrition` of the clusters is lost, and `person_attrition` of the
    people in the rest. `sd` is the outcome's total SD within an arm. `method` is "t", the noncentral t on
    2k - 2 degrees of freedom for k clusters left in an arm, or "normal", the usual approximation.
    """
    require_choice("method", method, ("t", "normal"))
    test = "noncentral t" if method == "t" else "normal approximation"
    design = Design(
        f"Cluster-randomised trial, clusters per arm, {_sidedness(sides)}, {test}",
        "clusters",
        partial(_clustered, sides, method),
        lambda s: {
            "people_per_arm": s["clusters"] * s["cluster_size"],
            "analysed_per_arm": math.prod(_left(s)),
        },
        partial(_cluster_cautions, method),
    )
    trial = {"clusters": clusters, "cluster_size": cluster_size, "cv": cv, "difference": difference, "sd": sd}
    losses = {"person_attrition": person_attrition, "cluster_attrition": cluster_attrition}
    return solve(design, {**trial, "icc": icc, **losses, "alpha": alpha, "power": power})


def paired_t_effect(n: float, power: float = 0.8, alpha: float = 0.05) -> float:
    """The smallest Cohen's d that a two-sided paired t test of `n` people detects. See `paired_power`."""
    return paired_power(n=n, power=power, alpha=alpha).value


def clusters_needed(
    difference: float,
    sd: float,
    icc: float,
    cluster_size: float,
    *,
    cv: float = 0.0,
    power: float = 0.8,
    alpha: float = 0.05,
    person_attrition: float = 0.0,
    cluster_attrition: float = 0.0,
) -> float:
    """Clusters to recruit per arm, unrounded and at least 2, by the two-sided normal approximation.

    The approximation asks for about one cluster too few. `cluster_power` explains the settings, and uses
    the t distribution.
    """
    return cluster_power(**locals(), method="normal").value


def cluster_size_needed(
    difference: float,
    sd: float,
    icc: float,
    clusters: float,
    *,
    cv: float = 0.0,
    power: float = 0.8,
    alpha: float = 0.05,
    person_attrition: float = 0.0,
    cluster_attrition: float = 0.0,
) -> int:
    """Whole people to recruit per cluster, given `clusters` per arm, by the two-sided noncentral t.

    Raises `InputError`, with the most power to be had, where no size is enough. `cluster_power` explains
    the settings.
    """
    plan = cluster_power(**locals())
    assert plan.needed is not None
    return plan.needed


def _people_design(title: str, power: Callable[[int, Settings], float], sides: int, total: str) -> Design:
    title = f"{title}, {_sidedness(sides)}"
    return Design(title, "n", partial(power, sides), lambda s: {total: s["n"] * (1 - s["attrition"])})


def _sidedness(sides: int) -> str:
    if sides not in (1, 2):
        raise InputError(f"{sides!r} is not possible for sides.", "sides", "Give 1 or 2.")
    return "two-sided" if sides == 2 else "one-sided"


def _paired(sides: int, s: Settings) -> float:
    n = s["n"] * (1 - s["attrition"])
    return _t_power(abs(s["difference"]) / s["sd"] * math.sqrt(n), n - 1, s["alpha"], sides)


def _two_arms(sides: int, s: Settings) -> float:
    n = s["n"] * (1 - s["attrition"])
    df = 2 * n - 2
    variance = 2 * s["sd"] ** 2 / n
    if s["correlation"]:
        df -= 1
        if df <= 1:
            return math.nan
        # The last factor is the expected cost of the arms' chance difference at baseline.
        variance *= (1 - s["correlation"] ** 2) * df / (df - 1)
    return _t_power(abs(s["difference"]) / math.sqrt(variance), df, s["alpha"], sides)


def _left(s: Settings) -> tuple[float, float]:
    return s["clusters"] * (1 - s["cluster_attrition"]), s["cluster_size"] * (1 - s["person_attrition"])


def _clustered(sides: int, method: str, s: Settings) -> float:
    clusters, size = _left(s)
    if size < 1 or clusters < 1:
        return math.nan
    design_effect = 1 + s["icc"] * (size - 1)
    reliability = s["icc"] * size / design_effect
    efficiency = 1 - reliability * (1 - reliability) * s["cv"] ** 2
    shift = abs(s["difference"]) / s["sd"] * math.sqrt(clusters * size * efficiency / (2 * design_effect))
    if method == "normal":
        return float(special.ndtr(shift + special.ndtri(s["alpha"] / sides)))
    return _t_power(shift, 2 * clusters - 2, s["alpha"], sides)


def _t_power(shift: float, df: float, alpha: float, sides: int) -> float:
    if df < 1:
        return math.nan
    critical = -special.stdtrit(df, alpha / sides)
    wrong_side = _below(-critical, df, shift) if sides == 2 else 0.0
    return 1 - _below(critical, df, shift) + wrong_side


def _below(point: float, df: float, shift: float) -> float:
    """The noncentral t distribution function, which scipy gives as NaN far out in a tail."""
    probability = float(special.nctdtr(df, shift, point))
    return float(point > shift) if math.isnan(probability) else probability


def _cluster_cautions(method: str, s: Settings) -> list[str]:
    cautions = []
    if method == "normal" and _left(s)[0] < _FEW_CLUSTERS:
        cautions.append(
            f"With fewer than {_FEW_CLUSTERS} clusters an arm, "
            "the normal approximation overstates power. Use the method 't'."
        )
    if s["cv"] > _VERY_UNEQUAL:
        cautions.append(f"The allowance for unequal cluster sizes is rough for a cv above {_VERY_UNEQUAL:g}.")
    return cautions

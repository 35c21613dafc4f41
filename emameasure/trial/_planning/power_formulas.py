"""Power by formula for paired, two-arm and cluster-randomised trials."""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal

from scipy import special

from emameasure._common.errors import InputError
from emameasure._common.setting_checks import Range, require_choice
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
    """Plan a paired t test. Leave out the one setting that you want to know, or set it to None.

    Args:
        n: The number of people to recruit.
        difference: The mean change. With the default `sd`, it is Cohen's d.
        power: The chance of a significant result, such as 0.8.
        sd: The SD of the changes.
        alpha: The significance level.
        attrition: The share of people who are lost.
        sides: 2 for a two-sided test, or 1 for a one-sided test.

    Returns:
        The `PowerPlan`.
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
    """Plan a trial that randomises people to two equal arms. Leave out the one setting that you want to know.

    Args:
        n: The number of people to recruit to each arm.
        difference: The difference between the arms' means.
        power: The chance of a significant result, such as 0.8.
        sd: The outcome's SD within an arm.
        correlation: The correlation between baseline and outcome. With 0 the test is a t test, and otherwise
            it is the ANCOVA that adjusts for the baseline.
        alpha: The significance level.
        attrition: The share of people who are lost.
        sides: 2 for a two-sided test, or 1 for a one-sided test.

    Returns:
        The `PowerPlan`.

    Examples:
        >>> trial.two_arm_power(difference=0.5, power=0.8).needed
        64
    """
    design = _people_design("Two arms of n people each", _two_arms, sides, "analysed_per_arm")
    trial = {"n": n, "difference": difference, "sd": sd, "correlation": correlation, "attrition": attrition}
    return solve(design, {**trial, "alpha": alpha, "power": power})


def cluster_power(
    *,
    clusters: float | tuple[float, float] | None = None,
    cluster_size: float | None = None,
    difference: float | None = None,
    icc: float | None = None,
    power: float | None = None,
    sd: float | None = 1.0,
    cv: float | None = 0.0,
    ratio: float | None = 1.0,
    alpha: float | None = 0.05,
    person_attrition: float | None = 0.0,
    cluster_attrition: float | None = 0.0,
    sides: int = 2,
    method: Literal["t", "normal"] = "t",
) -> PowerPlan:
    """Plan a comparison of two arms of clusters. Leave out the one setting that you want to know.

    Args:
        clusters: The number of clusters to recruit to each arm. For unequal arms, give both numbers, as in
            `(8, 24)`.
        cluster_size: The mean number of people in a cluster.
        difference: The difference between the arms' means.
        icc: The intraclass correlation.
        power: The chance of a significant result, such as 0.8.
        sd: The outcome's total SD within an arm.
        cv: The SD of the cluster sizes, divided by their mean.
        ratio: The second arm's clusters for each cluster of the first. `clusters` then counts the first
            arm's.
        alpha: The significance level.
        person_attrition: The share of people who are lost from the clusters that stay.
        cluster_attrition: The share of clusters that are lost.
        sides: 2 for a two-sided test, or 1 for a one-sided test.
        method: "t" uses the noncentral t distribution. "normal" is the approximation that many protocols use.

    Returns:
        The `PowerPlan`.

    Examples:
        >>> trial.cluster_power(cluster_size=25, difference=0.4, icc=0.05, power=0.8).needed
        10
    """
    require_choice("method", method, ("t", "normal"))
    if isinstance(clusters, tuple | list):
        if len(clusters) != 2 or ratio != 1:
            raise InputError(
                "The arms' sizes are not clear.", "clusters", "Give two numbers, or one and a ratio."
            )
        first, second = (Range(2, with_low=True).require("clusters", count) for count in clusters)
        clusters, ratio = first, second / first
    test = "noncentral t" if method == "t" else "normal approximation"
    unequal = {} if ratio == 1 else {"ratio": ratio}
    design = Design(
        f"Cluster-randomised trial, clusters {'in the first arm' if unequal else 'per arm'}, "
        f"{_sidedness(sides)}, {test}",
        "clusters",
        partial(_clustered, sides, method),
        _cluster_totals,
        partial(_cluster_cautions, method),
    )
    trial = {"clusters": clusters, "cluster_size": cluster_size, "cv": cv, "difference": difference, "sd": sd}
    losses = {"person_attrition": person_attrition, "cluster_attrition": cluster_attrition}
    return solve(design, {**trial, **unequal, "icc": icc, **losses, "alpha": alpha, "power": power})


def paired_t_effect(n: float, power: float = 0.8, alpha: float = 0.05) -> float:
    """Find the smallest effect that a two-sided paired t test detects. This is a shortcut to `paired_power`.

    Args:
        n: The number of people.
        power: The chance of a significant result, such as 0.8.
        alpha: The significance level.

    Returns:
        The effect as Cohen's d.
    """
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
    """Find the clusters that each arm needs, by the two-sided normal approximation that many protocols use.

    The approximation asks for about one cluster too few. `cluster_power` uses the t distribution instead.

    Args:
        difference: The difference between the arms' means.
        sd: The outcome's total SD within an arm.
        icc: The intraclass correlation.
        cluster_size: The mean number of people in a cluster.
        cv: The SD of the cluster sizes, divided by their mean.
        power: The chance of a significant result, such as 0.8.
        alpha: The significance level.
        person_attrition: The share of people who are lost from the clusters that stay.
        cluster_attrition: The share of clusters that are lost.

    Returns:
        The number of clusters to recruit to each arm. It is not rounded, and is at least 2.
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
    """Find the people that each cluster needs, by the two-sided noncentral t distribution.

    Where no size is enough, the error gives the most power that can be had.

    Args:
        difference: The difference between the arms' means.
        sd: The outcome's total SD within an arm.
        icc: The intraclass correlation.
        clusters: The number of clusters to recruit to each arm.
        cv: The SD of the cluster sizes, divided by their mean.
        power: The chance of a significant result, such as 0.8.
        alpha: The significance level.
        person_attrition: The share of people who are lost from the clusters that stay.
        cluster_attrition: The share of clusters that are lost.

    Returns:
        The whole number of people to recruit in each cluster.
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


def _cluster_totals(s: Settings) -> dict[str, float]:
    people, analysed = s["clusters"] * s["cluster_size"], math.prod(_left(s))
    if "ratio" not in s:
        return {"people_per_arm": people, "analysed_per_arm": analysed}
    both = 1 + s["ratio"]
    return {
        "clusters_second_arm": s["clusters"] * s["ratio"],
        "people": people * both,
        "analysed": analysed * both,
    }


def _clustered(sides: int, method: str, s: Settings) -> float:
    clusters, size = _left(s)
    others = clusters * s.get("ratio", 1)
    if min(size, clusters, others) < 1:
        return math.nan
    design_effect = 1 + s["icc"] * (size - 1)
    reliability = s["icc"] * size / design_effect
    efficiency = 1 - reliability * (1 - reliability) * s["cv"] ** 2
    variance = design_effect / (size * efficiency) * (1 / clusters + 1 / others)
    shift = abs(s["difference"]) / s["sd"] / math.sqrt(variance)
    if method == "normal":
        return float(special.ndtr(shift + special.ndtri(s["alpha"] / sides)))
    return _t_power(shift, clusters + others - 2, s["alpha"], sides)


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
    if method == "normal" and _left(s)[0] * (1 + s.get("ratio", 1)) / 2 < _FEW_CLUSTERS:
        cautions.append(
            f"With fewer than {_FEW_CLUSTERS} clusters an arm, "
            "the normal approximation overstates power. Use the method 't'."
        )
    if s["cv"] > _VERY_UNEQUAL:
        cautions.append(
            f"The allowance for unequal cluster sizes is only approximate for a cv above {_VERY_UNEQUAL:g}."
        )
    return cautions

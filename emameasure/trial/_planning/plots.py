"""Figures of power and of a randomisation."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from emameasure._common.setting_checks import require_choice
from emameasure._output.plot_style import COLOURS, DASHES, GUIDE_COLOUR, new_figure, plain, series_style
from emameasure.trial._planning.allocation import Allocation
from emameasure.trial._planning.power_plan import PowerPlan
from emameasure.trial._planning.simulated_power import SimulatedPower, key_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {
    "n": "People recruited (n)",
    "clusters": "Clusters per arm",
    "icc": "ICC",
    "sd": "SD",
    "cv": "CV of cluster sizes",
}
_USUAL_TARGET = 0.8


def plot_power(result: PowerPlan | SimulatedPower, *, over: str | None = None) -> "Figure":
    """Draw power against one setting: a formula's curve, or a simulation's estimates with their intervals.

    Args:
        result: The result of a power function.
        over: The setting on the horizontal axis. By default it is the one that was solved for, or the first
            one that a simulation varied.

    Returns:
        A matplotlib figure.
    """
    return _plot_formula(result, over) if isinstance(result, PowerPlan) else _plot_simulation(result, over)


def _plot_formula(plan: PowerPlan, over: str | None) -> "Figure":
    curve = plan.curve(over)
    over = curve.columns[0]
    figure, axes = new_figure()
    axes.plot(curve[over], curve["power"], color=COLOURS[0])
    value, power = plan.settings[over], plan.settings["power"]
    axes.plot(
        value, power, linestyle="", label=f"This plan: {value:.4g} gives {power:.1%}", **series_style(1)
    )
    _finish(axes, over, power)
    axes.set_ylabel("Power")
    axes.legend(frameon=False)
    return figure


def _plot_simulation(result: SimulatedPower, over: str | None) -> "Figure":
    table, (scenario, (panel_column, *within)) = result.power, key_columns(result)
    varied = [name for name in scenario if table[name].nunique() > 1]
    over = (varied or scenario)[0] if over is None else over
    require_choice("setting to vary", over, scenario)
    lines = [name for name in (*within, *varied) if name != over]
    labels = [", ".join(f"{name} {row[name]}" for name in lines) for _, row in table.iterrows()]
    panels = table.assign(label=labels).groupby(panel_column, sort=False)
    figure, axes = new_figure(1, panels.ngroups, size=(3.2 * panels.ngroups, 4), sharey=True, squeeze=False)
    for panel, (title, rows) in zip(axes[0], panels, strict=True):
        for label, line in rows.groupby("label", sort=False):
            _draw_estimates(
                panel, line.sort_values(over), over, label, list(dict.fromkeys(labels)).index(label)
            )
        _finish(panel, over, _USUAL_TARGET)
        panel.set_title(plain(title))
    axes[0, 0].set_ylabel("Power, with 95% Monte Carlo interval")
    if lines:
        figure.legend(
            *axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
        )
    return figure


def _draw_estimates(axes: Any, line: pd.DataFrame, over: str, label: str, position: int) -> None:
    reach = [line["power"] - line["mc_low"], line["mc_high"] - line["power"]]
    style = {"linestyle": DASHES[position % len(DASHES)], "markersize": 4, **series_style(position)}
    axes.errorbar(line[over], line["power"], reach, label=plain(label), **style)


def _finish(axes: Any, over: str, target: float) -> None:
    axes.axhline(target, color=GUIDE_COLOUR, linewidth=1, linestyle=":")
    axes.set(xlabel=_LABELS.get(over, over.replace("_", " ").capitalize()), ylim=(0, 1.02))
    if over in ("n", "clusters", "cluster_size", "people"):
        axes.locator_params(axis="x", integer=True)


def plot_allocation(allocation: Allocation) -> "Figure":
    """Draw each covariate's p against the threshold, beside how often pairs of clusters could share an arm.

    Args:
        allocation: The result of `randomise`.

    Returns:
        A matplotlib figure.
    """
    p = allocation.balance["p"]
    if len(p):
        figure, (balance, pairs) = new_figure(1, 2, size=(9, max(3.2, 0.25 * len(p))))
        balance.plot(p.to_numpy(), np.arange(len(p)), linestyle="", clip_on=False, **series_style(0))
        balance.axvline(
            allocation.audit["settings"]["threshold"], color=GUIDE_COLOUR, linestyle="--", linewidth=1
        )
        balance.set_yticks(np.arange(len(p)), [plain(name) for name in p.index])
        balance.set(xlabel="Kruskal-Wallis p (dashed: threshold)", xlim=(0, 1), ylim=(len(p) - 0.5, -0.5))
    else:
        figure, pairs = new_figure(size=(4.8, 3.2))
    pairs.hist(allocation.pairs["together"], bins=np.linspace(0, 1, 41), color=COLOURS[0])
    pairs.set(xlabel="Share of accepted allocations in the same arm", ylabel="Pairs of clusters")
    pairs.locator_params(axis="y", integer=True)
    return figure

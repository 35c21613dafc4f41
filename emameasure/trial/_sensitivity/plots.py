"""Figures of missing data and of sensitivity analyses."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from emameasure._common.setting_checks import require_choice
from emameasure._output.plot_style import COLOURS, GUIDE_COLOUR, new_figure, plain, series_style
from emameasure.trial._sensitivity.compliance import ComplierEffect
from emameasure.trial._sensitivity.imputation import Imputations
from emameasure.trial._sensitivity.mediation import Mediation
from emameasure.trial._sensitivity.missingness import MissingPatterns
from emameasure.trial._sensitivity.tipping import TippingPoint

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PATTERNS = 20


def plot_missing(missing: MissingPatterns) -> "Figure":
    """The commonest patterns of missing values, beside each column's rate by arm."""
    from matplotlib.colors import ListedColormap

    figure, (grid, rates) = new_figure(1, 2, size=(9, 4))
    shown = missing.patterns.head(_MOST_PATTERNS)
    places, names = np.arange(shown.shape[1]), [plain(name) for name in shown.columns]
    colours = ListedColormap(["#E6E6E6", "#333333"])
    grid.pcolormesh(
        places, shown.index, shown.to_numpy(dtype=float), cmap=colours, vmin=0, vmax=1, edgecolors="white"
    )
    grid.set_yticks(shown.index, [f"{count:,}" for count in missing.counts.head(_MOST_PATTERNS)])
    grid.invert_yaxis()
    title = f"{len(shown)} of {len(missing.patterns)} patterns (dark is missing)"
    grid.set(ylabel="Rows with this pattern", title=title)
    by_arm = "arm" in missing.rates
    for position, (arm, rows) in enumerate(
        missing.rates.groupby("arm", sort=False) if by_arm else [("", missing.rates)]
    ):
        rates.plot(places, 100 * rows["share"], label=plain(arm), clip_on=False, **series_style(position))
    rates.set(ylabel="Missing (%)", ylim=(0, None), title="Rates")
    if by_arm:
        rates.legend(frameon=False)
    for panel in (grid, rates):
        panel.set_xticks(places, names, rotation=30, ha="right")
        panel.set_xlabel("Column")
    return figure


def plot_imputations(imputations: Imputations, variable: str) -> "Figure":
    """Each imputation's mean imputed value by iteration. The lines should mingle, with no trend."""
    require_choice("imputed variable", variable, imputations.trace["variable"].unique())
    trace = imputations.trace[imputations.trace["variable"] == variable]
    chains = trace.pivot(index="iteration", columns="imputation", values="mean")
    figure, axes = new_figure()
    axes.plot(chains.index, chains.to_numpy(), color=COLOURS[0], alpha=0.4, linewidth=1)
    axes.plot(chains.mean(axis=1), color="black", linewidth=2, label="Mean of all imputations")
    axes.set(xlabel="Iteration", ylabel=f"Mean imputed {plain(variable)}")
    axes.locator_params(axis="x", integer=True)
    axes.legend(frameon=False)
    return figure


def plot_tipping_point(tipping: TippingPoint) -> "Figure":
    """The pooled estimate and its 95% interval against the shift, with the tipping point marked."""
    table = tipping.estimates
    figure, axes = new_figure()
    axes.plot(table["delta"], table["estimate"], label="Estimate", **series_style(0))
    axes.fill_between(
        table["delta"], table["ci_low"], table["ci_high"], color=COLOURS[0], alpha=0.2, label="95% interval"
    )
    axes.axhline(tipping.null, color=GUIDE_COLOUR, linewidth=1)
    if tipping.delta is not None:
        axes.axvline(
            tipping.delta, color=COLOURS[1], linestyle="--", label=f"Tipping point, {tipping.delta:.3g}"
        )
    axes.set(xlabel="Shift added to the imputed values", ylabel=plain(tipping.term))
    axes.legend(frameon=False)
    return figure


def plot_compliance(effect: ComplierEffect) -> "Figure":
    """The intention-to-treat, complier and as-treated effects, with 95% intervals."""
    figure, axes = new_figure(size=(6.4, 2.4))
    _intervals(axes, effect.effects, ["Intention to treat", "Compliers (CACE)", "As treated"])
    return figure


def plot_mediation(result: Mediation) -> "Figure":
    """The indirect, direct and total effects with 95% intervals, beside the indirect effect's resamples."""
    figure, (effects, draws) = new_figure(1, 2, size=(9, 3))
    _intervals(effects, result.effects.loc[["indirect", "direct", "total"]], ["Indirect", "Direct", "Total"])
    draws.hist(result.draws["indirect"].dropna(), bins=40, color=COLOURS[0])
    for limit in result.effects.loc["indirect", ["ci_low", "ci_high"]]:
        draws.axvline(limit, color="black", linestyle="--", linewidth=1)
    draws.set(xlabel="Indirect effect (dashed: 95% interval)", ylabel="Resamples")
    return figure


def _intervals(axes: Any, table: pd.DataFrame, labels: list[str]) -> None:
    places = np.arange(len(table))
    axes.hlines(places, table["ci_low"], table["ci_high"], color=COLOURS[0])
    axes.plot(table["estimate"], places, linestyle="", **series_style(0))
    axes.axvline(0, color=GUIDE_COLOUR, linewidth=1)
    axes.set_yticks(places, labels)
    axes.set(xlabel="Effect, with 95% interval", ylim=(len(table) - 0.5, -0.5))

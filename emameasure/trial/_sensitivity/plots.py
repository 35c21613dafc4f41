"""Figures of missing data and of sensitivity analyses."""

from typing import TYPE_CHECKING

import numpy as np

from emameasure._common.setting_checks import require_choice
from emameasure._output.plot_style import (
    COLOURS,
    GUIDE_COLOUR,
    draw_intervals,
    new_figure,
    plain,
    series_style,
)
from emameasure.trial._sensitivity.compliance import ComplierEffect
from emameasure.trial._sensitivity.imputation import Imputations
from emameasure.trial._sensitivity.mediation import Mediation
from emameasure.trial._sensitivity.missingness import MissingPatterns
from emameasure.trial._sensitivity.overview import SensitivityTable
from emameasure.trial._sensitivity.tipping import TippingPoint

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PATTERNS = 20


def plot_missing(missing: MissingPatterns) -> "Figure":
    """Draw the commonest patterns of missing values, beside each column's rate by arm.

    Args:
        missing: The result of `missing_patterns`.

    Returns:
        A matplotlib figure.
    """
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
    """Draw each imputation's mean imputed value by iteration. The lines should mingle, without a trend.

    Args:
        imputations: The result of `impute`.
        variable: One of the variables in its table `variables`.

    Returns:
        A matplotlib figure.
    """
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
    """Draw the pooled estimate and its interval against the shift, and mark the tipping point.

    Args:
        tipping: The result of `tipping_point`.

    Returns:
        A matplotlib figure.
    """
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
    """Draw the intention-to-treat, complier and as-treated effects, with 95% intervals.

    Args:
        effect: The result of `complier_effect`.

    Returns:
        A matplotlib figure.
    """
    figure, axes = new_figure(size=(6.4, 2.4))
    draw_intervals(axes, effect.effects, ["Intention to treat", "Compliers (CACE)", "As treated"])
    return figure


def plot_mediation(result: Mediation) -> "Figure":
    """Draw the indirect, direct and total effects, beside the resamples of the indirect effect.

    Args:
        result: The result of `mediation`.

    Returns:
        A matplotlib figure.
    """
    figure, (effects, draws) = new_figure(1, 2, size=(9, 3))
    draw_intervals(
        effects, result.effects.loc[["indirect", "direct", "total"]], ["Indirect", "Direct", "Total"]
    )
    draws.hist(result.draws["indirect"].dropna(), bins=40, color=COLOURS[0])
    for limit in result.effects.loc["indirect", ["ci_low", "ci_high"]]:
        draws.axvline(limit, color="black", linestyle="--", linewidth=1)
    draws.set(xlabel="Indirect effect (dashed: 95% interval)", ylabel="Resamples")
    return figure


def plot_sensitivity(analyses: SensitivityTable) -> "Figure":
    """Draw each sensitivity analysis with its interval. A band carries the main analysis's interval down.

    Args:
        analyses: The result of `sensitivity_table`.

    Returns:
        A matplotlib figure.
    """
    table = analyses.table
    figure, axes = new_figure(size=(7, 1.2 + 0.35 * len(table)))
    main = table.iloc[0]
    axes.axvspan(main["ci_low"], main["ci_high"], color=COLOURS[0], alpha=0.1, linewidth=0)
    axes.axvline(main["estimate"], color=COLOURS[0], linewidth=0.8, linestyle=":")
    draw_intervals(axes, table, table.index, analyses.null, "Effect, with its confidence interval")
    return figure

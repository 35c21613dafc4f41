"""Figures of a mixed model: its residuals, and its contrasts."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError
from emameasure._common.setting_checks import ANY_NUMBER
from emameasure._models.mixed.fixed_effects import fixed_part_of
from emameasure._models.mixed.linear import LinearMixedModel
from emameasure._models.mixed.multiplicity import Family
from emameasure._output.plot_style import COLOURS, GUIDE_COLOUR, draw_intervals, new_figure, plain
from emameasure.trial._sensitivity.pooling import Pooled, estimate_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 3, "markeredgewidth": 0, "alpha": 0.5}
_BINS = 10


def plot_residuals(model: LinearMixedModel) -> "Figure":
    """Draw the checks of a linear mixed model's assumptions.

    The first panel should show an even band around zero. In the second, the line of mean sizes should be
    level. The others set the residuals, and each random effect, against a normal distribution: the dots
    should follow the line. The residuals are divided by their SD, which allows for any weights.

    Args:
        model: The result of `lmer`.

    Returns:
        A matplotlib figure.
    """
    if not isinstance(model, LinearMixedModel):
        raise InputError(
            f"Got a {type(model).__name__}, not a linear model.", "model", "Pass what lmer returns."
        )
    weights = fixed_part_of(model).design.weights
    residuals = model.residuals().to_numpy() * np.sqrt(1 if weights is None else weights)
    residuals, fitted = residuals / model.variances["sd"].iloc[-1], model.fitted().to_numpy()
    effects = model.random_effects().groupby(["group", "term"], sort=False)["estimate"]
    rows = (4 + effects.ngroups) // 2
    figure, grid = new_figure(rows, 2, size=(7, 2.6 * rows))
    band, spread, normal, *others = grid.flat
    band.plot(fitted, residuals, color=COLOURS[0], **_DOTS)
    band.axhline(0, color=GUIDE_COLOUR, linewidth=1)
    band.set(xlabel="Fitted value", ylabel="Standardized residual")
    sizes = np.sqrt(np.abs(residuals))
    bins = np.array_split(np.argsort(fitted, kind="stable"), min(_BINS, len(fitted)))
    spread.plot(fitted, sizes, color=COLOURS[0], **_DOTS)
    spread.plot(
        [fitted[some].mean() for some in bins], [sizes[some].mean() for some in bins], color=COLOURS[1]
    )
    spread.set(xlabel="Fitted value", ylabel="Root of the residual's size")
    _against_normal(normal, residuals, "Standardized residual")
    for axes, ((group, term), values) in zip(others, effects, strict=False):
        _against_normal(axes, values.to_numpy(), plain(f"{group}: {term}"))
    for spare in others[effects.ngroups :]:
        spare.remove()
    return figure


def _against_normal(axes: Any, values: Floats, label: str) -> None:
    quantiles = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
    axes.plot(quantiles, np.sort(values), color=COLOURS[0], **_DOTS)
    axes.plot(
        quantiles[[0, -1]], values.mean() + values.std() * quantiles[[0, -1]], color=GUIDE_COLOUR, linewidth=1
    )
    axes.set(xlabel="Normal quantile", ylabel=label)


def plot_contrasts(contrasts: pd.DataFrame | Pooled, *, margin: float | None = None) -> "Figure":
    """Draw contrasts with their intervals, and with any margin of non-inferiority.

    Args:
        contrasts: A table from `contrasts` or `non_inferiority`, or such tables pooled by `analyse`.
        margin: Where to draw the margin, with its sign. A table from `non_inferiority` brings its own.

    Returns:
        A matplotlib figure.
    """
    table = estimate_table(contrasts)
    if "ci_low" not in table:
        raise InputError("The table has no intervals.", "contrasts", "Pass what `contrasts` returns.")
    family = Family.of(table) or Family()
    labels = [", ".join(map(str, row)) if isinstance(row, tuple) else str(row) for row in table.index]
    if "verdict" in table:
        labels = [f"{label}\n({verdict})" for label, verdict in zip(labels, table["verdict"], strict=True)]
    figure, axes = new_figure(size=(6.4, 1.4 + 0.45 * len(table)))
    interval = f"{100 * family.level:g}% interval" if Family.of(table) else "interval"
    draw_intervals(axes, table, labels, title=f"Difference, with its {interval}")
    if margin is None and family.margin is not None:
        margin = -family.margin if family.better == "higher" else family.margin
    if margin is not None:
        line = axes.axvline(ANY_NUMBER.require("margin", margin), color=COLOURS[1], linestyle="--")
        figure.legend(
            [line], [f"Margin of non-inferiority, {margin:g}"], loc="outside upper center", frameon=False
        )
    return figure

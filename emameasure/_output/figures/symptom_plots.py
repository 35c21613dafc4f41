"""The components of symptom change."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from emameasure._common.errors import InputError
from emameasure._output.figures import parts
from emameasure._output.figures.diagrams import Diagram
from emameasure._output.number_format import bounded, labels
from emameasure._output.plot_style import COLOURS, new_figure
from emameasure._output.run_record import RunRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 4.8


def scree(results: RunRecord) -> "Figure":
    """The eigenvalues of symptom change, beside those of parallel analysis. Kept components are filled."""
    results = parts.shown(results)
    table = parts.table_of(results, "eigenvalues")
    figure, axes = new_figure(size=(_WIDTH, 3.4))
    kept = table[table["kept"]]
    axes.axhline(1, color="#cccccc", linewidth=0.8)
    axes.plot(kept["component"], kept["eigenvalue"], "o", color=COLOURS[0], zorder=3, label="kept")
    axes.plot(table["component"], table["eigenvalue"], "o-", color=COLOURS[0], mfc="white", label="not kept")
    axes.plot(table["component"], table["parallel"], "--", color=COLOURS[1], label="chance (95th percentile)")
    axes.set(xlabel="Component", ylabel="Eigenvalue", xlim=(0.5, len(table) + 0.5), ylim=(0, None))
    axes.locator_params(axis="x", integer=True)
    axes.legend(frameon=False)
    return figure


def pattern_matrix(results: RunRecord) -> pd.DataFrame:
    """Scale by component, in the table's order."""
    return parts.table_of(results, "pattern").pivot_table("pattern", "scale", "component", sort=False)


def pattern(results: RunRecord) -> "Figure":
    """The pattern matrix as a heat map, blue for positive coefficients and red for negative ones."""
    results = parts.shown(results)
    table = pattern_matrix(results)
    scales, components = table.shape
    figure, axes = new_figure(size=(max(_WIDTH, 2.2 + 0.5 * components), 0.8 + 0.3 * scales))
    # The limits lie beyond 1, so that black figures can be read on every cell.
    axes.pcolormesh(table.to_numpy(), cmap="RdBu", vmin=-1.7, vmax=1.7, edgecolor="white")
    for (row, column), value in np.ndenumerate(table.to_numpy()):
        axes.text(column + 0.5, row + 0.5, bounded(value), ha="center", va="center")
    axes.set_xticks(np.arange(components) + 0.5, table.columns)
    axes.set_yticks(np.arange(scales) + 0.5, labels(table.index))
    axes.set(xlabel="Component", ylabel="Scale", ylim=(scales, 0))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return figure


def second_order(results: RunRecord) -> "Figure":
    """The general component of symptom change, with the loadings of the components on it."""
    results = parts.shown(results)
    table = parts.table_of(results, "second_order")
    if len(table) == 1:
        remedy = "That component is itself the general one: see plots.pattern."
        raise InputError("One component has no second-order structure.", "results", remedy)
    height = 0.2 + 0.65 * len(table)
    diagram = Diagram(_WIDTH, height)
    diagram.ellipse((1.0, height / 2), (1.7, 0.75), "General\nsymptom change")
    for position, row in enumerate(table.itertuples()):
        y = 0.1 + 0.65 * (position + 0.5)
        diagram.ellipse((4.0, y), (1.0, 0.45), row.component)
        diagram.arrow((1.85, height / 2), (3.5, y))
        diagram.text((2.95, height / 6 + 2 * y / 3), bounded(row.loading), backed=True)
    return diagram.figure


def associations(results: RunRecord, *, scale: str | None = None) -> "Figure":
    """Each measure's change, last wave minus first in the saved scores, against general symptom change."""
    results = parts.shown(results, scale)
    table = parts.table_of(results, "associations")
    waves = results.scores["wave"].unique()
    first, last = (results.scores[results.scores["wave"] == wave].set_index("id") for wave in waves[[0, -1]])
    general = results.symptom_scores.set_index("id")["second_order"].reindex(first.index)
    arms = parts.arms_of(results, first)
    figure, panels = parts.panels(len(table), 2.3 if len(table) > 1 else 3.0, sharey=True)
    for axes, row in zip(panels, table.itertuples(), strict=True):
        parts.zero_line(axes, upright=True)
        parts.dots_by_arm(axes, arms, last[row.measure] - first[row.measure], general)
        name = parts.heading(results, row.measure, "\n")
        parts.title(axes, f"{name}, r = {bounded(row.r)}")
        axes.locator_params(nbins=5)
    parts.axis_labels(figure, "Change in score", "General symptom change")
    parts.legend(figure, [name for name, _ in arms])
    return figure

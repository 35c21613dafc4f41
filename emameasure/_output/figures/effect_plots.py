"""The treatment effects, and the residuals of their ANCOVAs."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from emameasure._output.agreement import SCORINGS
from emameasure._output.figures import parts
from emameasure._output.number_format import MEASURES, labels, measure_title
from emameasure._output.plot_style import GUIDE_COLOUR, series_style
from emameasure._output.run_record import RunRecord
from emameasure._output.summary import METHODS
from emameasure._output.wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BOOTSTRAP: dict[str, Any] = {"color": GUIDE_COLOUR, "linewidth": 0.9}
_INADMISSIBLE = {"color": GUIDE_COLOUR, "marker": "o", "markerfacecolor": "white", "linestyle": ":"}


def effects(results: RunRecord, *, scale: str | None = None) -> "Figure":
    """A forest plot of each arm's or group's difference from the first, with 95% intervals.

    It has a panel for each wave and arm, and in it a row for each measure and method. Bootstrap
    intervals are thin grey lines, and estimates from an inadmissible solution are hollow.
    """
    results = parts.shown(results, scale)
    return _forest_plot(results, "effects", parts.table_of(results, "effects"))


def change(results: RunRecord, *, scale: str | None = None) -> "Figure":
    """A forest plot of change since the first wave, or of its difference between observed groups."""
    results = parts.shown(results, scale)
    return _forest_plot(results, "change", parts.table_of(results, "change"))


def robustness(results: RunRecord, *, scale: str | None = None) -> "Figure":
    """A forest plot of each effect under every way of scoring the items, in points of the mean item."""
    results = parts.shown(results, scale)
    table = parts.table_of(results, "robustness")
    table = table.assign(method=table["model"].map(SCORINGS))
    return _forest_plot(results, "effects" if "arm" in table else "change", table, list(SCORINGS.values()))


def _forest_plot(
    results: RunRecord, name: str, table: pd.DataFrame, series: Sequence[str] = METHODS
) -> "Figure":
    """`name` is the kind of comparison, and `series` lists all that the table's methods may be."""
    words = Wording.of(results.study)
    table = table if "admissible" in table else table.assign(admissible=True)
    measures = [measure for measure in MEASURES if (table["measure"] == measure).any()]
    methods = {method: n for n, method in enumerate(series) if (table["method"] == method).any()}
    contrasts = table.groupby([key for key in ("wave", "arm") if key in table], sort=False, observed=True)
    height = 0.8 + (0.3 + 0.1 * len(methods)) * len(measures)
    figure, panels = parts.panels(len(contrasts), height, sharex=True, sharey=True)
    width = 38 if len(contrasts) == 1 else 20
    arms, waves = (
        dict(zip(names, labels(names, width), strict=True))
        for names in (words.design.arms, words.design.waves)
    )
    short = replace(
        words, design=replace(words.design, arms=tuple(arms.values()), waves=tuple(waves.values()))
    )
    for axes, ((wave, *arm), rows) in zip(panels, contrasts, strict=True):
        _forest(axes, rows, measures, methods)
        parts.title(
            axes,
            textwrap.fill(
                short.label(name, waves[wave], arms[arm[0]] if arm else None),
                width + 6,
                break_long_words=False,
                break_on_hyphens=False,
            ),
        )
    names = [measure_title(measure).replace("-", "-\n") for measure in measures]
    panels[0].set_yticks(range(len(measures)), names)
    panels[0].set_ylim(len(measures) - 0.5, -0.5)
    alone = len(contrasts) == 1
    parts.axis_labels(
        figure,
        ("Adjusted difference" if words.adjusted_for else "Difference")
        + (" " if alone else "\n")
        + "(scale points, 95% CI)",
        "Measure",
    )
    extra = {"bootstrap CI": _BOOTSTRAP} if "boot_low" in table else {}
    extra |= {} if table["admissible"].all() else {"inadmissible": _INADMISSIBLE}
    parts.legend(figure, [method if method in methods else "" for method in series], extra)
    return figure


def _forest(axes: "Axes", rows: pd.DataFrame, measures: list[str], methods: dict[str, int]) -> None:
    """`methods` has the number of each one's style."""
    step = min(0.22, 0.88 / len(methods))
    parts.zero_line(axes, upright=True)
    for band in range(0, len(measures), 2):
        axes.axhspan(band - 0.5, band + 0.5, color="#f3f3f3", linewidth=0, zorder=0)
    for row in rows.itertuples():
        offset = list(methods).index(row.method) - (len(methods) - 1) / 2
        y, style = measures.index(row.measure) + step * offset, series_style(methods[row.method])
        dashes, face = ("-", style["color"]) if row.admissible else (":", "white")
        axes.plot([row.ci_low, row.ci_high], [y, y], color=style["color"], linestyle=dashes, linewidth=1.8)
        if "boot_low" in rows:
            axes.plot([row.boot_low, row.boot_high], [y + 0.09] * 2, **_BOOTSTRAP)
        axes.plot(row.estimate, y, markerfacecolor=face, **style)
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=6)


def residuals(results: RunRecord, *, wave: str | None = None, scale: str | None = None) -> "Figure":
    """Each measure's own-wave ANCOVA residuals, against the fitted values and against normal quantiles.

    `wave` is one of the later waves; by default, the first of them.
    """
    given, results = results, parts.shown(results, scale)
    table = parts.table_of(results, "ancova_residuals")
    table = parts.at_wave(given, table, wave)
    spreads = parts.rows_of(results.ancova_checks, "method", "own_wave").set_index(["measure", "wave"])
    measures = table.groupby("measure", sort=False)
    figure, panels = parts.panels(2 * len(measures), 1.75, sharey="row")
    for left, right, (measure, rows) in zip(panels[::2], panels[1::2], measures, strict=True):
        arms = parts.arms_of(results, rows)
        parts.title(left, parts.heading(results, measure, "\n"))
        parts.zero_line(left)
        parts.dots_by_arm(left, arms, rows["fitted"], rows["residual"])
        ranks = rows["residual"].rank(method="first")
        quantiles = np.array([NormalDist().inv_cdf(share) for share in (ranks - 0.5) / len(rows)])
        parts.dots_by_arm(right, arms, quantiles, rows["residual"])
        ends = np.array([quantiles.min(), quantiles.max()])
        spread = spreads["residual_sd"][measure, rows["wave"].iloc[0]]
        right.plot(ends, spread * ends, color=GUIDE_COLOUR, linewidth=0.8)
        left.locator_params(nbins=4)
    parts.axis_labels(figure, "Fitted score", "Residual")
    panels[-1].set_xlabel("Normal quantile")
    parts.legend(figure, [name for name, _ in arms])
    return figure

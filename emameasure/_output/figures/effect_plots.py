"""The treatment effects, and the residuals of their ANCOVAs."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from emameasure._output.agreement import SCORINGS
from emameasure._output.figures import parts
from emameasure._output.figures.chart import Band, Chart, Panel
from emameasure._output.number_format import MEASURES, labels, measure_title
from emameasure._output.plot_style import GUIDE_COLOUR, series_style
from emameasure._output.run_record import RunRecord
from emameasure._output.summary import METHODS
from emameasure._output.wording import Wording

_BOOTSTRAP: dict[str, Any] = {"color": GUIDE_COLOUR, "linewidth": 0.9}
_INADMISSIBLE = {"color": GUIDE_COLOUR, "marker": "o", "markerfacecolor": "white", "linestyle": ":"}


def effects(results: RunRecord, *, scale: str | None = None) -> Chart:
    results = parts.shown(results, scale)
    return _forest_plot(results, "effects", parts.table_of(results, "effects"))


def change(results: RunRecord, *, scale: str | None = None) -> Chart:
    results = parts.shown(results, scale)
    return _forest_plot(results, "change", parts.table_of(results, "change"))


def robustness(results: RunRecord, *, scale: str | None = None) -> Chart:
    results = parts.shown(results, scale)
    table = parts.table_of(results, "robustness")
    table = table.assign(method=table["model"].map(SCORINGS))
    return _forest_plot(results, "effects" if "arm" in table else "change", table, list(SCORINGS.values()))


def _forest_plot(
    results: RunRecord, name: str, table: pd.DataFrame, series: Sequence[str] = METHODS
) -> Chart:
    """`name` is the kind of comparison, and `series` lists all that the table's methods may be."""
    words = Wording.of(results.study, results.prompts)
    table = table if "admissible" in table else table.assign(admissible=True)
    measures = [measure for measure in MEASURES if (table["measure"] == measure).any()]
    methods = {method: n for n, method in enumerate(series) if (table["method"] == method).any()}
    contrasts = table.groupby([key for key in ("wave", "arm") if key in table], sort=False, observed=True)
    height = 0.8 + (0.3 + 0.1 * len(methods)) * len(measures)
    chart, panels = parts.panels(len(contrasts), height, share_x=True, share_y=True)
    width = 38 if len(contrasts) == 1 else 20
    arms, waves = (
        dict(zip(names, labels(names, width), strict=True))
        for names in (words.design.arms, words.design.waves)
    )
    short = replace(
        words, design=replace(words.design, arms=tuple(arms.values()), waves=tuple(waves.values()))
    )
    for panel, ((wave, *arm), rows) in zip(panels, contrasts, strict=True):
        _forest(panel, rows, measures, methods)
        title = short.label(name, waves[wave], arms[arm[0]] if arm else None)
        panel.title = textwrap.fill(title, width + 6, break_long_words=False, break_on_hyphens=False)
    names = [measure_title(measure).replace("-", "-\n") for measure in measures]
    panels[0].y.ticks, panels[0].y.limits = (range(len(measures)), names), (len(measures) - 0.5, -0.5)
    alone = len(contrasts) == 1
    parts.axis_labels(
        chart,
        ("Adjusted difference" if words.adjusted_for else "Difference")
        + (" " if alone else "\n")
        + "(scale points, 95% CI)",
        "Measure",
    )
    extra = {"bootstrap CI": _BOOTSTRAP} if "boot_low" in table else {}
    extra |= {} if table["admissible"].all() else {"inadmissible": _INADMISSIBLE}
    parts.legend(chart, [method if method in methods else "" for method in series], extra)
    return chart


def _forest(panel: Panel, rows: pd.DataFrame, measures: list[str], methods: dict[str, int]) -> None:
    """`methods` has the number of each one's style."""
    step = min(0.22, 0.88 / len(methods))
    parts.guide(panel, upright=True)
    panel.marks += [Band(band - 0.5, band + 0.5) for band in range(0, len(measures), 2)]
    for row in rows.itertuples():
        offset = list(methods).index(row.method) - (len(methods) - 1) / 2
        y, style = measures.index(row.measure) + step * offset, series_style(methods[row.method])
        dashes, face = ("-", style["color"]) if row.admissible else (":", "white")
        panel.plot([row.ci_low, row.ci_high], [y, y], color=style["color"], linestyle=dashes, linewidth=1.8)
        if "boot_low" in rows:
            panel.plot([row.boot_low, row.boot_high], [y + 0.09] * 2, **_BOOTSTRAP)
        panel.plot(row.estimate, y, markerfacecolor=face, **style)
    panel.y.strokes, panel.x.bins = False, 6


def residuals(results: RunRecord, *, wave: str | None = None, scale: str | None = None) -> Chart:
    given, results = results, parts.shown(results, scale)
    table = parts.table_of(results, "ancova_residuals")
    table = parts.at_wave(given, table, wave)
    spreads = parts.rows_of(results.ancova_checks, "method", "own_wave").set_index(["measure", "wave"])
    measures = table.groupby("measure", sort=False)
    chart, panels = parts.panels(2 * len(measures), 1.75, share_y="row")
    for left, right, (measure, rows) in zip(panels[::2], panels[1::2], measures, strict=True):
        arms = parts.arms_of(results, rows)
        left.title = parts.heading(results, measure, "\n")
        parts.guide(left)
        parts.dots_by_arm(left, arms, rows["fitted"], rows["residual"])
        ranks = rows["residual"].rank(method="first")
        quantiles = np.array([NormalDist().inv_cdf(share) for share in (ranks - 0.5) / len(rows)])
        parts.dots_by_arm(right, arms, quantiles, rows["residual"])
        ends = np.array([quantiles.min(), quantiles.max()])
        spread = spreads["residual_sd"][measure, rows["wave"].iloc[0]]
        right.plot(ends, spread * ends, color=GUIDE_COLOUR, linewidth=0.8)
        left.x.bins = left.y.bins = 4
    parts.axis_labels(chart, "Fitted score", "Residual")
    panels[-1].x.label = "Normal quantile"
    parts.legend(chart, [name for name, _ in arms])
    return chart

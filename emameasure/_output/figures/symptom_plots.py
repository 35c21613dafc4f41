"""The components of symptom change."""

import numpy as np
import pandas as pd

from emameasure._common.errors import InputError
from emameasure._output.figures import parts
from emameasure._output.figures.chart import Axis, Chart, Heat, Panel, Rule, Text
from emameasure._output.figures.diagrams import Diagram
from emameasure._output.number_format import bounded, labels
from emameasure._output.plot_style import COLOURS, series_style
from emameasure._output.run_record import RunRecord

_WIDTH = 4.8


def scree(results: RunRecord) -> Chart:
    results = parts.shown(results)
    table = parts.table_of(results, "eigenvalues")
    x, y = Axis("Component", (0.5, len(table) + 0.5), whole=True), Axis("Eigenvalue", (0, None))
    chart = Chart((_WIDTH, 3.4), [panel := Panel(x=x, y=y)])
    panel.marks.append(Rule(1, False, {"color": "#cccccc", "linewidth": 0.8}))
    for name, rows, column, style in (
        ("kept", table[table["kept"]], "eigenvalue", series_style(0) | {"linestyle": "none", "zorder": 3}),
        ("not kept", table, "eigenvalue", series_style(0) | {"markerfacecolor": "white"}),
        ("chance (95th percentile)", table, "parallel", {"color": COLOURS[1], "linestyle": "--"}),
    ):
        panel.plot(rows["component"], rows[column], **style)
        chart.keys.append((name, style))
    return chart


def pattern_matrix(results: RunRecord) -> pd.DataFrame:
    """Scale by component, in the table's order."""
    return parts.table_of(results, "pattern").pivot_table("pattern", "scale", "component", sort=False)


def pattern(results: RunRecord) -> Chart:
    results = parts.shown(results)
    table = pattern_matrix(results)
    scales, components = table.shape
    x = Axis(
        "Component",
        (0, components),
        (np.arange(0.5, components).tolist(), list(table.columns)),
        strokes=False,
    )
    y = Axis("Scale", (scales, 0), (np.arange(0.5, scales).tolist(), labels(table.index)), strokes=False)
    panel = Panel(x=x, y=y, marks=[Heat(table.to_numpy())], framed=False)
    for (row, column), value in np.ndenumerate(table.to_numpy()):
        panel.marks.append(Text((column + 0.5, row + 0.5), bounded(value), size=10))
    return Chart((max(_WIDTH, 2.2 + 0.5 * components), 0.8 + 0.3 * scales), [panel])


def second_order(results: RunRecord) -> Chart:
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
    return diagram.chart


def associations(results: RunRecord, *, scale: str | None = None) -> Chart:
    results = parts.shown(results, scale)
    table = parts.table_of(results, "associations")
    waves = results.scores["wave"].unique()
    first, last = (results.scores[results.scores["wave"] == wave].set_index("id") for wave in waves[[0, -1]])
    general = results.symptom_scores.set_index("id")["second_order"].reindex(first.index)
    arms = parts.arms_of(results, first)
    chart, panels = parts.panels(len(table), 2.3 if len(table) > 1 else 3.0, share_y=True)
    for panel, row in zip(panels, table.itertuples(), strict=True):
        parts.guide(panel, upright=True)
        parts.dots_by_arm(panel, arms, last[row.measure] - first[row.measure], general)
        name = parts.heading(results, row.measure, "\n")
        panel.title = f"{name}, r = {bounded(row.r)}"
        panel.x.bins = panel.y.bins = 5
    parts.axis_labels(chart, "Change in score", "General symptom change")
    parts.legend(chart, [name for name, _ in arms])
    return chart

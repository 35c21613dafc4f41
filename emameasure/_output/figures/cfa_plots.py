"""A measure's model and its loadings."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from emameasure._models.cfa.problems import SALIENT
from emameasure._output.figures import parts
from emameasure._output.figures.chart import Axis, Chart, Panel, Rule
from emameasure._output.figures.diagrams import Diagram
from emameasure._output.number_format import bounded, labels
from emameasure._output.plot_style import GUIDE_COLOUR, series_style
from emameasure._output.run_record import RunRecord

_WIDTH = 4.8
_MOST_BOXES = 36
MOST_ALL_PAIRS = 8  # waves
_ROW, _GAP, _TOP = 0.25, 0.2, 0.35
_FACTOR_X, _FACTOR_SIZE = 1.02, (1.0, 0.55)
_BOX_X, _BOX_SIZE = 3.4, (1.85, 0.2)
_SHAFT = 0.6  # the level end of an arrow, which carries its loading


def standardized_loadings(results: RunRecord, measure: str) -> pd.DataFrame:
    """Item by wave, in the study's order."""
    rows = parts.rows_of(parts.table_of(results, "parameters"), "measure", measure)
    table = rows[rows["kind"] == "loading"].pivot(index="item", columns="wave", values="standardized")
    return table.loc[rows["item"].dropna().unique(), rows["wave"].unique()]


def loadings(results: RunRecord, measure: str = "average", *, scale: str | None = None) -> Chart:
    results = parts.shown(results, scale)
    table = standardized_loadings(results, measure)
    items, waves = table.shape
    panel = Panel(parts.heading(results, measure))
    chart = Chart((_WIDTH, 1.4 + items * max(0.32, 0.09 * waves)), [panel])
    for series, offset in enumerate(np.linspace(-0.07, 0.07, waves) * (waves - 1) ** 0.9):
        panel.plot(
            table.iloc[:, series],
            np.arange(items) + offset,
            linestyle="none",
            markersize=5,
            **series_style(series),
        )
    dashed = {"color": GUIDE_COLOUR, "linestyle": "--", "linewidth": 1}
    panel.marks.append(Rule(SALIENT, True, dashed))
    values = table.to_numpy()[np.isfinite(table.to_numpy())]
    limits = values.min(initial=0.05) - 0.05, values.max(initial=0.97) + 0.03
    panel.x = Axis("Standardized loading", limits, bins=5, written=bounded)
    panel.y = Axis("Item", (items - 0.5, -0.5), (range(items), labels(table.index, lines=2)), grid=True)
    parts.legend(chart, labels(table.columns, 18), {bounded(SALIENT): dashed})
    return chart


def path_diagram(results: RunRecord, measure: str = "average", *, scale: str | None = None) -> Chart:
    results = parts.shown(results, scale)
    table = standardized_loadings(results, measure)
    items, waves = table.shape
    room = max(_MOST_BOXES // waves, 4)
    shown: list[int | None] = [*range(items)] if items <= room else [*range(room - 2), None, items - 1]
    block = len(shown) * _ROW + _GAP
    diagram = Diagram(_WIDTH, _TOP + waves * block - _GAP / 2)
    diagram.text((_WIDTH / 2, _TOP / 2), parts.heading(results, measure))
    rows = _TOP + block * np.arange(waves)[:, None] + _ROW * (np.arange(len(shown)) + 0.5)
    centres, names = rows.mean(1), labels(table.index)
    for wave, name in enumerate(labels(table.columns, 11, 2)):
        diagram.ellipse((_FACTOR_X, centres[wave]), _FACTOR_SIZE, name if waves > 1 else "Factor")
        for item, y in zip(shown, rows[wave], strict=True):
            if item is None:
                diagram.text((_BOX_X, y), "\N{VERTICAL ELLIPSIS}")
            else:
                _indicator(diagram, centres[wave], y, names[item], table.iloc[item, wave])
    left, right = _FACTOR_X - _FACTOR_SIZE[0] / 2, _BOX_X + _BOX_SIZE[0] / 2
    covariances = parts.rows_of(results.parameters, "measure", measure).query("kind == 'factor_covariance'")
    correlations = covariances.set_index(["wave", "wave2"])["standardized"]
    for first, second in combinations(range(waves), 2) if waves <= MOST_ALL_PAIRS else pairwise(range(waves)):
        bulge = -0.15 - 0.35 * (second - first) / waves
        diagram.arc((left, centres[first]), (left, centres[second]), bulge)
        if second == first + 1:
            correlation = correlations[table.columns[first], table.columns[second]]
            diagram.text((left + bulge, centres[[first, second]].mean()), bounded(correlation), backed=True)
    for position in np.flatnonzero([item is not None for item in shown]):
        for top, bottom in pairwise(rows[:, position]):
            diagram.arc((right, top), (right, bottom), 0.15 + 0.3 * position / len(shown))
    return diagram.chart


def _indicator(diagram: Diagram, factor_y: float, y: float, name: str, loading: float) -> None:
    elbow, end = (_BOX_X - _BOX_SIZE[0] / 2 - _SHAFT, y), (_BOX_X - _BOX_SIZE[0] / 2, y)
    diagram.box((_BOX_X, y), _BOX_SIZE, name)
    diagram.arrow((_FACTOR_X + _FACTOR_SIZE[0] / 2, factor_y), elbow, end, weak=loading < SALIENT)
    diagram.text((elbow[0] + 0.42 * _SHAFT, y), bounded(loading), backed=True)

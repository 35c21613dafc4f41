"""The models of the prompts: reliability against their number, and the two-level CFA."""

import numpy as np

from emameasure._data.study.design import StudyDesign
from emameasure._models.cfa.problems import SALIENT
from emameasure._models.multilevel.reliability import WANTED_RELIABILITY
from emameasure._output.figures import parts
from emameasure._output.figures.chart import Axis, Chart, Panel
from emameasure._output.figures.diagrams import Diagram
from emameasure._output.number_format import MEASURES, bounded, labels, measure_title
from emameasure._output.plot_style import DASHES, series_style
from emameasure._output.run_record import RunRecord

_MOST_PROMPTS = 400
_WIDTH, _ROW, _TOP = 6.2, 0.3, 0.4
_MOST_BOXES = 24
_BOX, _FACTOR = (1.85, 0.22), (0.95, 0.55)
_SHAFT = 0.6  # the level end of an arrow, which carries its loading


def reliability(results: RunRecord, *, wave: str | None = None, scale: str | None = None) -> Chart:
    given, results = results, parts.shown(results, scale)
    table = parts.table_of(results, "prompt_reliability")
    table = parts.at_wave(given, table, wave)
    needed = table["prompts_needed"].astype(float).max()
    most = max(2 * table["mean_prompts"].max(), np.fmin(1.2 * needed, _MOST_PROMPTS))
    prompts = np.geomspace(1, most, 60)
    panel, keys = Panel(), {}
    for row in table.itertuples():
        series = list(MEASURES).index(row.measure)
        style = series_style(series) | {"linestyle": DASHES[series % len(DASHES)]}
        curve = row.true_variance / (row.true_variance + row.error_per_prompt / prompts)
        panel.plot(prompts, curve, **style | {"marker": ""})
        panel.plot(row.mean_prompts, row.reliability, **style)
        keys[measure_title(row.measure)] = style
    parts.guide(panel, WANTED_RELIABILITY)
    ticks = [count for count in (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000) if count <= most]
    panel.x = Axis("Answered prompts for each person", (1, most), (ticks, [*map(str, ticks)]), log=True)
    panel.y = Axis("Reliability over prompts", (0, 1), written=bounded)
    chart = Chart((5.6, 3.7), [panel])
    parts.legend(chart, [], keys)
    return chart


def two_level_diagram(results: RunRecord, *, wave: str | None = None, scale: str | None = None) -> Chart:
    given, results = results, parts.shown(results, scale)
    table = parts.table_of(results, "two_level_parameters")
    table = parts.at_wave(given, table, wave)
    within, between = (rows for _, rows in table[table["kind"] == "loading"].groupby("level", sort=False))
    names, items = labels(within["item"]), len(within)
    shown = [*range(items)] if items <= _MOST_BOXES else [*range(_MOST_BOXES - 2), None, items - 1]
    diagram = Diagram(_WIDTH, _TOP + max(len(shown), 3) * _ROW + 0.1)
    if StudyDesign.of(results.study).repeated:
        diagram.text((_WIDTH / 2, _TOP / 2), f"Wave {labels(table['wave'][:1])[0]}")
    heights = _TOP + _ROW * (np.arange(len(shown)) + 0.5)
    for side, rows, name in ((-1, within, "Within\npeople"), (1, between, "Between\npeople")):
        centre, edge = _WIDTH / 2 + side * (_WIDTH - _FACTOR[0] - 0.1) / 2, _WIDTH / 2 + side * _BOX[0] / 2
        diagram.ellipse((centre, heights.mean()), _FACTOR, name)
        for item, y in zip(shown, heights, strict=True):
            if item is not None:
                loading, start = (
                    rows["standardized"].iloc[item],
                    (centre - side * _FACTOR[0] / 2, heights.mean()),
                )
                diagram.arrow(start, (edge + side * _SHAFT, y), (edge, y), weak=not loading >= SALIENT)
                diagram.text((edge + side * 0.58 * _SHAFT, y), bounded(loading), backed=True)
    for item, y in zip(shown, heights, strict=True):
        if item is None:
            diagram.text((_WIDTH / 2, y), "\N{VERTICAL ELLIPSIS}")
        else:
            diagram.box((_WIDTH / 2, y), _BOX, names[item])
    return diagram.chart

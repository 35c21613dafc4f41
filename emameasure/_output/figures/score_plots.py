"""People's scores. They are own-wave scores, so that no dot is borrowed from another wave."""

import numpy as np

from emameasure._output.figures import parts
from emameasure._output.figures.chart import Axis, Chart, ErrorBars, line
from emameasure._output.number_format import bounded, labels
from emameasure._output.plot_style import DASHES, series_style
from emameasure._output.run_record import RunRecord

_GOLDEN = 0.618034  # its multiples spread the dots evenly, with no random numbers
_FEW_DOTS = 30
_MOST_LEVEL_LABELS, _MOST_LABELS = 7, 14  # of waves; beyond the first they stand upright


def scores(results: RunRecord, *, scale: str | None = None) -> Chart:
    results = parts.shown(results, scale)
    summary = parts.rows_of(parts.table_of(results, "descriptives"), "method", "own_wave")
    people, waves = results.scores, list(summary["wave"].unique())
    # The descriptives have no rows for people of unknown arm.
    arms = list(zip(parts.arms_of(results, people), parts.arms_of(results, summary), strict=False))
    measures = summary["measure"].unique()
    chart, panels = parts.panels(len(measures), 2.4 if len(measures) > 1 else 3.0, share_x=True)
    step = 0.7 / max(len(arms), 2)
    for panel, measure in zip(panels, measures, strict=True):
        for series, ((_, members), (_, cells)) in enumerate(arms):
            x = np.arange(len(waves)) + step * (series - (len(arms) - 1) / 2)
            for at, wave in zip(x, waves, strict=True):
                values = np.sort(people.loc[members & (people["wave"] == wave), f"{measure}_own_wave"])
                spread = 0.7 * step * (np.arange(len(values)) * _GOLDEN % 1 - 0.5)
                parts.dots(panel, at + spread, values, series, alpha=0.3 if len(values) > _FEW_DOTS else 0.6)
            means = summary[cells & (summary["measure"] == measure)]
            look = series_style(series)
            look.update(linestyle=DASHES[series % len(DASHES)], markeredgecolor="black", zorder=3)
            panel.marks.append(ErrorBars(line(x, means["mean"], **look), means["sd"].to_numpy(float)))
        panel.title = parts.heading(results, measure, "\n")
    many, every = len(waves) > _MOST_LEVEL_LABELS, -(-len(waves) // _MOST_LABELS)
    names = labels(waves, 14) if many else labels(waves, 36 // len(waves), 3)
    for panel in panels:
        panel.x = Axis(ticks=(range(0, len(waves), every), names[::every]), small=len(waves) > 2, turned=many)
    parts.axis_labels(chart, "Wave", "Own-wave score")
    parts.legend(chart, [name for (name, _), _ in arms])
    return chart


def reactive(results: RunRecord, *, scale: str | None = None) -> Chart:
    results = parts.shown(results, scale)
    lines = parts.rows_of(parts.table_of(results, "reactive"), "method", "own_wave")
    chart, panels = parts.panels(len(lines), 2.6, share_x=True, share_y=True)
    flag = "" if parts.is_admissible(results, "reactive") else "\n(inadmissible)"
    for panel, fitted, name in zip(panels, lines.itertuples(), labels(lines["wave"]), strict=True):
        people = results.scores[results.scores["wave"] == fitted.wave]
        x, y = people["independent_own_wave"], people["stressor_own_wave"]
        parts.dots_by_arm(panel, parts.arms_of(results, people), x, y)
        ends = x[y.notna()].agg(["min", "max"])
        panel.plot(ends, fitted.intercept + fitted.slope * ends, color="black", linewidth=1.2)
        panel.title = f"{name}, " * (len(lines) > 1) + f"r = {bounded(fitted.r)}{flag}"
    parts.axis_labels(chart, "Stressor-independent score", "Stressor-present score")
    parts.legend(chart, [name for name, _ in parts.arms_of(results, results.scores)])
    return chart

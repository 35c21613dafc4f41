"""People's scores. They are own-wave scores, so that no dot is borrowed from another wave."""

from typing import TYPE_CHECKING

import numpy as np

from emameasure._output.figures import parts
from emameasure._output.number_format import bounded, labels
from emameasure._output.plot_style import DASHES, series_style
from emameasure._output.run_record import RunRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GOLDEN = 0.618034  # its multiples spread the dots evenly, with no random numbers
_MOST_LEVEL_LABELS, _MOST_LABELS = 7, 14  # of waves; beyond the first they stand upright


def scores(results: RunRecord, *, scale: str | None = None) -> "Figure":
    """Each measure's own-wave scores by wave and arm: a dot for each person, and the mean with one SD."""
    results = parts.shown(results, scale)
    summary = parts.rows_of(parts.table_of(results, "descriptives"), "method", "own_wave")
    people, waves = results.scores, list(summary["wave"].unique())
    # The descriptives have no rows for people of unknown arm.
    arms = list(zip(parts.arms_of(results, people), parts.arms_of(results, summary), strict=False))
    measures = summary["measure"].unique()
    figure, panels = parts.panels(len(measures), 2.4 if len(measures) > 1 else 3.0, sharex=True)
    step = 0.7 / max(len(arms), 2)
    for axes, measure in zip(panels, measures, strict=True):
        for series, ((_, members), (_, cells)) in enumerate(arms):
            x = np.arange(len(waves)) + step * (series - (len(arms) - 1) / 2)
            for at, wave in zip(x, waves, strict=True):
                values = np.sort(people.loc[members & (people["wave"] == wave), f"{measure}_own_wave"])
                spread = 0.7 * step * (np.arange(len(values)) * _GOLDEN % 1 - 0.5)
                parts.dots(axes, at + spread, values, series, alpha=0.3)
            means = summary[cells & (summary["measure"] == measure)]
            look = series_style(series)
            look.update(linestyle=DASHES[series % len(DASHES)], markeredgecolor="black", zorder=3)
            axes.errorbar(x, means["mean"], means["sd"], capsize=3, ecolor="#333333", elinewidth=1, **look)
        parts.title(axes, parts.heading(results, measure, "\n"))
    many, every = len(waves) > _MOST_LEVEL_LABELS, -(-len(waves) // _MOST_LABELS)
    names = labels(waves, 14) if many else labels(waves, 36 // len(waves), 3)
    panels[0].set_xticks(range(0, len(waves), every), names[::every])
    for axes in panels:
        axes.tick_params(axis="x", labelsize="small" if len(waves) > 2 else "medium", labelrotation=90 * many)
    parts.axis_labels(figure, "Wave", "Own-wave score")
    parts.legend(figure, [name for (name, _), _ in arms])
    return figure


def reactive(results: RunRecord, *, scale: str | None = None) -> "Figure":
    """Each wave's regression of stressor-present on stressor-independent scores, by the own-wave method.

    A person's stressor-reactive score is their height above the line.
    """
    results = parts.shown(results, scale)
    lines = parts.rows_of(parts.table_of(results, "reactive"), "method", "own_wave")
    figure, panels = parts.panels(len(lines), 2.6, sharex=True, sharey=True)
    flag = "" if parts.is_admissible(results, "reactive") else "\n(inadmissible)"
    for axes, line, name in zip(panels, lines.itertuples(), labels(lines["wave"]), strict=True):
        people = results.scores[results.scores["wave"] == line.wave]
        x, y = people["independent_own_wave"], people["stressor_own_wave"]
        parts.dots_by_arm(axes, parts.arms_of(results, people), x, y)
        ends = x[y.notna()].agg(["min", "max"])
        axes.plot(ends, line.intercept + line.slope * ends, color="black", linewidth=1.2)
        parts.title(axes, f"{name}, " * (len(lines) > 1) + f"r = {bounded(line.r)}{flag}")
    parts.axis_labels(figure, "Stressor-independent score", "Stressor-present score")
    parts.legend(figure, [name for name, _ in parts.arms_of(results, results.scores)])
    return figure

"""The treatment effects, and the residuals of their ANCOVAs."""

from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from emameasure._output.figures import parts
from emameasure._output.number_format import MEASURES, labels, measure_title
from emameasure._output.plot_style import GUIDE_COLOUR, series_style
from emameasure._output.run_record import RunRecord
from emameasure._output.summary import METHODS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BOOTSTRAP: dict[str, Any] = {"color": GUIDE_COLOUR, "linewidth": 0.9}
_INADMISSIBLE = {"color": GUIDE_COLOUR, "marker": "o", "markerfacecolor": "white", "linestyle": ":"}


def effects(results: RunRecord) -> "Figure":
    """A forest plot of each arm's adjusted difference from the control, with 95% intervals.

    It has a panel for each later wave and arm, and in it a row for each measure and method. Bootstrap
    intervals are thin grey lines, and estimates from an inadmissible solution are hollow.
    """
    table = parts.table_of(results, "effects")
    measures = [measure for measure in MEASURES if (table["measure"] == measure).any()]
    contrasts = table.groupby(["wave", "arm"], sort=False, observed=True)
    figure, panels = parts.panels(len(contrasts), 0.5 + 0.7 * len(measures), sharex=True, sharey=True)
    arms, waves = _short_names(results, 38 if len(contrasts) == 1 else 20)
    control = next(iter(arms.values()))
    for axes, ((wave, arm), rows) in zip(panels, contrasts, strict=True):
        _forest(axes, rows, measures)
        heading = f"{arms[arm]} \N{MINUS SIGN} {control} at {waves[wave]}"
        fits = len(heading) <= (44 if len(contrasts) == 1 else 26)
        parts.title(axes, heading if fits else _stacked(arms[arm], control, waves[wave]))
    names = [measure_title(measure).replace("-", "-\n") for measure in measures]
    panels[0].set_yticks(range(len(measures)), names)
    panels[0].set_ylim(len(measures) - 0.5, -0.5)
    alone = len(contrasts) == 1
    parts.axis_labels(
        figure, "Adjusted difference" + (" " if alone else "\n") + "(scale points, 95% CI)", "Measure"
    )
    extra = {"bootstrap CI": _BOOTSTRAP} if "boot_low" in table else {}
    extra |= {} if table["admissible"].all() else {"inadmissible": _INADMISSIBLE}
    parts.legend(figure, [method if (table["method"] == method).any() else "" for method in METHODS], extra)
    return figure


def _stacked(arm: str, control: str, wave: str) -> str:
    pair = f"{arm} \N{MINUS SIGN} {control}"
    return f"{pair}\nat {wave}" if len(pair) <= 26 else f"{arm}\n\N{MINUS SIGN} {control}\nat {wave}"


def _short_names(results: RunRecord, width: int) -> tuple[dict[str, str], dict[str, str]]:
    assert results.study.arm is not None and results.study.waves is not None
    arms, waves = list(results.study.arm.values), results.study.waves.names
    return dict(zip(arms, labels(arms, width), strict=True)), dict(
        zip(waves, labels(waves, width), strict=True)
    )


def _forest(axes: "Axes", rows: pd.DataFrame, measures: list[str]) -> None:
    parts.zero_line(axes, upright=True)
    for band in range(0, len(measures), 2):
        axes.axhspan(band - 0.5, band + 0.5, color="#f3f3f3", linewidth=0, zorder=0)
    for row in rows.itertuples():
        series = METHODS.index(row.method)
        y, style = measures.index(row.measure) + 0.22 * (series - 1.5), series_style(series)
        dashes, face = ("-", style["color"]) if row.admissible else (":", "white")
        axes.plot([row.ci_low, row.ci_high], [y, y], color=style["color"], linestyle=dashes, linewidth=1.8)
        if "boot_low" in rows:
            axes.plot([row.boot_low, row.boot_high], [y + 0.09] * 2, **_BOOTSTRAP)
        axes.plot(row.estimate, y, markerfacecolor=face, **style)
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=6)


def residuals(results: RunRecord, *, wave: str | None = None) -> "Figure":
    """Each measure's own-wave ANCOVA residuals, against the fitted values and against normal quantiles.

    `wave` is one of the later waves; by default, the first of them.
    """
    table = parts.table_of(results, "ancova_residuals")
    table = parts.rows_of(table, "wave", table["wave"].iloc[0] if wave is None else wave)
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

"""What the figures have in common: finding their table, and panels, points and legends."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.errors import InputError
from emameasure._common.setting_checks import require_choice
from emameasure._models.scores.scorer import fitted_parts
from emameasure._output.display_names import displayed
from emameasure._output.figures.chart import Chart, Panel, Rule
from emameasure._output.number_format import labels, measure_title
from emameasure._output.plot_style import GUIDE_COLOUR, series_style
from emameasure._output.run_record import RunRecord

_WIDTHS = {1: 5.2, 2: 6.2}  # by the number of columns
_MOST_VECTOR_POINTS = 300
_PROMPTS = "[prompts] with three items or more, and a model that converged"
_NEEDS = {
    "effects": "[arm], and a model that converged",
    "change": "[waves], in a study without randomised arms",
    "robustness": "[arm] or [waves], and diagnostics=True",
    "ancova_residuals": "[arm], a model that converged, and diagnostics=True",
    "parameters": _PROMPTS,
    "descriptives": f"{_PROMPTS}, and diagnostics=True",
    "reactive": "[stressor], and models that converged with and without a stressor",
    "prompt_reliability": "[prompts], and a multilevel model that converged",
    "two_level_parameters": "[prompts], a two-level CFA that converged, and diagnostics=True",
    "eigenvalues": "[symptoms]",
    "pattern": "[symptoms]",
    "second_order": "[symptoms], and components that share a general one",
    "associations": "[prompts] and [symptoms], and a general component",
}


def shown(results: RunRecord, scale: str | None = None) -> RunRecord:
    """The results of one scale, by default the first, under their display names."""
    if not isinstance(results, RunRecord):
        cause = f"Got a {type(results).__name__}, not the results of a run."
        raise InputError(cause, "results", "Pass what run returns.")
    if scale is not None and not results.scales:
        raise InputError("These results have no [scales].", "scale", "Leave it out.")
    if results.scales:
        scale = next(iter(results.scales)) if scale is None else scale
        require_choice("scale", scale, results.scales)
        results = results.scales[scale]
    return displayed(results)


def at_wave(results: RunRecord, table: pd.DataFrame, wave: str | None) -> pd.DataFrame:
    """A shown table's rows at a wave of these `results`, by default its first."""
    return rows_of(
        table, "wave", table["wave"].iloc[0] if wave is None else results.study.names.get(wave, wave)
    )


def table_of(results: RunRecord, name: str) -> pd.DataFrame:
    if name not in results.tables:
        remedy = f"This figure needs {_NEEDS[name]}. See also the results' warnings."
        raise InputError(f"These results have no {name} table to draw.", "results", remedy)
    return results.tables[name]


def is_admissible(results: RunRecord, measure: str) -> bool:
    return all(results.fits[part].admissible for part in fitted_parts(measure))


def heading(results: RunRecord, measure: str, gap: str = " ") -> str:
    """The measure's name, which never stands unflagged over an inadmissible solution."""
    return measure_title(measure) + ("" if is_admissible(results, measure) else f"{gap}(inadmissible)")


def rows_of(table: pd.DataFrame, column: str, value: str) -> pd.DataFrame:
    require_choice(column, value, table[column].unique())
    return table[table[column] == value]


def panels(count: int, height: float, **sharing: Any) -> tuple[Chart, list[Panel]]:
    """At most two panels abreast, which stay legible on a phone. `height` is that of a row."""
    columns, made = min(count, 2), [Panel() for _ in range(count)]
    return Chart((_WIDTHS[columns], 0.7 + height * -(-count // columns)), made, columns, **sharing), made


def axis_labels(chart: Chart, x: str, y: str) -> None:
    """Label the outer panels."""
    for position, panel in enumerate(chart.panels):
        panel.x.label = x if chart.is_lowest(position) else ""
        panel.y.label = y if position % chart.columns == 0 else ""


def guide(panel: Panel, at: float = 0, *, upright: bool = False) -> None:
    panel.marks.append(Rule(at, upright, {"color": GUIDE_COLOUR, "linewidth": 0.8, "zorder": 1}))


def arms_of(results: RunRecord, people: pd.DataFrame) -> list[tuple[str, Any]]:
    """Each arm's label and rows. People of unknown arm come last, and without arms all are one group."""
    if results.study.arm is None:
        return [("", np.ones(len(people), bool))]
    names = list(results.study.arm.values)
    groups = [
        (text, (people["arm"] == arm).to_numpy()) for arm, text in zip(names, labels(names), strict=True)
    ]
    unknown = people["arm"].isna().to_numpy()
    return [*groups, ("arm unknown", unknown)] if unknown.any() else groups


def dots(panel: Panel, x: Any, y: Any, series: int, alpha: float = 0.6) -> None:
    """One dot a person, sorted, so that a saved figure does not keep the order of the people."""
    points = np.column_stack([x, y]).astype(float)
    points = points[~np.isnan(points).any(1)]
    points = points[np.lexsort(points.T)]
    many = len(points) > _MOST_VECTOR_POINTS
    size, opacity = (2, alpha / 2) if many else (3.5, alpha)
    look: dict[str, Any] = series_style(series) | {"markersize": size, "markeredgewidth": 0, "alpha": opacity}
    panel.plot(*points.T, linestyle="none", rasterized=many, **look)


def dots_by_arm(panel: Panel, arms: list[tuple[str, Any]], x: Any, y: Any) -> None:
    for series, (_, members) in enumerate(arms):
        dots(panel, np.asarray(x)[members], np.asarray(y)[members], series)


def legend(chart: Chart, names: Sequence[str], extra: dict[str, dict[str, Any]] | None = None) -> None:
    """A key to the series, in their order, and to any other marks."""
    chart.keys = [(name, series_style(n) | {"linestyle": "none"}) for n, name in enumerate(names) if name]
    chart.keys += (extra or {}).items()

"""The components of symptom change."""

from typing import TYPE_CHECKING

from emameasure._report.tables.grid import Grid, written
from emameasure.plots._symptoms import pattern_matrix
from emameasure.plots._text import bounded

if TYPE_CHECKING:
    from emameasure._results import Results


def pattern(results: "Results") -> Grid:
    table = pattern_matrix(results)
    return Grid.of(
        {"Scale": table.index.to_series()}, {name: written(table, name, bounded) for name in table}
    )


def component_correlations(results: "Results") -> Grid:
    table = results.component_correlations.pivot_table("r", "component", "component2", sort=False)
    numbers = {name: written(table, name, bounded) for name in table}
    general = {"Second-order loading": written(results.second_order, "loading", bounded)}
    return Grid.of({"Component": table.index.to_series()}, numbers | general)

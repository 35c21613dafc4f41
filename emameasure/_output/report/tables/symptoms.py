"""The components of symptom change."""

from emameasure._output.figures.symptom_plots import pattern_matrix
from emameasure._output.number_format import bounded
from emameasure._output.report.tables.grid import Grid, written
from emameasure._output.run_record import RunRecord


def pattern(results: RunRecord) -> Grid:
    table = pattern_matrix(results)
    return Grid.of(
        {"Scale": table.index.to_series()}, {name: written(table, name, bounded) for name in table}
    )


def component_correlations(results: RunRecord) -> Grid:
    table = results.component_correlations.pivot_table("r", "component", "component2", sort=False)
    numbers = {name: written(table, name, bounded) for name in table}
    general = {"Second-order loading": written(results.second_order, "loading", bounded)}
    return Grid.of({"Component": table.index.to_series()}, numbers | general)

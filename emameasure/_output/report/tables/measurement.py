"""How well each measure is measured."""

from typing import Any

import pandas as pd

from emameasure._output.figures.cfa_plots import standardized_loadings
from emameasure._output.figures.parts import heading
from emameasure._output.number_format import bounded, measure_title, number
from emameasure._output.report.apa import degrees, italic, p_value, percent, whole
from emameasure._output.report.tables.grid import Grid, flagged, intervals, three_decimals, written
from emameasure._output.run_record import RunRecord

_CHI_SQUARE = "χ²"


def fit(table: pd.DataFrame) -> Grid:
    tested = table.assign(df=table["df"].where(table["chisq"].notna()))
    numbers = {
        italic("N"): written(table, "n", whole),
        _CHI_SQUARE: written(table, "chisq", number),
        italic("df"): written(tested, "df", degrees),
        italic("p"): written(table, "p", p_value),
        "CFI": written(table, "cfi", three_decimals),
        "TLI": written(table, "tli", lambda value: number(value, 3)),
        "RMSEA": written(table, "rmsea", three_decimals),
        "90% CI": intervals(table, "rmsea", three_decimals),
        "SRMR": written(table, "srmr", three_decimals),
    }
    return Grid.of({"Measure": table["measure"].map(measure_title), "Fit": table["verdict"]}, numbers)


def by_wave(results: RunRecord, measure: str) -> Grid:
    """Determinacy, with salience and reliability where the run has them."""
    table = _of(results.determinacy, measure)
    for name in ("salience", "reliability"):
        if name in results.tables:
            table = table.merge(results.tables[name], on=["measure", "wave"])
    numbers = {
        "Determinacy, regression": written(table, "determinacy", bounded),
        "Determinacy, own_wave": written(table, "determinacy_own_wave", bounded),
        "Reliability over prompts": written(table, "prompt_reliability", bounded),
        "Mean loading": written(table, "mean", bounded),
        "Lowest": written(table, "min", bounded),
        "Highest": written(table, "max", bounded),
        "Salient items": written(table, "n_salient", whole),
        "ω": written(table, "omega", bounded),
        "ω of change": written(table, "change", bounded),
    }
    return Grid.of({"Wave": flagged(table["wave"], ~table["admissible"])}, numbers)


def ladder(invariance: pd.DataFrame, measure: str) -> Grid:
    table = _of(invariance, measure)
    table = table.assign(deciding_p=table["p_diff_scaled"].fillna(table["p_diff"]))
    numbers = {
        _CHI_SQUARE: written(table, "chisq", number),
        italic("df"): written(table, "df", degrees),
        "CFI": written(table, "cfi", three_decimals),
        "RMSEA": written(table, "rmsea", three_decimals),
        f"Δ{_CHI_SQUARE}": written(table, "chisq_diff", number),
        f"Scaled Δ{_CHI_SQUARE}": written(table, "chisq_diff_scaled", number),
        "Δ" + italic("df"): written(table, "df_diff", degrees),
        italic("p"): written(table, "deciding_p", p_value),
        "ΔCFI": written(table, "delta_cfi", three_decimals),
    }
    models = flagged(table["model"].str.capitalize(), table["converged"] & ~table["admissible"])
    return Grid.of({"Model": models, "Step": pd.Series(map(_decision, table.itertuples()))}, numbers)


def _decision(rung: Any) -> str:
    if not rung.converged:
        return "not converged"
    if pd.isna(rung.rejected):
        return "" if pd.isna(rung.compared_with) else "not tested"
    return "rejected" if rung.rejected else "not\N{NO-BREAK SPACE}rejected"


def loadings(results: RunRecord) -> Grid:
    blocks = {}
    for measure in results.parameters["measure"].unique():
        table = standardized_loadings(results, measure)
        blocks[heading(results, measure)] = {wave: written(table, wave, bounded) for wave in table}
    return Grid.side_by_side({"Item": table.index.to_series()}, blocks)


def weights(results: RunRecord) -> Grid:
    blocks = {}
    for measure, rows in results.score_weights.groupby("measure", sort=False):
        table = rows.pivot_table("share", "item", "wave", sort=False)
        blocks[heading(results, measure)] = {wave: written(table, wave, percent) for wave in table}
    return Grid.side_by_side({"Item": table.index.to_series()}, blocks)


def _of(table: pd.DataFrame, measure: str) -> pd.DataFrame:
    return table[table["measure"] == measure]

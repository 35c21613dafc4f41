"""Reliability over prompts, and the two-level CFA."""

import pandas as pd

from emameasure._output.number_format import MEASURES, bounded, measure_title, number
from emameasure._output.report.apa import degrees, in_points, italic, p_value, whole
from emameasure._output.report.tables.grid import Grid, flagged, intervals, three_decimals, written

_LEVELS = {"within": "Within people", "between": "Between people", "person_mean": "Observed person mean"}


def reliability(everything: pd.DataFrame) -> Grid:
    table = everything.sort_values(
        "measure", key=lambda names: names.map(list(MEASURES).index), kind="stable"
    )
    numbers = {
        italic("n"): written(table, "n", whole),
        "Mean prompts": written(table, "mean_prompts", degrees),
        "Reliability": written(table, "reliability", bounded),
        "95% CI": intervals(table, "ci"),
        "Prompts needed": written(table, "prompts_needed", whole),
        "Of which stressors": written(table, "stressors_needed", whole),
    }
    return Grid.of({"Measure and wave": table["wave"]}, numbers, table["measure"].map(measure_title))


def two_level_fit(everything: pd.DataFrame) -> Grid:
    table = everything[everything["converged"]]
    numbers = {
        italic("N"): written(table, "n", whole),
        "Prompts": written(table, "n_prompts", whole),
        "χ²": written(table, "chisq", number),
        italic("df"): written(table, "df", degrees),
        italic("p"): written(table, "p", p_value),
        "CFI": written(table, "cfi", three_decimals),
        "RMSEA": written(table, "rmsea", three_decimals),
        "SRMR within": written(table, "srmr_within", three_decimals),
        "SRMR between": written(table, "srmr_between", three_decimals),
    }
    return Grid.of({"Wave": table["wave"]}, numbers)


def two_level_loadings(parameters: pd.DataFrame) -> Grid:
    blocks = {}
    for level, rows in parameters[parameters["kind"] == "loading"].groupby("level", sort=False):
        table = rows.pivot(index="item", columns="wave", values="standardized").loc[rows["item"].unique()]
        blocks[_LEVELS[level]] = {wave: written(table, wave, bounded) for wave in rows["wave"].unique()}
    return Grid.side_by_side({"Item": table.index.to_series()}, blocks)


def omegas(table: pd.DataFrame) -> Grid:
    blocks = {
        _LEVELS[level]: {"ω": written(rows, "omega", bounded), "95% CI": intervals(rows, "ci")}
        for level, rows in table.groupby("level", sort=False)
    }
    return Grid.side_by_side({"Wave": table["wave"].drop_duplicates()}, blocks)


def means(table: pd.DataFrame) -> Grid:
    """With the arms side by side."""
    keys, points = table[["measure", "wave"]].drop_duplicates(), in_points(table["se"])
    blocks = {}
    for arm, own in table.groupby("arm", sort=False) if "arm" in table else [("", table)]:
        rows = keys.merge(own, how="left")
        blocks[arm] = {
            italic("M"): written(rows, "estimate", points),
            "95% CI": intervals(rows, "ci", points),
        }
    return Grid.side_by_side({"Wave": keys["wave"]}, blocks, keys["measure"].map(measure_title))


def scale_correlations(table: pd.DataFrame) -> Grid:
    keys, blocks = (
        table[["scale", "scale2", "wave", "admissible", "cfi", "rmsea"]]
        .drop_duplicates()
        .sort_values(["scale", "scale2"], kind="stable"),
        {},
    )
    for level, own in table.groupby("level", sort=False):
        rows = keys.merge(own, how="left")
        blocks[_LEVELS[level]] = {
            italic("r"): written(rows, "r", bounded),
            "95% CI": intervals(rows, "ci"),
            "Sum scores": written(rows, "r_sums", bounded),
        }
    blocks["Fit"] = {name.upper(): written(rows, name, three_decimals) for name in ("cfi", "rmsea")}
    waves = flagged(keys["wave"], ~keys["admissible"])
    return Grid.side_by_side({"Wave": waves}, blocks, keys["scale"] + " with " + keys["scale2"])

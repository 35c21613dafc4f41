"""Who was analysed, and how much they answered."""

import pandas as pd

from emameasure._output.report.apa import degrees, percent, whole
from emameasure._output.report.tables.grid import Grid, written


def accounting(table: pd.DataFrame) -> Grid:
    return Grid.of({"Outcome": table["outcome"].str.capitalize()}, {"Rows": written(table, "rows", whole)})


def participation(table: pd.DataFrame, group: str) -> Grid:
    numbers = {
        "People who answered": written(table, "answering", whole),
        "Prompts offered": written(table, "offered", whole),
        "Prompts answered": written(table, "answered", whole),
        "Compliance": written(table, "rate", percent),
        "Median answered": written(table, "median_answered", degrees),
        "Prompts with a stressor": written(table, "with_stressor", whole),
        "Stressor rate": written(table, "stressor_rate", percent),
        "People with a stressor": written(table, "people_with_stressor", whole),
    }
    if "arm" not in table:
        return Grid.of({"Wave": table["wave"]}, numbers)
    return Grid.of(
        {f"Wave and {group}": table["arm"].astype(object).fillna("(unknown)")}, numbers, table["wave"]
    )


def bootstrap(table: pd.DataFrame) -> Grid:
    counts = ("replicates", "failed", "inadmissible")
    return Grid.of(
        {"Model": table["part"]},
        {name.capitalize(): written(table, name, whole) for name in counts},
        table.get("scale"),
    )

"""The scores, and the tests on them."""

import pandas as pd
from markupsafe import Markup

from emameasure._output.number_format import MEASURES, bounded, measure_title, number
from emameasure._output.report.apa import NOTHING, degrees, in_points, italic, p_value, whole
from emameasure._output.report.conclusions import Findings, is_adjusted
from emameasure._output.report.tables.grid import Columns, Grid, flagged, intervals, three_decimals, written
from emameasure._output.summary import METHODS


def _adjusted_p(table: pd.DataFrame) -> dict[str, pd.Series]:
    column = written(table, "p_adjusted", p_value)
    return {Markup("<i>p</i><sub>adj</sub>"): column} if is_adjusted(table) else {}


def _measure_names(table: pd.DataFrame, found: Findings) -> pd.Series:
    return flagged(table["measure"].map(measure_title), table["measure"].isin(found.inadmissible))


def _in_order(table: pd.DataFrame, found: Findings) -> pd.DataFrame:
    """By wave, arm and measure, with the methods to read first."""
    orders = {
        "wave": table["wave"].unique(),
        **({"arm": table["arm"].unique()} if "arm" in table else {}),
        "measure": MEASURES,
        "method": [found.method, *METHODS],
    }
    return table.sort_values(list(orders), key=lambda column: column.map(list(orders[column.name]).index))


def _contrast_names(table: pd.DataFrame, found: Findings, name: str = "effects") -> pd.Series:
    names = [found.words.label(name, row.wave, getattr(row, "arm", None)) for row in table.itertuples()]
    return pd.Series(names, table.index)


def _tests(table: pd.DataFrame, found: Findings, name: str, numbers: Columns, methods: pd.Series) -> Grid:
    """With several methods, a block for each measure; with one, a line."""
    measures, contrasts = table["measure"].map(measure_title), _contrast_names(table, found, name)
    alone = contrasts.nunique() == 1
    if (table["method"] == METHODS[0]).all():
        return Grid.of({"Measure": measures}, numbers, None if alone else contrasts)
    stubs = {"Method": flagged(methods, ~table["admissible"])}
    return Grid.of(stubs, numbers, measures if alone else measures + ": " + contrasts)


def brief(effects: pd.DataFrame, found: Findings, name: str) -> Grid:
    table = _in_order(effects, found)
    numbers = {
        italic("b"): written(table, "estimate", found.points),
        "95% CI": intervals(table, "ci", found.points),
        italic("p"): written(table, "p", p_value),
        italic("d"): written(table, "d", number),
        "Bootstrap 95% CI": intervals(table, "boot", found.points),
    }
    return _tests(table, found, name, numbers, table["method"])


def full(effects: pd.DataFrame, found: Findings, name: str) -> Grid:
    table = _in_order(effects, found)
    statistic = italic("t") + (" or " + italic("z") if table["df"].isna().any() else "")
    numbers: Columns = {
        italic("n"): written(table, "n", whole),
        italic("b"): written(table, "estimate", found.points),
        italic("SE"): written(table, "se", found.points),
        "95% CI": intervals(table, "ci", found.points),
        "Bootstrap 95% CI": intervals(table, "boot", found.points),
        statistic: written(table, "statistic", number),
        italic("df"): written(table, "df", degrees),
        italic("p"): written(table, "p", p_value),
        **_adjusted_p(table),
        italic("d"): written(table, "d", number),
        "ICC": written(table, "icc", three_decimals),
    }
    methods = table["method"].str.replace("_", "-").str.capitalize()
    return _tests(table, found, name, numbers, methods)


def min_prompts(sensitivity: pd.DataFrame, found: Findings) -> Grid:
    """The own-wave effects, with a column for each threshold."""
    table = _in_order(sensitivity[sensitivity["method"] == "own_wave"], found)
    parts = zip(
        written(table, "estimate", found.points),
        intervals(table, "ci", found.points),
        written(table, "n", whole),
        ["" if admissible else Markup("<br>inadmissible") for admissible in table["admissible"]],
        strict=True,
    )
    cell = Markup("{}<br><small>{}<br><i>n</i>&nbsp;=&nbsp;{}{}</small>")
    keys = ["wave", "arm", "measure"]
    cells = dict(zip(table[[*keys, "min_prompts"]].itertuples(index=False), parts, strict=True))
    lines = table[keys].drop_duplicates()
    numbers = {
        f"At least {least}": pd.Series(
            [
                cell.format(*cells[*key, least]) if (*key, least) in cells else NOTHING
                for key in lines.to_numpy()
            ],
            dtype=object,
        )
        for least in sorted(sensitivity["min_prompts"].unique())
    }
    return Grid.of({"Measure": lines["measure"].map(measure_title)}, numbers, _contrast_names(lines, found))


def checks(table: pd.DataFrame, found: Findings) -> Grid:
    numbers = {
        "Baseline slope": written(table, "baseline_slope", number),
        "Equal slopes, " + italic("F"): written(table, "slopes_f", number),
        Markup("<i>df</i><sub>1</sub>"): written(table, "slopes_df", degrees),
        Markup("<i>df</i><sub>2</sub>"): written(table, "slopes_df2", degrees),
        italic("p"): written(table, "slopes_p", p_value),
        "Skewness": written(table, "skewness", number),
        "Excess kurtosis": written(table, "excess_kurtosis", number),
        italic("SD") + " ratio": written(table, "sd_ratio", number),
    }
    return Grid.of({"Method": table["method"], "Wave": table["wave"]}, numbers, _measure_names(table, found))


def baseline(tests: pd.DataFrame, found: Findings) -> Grid:
    table = tests.sort_values("arm", key=lambda arms: arms.map(list(found.arms).index), kind="stable")
    points = in_points(table["se"])
    numbers = {
        italic("n"): written(table, "n", whole),
        "Difference": written(table, "estimate", points),
        "95% CI": intervals(table, "ci", points),
        italic("t"): written(table, "t", number),
        italic("df"): written(table, "df", degrees),
        italic("p"): written(table, "p", p_value),
        italic("d"): written(table, "d", number),
        "Own-wave " + italic("p"): written(table, "p_own_wave", p_value),
    }
    return Grid.of(
        {"Measure": _measure_names(table, found)}, numbers, table["arm"] + f" \N{MINUS SIGN} {found.control}"
    )


def correlations(table: pd.DataFrame, found: Findings) -> Grid:
    """Stability, or the associations with symptom change."""
    numbers: Columns = {
        italic("n"): written(table, "n", whole),
        italic("r"): written(table, "r", bounded),
        "95% CI": intervals(table, "ci"),
        "Bootstrap 95% CI": intervals(table, "boot"),
        italic("p"): written(table, "p", p_value),
        **_adjusted_p(table),
    }
    if table["n_borrowed"].any():
        numbers = {
            **numbers,
            "Own-wave " + italic("n"): written(table, "n_own_wave", whole),
            "Own-wave " + italic("r"): written(table, "r_own_wave", bounded),
        }
    waves = {"Wave": table["wave"]} if "wave" in table else {}
    return Grid.of({"Measure": _measure_names(table, found), **waves}, numbers)


def reactive(table: pd.DataFrame) -> Grid:
    numbers = {
        italic("n"): written(table, "n", whole),
        "Intercept": written(table, "intercept", number),
        "Slope": written(table, "slope", number),
        italic("r"): written(table, "r", bounded),
    }
    return Grid.of({"Method": table["method"], "Wave": table["wave"]}, numbers)


def descriptives(everything: pd.DataFrame, found: Findings) -> Grid:
    """People's mean answers, with the arms side by side."""
    table = everything[everything["method"] == "own_wave"]
    by_arm = table.groupby("arm", sort=False) if "arm" in table else [("", table)]
    points, blocks = in_points(table["answer_sd"]), {}
    for arm, rows in by_arm:
        blocks[arm] = {
            italic("n"): written(rows, "n", whole),
            italic("M"): written(rows, "answer_mean", points),
            italic("SD"): written(rows, "answer_sd", points),
        }
    return Grid.side_by_side({"Wave": rows["wave"]}, blocks, _measure_names(rows, found))

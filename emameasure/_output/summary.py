"""The short account of a run, for the terminal and the notebook."""

from collections.abc import Mapping

import pandas as pd

from emameasure._common.errors import counted
from emameasure._data.prompts.prompts import Prompts
from emameasure._data.prompts.scales import stacked_by_scale
from emameasure._data.study import Study
from emameasure._data.study.sections import ONE_WAVE
from emameasure._output.agreement import agreement
from emameasure._output.wording import Wording

PUBLISHED = "regression"
METHODS = ("multilevel", "own_wave", "latent", PUBLISHED)
NO_CFA = "No CFA of the item means converged, so there are no factor scores and no results that rest on them."
_MEASUREMENT = (
    "Measurement: the fit of the CFA, its regression scores' determinacy, and reliability over prompts"
)
_MOST_EFFECTS = 10  # rows, so that the summary fits on one screen
Tables = Mapping[str, pd.DataFrame]


def leading_method(tables: Tables, study: Study) -> str:
    """The study's primary method; or, if that gave no effect, the first that did."""
    given = set(tables["effects"]["method"]) if "effects" in tables else set()
    return next(
        (method for method in (study.effects.primary, *METHODS) if method in given), study.effects.primary
    )


def nothing_compared(study: Study) -> str:
    if study.stressor:
        return "The study has one wave and no groups, so it tests only how the answers relate to stress."
    return (
        "The study has one wave and no groups, so there is no change or effect to test. "
        "The results describe the scores."
    )


def none_converged(tables: Tables) -> bool:
    return "fit" in tables and not tables["fit"]["converged"].any()


def summary_heading(tables: Tables, prompts: Prompts | None) -> str:
    lines = [NO_CFA] if none_converged(tables) else []
    if prompts is not None:
        people = counted(len(prompts.people), "person")
        if "arm" in prompts.people:
            sizes = prompts.people["arm"].value_counts(sort=False, dropna=False)
            people += f" ({', '.join(f'{n:,} {_arm_name(arm)}' for arm, n in sizes.items())})"
        used = counted(int(prompts.compliance["answered"].sum()), "prompt")
        waves = f"waves {', '.join(prompts.waves)}" if len(prompts.waves) > 1 else "one wave"
        lines.append(f"Analysed {people}: {used}, {counted(len(prompts.items), 'item')}, {waves}.")
        lines += [
            f"Not analysed: {counted(n, 'person')}, {reason}." for reason, n in prompts.exclusions.to_numpy()
        ]
    if "adequacy" in tables:
        [row] = tables["adequacy"].itertuples()
        general = tables.get("second_order")
        second_order = (
            "no second-order component"
            if general is None
            else f"second-order determinacy {general['determinacy'][0]:.2f}"
        )
        lines.append(
            f"Symptom change of {counted(row.n, 'person')}: {counted(row.components, 'component')} from "
            f"{len(tables['eigenvalues'])} scales, KMO {row.kmo:.2f}, {second_order}."
        )
    return "\n".join(lines)


def summary_tables(
    scales: Mapping[str, tuple[Tables, Study, Prompts | None]], tables: Tables
) -> dict[str, pd.DataFrame]:
    """`scales` has each scale's own tables, study and prompts, and `tables` those of the whole run."""
    own = {name: _scale_tables(*scale) for name, scale in scales.items()}
    titles = dict.fromkeys(title for shown in own.values() for title in shown)
    shown = {
        title: stacked_by_scale({name: some[title] for name, some in own.items() if title in some})
        for title in titles
    }
    if "scale_correlations" in tables:
        shown |= _scale_correlations(tables["scale_correlations"])
    if "associations" in tables:
        associations = tables["associations"]
        table = _with_intervals(associations, ["scale", "measure", "n", "r"])
        if associations["n_borrowed"].any():
            table["r_own_wave"] = associations["r_own_wave"]
        shown["Change in affect against general symptom change"] = table
    elif "pattern" in tables:
        pattern = tables["pattern"].pivot_table("pattern", "scale", "component", sort=False)
        shown["Pattern"] = pattern.map("{:.2f}".format).rename_axis(columns=None).reset_index()
    return shown


def _scale_tables(tables: Tables, study: Study, prompts: Prompts | None) -> dict[str, pd.DataFrame]:
    shown, words = {}, Wording.of(study, prompts)
    if "fit" in tables or "prompt_reliability" in tables:
        shown[_MEASUREMENT] = _measurement(tables)
    verdict = [agreement(tables["robustness"], words)] if "robustness" in tables else []
    if "effects" in tables:
        shown |= _tests("effects", tables["effects"], study, words, leading_method(tables, study), verdict)
    if "change" in tables:
        change = tables["change"].assign(admissible=True)
        shown |= _tests("change", change, study, words, study.effects.primary, [] if study.arm else verdict)
    if "multilevel_means" in tables and not words.compared:
        means = tables["multilevel_means"]
        rises = means["measure"].isin(["rise", "slope"])
        levels = _with_intervals(means[~rises & (means["measure"] != "reactive")], ["measure", "estimate"])
        shown[f"{nothing_compared(study)}\nMean answer"] = levels.drop(columns="p").reset_index(drop=True)
        if rises.any():
            shown["Mean reactivity"] = _with_intervals(means[rises], ["measure", "n", "estimate"])
    return shown


def _scale_correlations(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    title, keys = "Correlations of the scales within and between people", ["scale", "scale2", "level"]
    note = "They are correlations of factors, and so are corrected for the items' own error."
    waves = table["wave"].unique()
    if len(waves) == 1:
        shown = _with_intervals(table, [*keys, "r"]).assign(r_sums=table["r_sums"])
        note += " r_sums is that of the plain sum scores."
    else:
        pairs = table.groupby(keys, sort=False)["r"].agg(_over_waves)
        shown = pairs.unstack(sort=False).rename_axis(columns=None).reset_index()
        note += " scale_correlations.csv has more."
    when = "" if list(waves) == [ONE_WAVE] else f" (waves: {', '.join(waves)})"
    return {f"{title}{when}\n{note}": shown}


def _arm_name(arm: object) -> str:
    return "of unknown arm" if pd.isna(arm) else str(arm)


def _measurement(tables: Tables) -> pd.DataFrame:
    parts = []
    if "fit" in tables:
        parts.append(
            tables["fit"]
            .set_index("measure")[["cfi", "rmsea", "srmr", "verdict"]]
            .rename(columns={"verdict": "fit"})
        )
    for name, column in (("determinacy", "determinacy"), ("prompt_reliability", "reliability")):
        if name in tables:
            parts.append(tables[name].groupby("measure", sort=False)[column].agg(_over_waves))
    return pd.concat(parts, axis=1).reset_index()


def _over_waves(values: pd.Series) -> str:
    if len(values) > 2 and values.notna().all():
        return f"{values.min():.2f} to {values.max():.2f}"
    return ", ".join("none" if pd.isna(value) else f"{value:.2f}" for value in values)


def _tests(
    name: str, effects: pd.DataFrame, study: Study, words: Wording, method: str, verdict: list[str]
) -> dict[str, pd.DataFrame]:
    keys, rows = (
        [key for key in ("measure", "wave", "arm") if key in effects],
        effects[effects["method"] == method],
    )
    notes = [] if method == study.effects.primary else [f"The {study.effects.primary} method gave no effect."]
    if len(rows) > _MOST_EFFECTS and rows["wave"].nunique() > 1:
        rows = rows[rows["wave"] == rows["wave"].iloc[-1]]
        notes.append(f"The other waves are in {name}.csv.")
    rows = rows.reset_index(drop=True)
    same = {key: rows[key].iloc[0] for key in keys[1:] if rows[key].nunique() == 1}
    table = _with_intervals(rows, [*(key for key in keys if key not in same), "estimate"]).assign(
        d=rows["d"].map("{:.2f}".format, na_action="ignore")
    )
    published = effects[effects["method"] == PUBLISHED]
    if method != PUBLISHED and len(published):
        beside = rows[keys].merge(published, how="left").itertuples()
        table["published"] = [_in_brief(row.estimate, row.p, row.admissible) for row in beside]
        test = "ANCOVA" if words.design.has_baseline else "comparison"
        notes.append(
            f"The column published has the {test} of regression scores, which shrinks effects towards zero."
        )
    if "icc" in rows and rows["icc"].notna().any():
        table["icc"] = rows["icc"].round(3)
    if not rows["admissible"].all():
        table["note"] = rows["admissible"].map({True: "", False: "inadmissible"})
    label = words.label(
        name, same.get("wave", "each wave"), same.get("arm", f"each {words.group}") if "arm" in keys else None
    )
    details = [method, *([f"adjusted for {', '.join(words.adjusted_for)}"] if words.adjusted_for else [])]
    details += [f"clustered by {study.effects.cluster}"] if study.effects.cluster else []
    title = f"{words.title(name).capitalize()}: {label} ({'; '.join(details)})"
    return {"\n".join([title, *verdict, *notes]).replace("\N{MINUS SIGN}", "-"): table}


def _in_brief(estimate: float, p: float, admissible: bool) -> str:
    if pd.isna(estimate):
        return ""
    return f"{estimate:.3f} (p {_p_text(p)})" if admissible else "inadmissible"


def _p_text(p: float) -> str:
    return "" if pd.isna(p) else "<.001" if p < 0.001 else f"{p:.3f}"


def _with_intervals(table: pd.DataFrame, leading: list[str]) -> pd.DataFrame:
    shown = table.filter(leading)
    for title, prefix in {"95% CI": "ci", "bootstrap CI": "boot"}.items():
        if f"{prefix}_low" in table:
            ends = table[[f"{prefix}_low", f"{prefix}_high"]].to_numpy()
            shown[title] = ["" if pd.isna(low) else f"[{low:.3f}, {high:.3f}]" for low, high in ends]
    return shown.assign(p=table["p"].map(_p_text)) if "p" in table else shown

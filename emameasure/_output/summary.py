"""The short account of a run, for the terminal and the notebook."""

from collections.abc import Mapping

import pandas as pd

from emameasure._common.errors import counted
from emameasure._data.prompts.prompts import Prompts
from emameasure._data.study import Study

WHICH_TO_READ = (
    "Read own_wave or latent for the size of an effect, and regression only to reproduce the published "
    "procedure, which shrinks effects towards zero."
)

Tables = Mapping[str, pd.DataFrame]


def summary_heading(tables: Tables, prompts: Prompts | None) -> str:
    lines = []
    if prompts is not None:
        people = counted(len(prompts.people), "person")
        if "arm" in prompts.people:
            sizes = prompts.people["arm"].value_counts(sort=False, dropna=False)
            people += f" ({', '.join(f'{n:,} {_arm_name(arm)}' for arm, n in sizes.items())})"
        used = counted(int(prompts.compliance["answered"].sum()), "prompt")
        lines.append(
            f"Analysed {people}: {used}, {len(prompts.items)} items, waves {', '.join(prompts.waves)}."
        )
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


def summary_tables(tables: Tables, study: Study) -> dict[str, pd.DataFrame]:
    shown = {}
    if "fit" in tables:
        shown["Measurement"] = _measurement(tables["fit"], tables.get("determinacy"))
    if "effects" in tables and study.arm is not None:
        shown[_effects_title(study, next(iter(study.arm.values)))] = _effects(tables["effects"])
    if "associations" in tables:
        associations = tables["associations"]
        table = _with_intervals(associations, ["measure", "n", "r"])
        if associations["n_borrowed"].any():
            table["r_own_wave"] = associations["r_own_wave"]
        shown["Change in affect against general symptom change"] = table
    elif "pattern" in tables:
        pattern = tables["pattern"].pivot_table("pattern", "scale", "component", sort=False)
        shown["Pattern"] = pattern.map("{:.2f}".format).rename_axis(columns=None).reset_index()
    return shown


def _arm_name(arm: object) -> str:
    return "of unknown arm" if pd.isna(arm) else str(arm)


def _measurement(fit: pd.DataFrame, determinacy: pd.DataFrame | None) -> pd.DataFrame:
    table = fit[["measure", "n", "cfi", "rmsea", "srmr", "verdict"]].rename(columns={"verdict": "fit"})
    if determinacy is not None:
        by_wave = determinacy.groupby("measure")["determinacy"].agg(
            lambda waves: ", ".join("none" if pd.isna(value) else f"{value:.2f}" for value in waves)
        )
        table["determinacy"] = table["measure"].map(by_wave)
    return table


def _effects_title(study: Study, control: str) -> str:
    adjusted = ", ".join(["baseline", *study.effects.covariates])
    clustered = f", clustered by {study.effects.cluster}" if study.effects.cluster else ""
    return f"Effects against {control}, adjusted for {adjusted}{clustered}\n{WHICH_TO_READ}"


def _effects(effects: pd.DataFrame) -> pd.DataFrame:
    table = _with_intervals(effects, ["measure", "method", "wave", "arm", "n", "estimate"]).assign(
        d=effects["d"].map("{:.2f}".format)
    )
    if "icc" in effects:
        table["icc"] = effects["icc"].round(3)
    if not effects["admissible"].all():
        table["note"] = effects["admissible"].map({True: "", False: "inadmissible"})
    return table


def _with_intervals(table: pd.DataFrame, leading: list[str]) -> pd.DataFrame:
    shown = table[leading].copy()
    for title, prefix in {"95% CI": "ci", "bootstrap CI": "boot"}.items():
        if f"{prefix}_low" in table:
            ends = table[[f"{prefix}_low", f"{prefix}_high"]].to_numpy()
            shown[title] = ["" if pd.isna(low) else f"[{low:.3f}, {high:.3f}]" for low, high in ends]
    shown["p"] = ["" if pd.isna(p) else "<.001" if p < 0.001 else f"{p:.3f}" for p in table["p"]]
    return shown

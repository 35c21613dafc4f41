"""Bias, coverage, type I error and power of each method, in trials whose truth is known.

    python tests/benchmarks/effect_recovery.py model      item means drawn from the CFA itself
    python tests/benchmarks/effect_recovery.py prompts    prompt-level trials, with the bootstrap
    python tests/benchmarks/effect_recovery.py clusters   cluster-randomised prompt-level trials
    python tests/benchmarks/effect_recovery.py leak       treatment lowers affect but leaves reactivity alone

Prints a Markdown table. Everything goes through the public API, and every trial has its own seed.
"""

import argparse
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import emameasure as ema

RESIDUAL_SDS = np.array([1, 1.2, 1.5, 1.7, 2, 2.3, 2.7])
COLUMNS = {wave: [f"{wave}{item}" for item in range(len(RESIDUAL_SDS))] for wave in ("pre", "post")}


def model_trial(random, people, dropout, effect):
    arm = pd.Series(np.arange(people) % 2)
    factors = random.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], people) + np.outer(arm, [0, effect])
    residuals = random.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], (people, len(RESIDUAL_SDS)))
    values = factors[:, :, None] + residuals.swapaxes(1, 2) * RESIDUAL_SDS
    values[random.random(people) < dropout, 1] = np.nan
    wide = pd.DataFrame(values.reshape(people, -1), columns=COLUMNS["pre"] + COLUMNS["post"])
    fit = ema.fit_cfa(wide, COLUMNS, inference=False)
    tests = {method: ema.ancova(fit.scores(wide, method), arm) for method in ("regression", "own_wave")}
    tests["latent"] = ema.latent_ancova(fit, arm)
    rows = [found.table.iloc[0].to_dict() | {"method": method} for method, found in tests.items()]
    return [row | {"measure": "factor", "effect": effect} for row in rows]


def prompt_trial(random, bootstrap=0, **design):
    trial = ema.simulate(symptoms=False, seed=random, **design)
    seed = int(random.integers(2**31))
    effects = ema.run(
        trial.study, trial.prompts, bootstrap=bootstrap, seed=seed, jobs=1, diagnostics=False
    ).effects
    return effects.merge(trial.true_effects).to_dict("records")


def cells(kind, replicates):
    """Each cell's labels, its trial and that trial's settings."""
    if kind == "leak":
        for people, effect in product((110, 400), (-0.4, -0.8)):
            yield (
                {"N": people, "Effect in SDs": effect},
                prompt_trial,
                {"people": people, "effect": effect, "reactivity_effect": 0},
            )
        return
    if kind == "clusters":
        for clusters, real in product((10, 30), (False, True)):
            settings = {"people": 300, "clusters": clusters, "icc": 0.1} | (
                {} if real else {"effect": 0, "reactivity_effect": 0}
            )
            yield {"Clusters": clusters}, prompt_trial, settings
        return
    for people, dropout, real in product((110, 400), (0, 0.15), (False, True)):
        labels, settings = {"N": people, "Dropout": f"{dropout:.0%}"}, {"people": people, "dropout": dropout}
        if kind == "model":
            yield labels, model_trial, settings | {"effect": -0.4 * real}
        else:
            null = {} if real else {"effect": 0, "reactivity_effect": 0}
            yield labels, prompt_trial, settings | null | {"bootstrap": replicates}


def run_cell(number, trial, settings, options):
    generators = np.random.default_rng([options.seed, number]).spawn(options.trials)
    found = Parallel(options.jobs)(delayed(trial)(random, **settings) for random in generators)
    return pd.DataFrame([row for rows in found for row in rows])


def summarise(trials, labels):
    rows = []
    for keys, both in trials.groupby([*labels, "measure", "method"], sort=False):
        null, real = both[both["effect"] == 0], both[both["effect"] != 0]
        truth = real["effect"].iloc[0]
        row = dict(zip([*labels, "Measure", "Method"], keys, strict=True))
        row |= {"Trials": min(len(null), len(real)), "True": f"{truth:.3f}"}
        row |= {
            "Mean": f"{real['estimate'].mean():.3f}",
            "Bias": f"{real['estimate'].mean() / truth - 1:+.1%}",
        }
        for prefix, suffix in {"ci": "", "boot": " (boot)"}.items():
            if f"{prefix}_low" in both:
                low, high = both[f"{prefix}_low"], both[f"{prefix}_high"]
                covers, rejects = (low <= both["effect"]) & (both["effect"] <= high), (low > 0) | (high < 0)
                shares = {
                    "Coverage": covers[real.index],
                    "Type I": rejects[null.index],
                    "Power": rejects[real.index],
                }
                row |= {
                    name + suffix: f"{hits.mean():.1%}" if low.notna().any() else ""
                    for name, hits in shares.items()
                }
        rows.append(row)
    return pd.DataFrame(rows)


def false_alarms(trials, labels):
    reactive = trials.query("measure == 'reactive' and method in ('own_wave', 'multilevel')")
    labels = [*labels, "method"]
    shares = reactive.assign(significant=reactive["p"] < 0.05).groupby(labels, sort=False)
    table = shares.agg(Trials=("p", "size"), Mean=("estimate", "mean"), Significant=("significant", "mean"))
    return table.assign(
        Mean=table["Mean"].round(3), Significant=table["Significant"].map("{:.1%}".format)
    ).reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=["model", "prompts", "clusters", "leak"])
    parser.add_argument("--trials", type=int, default=1000, help="in each cell")
    parser.add_argument("--bootstrap", type=int, default=199, help="replicates in each prompt-level trial")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    design = list(cells(options.kind, options.bootstrap))
    parts = [run_cell(number, *cell[1:], options).assign(**cell[0]) for number, cell in enumerate(design)]
    table = (false_alarms if options.kind == "leak" else summarise)(
        pd.concat(parts, ignore_index=True), list(design[0][0])
    )
    for line in (table.columns, ["---"] * table.shape[1], *table.to_numpy()):
        print("|", " | ".join(map(str, line)), "|")


if __name__ == "__main__":
    main()

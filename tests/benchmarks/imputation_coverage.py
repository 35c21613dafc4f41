"""Measure how often 95% intervals cover the true effect in cluster trials with data missing at random.

Run from the repository's root: python -m tests.benchmarks.imputation_coverage [TRIALS] [SCENARIO...]
"""

import sys
from functools import partial

import pandas as pd
from scipy.special import expit, ndtr

from emameasure import trial
from emameasure._numerics.replicates import run_batches
from tests.sensitivity.helpers import EFFECT, cluster_trial, with_dropout

MODEL = "post ~ pre + arm + (1 | school)"
# `post` has the SD 1.414 within an arm, so this is the arms' difference in the share above 0.
RISK_DIFFERENCE = ndtr(EFFECT / 2**0.5) - 0.5
SCENARIOS = {
    "dropout": {},
    "small": {"clusters": 10, "size": 8, "icc": 0.05},
    "gaps": {},
    "binary": {},
}


def one_trial(scenario, generator):
    full = cluster_trial(generator, **SCENARIOS[scenario])
    truth, model, iterations = EFFECT, MODEL, 1  # one pass is exact where only `post` is missing
    if scenario == "binary":
        full["post"] = (full["post"] > 0).astype(float)
        truth, model = RISK_DIFFERENCE, "post ~ arm + (1 | school)"
    frame = with_dropout(full, generator)
    if scenario == "gaps":
        lacking = generator.random(len(frame)) < expit(-1.3 + 0.7 * frame["mid"])
        frame, iterations = frame.assign(pre=frame["pre"].mask(lacking)), 5
    impute = partial(
        trial.impute, frame, ["pre", "mid", "post"], arm="arm", imputations=10, iterations=iterations,
        seed=int(generator.integers(2**32)),
    )  # fmt: skip
    tables = {
        "no missing data": trial.lmer(model, full).coefficients(),
        "complete cases": trial.lmer(model, frame).coefficients(),
        "imputed": impute(cluster="school").analyse(model).estimates,
        "imputed, clusters ignored": impute().analyse(model).estimates,
    }
    return [
        {
            "analysis": name,
            "missing": frame.isna().any(axis=1).mean(),
            "truth": truth,
            **table.loc["armtaught"],
        }
        for name, table in tables.items()
    ]


def batch(scenario, generators):
    return [row for generator in generators for row in one_trial(scenario, generator)]


def main():
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    for scenario in sys.argv[2:] or SCENARIOS:
        batches = run_batches(partial(batch, scenario), trials, seed=1, batch_size=50, progress=scenario)
        rows = pd.DataFrame([row for rows in batches for row in rows])
        rows["error"] = rows["estimate"] - rows["truth"]
        rows["covers"] = (rows["ci_low"] < rows["truth"]) & (rows["truth"] < rows["ci_high"])
        summary = rows.groupby("analysis", sort=False).agg(
            bias=("error", "mean"), sd=("error", "std"), mean_se=("se", "mean"), coverage=("covers", "mean")
        )
        print(f"\n{scenario}: {trials} trials, {rows['missing'].mean():.0%} of rows incomplete, ", end="")
        print(f"Monte Carlo SE of coverage {(0.95 * 0.05 / trials) ** 0.5:.3f}")
        print(summary.round(3), flush=True)


if __name__ == "__main__":
    main()

"""Measure how often 95% intervals cover the true effect in cluster trials with data missing at random.

Run from the repository's root: python -m tests.benchmarks.imputation_coverage [TRIALS] [SCENARIO...]
"""

import sys
from functools import partial

import pandas as pd
from scipy.special import expit, ndtr

from emameasure import trial
from emameasure._numerics.replicates import run_batches
from tests.trial.sensitivity.helpers import EFFECT, cluster_trial, with_dropout, with_lost_schools

MODEL = "post ~ pre + arm + (1 | school)"
UNADJUSTED = "post ~ arm + (1 | school)"
# `post` has the SD 1.414 within an arm, so this is the arms' difference in the share above 0.
RISK_DIFFERENCE = ndtr(EFFECT / 2**0.5) - 0.5
POINTS = 4
SCENARIOS = {
    "dropout": {},
    "small": {"clusters": 10, "size": 8, "icc": 0.05},
    "gaps": {},
    "binary": {},
    "schools": {},
    "points": {},
    "school points": {},
}


def in_points(frame):
    """Whole numbers, which are imputed by matching."""
    return frame.assign(post=(POINTS * frame["post"]).round())


def simulated(scenario, generator):
    """The complete data, the observed data, the analysis and its true effect."""
    if scenario == "schools":
        return *with_lost_schools(generator), UNADJUSTED, 0.0
    if scenario == "school points":
        return *map(in_points, with_lost_schools(generator)), UNADJUSTED, 0.0
    full, model, truth = cluster_trial(generator, **SCENARIOS[scenario]), MODEL, EFFECT
    if scenario == "binary":
        full["post"] = (full["post"] > 0).astype(float)
        model, truth = UNADJUSTED, RISK_DIFFERENCE
    if scenario == "points":
        full, truth = in_points(full), POINTS * EFFECT
    frame = with_dropout(full, generator)
    if scenario == "gaps":
        lacking = generator.random(len(frame)) < expit(-1.3 + 0.7 * frame["mid"])
        frame = frame.assign(pre=frame["pre"].mask(lacking))
    return full, frame, model, truth


def one_trial(scenario, generator):
    full, frame, model, truth = simulated(scenario, generator)
    imputations = trial.impute(
        frame,
        [wave for wave in ("pre", "mid", "post") if wave in frame],
        arm="arm",
        cluster="school",
        imputations=10,
        iterations=5 if scenario == "gaps" else 1,  # one pass is exact where only `post` is missing
        seed=int(generator.integers(2**32)),
    )
    tables = {
        "no missing data": trial.lmer(model, full).coefficients(),
        "complete cases": trial.lmer(model, frame).coefficients(),
        "imputed": imputations.analyse(model).estimates,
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

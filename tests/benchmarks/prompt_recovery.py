"""Bias and coverage of each method when the prompts break the multilevel model's assumptions.

    python tests/benchmarks/prompt_recovery.py [--trials 1000]

Prints Markdown tables. Everything goes through the public API, and every trial has its own seed.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import emameasure as ema

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.models.multilevel.drawing import MessyTrial

EFFECTS = {"level": -0.25, "reactivity": -0.2}
CALMER = {"level": -0.25, "stressor_ratio": 0.5}
CELLS = {
    ("Real effects", "110 people"): MessyTrial(110, **EFFECTS),
    ("Real effects", "400 people"): MessyTrial(400, **EFFECTS),
    ("Real effects", "300 people in 10 clusters"): MessyTrial(300, clusters=10, **EFFECTS),
    ("Real effects", "300 people in 30 clusters"): MessyTrial(300, clusters=30, **EFFECTS),
    ("Reactivity left alone", "110 people"): MessyTrial(110, **CALMER),
    ("Reactivity left alone", "400 people"): MessyTrial(400, **CALMER),
}


def one_trial(design, random, alone):
    study, frame = design.study, design.draw(random)
    effects = (
        ema.multilevel_model(ema.read_prompts(study, frame))
        if alone
        else ema.run(study, frame, diagnostics=False)
    ).effects
    return effects.assign(truth=effects["measure"].map(design.truth)).to_dict("records")


def summarise(trials):
    trials = trials.assign(
        covers=(trials["ci_low"] <= trials["truth"]) & (trials["truth"] <= trials["ci_high"]),
        significant=trials["p"] < 0.05,
    )
    for (method, measure), rows in trials.groupby(["method", "measure"]):
        truth, mean = rows["truth"].iloc[0], rows["estimate"].mean()
        bias = f"{mean / truth - 1:+.1%}" if abs(truth) > 1e-9 else ""
        shares = (f"{rows[name].mean():.1%}" for name in ("covers", "significant"))
        yield (
            method,
            measure,
            len(rows),
            f"{truth:.3f}",
            f"{mean:.3f}",
            bias,
            f"{rows['estimate'].std():.3f}",
            *shares,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trials", type=int, default=1000, help="in each cell")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--alone", action="store_true", help="only the multilevel method, without clusters")
    options = parser.parse_args()
    print(
        "| Treatment | Design | Method | Measure | Trials | True | Mean | Bias | SD | Coverage | "
        "Significant |"
    )
    print("|---" * 11 + "|")
    for number, (labels, design) in enumerate(CELLS.items()):
        if options.alone and design.clusters:
            continue
        generators = np.random.default_rng([options.seed, number]).spawn(options.trials)
        found = Parallel(options.jobs)(
            delayed(one_trial)(design, random, options.alone) for random in generators
        )
        for line in summarise(pd.DataFrame([row for rows in found for row in rows])):
            print("|", " | ".join(map(str, (*labels, *line))), "|", flush=True)


if __name__ == "__main__":
    main()

"""Time the two-level CFA and the multilevel model beside lavaan and nlme, once the answers agree.

python tests/benchmarks/prompt_speed.py
"""

import json
import sys
from pathlib import Path

import pandas as pd
from cfa_speed import YOUTH, report
from timing import median_seconds, run_process

import emameasure as ema


def main():
    study, frame = ema.Study.from_file(YOUTH / "study.toml"), pd.read_csv(YOUTH / "prompts.csv")
    items = list(study.prompts.items)
    first = frame[frame["wave"] == "pre"]
    complete = first.dropna(subset=items)

    # Tables are built when they are first read.
    def two_level(prompts):
        fit = ema.two_level_cfa(prompts, items)
        return fit.loglik, fit.parameters, fit.indices

    def multilevel():
        model = ema.multilevel_model(ema.read_prompts(study, frame))
        return model.fit["loglik"].sum(), model.effects

    jobs = {
        "complete": ("Two-level CFA, complete rows", "lavaan", lambda: two_level(complete)),
        "skipped": ("Two-level CFA, skipped items", "lavaan's FIML", lambda: two_level(first)),
        "multilevel": ("Multilevel model with its effects", "nlme", multilevel),
    }
    printed = run_process(
        ["Rscript", Path(__file__).resolve().with_name("prompt_peers.R"), *items], cwd=YOUTH
    ).printed
    for name, peer in json.loads(printed.splitlines()[-1]).items():
        work, program, job = jobs[name]
        if abs(peer["loglik"] - job()[0]) > 1e-3:
            sys.exit(f"{work}: {program} has a log-likelihood of {peer['loglik']}, and we have {job()[0]}")
        report(work, median_seconds(job, 300), program, peer["seconds"])


if __name__ == "__main__":
    main()

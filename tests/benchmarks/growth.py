"""How the time and memory of a whole run grow with people, prompts, missing-data patterns, items and waves.

python tests/benchmarks/growth.py
"""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from timing import EMAMEASURE, median_seconds, run_process

import emameasure as ema

BASE = {"people": 1000, "prompts": 20, "symptoms": False}
CASES = {
    "Base: 1,000 people, 20 prompts, 7 items, 2 waves": ({}, 0.002),
    "10 times the people": ({"people": 10_000}, 0.0002),
    "10 times the prompts": ({"prompts": 200}, 0.002),
    "10 times the patterns": ({}, 0.09),
    "20 items at 4 waves": ({"items": 20, "waves": 4}, 0.0002),
}
# Items, waves, and the share of a person's waves that are missed besides those after dropping out.
LARGE = [(50, 4, 0.0), (6, 26, 0.0), (6, 26, 0.1)]


def with_gaps(trial, share):
    """Blank whole items of a person's wave, as these make missing-data patterns."""
    prompts, items = trial.prompts, list(trial.study.prompts.items)
    cell = prompts.groupby(["id", "wave"]).ngroup().to_numpy()
    gaps = np.random.default_rng(0).random((cell.max() + 1, len(items))) < share
    return prompts.assign(**prompts[items].mask(gaps[cell]))


def measure(name, changes, share):
    trial = ema.simulate(**BASE | changes)
    prompts = with_gaps(trial, share)
    means = ema.item_means(ema.read_prompts(trial.study, prompts))
    wide = means.wide("average")
    fit = median_seconds(lambda: ema.fit_cfa(wide, means.columns, inference=False), 9)
    whole = median_seconds(lambda: ema.run(trial.study, prompts), 3)
    tracemalloc.start()
    ema.run(trial.study, prompts)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    patterns = len(wide.isna().value_counts())
    print(
        f"| {name} | {len(prompts):,} | {patterns} | {fit * 1000:.1f} ms | {whole:.2f} s | {peak:.0f} MiB |",
        flush=True,
    )


def measure_process(items, waves, missed):
    """The whole command, with the report, for 200 people."""
    trial = ema.simulate(200, items=items, waves=waves, symptoms=False)
    cell = trial.prompts.groupby(["id", "wave"]).ngroup().to_numpy()
    prompts = trial.prompts[(np.random.default_rng(0).random(cell.max() + 1) >= missed)[cell]]
    with tempfile.TemporaryDirectory() as folder:
        prompts.to_csv(Path(folder, "prompts.csv"), index=False)
        Path(folder, "study.toml").write_text(trial.study_text)
        used = run_process([*EMAMEASURE, "run", "study.toml", "-o", "results"], cwd=folder)
    print(
        f"| {items} | {waves} | {missed:.0%} | {used.seconds:.0f} s | {used.peak_mib:.0f} MiB |", flush=True
    )


if __name__ == "__main__":
    print("| Case | Prompts | Patterns | One fit | Whole run | Peak of arrays |\n|---|---|---|---|---|---|")
    for case, settings in CASES.items():
        measure(case, *settings)
    print("\n| Items | Waves | Missed waves | Whole process | Peak memory |\n|---|---|---|---|---|")
    for sizes in LARGE:
        measure_process(*sizes)

"""Time fits and the bootstrap beside lavaan and OpenMx, once the answers agree.

python tests/benchmarks/cfa_speed.py
"""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd
from timing import median_seconds, run_process

import emameasure as ema

YOUTH = Path(__file__).resolve().parents[3] / "shared" / "studies" / "youth"
REPLICATES = 2000


def report(work, ours, peer, theirs):
    print(
        f"{work:<42}{ours * 1000:10.2f} ms   {peer:<24}{theirs * 1000:10.0f} ms{theirs / ours:9.1f}x",
        flush=True,
    )


def time_fits(folder):
    study = ema.Study.from_file(YOUTH / "study.toml")
    frames = {name: pd.read_csv(YOUTH / f"{name}.csv") for name in ("prompts", "symptoms")}
    means = ema.item_means(ema.read_prompts(study, frames["prompts"]))
    wide = means.wide("stressor")
    fit = ema.fit_cfa(wide, means.columns)
    fit.syntax_data().to_csv(folder / "wide.csv", index=False)
    (folder / "model.lav").write_text(fit.syntax("lavaan"))
    printed = run_process(["Rscript", Path(__file__).resolve().with_name("cfa_peers.R")], cwd=folder).printed
    peers = json.loads(printed.splitlines()[-1])
    for name, peer in peers.items():
        if abs(peer["loglik"] - fit.loglik) > 1e-3:
            sys.exit(f"{name} has a log-likelihood of {peer['loglik']}, and we have {fit.loglik}")

    def with_inference():
        # Tables are built when they are first read.
        full = ema.fit_cfa(wide, means.columns)
        return full.parameters, full.indices

    lavaan = peers["lavaan_bare"]["seconds"]
    bare = median_seconds(lambda: ema.fit_cfa(wide, means.columns, inference=False).loglik, 2000)
    report("One fit, estimates only", bare, "lavaan, bare", lavaan)
    report("", bare, "OpenMx, bare", peers["openmx_bare"]["seconds"])
    report(
        "With SEs, fit indices and MLR",
        median_seconds(with_inference, 500),
        "lavaan, default",
        peers["lavaan_default"]["seconds"],
    )
    whole = median_seconds(lambda: ema.run(study, **frames, bootstrap=REPLICATES), 7)
    report(
        f"A whole run with bootstrap={REPLICATES}",
        whole,
        f"{3 * REPLICATES} bare lavaan fits",
        3 * REPLICATES * lavaan,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        time_fits(Path(scratch))

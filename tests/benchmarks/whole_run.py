"""Time the whole command on the youth study, with and without its report and compiled code, beside R.

python tests/benchmarks/whole_run.py
"""

import compileall
import os
import statistics
import sys
import tempfile
from pathlib import Path

from timing import EMAMEASURE, race, run_process

import emameasure as ema

SHARED = Path(__file__).resolve().parents[3] / "shared"
YOUTH = SHARED / "studies" / "youth"
REFERENCE = [sys.executable, SHARED / "reference" / "reference.py"]
ROUNDS, TURNS = 3, 3


def one_round(folder):
    """Seconds for the first run, for later ones with and without the report, and for R."""
    ours = [*EMAMEASURE, "run", YOUTH / "study.toml", "-o", folder / "ours"]
    in_r = [*REFERENCE, "make", YOUTH / "study.toml"]
    own_cache = os.environ | {"NUMBA_CACHE_DIR": str(folder / "compiled")}
    first = run_process(ours, env=own_cache)
    theirs = [run_process([*in_r, folder / "r"]), run_process([*in_r, folder / "r2", "--multilevel"])]
    whole, bare = race([ours, [*ours, "--no-report"]], TURNS, env=own_cache)
    for answers in ("r", "r2"):
        run_process([*REFERENCE, "compare", folder / "ours", folder / answers])
    return first.seconds, whole.seconds, bare.seconds, sum(part.seconds for part in theirs)


if __name__ == "__main__":
    compileall.compile_dir(Path(ema.__file__).parent, quiet=1)  # as pip does when it installs
    rounds = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as scratch:
            rounds.append(one_round(Path(scratch)))
        print("First run {:.1f} s, later {:.2f} s, without a report {:.2f} s, R {:.1f} s".format(*rounds[-1]))
    first, whole, bare, r = map(statistics.median, zip(*rounds, strict=True))
    print(f"A run with its report takes {whole / bare:.2f} times as long as one without.")
    print(f"It is {r / whole:.1f} times as fast as R.")
    print(f"The first run takes {first / r:.2f} times as long as R.")

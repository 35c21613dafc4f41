"""Bias and coverage in each design: python tests/benchmarks/design_recovery.py [--trials 2000]"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.models.multilevel.known_designs import DESIGNS, recovered


def one_study(design, random):
    return list(recovered(design, random))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000, help="of each design")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for number, design in enumerate(DESIGNS):
        generators = np.random.default_rng([1, number]).spawn(options.trials)
        found = Parallel(options.jobs)(delayed(one_study)(design, random) for random in generators)
        rows = [row for study in found for row in study]
        table = pd.DataFrame(rows, columns=[design.__name__, "true", "mean", "coverage"])
        print(table.groupby(design.__name__, sort=False).mean().round(3), end="\n\n", flush=True)


if __name__ == "__main__":
    main()

"""Time a plan of 425,000 mixed-model fits on one core, and compare its power with theory.

Run: python tests/benchmarks/power_simulation.py [REPLICATES]
"""

import sys
import time

import pandas as pd

from emameasure import trial

REPLICATES = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
DESIGN = {"cluster_size": 5, "icc": 0.1, "correlation": 0.5}
# The variance of a person's mean over three weeks.
MEAN_VARIANCE = 0.5 + 0.5 / 3


def by_formula(row):
    settings = {"sd": MEAN_VARIANCE**0.5, "icc": DESIGN["icc"] / MEAN_VARIANCE, "cluster_size": 5}
    return trial.cluster_power(clusters=row.clusters, difference=row.difference, **settings).value


def main():
    trial.simulate_power(clusters=4, difference=0, replicates=1, **DESIGN)
    wall, cpu = time.perf_counter(), time.process_time()
    table = trial.simulate_power(
        clusters=range(4, 21), difference=[0, 0.2, 0.4, 0.6, 0.8], replicates=REPLICATES, jobs=1, **DESIGN
    ).power
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    arm = table[table["test"] == "arm"]
    fits = len(arm) * REPLICATES
    print(
        f"{fits:,} fits with three tests each: {wall:.0f} s elapsed, {cpu:.0f} s of CPU, "
        f"{1e3 * cpu / fits:.2f} ms a fit"
    )
    print(f"{arm['failed'].sum()} failed, {arm['singular'].sum() / fits:.1%} singular")

    null = table[table["difference"] == 0]
    print("\nType I error at 5%, by clusters per arm")
    print(null.pivot(index="clusters", columns="test", values="power").round(4))
    gaps = arm.assign(gap=arm["power"] - pd.Series([by_formula(row) for row in arm.itertuples()], arm.index))
    print("\nPower of `arm`, simulated less formula")
    print(gaps.pivot(index="clusters", columns="difference", values="gap").round(3))


if __name__ == "__main__":
    main()

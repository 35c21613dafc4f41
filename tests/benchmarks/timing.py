"""Timing that the benchmarks share."""

import os
import statistics
import subprocess
import sys
import time
from typing import NamedTuple

EMAMEASURE = [sys.executable, "-m", "emameasure"]


class Usage(NamedTuple):
    seconds: float
    peak_mib: float
    printed: str


def median_seconds(job, repeats):
    """The median time of a call, after one that is not timed."""
    job()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def run_process(command, **options):
    start = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    ) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed:\n{printed}")
    return Usage(time.perf_counter() - start, usage.ru_maxrss / 1024, printed)


def race(commands, repeats, **options):
    """Each command's median run. They take turns, so that a busy spell slows them all."""
    rounds = [[run_process(command, **options) for command in commands] for _ in range(repeats)]
    return [sorted(runs)[repeats // 2] for runs in zip(*rounds, strict=True)]

"""Time reading ten million prompts against pandas' read_csv and one group-by, each in a process of its own.

python tests/benchmarks/reading.py [PEOPLE]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ITEMS = ["sad", "tired", "irritable", "nervous", "angry", "afraid", "lonely"]
WRITE = """
import numpy as np, pyarrow as pa, pyarrow.csv
rng = np.random.default_rng(1)
person, slot = np.divmod(np.arange(200 * {people}), 200)
mood = rng.normal(2, 0.5, {people})[person]
table = dict(
    id=pa.array([f"P{{n:05}}" for n in range({people})]).take(person),
    arm=pa.array(["control", "treated"]).take(person % 2),
    wave=pa.array(["pre", "post"]).take(slot // 100),
    day=slot % 100 // 4 + 1, beep=slot % 4 + 1, stressor=rng.binomial(1, 0.25, len(slot)),
)
for item in {items}:
    answers = np.clip(np.round(rng.normal(mood, 0.7)), 1, 4).astype(np.int8)
    table[item] = pa.array(answers, mask=rng.random(len(slot)) < 0.01)
with open("prompts.csv", "wb") as file:
    file.write(",".join(table).encode() + b"\\n")
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    pyarrow.csv.write_csv(pa.table(table), file, options)
"""
PANDAS = """
import pandas as pd
print(pd.read_csv("prompts.csv").groupby(["id", "wave"])[{items}].mean().to_numpy().mean())
"""
OURS = """
from emameasure import Study, item_means, read_prompts
from emameasure._prompts import item_iccs
prompts = read_prompts(Study(
    prompts=dict(file="prompts.csv", id="id", items={items}, range=[1, 4]),
    waves=dict(column="wave", values=dict(pre="pre", post="post")),
    stressor=dict(columns=["stressor"]),
    arm=dict(column="arm", values=dict(control="control", treated="treated")),
))
item_iccs(prompts)
print(item_means(prompts).means["average"].mean())
"""


def measure(program, folder):
    """Wall seconds, CPU seconds, peak MiB and the printed answer."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, "-c", program], cwd=folder, stdout=subprocess.PIPE) as process:
        answer = float(process.stdout.read())
        _, _, usage = os.wait4(process.pid, 0)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, answer


def main(people=50_000):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-c", WRITE.format(people=people, items=ITEMS)], cwd=folder, check=True
        )
        print(
            f"{200 * people:,} prompts, {Path(folder, 'prompts.csv').stat().st_size / 1e6:.0f} MB; best of 3"
        )
        runs = [[measure(code.format(items=ITEMS), folder) for code in (PANDAS, OURS)] for _ in range(3)]
    theirs, ours = (min(side) for side in zip(*runs, strict=True))
    if abs(theirs[3] - ours[3]) > 1e-12:
        sys.exit(f"The means differ: {theirs[3]} and {ours[3]}")
    for name, (wall, cpu, peak, _) in (("pandas", theirs), ("emameasure", ours)):
        print(f"{name:<11}{wall:6.2f} s, {cpu:6.2f} s of CPU, {peak:5.0f} MiB")
    print(f"ratio      {ours[0] / theirs[0]:6.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

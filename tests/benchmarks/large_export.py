"""Time a whole run on ten million prompts against pandas' read_csv and one group-by.

python tests/benchmarks/large_export.py [PEOPLE]
"""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd
from timing import EMAMEASURE, race, run_process

ITEMS = ["sad", "tired", "irritable", "nervous", "angry", "afraid", "lonely"]
WRITE = """
import numpy as np, pyarrow as pa, pyarrow.csv
rng = np.random.default_rng(1)
person, slot = np.divmod(np.arange(200 * {people}), 200)
mood = (rng.normal(2, 0.4, ({people}, 1)) + rng.normal(0, 0.3, ({people}, 2)))[person, slot // 100]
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
STUDY = f"""
prompts = {{ file = "prompts.csv", id = "id", items = {json.dumps(ITEMS)}, range = [1, 4] }}
waves = {{ column = "wave", values = {{ pre = "pre", post = "post" }} }}
stressor = {{ columns = ["stressor"] }}
arm = {{ column = "arm", values = {{ control = "control", treated = "treated" }} }}
"""


def main(people=50_000):
    with tempfile.TemporaryDirectory() as folder:
        run_process([sys.executable, "-c", WRITE.format(people=people, items=ITEMS)], cwd=folder)
        Path(folder, "study.toml").write_text(STUDY)
        print(f"{200 * people:,} prompts, {Path(folder, 'prompts.csv').stat().st_size / 1e6:.0f} MB")
        commands = (
            [sys.executable, "-c", PANDAS.format(items=ITEMS)],
            [*EMAMEASURE, "run", "study.toml", "-o", "out", "--no-report"],
        )
        theirs, ours = race(commands, 3, cwd=folder)
        mean = (
            pd.read_csv(Path(folder, "out/item_means.csv"))
            .query("measure == 'average'")[ITEMS]
            .to_numpy()
            .mean()
        )
    if abs(mean - float(theirs.printed)) > 1e-10:
        sys.exit(f"The means differ: {theirs.printed} and {mean}")
    for name, usage in (("pandas", theirs), ("emameasure", ours)):
        print(f"{name:<11}{usage.seconds:6.2f} s{usage.peak_mib:7.0f} MiB")
    print(f"Our time over pandas': {ours.seconds / theirs.seconds:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

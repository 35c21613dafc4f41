"""Small studies of every shape, each analysed once."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from pyarrow import csv

import emameasure as ema

FIXTURES = Path(__file__).parents[1] / "released/c63d16e"
ODD_IDS = [
    "=1+1",
    "'=1+1",
    "007",
    "7",
    "1234567890123456789",
    "-3",
    "@a",
    'a,"b"',
    "é\nü",
    "<r>&</r>",
    "a;=1",
]
ODD_ITEMS = ["b b", "=x-y", "é", "day", "average_score"]
ODD_COVARIATES = ["Intercept", "file", "stressor_se", 'a "b"\\', "with"]


def snapshot(folder):
    """Everything under a folder, hidden or not."""
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in Path(folder).rglob("*")}


def read_csv(path):
    """With ids as text, and exact floats, which pandas' own parser does not give in every version."""
    options = csv.ConvertOptions(column_types={"id": "string"}, null_values=[""], strings_can_be_null=True)
    return csv.read_csv(path, convert_options=options).to_pandas()


def write_study(folder, **settings):
    """A simulated study as files. Returns the study file's path."""
    trial = ema.simulate(**{"people": 60, "items": 4, "prompts": 12} | settings)
    folder.mkdir(parents=True, exist_ok=True)
    trial.prompts.to_csv(folder / "prompts.csv", index=False)
    if trial.symptoms is not None:
        trial.symptoms.to_csv(folder / "symptoms.csv", index=False)
    (folder / "study.toml").write_text(trial.study_text, encoding="utf-8")
    return folder / "study.toml"


def changed(study, **sections):
    return ema.Study(**study.model_dump(exclude_defaults=True) | sections)


@cache
def case(name):
    """A study, its prompts, and its results."""
    study, prompts, options = CASES[name]()
    return study, prompts, ema.run(study, prompts, jobs=1, **options)


def results_of(name):
    return case(name)[2]


def _plain():
    trial = ema.simulate(people=70, items=4, prompts=16, stressor_rate=0.35)
    silent = trial.prompts.iloc[:1].assign(id="silent", **dict.fromkeys(trial.study.prompts.items, np.nan))
    return trial.study, pd.concat([trial.prompts, silent], ignore_index=True), {"symptoms": trial.symptoms}


def _large_design():
    trial = ema.simulate(people=72, items=3, prompts=12, stressor_rate=0.4, waves=3, arms=3, clusters=9)
    return trial.study, trial.prompts, {"symptoms": trial.symptoms, "bootstrap": 6, "seed": 5}


def _symptoms_only():
    trial = ema.simulate(people=60)
    return ema.Study(symptoms=trial.study.symptoms), None, {"symptoms": trial.symptoms}


def _bare():
    trial = ema.simulate(people=50, items=3, prompts=8, symptoms=False)
    prompts = {"items": trial.study.prompts.items}
    return (
        ema.Study(prompts=prompts, waves=trial.study.waves, model={"scores": "own_wave"}),
        trial.prompts,
        {},
    )


def _odd_names():
    trial = ema.simulate(people=60, items=5, prompts=8, stressor_rate=0.4, symptoms=False)
    prompts = trial.prompts.drop(columns="day").rename(
        columns=dict(zip(trial.study.prompts.items, ODD_ITEMS, strict=True))
    )
    person, ids = pd.factorize(prompts["id"])
    random = np.random.default_rng(1)
    for name in ODD_COVARIATES:
        prompts[name] = random.integers(3, size=len(ids))[person]
    prompts["id"] = prompts["id"].replace(dict(zip(ids, ODD_IDS, strict=False)))
    prompts["when"] = pd.Timestamp("2024-03-01 08:00:01") + pd.to_timedelta(prompts.index, unit="h")
    study = ema.Study(
        prompts={"items": ODD_ITEMS, "range": [1, 4], "time": "when"},
        waves={"column": "wave", "values": {"week 0": "pre", "+a long time after the treatment": "post"}},
        stressor=trial.study.stressor,
        arm={"column": "arm", "values": {'contrôle "C"': "control", "=cmd": "treatment"}},
        effects={"covariates": ODD_COVARIATES, "categorical": ["with"]},
    )
    return study, prompts, {}


CASES = {
    "plain": _plain,
    "large_design": _large_design,
    "symptoms_only": _symptoms_only,
    "bare": _bare,
    "odd_names": _odd_names,
}

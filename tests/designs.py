"""A small simulated study of each design, analysed once."""

from functools import cache

import numpy as np
import pandas as pd

import emameasure as ema
from tests.models.multilevel.drawing import ITEMS, MessyTrial

PEOPLE = 90
WAVES = {"column": "wave", "values": {"pre": 0, "post": 1}}
ARM = {"column": "arm", "values": {"control": 0, "treated": 1}}
GROUPS = {"column": "arm", "values": {"healthy": 0, "patients": 1}, "randomised": False}
STRESSOR = {"columns": ["stressor"]}
SCALES = {
    "negative": {"items": ITEMS},
    "positive": {"items": ["happy", "calm"]},
    "hunger": {"items": ["hungry"]},
}
SYMPTOMS = {name: [f"{name}0", f"{name}1"] for name in ("worry", "panic", "sleep")}
ONE = {"id": "id", "items": ITEMS}
POST = ONE | {"where": {"wave": 1}}

SECTIONS = {
    "scales": {"prompts": {"id": "id"}, "scales": SCALES, "waves": WAVES, "stressor": STRESSOR, "arm": ARM}
    | {
        "names": {"sad": "Sadness", "negative": "Negative affect", "post": "Week 8", "treated": "Mindfulness"}
    },
    "one_burst": {"prompts": POST, "stressor": STRESSOR | {"rating": "stress"}},
    "no_baseline": {"prompts": POST, "stressor": STRESSOR, "arm": ARM, "effects": {"covariates": ["age"]}},
    "no_arms": {"prompts": ONE, "waves": WAVES, "stressor": STRESSOR},
    "groups": {"prompts": ONE, "waves": WAVES, "stressor": {"rating": "stress"}, "arm": GROUPS},
    "groups_once": {"prompts": POST, "arm": GROUPS, "effects": {"cluster": "school"}},
    "scales_in_groups": {"prompts": {}, "scales": SCALES, "waves": WAVES, "arm": GROUPS}
    | {"effects": {"cluster": "school"}, "symptoms": {"scales": SYMPTOMS}},
    "one_item": {"prompts": {"id": "id", "items": ["sad"]}, "waves": WAVES, "arm": ARM}
    | {"stressor": STRESSOR | {"applies_to": "day"}},
}


def draw(seed=0, people=PEOPLE):
    random = np.random.default_rng(seed)
    frame = MessyTrial(people, level=-0.3, reactivity=-0.2).draw(random)
    mood, size = frame[ITEMS].mean(axis=1), len(frame)
    cheer = random.normal(0, 0.5, people)[frame["id"]] + random.normal(6, 0.5, size) - 0.6 * mood
    frame = frame.assign(
        happy=cheer + random.normal(0, 0.4, size),
        calm=cheer + random.normal(0, 0.4, size),
        hungry=random.normal(0, 0.6, people)[frame["id"]] + random.normal(3, 1, size),
        stress=random.integers(1, 4, size) + 2 * frame["stressor"],
        age=12 + frame["id"] % 5,
        school=frame["id"] % 12,
        day=frame.groupby(["id", "wave"]).cumcount() // 2 + 1,
    )
    # One person, and some prompts of the others, lack the second scale.
    frame.loc[(frame["id"] == 2) | (random.random(size) < 0.05), ["happy", "calm"]] = np.nan
    return frame


@cache
def analysed(name):
    study, random = ema.Study(**SECTIONS[name]), np.random.default_rng(1)
    answers = random.normal(10, 1, (PEOPLE, 6)) + np.tile(random.normal(0, 1, (PEOPLE, 2)), 3)
    symptoms = pd.DataFrame(answers, columns=np.ravel(list(SYMPTOMS.values()))).reset_index(names="id")
    return ema.run(study, draw(), symptoms=symptoms if study.symptoms else None, bootstrap=20, jobs=1)

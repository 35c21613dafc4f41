"""For each design: a study, prompts with skewed and autocorrelated noise, and the true contrasts."""

import numpy as np
import pandas as pd

import emameasure as ema
from tests.designs import ARM, GROUPS, ONE, POST, STRESSOR, WAVES
from tests.models.multilevel.drawing import ITEMS, LEVEL_SD, STRESSOR_RATE, MessyTrial

LEVEL, REACTIVITY, GAP, SLOPE, STEEPER = -0.25, -0.2, 0.5, 0.15, -0.06
MEASURES = ("average", "independent", "stressor", "reactive", "rise")


def _trial(people):
    return MessyTrial(people, level=LEVEL, reactivity=REACTIVITY)


def _truths(table, wave, values):
    return {(table, wave, measure): value for measure, value in values.items()}


def _raised(frame, amount):
    return frame.assign(**{item: frame[item] + amount for item in ITEMS})


def _gaps(calm, stressed):
    slope = (LEVEL_SD**2 + calm * stressed / 4) / (LEVEL_SD**2 + calm**2 / 4)
    rise = stressed - calm
    return np.array([calm + STRESSOR_RATE * rise, calm, stressed, stressed - slope * calm, rise])


def no_baseline(random, people):
    study = ema.Study(prompts=POST, stressor=STRESSOR, arm=ARM)
    return study, _trial(people).draw(random), _truths("effects", "all", _trial(people).truth)


def one_item(random, people):
    study = ema.Study(prompts={"items": ["sad"]}, waves=WAVES, stressor=STRESSOR, arm=ARM)
    return study, _trial(people).draw(random), _truths("effects", "post", _trial(people).truth)


def no_arms(random, people):
    change = (LEVEL + STRESSOR_RATE * REACTIVITY, LEVEL, LEVEL + REACTIVITY, REACTIVITY, REACTIVITY)
    study, frame = ema.Study(prompts=ONE, waves=WAVES, stressor=STRESSOR), _trial(2 * people).draw(random)
    return study, frame.query("arm == 1"), _truths("change", "post", dict(zip(MEASURES, change, strict=True)))


def observed_groups(random, people):
    frame = _trial(people).draw(random)
    before, after = _gaps(GAP, GAP), _gaps(GAP + LEVEL, GAP + LEVEL + REACTIVITY)
    contrasts = {("effects", "pre"): before, ("effects", "post"): after, ("change", "post"): after - before}
    truth = {
        (*key, measure): value
        for key, values in contrasts.items()
        for measure, value in zip(MEASURES, values, strict=True)
    }
    study = ema.Study(prompts=ONE, waves=WAVES, stressor=STRESSOR, arm=GROUPS)
    return study, _raised(frame, GAP * frame["arm"]), truth


def with_rating(frame, random):
    """People who rate their stress higher also score higher, by more than their slope would give."""
    people, person = frame["id"].max() + 1, frame["id"].to_numpy()
    usual = random.normal(3, 0.8, people)[person]
    frame = frame.assign(stress=random.normal(usual, 1.2).round().clip(1, 7))
    mean = frame.groupby(["id", "wave"])["stress"].transform("mean")
    own = random.normal(0, 0.08, people)[person] + random.normal(0, 0.05, (people, 2))[person, frame["wave"]]
    slope = SLOPE + own + STEEPER * frame["arm"] * frame["wave"]
    return _raised(frame, slope * (frame["stress"] - mean) + 0.4 * mean)


def graded_stress(random, people):
    study = ema.Study(prompts=ONE, waves=WAVES, stressor={"rating": "stress"}, arm=ARM)
    truth = {("effects", "post", "slope"): STEEPER, ("means", "pre", "slope"): SLOPE}
    return study, with_rating(_trial(people).draw(random), random), truth


def daily_stressor(random, people):
    frame = _trial(people).draw(random)
    frame["day"] = frame.groupby(["id", "wave"]).cumcount() // 3
    days = frame[["id", "wave", "arm", "day"]].drop_duplicates()
    days["bad_day"] = (random.random(len(days)) < 0.4) * 1
    bad = frame.merge(days)["bad_day"].to_numpy()
    frame = _raised(frame, bad * (0.5 + REACTIVITY * frame["arm"] * frame["wave"]))
    stressor = {"columns": ["bad_day"], "applies_to": "day"}
    study = ema.Study(prompts=ONE | {"day": "day"}, waves=WAVES, stressor=stressor, arm=ARM)
    truth = {"independent": _trial(people).truth["average"], "rise": REACTIVITY}
    return study, pd.concat([frame, days], ignore_index=True), _truths("effects", "post", truth)


def two_scales(random, people):
    """One burst and no arms. The truths are the factors' correlations."""
    correlations, person = {"within": -0.5, "between": -0.2}, np.repeat(np.arange(people), 16)
    within, between = (
        random.multivariate_normal([0, 0], [[1, r], [r, 1]], count).repeat([3, 2], axis=1)
        for r, count in zip(correlations.values(), (len(person), people), strict=True)
    )
    answers = (
        within + (between + random.normal(0, 0.4, between.shape))[person] + random.gamma(2, 0.5, within.shape)
    )
    frame = pd.DataFrame(answers, columns=list("abcde")).assign(id=person)
    study = ema.Study(prompts={}, scales={"low": {"items": list("abc")}, "high": {"items": list("de")}})
    return study, frame, _truths("scale_correlations", "all", correlations)


DESIGNS = (no_baseline, one_item, no_arms, observed_groups, graded_stress, daily_stressor, two_scales)


def recovered(design, random, people=110):
    """For each true contrast: its key, truth, estimate, and whether the interval covers it."""
    study, frame, truth = design(random, people)
    found = ema.run(study, frame) if study.scales else ema.multilevel_model(ema.read_prompts(study, frame))
    for (name, wave, what), value in truth.items():
        table = getattr(found, name).rename(columns={"level": "measure", "r": "estimate"})
        row = table[(table["wave"] == wave) & (table["measure"] == what)].iloc[0]
        yield f"{name} {wave} {what}", value, row["estimate"], row["ci_low"] <= value <= row["ci_high"]

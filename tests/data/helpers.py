"""A small simulated trial, and its item means worked out without the package."""

import numpy as np
import pandas as pd
import pytest

from emameasure import InputError, Study, item_means, read_prompts

ITEMS = ["sad", "tired", "irritable", "nervous", "angry", "afraid", "lonely"]
HEADER = "id,wave,a,b,c\n"


def simulated(people=14, seed=3):
    """Prompts on five days before and after, with missed prompts, skipped items and a dropout."""
    rng = np.random.default_rng(seed)
    levels = [[f"P{n:03}" for n in range(1, people + 1)], ["pre", "post"], range(1, 6), range(1, 5)]
    frame = pd.MultiIndex.from_product(levels, names=["id", "wave", "day", "beep"]).to_frame(index=False)
    person = np.repeat(np.arange(people), 40)
    frame.insert(1, "arm", np.where(person % 2, "mindfulness", "control"))
    frame["stressor"] = np.where(rng.random(len(frame)) < 0.05, np.nan, rng.random(len(frame)) < 0.3)
    mood = rng.normal(2, 0.5, people)[person] + 0.4 * frame["stressor"].fillna(0)
    for item in ITEMS:
        answers = np.clip(np.round(mood + rng.normal(0, 0.7, len(frame))), 1, 4)
        frame[item] = answers.mask(rng.random(len(frame)) < 0.03)
    dropout = (person == 2) & (frame["wave"] == "post")
    return frame[(rng.random(len(frame)) < 0.8) & ~dropout].reset_index(drop=True)


def times_of(frame):
    """Pre starts on 11 March 2024, and post eight weeks later."""
    days = frame["day"] - 1 + 56 * (frame["wave"] == "post")
    hours = pd.to_timedelta(24 * days + 3 * frame["beep"], unit="h")
    return pd.Timestamp("2024-03-11 08:07:00") + hours


def trial_study(prompts=(), **sections):
    settings = {
        "prompts": {"id": "id", "items": ITEMS, "range": [1, 4]} | dict(prompts),
        "waves": {"column": "wave", "values": {"pre": "pre", "post": "post"}},
        "stressor": {"columns": ["stressor"]},
        "arm": {"column": "arm", "values": {"control": "control", "mindfulness": "mindfulness"}},
    }
    return Study(**settings | sections)


def tiny_study(prompts=(), **sections):
    """For hand-written files with the columns of HEADER."""
    prompts = {"id": "id", "items": ["a", "b", "c"], "range": [1, 4]} | dict(prompts)
    return Study(
        **{"prompts": prompts, "waves": {"column": "wave", "values": {"pre": 1, "post": 2}}} | sections
    )


def write(folder, content, name="prompts.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
    return path


def means_by_pandas(frame):
    answered = frame.dropna(subset=ITEMS, how="all")
    subsets = {"average": answered, "independent": answered[answered["stressor"] == 0]}
    subsets["stressor"] = answered[answered["stressor"] == 1]
    groups = pd.concat(subsets, names=["measure"]).groupby(["id", "wave", "measure"])
    return groups[ITEMS].mean().assign(n_prompts=groups.size())[["n_prompts", *ITEMS]]


def assert_reads_as(clean, study, source, **options):
    """The means, counts and arms from `source` are those of the clean frame, and every row has an outcome."""
    prompts = read_prompts(study, source, **options)
    found = item_means(prompts).table.set_index(["id", "wave", "measure"]).sort_index()
    expected = means_by_pandas(clean)
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found.to_numpy(float), expected.to_numpy(float), rtol=0, atol=1e-14)
    assert prompts.people["arm"].to_dict() == clean.groupby("id")["arm"].first().to_dict()
    rows = outcomes(prompts)
    assert rows.pop("read") == sum(rows.values())
    return prompts


def outcomes(prompts):
    return dict(zip(prompts.accounting["outcome"], prompts.accounting["rows"], strict=True))


def refusal(call, *arguments, **options):
    """The message of the InputError that a call raises, which must have a remedy."""
    with pytest.raises(InputError) as raised:
        call(*arguments, **options)
    assert raised.value.remedy
    return str(raised.value)

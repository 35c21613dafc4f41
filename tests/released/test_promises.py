"""Programs written against a release keep working, and what it stored still opens."""

import json
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import emameasure as ema
from tests.output.helpers import read_csv
from tests.released.record import BOOTSTRAP, REQUIRED, surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
ROW_KEYS = ("measure", "method", "part")
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def breaks(released, current):
    for name, arguments in released.items():
        if name not in current:
            yield f"{name} is gone"
            continue
        for argument, facts in arguments.items():
            now = current[name].get(argument)
            kept = {key: fact for key, fact in facts.items() if fact != REQUIRED}
            if now is None or not kept.items() <= now.items():
                yield f"{name}: {argument} was {facts}, and is {now}"
        for argument, facts in current[name].items():
            if facts.get("default") == REQUIRED != arguments.get(argument, {}).get("default"):
                yield f"{name}: {argument} has become required"


def released_surface(release):
    return json.loads((release / "surface.json").read_text(encoding="utf-8"))


@each_release
def test_every_name_argument_command_flag_and_key_is_still_there(release):
    assert list(breaks(released_surface(release), surface())) == []


@pytest.mark.parametrize(
    "harm",
    [
        lambda now: now.pop("emameasure.trial.lmer"),
        lambda now: now.pop("emameasure.CFAFit.scores"),
        lambda now: now.pop("$ emameasure trial power two-arm"),
        lambda now: now["$ emameasure run"].pop("--no-report"),
        lambda now: now["[prompts]"].pop("reverse"),
        lambda now: now["emameasure.run"].pop("seed"),
        lambda now: now["emameasure.run"]["seed"].update(default="1"),
        lambda now: now["emameasure.run"]["prompts"].update(position=2),
        lambda now: now["emameasure.run"].update(new={"default": REQUIRED}),
    ],
)
def test_each_kind_of_break_is_noticed(harm):
    current = surface()
    harm(current)
    assert len(list(breaks(released_surface(RELEASES[0]), current))) == 1


@pytest.fixture
def stored(release, tmp_path):
    shutil.unpack_archive(release / "stored.zip", tmp_path)
    return tmp_path


def assert_still_holds(new, old):
    """The new table may have more rows and columns."""
    for key in set(ROW_KEYS) & set(old):
        new = new[new[key].isin(old[key])]
    new = new[list(old)].reset_index(drop=True)
    pd.testing.assert_frame_equal(new, old, check_dtype=False, rtol=1e-6, atol=1e-7)


@each_release
def test_study_files_keep_every_setting(release, stored):
    for path in (stored / "study.toml", *release.glob("*.toml")):
        settings = ema.Study.from_file(path).model_dump(mode="json")
        for section, keys in tomllib.loads(path.read_text(encoding="utf-8")).items():
            assert {key: settings[section][key] for key in keys} == keys


@each_release
def test_a_stored_model_gives_the_stored_scores(stored):
    scores = read_csv(stored / "results/scores.csv").drop(columns=["arm", "cluster", "age"])
    assert_still_holds(ema.load_model(stored / "results").score(stored / "prompts.csv").scores, scores)


@each_release
def test_a_stored_folder_is_read_and_then_replaced_without_losing_a_file_or_a_number(stored):
    folder = stored / "results"
    files = {path for path in folder.rglob("*") if path.is_file()}
    tables = {path: read_csv(path) for path in files if path.suffix == ".csv"}
    assert len(tables) > 30
    for path, table in tables.items():
        assert ema.read_table(path).shape == table.shape
    ema.run(stored / "study.toml", **BOOTSTRAP).save(folder)
    assert files <= set(folder.rglob("*"))
    for path, table in tables.items():
        # How many steps the optimiser took is no result.
        assert_still_holds(read_csv(path), table.drop(columns="iterations", errors="ignore"))

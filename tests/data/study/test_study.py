"""The study file."""

import json

import numpy as np
import pandas as pd
import pytest

from emameasure import Study, read_prompts
from tests.data.helpers import HEADER, refusal, tiny_study, trial_study, write

TEXT = """# Étude
[prompts]
file = "data/p*.csv"
items = ["a", "b", "c"]

[waves]
column = "wave"
values = { pre = 1, post = [2, "3"] }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_from_notepad_with_paths_relative_to_it(tmp_path, monkeypatch, encoding):
    folder = tmp_path / "study [2]"
    (folder / "data").mkdir(parents=True)
    write(folder / "data", HEADER + "x,1,1,2,3\nx,3,1,2,3\n")
    write(folder, TEXT.replace("\n", "\r\n"), "study.toml", encoding)
    monkeypatch.chdir(folder)
    study = Study.from_file("study.toml")
    monkeypatch.chdir(tmp_path)
    assert study.text == TEXT
    assert list(read_prompts(study).table["wave"]) == ["pre", "post"]


def test_settings_round_trip_through_json(tmp_path):
    rich = trial_study(
        {"file": tmp_path, "missing": [-99, "n/a", 0.5], "expected": np.int64(20), "where": {"ok": True}},
        effects={"families": {"main": ["average", "reactive"]}},
    )
    for study in (rich, Study.from_file(write(tmp_path, TEXT))):
        dumped = json.loads(json.dumps(study.model_dump(mode="json")))
        assert Study(**dumped) == Study.model_validate(dumped) == study
    assert rich != trial_study()
    assert (rich.model.loadings, rich.effects.cluster) == ("unit", None)


def test_every_key_is_described():
    schema = Study.model_json_schema()
    for section in (schema, *schema["$defs"].values()):
        assert all(key.get("description") for key in section["properties"].values())


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"prompts": {"min_promts": 2}}, "Did you mean 'min_prompts'?"),
        ({"prompts": {"covariates": []}}, "belongs under [effects]"),
        ({"stresor": {}}, "Did you mean 'stressor'?"),
        ({"model": {"loadings": "equl"}}, "Did you mean 'equal'?"),
        ({"model": "unit"}, "must be a section"),
        ({"model": {"free_intercepts": ["aa"]}}, "Did you mean 'a'?"),
        ({"model": {"free_loadings": ["z"]}}, "[model] free_loadings"),
        ({"prompts": {"items": []}}, "'items' is missing"),
        ({"prompts": {"items": ["a", "b", "a"]}}, "given twice"),
        ({"prompts": {"range": [4, 1]}}, "first number is not below"),
        ({"prompts": {"range": [1]}}, "[lowest, highest]"),
        ({"prompts": {"min_prompts": True}}, "[prompts] min_prompts"),
        ({"prompts": {"range": None, "reverse": ["a"]}}, "needs the range"),
        ({"prompts": {"expected": {"pre": 20}}}, "each of 'pre', 'post'"),
        ({"waves": None, "model": {"free_intercepts": ["a"]}}, "[model] free_intercepts and [waves]"),
        ({"scales": {"low": {"items": ["x"]}}}, "[prompts] items and [scales]"),
        ({"effects": {"primary": "latent"}}, "[effects] primary and [arm]"),
        ({"stressor": {"rating": "a"}}, "[stressor] rating and [prompts] items"),
        ({"stressor": {"rating": "r", "above": 2}}, "[stressor] above and rating"),
        (
            {"waves": {"dates": {"a": ["2024-03-01", "2024-03-09"], "b": ["2024-03-09", "2024-04-01"]}}},
            "overlap",
        ),
        ({"names": {"z": "Zest"}}, "[names]"),
        ({"names": {"a": "Same", "b": "Same"}}, "[names]"),
        ({"waves": {"column": "w", "values": {"pre": 1, "post": [1.0]}}}, "given twice"),
        ({"waves": {"days": {"pre": [1, 5], "post": [5, 9]}}}, "overlap"),
        ({"waves": {"bursts": ["pre", "post"]}}, "bursts with gap_days"),
        ({"stressor": {"columns": ["s"], "below": 0, "above": 1}}, "several rules"),
        ({"arm": {"column": "arm"}}, "'values' is missing"),
        ({"effects": {"families": {"main": ["avrage"]}}}, "'avrage'"),
        ({"effects": {"categorical": ["site"]}}, "not one of the covariates"),
        ({"symptoms": {"scales": {"gad": ["x", "x"]}}}, "given twice"),
        ({"symptoms": {"scales": {"gad": ["x", "y"]}, "components": 0}}, '"scree", "parallel" or a number'),
    ],
)
def test_mistakes(sections, message):
    assert message in refusal(tiny_study, **sections)


def test_mistakes_by_other_routes():
    assert "nothing to analyse" in refusal(Study)
    assert "Did you mean 'waves'" in refusal(Study.model_validate, {"wave": {}})
    assert "not a study" in refusal(Study.model_validate_json, "[1]")
    assert "no file to read" in refusal(read_prompts, tiny_study())
    assert "same column" in refusal(
        read_prompts, tiny_study({"items": ["a", "b", "A"]}), pd.DataFrame({"id": ["x"], "a": 1})
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("data/", "C:\\Users\\"), "forward slashes"),
        (TEXT.replace('"wave"', "“wave”"), "curly quotes"),
        (TEXT.replace("items", "itms"), "study.toml, [prompts] itms"),
        (TEXT.encode("cp1252"), "not UTF-8"),
        (HEADER, "not valid TOML"),
    ],
)
def test_mistakes_in_a_file(tmp_path, content, message):
    assert message in refusal(Study.from_file, write(tmp_path, content, "study.toml"))
    assert "cannot be read" in refusal(Study.from_file, tmp_path / "absent.toml")

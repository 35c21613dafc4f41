"""data_schemas/ is current, and real output validates against it and against its own datapackage.json."""

import json
import tomllib
from pathlib import Path

import frictionless
import jsonschema
import pandas as pd
import pytest

import emameasure as ema
from emameasure._output.files.catalogue import catalogue
from tests.designs import SECTIONS, analysed, draw
from tests.output.helpers import CASES, FIXTURES, case, results_of, write_study
from tests.output.regenerate import ROOT, generated

SCHEMAS = ROOT / "data_schemas"
FIRST_ROWS = 300


def load(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def faults(path, schema):
    resource = frictionless.Resource(
        path=path.name,
        basepath=str(path.parent),
        schema=frictionless.Schema.from_descriptor(load(SCHEMAS / f"{schema}.schema.json")),
        encoding="utf-8",
    )
    return resource.validate(limit_rows=FIRST_ROWS).flatten(["type", "fieldName", "note"])


@pytest.fixture(scope="module")
def folders(saved, tmp_path_factory):
    batch = tmp_path_factory.mktemp("batch")
    _, prompts, results = case("odd_names")
    results.model.score([prompts, "absent.csv"], skip_bad=True).save(batch)
    designs = {name: tmp_path_factory.mktemp(name) for name in SECTIONS}
    for name, folder in designs.items():
        analysed(name).save(folder, report=False)
    designs["drifting"] = tmp_path_factory.mktemp("drifting")
    drifting = draw().assign(cross=lambda frame: frame["cross"] + frame["wave"])
    ema.run(ema.Study(**SECTIONS["scales"]), drifting).save(designs["drifting"], report=False)
    designs["scales_batch"] = tmp_path_factory.mktemp("scales_batch")
    analysed("scales").model.score([draw()]).save(designs["scales_batch"])
    return {name: saved(name) for name in CASES} | {"batch": batch} | designs


def test_the_generated_files_are_current():
    texts = generated()
    stale = [name for name, text in texts.items() if (ROOT / name).read_text(encoding="utf-8") != text]
    assert not stale, "run: python -m tests.output.regenerate"
    assert {path.relative_to(ROOT).as_posix() for path in SCHEMAS.rglob("*.json")} <= set(texts)


@pytest.mark.parametrize("name", [*CASES, "batch", "scales", "scales_batch", "groups", "one_burst"])
def test_every_column_is_described(folders, name):
    resources = load(folders[name] / "datapackage.json")["resources"]
    assert {resource["path"] for resource in resources} == {path.name for path in folders[name].glob("*.csv")}
    lacking = [
        (resource["name"], field["name"])
        for resource in resources
        for field in resource["schema"]["fields"]
        if not field.get("description")
    ]
    assert not lacking, "describe them in emameasure/_output/files/catalogue.toml"


def test_the_catalogue_describes_nothing_that_is_never_written(folders):
    resources = [r for folder in folders.values() for r in load(folder / "datapackage.json")["resources"]]
    written = {(r["name"], field["name"]) for r in resources for field in r["schema"]["fields"]}
    described = {(name, c.name) for name, e in catalogue().items() for c in e.columns if not c.placeholders}
    assert described <= written


@pytest.mark.parametrize("name", [*CASES, "batch", "scales", "scales_batch", "groups", "one_burst"])
def test_a_folder_is_a_valid_data_package(folders, name):
    report = frictionless.validate(folders[name] / "datapackage.json")
    assert report.flatten(["type", "fieldName", "note"]) == []
    assert len(report.tasks) == len(list(folders[name].glob("*.csv")))


@pytest.mark.parametrize("name", [*CASES, "batch", "scales", "scales_batch", "groups", "one_burst"])
def test_tables_meet_the_published_schemas(folders, name):
    for path in folders[name].glob("*.csv"):
        assert faults(path, f"tables/{path.stem}") == [], path.name


@pytest.mark.parametrize(
    "spoil",
    [lambda t: t.assign(estimate="high"), lambda t: t.drop(columns="arm")],
)
def test_the_published_schemas_refuse_a_spoiled_table(tmp_path, spoil):
    spoil(results_of("plain").effects).to_csv(tmp_path / "effects.csv", index=False)
    assert faults(tmp_path / "effects.csv", "tables/effects")


def test_inputs_meet_their_schemas(tmp_path):
    write_study(tmp_path)
    results_of("large_design").prompts.people.to_csv(tmp_path / "people.csv")
    for name in catalogue("inputs"):
        assert faults(tmp_path / f"{name}.csv", f"inputs/{name}") == []


def test_models_meet_their_schema(folders):
    schema = load(SCHEMAS / "model.schema.json")
    paths = [
        FIXTURES / "model_v1.json",
        *(p for folder in folders.values() for p in folder.glob("model.json")),
    ]
    assert len(paths) == len(CASES) + len(SECTIONS) + 1
    for path in paths:
        jsonschema.validate(load(path), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(load(paths[0]) | {"measures": {"average": {}}}, schema)


def test_study_files_meet_their_schema():
    schema = load(SCHEMAS / "study.schema.json")
    texts = [ema.simulate(clusters=4).study_text, (FIXTURES / "study_v1.toml").read_text(encoding="utf-8")]
    for text in texts:
        jsonschema.validate(tomllib.loads(text), schema)
    for wrong in ('loadings = "free"', 'loading = "unit"'):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(tomllib.loads(f"{texts[0]}\n[model]\n{wrong}"), schema)


def test_real_study_files_meet_their_schema(shared):
    paths = list(shared.glob("studies/*/study.toml"))
    assert paths
    for path in paths:
        jsonschema.validate(tomllib.loads(path.read_text()), load(SCHEMAS / "study.schema.json"))


@pytest.mark.parametrize("name", ["plain", "scales"])
def test_a_folders_own_schema_refuses_repeated_rows(folders, name, tmp_path):
    [resource] = (r for r in load(folders[name] / "datapackage.json")["resources"] if r["name"] == "effects")
    pd.concat([pd.read_csv(folders[name] / "effects.csv")] * 2).to_csv(tmp_path / "effects.csv", index=False)
    schema = frictionless.Schema.from_descriptor(resource["schema"])
    report = frictionless.Resource(path="effects.csv", basepath=str(tmp_path), schema=schema).validate()
    assert ["primary-key"] in report.flatten(["type"])

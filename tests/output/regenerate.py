"""Rewrite data_schemas/ and the column reference of docs/results.md: python -m tests.output.regenerate"""

from pathlib import Path

import emameasure as ema
from emameasure._output.files.catalogue import catalogue
from emameasure._output.files.datapackage import field_of
from emameasure._output.files.text import json_text, write_text
from emameasure._pipeline.saved_model.schema import ModelFile

ROOT = Path(__file__).resolve().parents[2]
REFERENCE_MARK = "<!-- The rest is generated from emameasure/_output/files/catalogue.toml. -->\n"
_MEASURES = ("average", "independent", "stressor", "reactive", "rise", "slope")
_DRAFT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}


def generated():
    """The text of each generated file, by its path in the repository."""
    demo = ema.simulate(people=2).study
    inputs = {"item": demo.prompts.items, "scale": list(demo.symptoms.scales)}
    study = {"description": "A study file: the TOML, read as JSON."}
    schemas = {
        "study": _DRAFT | ema.Study.model_json_schema() | study,
        "model": _DRAFT | ModelFile.model_json_schema(),
        **{f"inputs/{name}": _table_schema(entry, inputs) for name, entry in catalogue("inputs").items()},
        **{f"tables/{name}": _table_schema(e, {"measure": _MEASURES}) for name, e in catalogue().items()},
    }
    texts = {f"data_schemas/{name}.schema.json": json_text(schema) for name, schema in schemas.items()}
    written_by_hand, _ = (ROOT / "docs/results.md").read_text(encoding="utf-8").split(REFERENCE_MARK)
    return texts | {"docs/results.md": written_by_hand + REFERENCE_MARK + _reference()}


def _table_schema(entry, naming):
    """A study decides which columns a table has and what some are called, hence the partial match."""
    named = [column for column in entry.columns if set(column.placeholders) <= set(naming)]
    fields = [
        field_of(one) for column in named for one in column.expanded(naming) if _exists(column.name, one.name)
    ]
    key = [name for name in entry.key if name != "arm" or "arm" in entry.needs]
    for field in fields:
        if field["name"] in key or field["name"] == "id":
            field["constraints"] = {"required": True}
    schema = {
        "$schema": "https://datapackage.org/profiles/2.0/tableschema.json",
        "description": entry.description,
        "fieldsMatch": "partial",
        "fields": fields,
        "missingValues": [""],
        # With [scales] or groups, further columns tell the rows apart; each folder's datapackage.json has its
        # keys.
        "primaryKey": None
        if "prompts" in entry.needs and any(c.name == "scale" for c in entry.columns)
        else entry.key,
        "fieldsNamedByStudy": [field_of(column) for column in entry.columns if column not in named],
    }
    return {key: value for key, value in schema.items() if value}


def _exists(template, name):
    if "{measure}" in template and ("rise" in name or "slope" in name):  # only the multilevel model has them
        return "_eb" in name or name.endswith("_reliability")
    return name not in ("reactive_se", "reactive_determinacy")


def _reference():
    lines = []
    for name, entry in catalogue().items():
        lines += [
            "",
            f"### {name}",
            "",
            entry.description,
            "",
            "| Column | Type | Meaning |",
            "|---|---|---|",
        ]
        lines += [f"| `{column.name}` | {column.type} | {column.description} |" for column in entry.columns]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    for name, text in generated().items():
        (ROOT / name).parent.mkdir(parents=True, exist_ok=True)
        write_text(text, ROOT / name)

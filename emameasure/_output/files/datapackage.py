"""Frictionless descriptions of tables, and of a folder of them."""

from collections.abc import Mapping, Sequence
from typing import Any

from emameasure._common.version import versions
from emameasure._output.files.catalogue import Column, Described
from emameasure._output.files.csv_text import inert
from emameasure._output.files.folder import Staging

Json = dict[str, Any]

DATAPACKAGE = "datapackage.json"
_DIALECT = {"delimiter": ",", "quoteChar": '"', "doubleQuote": True, "lineTerminator": "\n"}


def field_of(column: Column) -> Json:
    field = {"name": column.name, "type": column.type}
    if column.type == "datetime":
        field["format"] = "any"  # the default wants a T, at which R drops the clock time
    return field | ({"description": column.description} if column.description else {})


def datapackage(
    title: str, tables: Sequence[Described], staging: Staging, sources: Mapping[str, str], about: Json
) -> Json:
    """It holds no time and no path, so the same run writes the same bytes."""
    return {
        "profile": "tabular-data-package",
        "name": "emameasure-results",
        "title": title,
        "sources": [{"title": name, "hash": f"sha256:{sha}"} for name, sha in sources.items()],
        "emameasure": {"versions": versions(), **about},
        "resources": [_resource(table, staging) for table in tables],
    }


def _resource(table: Described, staging: Staging) -> Json:
    path = f"{table.name}.csv"
    fields = [field_of(column) | {"name": inert(column.name)} for column in table.columns]
    return {
        "profile": "tabular-data-resource",
        "name": table.name,
        "description": table.description,
        "path": path,
        "format": "csv",
        "mediatype": "text/csv",
        "encoding": "utf-8",
        "bytes": (staging.root / path).stat().st_size,
        "hash": f"sha256:{staging.hashes[path]}",
        "dialect": _DIALECT,
        "schema": {"fields": fields, "missingValues": [""]}
        | ({"primaryKey": table.key} if table.key else {}),
    }

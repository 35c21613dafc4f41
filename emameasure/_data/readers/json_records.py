"""JSON: a list of records, an object that wraps one, or a record on each line."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from emameasure._common.errors import InputError
from emameasure._data.readers import limits
from emameasure._data.readers.columns import Column, cell_text, folded
from emameasure._data.readers.decoding import Text
from emameasure._data.readers.headers import Request, read_header
from emameasure._data.readers.sheets import Sheet

_SPACE = re.compile(r"\s*")


def open_json(text: Text, request: Request) -> Sheet:
    name = str(text.file)
    records = [dict(_flattened(record)) for record in _records(_documents(text), name)]
    spellings = _spellings(records)
    header = read_header([list(spellings)], 0, request, name)
    keys = list(spellings.values())

    def load(positions: Sequence[int]) -> list[Column]:
        return [
            Column.from_texts([next((record[k] for k in keys[at] if k in record), "") for record in records])
            for at in positions
        ]

    return Sheet(name, header, load, lambda row: f"record {row + 1}", text.encoding if text.assumed else None)


def _documents(text: Text) -> list[Any]:
    content = bytearray()
    for piece in text.pieces():
        content += piece
        text.file.require_unpackable(len(content), limits.IN_MEMORY_BYTES)
    source = content.decode()
    # Numbers stay as they were written, so that a long id loses no digit.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    documents, at = [], 0
    try:
        while (space := _SPACE.match(source, at)) and space.end() < len(source):
            document, at = decoder.raw_decode(source, space.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        place = f"{text.file}, line {error.lineno}"
        raise InputError(f"The file is not valid JSON: {error.msg}.", place, "Export it again.") from None
    return documents


def _records(documents: list[Any], place: str) -> list[dict[str, Any]]:
    records = documents
    if all(isinstance(document, list) for document in documents):
        records = [record for document in documents for record in document]
    elif len(documents) == 1 and any(isinstance(value, list | dict) for value in documents[0].values()):
        lists = [v for v in documents[0].values() if isinstance(v, list) and v and isinstance(v[0], dict)]
        records = lists[0] if len(lists) == 1 else []
    if not records or not all(isinstance(record, dict) for record in records):
        remedy = 'Export one list of records, such as [{"id": "a", "sad": 2}, ...].'
        raise InputError("The file holds no list of records, or several.", place, remedy)
    return records


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value) if isinstance(value, list) else cell_text(value)


def _spellings(records: list[dict[str, str]]) -> dict[str, list[str]]:
    """Each column's keys. `Sad` and `sad` are one column, unless some record has both."""
    alike: dict[str, list[str]] = {}
    for key in {key: None for record in records for key in record}:
        alike.setdefault(folded(key), []).append(key)
    columns: dict[str, list[str]] = {}
    for keys in alike.values():
        apart = len(keys) > 1 and any(sum(key in record for key in keys) > 1 for record in records)
        columns |= {key: [key] for key in keys} if apart else {keys[0]: keys}
    return columns

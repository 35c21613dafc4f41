"""Lines of TOML."""

import datetime
import json
import re
import textwrap
from collections.abc import Mapping


def groups(values: list[str], stem: str) -> dict[str, object]:
    return {f"{stem}{value}" if value.isdigit() else value: value for value in values}


def comment(text: str) -> list[str]:
    return textwrap.wrap(text, 108, initial_indent="# ", subsequent_indent="#   ", break_long_words=False)


def setting(key: str, value: object, note: str = "") -> str:
    return f"{key} = {toml(value)}" + (f"  # {note}" if note else "")


def bare_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml(key)


def toml(value: object) -> str:
    if isinstance(value, Mapping):
        keys = map(bare_key, value)
        return (
            "{ " + ", ".join(setting(key, one) for key, one in zip(keys, value.values(), strict=True)) + " }"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    if isinstance(value, datetime.date):
        return value.isoformat()
    whole = isinstance(value, float) and value.is_integer()
    return json.dumps(int(value) if isinstance(value, float) and whole else value, ensure_ascii=False)

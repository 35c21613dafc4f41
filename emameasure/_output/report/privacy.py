"""Keeping participants out of the parts of the page that quote the study's own words."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import PureWindowsPath
from typing import Any

from emameasure._data.drafting.toml_text import bare_key, setting, toml
from emameasure._data.study import Study
from emameasure._data.study.sections import each
from emameasure._output.run_record import RunRecord

WITHHELD = "(withheld)"
# Prompts, people and symptoms. More files than these may be one for each person, named after them.
_MOST_NAMED_FILES = 3
_ANSWER_SETTINGS = ("missing", "yes", "no", "unknown")
_STOCK_ANSWERS = ("yes", "no", "y", "n", "true", "false", "na", "n/a", "nan", "null", "none")


@dataclass(frozen=True)
class Redactor:
    people: int
    id_shapes: frozenset[str]
    hashes: Mapping[str, str]

    @classmethod
    def of(cls, results: RunRecord) -> "Redactor":
        tables = (results.tables.get(name) for name in ("compliance", "symptom_scores"))
        ids = frozenset(str(id) for table in tables if table is not None for id in table["id"].unique())
        return cls(len(ids), frozenset(map(_shape, ids)), results.sources)

    def sources(self) -> dict[str, str]:
        """Each input's SHA-256, under its name or else its number."""
        return {self._label(name): sha256 for name, sha256 in self.hashes.items()}

    def warning(self, text: str) -> str:
        """The warning without the names of withheld files, and of sheets that look like ids."""
        labels = {name: label for name in self.hashes if (label := self._label(name)) != name}
        for name in sorted((name for name in labels if name in text), key=len, reverse=True):
            text = text.replace(name, labels[name])
        return re.sub(r"""(?<=sheet )(['"]).*?\1""", lambda title: self._unless_id(title[0]), text)

    def settings(self, study: Study) -> str:
        """The study as TOML, written afresh from its settings, so that no comment comes along."""
        sections = study.model_dump(exclude_unset=True, exclude_none=True)
        if self._lists_people(arm := sections.get("arm", {})):
            arm |= {"values": dict.fromkeys(arm["values"], WITHHELD), "unknown": WITHHELD}
        return "\n\n".join(
            "\n".join([f"[{name}]", *(line for pair in keys.items() for line in self._lines(name, *pair))])
            for name, keys in sections.items()
        )

    def _lines(self, section: str, key: str, value: Any) -> list[str]:
        if section in ("scales", "names"):  # whose keys are the user's own
            return [setting(bare_key(key), value)]
        if key == "scales":
            return [setting(f"scales.{toml(scale)}", columns) for scale, columns in value.items()]
        return [setting(key, self._shown(key, value))]

    def _shown(self, key: str, value: Any) -> object:
        if key == "where":
            return dict.fromkeys(value, WITHHELD)
        if key == "file":
            return _for_each(value, self._file_name) if len(each(value)) <= _MOST_NAMED_FILES else WITHHELD
        if key == "sheet" and isinstance(value, str):
            return self._unless_id(value)
        if key in _ANSWER_SETTINGS:
            return _for_each(value, lambda code: WITHHELD if _is_words(code) else code)
        return value

    def _lists_people(self, arm: Mapping[str, Any]) -> bool:
        """Whether the arms are given by who is in them, rather than by a code or two each."""
        codes = {code for group in arm.get("values", {}).values() for code in each(group)}
        return len(codes) > self.people / 2

    def _file_name(self, path: str) -> str:
        name = PureWindowsPath(path).name  # which splits at either slash
        return self._unless_id(name) if self._names_files or "*" in name else WITHHELD

    def _label(self, name: str) -> str:
        shown = self._names_files and self._unless_id(name) == name
        return name if shown else f"file {list(self.hashes).index(name) + 1}"

    @property
    def _names_files(self) -> bool:
        return len(self.hashes) <= _MOST_NAMED_FILES

    def _unless_id(self, name: str) -> str:
        """Going by shape also finds the id of someone who was not analysed, as in without_P077.csv."""
        shape = _shape(name)
        likely = (id for id in self.id_shapes if id in shape)
        return WITHHELD if any(re.search(rf"(?<!0){re.escape(id)}(?!0)", shape) for id in likely) else name


def _shape(text: str) -> str:
    return re.sub(r"\d", "0", text.casefold())


def _is_words(code: object) -> bool:
    return isinstance(code, str) and any(map(str.isalpha, code)) and code.casefold() not in _STOCK_ANSWERS


def _for_each(value: Any, change: Callable[[Any], object]) -> object:
    return [change(one) for one in value] if isinstance(value, tuple) else change(value)

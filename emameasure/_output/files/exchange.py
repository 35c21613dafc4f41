"""Exchanging a folder's earlier files for new ones, in a way that can be undone after any step."""

import json
import os
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from emameasure._output.files.ownership import OWN_NAME, unchanged
from emameasure._output.files.text import json_text, write_text


@dataclass(frozen=True)
class Exchange:
    """`work` holds the `new` files, the `old` ones once they are moved, and a journal while they move."""

    folder: Path
    work: Path

    @property
    def new(self) -> Path:
        return self.work / "new"

    @property
    def scratch(self) -> Path:
        return self.work / "scratch"

    @property
    def _old(self) -> Path:
        return self.work / "old"

    @property
    def _journal(self) -> Path:
        return self.work / "journal.json"

    def carry_out(self, leaving: Sequence[str], arriving: Mapping[str, str]) -> None:
        """All leave before any arrives, so that two runs' files are never side by side."""
        draft = self.scratch / self._journal.name
        write_text(json_text({"leaving": leaving, "arriving": arriving}), draft)
        flush(draft)
        draft.replace(self._journal)
        for name in leaving:
            _move(name, self.folder, self._old)
        for name in arriving:
            _move(name, self.new, self.folder)
        self._journal.unlink()
        self._prune(leaving)

    def tidy(self) -> None:
        """Undo an exchange that did not finish, this run's or a killed one's, and clear the work away."""
        if self._journal.exists():
            self._undo(**json.loads(self._journal.read_bytes()))
            self._journal.unlink()
        for part in (self.new, self._old, self.scratch):
            shutil.rmtree(part, ignore_errors=True)

    def _undo(self, leaving: Sequence[str], arriving: Mapping[str, str]) -> None:
        names = list(filter(OWN_NAME.fullmatch, arriving))
        for name in reversed(names):
            if not (self.new / name).exists() and unchanged(self.folder, name, arriving[name]):
                _move(name, self.folder, self.new)
        for name in filter(OWN_NAME.fullmatch, reversed(leaving)):
            if (self._old / name).exists() and not os.path.lexists(self.folder / name):
                _move(name, self._old, self.folder)
        self._prune(names)

    def _prune(self, names: Sequence[str]) -> None:
        for subfolder in {(self.folder / name).parent for name in names} - {self.folder}:
            with suppress(OSError):  # unless it is empty
                subfolder.rmdir()


def flush(path: Path) -> None:
    """Some systems report a full disk only now, and a power cut must not leave empty files for whole ones."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _move(name: str, source: Path, target: Path) -> None:
    if os.path.lexists(target / name):
        raise FileExistsError(0, f"{name} has just been made by another program")
    (target / name).parent.mkdir(parents=True, exist_ok=True)
    (source / name).rename(target / name)

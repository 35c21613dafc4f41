"""Writing a folder whole or not at all, without touching anything that is the user's."""

import errno
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from emameasure._common.errors import InputError, listed
from emameasure._output.files.exchange import Exchange, flush
from emameasure._output.files.locks_and_signals import exclusive, orderly_stops
from emameasure._output.files.ownership import (
    manifest_name,
    manifest_text,
    occupied,
    read_manifest,
    sha256,
    unchanged,
)
from emameasure._output.files.text import write_text

Writer = Callable[[Path], object]

_WORK = ".emameasure-work"
_MOST_THREADS = 4
_OTHER_FOLDER = "choose another folder"
_REMEDIES = {
    errno.ENOSPC: f"Free some space, or {_OTHER_FOLDER}.",
    errno.EDQUOT: f"Free some space, or {_OTHER_FOLDER}.",
    errno.EACCES: f"Check its permissions and close programs that have its files open, or {_OTHER_FOLDER}.",
}


@dataclass
class Staging:
    """New files that are not yet in their folder."""

    root: Path
    scratch: Path
    hashes: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what the user should hear of the writing

    def write(self, writers: Mapping[str, Writer], *, together: bool = False) -> None:
        """Call each writer with its file's path; in threads if they can run `together`."""
        if not together:
            self.hashes |= {name: self._write(name, writer) for name, writer in writers.items()}
            return
        with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
            self.hashes |= zip(writers, pool.map(self._write, writers, writers.values()), strict=True)

    def write_texts(self, texts: Mapping[str, str]) -> None:
        self.write({name: partial(write_text, text) for name, text in texts.items()})

    def _write(self, name: str, writer: Writer) -> str:
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        writer(path)
        flush(path)
        return sha256(path)


class OutputFolder:
    """The folder of one `command`. Each command has its own manifest, and so its own files."""

    def __init__(self, given: str | os.PathLike[str], command: str) -> None:
        if not isinstance(given, str | os.PathLike) or not os.fspath(given) or "\0" in os.fspath(given):
            raise InputError(f"{given!r:.80} is not the name of a folder.", remedy="Give a folder's path.")
        self._given, self._command = os.fspath(given), command
        self._manifest = manifest_name(command)
        self._path = Path(os.path.realpath(os.path.expanduser(given)))  # noqa: PTH111 (raises for ~name)

    def check(self, names: Collection[str], inputs: Iterable[Path] = ()) -> None:
        """Raise now what writing these files, after reading `inputs`, would raise later."""
        read = {path.resolve() for path in inputs}
        self._refuse_inputs([name for name in names if self._path / name in read])
        with self._exchange() as exchange:
            write_text("A byte needs space.", exchange.scratch / "trial")
            self._require_free(names, read_manifest(self._path / self._manifest))
            for name in occupied(self._path, names):
                # Windows refuses this for a file that is open in Excel. So does any system for a read-only
                # one,
                # which can still be replaced.
                if os.access(self._path / name, os.W_OK):
                    (self._path / name).open("r+b").close()

    @contextmanager
    def replacing(self, inputs: Collection[str] = ()) -> Iterator[Staging]:
        """Replace the command's earlier files by those that the block writes, unless the block fails.

        `inputs` holds the SHA-256 of the files that were read, which are kept even if they were results once.
        """
        with self._exchange() as exchange:
            staging = Staging(exchange.new / self._path.relative_to(exchange.folder), exchange.scratch)
            yield staging
            if exchange.work.parent == self._path:
                self._replace(exchange, staging, inputs)
            else:
                staging.write_texts({self._manifest: manifest_text(staging.hashes)})
                exchange.new.rename(exchange.folder)

    def _replace(self, exchange: Exchange, staging: Staging, inputs: Collection[str]) -> None:
        earlier = read_manifest(self._path / self._manifest)
        self._refuse_inputs([name for name in staging.hashes if earlier.get(name) in inputs])
        self._require_free(staging.hashes, earlier)
        stale = {
            n: sha for n, sha in earlier.items() if n not in staging.hashes and (self._path / n).exists()
        }
        kept = {n: sha for n, sha in stale.items() if sha in inputs or not unchanged(self._path, n, sha)}
        if kept:
            staging.notes.append(
                f"Not from this run, and kept because they were edited or used as input: {listed(kept)}."
            )
        staging.write_texts({self._manifest: manifest_text(staging.hashes | kept)})
        # What is written last vouches for the rest, so it is the first to leave and the last to arrive.
        leaving = occupied(self._path, [*reversed(staging.hashes), *(n for n in stale if n not in kept)])
        exchange.carry_out(leaving, staging.hashes)

    def _refuse_inputs(self, names: list[str]) -> None:
        if names:
            cause = f"The results would replace {listed(names)}, which they are made from."
            raise InputError(cause, self._given, f"Rename the input, or {_OTHER_FOLDER}.")

    def _require_free(self, names: Iterable[str], earlier: Mapping[str, str]) -> None:
        foreign = [n for n in occupied(self._path, names) if not unchanged(self._path, n, earlier.get(n))]
        if not foreign:
            return
        edited = [name for name in foreign if name in earlier]
        others = [name for name in foreign if name not in earlier]
        parts = [f"{listed(edited)}, changed since it was written"] if edited else []
        parts += [f"{listed(others)}, which `emameasure {self._command}` did not write"] if others else []
        raise InputError(
            f"The folder holds {', and '.join(parts)}. Such files are never overwritten.",
            self._given,
            f"Move or rename {'it' if len(foreign) == 1 else 'them'}, or {_OTHER_FOLDER}.",
        )

    @contextmanager
    def _exchange(self) -> Iterator[Exchange]:
        """Sole use of a place to work in, on the folder's own disk."""
        try:
            with orderly_stops() as let_stops_wait:
                while True:
                    exchange = self._site()
                    with exclusive(exchange.work):
                        if exchange != self._site():  # another run made the folder meanwhile
                            continue
                        try:
                            exchange.tidy()
                            exchange.scratch.mkdir()
                            yield exchange
                        finally:
                            let_stops_wait()
                            exchange.tidy()
                        return
        except OSError as error:
            if isinstance(error, PermissionError) and (name := self._result_named(error.filename)):
                cause = (
                    f"{name!r} cannot be replaced, as when it is open in Excel. The earlier results are "
                    "unchanged."
                )
                raise InputError(
                    cause, self._given, f"Close {name} and run again, or {_OTHER_FOLDER}."
                ) from error
            reason = os.strerror(error.errno) if error.errno in _REMEDIES else error.strerror or error
            remedy = _REMEDIES.get(error.errno or 0, f"{_OTHER_FOLDER.capitalize()}.")
            cause = f"The folder cannot be written: {reason}. What it held is unchanged."
            raise InputError(cause, self._given, remedy) from error

    def _result_named(self, filename: str | os.PathLike[str] | None) -> str | None:
        path = Path(filename or "")
        name = path.relative_to(self._path).as_posix() if path.is_relative_to(self._path) else ""
        return (
            name
            if name and not name.startswith(".") and path.is_file() and os.access(path.parent, os.W_OK)
            else None
        )

    def _site(self) -> Exchange:
        """Work inside a folder that exists. Otherwise work beside the first one that is missing."""
        missing = [path for path in (self._path, *self._path.parents) if not os.path.lexists(path)]
        nearest = missing[-1].parent if missing else self._path
        if not nearest.is_dir():
            cause = f"{nearest.name!r} is not a folder."
            raise InputError(cause, self._given, "Name a folder, or one that does not exist yet.")
        if not missing:
            return Exchange(self._path, self._path / _WORK)
        return Exchange(missing[-1], nearest / f"{_WORK}-{missing[-1].name[:40]}")

"""Compiled code on disk, stamped with the content of every source file that they can use.

numba's own cache looks at a kernel's file alone, and so runs old code after a change to a function that the
kernel calls in another file.
"""

import hashlib
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.runtime.nrt import rtsys

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (emameasure[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_SUFFIX = ".kernel"
_SEAL_BYTES = 32


class StoredCode:
    """Compiled code that stays valid until `module`, or anything that it imports from this package, changes.

    There is one file for each variant. Raises RuntimeError if no folder is writable.
    """

    def __init__(self, module: str, name: str) -> None:
        self._folder = Path(_store().locator.get_cache_path())
        self._name = f"{module}-{_stamp(module)}-{name}"

    def read(self, variant: object) -> bytes | None:
        try:
            content = self._file(variant).read_bytes()
        except OSError:
            return None
        seal, payload = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
        return payload if seal == _seal(payload) else None

    def write(self, variant: object, payload: bytes) -> None:
        draft = self._folder / f"{self._name}-{uuid.uuid4().hex[:8]}{_SUFFIX}"
        with suppress(OSError):  # a full disk only costs another compilation
            _store().locator.ensure_cache_path()
            _remove_outdated(self._folder)
            try:
                draft.write_bytes(_seal(payload) + payload)
                draft.replace(self._file(variant))
            finally:
                draft.unlink(missing_ok=True)

    def _file(self, variant: object) -> Path:
        target = repr((variant, sys.implementation.cache_tag))
        return self._folder / f"{self._name}-{_digest(target)}{_SUFFIX}"


class KernelCache(caching.NullCache):
    """A kernel's code for each signature and processor. Raises RuntimeError if no folder is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._code = StoredCode(function.__module__, function.__name__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Loading needs only the runtime. numba itself would first import all that it needs to compile.
        rtsys.initialize(target_context)
        payload = self._code.read((sig, target_context.codegen().magic_tuple()))
        return None if payload is None else _store().rebuild(target_context, pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if _store().check_cachable(cres):
            self._code.write((sig, cres.codegen.magic_tuple()), serialize.dumps(_store().reduce(cres)))


@cache
def _store() -> Any:
    """numba's choice of folder: NUMBA_CACHE_DIR, or else beside this file, or else the user's cache."""
    return caching.CompileResultCacheImpl(_seal)


def _seal(payload: bytes) -> bytes:
    """It fails to match in a damaged file, and in one that another version of numba wrote."""
    return hashlib.sha256(numba.__version__.encode() + payload).digest()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@cache
def _stamp(module: str) -> str:
    """A digest of a module, and of all that it imports from this package, directly or not."""
    sources, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in sources:
            sources[name] = _source(name)
            waiting += _imported(sources[name])
    return _digest(repr(sorted(sources.items())))


@cache
def _source(module: str) -> str:
    """Empty for a name that is not a module."""
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    files = (file for file in (path / "__init__.py", path.with_suffix(".py")) if file.is_file())
    return next((file.read_text(encoding="utf-8") for file in files), "")


def _imported(source: str) -> Iterator[str]:
    for module, names in _IMPORT.findall(source):
        yield module
        yield from (f"{module}.{name}" for name in re.findall(r"\w+", names))


@cache
def _remove_outdated(folder: Path) -> None:
    """Remove kernels whose sources have changed, and any that numba's own cache left in the package."""
    outdated = list(_PACKAGE.rglob("*.nb[ic]"))
    for file in folder.glob(f"*-*{_SUFFIX}"):
        module, stamp, *_ = file.name.split("-")
        if stamp != _stamp(module):
            outdated.append(file)
    for file in outdated:
        with suppress(OSError):
            file.unlink()

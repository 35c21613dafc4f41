"""Which files in a folder are a command's own: those that its manifest lists, with unchanged content."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from emameasure._output.files.text import json_text

_VERSION = 1
# Whatever a damaged manifest or journal says, it cannot name a file outside the folder.
OWN_NAME = re.compile(r"(?:\w[\w.-]*/)?\.?\w[\w.-]*")


def manifest_name(command: str) -> str:
    return f".emameasure-{command}.json"


def manifest_text(hashes: Mapping[str, str]) -> str:
    return json_text({"manifest_version": _VERSION, "sha256": dict(sorted(hashes.items()))})


def read_manifest(path: Path) -> dict[str, str]:
    """Each listed file's SHA-256. A manifest that is absent or not understood claims nothing."""
    try:
        manifest = json.loads(path.read_bytes())
        hashes = manifest["sha256"] if manifest["manifest_version"] == _VERSION else {}
        return {
            name: sha for name, sha in hashes.items() if OWN_NAME.fullmatch(name) and isinstance(sha, str)
        }
    except (FileNotFoundError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def unchanged(folder: Path, name: str, sha: str | None) -> bool:
    """Whether the name is a plain file with this content. A link is always the user's."""
    path = folder / name
    return sha is not None and path.is_file() and path.resolve() == path and sha256(path) == sha


def occupied(folder: Path, names: Iterable[str]) -> list[str]:
    """What stands at these names, or in place of their subfolders."""
    found = []
    for name in names:
        parent = (folder / name).parent
        if parent.is_symlink() or (parent.exists() and not parent.is_dir()):
            found.append(parent.name)
        elif os.path.lexists(folder / name):
            found.append(name)
    return list(dict.fromkeys(found))

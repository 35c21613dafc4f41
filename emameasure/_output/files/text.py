"""Text and JSON files, as this package writes them."""

import json
from pathlib import Path


def json_text(document: object) -> str:
    """Strict JSON, with floats that read back exactly."""
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    # A file name that is not valid Unicode comes out as a JSON escape.
    return text.encode(errors="backslashreplace").decode() + "\n"


def write_text(text: str, path: Path) -> None:
    """Write UTF-8, with the same bytes on every system."""
    path.write_bytes(text.encode(errors="backslashreplace"))

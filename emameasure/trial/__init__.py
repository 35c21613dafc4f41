"""Mixed models, power, randomisation and sensitivity analyses for trials."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any


def __getattr__(name: str) -> Any:
    for part in ("_mixed", "_tables", "_planning", "_sensitivity"):
        if not name.startswith("_") and find_spec(f"{__name__}.{part}"):
            module = import_module(f"{__name__}.{part}")
            if name in module.__all__:
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

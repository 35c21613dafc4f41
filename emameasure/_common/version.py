import platform
from importlib import metadata

__version__ = "0.2.0"

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "pyarrow", "factor-analyzer")


def versions() -> dict[str, str]:
    """The versions of everything that the numbers depend on."""
    found = {"emameasure": __version__, "python": platform.python_version()}
    return found | {name: metadata.version(name) for name in _LIBRARIES}

"""The single tables and figures that the planning commands write on request."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from emameasure._common.errors import InputError
from emameasure._common.setting_checks import require_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOT_HELP = "Draw a figure in this PNG, SVG or PDF file."
_FIGURE_TYPES = (".png", ".svg", ".pdf")


def require_writable(output: Path | None, plot: Path | None) -> None:
    """Refuse a bad path before a long simulation, not after it."""
    if plot is not None:
        require_choice("type of figure", plot.suffix.lower(), _FIGURE_TYPES)
    for path in (output, plot):
        if path is not None and path.is_dir():
            raise InputError("This is a folder.", str(path), "Name a file.")
        write_file(path, lambda _: None)


def write_file(path: Path | None, writer: Callable[[Path], None]) -> None:
    if path is not None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            writer(path)
        except OSError as error:
            cause = f"Cannot write there: {error.strerror}."
            raise InputError(cause, str(path), "Choose another path.") from error


def write_figure(path: Path | None, draw: Callable[[], "Figure"]) -> None:
    write_file(path, lambda file: draw().savefig(file, dpi=200))

"""The look that all figures share."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers and dashes repeat the
# distinction for greyscale print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", "-.", ":")
GUIDE_COLOUR = "#666666"


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (6.4, 4.0), **options: Any
) -> tuple["Figure", Any]:
    """A figure and its axes, as from `pyplot.subplots` but without pyplot's global state."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def series_style(position: int) -> dict[str, Any]:
    """The colour and marker of a figure's nth series."""
    return {"color": COLOURS[position % len(COLOURS)], "marker": MARKERS[position % len(MARKERS)]}


def draw_intervals(
    axes: Any,
    table: Any,
    labels: Iterable[object],
    null: float = 0.0,
    title: str = "Effect, with 95% interval",
) -> None:
    """A row for each `estimate` of a table, with a line from `ci_low` to `ci_high`."""
    places = range(len(table))
    axes.hlines(places, table["ci_low"], table["ci_high"], color=COLOURS[0])
    axes.plot(table["estimate"].to_numpy(), places, linestyle="", **series_style(0))
    axes.axvline(null, color=GUIDE_COLOUR, linewidth=1)
    axes.set_yticks(places, [plain(label) for label in labels])
    axes.set(xlabel=title, ylim=(len(table) - 0.5, -0.5))


def plain(text: object) -> str:
    """Users' text in a form that matplotlib neither reads as math nor leaves out of a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped

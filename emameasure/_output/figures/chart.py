"""What a figure shows, apart from how it is painted.

`with_matplotlib.py` paints a chart for users to save or change. The report paints it as SVG text, which is
far quicker. Styles use matplotlib's keywords, and all text is meant literally.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from emameasure._common.array_types import Floats

Point = tuple[float, float]
Style = Mapping[str, Any]

BAND_COLOUR, GRID_COLOUR, OUTLINE_COLOUR, ELLIPSE_COLOUR = "#f3f3f3", "#e6e6e6", "#333333", "#e3f0f8"
HEAT_LIMIT = 1.7  # beyond 1, so that black figures can be read on every cell


class Line(NamedTuple):
    """Points, with a line through them or markers on them."""

    x: Floats
    y: Floats
    style: Style


class Rule(NamedTuple):
    """A line across the whole panel."""

    at: float
    upright: bool
    style: Style


class Band(NamedTuple):
    low: float
    high: float


class ErrorBars(NamedTuple):
    line: Line
    reach: Floats


class Heat(NamedTuple):
    """Cells of 1 by 1, blue for positive values and red for negative ones."""

    values: Floats


class Text(NamedTuple):
    centre: Point
    text: str
    size: float = 9
    backed: bool = False  # with white, to stand on a line


class Shape(NamedTuple):
    centre: Point
    size: Point
    round: bool


class Arrow(NamedTuple):
    corners: Sequence[Point]
    weak: bool = False


class Arc(NamedTuple):
    """A covariance: a cubic Bezier curve with a head at each end."""

    corners: Sequence[Point]


Mark = Line | Rule | Band | ErrorBars | Heat | Text | Shape | Arrow | Arc


@dataclass
class Axis:
    label: str = ""
    limits: tuple[float | None, float | None] = (None, None)  # None follows the data
    ticks: tuple[Sequence[float], Sequence[str]] | None = None  # by default, round numbers
    bins: int | None = None  # the most gaps between those
    whole: bool = False  # they are whole numbers
    written: Callable[[float], str] | None = None
    log: bool = False
    strokes: bool = True  # at the ticks
    small: bool = False
    turned: bool = False
    grid: bool = False


@dataclass
class Panel:
    title: str = ""
    x: Axis = field(default_factory=Axis)
    y: Axis = field(default_factory=Axis)
    marks: list[Mark] = field(default_factory=list)
    framed: bool = True

    def plot(self, x: Any, y: Any, **style: Any) -> None:
        self.marks.append(line(x, y, **style))


def line(x: Any, y: Any, **style: Any) -> Line:
    return Line(np.atleast_1d(np.asarray(x, float)), np.atleast_1d(np.asarray(y, float)), style)


@dataclass
class Chart:
    """Panels that share an axis have the first one's settings, and only the outer ones show its ticks."""

    size: Point  # in inches
    panels: list[Panel] = field(default_factory=lambda: [Panel()])
    columns: int = 1
    share_x: bool = False
    share_y: bool | str = False  # or "row"
    keys: list[tuple[str, Style]] = field(default_factory=list)
    bare: bool = False  # one panel without axes fills it

    @property
    def rows(self) -> int:
        return -(-len(self.panels) // self.columns)

    @property
    def key_columns(self) -> int:
        # In inches: the mark, and about this much for each letter.
        widths = sorted((0.52 + 0.078 * len(name) for name, _ in self.keys), reverse=True)
        return max(int((np.cumsum(widths) <= self.size[0]).sum()), 1)

    def is_lowest(self, position: int) -> bool:
        return position >= len(self.panels) - self.columns

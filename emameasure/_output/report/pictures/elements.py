"""The SVG elements of a chart's marks. Lengths are in points, from the top left corner."""

import math
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any, NamedTuple
from unicodedata import east_asian_width

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._output.figures import chart as marks
from emameasure._output.figures.chart import OUTLINE_COLOUR, Mark, Style
from emameasure._output.plot_style import COLOURS, GUIDE_COLOUR
from emameasure._output.report.pictures.scales import Scale

FONT_SIZE, LINE_HEIGHT = 10, 1.2
_DASHES = {"--": (3.7, 1.6), "-.": (6.4, 1.6, 1, 1.6), ":": (1, 1.65)}  # in widths of the line
# Outlines within a square from -1 to 1.
_MARKERS = {
    "o": "M-1 0a1 1 0 0 0 2 0a1 1 0 0 0-2 0z",
    "s": "M-1-1h2v2h-2z",
    "^": "M0-1l1 2h-2z",
    "D": "M0-1.4l1.4 1.4-1.4 1.4-1.4-1.4z",
    "v": "M0 1l1-2h-2z",
    "P": "M-.3-1h.6v.7h.7v.6h-.7v.7h-.6v-.7h-.7v-.6h.7z",
    "X": "M-.5-1l.5 .5 .5-.5 .5 .5-.5 .5 .5 .5-.5 .5-.5-.5-.5 .5-.5-.5 .5-.5-.5-.5z",
    "*": "M0-1l.6 1.8-1.55-1.1h1.9l-1.55 1.1z",
}
_HEAT = np.array([(103, 0, 31), (228, 128, 102), (247, 247, 247), (107, 172, 209), (5, 48, 97)])


class Frame(NamedTuple):
    """Where a panel is, and what its axes mean."""

    left: float
    top: float
    width: float
    height: float
    x: Scale
    y: Scale

    def place(self, x: Any, y: Any) -> Floats:
        """A row for each point."""
        return np.column_stack([self.across(x), self.down(y)])

    def across(self, x: Any) -> Any:
        return self.left + self.width * self.x.share(x)

    def down(self, y: Any) -> Any:
        return self.top + self.height * (1 - self.y.share(y))


def text_width(words: str, size: float = FONT_SIZE) -> float:
    """An estimate for a wide font, because the browser chooses the font."""

    def ems(letter: str) -> float:
        narrow = letter in " .,:;'()-fijlrt"
        return (
            1.0
            if east_asian_width(letter) in "WF"
            else 0.38
            if narrow
            else 0.73
            if letter.isupper()
            else 0.65
        )

    return size * max(sum(map(ems, row)) for row in words.split("\n"))


def text_height(words: str, size: float = FONT_SIZE) -> float:
    return LINE_HEIGHT * size * len(words.splitlines())


def text(
    x: float, y: float, words: str, anchor: str = "middle", size: float = FONT_SIZE, turned: bool = False
) -> str:
    """Lines whose middle is at the height `y`. Turned text reads upwards."""
    first = 0.35 * size - (text_height(words, size) - LINE_HEIGHT * size) / 2
    rows = "".join(
        f'<text y="{first + LINE_HEIGHT * size * number:.1f}">{escape(row, quote=False)}</text>'
        for number, row in enumerate(words.splitlines())
    )
    where = f"translate({x:.1f} {y:.1f})" + " rotate(-90)" * turned
    return f'<g transform="{where}" text-anchor="{anchor}" font-size="{size:g}">{rows}</g>' if rows else ""


def stroke(
    points: Any, colour: str = "black", width: float = 0.8, dashes: str = "-", joint: str = "L"
) -> str:
    """A line through points, which is broken where one is missing."""
    steps, broken = list[str](), True
    for x, y in np.asarray(points, float).tolist():
        if known := math.isfinite(x + y):
            steps.append(
                f"{'M' if broken else joint if len(steps) == 1 or joint == 'L' else ' '}{x:.1f} {y:.1f}"
            )
        broken = not known
    pattern = " ".join(f"{width * part:.1f}" for part in _DASHES.get(dashes, ()))
    look = (
        f'fill="none" stroke="{colour}" stroke-width="{width:g}"'
        + f' stroke-dasharray="{pattern}"' * bool(pattern)
    )
    return f'<path d="{"".join(steps)}" {look}/>' if len(steps) > 1 else ""


def series(points: Floats, style: Style) -> str:
    """A line and its markers."""
    colour, dashes = style["color"], style.get("linestyle", "-")
    drawn = "" if dashes == "none" else stroke(points, colour, style.get("linewidth", 1.5), dashes)
    points, radius = points[np.isfinite(points).all(axis=1)], style.get("markersize", 6) / 2
    if not (style.get("marker") and len(points)):
        return drawn
    if style.get("rasterized"):
        return drawn + _cloud(points, colour, 2 * radius, style["alpha"])
    look = f'fill="{style.get("markerfacecolor", colour)}" stroke="{style.get("markeredgecolor", colour)}"'
    look += f' stroke-width="{style.get("markeredgewidth", 1) / radius:.2g}"'
    look += f' fill-opacity="{style.get("alpha", 1):g}"'
    name = f"m{list(_MARKERS).index(style['marker'])}"
    uses = "".join(f'<use href="#{name}" x="{x:.2f}" y="{y:.2f}"/>' for x, y in (points / radius).tolist())
    return f'{drawn}<g transform="scale({radius:g})" {look}>{uses}</g>'


def marker_definitions() -> str:
    paths = (f'<path id="m{number}" d="{outline}"/>' for number, outline in enumerate(_MARKERS.values()))
    return f"<defs>{''.join(paths)}</defs>"


def _cloud(points: Floats, colour: str, size: float, alpha: float) -> str:
    """Many dots, of which those in the same place become one darker dot. So the page's size has a limit."""
    places, counts = np.unique(np.round(points / size * 2).astype(int), axis=0, return_counts=True)
    layers, paths = np.minimum(np.log2(counts).astype(int), 4), []
    for layer in np.unique(layers).tolist():
        moves = np.diff(places[layers == layer], axis=0, prepend=0).tolist()
        dots = "".join(f"m{x} {y}h0" for x, y in moves)
        paths.append(f'<path d="{dots}" stroke-opacity="{1 - (1 - alpha) ** 2**layer:.2f}"/>')
    look = f'stroke="{colour}" stroke-width="2" stroke-linecap="round"'
    return f'<g transform="scale({size / 2:g})" {look}>{"".join(paths)}</g>'


def elements(mark: Mark, frame: Frame) -> Iterator[str]:
    match mark:
        case marks.Line(x, y, style):
            yield series(frame.place(x, y), style)
        case marks.Rule(at, True, style):
            yield series(
                np.array([(frame.across(at), frame.top + part * frame.height) for part in (0, 1)]), style
            )
        case marks.Rule(at, _, style):
            yield series(
                np.array([(frame.left + part * frame.width, frame.down(at)) for part in (0, 1)]), style
            )
        case marks.Band(low, high):
            top, bottom = sorted((frame.down(low), frame.down(high)))
            yield _box(frame.left, top, frame.width, bottom - top, look=f'fill="{marks.BAND_COLOUR}"')
        case marks.ErrorBars(marks.Line(x, y, style), reach):
            for across, *ends in np.column_stack([frame.place(x, y - reach), frame.down(y + reach)]):
                yield stroke([(across, end) for end in ends], OUTLINE_COLOUR, 1)
                yield from (stroke([(across - 3, end), (across + 3, end)], OUTLINE_COLOUR, 1) for end in ends)
            yield series(frame.place(x, y), style)
        case marks.Heat(values):
            yield from _heat(values, frame)
        case marks.Text(centre, words, size, backed):
            (across, down), width = frame.place(*centre)[0], text_width(words, size) + 1
            yield _box(across - width / 2, down - size / 2, width, size, look='fill="white"') * backed
            yield text(across, down, words, size=size)
        case marks.Shape(centre, extent, is_round):
            middle = frame.place(*centre)[0]
            half = np.abs(frame.place(*np.add(centre, np.divide(extent, 2)))[0] - middle)
            look = f'fill="{marks.ELLIPSE_COLOUR}" stroke="{COLOURS[0]}"'
            ellipse = (
                f'<ellipse cx="{middle[0]:.1f}" cy="{middle[1]:.1f}" rx="{half[0]:.1f}" ry="{half[1]:.1f}"'
            )
            ellipse += f" {look}/>"
            box = f'fill="white" stroke="{OUTLINE_COLOUR}" stroke-width=".8"'
            yield ellipse if is_round else _box(*(middle - half), *(2 * half), look=box)
        case marks.Arrow(corners, weak):
            points = frame.place(*np.transpose(corners))
            yield stroke(points, OUTLINE_COLOUR, 0.7, "--" if weak else "-") + _head(
                points, OUTLINE_COLOUR, 4.5
            )
        case marks.Arc(corners):
            points = frame.place(*np.transpose(corners))
            yield stroke(points, GUIDE_COLOUR, 0.6, joint="C")
            yield _head(points, GUIDE_COLOUR, 3.5) + _head(points[::-1], GUIDE_COLOUR, 3.5)


def _box(*sides: float, look: str) -> str:
    left, top, width, height = sides
    return f'<rect x="{left:.1f}" y="{top:.1f}" width="{width:.1f}" height="{height:.1f}" {look}/>'


def _head(points: Sequence[Floats] | Floats, colour: str, length: float) -> str:
    tip, along = points[-1], points[-1] - points[-2]
    along = along * length / np.hypot(*along)
    wing = 0.4 * along[::-1] * [1, -1]
    corners = " ".join(f"{x:.1f},{y:.1f}" for x, y in (tip, tip - along + wing, tip - along - wing))
    return f'<polygon points="{corners}" fill="{colour}"/>'


def _heat(values: Floats, frame: Frame) -> Iterator[str]:
    stops, (rows, columns) = marks.HEAT_LIMIT * np.linspace(-1, 1, len(_HEAT)), values.shape
    for (row, column), value in np.ndenumerate(values):
        colour = "".join(f"{round(np.interp(value, stops, channel)):02x}" for channel in _HEAT.T)
        corner = frame.place(column, row)[0]
        yield _box(
            *corner, frame.width / columns, frame.height / rows, look=f'fill="#{colour}" stroke="white"'
        )

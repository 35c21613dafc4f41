"""A chart as SVG text. Text stays text, so that the browser's fonts draw any script."""

from collections.abc import Iterator

import numpy as np

from emameasure._output.figures.chart import (
    GRID_COLOUR,
    Band,
    Chart,
    ErrorBars,
    Line,
    Mark,
    Panel,
    Rule,
    Text,
)
from emameasure._output.report.pictures.elements import (
    FONT_SIZE,
    Frame,
    elements,
    marker_definitions,
    series,
    stroke,
    text,
    text_height,
    text_width,
)
from emameasure._output.report.pictures.scales import Scale, scale_of

_POINTS_AN_INCH = 72
_PAD, _TICK, _GAP = 4.0, 3.5, 7.0  # the last is from an axis to its ticks' labels
_KEY_MARK, _KEY_GAP = 24.0, 12.0


def svg_of(chart: Chart) -> str:
    width, height = (inches * _POINTS_AN_INCH for inches in chart.size)
    key_rows = [
        chart.keys[at : at + chart.key_columns] for at in range(0, len(chart.keys), chart.key_columns)
    ]
    parts, top = [], 0.0
    for keys in key_rows:
        row_height = max(text_height(name) for name, _ in keys) + _PAD
        left = (width - sum(_KEY_MARK + text_width(name) + _KEY_GAP for name, _ in keys) + _KEY_GAP) / 2
        for name, style in keys:
            mark = np.array([(left + offset, top + _PAD + row_height / 2) for offset in (0, 10, 20)])
            parts += [series(mark, {**style, "marker": ""}), series(mark[1:2], style)]
            parts.append(text(left + _KEY_MARK, mark[0, 1], name, "start"))
            left += _KEY_MARK + text_width(name) + _KEY_GAP
        top += row_height
    for position, frame in enumerate(_frames(chart, width, top + _PAD * bool(key_rows), height)):
        panel = chart.panels[position]
        ticks = frame.y.ticks if panel.y.grid else []
        parts += [stroke(frame.place([frame.x.start, frame.x.end], [at, at]), GRID_COLOUR) for at, _ in ticks]
        parts += [element for mark in sorted(panel.marks, key=_layer) for element in elements(mark, frame)]
        parts += [] if chart.bare else _axes(panel, frame, *_labelled(chart, position))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:g} {height:g}" '
        f'font-family="DejaVu Sans, Verdana, sans-serif"><rect width="100%" height="100%" fill="white"/>'
        f"{marker_definitions()}{''.join(parts)}</svg>"
    )


def _layer(mark: Mark) -> float:
    if isinstance(mark, Line | Rule | ErrorBars):
        return (mark.line if isinstance(mark, ErrorBars) else mark).style.get("zorder", 2)
    return 0 if isinstance(mark, Band) else 3 if isinstance(mark, Text) else 1


def _labelled(chart: Chart, position: int) -> tuple[bool, bool]:
    """Whether a panel shows the labels of its x ticks, and of its y ticks."""
    return not chart.share_x or chart.is_lowest(position), not chart.share_y or position % chart.columns == 0


def _scales(chart: Chart) -> Iterator[tuple[Scale, Scale]]:
    x, y = scale_of(chart.panels, "x") if chart.share_x else None, None
    for position, panel in enumerate(chart.panels):
        if not chart.share_y:
            y = scale_of([panel], "y")
        elif y is None or (chart.share_y == "row" and position % chart.columns == 0):
            y = scale_of(
                chart.panels[position : position + chart.columns if chart.share_y == "row" else None], "y"
            )
        yield x or scale_of([panel], "x"), y


def _frames(chart: Chart, width: float, top: float, height: float) -> Iterator[Frame]:
    """Panels of one size, with as much room between them as their text needs."""
    scales = list(_scales(chart))
    if chart.bare:
        yield Frame(0, 0, width, height, *scales[0])
        return
    margins = np.zeros((4, chart.rows * chart.columns))
    for position, (panel, (x, y)) in enumerate(zip(chart.panels, scales, strict=True)):
        below, beside = _labelled(chart, position)
        margins[:, position] = (
            _PAD + _GAP + beside * _ticks_width(y) + text_height(panel.y.label) + _PAD * bool(panel.y.label),
            _PAD + _GAP,
            2 * _PAD + text_height(panel.title),
            _PAD + _GAP + below * _ticks_height(x) + text_height(panel.x.label),
        )
    left, right = margins[:2].reshape(2, chart.rows, -1).max(axis=1)
    above, under = margins[2:].reshape(2, chart.rows, -1).max(axis=2)
    size = (width - (left + right).sum()) / chart.columns, (height - top - (above + under).sum()) / chart.rows
    lefts = np.cumsum(left + size[0] + right) - size[0] - right
    tops = top + np.cumsum(above + size[1] + under) - size[1] - under
    for position, both in enumerate(scales):
        yield Frame(lefts[position % chart.columns], tops[position // chart.columns], *size, *both)


def _size(scale: Scale) -> float:
    return 0.83 * FONT_SIZE if scale.axis.small else FONT_SIZE


def _ticks_width(scale: Scale) -> float:
    return max((text_width(label, _size(scale)) for _, label in scale.ticks), default=0.0)


def _ticks_height(scale: Scale) -> float:
    heights = (text_height(label, _size(scale)) for _, label in scale.ticks)
    return _ticks_width(scale) if scale.axis.turned else max(heights, default=0.0)


def _axes(panel: Panel, frame: Frame, below: bool, beside: bool) -> Iterator[str]:
    left, top, width, height, x, y = frame
    bottom = top + height
    yield stroke([(left, top), (left, bottom), (left + width, bottom)]) * panel.framed
    # A title that is too long for its panel moves left, as far as the labels beside it leave room.
    overhang = min(max(text_width(panel.title) - width - _GAP, 0), _GAP + beside * _ticks_width(y))
    yield text(left - overhang, top - _PAD - text_height(panel.title) / 2, panel.title, "start")
    for value, label in x.ticks:
        at, turned = frame.across(value), x.axis.turned
        yield stroke([(at, bottom), (at, bottom + _TICK)]) * x.axis.strokes
        middle = bottom + _GAP - 1 + (0 if turned else text_height(label, _size(x)) / 2)
        yield text(at, middle, label, "end" if turned else "middle", _size(x), turned) * below
    for value, label in y.ticks:
        at = frame.down(value)
        yield stroke([(left - _TICK, at), (left, at)]) * y.axis.strokes
        yield text(left - _GAP, at, label, "end") * beside
    yield text(
        left + width / 2, bottom + _GAP + _ticks_height(x) + text_height(panel.x.label) / 2, panel.x.label
    )
    yield text(
        left - _GAP - _ticks_width(y) - _PAD - FONT_SIZE / 2, top + height / 2, panel.y.label, turned=True
    )

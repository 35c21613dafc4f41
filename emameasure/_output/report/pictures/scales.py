"""An axis's range and ticks."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._output.figures.chart import Axis, ErrorBars, Heat, Line, Panel, Rule
from emameasure._output.number_format import number

_MARGIN = 0.05  # of the data's range, on either side
_USUAL_BINS = 6


class Scale(NamedTuple):
    axis: Axis
    start: float
    end: float
    ticks: list[tuple[float, str]]

    def share(self, values: Any) -> Any:
        """How far along the axis these values lie."""
        scaled: Any = np.log if self.axis.log else np.asarray
        return (scaled(values) - scaled(self.start)) / (scaled(self.end) - scaled(self.start))


def scale_of(panels: Sequence[Panel], name: str) -> Scale:
    """The scale that these panels share on the axis "x" or "y"."""
    axis: Axis = getattr(panels[0], name)
    values = np.concatenate([[], *(values for panel in panels for values in _extents(panel, name))])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    margin = _MARGIN * (high - low) if high - low > 1e-9 * abs(high) else _MARGIN * abs(high) or _MARGIN
    start = low - margin if axis.limits[0] is None else axis.limits[0]
    end = high + margin if axis.limits[1] is None else axis.limits[1]
    return Scale(
        axis, start, end, list(zip(*axis.ticks, strict=True)) if axis.ticks else _ticks(axis, start, end)
    )


def _extents(panel: Panel, name: str) -> Iterator[Floats | list[float]]:
    yield list(getattr(panel, name).ticks[0]) if getattr(panel, name).ticks else []
    for mark in panel.marks:
        match mark:
            case Line():
                yield getattr(mark, name)
            case ErrorBars(line, reach):
                yield from [line.x] if name == "x" else [line.y, line.y - reach, line.y + reach]
            case Rule(at, upright) if upright == (name == "x"):
                yield [at]
            case Heat(values):
                yield [0, values.shape[name == "x"]]


def _ticks(axis: Axis, start: float, end: float) -> list[tuple[float, str]]:
    low, high = sorted((start, end))
    least = max((high - low) / (axis.bins or _USUAL_BINS), float(axis.whole))
    power = int(np.floor(np.log10(least)))
    digit = next(digit for digit in (1, 2, 5, 10) if digit * 10.0**power >= least * (1 - 1e-9))
    step, decimals = digit * 10.0**power, max(-power - (digit == 10), 0)
    values = step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
    return [
        (value, axis.written(value) if axis.written else number(value, decimals)) for value in values.tolist()
    ]

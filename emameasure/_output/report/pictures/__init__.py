"""Figures as pictures inside the page."""

import base64
from typing import Any, NamedTuple

from emameasure._output import figures
from emameasure._output.report.pictures.layout import svg_of
from emameasure._output.run_record import RunRecord

_PIXELS_AN_INCH = 96


class Picture(NamedTuple):
    address: str
    width: int
    height: int


def embedded(results: RunRecord, name: str, **options: Any) -> Picture:
    """The figure that has this name in `plots`."""
    chart = getattr(figures, name)(results, **options)
    width, height = (round(inches * _PIXELS_AN_INCH) for inches in chart.size)
    return Picture(
        f"data:image/svg+xml;base64,{base64.b64encode(svg_of(chart).encode()).decode()}", width, height
    )

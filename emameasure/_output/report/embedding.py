"""Figures as pictures inside the page."""

import base64
import io
import re
import warnings
from typing import Any, NamedTuple

from emameasure._output import figures as plots
from emameasure._output.run_record import RunRecord

_PIXELS_AN_INCH = 96
_STYLE = {
    # Text stays text, so that the browser's fonts draw any script, and the page stays small.
    "svg.fonttype": "none",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "svg.hashsalt": "emameasure",
}
_NO_METADATA = dict.fromkeys(["Creator", "Date", "Format", "Type"])


class Picture(NamedTuple):
    address: str
    width: int
    height: int


def embedded(results: RunRecord, name: str, **options: Any) -> Picture:
    """The figure of this name in `plots`, drawn the same whatever the user's matplotlib settings."""
    from matplotlib import style

    text = io.StringIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = getattr(plots, name)(results, **options)
        figure.savefig(text, format="svg", dpi=150, metadata=_NO_METADATA)
    width, height = (round(inches * _PIXELS_AN_INCH) for inches in figure.get_size_inches())
    return Picture(
        f"data:image/svg+xml;base64,{base64.b64encode(_compact(text.getvalue())).decode()}", width, height
    )


def _compact(svg: str) -> bytes:
    """Drop the indents, the decimals beyond what print can show, and the style that every dot repeats."""
    svg = re.sub(r"\s*\n\s*", " ", svg[svg.index("<svg") :]).replace("> <", "><")
    svg = re.sub(r"<(?:path|use) [^>]*>", lambda tag: re.sub(r"(\.\d\d)\d+", r"\1", tag[0]), svg)
    dots = r'<use [^>]*( style="[^"]*")/>(?:<use [^>]*\1/>)+'
    return re.sub(dots, lambda run: f"<g{run[1]}>{run[0].replace(run[1], '')}</g>", svg).encode()

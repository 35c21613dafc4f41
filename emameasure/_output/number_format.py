"""Numbers and names as the figures and the report write them."""

from collections.abc import Iterable, Iterator
from unicodedata import east_asian_width

import pandas as pd

MEASURES = {
    "average": "average",
    "independent": "stressor-independent",
    "stressor": "stressor-present",
    "reactive": "stressor-reactive",
    "rise": "stressor-rise",
    "slope": "stress-slope",
}


def measure_title(measure: str) -> str:
    return MEASURES[measure].capitalize()


def number(value: float, digits: int = 2) -> str:
    """With a true minus sign, which a value that rounds to zero does not get; a dash for no value."""
    return "\N{EM DASH}" if pd.isna(value) else f"{value:z,.{digits}f}".replace("-", "\N{MINUS SIGN}")


def bounded(value: float, digits: int = 2) -> str:
    """A correlation or the like, which APA style writes without a leading zero."""
    text = number(value, digits)
    return text.replace("0.", ".", 1) if text.lstrip("\N{MINUS SIGN}").startswith("0.") else text


def labels(names: Iterable[object], width: int = 22, lines: int = 1) -> list[str]:
    """Users' names, cut to `lines` of `width` letters, and numbered if that would make two alike."""
    cut = [_fitted(str(name), width, lines) for name in names]
    if len(set(cut)) < len(cut):
        cut = [f"{position}. {text}" for position, text in enumerate(cut, start=1)]
    return cut


def _fitted(name: str, width: int, lines: int) -> str:
    # A control character would make an SVG file unreadable.
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    if len(pieces := list(_pieces(text, width))) <= lines:
        return "\n".join(pieces)
    # Long names tend to share their start, so the end is kept too.
    end = next(_pieces(text[::-1], width // 2))[::-1]
    start = next(_pieces(pieces[lines - 1], width - width // 2 - 1))
    return "\n".join([*pieces[: lines - 1], f"{start}\N{HORIZONTAL ELLIPSIS}{end}"])


def _pieces(text: str, width: int) -> Iterator[str]:
    start = used = 0
    for position, letter in enumerate(text):
        size = 2 if east_asian_width(letter) in "WF" else 1
        if used + size > width:
            yield text[start:position]
            start, used = position, 0
        used += size
    yield text[start:]

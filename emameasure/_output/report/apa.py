"""APA style: numbers, lists, the numbering of tables, and references."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd
from markupsafe import Markup

from emameasure._output.number_format import bounded, number

ALPHA = 0.05
NOTHING = number(math.nan)
_SPACE = "\N{NO-BREAK SPACE}"
_WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_MOST_DIGITS = 8


def italic(symbol: str) -> Markup:
    return Markup("<i>{}</i>").format(symbol)


def p_value(p: float) -> str:
    """Three decimals, and more where rounding would hide that `p` is under .05."""
    if p < 0.001 or p > 0.999:
        return f"<{_SPACE}.001" if p < 0.001 else f">{_SPACE}.999"
    digits = 3
    while p < ALPHA <= round(p, digits) and digits < _MOST_DIGITS:
        digits += 1
    return bounded(p, digits)


def p_clause(p: float) -> Markup:
    text = p_value(p)
    return italic("p") + _SPACE + (text if text[0] in "<>" else f"={_SPACE}{text}")


def equals(text: str, symbol: str) -> Markup:
    return italic(symbol) + f"{_SPACE}={_SPACE}{text}"


def interval(low: float, high: float, write: Callable[[float], str] = number) -> str:
    return NOTHING if pd.isna(low) or pd.isna(high) else f"[{write(low)},{_SPACE}{write(high)}]"


def whole(count: float) -> str:
    return number(count, 0)


def degrees(df: float) -> str:
    """Whole unless they are Satterthwaite's, and without a thousands separator."""
    return number(df, 1).replace(",", "").removesuffix(".0")


def as_given(setting: float) -> str:
    return f"{setting:.10g}".replace("-", "\N{MINUS SIGN}")


def percent(share: float) -> str:
    return NOTHING if pd.isna(share) else f"{share:.1%}"


def in_points(errors: pd.Series) -> Callable[[float], str]:
    """How to write estimates on the items' own scale: with two figures of a typical standard error."""
    typical = errors.median()
    digits = min(max(2, 1 - math.floor(math.log10(typical))), _MOST_DIGITS) if typical > 0 else 2
    return lambda value: number(value, digits)


def spelled(count: int, noun: str = "") -> str:
    """A count in running text, where those under ten are words."""
    text = _WORDS[count] if count < len(_WORDS) else whole(count)
    return f"{text} {noun}{'' if count == 1 else 's'}" if noun else text


def series(parts: Iterable[str], last: str = "and") -> Markup:
    """A list in running text, with the serial comma."""
    words = list(parts)
    if len(words) < 3:
        return Markup(" {} ").format(last).join(words)
    return Markup("{}, {} {}").format(Markup(", ").join(words[:-1]), last, words[-1])


FILTERS: dict[str, Callable[..., Any]] = {
    function.__name__: function
    for function in (p_clause, as_given, equals, whole, degrees, percent, spelled, series)
} | {"interval": lambda ends, write=bounded: interval(ends[0], ends[1], write)}


class Numbering(dict[str, int]):
    """Numbers tables, or figures, in the order in which they are first looked up."""

    def __missing__(self, key: str) -> int:
        self[key] = len(self) + 1
        return self[key]


class Citations(set[str]):
    """The works that this run's text cites, which alone go in the reference list."""

    def __call__(self, work: str) -> str:
        self.add(work)
        return work

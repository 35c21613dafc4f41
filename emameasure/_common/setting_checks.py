"""Checks on the settings that users pass: numbers in a range, counts, choices and lists."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from emameasure._common.errors import InputError, suggestion


@dataclass(frozen=True)
class Range:
    """The finite numbers between two ends, each of which may itself be allowed."""

    low: float = -math.inf
    high: float = math.inf
    with_low: bool = False
    with_high: bool = False

    def require(self, setting: str, value: object) -> float:
        if isinstance(value, Real) and not isinstance(value, bool):
            number = float(value)
            at_an_end = (self.with_low and number == self.low) or (self.with_high and number == self.high)
            if self.low < number < self.high or at_an_end:
                return number
        shown = repr(value) if isinstance(value, str) else value
        raise InputError(f"{shown} is not possible for {setting}.", setting, f"Give {self._wording()}.")

    def _wording(self) -> str:
        ends = []
        if math.isfinite(self.low):
            ends.append(f"{'at least' if self.with_low else 'above'} {self.low:g}")
        if math.isfinite(self.high):
            ends.append(f"{'at most' if self.with_high else 'below'} {self.high:g}")
        return f"a number that is {' and '.join(ends)}" if ends else "a finite number"


def one_or_several(setting: str, values: Any) -> list[Any]:
    """One value or several, as a list without repeats."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    distinct = list(dict.fromkeys(values)) if several else [values]
    if not distinct:
        raise InputError(f"There is no value for {setting}.", setting, "Give one value or several.")
    return distinct


ANY_NUMBER = Range()
POSITIVE = Range(0)
PROBABILITY = Range(0, 1)
SHARE = Range(0, 1, with_low=True)
UNIT_INTERVAL = Range(0, 1, with_low=True, with_high=True)


def require_whole(setting: str, value: object, *, least: int) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(
            f"{value!r} is not possible for {setting}.", setting, f"Give a whole number, {least} or more."
        )


def require_jobs(jobs: int | None) -> None:
    if jobs not in (None, -1):
        require_whole("jobs", jobs, least=1)


def require_choice(setting: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not among a setting's choices."""
    known = list(choices)
    if value not in known:
        raise InputError(f"{value!r} is not a known {setting}.", setting, suggestion(value, known))

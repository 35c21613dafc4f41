"""Calendar dates in their usual spellings. The order of day and month is found, or else asked for."""

import calendar
import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError
from emameasure._data.readers.columns import folded

_ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = datetime.date(1970, 1, 1)
_MONTH_NAMES = (
    "january januar januari", "february februar februari", "march märz maart mrt", "april", "may mai mei",
    "june juni", "july juli", "august augustus", "september", "october oktober", "november",
    "december dezember",
)  # fmt: skip
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_DAY = r"(\d{1,2})(?:st|nd|rd|th)?"


def day_numbers(dates: Sequence[str], order: str | None, place: Callable[[int], str]) -> Floats:
    """Days since 1970 for each text, NaN where it is no date. `place` locates a text by its position."""
    readings = {
        candidate: np.array([_day_number(date, candidate) for date in dates], float)
        for candidate in ([order] if order else _ORDERS)
    }
    unread = {candidate: int(np.isnan(days).sum()) for candidate, days in readings.items()}
    best, *rivals = (candidate for candidate in readings if unread[candidate] == min(unread.values()))
    for rival in rivals if not unread[best] else ():
        if (differing := np.flatnonzero(readings[best] != readings[rival])).size:
            at = int(differing[0])
            first, second = (_EPOCH + datetime.timedelta(readings[one][at]) for one in (best, rival))
            raise InputError(
                f"The date {dates[at]!r} could be {_spelled(first)} or {_spelled(second)}, "
                "and no other date settles it.",
                place(at),
                f'Set date_order = "{best}" or date_order = "{rival}" under [prompts].',
            )
    _refuse_half_swapped(dates, readings[best], place)
    return readings[best]


def _refuse_half_swapped(dates: Sequence[str], days: Floats, place: Callable[[int], str]) -> None:
    """A spreadsheet that expects the other order converts the dates that it can, and leaves the rest."""
    converted = np.array([bool(re.match(r"\d{4}-", date)) for date in dates], bool)
    if np.isnan(days).any() or converted.all() or not converted.any():
        return
    read = [_EPOCH + datetime.timedelta(day) for day in days]
    if any((date.day <= 12) != own for date, own in zip(read, converted, strict=True)):
        return
    swapped = [date.replace(month=date.day, day=date.month) if date.day <= 12 else date for date in read]
    if max(swapped) - min(swapped) < max(read) - min(read):
        at = next(at for at, date in enumerate(read) if date != swapped[at])
        raise InputError(
            f"A spreadsheet seems to have swapped day and month: {dates[at]!r} is probably "
            f"{_spelled(swapped[at])}. "
            "Every date with a day over 12 is spelled in one way, and all others in another.",
            place(at),
            "Use the file as it was downloaded. If these dates are right, write all dates in one way.",
        )


def _spelled(date: datetime.date) -> str:
    return f"{date.day} {calendar.month_name[date.month]} {date.year}"


def _day_number(text: str, order: str) -> float:
    parts = _parts(_WEEKDAY.sub("", folded(text)), order)
    if parts is None or len(parts["y"]) not in (2, 4):
        return np.nan
    year = int(parts["y"]) + (2000 if len(parts["y"]) == 2 else 0)
    try:
        date = datetime.date(year, int(parts["m"]), int(parts["d"]))
    except ValueError:
        return np.nan
    return (date - _EPOCH).days


def _parts(text: str, order: str) -> dict[str, str] | None:
    if found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text) or re.fullmatch(
        r"(\d{4})\D\s?(\d\d?)\D\s?(\d\d?)\D?", text
    ):
        return dict(zip("ymd", found.groups(), strict=True))
    if found := re.fullmatch(r"(\d\d?)[./ -]\s?(\d\d?)[./ -]\s?(\d\d|\d{4})\.?", text):
        parts = dict(zip(order, found.groups(), strict=True))
        # Those who put the year first also pad the month and the day.
        return None if order == "ymd" and any(len(part) != 2 for part in parts.values()) else parts
    for layout, pattern in (
        ("dmy", _DAY + r"\W*([^\W\d]{3,})\W*(\d\d|\d{4})"),
        ("mdy", r"([^\W\d]{3,})\W*" + _DAY + r"\W+(\d\d|\d{4})"),
        ("ymd", r"(\d{4})\W*([^\W\d]{3,})\W*" + _DAY),
    ):
        if found := re.fullmatch(pattern, text):
            parts = dict(zip(layout, found.groups(), strict=True))
            return parts | {"m": str(_month_number(parts["m"]))}
    return None


def _month_number(word: str) -> int:
    for number, names in enumerate(_MONTH_NAMES, start=1):
        if any(name.startswith(word) for name in names.split()):
            return number
    return 0

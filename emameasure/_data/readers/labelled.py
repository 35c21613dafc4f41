"""SPSS and Stata files, whose dates are numbers with a display format."""

import datetime
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import pyreadstat

from emameasure._data.readers.columns import cell_text, trimmed
from emameasure._data.readers.files import File
from emameasure._data.readers.headers import Request
from emameasure._data.readers.sheets import Sheet, sheet_of_frame
from emameasure._data.readers.times import DAY

_SPSS_START, _STATA_START = datetime.datetime(1582, 10, 14), datetime.datetime(1960, 1, 1)
# Stata's %tC counts leap seconds. Fourteen came before these.
_LEAP_SECONDS = (
    "1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_EARLIER_LEAP_SECONDS = 14


def open_labelled(file: File, request: Request, kind: str) -> Sheet:
    """`kind` is sav, por or dta. The library's own dates miss most display formats, so they are made here."""
    encoding = {} if kind == "por" else {"encoding": request.options.encoding}
    # A plain copy serves for packed files too, and for paths that the C library cannot spell.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "data")
        copy.write_bytes(file.content())
        read = getattr(pyreadstat, f"read_{kind}")  # user-missing codes become NaN
        frame, about = read(str(copy), disable_datetime_conversion=True, **encoding)
    for name, display in about.original_variable_types.items():
        if (convert := _converter(display or "")) and pd.api.types.is_numeric_dtype(frame[name]):
            frame[name] = frame[name].map(
                {number: _text(convert, number) for number in frame[name].dropna().unique()}
            )
    labels = {
        name: {trimmed(cell_text(value)): trimmed(label) for value, label in pairs.items()}
        for name, pairs in about.variable_value_labels.items()
    }
    return sheet_of_frame(str(file), frame, request, labels)


def _converter(display: str) -> Callable[[float], object] | None:
    converters: dict[str, Callable[[float], object]] = {
        r"(DATETIME|YMDHMS)[\d.]*": lambda seconds: _after(_SPSS_START, seconds),
        r"([AEJS]?DATE|QYR|MOYR|WKYR)\d*": lambda seconds: _after(_SPSS_START, seconds).date(),
        r"[DM]?TIME[\d.]*": _clock,
        r"%-?tc.*": lambda count: (
            _clock(count / 1000) if 0 <= count < 1000 * DAY else _after(_STATA_START, count / 1000)
        ),
        r"%-?tC.*": lambda count: _without_leap_seconds(_after(_STATA_START, count / 1000)),
        r"%-?t?d.*": lambda days: _after(_STATA_START, days * DAY).date(),
    }
    return next((convert for pattern, convert in converters.items() if re.fullmatch(pattern, display)), None)


def _text(convert: Callable[[float], object], number: float) -> str:
    try:
        return cell_text(convert(float(number)))
    except OverflowError:
        return f"impossible date {number:g}"


def _after(start: datetime.datetime, seconds: float) -> datetime.datetime:
    return start + datetime.timedelta(milliseconds=round(seconds * 1000))


def _clock(seconds: float) -> object:
    return _after(_STATA_START, seconds).time() if 0 <= seconds < DAY else datetime.timedelta(seconds=seconds)


def _without_leap_seconds(time: datetime.datetime) -> datetime.datetime:
    passed = sum(month <= f"{time:%Y-%m}" for month in _LEAP_SECONDS.split())
    return _after(time, -_EARLIER_LEAP_SECONDS - passed)

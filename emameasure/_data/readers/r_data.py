"""R's .rds and .rda files."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import rdata

from emameasure._common.errors import InputError, listed, suggestion
from emameasure._data.readers.columns import cell_text, trimmed
from emameasure._data.readers.files import File
from emameasure._data.readers.headers import Request
from emameasure._data.readers.sheets import Sheet, sheet_of_frame

Attributes = Mapping[str, Any]


class _Frame(dict[str, Any]):
    """A data frame's columns, which are checked only when they are used."""


class _Labelled(tuple[Any, dict[str, str]]):
    """The values and value labels of a column that haven read."""


def open_r_data(file: File, request: Request) -> Sheet:
    content = file.content()
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore"
        )  # of classes such as tibble, which are read as the data frames they are
        parsed = rdata.parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
        stored = rdata.conversion.convert(
            parsed, _CLASSES, default_encoding=request.options.encoding or "utf-8"
        )
    objects = stored if content.startswith(b"RD") else {file.path.stem: stored}
    frames = {str(name): value for name, value in objects.items() if isinstance(value, _Frame)}
    title = _chosen(frames, request, file)
    names, columns = list(frames[title]), list(frames[title].values())
    labels = {name: column[1] for name, column in frames[title].items() if isinstance(column, _Labelled)}

    def fetch(at: int) -> pd.Series:
        values = columns[at][0] if isinstance(columns[at], _Labelled) else columns[at]
        if isinstance(values, dict | list) or np.ndim(values) != 1:
            cause = f"The column {names[at]!r} is a list or a matrix."
            raise InputError(cause, str(file), "Make it a plain column in R, or remove it.")
        return pd.Series(
            np.ma.filled(values.astype(object), np.nan) if np.ma.isMaskedArray(values) else values
        )

    sheet = sheet_of_frame(str(file), pd.DataFrame(columns=names), request, labels, fetch)
    note = f"Of the {len(frames)} data frames in {file.path.name}, only {title!r} was read."
    return replace(sheet, warnings=(note,) if len(frames) > 1 and request.options.sheet is None else ())


def _chosen(frames: Mapping[str, _Frame], request: Request, file: File) -> str:
    if not frames:
        raise InputError(
            "This R file holds no data frame.", str(file), "Save the data frame itself with saveRDS."
        )
    if (wanted := request.options.sheet) is not None:
        if wanted not in frames:
            raise InputError(
                f"There is no data frame {wanted!r}.", str(file), suggestion(wanted, list(frames))
            )
        return str(wanted)
    found = {title: request.found_in(list(frame)) for title, frame in frames.items()}
    best = [title for title in frames if found[title] == max(found.values())]
    if len(best) > 1:
        cause = f"Several data frames could hold the data: {listed(best)}."
        raise InputError(cause, str(file), f'Choose one, as in sheet = "{best[0]}".')
    return best[0]


def _numbers(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _instants(seconds: np.ndarray) -> pd.Series:
    return pd.Series(pd.to_datetime(np.round(seconds * 1000), unit="ms", utc=True, errors="coerce"))


def _times(values: Any, attributes: Attributes) -> pd.Series:
    """On the clock of the column's zone. Without one, R shows the reader's own clock, and we take UTC."""
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    return _instants(_numbers(values)).dt.tz_convert(zone).map(pd.Timestamp.isoformat, na_action="ignore")


def _labelled(values: Any, attributes: Attributes) -> _Labelled:
    given: Any = attributes.get("labels")
    pairs = (
        zip(given.values, given.coords[given.dims[0]].values, strict=True) if hasattr(given, "dims") else ()
    )
    column = pd.Series(_numbers(values) if values.dtype.kind in "fi" else values)
    missing = column.isin(list(attributes.get("na_values", ())))
    if "na_range" in attributes:
        missing |= column.between(*attributes["na_range"])
    return _Labelled((column.mask(missing), {cell_text(code): trimmed(str(label)) for code, label in pairs}))


def _long_integers(values: Any, _: Attributes) -> pd.Series:
    """bit64 keeps them in the bits of doubles, with the lowest number for NA."""
    numbers = np.ma.getdata(values).astype(float).view(np.int64)
    return pd.Series(numbers.astype(str)).mask(numbers == np.iinfo(np.int64).min)


_CLASSES = {
    **rdata.conversion.DEFAULT_CLASS_MAP,
    "data.frame": lambda columns, _: _Frame((str(name), column) for name, column in columns.items()),
    "Date": lambda values, _: _instants(_numbers(values) * 86_400).dt.strftime("%Y-%m-%d"),
    "POSIXct": _times,
    "hms": lambda values, _: _instants(_numbers(values)).dt.strftime("%H:%M:%S"),
    "haven_labelled": _labelled,
    "integer64": _long_integers,
}

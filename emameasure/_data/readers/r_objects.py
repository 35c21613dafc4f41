"""R's objects as rdata parses them. Each column is converted alone, so that an odd one stops nothing else."""

import datetime
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import CharFlags, RObject, RObjectType

from emameasure._data.readers.columns import cell_text, trimmed
from emameasure._data.readers.times import DAY

_CLOCK_PARTS = {
    "sec": "second",
    "min": "minute",
    "hour": "hour",
    "mday": "day",
    "mon": "month",
    "year": "year",
}


class RValue:
    """`encoding` is that of the text that R has not marked."""

    def __init__(self, parsed: RObject, encoding: str) -> None:
        self._parsed: Any = parsed.referenced_object or parsed
        self._encoding = encoding

    def pairs(self) -> dict[str, "RValue"]:
        """The contents of a pairlist, such as a workspace or an object's attributes."""
        found, node = {}, self._parsed
        while node.info.type is RObjectType.LIST:
            symbol = node.tag.referenced_object or node.tag
            found[str(self._text(symbol.value))] = RValue(node.value[0], self._encoding)
            node = node.value[1]
        return found

    def attribute(self, name: str) -> list[Any]:
        return list(found.values()) if (found := self._attribute(name)) else []

    def is_frame(self) -> bool:
        return self._parsed.info.type is RObjectType.VEC and "data.frame" in self.attribute("class")

    def parts(self) -> list["RValue"]:
        return [RValue(part, self._encoding) for part in self._parsed.value]

    def values(self) -> pd.Series:
        """The bare vector, with NaN for NA."""
        kind, value = self._parsed.info.type, self._parsed.value
        if kind is RObjectType.STR:
            return pd.Series([self._text(text) for text in value], dtype=object)
        if kind not in (RObjectType.LGL, RObjectType.INT, RObjectType.REAL) or self.attribute("dim")[
            1:
        ] not in ([], [1]):
            raise ValueError("it is a list or a matrix")
        return pd.Series(
            np.ma.filled(np.ma.asarray(value).astype(object if kind is RObjectType.LGL else float), np.nan)
        )

    def column(self) -> pd.Series:
        classes = self.attribute("class")
        if "POSIXlt" in classes:
            return self._broken_down_times()
        values = self.values()
        if "factor" in classes:
            levels = dict(enumerate(self.attribute("levels"), start=1))
            return pd.Series(
                pd.Categorical(values.map(levels), [level for level in levels.values() if level is not None])
            )
        if "Date" in classes:
            return _instants(values * DAY).dt.strftime("%Y-%m-%d")
        if "POSIXct" in classes:
            return _on_own_clock(_instants(values), "".join(self.attribute("tzone")[:1]))
        if "hms" in classes:
            return values.map(_clock, na_action="ignore")
        if "integer64" in classes:  # kept in the bits of doubles, with the lowest number for NA
            numbers = np.ma.getdata(self._parsed.value).astype(float).view(np.int64)
            return pd.Series(numbers.astype(str)).mask(numbers == np.iinfo(np.int64).min)
        missing = values.isin(self.attribute("na_values"))
        return values.mask(
            missing | values.between(*ends) if (ends := self.attribute("na_range")) else missing
        )

    def labels(self) -> dict[str, str]:
        """The value labels of a column that haven read."""
        given = self._attribute("labels")
        pairs = zip(given.values(), given.attribute("names"), strict=False) if given else ()
        return {cell_text(code): trimmed(str(label)) for code, label in pairs if pd.notna(code)}

    def _attribute(self, name: str) -> "RValue | None":
        attributes = self._parsed.attributes
        return RValue(attributes, self._encoding).pairs().get(name) if attributes else None

    def _text(self, text: RObject) -> str | None:
        marked = (
            "latin-1"
            if text.info.gp & CharFlags.LATIN1
            else "utf-8"
            if text.info.gp & CharFlags.UTF8
            else None
        )
        return None if text.value is None else text.value.decode(marked or self._encoding)

    def _broken_down_times(self) -> pd.Series:
        parts = dict(zip(self.attribute("names"), self.parts(), strict=True))
        table = pd.DataFrame({ours: parts[theirs].values() for theirs, ours in _CLOCK_PARTS.items()})
        known = table.assign(year=table["year"] + 1900, month=table["month"] + 1).dropna()
        return pd.to_datetime(known, errors="coerce").reindex(table.index)


def _instants(seconds: pd.Series) -> pd.Series:
    return pd.to_datetime((seconds * 1000).round(), unit="ms", utc=True, errors="coerce")


def _on_own_clock(instants: pd.Series, zone: str) -> pd.Series:
    """Without a zone that has a known meaning, the times stay in UTC, where `timezone` can move them."""
    known = zone in zoneinfo.available_timezones()
    return instants.dt.tz_convert(zone if known else "UTC").map(pd.Timestamp.isoformat, na_action="ignore")


def _clock(seconds: float) -> str:
    span = datetime.timedelta(seconds=seconds)
    return cell_text((datetime.datetime.min + span).time()) if 0 <= seconds < DAY else f"{seconds:g} seconds"

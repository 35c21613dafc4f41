"""Times of prompts: ISO and local spellings, epoch times and spreadsheet serials."""

import re
import zoneinfo
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError, suggestion
from emameasure._data.readers.cell_values import numbers_in
from emameasure._data.readers.columns import Column
from emameasure._data.readers.dates import day_numbers
from emameasure._data.readers.platforms import Platform
from emameasure._data.readers.tables import Table

DAY = 86_400
_SERIAL_OF_1970 = 25_569
_EARLIEST, _LATEST = 631_152_000, 4_102_444_800  # 1990 and 2100: within these, a number's size gives its unit
_COMPACT = r"((?:19|20)\d\d[01]\d[0-3]\d)(?:[T _]?([0-2]\d)([0-5]\d)([0-5]\d)?(Z|[+-]\d{4})?)?"
_SPELLED = (
    r"(?i)^(?P<date>.*?)(?:(?:T|,?\s+at\s+|[\s,_:]+)(?P<clock>\d\d?:\d\d(?::\d\d)?)(?P<fraction>[.,]\d+)?"
    r"[\s\x{a0}\x{202f}]*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>(?:UTC|GMT)?\s?[+-]\d\d?(?::?\d\d)?|[a-z]{1,5})?)?$"
)


@dataclass(frozen=True)
class Times:
    """Seconds since 1970 for each row, NaN where it has no time."""

    local: Floats  # on the participant's clock
    instant: Floats  # equal for equal moments, whatever the zone in which they were written
    in_utc: bool  # the participant's clock is not known, and UTC stands in for it


def read_times(
    table: Table,
    sources: Sequence[Sequence[str]],
    platform: Platform,
    order: str | None,
    timezone: str | None,
) -> Times:
    """Read each row's first filled source, which is a column, or a date column and a clock column."""
    name = sources[0][0]
    column = _first_filled(table, sources)
    given = ~column.among([""])
    merged = replace(table, columns={name: column})

    def place(value: int) -> str:
        return table.locate(int((column.codes == value).argmax()), name)

    clock, offset = _parse(column, order, place)
    for _, name_of_clock in (
        source for source in sources if len(source) == 2 and (np.isnan(clock) & given).any()
    ):
        faulty = ~table.absent(name_of_clock) & ~table[name_of_clock].matching(r".*\d:\d\d.*")
        table.refuse(
            name_of_clock, faulty, "is not a clock time.", "Write it as in 14:30, or list it in missing."
        )
    if order is None and merged[name].matching(r"\d\d?\D\d\d?\D\d\d.*")[np.isnan(clock) & given].any():
        cause = "is not a date in the order of day and month that the other dates have."
    else:
        cause = f"is not a date or time{f' in the order {order}' if order else ''}."
    remedy = "Write times as in 2024-03-01 14:30, or list the text in missing."
    merged.refuse(name, np.isnan(clock) & given, cause, remedy)
    # A failed clock writes 1970 or 1900, which would become a person's first day.
    usual = (clock >= _EARLIEST) & (clock <= _LATEST)
    stray = ~usual & given & (usual.any() | (np.abs(clock) > _LATEST))
    merged.refuse(
        name, stray, "is too far from the other times to be real.", "Correct it, or list it in missing."
    )
    instant = clock - np.nan_to_num(offset)
    if platform.local_epoch:
        return Times(clock[column.codes], instant[column.codes], False)
    if timezone:
        local = np.where(np.isnan(offset), clock, _on_clock_of(instant, timezone))
        return Times(local[column.codes], instant[column.codes], False)
    local, in_utc = clock[column.codes], (offset == 0)[column.codes]
    if platform.offset_ms and platform.offset_ms in table.columns:
        shift = table.numbers(platform.offset_ms)[table[platform.offset_ms].codes] / 1000
        local, in_utc = local + np.where(in_utc, np.nan_to_num(shift), 0), in_utc & np.isnan(shift)
    return Times(local, instant[column.codes], bool(in_utc.any() and not np.nan_to_num(offset).any()))


def _first_filled(table: Table, sources: Sequence[Sequence[str]]) -> Column:
    """One text per row. A value that is in no row, or means no answer, is emptied."""
    chosen = None
    for names in reversed(sources):
        date, *clocks = (pc.if_else(table.absent(name), None, table[name].values) for name in names)
        if not clocks and len(sources) == 1:
            kept = table[names[0]].present()
            return Column(table[names[0]].codes, pc.if_else(kept, date, None).fill_null(""))
        texts = date.take(table[names[0]].codes)
        if clocks:
            # A spreadsheet gives a date a midnight, and a clock time a date.
            day = pc.replace_substring_regex(date, r"[ T]00:00(:00)?$", "").take(table[names[0]].codes)
            clock = pc.replace_substring_regex(clocks[0], r"^(\d{4}-\d\d-\d\d|0 days)[ T]", "")
            space = pa.scalar(" ", pa.large_string())
            texts = pc.binary_join_element_wise(day, clock.take(table[names[1]].codes), space)
        chosen = texts if chosen is None else pc.coalesce(texts, chosen)
    return Column.from_arrow(pc.fill_null(chosen, ""))


def _parse(column: Column, order: str | None, place: Callable[[int], str]) -> tuple[Floats, Floats]:
    """Each value's seconds as written, and its distance from UTC where it states one."""
    unzoned = np.full(len(column.values), np.nan)
    try:
        stamps = pc.if_else(column.among([""]), None, column.values).cast(pa.timestamp("us"))
        return stamps.cast(pa.int64()).to_numpy(zero_copy_only=False) / 1e6, unzoned
    except pa.ArrowInvalid:
        pass  # not all in ISO 8601 without a zone
    compact = column.matching(_COMPACT)
    clock, offset = _counted(np.where(compact, np.nan, numbers_in(column)))
    spelled = np.flatnonzero(np.isnan(clock) & ~column.among([""]))
    texts = column.values.take(spelled)
    if compact.any():
        texts = pc.replace_substring_regex(texts, f"^{_COMPACT}$", r"\1 \2:\3:\4\5")
        texts = pc.replace_substring_regex(texts, r"( :)?:(Z|[+-]\d{4})?$", r"\2")
    clock[spelled], offset[spelled] = _spelled(texts, order, lambda at: place(int(spelled[at])))
    return clock, offset


def _counted(numbers: Floats) -> tuple[Floats, Floats]:
    """Spreadsheet serials, which are local, and epoch times from seconds to nanoseconds, which are UTC."""
    clock = np.round((np.clip(numbers, 0, 1e6) - _SERIAL_OF_1970) * DAY)
    clock[(clock < _EARLIEST) | (clock > _LATEST)] = np.nan
    offset = np.full(len(numbers), np.nan)
    for unit in (1, 1e3, 1e6, 1e9):
        epoch = (numbers >= _EARLIEST * unit) & (numbers <= _LATEST * unit)
        clock[epoch], offset[epoch] = numbers[epoch] / unit, 0
    return clock, offset


def _spelled(texts: pa.Array, order: str | None, place: Callable[[int], str]) -> tuple[Floats, Floats]:
    found = pc.extract_regex(texts, _SPELLED)

    def part(name: str) -> Column:
        return Column.from_arrow(pc.struct_field(found, name).fill_null(""))

    def each_as(column: Column, read: Callable[[str], float]) -> Floats:
        return np.array([read(text) for text in column.texts], float)[column.codes]

    dates = part("date")
    days = day_numbers(dates.texts, order, lambda at: place(int((dates.codes == at).argmax())))[dates.codes]
    seconds = each_as(part("clock"), _seconds)
    afternoon = each_as(part("half"), lambda half: half[0] in "pP" if half else np.nan)
    twelve_hour = ~np.isnan(afternoon) & (seconds < 13 * 3600)
    seconds = np.where(twelve_hour, seconds % (DAY / 2) + afternoon * DAY / 2, seconds)
    seconds += each_as(part("fraction"), lambda fraction: float(f"0.{fraction[1:]}"))
    return days * DAY + seconds, each_as(part("zone"), _offset)


def _seconds(clock: str) -> float:
    hours, minutes, seconds = (*map(int, (clock or "0:0").split(":")), 0)[:3]
    total = 3600 * hours + 60 * minutes + seconds
    return total if total <= DAY and minutes < 60 and seconds <= 60 else np.nan


def _offset(zone: str) -> float:
    """Seconds ahead of UTC. A name such as CST has several meanings, so its clock is taken as local."""
    if found := re.search(r"([+-])(\d\d?)(?::?(\d\d))?$", zone):
        return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))
    return 0 if zone.upper() in ("Z", "UTC", "GMT") else np.nan


def _on_clock_of(instants: Floats, timezone: str) -> Floats:
    try:
        zone = zoneinfo.ZoneInfo(timezone)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        remedy = suggestion(timezone, sorted(zoneinfo.available_timezones()))
        raise InputError(f"{timezone!r} is not a known time zone.", "[prompts] timezone", remedy) from None
    utc = pd.to_datetime(np.nan_to_num(instants).astype(np.int64), unit="s")
    return (
        instants
        + (utc.tz_localize("UTC").tz_convert(zone).tz_localize(None) - utc).total_seconds().to_numpy()
    )

"""Guesses at what an export's columns are, for a draft that a person will read and correct."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from emameasure._data.prompts.long_format import ITEM_COLUMNS, VALUE_COLUMNS
from emameasure._data.readers.cell_values import numbers_in, stray_codes
from emameasure._data.readers.columns import Column, combination, folded, stacked
from emameasure._data.readers.exports import FILE_ID, Export
from emameasure._data.readers.tables import Table

ID = r"(\w+ )?id|(participant|subject|subj|person|user|respondent|ppn|pp|p|s) ?(id|code|no|nr|number)?"
ID += "|external ?reference"
NOT_A_PERSON = (
    r"(response|prompt|beep|survey|entry|item|session|row|notification|device|phone|study|trigger) id"
)
WAVE = r"(\w+ )?(wave|phase|period|burst|time ?point|assessment)|time|redcap event name|event name"
ARM = r"(\w+ )?(arm|group|condition|cond|treatment|allocation)"
DAY = r"(study )?days? ?(no|nr|number|var)?"
BEEP = r"(beep|prompt|signal|occasion|notification|ping|response)s? ?(id|no|nr|number|var)?"
OBSERVED_GROUP = r".*\b(patients?|healthy|clinical|diagnos\w*|hc|mdd|bpd|adhd|asd|depressed"
OBSERVED_GROUP += r"|sex|gender|(fe)?males?|boys?|girls?)\b.*"
STRESS_RATING = r"(\w+ )?(stress|stressor|stressful\w*|hassle|event)( \w+)?"
STRESSOR = r".*(stress|hassle|event).*"

CLOCK = r"(?i:(0 days |1899-12-3[01] |1900-01-01 )?\d\d?:\d\d(:[\d.]+)?\s?([ap]m)?)"
DATE = r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d\d(\d\d)?)"
NOT_A_PERSONS_FILE = (
    r"(.* )?(pre|post|base\w*|follow\w*|wave|week|day|part|site|cohort|export|data|[tw](?=\d ))[ \d].*"
)
PART_OF_DAY = r".*\b(morning|noon|midday|afternoon|evening|night|bedtime|am|pm"
PART_OF_DAY += r"|ochtend|middag|avond|morgens?|abends?)\b.*"

_NON_ANSWER = r"(?i:n/?a|null|missing|skipped|[.?-]|#.*|<.*>)"
_SCALES = ((1, 4), (1, 5), (1, 6), (1, 7), (0, 3), (0, 4), (0, 5), (0, 6), (1, 9), (1, 10), (0, 10))
_WIDE_SCALES = ((-2, 2), (-3, 3), (-5, 5), (-10, 10), (0, 100), (-50, 50), (-100, 100))
_MOST_CHOICES = 11


def named(names: Iterable[str], pattern: str) -> list[str]:
    """The names that fit a pattern, with any punctuation read as a space."""
    return [name for name in names if re.fullmatch(pattern, re.sub(r"[\W_]+", " ", folded(name)).strip())]


def guess_id(export: Export, table: Table) -> str | None:
    if export.has(FILE_ID):
        return FILE_ID
    if export.platform.ids or export.platform.id_comes_first:
        return next(filter(export.has, export.platform.ids), export.names[0])
    candidates = [
        name for name in named(export.names, ID) if not named([name], NOT_A_PERSON) and table.seen(name)
    ]
    return next(
        (name for name in candidates if len(table.seen(name)) < len(table)), next(iter(candidates), None)
    )


def mostly(table: Table, name: str, pattern: str) -> bool:
    """Whether most of a column's distinct values fit a pattern."""
    given = table[name].present() & ~table.absent(name)
    return bool(given.any() and table[name].matching(pattern)[given].mean() > 0.8)


def is_counter(table: Table, name: str, id: str) -> bool:
    """A number of the prompt or the day climbs by one far more often than it falls. A rating does not."""
    numbers = pd.Series(numbers_in(table[name])[table[name].codes[:200_000]]).dropna()
    steps = numbers.groupby(table[id].codes[numbers.index]).diff()
    ups, downs = int((steps > 0).sum()), int((steps < 0).sum())
    climbs = ups > 1.8 * downs and ups - downs > 2 * np.sqrt(ups + downs)
    return bool(climbs and (steps == 1).sum() > 0.7 * ups)


def constant_within(table: Table, name: str, id: str) -> bool:
    given = table.rows_filled([name])
    person = table[id].codes[given]
    return len(pd.unique(combination([person, table[name].codes[given]]))) == len(pd.unique(person))


def spread_long(export: Export, table: Table) -> tuple[Table, tuple[str, str] | None]:
    """For a file with a row per answer, give each item a column that is filled on its own rows."""
    item, value = (next(filter(export.has, names), None) for names in (ITEM_COLUMNS, VALUE_COLUMNS))
    if item is None or value is None:
        return table, None
    item, value = export.spelling(item), export.spelling(value)
    asked = table.seen(item)
    if not 3 <= len(asked) <= min(500, len(table) / 2):
        return table, None
    answers, rows = stacked([table[value], Column.blank(1)]), np.arange(len(table))
    columns = {name: column for name, column in table.columns.items() if name not in (item, value)}
    columns |= {name: answers.take(np.where(table.rows_with(item, [name]), rows, -1)) for name in asked}
    return replace(table, columns=columns), (item, value)


@dataclass(frozen=True)
class Rating:
    """A column that could be an item."""

    name: str
    filled: int
    numbers: np.ndarray  # those that occur, without the codes for no answer
    choices: tuple[str, ...]
    missing: tuple[str | float, ...]

    @property
    def kind(self) -> str:
        if self.choices:
            return "words"
        return (
            "bipolar"
            if self.numbers.min() < 0
            else "slider"
            if self.numbers.max() > _MOST_CHOICES
            else "steps"
        )


def _rating(table: Table, name: str) -> Rating | None:
    column = table[name]
    occurring = column.present() & ~table.absent(name)
    if not occurring.any() or occurring.sum() > 20_000:
        return None
    numbers, refusals = numbers_in(column), occurring & column.matching(_NON_ANSWER)
    words = column.values.filter(occurring & np.isnan(numbers) & ~refusals).to_pylist()
    codes = [float(code) for code in stray_codes(numbers[occurring])]
    numbers = numbers[occurring & ~np.isnan(numbers) & ~np.isin(numbers, codes)]
    missing = (*codes, *column.values.filter(refusals).to_pylist())
    rating = Rating(name, int(occurring[column.codes].sum()), numbers, tuple(words), missing)
    if words:
        return rating if 2 <= len(words) + len(numbers) <= _MOST_CHOICES else None
    return (
        rating if len(set(numbers)) > 1 and set(numbers) != {0, 1} and np.abs(numbers).max() <= 100 else None
    )


def guess_items(table: Table, names: Iterable[str], id: str | None) -> tuple[list[Rating], list[str]]:
    """The largest group of often answered columns on one kind of scale, and the other candidates' names."""
    ratings = [rating for name in names if (rating := _rating(table, name))]
    counters = [rating.name for rating in ratings if id is not None and is_counter(table, rating.name, id)]
    ratings = [rating for rating in ratings if rating.name not in counters] or ratings
    ratings = _without_minus_one(ratings)
    varying = [rating for rating in ratings if id is None or not constant_within(table, rating.name, id)]
    shared = Counter(choice for rating in varying for choice in rating.choices)
    ratings = [r for r in varying or ratings if not r.choices or max(shared[c] for c in r.choices) >= 3]
    groups = [
        [
            other
            for other in ratings
            if other.kind == rating.kind and rating.filled / 2 <= other.filled <= rating.filled
        ]
        for rating in ratings
    ]
    items = max(groups, key=lambda group: (len(group) >= 3, sum(r.filled for r in group)), default=[])
    chosen = {item.name for item in items}
    return items, [
        name for name in dict.fromkeys([*(r.name for r in ratings), *counters]) if name not in chosen
    ]


def _without_minus_one(ratings: list[Rating]) -> list[Rating]:
    """Where -1 is the only negative answer on a scale that goes far above 1, it is a code for no answer."""
    numbers = np.concatenate([[], *(rating.numbers for rating in ratings)])
    if set(numbers[numbers < 0]) != {-1} or not any(-1 in r.numbers and r.numbers.max() > 3 for r in ratings):
        return ratings
    return [
        replace(rating, numbers=rating.numbers[rating.numbers >= 0], missing=(*rating.missing, -1))
        if -1 in rating.numbers and rating.numbers.max() > 1
        else rating
        for rating in ratings
    ]


def customary_range(numbers: np.ndarray) -> tuple[float, float]:
    """The narrowest usual scale that holds these answers."""
    low, high = float(numbers.min()), float(numbers.max())
    from_one = ((1, 100),) if low == 1 else ()
    holding = [scale for scale in _SCALES + _WIDE_SCALES + from_one if scale[0] <= low and high <= scale[1]]
    usual = min(holding, key=lambda scale: scale[1] - scale[0], default=(low, high))
    return usual if usual[1] - usual[0] <= 2 * (high - low) + 1 else (low, high)


def in_order(values: list[str], earliest: str, latest: str = "$^") -> list[str]:
    """Values by their number if they all have one, with words such as "pre" or "control" first."""

    def rank(value: str) -> tuple[bool, bool, float]:
        numbered = all(re.search(r"\d", other) for other in values) and re.search(r"-?\d+", value)
        word = folded(value)
        return (
            not re.search(earliest, word),
            bool(re.search(latest, word)),
            float(numbered[0]) if numbered else 0,
        )

    return sorted(values, key=rank)

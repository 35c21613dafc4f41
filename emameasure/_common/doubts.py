"""Warnings that several measures or scales may share, and saying each of them once."""

from collections.abc import Collection, Hashable, Iterable
from enum import IntEnum
from typing import NamedTuple

from emameasure._common.errors import listed

ITEMS = "<items>"


class Gravity(IntEnum):
    """What a warning means for the results, the gravest first."""

    MISLEADING = 0  # a result may have the wrong sign or meaning
    UNUSABLE = 1  # a result is missing, or must not be used
    QUALIFIED = 2  # a comparison needs a qualification
    MISFIT = 3  # a factor model's assumption fails
    NOISY = 4


class Doubt(NamedTuple):
    text: str
    gravity: Gravity = Gravity.QUALIFIED
    # The same without one measure's figures, for when several share it. ITEMS stands for all their `items`.
    brief: str = ""
    items: tuple[Hashable, ...] = ()
    about: str = ""


def said_once(doubts: Iterable[Doubt], everything: Collection[str] = ()) -> list[Doubt]:
    """The gravest first, each after the names of what it is about, unless that is `everything`."""
    alike: dict[str, list[Doubt]] = {}
    for doubt in dict.fromkeys(doubts):
        alike.setdefault(doubt.brief or doubt.text, []).append(doubt)
    merged = []
    for brief, group in alike.items():
        subjects = list(dict.fromkeys(doubt.about for doubt in group if doubt.about))
        items = tuple(dict.fromkeys(item for doubt in group for item in doubt.items))
        text = group[0].text
        if any(doubt.text != text for doubt in group):
            text = brief.replace(ITEMS, listed(items))
        label = "" if set(subjects) in (set(), set(everything)) else f"{', '.join(subjects)}: "
        merged.append(Doubt(label + text, group[0].gravity, label + brief, items))
    return sorted(merged, key=lambda doubt: doubt.gravity)


def texts(doubts: Iterable[Doubt]) -> tuple[str, ...]:
    return tuple(doubt.text for doubt in doubts)

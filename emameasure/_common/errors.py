"""The package's exceptions, and the phrases that their messages share."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class EmameasureError(Exception):
    """The base of every error that this package raises on purpose."""


class InputError(EmameasureError, ValueError):
    """The data or the settings cannot be used.

    Attributes:
        cause: What is wrong.
        place: Where it is wrong, such as a file's line or a key of the study file.
        remedy: What you can do about it.

    Examples:
        >>> try:
        ...     ema.simulate(people=-1)
        ... except ema.InputError as error:
        ...     print(error.place)
        people
    """

    def __init__(self, cause: str, place: str = "", remedy: str = "") -> None:
        super().__init__(cause, place, remedy)
        self.cause = cause
        self.place = place
        self.remedy = remedy

    def __str__(self) -> str:
        details = (("Where", self.place), ("Remedy", self.remedy))
        return "\n".join([self.cause, *(f"  {label}: {text}" for label, text in details if text)])


def listed(names: Iterable[object], limit: int = 8) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def suggestion(name: object, known: Iterable[object]) -> str:
    """A remedy for an unknown name: the nearest known one, or else the choices."""
    choices = [str(choice) for choice in known]
    nearest = get_close_matches(str(name), choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Use one of {listed(choices, limit=20)}."


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 row" and "1,200 people"."""
    plural = noun.replace("person", "people") if "person" in noun else noun + "s"
    return f"{count:,} {noun if count == 1 else plural}"


def warn_of(notes: Iterable[str]) -> None:
    """Raise Python warnings from a public method that returns no record to carry them."""
    for note in notes:
        warnings.warn(note, stacklevel=3)

"""Pydantic's findings, said in the words of the study file."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Literal, get_args, get_origin

from pydantic import ValidationError

from emameasure._common.errors import InputError, suggestion
from emameasure._data.study.sections import SECTIONS, Section

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails


@contextmanager
def explained(section: type[Section] | None = None) -> Iterator[None]:
    """Raise InputError for a mistake in a whole study, or in one section that is built alone."""
    try:
        yield
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the cause.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise _explain(first, section) from None


def _explain(found: "ErrorDetails", section: type[Section] | None) -> InputError:
    raised = found.get("ctx", {}).get("error")
    if isinstance(raised, InputError):
        return raised
    if section is not None:
        return _key_mistake(found, section, str(found["loc"][0]), "")
    if not found["loc"]:
        return InputError(f"This is not a study. {found['msg']}.", remedy="Give a table of sections.")
    name, *keys = found["loc"]
    if name == "names":
        return InputError(
            "A display name must be text.", "[names]", 'Write column = "Its name" under [names].'
        )
    if name == "scales" and len(keys) < 2:
        return InputError(
            "Each scale needs a section.", "[scales]", "Write [scales.negative] above its items."
        )
    if name == "scales":
        return _key_mistake(found, SECTIONS[name], str(keys[1]), f"[scales.{keys[0]}] ")
    if name not in SECTIONS:
        remedy = _home_of(str(name)) or suggestion(name, [*SECTIONS, "names"])
        return InputError(f"{name!r} is not a section of a study.", f"[{name}]", remedy)
    if not keys:
        return InputError(f"{name!r} must be a section.", f"[{name}]", f"Write [{name}] above its keys.")
    return _key_mistake(found, SECTIONS[name], str(keys[0]), f"[{name}] ")


def _key_mistake(found: "ErrorDetails", section: type[Section], key: str, heading: str) -> InputError:
    place = heading + key
    if key not in section.model_fields:
        nearest = suggestion(key.lower(), section.model_fields)
        return InputError(f"{key!r} is not a known key.", place, f"{nearest} {_home_of(key)}".strip())
    field = section.model_fields[key]
    if found["type"] == "missing" and found["loc"][-1] == key:
        return InputError(f"The key {key!r} is missing.", place, f"Add it. {field.description}")
    remedy = field.description or ""
    if found["type"] == "literal_error" and isinstance(found["input"], str):
        remedy = f"{suggestion(found['input'], _choices(field.annotation))} {remedy}"
    return InputError(f"{found['input']!r:.80} is not a valid value for {key!r}.", place, remedy)


def _home_of(key: str) -> str:
    homes = [
        f"[{name}]" for name, section in SECTIONS.items() if key in section.model_fields and name != "scales"
    ]
    return f"The key {key!r} belongs under {' or '.join(homes)}." if homes else ""


def _choices(annotation: object) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]

"""Write docs/api.md from the docstrings: python -m tests.api_reference"""

import inspect
import re
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import griffe

import emameasure as ema
from emameasure._output.files.text import write_text

PAGE = Path(__file__).resolve().parents[1] / "docs" / "api.md"
_INTRODUCTION = """# API reference

This page lists every public function and class, with its arguments and its result. Python shows the same
text when you call `help` on a name. The examples assume these imports:

```python
import pandas as pd

import emameasure as ema
from emameasure import trial
```

No function changes a data frame that you give it. Bad input raises [`ema.InputError`](#emainputerror). A
result prints as a summary with its warnings, and shows as tables in a notebook. The arguments after a `*`
must be given by name.

<!-- This page is generated from the docstrings by `python -m tests.api_reference`. -->
"""
# Each part's title, the page with its worked examples, and the modules whose public names it holds.
_PARTS = [
    (
        "Running a study",
        "tutorial.md",
        ("_pipeline.run", "_pipeline.results", "_data.study", "_pipeline.sim"),
    ),
    ("Reading and checking data", "exports.md", ("_data",)),
    ("Models of the prompts", "prompt-models.md", ("_models.multilevel",)),
    ("The published method", "method.md", ("_models.cfa", "_models.sc", "_models.eff", "_models.comp")),
    ("Saved models", "scoring.md", ("_pipeline.saved_model",)),
    ("Figures of a run", "report.md", ("plots",)),
    ("Mixed models", "mixed-models.md", ("_models.mixed", "trial._model_plots")),
    ("Trial tables", "trial-tables.md", ("trial._tables",)),
    ("Power and randomisation", "planning.md", ("trial._planning",)),
    ("Sensitivity analyses", "sensitivity.md", ("trial._sensitivity",)),
    ("Errors", "glossary.md", ("_common",)),
]


class Entry(NamedTuple):
    """A public function, class, method or property, under the name by which the manual calls it."""

    name: str
    value: object

    @property
    def sections(self):
        text = inspect.getdoc(self.value) or ""
        options = {"returns_multiple_items": False, "returns_named_value": False, "warnings": False}
        return griffe.Docstring(text).parse("google", **options)

    def section(self, kind):
        return [part for section in self.sections if section.kind.value == kind for part in section.value]

    @property
    def parameters(self):
        found = inspect.signature(self.value).parameters.values()
        return [parameter for parameter in found if parameter.name != "self"]

    @property
    def members(self):
        """A class's own public methods and properties, with those that it inherits within the package."""
        found = {}
        for owner in self.value.__mro__:
            for name, member in vars(owner).items() if owner.__module__.startswith("emameasure") else ():
                if isinstance(member, property | cached_property):
                    found.setdefault(name, member)
                elif inspect.isfunction(member) or isinstance(member, classmethod):
                    found.setdefault(name, getattr(self.value, name))
        hidden = ("_", "model_")  # the second are pydantic's
        return [
            Entry(f"{self.name}.{name}", one) for name, one in found.items() if not name.startswith(hidden)
        ]


@cache
def public_entries():
    packages = {"ema": ema, "ema.plots": ema.plots, "trial": ema.trial}
    found = [
        Entry(f"{prefix}.{name}", getattr(package, name))
        for prefix, package in packages.items()
        for name in package.__all__
    ]
    return [entry for entry in found if callable(entry.value)]


def page():
    parts = {part: [] for part in _PARTS}
    for entry in sorted(public_entries(), key=lambda entry: (inspect.isclass(entry.value), entry.name)):
        module = entry.value.__module__.removeprefix("emameasure.")
        parts[next(part for part in _PARTS if module.startswith(part[2]))].append(entry)
    index = [
        f"| [{title}](#{title.lower().replace(' ', '-')}) | {', '.join(_link(one.name) for one in entries)} |"
        for (title, _, _), entries in parts.items()
    ]
    blocks = [_INTRODUCTION.rstrip(), "\n".join(["| Part | Names |", "|---|---|", *index])]
    described = {}
    for (title, manual, _), entries in parts.items():
        heading = (PAGE.parent / manual).read_text("utf-8").partition("\n")[0].removeprefix("# ")
        blocks += [f"## {title}", f"See also [{heading}]({manual})."]
        blocks += [block for entry in entries for block in _described(entry, "###", described)]
    return "\n\n".join(blocks) + "\n"


def _link(name):
    return f"[`{name.rpartition('.')[2]}`](#{name.lower().replace('.', '')})"


def _described(entry, level, described):
    """An entry's paragraphs. `described` has the functions so far, because classes share some methods."""
    yield f"{level} {entry.name}"
    if (first := described.setdefault(entry.value, entry.name)) != entry.name:
        yield f"This is the same as {_link(first)} of {_link(first.rpartition('.')[0])}."
        return
    is_class = inspect.isclass(entry.value)
    if not is_class:
        yield f"```text\n{_call(entry)}\n```"
    members = entry.members if is_class else []
    for section in entry.sections:
        if section.kind.value == "text":
            yield _linked(section.value)
    attributes = [(one.name, one.description) for one in entry.section("attributes")]
    attributes += [
        (one.name.rpartition(".")[2], inspect.getdoc(one.value)) for one in members if not callable(one.value)
    ]
    arguments = [(one.name, one.description) for one in entry.section("parameters")]
    for title, rows in (("Argument", arguments), ("Attribute", attributes)):
        if rows:
            cells = [(name, _linked(" ".join(text.split())).replace("|", "\\|")) for name, text in rows]
            yield "\n".join([f"| {title} | Meaning |", "|---|---|", *(f"| `{a}` | {b} |" for a, b in cells)])
    for result in entry.section("returns"):
        yield f"**Returns:** {_linked(result.description)}"
    for kind, text in entry.section("examples"):
        yield f"```pycon\n{text}\n```" if kind.value == "examples" else text
    for member in members:
        if callable(member.value):
            yield from _described(member, level + "#", described)


def _call(entry):
    plain = [parameter.replace(annotation=parameter.empty) for parameter in entry.parameters]
    call = entry.name.rpartition(".")[2] + str(inspect.Signature(plain))
    return "\n    ".join(re.findall(r"\S.{0,100}(?:,(?= )|$)", call))


def _linked(text):
    """Link the names of classes to their entries, and those of a run's tables to their columns."""
    classes = {
        one.name.rpartition(".")[2]: one.name for one in public_entries() if inspect.isclass(one.value)
    }
    text = re.sub(
        r"`(\w+)`", lambda found: _link(classes[found[1]]) if found[1] in classes else found[0], text
    )
    return re.sub(r"(run's\s+table\s+)`(\w+)`", r"\1[`\2`](results.md#\2)", text)


if __name__ == "__main__":
    write_text(page(), PAGE)

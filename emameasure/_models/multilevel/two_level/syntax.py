"""A two-level structure as lavaan syntax."""

import re
from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations

from emameasure._models.cfa.syntax import comment_text
from emameasure._models.multilevel.two_level.structure import LEVELS, Structure

_PLAIN_NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
_RESERVED = {
    *(
        "if",
        "else",
        "repeat",
        "while",
        "function",
        "for",
        "next",
        "break",
        "in",
        "level",
        "group",
        "block",
        "class",
    ),
    *("TRUE", "FALSE", "NULL", "Inf", "NaN", "NA", "id"),
}


def variable_names(items: Sequence[Hashable], factors: int) -> list[str]:
    """The user's own names where lavaan can read all of them, and numbered ones otherwise."""
    own, taken = (
        [str(item) for item in items],
        {f"{level}{n + 1}" for level in LEVELS for n in range(factors)},
    )
    plain = (
        all(map(_PLAIN_NAME.fullmatch, own))
        and not (_RESERVED | taken) & set(own)
        and len(set(own)) == len(own)
    )
    return own if plain else [f"y{number + 1}" for number in range(len(own))]


def lavaan_syntax(
    structure: Structure,
    items: Sequence[Hashable],
    factors: Sequence[Hashable],
    zeros: Sequence[Sequence[bool]],
) -> str:
    """`zeros` marks, for each level, the items whose residual variance is 0."""
    names = variable_names(items, len(factors))
    lines = ["# Fit this with lavaan's sem, with id as the cluster and FIML for missing data."]
    lines += [
        f"# {name} is {comment_text(repr(item))}"
        for name, item in zip(names, items, strict=True)
        if name != item
    ]
    if len(factors) > 1:
        lines += [
            f"# Factor {number} is {comment_text(repr(factor))}"
            for number, factor in enumerate(factors, start=1)
        ]
    if any(map(any, zeros)):
        lines.append(
            "# lavaan does not bound variances here, so those that are 0 in our solution are fixed at 0."
        )
    for number, (level, zero) in enumerate(zip(LEVELS, zeros, strict=True), start=1):
        lines += [f"level: {number}", *(f"  {line}" for line in _level_lines(structure, level, names, zero))]
    return "\n".join([*lines, ""])


def _level_lines(structure: Structure, level: str, names: list[str], zero: Sequence[bool]) -> Iterator[str]:
    for factor, block in enumerate(structure.blocks, start=1):
        yield f"{level}{factor} =~ " + " + ".join(
            ("1*" if len(names[block]) < 3 else "") + name for name in names[block]
        )
    yield from (f"{name} ~~ 0*{name}" for name, fixed in zip(names, zero, strict=True) if fixed)
    yield from (f"{level}{a} ~~ {level}{b}" for a, b in combinations(range(1, len(structure.sizes) + 1), 2))

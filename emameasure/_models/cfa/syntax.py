"""A parameter table as lavaan or semopy syntax."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from emameasure._models.cfa.names import Names
from emameasure._models.cfa.parameter_table import Cell, Design, longitudinal_table

DIALECTS = ("lavaan", "semopy")

# The digit or underscore rules out R's reserved words.
_PLAIN_NAME = re.compile(r"[A-Za-z]+[\d_]\w*", re.ASCII)

# Given a vector of lines, lavaan reads these even in a comment.
_OPERATORS = re.compile(r"[~=:<>|%;]")

_PREFACES = {
    "lavaan": ["# Fit this with lavaan's sem and FIML for missing data."],
    "semopy": [
        "# In Python: semopy.Model(model).fit(data.dropna())",
        "# The covariance structure only: semopy has no factor means, and its FIML takes all means as 0.",
    ],
}


class Variables(NamedTuple):
    """Names that both programs can parse."""

    indicators: list[str]
    factors: list[str]

    @classmethod
    def of(cls, names: Names, design: Design) -> "Variables":
        """The user's own names where all of them are plain words, and numbered ones otherwise."""
        own = cls([str(column) for column in names.columns], [f"f_{wave}" for wave in names.waves])
        words = [*own.indicators, *own.factors, *longitudinal_table(design).parameter_of]
        if len(set(words)) == len(words) and all(map(_PLAIN_NAME.fullmatch, words)):
            return own
        waves, items = range(1, design.waves + 1), range(1, design.items + 1)
        return cls([f"y{item}_{wave}" for wave in waves for item in items], [f"f{wave}" for wave in waves])

    def statement(self, cell: Cell) -> tuple[str, str, str]:
        """The left side, operator and right side of a cell's line."""
        variables = self.factors if cell.kind.startswith("factor") else self.indicators
        match cell.kind:
            case "loading":
                return self.factors[cell.row], "=~", self.indicators[cell.column]
            case "intercept":
                return variables[cell.column], "~", "1"
            case "factor_mean":
                return variables[cell.row], "~", "1"
        return variables[cell.row], "~~", variables[cell.column]


def comment_text(text: str) -> str:
    return _OPERATORS.sub("?", text)


def model_syntax(design: Design, names: Names, dialect: str) -> str:
    variables = Variables.of(names, design)
    cells = longitudinal_table(design).cells
    if dialect == "semopy":
        cells = tuple(cell for cell in cells if cell.kind not in ("intercept", "factor_mean"))
    # Both programs fix each factor's first loading, so the marker must come first.
    cells = tuple(sorted(cells, key=lambda cell: not (cell.kind == "loading" and cell.item == design.marker)))
    legend = [
        f"# {name} is {comment_text(names.indicator(position))}"
        for position, name in enumerate(variables.indicators)
        if name != names.columns[position]
    ]
    return "\n".join([*_PREFACES[dialect], *legend, *_lines(cells, variables), ""])


def _lines(cells: Sequence[Cell], variables: Variables) -> Iterator[str]:
    uses = Counter(cell.label for cell in cells)

    def right_side(cell: Cell) -> str:
        right = variables.statement(cell)[2]
        if cell.label is None:
            return f"{cell.value:g}*{right}"
        return f"{cell.label}*{right}" if uses[cell.label] > 1 else right

    for wave, factor in enumerate(variables.factors):
        loadings = [right_side(cell) for cell in cells if cell.kind == "loading" and cell.wave == wave]
        yield f"{factor} =~ {' + '.join(loadings)}"
    for cell in cells:
        if cell.kind != "loading":
            left, operator, _ = variables.statement(cell)
            yield f"{left} {operator} {right_side(cell)}"

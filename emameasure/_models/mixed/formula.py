"""Read lme4's formulas. Variables are swapped for plain tokens, and formulaic expands the operators."""

import re
from functools import lru_cache
from typing import NamedTuple

from emameasure._common.errors import InputError

Term = tuple[str, ...]

_EXAMPLE = "Write it like y ~ pre + arm + (1 | school/group), with `backticks` around unusual names."
NAME = r"`[^`]+`|(?:[^\W\d]|\.(?!\d))[\w.]*"
QUOTED = r"\"[^\"]*\"|'[^']*'"
_TOKEN = re.compile(rf"{NAME}|{QUOTED}|[\d.]+(?:[eE][+-]?\d+)?|%\w*%|\|\||\*\*|[<>=!]=|\S")
_OPERATORS = {"+", "-", "*", ":", "/", "^", "**", "(", ")"}


class Terms(NamedTuple):
    """One side of a model: its terms in R's order, each made of variables such as `arm` or `log(x)`."""

    intercept: bool
    terms: tuple[Term, ...]

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(variable for term in self.terms for variable in term))


class RandomTerm(NamedTuple):
    """Correlated effects for each combination of the grouping variables."""

    effects: Terms
    group: Term
    name: str


class Formula(NamedTuple):
    text: str
    response: str
    fixed: Terms
    random: tuple[RandomTerm, ...]


def parse(formula: str) -> Formula:
    """Split a formula into its response, fixed terms and random terms."""
    if not isinstance(formula, str):
        raise InputError("The formula must be text.", "formula", _EXAMPLE)
    return _parse(formula)


@lru_cache(maxsize=256)
def _parse(formula: str) -> Formula:
    try:
        sides = _split(_TOKEN.findall(formula), "~")
        if len(sides) != 2 or not all(sides):
            raise InputError("The formula needs an outcome, one ~, and predictors.")
        fixed, random = _separate(sides[1])
        terms = _expand(fixed)
        if not random:
            raise InputError("The formula has no random term, such as (1 | school).")
        return Formula(formula, _text(sides[0]), terms, tuple(random))
    except InputError as error:
        raise InputError(error.cause, f"the formula {formula!r}", error.remedy or _EXAMPLE) from None


def _closing(tokens: list[str], opening: int) -> int:
    depth = 0
    for position in range(opening, len(tokens)):
        depth += (tokens[position] == "(") - (tokens[position] == ")")
        if depth == 0:
            return position
    raise InputError("A parenthesis is not closed.")


def _split(tokens: list[str], separator: str) -> list[list[str]]:
    """Split where the separator stands outside all parentheses."""
    parts: list[list[str]] = [[]]
    position = 0
    while position < len(tokens):
        end = _closing(tokens, position) if tokens[position] == "(" else position
        if tokens[position] == separator:
            parts.append([])
        else:
            parts[-1] += tokens[position : end + 1]
        position = end + 1
    return parts


def _text(tokens: list[str]) -> str:
    """Tokens as R prints them, which is how they appear in the names of coefficients."""
    pieces = []
    for previous, token in zip(["(", *tokens], tokens, strict=False):
        binary = token in ("+", "-") and previous not in (_OPERATORS - {")"}) | {",", "=", "<", ">", "=="}
        if binary or token in ("*", "=", "<", ">", "<=", ">=", "==", "!=", "&", "|"):
            token = f" {token} "
        elif re.fullmatch(r"`[^\W\d_][\w.]*`", token):
            token = token[1:-1]
        elif re.fullmatch(r"'[^\"]*'", token):
            token = f'"{token[1:-1]}"'
        elif re.match(r"[\w.`]", token) and re.match(r"[\w.`]", previous):
            raise InputError(f"An operator is missing between {previous} and {token}.")
        pieces.append({",": ", ", "**": "^"}.get(token, token))
    return "".join(pieces)


def _separate(tokens: list[str]) -> tuple[list[str], list[RandomTerm]]:
    fixed, random = ["1"], []
    for part in _split(tokens, "+"):
        if not part:
            raise InputError("A + has nothing on one side.")
        end = _closing(part, 0) if part[0] == "(" else 0
        bar = next((bar for bar in ("|", "||") if end and len(_split(part[1:end], bar)) == 2), None)
        if bar and part[end + 1 : end + 2] in ([], ["-"]):
            effects, groups = _split(part[1:end], bar)
            random += _random_terms(_expand(effects), groups, correlated=bar == "|")
            fixed += part[end + 1 :]
        else:
            fixed += ["+", *part]
    return fixed, random


def _random_terms(effects: Terms, groups: list[str], *, correlated: bool) -> list[RandomTerm]:
    if not (effects.intercept or effects.terms):
        raise InputError("A random term has neither an intercept nor a slope.")
    separate = [Terms(True, ())] * effects.intercept + [Terms(False, (term,)) for term in effects.terms]
    levels: list[tuple[Term, str]] = []
    for part in _split(groups, "/"):
        expanded = _expand(part).terms
        if len(expanded) != 1:
            raise InputError("After a | comes one grouping: g, a:b or a/b.")
        group, name = expanded[0], ":".join(expanded[0])
        if levels:
            outer, outer_name = levels[0]
            group, name = (
                group + outer,
                f"{name}:({outer_name})" if len(outer) > 1 else f"{name}:{outer_name}",
            )
        levels.insert(0, (group, name))
    return [RandomTerm(part, *level) for part in ([effects] if correlated else separate) for level in levels]


def _expand(tokens: list[str]) -> Terms:
    from formulaic import Formula as Expansion
    from formulaic.errors import FormulaicError

    variables, plain = _swap_variables(tokens)
    try:
        expanded = [[factor.expr for factor in term.factors] for term in Expansion(" ".join(plain))]
    except (FormulaicError, TypeError, ValueError):
        raise InputError("The formula's operators and parentheses do not fit together.") from None
    terms = [term for term in expanded if term != ["1"]]
    if not tokens or any(not factor.startswith("v") for term in terms for factor in term):
        raise InputError("A term is empty, or is a number other than 0 or 1.")
    # R orders an interaction's variables by their first appearance in the formula.
    ordered = (tuple(variables[i] for i in sorted(int(factor[1:]) for factor in term)) for term in terms)
    return Terms(["1"] in expanded, tuple(ordered))


def _swap_variables(tokens: list[str]) -> tuple[list[str], list[str]]:
    variables: dict[str, str] = {}
    plain = []
    position = 0
    while position < len(tokens):
        token, end = tokens[position], position
        if token in ("|", "||"):
            raise InputError("A random term must stand in parentheses of its own, added with +.")
        if token != "." and re.fullmatch(NAME, token):
            end = _closing(tokens, position + 1) if tokens[position + 1 : position + 2] == ["("] else position
            token = variables.setdefault(_text(tokens[position : end + 1]), f"v{len(variables)}")
            if tokens[end + 1 : end + 2] in (["^"], ["**"]):
                raise InputError("A power of one variable is only that variable.", remedy="Write I(x^2).")
        elif token not in _OPERATORS and not re.fullmatch("[0-9]", token):
            raise InputError(f"{token!r} has no meaning here.")
        plain.append(token)
        position = end + 1
    return list(variables), plain

"""Evaluate a formula's variables, such as `arm`, `log(x + 1)` or `factor(wave)`. No code is ever run."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError, listed, suggestion
from emameasure._common.factors import Factor
from emameasure._models.mixed.formula import NAME, QUOTED
from emameasure._models.mixed.variables import Values, as_factor, as_numbers, label

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_NUMERIC: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")},
    "as.numeric": np.positive,
}
_FUNCTIONS = ("I", "factor", "as.factor", "relevel", "scale", "poly", "cbind", "c", *_NUMERIC)
_HIGHEST_DEGREE = 10
_CONSTANTS = {"TRUE": True, "FALSE": False}


@dataclass(frozen=True)
class Expression:
    """A parsed variable. Names in its tree are `_0`, `_1` and so on, and stand for `names`."""

    tree: ast.expr
    names: tuple[str, ...]
    columns: tuple[str, ...]


@lru_cache(maxsize=1024)
def read_expression(text: str) -> Expression:
    """Parse R's notation by way of Python's, which differs in names and in the sign for a power."""
    names: list[str] = []

    def swap(match: re.Match[str]) -> str:
        if match["name"] is None:
            return "**" if match[0] == "^" else match[0]
        names.append(match[0].strip("`"))
        return f"_{len(names) - 1}"

    try:
        source = re.sub(rf"{QUOTED}|\.?\d[\d.]*(?:[eE][+-]?\d+)?|(?P<name>{NAME})|\^", swap, text)
        tree = ast.parse(source, mode="eval").body
    except SyntaxError:
        raise InputError(
            f"{text} cannot be read.", "the formula", "Check its operators and commas."
        ) from None
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    used = (names[int(n.id[1:])] for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in called)
    return Expression(
        tree, tuple(names), tuple(dict.fromkeys(name for name in used if name not in _CONSTANTS))
    )


class Polynomial(NamedTuple):
    """The columns of `poly`, one to a row."""

    columns: Floats


@dataclass
class Evaluator:
    """Evaluates variables on columns. `learnt` keeps what `scale` and `poly` learn, for new data."""

    columns: Mapping[str, Values]
    learnt: dict[tuple[str, int], Any] = field(default_factory=dict)

    def __call__(self, text: str) -> Any:
        expression = read_expression(text)
        try:
            with np.errstate(all="ignore"):
                return self._value(expression.tree, expression.names, text)
        except InputError as error:
            raise InputError(error.cause, f"{text} in the formula", error.remedy) from None
        except TypeError:
            raise InputError(
                "A function or operator has the wrong arguments.",
                f"{text} in the formula",
                "Compute the variable as a column of the data.",
            ) from None

    def _value(self, node: ast.expr, names: tuple[str, ...], text: str) -> Any:
        def value(child: ast.expr) -> Any:
            return self._value(child, names, text)

        match node:
            case ast.Constant(value=str() | int() | float()):
                return node.value
            case ast.Name(id=token):
                name = names[int(token[1:])]
                return _CONSTANTS[name] if name in _CONSTANTS else self.columns[name]
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _ARITHMETIC:
                return _ARITHMETIC[type(sign)](as_numbers(value(operand)))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _ARITHMETIC:
                return _operate(type(op), value(left), value(right))
            case ast.Call(func=ast.Name(id=token), args=arguments, keywords=keywords):
                options = {names[int(k.arg[1:])]: value(k.value) for k in keywords if k.arg}
                return self._call(
                    names[int(token[1:])], [*map(value, arguments)], options, (text, node.col_offset)
                )
        raise TypeError

    def _call(self, name: str, arguments: list[Any], options: dict[str, Any], key: tuple[str, int]) -> Any:
        if name in _NUMERIC and len(arguments) == 1 and not options:
            return _NUMERIC[name](as_numbers(arguments[0]))
        if name == "I" and len(arguments) == 1 and not options:
            return arguments[0]
        if name in ("factor", "as.factor", "relevel") and arguments:
            return (_relevel if name == "relevel" else _factor)(
                _column(arguments[0]), *arguments[1:], **options
            )
        if name in ("scale", "poly") and arguments:
            numbers = as_numbers(_column(arguments[0]))
            if key not in self.learnt:
                self.learnt[key] = (_scaling if name == "scale" else _powers)(
                    numbers, *arguments[1:], **options
                )
            return self.learnt[key](numbers)
        if name in ("c", "cbind") and not options:
            return arguments
        if name in _FUNCTIONS:
            raise TypeError
        advice = suggestion(name, _FUNCTIONS)
        raise InputError(f"A formula cannot use {name}().", remedy=f"{advice} Or compute it as a column.")


def _operate(op: type, left: Any, right: Any) -> Any:
    if op in (ast.Eq, ast.NotEq) and isinstance(left, Factor) and isinstance(right, str | int | float):
        return _ARITHMETIC[op](left.codes, _position(left, right))
    return _ARITHMETIC[op](as_numbers(left), as_numbers(right))


def _column(values: Any) -> Values:
    if not (isinstance(values, Factor) or (isinstance(values, np.ndarray) and values.ndim == 1)):
        raise TypeError
    return values


class _Scaling(NamedTuple):
    centre: float
    spread: float

    def __call__(self, numbers: Floats) -> Floats:
        return (numbers - self.centre) / self.spread


class _Powers(NamedTuple):
    scaling: _Scaling
    weights: Floats  # by degree from 1, and power from 0

    def __call__(self, numbers: Floats) -> Polynomial:
        return Polynomial(self.weights @ self.scaling(numbers) ** np.arange(len(self.weights) + 1)[:, None])


def _scaling(numbers: Floats, /, center: bool = True, scale: bool = True) -> _Scaling:
    if not (isinstance(center, bool) and isinstance(scale, bool)):
        raise TypeError
    centre = numbers.mean() if center else 0.0
    return _Scaling(centre, np.sqrt(((numbers - centre) ** 2).sum() / (numbers.size - 1)) if scale else 1.0)


def _powers(numbers: Floats, /, degree: int = 1, raw: bool = False) -> _Powers:
    """R's polynomials, which are orthonormal unless `raw`."""
    if not (isinstance(degree, int) and 0 < degree < min(len(np.unique(numbers)), _HIGHEST_DEGREE + 1)):
        raise InputError(
            f"A polynomial of degree {degree} is not possible.",
            remedy=f"Give a degree from 1 to {_HIGHEST_DEGREE}, below the number of distinct values.",
        )
    if raw:
        return _Powers(_Scaling(0.0, 1.0), np.eye(degree + 1)[1:])
    scaling = _scaling(numbers)
    triangle = np.linalg.qr(scaling(numbers)[:, None] ** np.arange(degree + 1)).R
    return _Powers(scaling, (np.linalg.inv(triangle) * np.sign(triangle.diagonal())).T[1:])


def _position(factor: Factor, level: object) -> int:
    if label(level) not in factor.levels:
        raise InputError(
            f"There is no level {label(level)!r}.", remedy=suggestion(label(level), factor.levels)
        )
    return factor.levels.index(label(level))


def _factor(values: Values, /, levels: list[object] | None = None) -> Factor:
    if levels is None:
        return as_factor(values)
    factor = as_factor(values).compact()
    order = list(dict.fromkeys(map(label, levels)))
    if unlisted := [level for level in factor.levels if level not in order]:
        raise InputError(
            f"The levels leave out {listed(unlisted)}.", remedy="List them, or remove their rows."
        )
    return factor.reordered(order)


def _relevel(values: Values, /, ref: object) -> Factor:
    if not isinstance(ref, str):
        raise InputError(
            "R would take a number for the level's position.", remedy='Quote the level: ref = "2".'
        )
    factor = as_factor(values)
    first = factor.levels[_position(factor, ref)]
    return factor.reordered([first, *(level for level in factor.levels if level != first)])

"""Evaluate a formula's variables, such as `arm`, `log(x + 1)` or `factor(wave)`. No code is ever run."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats
from emameasure._common.errors import InputError, listed, suggestion
from emameasure._common.factors import Factor
from emameasure._models.mixed.formula import NAME, QUOTED
from emameasure._models.mixed.variables import Values, as_factor, as_numbers, day_of, label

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
    **{name: getattr(np, name) for name in ("sin", "cos", "tan")},
    "as.numeric": np.positive,
}
_FACTOR_FUNCTIONS = ("factor", "as.factor", "relevel")
_FUNCTIONS = ("I", *_FACTOR_FUNCTIONS, "scale", "poly", "cbind", "c", *_NUMERIC)
_HIGHEST_DEGREE = 10
_CONSTANTS = {"TRUE": True, "FALSE": False}
# As in R, a column of the same name comes first.
SHORT_CONSTANTS = {"T": True, "F": False, "pi": np.pi}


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
    # Dates are held as days. These are their labels, for when they are made a factor.
    dates: Mapping[str, Mapping[float, str]] = field(default_factory=dict)
    # Each column before any row was left out, and where it is missing. R learns from all rows.
    all_rows: Mapping[str, tuple[Values, Bools]] = field(default_factory=dict)
    learnt: dict[tuple[str, int], Any] = field(default_factory=dict)

    def columns_of(self, text: str) -> list[str]:
        return [name for name in read_expression(text).columns if name in self.columns]

    def factor(self, name: str) -> Factor:
        """A column as categories."""
        values = self.columns[name]
        if name not in self.dates or isinstance(values, Factor):
            return as_factor(values)
        days, codes = np.unique(values, return_inverse=True)
        return Factor(codes, tuple(self.dates[name].get(day, label(day)) for day in days.tolist()))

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
                return self.columns[name] if name in self.columns else (_CONSTANTS | SHORT_CONSTANTS)[name]
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _ARITHMETIC:
                return _ARITHMETIC[type(sign)](as_numbers(value(operand)))
            case ast.Compare(ast.Name(id=token), [op], [ast.Constant(value=str() as date)]) if (
                names[int(token[1:])] in self.dates and type(op) in _ARITHMETIC and not np.isnan(day_of(date))
            ):
                return _ARITHMETIC[type(op)](value(node.left), day_of(date))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _ARITHMETIC:
                return _operate(type(op), value(left), value(right))
            case ast.Call(func=ast.Name(id=token), args=arguments, keywords=keywords):
                options = {names[int(k.arg[1:])]: value(k.value) for k in keywords if k.arg}
                function, given = names[int(token[1:])], [*map(value, arguments)]
                if function in ("scale", "poly") and given:
                    numbers, key = as_numbers(_column(given[0])), (text, node.col_offset)
                    if key not in self.learnt:
                        everywhere = (
                            self._in_all_rows(arguments[0], names, text) if self.all_rows else numbers
                        )
                        learn = _scaling if function == "scale" else _powers
                        self.learnt[key] = learn(everywhere[np.isfinite(everywhere)], *given[1:], **options)
                    return self.learnt[key](numbers)
                if function in _FACTOR_FUNCTIONS and given and isinstance(arguments[0], ast.Name):
                    name = names[int(arguments[0].id[1:])]
                    given[0] = self.factor(name) if name in self.dates else given[0]
                return _call(function, given, options)
        raise TypeError

    def _in_all_rows(self, node: ast.expr, names: tuple[str, ...], text: str) -> Floats:
        """An argument in every row that has its own columns."""
        used = {names[int(n.id[1:])] for n in ast.walk(node) if isinstance(n, ast.Name)} & set(self.all_rows)
        known = ~np.any([self.all_rows[name][1] for name in used], axis=0)
        columns = {name: self.all_rows[name][0][known] for name in used}
        return as_numbers(replace(self, columns=columns)._value(node, names, text))


def _call(name: str, arguments: list[Any], options: dict[str, Any]) -> Any:
    if name in _NUMERIC and len(arguments) == 1 and not options:
        return _NUMERIC[name](as_numbers(arguments[0]))
    if name == "I" and len(arguments) == 1 and not options:
        return arguments[0]
    if name in _FACTOR_FUNCTIONS and arguments:
        return (_relevel if name == "relevel" else _factor)(_column(arguments[0]), *arguments[1:], **options)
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

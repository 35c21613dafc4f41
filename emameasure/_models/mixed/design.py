"""From a formula and a data frame to the model's rows, variables, design columns and groups."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.data_checks import column_of
from emameasure._common.errors import InputError, listed
from emameasure._common.factors import Factor
from emameasure._models.mixed.expressions import SHORT_CONSTANTS, Evaluator, Polynomial, read_expression
from emameasure._models.mixed.formula import Formula, RandomTerm, Term, Terms, parse
from emameasure._models.mixed.model_matrix import Matrix, Variables, model_matrix
from emameasure._models.mixed.structure import Grouping
from emameasure._models.mixed.variables import (
    Values,
    as_factor,
    as_numbers,
    known_levels,
    label,
    read_column,
    read_days,
)

BLANK = "(blank)"  # the group of rows that a random term does not apply to, and that have no label
_FEW_LEVELS = 8
_PARTIAL_NESTING = (
    "If only some arms have a {0}, make a column `treated` that holds the number 1 in those arms and 0 in "
    "the others, and write (0 + treated | {0})."
)
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}\b.*")
Read = dict[str, tuple[Values, Bools]]  # each column's values, and where they are missing
Dates = dict[str, dict[float, str]]


class RandomPart(NamedTuple):
    """A random term on the data."""

    grouping: Grouping
    matrix: Matrix
    factors: tuple[Factor, ...]
    variables: Term  # those behind the factors
    effects: Terms

    @property
    def applies(self) -> Bools:
        """The rows in which it adds anything. Under partial nesting, those are the rows of some arms only."""
        return np.asarray(self.matrix.columns.any(axis=0))

    def labels(self) -> list[str]:
        rows = np.empty(self.grouping.groups, dtype=np.int64)
        rows[self.grouping.codes] = np.arange(len(self.grouping.codes))
        return group_labels([factor[rows] for factor in self.factors])


def group_labels(factors: Sequence[Factor]) -> list[str]:
    parts = ([factor.levels[code] for code in factor.codes] for factor in factors)
    return [":".join(levels) for levels in zip(*parts, strict=True)]


@dataclass(frozen=True, eq=False)
class Design:
    """A formula on the complete rows of a data frame."""

    formula: Formula
    evaluator: Evaluator
    variables: Variables
    fixed: Matrix
    random: tuple[RandomPart, ...]
    weights: Floats | None
    data_index: pd.Index
    complete: Bools
    warnings: tuple[str, ...]

    @property
    def index(self) -> pd.Index:
        return self.data_index[self.complete]

    def response(self) -> Floats:
        return self.numbers(self.evaluator(self.formula.response), f"the outcome, {self.formula.response}")

    def numbers(self, values: Any, place: str) -> Floats:
        """Values as one finite number for each row."""
        return _finite_numbers(values, place, self.data_index, self.complete)

    def new_response(self, response: ArrayLike) -> Floats:
        """A copy of the values for the rows used, from values for those rows or for all."""
        try:
            values = np.array(response, dtype=float)
        except (TypeError, ValueError):
            raise InputError("The new response is not all numbers.", "response", "Give numbers.") from None
        whole = values.shape == self.complete.shape
        if isinstance(response, pd.Series) and not response.index.equals(
            self.data_index if whole else self.index
        ):
            raise InputError(
                "The new response has another index than the data.", "response", "Align it, or give an array."
            )
        return self.numbers(values[self.complete] if whole else values, "the new response")


def build_design(formula: str, data: pd.DataFrame, weights: str | ArrayLike | None) -> Design:
    parsed = parse(formula)
    effects = [
        variable
        for terms in (parsed.fixed, *(r.effects for r in parsed.random))
        for variable in terms.variables
    ]
    if parsed.response in effects:
        raise InputError(f"{parsed.response} is on both sides of the ~.", "the formula", "Remove one.")
    used = [parsed.response, *effects, *(variable for term in parsed.random for variable in term.group)]
    read, dates = _read_columns(used, data)
    gaps = {name: missing for name, (_, missing) in read.items()}
    if weights is not None:
        weight_values, gaps["the weights"] = read_column(_weight_column(weights, data))
    for name, terms in _optional_groups(parsed, effects).items():
        if name in gaps and gaps[name].any():
            known = known_levels(*read[name])
            labelled = Factor(known.codes % (len(known.levels) + 1), (*known.levels, BLANK))
            gaps[name] = gaps[name] & _applying(terms, read, dates, data.index)
            read[name] = labelled, gaps[name]
    complete, warnings = _complete_rows(gaps, len(data))
    rows, evaluator = slice(None) if complete.all() else complete, _evaluator(read, dates, complete)
    warnings += _levels_without_groups(parsed, read, complete)
    variables = {}
    for text in dict.fromkeys(effects):
        variables[text] = _predictor(text, evaluator(text), data.index, complete, warnings)
        warnings += _surprising_types(text, variables[text], evaluator, data)
    count = int(complete.sum())
    random = [_random_part(term, variables, evaluator, count) for term in parsed.random]
    warnings += [note for part in random for note in _logical_in_place_of_one(part, variables)]
    return Design(
        formula=parsed,
        evaluator=evaluator,
        variables=variables,
        fixed=model_matrix(parsed.fixed, variables, count),
        random=tuple(sorted(random, key=lambda part: -part.grouping.groups)),
        weights=None if weights is None else _positive(weight_values[rows], data.index, complete),
        data_index=data.index,
        complete=complete,
        warnings=tuple(warnings),
    )


def _read_columns(variables: Iterable[str], data: pd.DataFrame) -> tuple[Read, Dates]:
    read, dates = {}, {}
    for name in dict.fromkeys(name for text in variables for name in read_expression(text).columns):
        if name in SHORT_CONSTANTS and name not in getattr(data, "columns", ()):
            continue
        column = column_of(data, name)
        if (days := read_days(column)) is None:
            read[name] = read_column(column)
        else:
            read[name], (distinct, first) = (days, np.isnan(days)), np.unique(days, return_index=True)
            dates[name] = dict(zip(distinct.tolist(), map(label, column.iloc[first]), strict=True))
    return read, dates


def _evaluator(read: Read, dates: Dates, complete: Bools) -> Evaluator:
    # Copies, so that a model is not changed by a later change to the data.
    if complete.all():
        return Evaluator({n: v if isinstance(v, Factor) else v.copy() for n, (v, _) in read.items()}, dates)
    return Evaluator({name: values[complete] for name, (values, _) in read.items()}, dates, read)


def _optional_groups(formula: Formula, effects: Sequence[str]) -> dict[str, list[RandomTerm]]:
    """Columns that only name the groups of terms without an intercept, as in (0 + treated | therapist)."""
    terms_of: dict[str, list[RandomTerm]] = {}
    for term in formula.random:
        for name in (name for text in term.group for name in read_expression(text).columns):
            terms_of.setdefault(name, []).append(term)
    needed = {name for text in (formula.response, *effects) for name in read_expression(text).columns}
    return {
        name: terms
        for name, terms in terms_of.items()
        if name not in needed and not any(term.effects.intercept for term in terms)
    }


def _applying(terms: Sequence[RandomTerm], read: Read, dates: Dates, index: pd.Index) -> Bools:
    """The rows in which one of these terms is not zero. Only they need a group."""
    applies = np.zeros(len(index), bool)
    for term in terms:
        names = {name for text in term.effects.variables for name in read_expression(text).columns} & set(
            read
        )
        known = _complete_rows({name: read[name][1] for name in names}, len(index))[0]
        evaluator = _evaluator(read, dates, known)
        variables = {
            text: _predictor(text, evaluator(text), index, known, []) for text in term.effects.variables
        }
        applies[known] |= model_matrix(term.effects, variables, int(known.sum())).columns.any(axis=0)
    return applies


def _levels_without_groups(formula: Formula, read: Read, complete: Bools) -> list[str]:
    """Warn where blank groups take a whole arm out of the model."""
    if complete.all():
        return []
    groups = {
        name for term in formula.random for text in term.group for name in read_expression(text).columns
    }
    sides = (formula.fixed, *(term.effects for term in formula.random))
    fixed = {name for terms in sides for text in terms.variables for name in read_expression(text).columns}
    warnings = []
    for group, name in product(sorted(groups & set(read)), sorted(fixed & set(read))):
        factor, blank = known_levels(*read[name]), read[group][1]
        if blank.any() and len(factor.levels) <= _FEW_LEVELS:
            lost = set(factor[~blank].unused()) - set(factor.unused())
            if lost:
                cause = (
                    f"Every row with {name} = {listed(sorted(lost))} has a blank {group}, and was left out."
                )
                remedy = _PARTIAL_NESTING.format(group)
                if len(factor[complete].compact().levels) < 2:
                    raise InputError(cause, f"column {group!r}", remedy)
                warnings.append(f"{cause} {remedy}")
    return warnings


def _weight_column(weights: str | ArrayLike, data: pd.DataFrame) -> pd.Series:
    if isinstance(weights, str):
        return column_of(data, weights)
    if np.shape(weights) != (len(data),) or (
        isinstance(weights, pd.Series) and not weights.index.equals(data.index)
    ):
        raise InputError(
            "The weights do not match the rows of the data.",
            "weights",
            "Give a column's name, or one number for each row; a Series needs the data's index.",
        )
    return pd.Series(weights)


def _positive(values: Values, index: pd.Index, complete: Bools) -> Floats:
    weights = _finite_numbers(values, "the weights", index, complete)
    if (weights <= 0).any():
        place = f"the weights, in rows {listed(index[complete][weights <= 0], limit=3)}"
        raise InputError("Weights must be above zero.", place, "Remove rows that should not count.")
    return weights.copy()


def _complete_rows(gaps: Mapping[str, Bools], count: int) -> tuple[Bools, list[str]]:
    complete = np.ones(count, dtype=bool)
    for missing in gaps.values():
        complete &= ~missing
    if count and complete.all():
        return complete, []
    counts = ", ".join(f"{name}: {missing.sum():,}" for name, missing in gaps.items() if missing.any())
    if not complete.any():
        place = f"missing values ({counts})" if count else "the data, which have no rows"
        raise InputError("No row has all of the model's variables.", place, "Check the data and the formula.")
    return complete, [
        f"{count - complete.sum():,} of {count:,} rows were left out for missing values ({counts})."
    ]


def _finite_numbers(values: Any, place: str, index: pd.Index, complete: Bools) -> Floats:
    try:
        numbers = as_numbers(values)
    except InputError as error:
        raise InputError(error.cause, place, error.remedy) from None
    if numbers.shape != (np.count_nonzero(complete),):
        raise InputError(
            "One number for each row is needed.", place, f"Give {np.count_nonzero(complete):,} values."
        )
    if not np.isfinite(numbers).all():
        rows = index[complete][~np.isfinite(numbers)]
        raise InputError(
            f"{len(rows):,} of the values are infinite or undefined.",
            f"{place}, in rows {listed(rows, limit=3)}",
            "Correct them, change the transformation, or remove those rows from the data.",
        )
    return numbers


def _predictor(
    text: str, values: Any, index: pd.Index, complete: Bools, warnings: list[str]
) -> Factor | Floats:
    if isinstance(values, np.ndarray) and values.dtype == bool:
        values = as_factor(values)
    if isinstance(values, Polynomial):
        return np.array(
            [_finite_numbers(row, f"{text} in the formula", index, complete) for row in values.columns]
        )
    if not isinstance(values, Factor):
        return _finite_numbers(values, f"{text} in the formula", index, complete)
    factor = values.compact()
    if len(factor.levels) < 2:
        raise InputError(
            f"{text} has only one level in the complete rows, {factor.levels[0]!r}.",
            f"{text} in the formula",
            "Remove it from the formula.",
        )
    if factor is not values:
        warnings.append(f"Levels of {text} that no row uses were dropped: {listed(values.unused())}.")
    return factor


def _surprising_types(
    text: str, values: Factor | Floats, evaluator: Evaluator, data: pd.DataFrame
) -> list[str]:
    """Say how dates count, and warn of a factor that nobody asked for: one stray word makes numbers text."""
    if not isinstance(values, Factor):
        return [
            f"{name} holds dates or durations, and counts as a number of days. Dates count from 1 January "
            "1970, so the intercept, and any term that interacts with them, refers to that day. Use the "
            f"days since the study began instead, or write factor({name})."
            for name in evaluator.columns_of(text)
            if name in evaluator.dates and not text.startswith(("scale(", "poly("))
        ]
    name = text.strip("`")
    if name not in evaluator.columns or isinstance(data[name].dtype, pd.CategoricalDtype):
        return []
    numeric = sum(level.lstrip("-")[:1].isdigit() for level in values.levels) > _FEW_LEVELS
    if not (numeric or all(map(_DATE.fullmatch, values.levels))):
        return []
    return [
        f"{text} looks like numbers or dates, but is not stored as numbers, so it is a factor of "
        f"{len(values.levels):,} levels. Convert it, or write factor({text})."
    ]


def _logical_in_place_of_one(part: RandomPart, variables: Variables) -> Iterator[str]:
    """As in R, a logical is a factor. So (0 + treated | therapist) would give the controls a variance too."""
    for text in () if part.effects.intercept else part.effects.variables:
        values, group = variables[text], part.grouping
        if isinstance(values, Factor) and values.levels == ("FALSE", "TRUE"):
            cause = (
                f"{text} is true or false, so both kinds of row get a variance between the groups of "
                f"{group.name}."
            )
            untreated = np.unique(group.codes[values.codes == 0])
            if len(untreated) == 1:
                raise InputError(
                    cause, f"the random term for {group.name!r}", _PARTIAL_NESTING.format(group.name)
                )
            if not np.isin(group.codes[values.codes == 1], untreated).any():
                yield f"{cause} {_PARTIAL_NESTING.format(group.name)}"


def _random_part(term: RandomTerm, variables: Variables, evaluator: Evaluator, count: int) -> RandomPart:
    factors = tuple(evaluator(f"factor({variable})") for variable in term.group)
    codes: Ints = factors[0].compact().codes
    for factor in factors[1:]:
        codes = np.unique(codes * len(factor.levels) + factor.codes, return_inverse=True)[1]
    matrix = model_matrix(term.effects, variables, count)
    grouping = Grouping(term.name, codes, int(codes.max()) + 1, len(matrix.names))
    return RandomPart(grouping, matrix, factors, term.group, term.effects)

"""From a formula and a data frame to design columns, named, ordered and coded as R would."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.data_checks import column_of
from emameasure._common.errors import InputError, listed
from emameasure._common.factors import Factor
from emameasure._models.mixed.expressions import Evaluator, Polynomial, read_expression
from emameasure._models.mixed.formula import Formula, RandomTerm, Term, Terms, parse
from emameasure._models.mixed.structure import Grouping
from emameasure._models.mixed.variables import Values, as_factor, as_numbers, read_column

INTERCEPT = "(Intercept)"
Variables = Mapping[str, Factor | Floats]
# More than this many numbers in a design is a column of ids or measurements that was taken for a factor.
_MOST_CELLS = 250_000_000
_MOST_COLUMNS = 2_000
_FEW_LEVELS = 8


class Matrix(NamedTuple):
    """Design columns, one to a row, with their names and the term that each comes from."""

    columns: Floats
    names: tuple[str, ...]
    terms: tuple[Term, ...]


class RandomPart(NamedTuple):
    """A random term on the data."""

    grouping: Grouping
    matrix: Matrix
    factors: tuple[Factor, ...]

    def labels(self) -> list[str]:
        rows = np.empty(self.grouping.groups, dtype=np.int64)
        rows[self.grouping.codes] = np.arange(len(self.grouping.codes))
        parts = ([factor.levels[code] for code in factor.codes[rows]] for factor in self.factors)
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
    names = dict.fromkeys(name for variable in used for name in read_expression(variable).columns)
    read = {name: read_column(column_of(data, name)) for name in names}
    gaps = {name: missing for name, (_, missing) in read.items()}
    if weights is not None:
        weight_values, gaps["the weights"] = read_column(_weight_column(weights, data))
    complete, warnings = _complete_rows(gaps, len(data))
    rows = slice(None) if complete.all() else complete
    # Copies, so that a model is not changed by a later change to the data.
    evaluator = Evaluator({name: _copied(values[rows]) for name, (values, _) in read.items()})
    variables = {}
    for text in dict.fromkeys(effects):
        variables[text] = _predictor(text, evaluator(text), data.index, complete, warnings)
        warnings += _numbers_as_text(text, variables[text], data)
    count = int(complete.sum())
    random = [_random_part(term, variables, evaluator, count) for term in parsed.random]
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


def _copied(values: Values) -> Values:
    return values if isinstance(values, Factor) else values.copy()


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


def _numbers_as_text(text: str, values: Factor | Floats, data: pd.DataFrame) -> list[str]:
    """Warn of a factor that nobody asked for: one stray word makes a whole column of numbers text."""
    if (
        not isinstance(values, Factor)
        or sum(level.lstrip("-")[:1].isdigit() for level in values.levels) <= _FEW_LEVELS
    ):
        return []
    name = text.strip("`")
    if name not in data.columns or isinstance(data[name].dtype, pd.CategoricalDtype):
        return []
    return [
        f"{text} looks like numbers or dates, but is not stored as numbers, so it is a factor of "
        f"{len(values.levels):,} levels. Convert it, or write factor({text})."
    ]


def _random_part(term: RandomTerm, variables: Variables, evaluator: Evaluator, count: int) -> RandomPart:
    factors = tuple(evaluator(f"factor({variable})") for variable in term.group)
    codes: Ints = factors[0].compact().codes
    for factor in factors[1:]:
        codes = np.unique(codes * len(factor.levels) + factor.codes, return_inverse=True)[1]
    matrix = model_matrix(term.effects, variables, count)
    return RandomPart(Grouping(term.name, codes, int(codes.max()) + 1, len(matrix.names)), matrix, factors)


def contrasted_variables(terms: Terms, variables: Variables) -> list[set[str]]:
    """For each term, the factors that lose their first level, because earlier terms stand in for it."""
    codings = []
    has_constant = terms.intercept
    for position, term in enumerate(terms.terms):
        contrasted = set()
        for variable in term:
            if isinstance(variables[variable], Factor):
                rest = set(term) - {variable}
                if has_constant and (not rest or any(rest <= set(other) for other in terms.terms[:position])):
                    contrasted.add(variable)
                has_constant = True
        codings.append(contrasted)
    return codings


def model_matrix(terms: Terms, variables: Variables, count: int) -> Matrix:
    """The columns of all terms, in treatment coding."""
    blocks = [(np.broadcast_to(1.0, (1, count)), [INTERCEPT])] * terms.intercept
    owners: list[Term] = [()] * terms.intercept
    for term, contrasted in zip(terms.terms, contrasted_variables(terms, variables), strict=True):
        blocks.append(term_columns(term, variables, contrasted))
        owners += [term] * len(blocks[-1][1])
    columns = np.concatenate([np.empty((0, count)), *(block for block, _ in blocks)])
    return Matrix(columns, tuple(name for _, names in blocks for name in names), tuple(owners))


def term_columns(
    term: Term, variables: Variables, contrasted: Iterable[str] = ()
) -> tuple[Floats, list[str]]:
    """The products of a term's variables, with the first varying fastest. A lone factor's stay logical."""
    columns, names = np.ones((1, 1)), [""]
    for variable in term:
        values = variables[variable]
        if isinstance(values, Factor):
            _require_few_levels(variable, values, len(names))
            first = int(variable in contrasted)
            part = values.codes == np.arange(first, len(values.levels))[:, None]
            labels = [variable + level for level in values.levels[first:]]
        else:
            part = np.atleast_2d(values)
            labels = (
                [f"{variable}{degree + 1}" for degree in range(len(part))] if len(part) > 1 else [variable]
            )
        columns = (part[:, None] * columns).reshape(-1, part.shape[1]) if names[0] else part
        names = [f"{name}:{label}" if name else label for label in labels for name in names]
    return columns, names


def _require_few_levels(variable: str, factor: Factor, others: int) -> None:
    columns = len(factor.levels) * others
    if columns > _MOST_COLUMNS or columns * len(factor.codes) > _MOST_CELLS:
        raise InputError(
            f"{variable} has {len(factor.levels):,} levels, which makes too many columns.",
            f"{variable} in the formula",
            "If it holds numbers, convert it to numbers. If it holds ids, make it a random term.",
        )

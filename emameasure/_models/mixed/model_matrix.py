"""The columns that a formula's terms make of its variables, named, ordered and coded as R would."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError
from emameasure._common.factors import Factor
from emameasure._models.mixed.formula import Term, Terms

INTERCEPT = "(Intercept)"
Variables = Mapping[str, Factor | Floats]
# More than this many numbers in a design is a column of ids or measurements that was taken for a factor.
_MOST_CELLS = 250_000_000
_MOST_COLUMNS = 2_000


class Matrix(NamedTuple):
    """Design columns, one to a row, with their names and the term that each comes from."""

    columns: Floats
    names: tuple[str, ...]
    terms: tuple[Term, ...]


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

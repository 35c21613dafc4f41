"""Type III hypotheses, by the construction of SAS that lmerTest follows. They do not depend on the coding."""

from itertools import compress

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._common.factors import Factor
from emameasure._models.mixed.basis import Basis, orthonormalise
from emameasure._models.mixed.design import Design
from emameasure._models.mixed.formula import Term
from emameasure._models.mixed.model_matrix import term_columns

_ROUNDING = 1e-8


def type_three(design: Design, basis: Basis) -> dict[str, Floats]:
    """For each term, rows of weights on the kept coefficients. A term that is wholly aliased has none."""
    terms = design.formula.fixed.terms
    owners = [term for term, kept in zip(design.fixed.terms, basis.kept, strict=True) if kept]
    positions = {term: [i for i, owner in enumerate(owners) if owner == term] for term in terms}
    if len(terms) == 1:
        return {":".join(terms[0]): _sequential(design.fixed.columns[basis.kept])[positions[terms[0]]]}
    containers = {term: [other for other in terms if _contains(other, term, design)] for term in terms}
    hypotheses = np.eye(len(owners))
    if any(containers.values()):
        # Each coefficient as a function of the effects of all cells, to be made orthogonal to those above it.
        functions = np.concatenate([hypotheses, _first_level_columns(design, basis)], axis=1)
        for term in terms:
            if above := [i for other in containers[term] for i in positions[other]]:
                own, higher = functions[positions[term]], functions[above]
                functions[positions[term]] -= np.linalg.solve(higher @ higher.T, higher @ own.T).T @ higher
        hypotheses = functions[:, : len(owners)]
    return {":".join(term): hypotheses[positions[term]] for term in terms}


def _sequential(columns: Floats) -> Floats:
    """Each coefficient adjusted for those before it, which is lmerTest's basis for a model of one term."""
    triangle = orthonormalise(columns).loadings.T
    return triangle / triangle.diagonal()[:, None]


def _contains(outer: Term, inner: Term, design: Design) -> bool:
    """Whether `outer` is `inner` crossed with further factors."""
    extra = set(outer) - set(inner)
    return set(inner) < set(outer) and all(isinstance(design.variables[name], Factor) for name in extra)


def _first_level_columns(design: Design, basis: Basis) -> Floats:
    """Regress on the model's columns those that it lacks of a coding with a column for every cell."""
    kept = set(compress(zip(design.fixed.terms, design.fixed.names, strict=True), basis.kept))
    blocks = []
    for term in design.formula.fixed.terms:
        columns, names = term_columns(term, design.variables)
        lacking = columns[[(term, name) not in kept for name in names]]
        blocks.append(
            basis.vectors @ (lacking if design.weights is None else lacking * design.weights**0.5).T
        )
    loadings = np.concatenate(blocks, axis=1)
    coefficients = basis.to_columns() @ loadings
    # They are whole unless predictors are aliased. Rounding error would let a large intercept leak in.
    sizes = np.linalg.norm(basis.loadings[basis.kept], axis=1)[:, None]
    whole = np.round(coefficients)
    near = np.abs(coefficients - whole) * sizes <= _ROUNDING * np.linalg.norm(loadings, axis=0)
    return np.where(near | (np.abs(coefficients - whole) < _ROUNDING), whole, coefficients)

"""The likelihood of people's cell means, with its analytic gradient and Hessian.

A person's means are normal around `slopes' x`, with the covariance `Psi + diag(noise / size)`. The model is a
sum of *terms*, as in `_numerics.normal`, each times one of the person's multipliers. A covariance term (a, b)
adds its amount to both [a, b] and [b, a], and a mean term adds it to one cell's mean. *Links* make the
amounts from the parameters.

Everyone has their own covariance, so there is no inverse to share. Instead the people of a block are the last
axis of every array, and each loop runs over them, which the processor does several at a time.
"""

from typing import NamedTuple

import numpy as np

from emameasure._common.array_types import Floats, Ints
from emameasure._numerics.compiling import inlined, lean_kernel, lean_subkernel
from emameasure._numerics.newton import LARGE
from emameasure._numerics.normal import EXPECTED, LOG_2PI, NO_CURVATURE, OBSERVED, fill

MEAN = -1  # in place of a term's second cell
_BLOCK = 128


class People(NamedTuple):
    """People are the last axis."""

    values: Floats  # by cell
    sizes: Floats  # by cell
    multipliers: Floats  # the constant, the predictors, and each cell's 1 / size
    squares: Floats  # by error variance
    df: Floats  # by error variance
    weights: Floats


class Links(NamedTuple):
    """A link adds `constant * parameter` to its term's amount, or with a partner `partner * parameter / 2`.

    The first parameters are the error variances. The terms are each cell's noise, then Psi, then the means.
    """

    terms: Ints  # cell, second cell or MEAN, multiplier
    links: Ints  # parameter, term, partner or -1
    constants: Floats
    variance_of: Ints


class CellModel(NamedTuple):
    """Links with room to evaluate them. Each thread needs its own."""

    layout: Links
    gradient: Floats
    hessian: Floats
    lower: Floats
    amounts: Floats
    term_slopes: Floats
    term_curvature: Floats
    half: Floats  # parameter by term
    psi: Floats
    precision: Floats  # cell by cell by person
    spread: Floats  # likewise: R of `_numerics.normal`
    residuals: Floats  # cell by person
    evidence: Floats  # precision times residuals
    roots: Floats  # of size / noise
    scratch: Floats
    given: int  # how many of Psi's terms have their curvature with each other filled in by the caller


def empty_cell_model(layout: Links, parameters: int, people: int) -> CellModel:
    """A large model with a full Psi takes everyone in one block, for `any_cell_objective`."""
    cells, terms = len(layout.variance_of), len(layout.terms)
    entries = int((layout.terms[cells:, 1] != MEAN).sum())
    given = entries if parameters >= LARGE and entries > cells else 0
    block = people if given else _BLOCK
    return CellModel(
        layout,
        np.empty(parameters),
        np.empty((parameters, parameters)),
        np.full(parameters, -np.inf),
        np.empty(terms),
        np.empty(terms),
        np.empty((terms, terms)),
        np.empty((parameters, terms)),
        np.zeros((cells, cells)),
        np.empty((cells, cells, block)),
        np.empty((cells, cells, block)),
        np.empty((cells, block)),
        np.empty((cells, block)),
        np.empty((cells, block)),
        np.empty((3, block)),
        given,
    )


@lean_kernel
def cell_objective(
    model: CellModel, estimates: Floats, people: People, curvature: np.int64, casewise: Floats
) -> float:
    """Return minus the log-likelihood, and with a curvature fill the gradient and Hessian.

    If `casewise` has rows, it gets each person's slope along each term.
    """
    for variance in range(len(people.squares)):
        if not estimates[variance] > 0:
            return np.inf
    fill_amounts(model, estimates)
    for term in range(len(model.term_slopes)):
        model.term_slopes[term] = 0.0
    total, block = 0.0, model.scratch.shape[1]
    for first in range(0, len(people.weights), block):
        last = min(first + block, len(people.weights))
        total += _invert(model, people, first, last)
        total += _weigh_residuals(model, people, first, last, curvature)
        if curvature != NO_CURVATURE:
            _add_slopes(model, people, first, last, casewise)
            _add_curvature(model, people, first, last, curvature)
    if curvature != NO_CURVATURE:
        _follow_links(model, estimates, curvature)
    return (total + _add_squares(model, estimates, people, curvature)) / 2


@lean_subkernel
def fill_amounts(model: CellModel, estimates: Floats) -> None:
    terms, links, amounts = model.layout.terms, model.layout.links, model.amounts
    for term in range(len(amounts)):
        amounts[term] = 0.0
    for link in range(len(links)):
        partner = links[link, 2]
        factor = model.layout.constants[link] if partner < 0 else estimates[partner] / 2
        amounts[links[link, 1]] += factor * estimates[links[link, 0]]
    for term in range(len(model.psi), len(amounts)):
        a, b = terms[term, 0], terms[term, 1]
        if b != MEAN:
            model.psi[a, b] = model.psi[b, a] = amounts[term] * (2 if a == b else 1)


@inlined
def _invert(model: CellModel, people: People, first: int, last: int) -> float:
    """Fill `precision` with D (I + D Psi D)^-1 D, where D holds the roots, and sum the log determinants.

    A cell without prompts has a root of 0, and so needs no case of its own.
    """
    matrix, roots, width, cells = model.precision, model.roots, last - first, len(model.psi)
    inverse, ratio, determinant = model.scratch[0], model.scratch[1], model.scratch[2]
    for i in range(cells):
        sizes, scale = people.sizes[i, first:last], 0.5 / model.amounts[i]
        for p in range(width):
            roots[i, p] = np.sqrt(sizes[p] * scale)
        for j in range(i + 1):
            psi, unit = model.psi[i, j], 1.0 if i == j else 0.0
            for p in range(width):
                matrix[i, j, p] = unit + roots[i, p] * psi * roots[j, p]
    total, weights = 0.0, people.weights[first:last]
    for k in range(cells):  # sweep the lower triangle, which ends as minus the inverse
        for p in range(width):
            inverse[p] = 1 / matrix[k, k, p]
            determinant[p] = matrix[k, k, p] * (determinant[p] if k % 8 else 1.0)
        if k % 8 == 7 or k == cells - 1:  # logarithms are slow, and a product of eight cannot overflow
            for p in range(width):
                if weights[p] > 0:
                    total += weights[p] * np.log(determinant[p])
        for i in range(cells):
            if i != k:
                across = matrix[max(i, k), min(i, k)]
                for p in range(width):
                    ratio[p] = across[p] * inverse[p]
                for j in range(i + 1):
                    if j != k:
                        target, other = matrix[i, j], matrix[max(j, k), min(j, k)]
                        for p in range(width):
                            target[p] -= ratio[p] * other[p]
        for i in range(cells):
            across = matrix[max(i, k), min(i, k)]
            for p in range(width):
                across[p] = -inverse[p] if i == k else across[p] * inverse[p]
    for i in range(cells):
        for j in range(i + 1):
            for p in range(width):
                ratio[p] = -matrix[i, j, p] * roots[i, p] * roots[j, p]
            for p in range(width):
                matrix[i, j, p] = ratio[p]
                matrix[j, i, p] = ratio[p]
    return total


@inlined
def _weigh_residuals(model: CellModel, people: People, first: int, last: int, curvature: np.int64) -> float:
    """Fill `evidence` and `spread`, and sum the squared Mahalanobis distances."""
    terms, precision, residuals, evidence = (
        model.layout.terms,
        model.precision,
        model.residuals,
        model.evidence,
    )
    width, cells, weights = last - first, len(model.psi), people.weights[first:last]
    for i in range(cells):
        values = people.values[i, first:last]
        for p in range(width):
            residuals[i, p] = values[p]
            evidence[i, p] = 0.0
    for term in range(len(terms)):
        if terms[term, 1] == MEAN:
            target, predictor = residuals[terms[term, 0]], people.multipliers[terms[term, 2], first:last]
            amount = model.amounts[term]
            for p in range(width):
                target[p] -= amount * predictor[p]
    total = 0.0
    for i in range(cells):
        for j in range(cells):
            for p in range(width):
                evidence[i, p] += precision[i, j, p] * residuals[j, p]
        for p in range(width):
            total += weights[p] * evidence[i, p] * residuals[i, p]
    observed = 1.0 if curvature == OBSERVED else 0.0
    for i in range(cells):
        for j in range(cells):
            for p in range(width):
                model.spread[i, j, p] = (
                    observed * evidence[i, p] * evidence[j, p] + (0.5 - observed) * precision[i, j, p]
                )
    return total


@inlined
def _add_slopes(model: CellModel, people: People, first: int, last: int, casewise: Floats) -> None:
    terms, slopes, weights = model.layout.terms, model.scratch[0], people.weights[first:last]
    for term in range(len(terms)):
        a, b, multiplier = terms[term, 0], terms[term, 1], people.multipliers[terms[term, 2], first:last]
        along_a = model.evidence[a]
        if b == MEAN:
            for p in range(len(weights)):
                slopes[p] = -multiplier[p] * along_a[p]
        else:
            along_b, expected = model.evidence[b], model.precision[a, b]
            for p in range(len(weights)):
                slopes[p] = multiplier[p] * (expected[p] - along_a[p] * along_b[p])
        total = 0.0
        for p in range(len(weights)):
            total += weights[p] * slopes[p]
        model.term_slopes[term] += total
        if len(casewise):
            for p in range(len(weights)):
                casewise[term, first + p] = slopes[p]


@inlined
def _add_curvature(model: CellModel, people: People, first: int, last: int, curvature: np.int64) -> None:
    terms, precision, spread, evidence = model.layout.terms, model.precision, model.spread, model.evidence
    width, weights, weighted = last - first, people.weights[first:last], model.scratch[0]
    for term in range(len(terms)):
        a, b, own = terms[term, 0], terms[term, 1], people.multipliers[terms[term, 2], first:last]
        for p in range(width):
            weighted[p] = weights[p] * own[p]
        cells = len(model.psi)
        for other in range(cells if cells <= term < cells + model.given else term + 1):
            c, d, times = terms[other, 0], terms[other, 1], people.multipliers[terms[other, 2], first:last]
            total = 0.0
            if d == MEAN:
                for p in range(width):
                    total += weighted[p] * times[p] * precision[a, c, p]
            elif b != MEAN:
                for p in range(width):
                    straight = precision[a, c, p] * spread[b, d, p] + precision[b, d, p] * spread[a, c, p]
                    crossed = precision[a, d, p] * spread[b, c, p] + precision[b, c, p] * spread[a, d, p]
                    total += weighted[p] * times[p] * (straight + crossed)
            elif curvature == OBSERVED:
                for p in range(width):
                    shift = precision[a, c, p] * evidence[d, p] + precision[a, d, p] * evidence[c, p]
                    total += weighted[p] * times[p] * shift
            total += model.term_curvature[term, other] if first else 0.0
            model.term_curvature[term, other] = model.term_curvature[other, term] = total


@inlined
def _follow_links(model: CellModel, estimates: Floats, curvature: np.int64) -> None:
    """The chain rule, from the terms to the parameters."""
    links, by_term, half, hessian = model.layout.links, model.term_curvature, model.half, model.hessian
    fill(half, 0.0)
    fill(hessian, 0.0)
    for parameter in range(len(hessian)):
        model.gradient[parameter] = 0.0
    for link in range(len(links)):
        parameter, term, partner = links[link, 0], links[link, 1], links[link, 2]
        factor, slope = (
            model.layout.constants[link] if partner < 0 else estimates[partner],
            model.term_slopes[term],
        )
        model.gradient[parameter] += factor * slope
        for other in range(len(by_term)):
            half[parameter, other] += factor * by_term[term, other]
        if partner >= 0 and curvature == OBSERVED:
            hessian[parameter, partner] += slope
        elif partner == parameter:  # keeps the expected information regular where Psi is singular
            hessian[parameter, parameter] += abs(slope)
    for parameter in range(len(hessian)):  # so that the second product also runs along rows
        for term in range(len(by_term)):
            by_term[term, parameter] = half[parameter, term]
    for link in range(len(links)):
        parameter, term, partner = links[link, 0], links[link, 1], links[link, 2]
        factor = model.layout.constants[link] if partner < 0 else estimates[partner]
        for other in range(len(hessian)):
            hessian[parameter, other] += factor * by_term[term, other]


@inlined
def _add_squares(model: CellModel, estimates: Floats, people: People, curvature: np.int64) -> float:
    """The part that the prompts' scatter around the person's own means adds."""
    total, weights = 0.0, people.weights
    for variance in range(len(people.squares)):
        squares, df, noise = 0.0, 0.0, estimates[variance]
        for p in range(len(weights)):
            squares += weights[p] * people.squares[variance, p]
            df += weights[p] * people.df[variance, p]
        total += df * (LOG_2PI + np.log(noise)) + squares / noise
        model.gradient[variance] += (df - squares / noise) / (2 * noise)
        bend = df / 2 if curvature == EXPECTED else squares / noise - df / 2
        model.hessian[variance, variance] += bend / (noise * noise)
    for cell in range(len(model.psi)):
        present = 0.0
        for p in range(len(weights)):
            present += weights[p] if people.sizes[cell, p] > 0 else 0.0
        total += present * (LOG_2PI + np.log(estimates[model.layout.variance_of[cell]]))
    return total

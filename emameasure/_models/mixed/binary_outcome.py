"""A logistic model's outcome as counts of events, and what about it keeps the model from being estimated."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from emameasure._common.array_types import Bools, Floats
from emameasure._common.errors import InputError, listed
from emameasure._common.factors import Factor
from emameasure._models.mixed.binomial import Counts
from emameasure._models.mixed.design import Design
from emameasure._models.mixed.estimation import require_several_groups

_OUTCOMES = "Give 0 and 1, true and false, two categories, or cbind(events, non_events)."


class Outcome(NamedTuple):
    counts: Counts  # weighted
    trials: Floats  # unweighted
    log_coefficients: float  # the sum of the log binomial coefficients
    notes: list[str]


def read_outcome(design: Design) -> Outcome:
    place, outcome = f"the outcome, {design.formula.response}", design.evaluator(design.formula.response)
    weights = np.ones(np.count_nonzero(design.complete)) if design.weights is None else design.weights
    notes = []
    if isinstance(outcome, Factor):
        outcome = outcome.compact()
        if len(outcome.levels) > 2:
            raise InputError(
                f"The outcome has more than two values: {listed(outcome.levels)}.", place, _OUTCOMES
            )
        notes.append(f"The event is {design.formula.response} = {outcome.levels[-1]!r}.")
        outcome = outcome.codes
    if isinstance(outcome, list) and len(outcome) == 2:
        events, failures = (design.numbers(values, place) for values in outcome)
    else:
        shares = design.numbers(outcome, place)
        binary = np.isin(shares, (0, 1)).all()
        events, failures = (shares, 1 - shares) if binary else (shares * weights, (1 - shares) * weights)
        weights = weights if binary else np.ones(len(shares))
    both = np.array([events, failures])
    if (both < 0).any() or (np.abs(both - both.round()) > 1e-3).any():
        raise InputError("The outcome is not binary, nor a count of events.", place, _OUTCOMES)
    events, failures = both.round()
    if not (events.any() and failures.any()):
        raise InputError(
            "The outcome is the same in every row.", place, "A model needs events and non-events."
        )
    trials = events + failures
    ways = special.gammaln(trials + 1) - special.gammaln(events + 1) - special.gammaln(failures + 1)
    return Outcome(
        Counts(events / np.maximum(trials, 1), trials * weights), trials, float(weights @ ways), notes
    )


def require_estimable_intercepts(design: Design, counts: Counts) -> None:
    for term, part in zip(design.formula.random, design.random, strict=True):
        if term.effects.terms:
            raise InputError(
                "glmer fits random intercepts only.", "the formula", "Write each term as (1 | group)."
            )
        name, _, groups, _ = part.grouping
        require_several_groups(part.grouping)
        if groups == len(counts.trials) and np.isin(counts.shares, (0, 1)).all():
            raise InputError(
                f"{name!r} has one yes or no in each group, which says nothing about its variance.",
                f"the random term for {name!r}",
                "Remove the term.",
            )


def separation_warnings(design: Design, counts: Counts, separated: Bools, infinite: pd.Index) -> list[str]:
    warnings = []
    if separated.any():
        warnings.append(
            f"Separation: the predictors fix the outcome of {separated.sum():,} rows, so there is no finite "
            f"estimate for {listed(infinite)}. Merge rare categories, or remove the predictor."
        )
    for name, codes, _, _ in (part.grouping for part in design.random):
        if not (np.bincount(codes, counts.events) * np.bincount(codes, counts.trials - counts.events)).any():
            warnings.append(
                f"The outcome never varies within a group of {name!r}, so its variance has no bound and "
                "these numbers mean little. Analyse one row for each group."
            )
    return warnings

"""The binomial likelihood with a logit link, and the search for rows that the predictors separate."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from emameasure._common.array_types import Bools, Floats
from emameasure._models.mixed.basis import orthonormalise

# Beyond these log odds a probability is taken for 0 or 1, as in R.
_EXTREME = 30.0


@dataclass(frozen=True, eq=False)
class Counts:
    """Each row's share of events among its trials. A row of no trials has no part in the fit."""

    shares: Floats
    trials: Floats

    @cached_property
    def events(self) -> Floats:
        return self.shares * self.trials

    @cached_property
    def saturated_loglik(self) -> float:
        """Without the binomial coefficients."""
        failures = self.trials - self.events
        return float(
            (special.xlogy(self.events, self.shares) + special.xlogy(failures, 1 - self.shares)).sum()
        )


class Working:
    """The deviance at a linear predictor, and the weighted regression that improves on it."""

    def __init__(self, counts: Counts, predictor: Floats) -> None:
        self.counts, self.predictor = counts, predictor
        self._bounded = np.clip(predictor, -_EXTREME, _EXTREME)
        self._odds = np.exp(self._bounded)
        self._total = 1 + self._odds
        loglik = np.einsum("i,i", counts.events, self._bounded) - np.einsum(
            "i,i", counts.trials, np.log(self._total)
        )
        self.deviance = 2 * (counts.saturated_loglik - loglik)

    @cached_property
    def weights(self) -> Floats:
        return self.counts.trials * self._odds / self._total**2

    @cached_property
    def response(self) -> Floats:
        shares = self.counts.shares
        return self.predictor + (shares / self._odds - (1 - shares)) * self._total


def combination(coefficients: Floats, columns: Floats) -> Floats:
    """A weighted sum of columns, without BLAS, whose threads cost more than they save at this size."""
    return np.einsum("j,ji->i", coefficients, columns)


class Regression(NamedTuple):
    """A logistic regression without random effects, on the rows that are not separated."""

    working: Working
    separated: Bools


def plain_regression(counts: Counts, columns: Floats) -> Regression:
    """Fit the fixed effects alone. Where some of them are infinite, the fit is the limit as they grow.

    In that limit the separated rows are predicted perfectly, and say nothing about anything else.
    """
    separated = np.zeros(len(counts.trials), dtype=bool)
    while True:
        remaining = Counts(counts.shares, np.where(separated, 0.0, counts.trials))
        working, step = _score(remaining, orthonormalise(columns, remaining.trials > 0).vectors)
        # Once the deviance has settled, only separated rows still move, by about one unit a step or more.
        running = (remaining.trials > 0) & np.where(step > 0, counts.shares == 1, counts.shares == 0)
        running &= np.abs(step) > 0.5
        if not running.any():
            return Regression(working, separated)
        separated |= running


def _score(counts: Counts, vectors: Floats) -> tuple[Working, Floats]:
    """Fisher scoring until the deviance settles; also the step that would come next."""
    working = Working(counts, np.zeros(len(counts.trials)))
    for _ in range(200):
        weighted = vectors * working.weights
        score = np.einsum("ji,i->j", weighted, working.response - working.predictor)
        change = np.linalg.solve(
            np.einsum("ji,ki->jk", weighted, vectors) + 1e-14 * np.eye(len(vectors)), score
        )
        step = combination(change, vectors)
        if score @ change < 1e-6:
            break
        trials = (Working(counts, working.predictor + step / 2**halvings) for halvings in range(30))
        working = next((trial for trial in trials if trial.deviance < working.deviance), working)
    return working, step

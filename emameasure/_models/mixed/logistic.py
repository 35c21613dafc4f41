"""`glmer`, and the fitted logistic mixed model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from emameasure._common.array_types import Bools, Floats
from emameasure._common.errors import InputError, listed
from emameasure._common.factors import Factor
from emameasure._common.printing import Record
from emameasure._common.setting_checks import PROBABILITY
from emameasure._models.mixed import summaries
from emameasure._models.mixed.basis import orthonormalise
from emameasure._models.mixed.binomial import Counts, plain_regression
from emameasure._models.mixed.design import Design, build_design
from emameasure._models.mixed.estimation import require_several_groups
from emameasure._models.mixed.laplace import LaplaceFit, fit_laplace
from emameasure._numerics.distributions import critical_value, two_sided_p

_OUTCOMES = "Give 0 and 1, true and false, two categories, or cbind(events, non_events)."


@dataclass(frozen=True, repr=False, eq=False)
class LogisticMixedModel(Record):
    """A fitted logistic mixed model, from `glmer`.

    `n` counts the rows used. `singular` means that a variance is zero. `separated` means that the predictors
    fix the outcome of some rows, so that some coefficients are infinite: those are NaN, and the others stand.
    """

    formula: str
    n: int
    loglik: float
    converged: bool
    singular: bool
    separated: bool
    warnings: tuple[str, ...]
    _design: Design
    _names: pd.Index
    _to_coefficients: Floats
    _fit: LaplaceFit
    _probabilities: Floats

    def coefficients(self, *, level: float = 0.95) -> pd.DataFrame:
        """The fixed effects as log odds, under R's names: estimate, se, z, p, ci_low and ci_high."""
        PROBABILITY.require("level", level)
        estimate = self._to_coefficients @ self._fit.coefficients
        se = np.sqrt(self.covariance().to_numpy().diagonal())
        z, reach = estimate / se, critical_value(level=level) * se
        columns = {"estimate": estimate, "se": se, "z": z, "p": two_sided_p(z)}
        return pd.DataFrame(
            columns | {"ci_low": estimate - reach, "ci_high": estimate + reach}, self._names.view()
        )

    def odds_ratios(self, *, level: float = 0.95) -> pd.DataFrame:
        """The fixed effects as odds ratios within a group: odds_ratio, ci_low, ci_high and p."""
        table = self.coefficients(level=level).rename(columns={"estimate": "odds_ratio"})
        with np.errstate(over="ignore"):
            return np.exp(table[["odds_ratio", "ci_low", "ci_high"]]).assign(p=table.p)

    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of the fixed effects, from the Hessian over them and the variances."""
        matrix = self._to_coefficients @ self._fit.covariance @ self._to_coefficients.T
        return pd.DataFrame(matrix, self._names.view(), self._names.rename(None))

    @property
    def variances(self) -> pd.DataFrame:
        """Each random intercept's group, term, variance and sd, in log odds."""
        return summaries.variance_table(self._design, list(self._fit.sds.reshape(-1, 1, 1) ** 2), None)

    def random_effects(self) -> pd.DataFrame:
        """Predicted random intercepts: group, level, term, estimate, and the conditional sd."""
        return summaries.effects_table(self._design, self._fit.effects)

    def fitted(self) -> pd.Series:
        """The probability of the event in each row used, with its groups' effects, on the data's index."""
        return pd.Series(self._probabilities, self._design.index, name="fitted", copy=True)

    def _heading(self) -> str:
        return summaries.describe(
            self._design, "Logistic mixed model by Laplace's approximation", self.loglik
        )

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {
            "Fixed effects": self.coefficients(),
            "Odds ratios": self.odds_ratios(),
            "Variances": self.variances,
        }


def glmer(formula: str, data: pd.DataFrame, *, weights: str | ArrayLike | None = None) -> LogisticMixedModel:
    """Fit a logistic model with random intercepts, such as "excluded ~ arm + (1 | school)", as lme4 does.

    The outcome is 0 or 1, true or false, two categories of which the second is the event, `cbind(events,
    non_events)`, or a proportion with the numbers of trials as `weights`. Predictors are treated as in
    `lmer`.
    """
    design = build_design(formula, data, weights)
    counts, log_coefficients, notes = _read_outcome(design)
    _require_estimable_intercepts(design, counts)
    kept = orthonormalise(design.fixed.columns, counts.trials > 0).kept
    columns, names = design.fixed.columns[kept], summaries.coefficient_names(design, kept)
    plain, separated = plain_regression(counts, columns)
    if not plain.counts.trials.any():
        raise InputError(
            "The predictors tell events from non-events perfectly, so no odds ratio is finite.",
            f"the formula {formula!r}",
            "Remove the predictor that gives the outcome away.",
        )
    basis = orthonormalise(columns, plain.counts.trials > 0)
    fit = fit_laplace(plain.counts, basis.vectors, [part.grouping for part in design.random], plain)
    to_coefficients = basis.rotate(np.eye(len(names)))
    return LogisticMixedModel(
        formula=formula,
        n=len(counts.trials),
        loglik=counts.saturated_loglik + log_coefficients - fit.deviance / 2,
        converged=fit.converged,
        singular=not fit.sds.all(),
        separated=bool(separated.any()),
        warnings=(
            *summaries.design_warnings(design, kept),
            *notes,
            *_separation_warnings(
                design, plain.counts, separated, names[np.isnan(to_coefficients).any(axis=1)]
            ),
            *summaries.fit_warnings(design, fit.converged, np.flatnonzero(fit.sds == 0).tolist()),
        ),
        _design=design,
        _names=names,
        _to_coefficients=to_coefficients,
        _fit=fit,
        _probabilities=np.where(
            separated, counts.shares, np.where(counts.trials > 0, special.expit(fit.predictor), np.nan)
        ),
    )


def _read_outcome(design: Design) -> tuple[Counts, float, list[str]]:
    """The counts, the sum of the log binomial coefficients, and any warning."""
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
    return Counts(events / np.maximum(trials, 1), trials * weights), float(weights @ ways), notes


def _require_estimable_intercepts(design: Design, counts: Counts) -> None:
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


def _separation_warnings(design: Design, counts: Counts, separated: Bools, infinite: pd.Index) -> list[str]:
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

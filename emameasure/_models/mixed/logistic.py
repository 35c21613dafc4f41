"""`glmer`, and the fitted logistic mixed model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError
from emameasure._common.progress import working_on
from emameasure._common.setting_checks import PROBABILITY
from emameasure._models.mixed import summaries
from emameasure._models.mixed.basis import orthonormalise
from emameasure._models.mixed.binary_outcome import (
    Outcome,
    read_outcome,
    require_estimable_intercepts,
    separation_warnings,
)
from emameasure._models.mixed.binomial import Counts, combination, plain_regression
from emameasure._models.mixed.bootstrap import percentile_limits
from emameasure._models.mixed.design import build_design
from emameasure._models.mixed.fixed_effects import FittedModel, FixedPart, Likelihood, Tester
from emameasure._models.mixed.inference import wald
from emameasure._models.mixed.laplace import LaplaceFit, fit_laplace
from emameasure._models.mixed.multiplicity import Family
from emameasure._models.mixed.profile import share_limits
from emameasure._models.mixed.structure import Grouping
from emameasure._models.mixed.variance_shares import Shares, icc_shares, r_squared
from emameasure._numerics.distributions import chi_square_p

_LATENT_VARIANCE = np.pi**2 / 3  # of the logistic distribution


@dataclass(frozen=True, repr=False, eq=False)
class LogisticMixedModel(FittedModel):
    """A fitted logistic mixed model, which `glmer` returns. Its tests and intervals are Wald's.

    Attributes:
        formula: The formula as it was given.
        n: The number of rows that were used.
        loglik: The log-likelihood, by Laplace's approximation.
        converged: Whether the search for the estimates ended normally.
        singular: Whether a variance is zero.
        separated: Whether the predictors fix the outcome of some rows, as in an arm without any event. Some
            coefficients are then infinite, and are shown as missing. The others are still valid.
        warnings: What you should know before you use the numbers.
    """

    formula: str
    n: int
    loglik: float
    converged: bool
    singular: bool
    separated: bool
    warnings: tuple[str, ...]
    _part: FixedPart
    _outcome: Outcome
    _fit: LaplaceFit
    _probabilities: Floats

    def coefficients(self, *, level: float = 0.95) -> pd.DataFrame:
        """Test the fixed effects, which are log odds and have the names that R gives them.

        Args:
            level: The confidence level of the intervals.

        Returns:
            A row for each coefficient, with `estimate`, `se`, `z`, `p`, `ci_low` and `ci_high`.
        """
        family = Family(PROBABILITY.require("level", level))
        columns = family.columns(*self._tester().t_tests(self._part.to_coefficients))
        return pd.DataFrame(columns, self._part.names.view()).drop(columns="df").rename(columns={"t": "z"})

    def odds_ratios(self, *, level: float = 0.95) -> pd.DataFrame:
        """Give the fixed effects as odds ratios. They compare people within the same group.

        Args:
            level: The confidence level of the intervals.

        Returns:
            A row for each coefficient, with `odds_ratio`, `ci_low`, `ci_high` and `p`.
        """
        table = self.coefficients(level=level).rename(columns={"estimate": "odds_ratio"})
        with np.errstate(over="ignore"):
            return np.exp(table[["odds_ratio", "ci_low", "ci_high"]]).assign(p=table.p)

    def covariance(self) -> pd.DataFrame:
        """Give the covariance matrix of the fixed effects, which allows for the estimated variances.

        Returns:
            A row and a column for each coefficient.
        """
        back, names = self._part.to_coefficients, self._part.names
        return pd.DataFrame(back @ self._fit.covariance @ back.T, names.view(), names.rename(None))

    def anova(self) -> pd.DataFrame:
        """Test each term of the formula as a whole, with type III Wald tests.

        The other factors are averaged over with equal weights. A covariate that is in an interaction is held
        at zero, so centre it. A term that the others determine, or that has an infinite coefficient, has no
        test.

        Returns:
            A row for each term, with `chisq`, `df` and `p`.
        """
        back, by_term = self._part.to_coefficients, self._part.by_term
        infinite, chisq = np.isnan(back).any(axis=1), np.full(len(by_term), np.nan)
        for number, rows in enumerate(by_term.values()):
            if len(rows) and not rows[:, infinite].any():
                chisq[number] = len(rows) * self._tester().f_tests([rows @ np.nan_to_num(back)])[0][0]
        df = [len(rows) for rows in by_term.values()]
        columns = {"chisq": chisq, "df": df, "p": chi_square_p(chisq, df)}
        return pd.DataFrame(columns, pd.Index(list(by_term), name="term"))

    @property
    def variances(self) -> pd.DataFrame:
        """Each random intercept's `group`, `term`, `variance` and `sd`, in log odds."""
        return summaries.variance_table(self._design, list(self._fit.sds.reshape(-1, 1, 1) ** 2), None)

    def random_effects(self) -> pd.DataFrame:
        """Predict each group's random intercept, as R's `ranef` does.

        Returns:
            A table with `group`, `level`, `term`, `estimate`, and the conditional `sd`.
        """
        return summaries.effects_table(self._design, self._fit.effects)

    def fitted(self) -> pd.Series:
        """Give the probability of the event in each row that was used, with the effects of its groups.

        Returns:
            The probabilities, on the data's index.
        """
        return pd.Series(self._probabilities, self._design.index, name="fitted", copy=True)

    def predict(self, frame: pd.DataFrame, *, random: bool = True) -> pd.Series:
        """Predict the probability of the event in new rows.

        Args:
            frame: The rows, with the columns of the formula's right side.
            random: True adds the effects of the groups that the model knows. A new or blank group counts as a
                typical one. False uses the fixed effects alone, and needs no columns of groups.

        Returns:
            The probabilities, on the frame's index. One is missing where its row lacks a predictor.
        """
        effects = [means.reshape(-1, 1) for means, _ in self._fit.effects] if random else None
        return special.expit(self._predictions(frame, effects))

    def r_squared(self) -> pd.Series:
        """Give the share of the variance that the model explains, as Nakagawa and Schielzeth define it.

        It is on the scale of the log odds, where the residual variance is pi squared over 3.

        Returns:
            `marginal` is the share that the fixed effects explain, and `conditional` adds the random effects.
        """
        fixed = self._part.fitted.rotate(self._design.fixed.columns.T) @ self._fit.coefficients
        return r_squared(self._design, fixed, _variances(self._fit), None)

    def icc(
        self, *, bootstrap: int = 0, level: float = 0.95, seed: int = 0, jobs: int | None = None
    ) -> pd.DataFrame:
        """Give the intraclass correlations, with intervals from the profile likelihood.

        They are on the scale of the log odds, where the residual variance is pi squared over 3. That makes
        them larger than the ICC of the 0/1 outcome itself, which is the one that a power calculation needs.

        Args:
            bootstrap: How many parametric replicates to draw, for percentile intervals instead.
            level: The confidence level of the intervals.
            seed: The same seed gives the same bootstrap.
            jobs: How many cores the bootstrap uses; -1 uses all of them. It does not change the numbers.

        Returns:
            A row for each grouping. `icc` is its own share of the variance, with `ci_low` and `ci_high`.
            `cumulative` adds the groupings above it, and has `cumulative_low` and `cumulative_high`.
        """
        PROBABILITY.require("level", level)
        shares = icc_shares(self._design, None)
        if bootstrap:
            groupings = [part.grouping for part in self._design.random]
            fitted = self._part.fitted.vectors, self._fit.coefficients, self._fit.sds
            replicate = partial(_replicate, shares, self._outcome, groupings, *fitted)
            low, high, count = percentile_limits(replicate, bootstrap, level=level, seed=seed, jobs=jobs)
            return shares.table(_variances(self._fit), (low, high), replicates=count)
        limits = cache(lambda terms: share_limits(self._fit, np.array(terms), _LATENT_VARIANCE, level))
        with working_on("the intervals of the ICCs"):
            found = np.array([[limits(tuple(row[:-1] > 0)) for row in part] for part in shares.parts])
        return shares.table(_variances(self._fit), (found[..., 0], found[..., 1]))

    @property
    def _fixed(self) -> FixedPart:
        return self._part

    def _tester(self, ddf: str = "satterthwaite") -> Tester:
        if ddf != "satterthwaite":
            raise InputError(
                "A logistic model has z tests, and no choice of degrees of freedom.", "ddf", "Leave it out."
            )
        return wald(self._fit.coefficients, self._fit.covariance)

    def _likelihood(self) -> Likelihood:
        counts, size = self._outcome.counts, len(self._part.names) + len(self._fit.sds)
        return Likelihood(self.loglik, size, self.converged, np.array([counts.shares, counts.trials]))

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


def _variances(fit: LaplaceFit) -> Floats:
    return np.append(fit.sds**2, _LATENT_VARIANCE)


def _replicate(
    shares: Shares,
    outcome: Outcome,
    groupings: Sequence[Grouping],
    vectors: Floats,
    coefficients: Floats,
    sds: Floats,
    generator: np.random.Generator,
) -> Floats | None:
    """Rows that have no part in the fit are zero in `vectors`, and have none in a replicate either."""
    predictor = combination(coefficients, vectors)
    for grouping, sd in zip(groupings, sds, strict=True):
        predictor += generator.normal(0, sd, grouping.groups)[grouping.codes]
    events = generator.binomial(outcome.trials.astype(np.int64), special.expit(predictor))
    counts = Counts(events / np.maximum(outcome.trials, 1), outcome.counts.trials * vectors.any(axis=0))
    plain, _ = plain_regression(counts, vectors)
    try:
        fit = fit_laplace(
            plain.counts, orthonormalise(vectors, plain.counts.trials > 0).vectors, groupings, plain
        )
    except InputError:
        return None
    return shares(_variances(fit)) if fit.converged else None


def glmer(formula: str, data: pd.DataFrame, *, weights: str | ArrayLike | None = None) -> LogisticMixedModel:
    """Fit a logistic model with random intercepts, as R's lme4 does. Predictors are treated as in `lmer`.

    Args:
        formula: The model in lme4's notation, such as "excluded ~ arm + (1 | school)". The outcome is 0 or 1,
            true or false, two categories of which the second is the event, `cbind(events, non_events)`, or a
            proportion.
        data: A row for each observation.
        weights: For a proportion, the numbers of trials, as a column's name or a number for each row.

    Returns:
        The fitted `LogisticMixedModel`.

    Examples:
        >>> prompts = ema.simulate(seed=1).prompts.dropna().eval("is_sad = sad > 2")
        >>> model = trial.glmer("is_sad ~ stressor + (1 | id)", prompts)
        >>> model.odds_ratios().iloc[:, :3].round(1)
                     odds_ratio  ci_low  ci_high
        term
        (Intercept)         0.3     0.3      0.4
        stressor            2.2     1.8      2.6
    """
    design = build_design(formula, data, weights)
    outcome = read_outcome(design)
    counts = outcome.counts
    require_estimable_intercepts(design, counts)
    fitted = terms = orthonormalise(design.fixed.columns, counts.trials > 0)
    kept, columns = terms.kept, design.fixed.columns[terms.kept]
    plain, separated = plain_regression(counts, columns)
    if not plain.counts.trials.any():
        raise InputError(
            "The predictors tell events from non-events perfectly, so no odds ratio is finite.",
            f"the formula {formula!r}",
            "Remove the predictor that gives the outcome away.",
        )
    if separated.any():
        fitted = orthonormalise(design.fixed.columns, plain.counts.trials > 0)
    if design.weights is not None or not counts.trials.all():
        root_weights = 1.0 if design.weights is None else design.weights**0.5
        terms = orthonormalise(design.fixed.columns * kept[:, None], root_weights)
    fit = fit_laplace(plain.counts, fitted.vectors, [part.grouping for part in design.random], plain)
    to_coefficients = orthonormalise(columns, plain.counts.trials > 0).rotate(np.eye(len(columns)))
    part = FixedPart(design, terms, fitted, to_coefficients, log_odds=True)
    infinite = part.names[np.isnan(to_coefficients).any(axis=1)]
    return LogisticMixedModel(
        formula=formula,
        n=len(counts.trials),
        loglik=counts.saturated_loglik + outcome.log_coefficients - fit.deviance / 2,
        converged=fit.converged,
        singular=not fit.sds.all(),
        separated=bool(separated.any()),
        warnings=(
            *summaries.design_warnings(design, kept),
            *outcome.notes,
            *separation_warnings(design, plain.counts, separated, infinite),
            *summaries.fit_warnings(design, fit.converged, np.flatnonzero(fit.sds == 0).tolist()),
        ),
        _part=part,
        _outcome=outcome,
        _fit=fit,
        _probabilities=np.where(
            separated, counts.shares, np.where(counts.trials > 0, special.expit(fit.predictor), np.nan)
        ),
    )

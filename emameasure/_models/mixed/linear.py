"""`lmer`, and the fitted linear mixed model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError
from emameasure._common.printing import Record
from emameasure._common.setting_checks import POSITIVE, PROBABILITY, require_choice
from emameasure._models.mixed import effect_sizes, marginal, summaries
from emameasure._models.mixed.design import Design, build_design
from emameasure._models.mixed.estimation import Problem, Solution, prepare, solve
from emameasure._models.mixed.hypotheses import type_three
from emameasure._models.mixed.inference import (
    KenwardRoger,
    Satterthwaite,
    kenward_roger,
    require_separate_from_fixed,
    satterthwaite,
    variances_are_identified,
)
from emameasure._models.mixed.marginal import Names, Settings
from emameasure._models.mixed.multiplicity import adjusted
from emameasure._numerics.distributions import critical_value, f_p, two_sided_p

_METHODS: dict[str, Callable[[Solution], Satterthwaite | KenwardRoger]] = {
    "satterthwaite": satterthwaite,
    "kenward-roger": kenward_roger,
}
_T_COLUMNS = pd.Index(["estimate", "se", "df", "t", "p", "ci_low", "ci_high"])
_F_COLUMNS = pd.Index(["F", "num_df", "den_df", "p"])


@dataclass(frozen=True, eq=False)
class _Shared:
    """What a model has in common with its refits."""

    design: Design
    problem: Problem
    warnings: tuple[str, ...]

    @cached_property
    def names(self) -> pd.Index:
        return summaries.coefficient_names(self.design, self.problem.basis.kept)

    @cached_property
    def hypotheses(self) -> tuple[pd.Index, list[Floats]]:
        by_term = type_three(self.design, self.problem.basis)
        rotated = [rows @ self.problem.to_coefficients for rows in by_term.values()]
        return pd.Index(list(by_term), name="term"), rotated


@dataclass(frozen=True, repr=False, eq=False)
class LinearMixedModel(Record):
    """A fitted linear mixed model, from `lmer`.

    `loglik` is the restricted log-likelihood if `reml`. `n` counts the rows used. `singular` means that a
    variance is zero or a correlation perfect; the estimates are still those of highest likelihood.

    Wherever there is a `ddf`, it chooses the degrees of freedom: "satterthwaite", or "kenward-roger", which
    also corrects the standard errors and needs REML. `level` is the confidence level of intervals.
    """

    formula: str
    reml: bool
    n: int
    loglik: float
    converged: bool
    singular: bool
    warnings: tuple[str, ...]
    _shared: _Shared
    _solution: Solution
    _response: Floats
    _testers: dict[str, Satterthwaite | KenwardRoger] = field(default_factory=dict)

    def coefficients(self, ddf: str = "satterthwaite", *, level: float = 0.95) -> pd.DataFrame:
        """The fixed effects under R's names: estimate, se, df, t, p, ci_low and ci_high."""
        PROBABILITY.require("level", level)
        estimate, se, df = self._tester(ddf).t_tests(self._shared.problem.to_coefficients)
        t, reach = estimate / se, critical_value(df, level) * se
        values = np.array([estimate, se, df, t, two_sided_p(t, df), estimate - reach, estimate + reach])
        return pd.DataFrame(values.T, index=self._shared.names.view(), columns=_T_COLUMNS.view(), copy=False)

    def covariance(self, ddf: str = "satterthwaite") -> pd.DataFrame:
        """The covariance matrix of the fixed effects."""
        back, names = self._shared.problem.to_coefficients, self._shared.names
        return pd.DataFrame(back @ self._tester(ddf).covariance @ back.T, names.view(), names.rename(None))

    def anova(self, ddf: str = "satterthwaite") -> pd.DataFrame:
        """Type III tests, by term: F, num_df, den_df and p. Other factors are averaged over equally.

        A term that the others determine has no test. Covariates in interactions are held at zero, so centre
        them.
        """
        tester, (terms, hypotheses) = self._tester(ddf), self._shared.hypotheses
        values = np.full((4, len(terms)), np.nan)
        values[1] = [len(rows) for rows in hypotheses]
        if testable := [rows for rows in hypotheses if len(rows)]:
            values[::2, values[1] > 0] = np.array(tester.f_tests(testable)).T
        values[3] = f_p(values[0], values[1], values[2])
        return pd.DataFrame(values.T, index=terms.view(), columns=_F_COLUMNS.view(), copy=False)

    @property
    def variances(self) -> pd.DataFrame:
        """Each random effect's group, term, variance and sd, and last the residual's."""
        return summaries.variance_table(
            self._shared.design, self._covariances(), self._solution.residual_variance
        )

    @property
    def correlations(self) -> pd.DataFrame:
        """Each pair of correlated random effects: group, term, term2, covariance and correlation."""
        return summaries.correlation_table(self._shared.design, self._covariances())

    def random_effects(self) -> pd.DataFrame:
        """Predicted random effects: group, level, term, estimate, and the conditional sd."""
        return summaries.effects_table(self._shared.design, self._solution.predicted_effects())

    def fitted(self) -> pd.Series:
        """The prediction for each row used, with its groups' effects, on the data's index."""
        return pd.Series(self._solution.fitted(), self._shared.design.index, name="fitted")

    def residuals(self) -> pd.Series:
        """The outcome less `fitted()`."""
        return (self._response - self.fitted()).rename("residual")

    def marginal_means(
        self,
        factor: Names,
        *,
        by: Names = (),
        at: Settings | None = None,
        ddf: str = "satterthwaite",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The adjusted mean at each level of `factor`, within each subgroup of `by`, as emmeans gives it.

        Other factors, and numbers with two values, are averaged over with equal weights; other numbers are
        held at their mean. `at` sets any of them, as in `at={"week": [4, 8]}`. A mean that rests on an empty
        cell is NaN.
        """
        PROBABILITY.require("level", level)
        means = marginal.marginal_means(self._shared.design, factor, by, at)
        estimate, se, df = self._tester(ddf).t_tests(self._rotated(means))
        reach = critical_value(df, level) * se
        columns = {
            "estimate": estimate,
            "se": se,
            "df": df,
            "ci_low": estimate - reach,
            "ci_high": estimate + reach,
        }
        return marginal.beside(means.labels, columns)

    def contrasts(
        self,
        factor: Names,
        *,
        by: Names = (),
        at: Settings | None = None,
        reference: object = None,
        adjust: str = "tukey",
        ddf: str = "satterthwaite",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Differences between `marginal_means`: contrast, estimate, se, df, t, p, ci_low and ci_high.

        Each level less each later one, as in emmeans, or each less the `reference` level. `adjust` corrects p
        and the interval within each subgroup: "tukey" (always for all pairs), "bonferroni" (for the rows
        shown), "none".
        """
        PROBABILITY.require("level", level)
        pairs = self._differences(factor, by, at, reference)
        estimate, se, df = self._tester(ddf).t_tests(self._rotated(pairs))
        tests = pairs.family - 1 if reference is not None else pairs.family * (pairs.family - 1) // 2
        p, critical = adjusted(estimate / se, df, adjust, means=pairs.family, tests=tests, level=level)
        values = [estimate, se, df, estimate / se, p, estimate - critical * se, estimate + critical * se]
        return marginal.beside(pairs.labels, dict(zip(_T_COLUMNS, values, strict=True)))

    def non_inferiority(
        self,
        factor: Names,
        *,
        reference: object,
        margin: float,
        better: str,
        by: Names = (),
        at: Settings | None = None,
        adjust: str = "tukey",
        ddf: str = "satterthwaite",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Whether each level is worse than the `reference` level by less than `margin`.

        `better` is "higher" or "lower". `non_inferior` is true if the whole two-sided interval from
        `contrasts` is on the good side of the margin. The `verdict` is "superior", "non-inferior",
        "inconclusive", or "inferior" if the whole interval is on the bad side.
        """
        require_choice("better", better, ("higher", "lower"))
        POSITIVE.require("margin", margin)
        if reference is None:
            raise InputError("There is no reference.", "reference", "Name the level to compare with.")
        table = self.contrasts(factor, by=by, at=at, reference=reference, adjust=adjust, ddf=ddf, level=level)
        return marginal.with_verdicts(table.drop(columns=["t", "p"]), margin, better)

    def icc(
        self, *, bootstrap: int = 0, level: float = 0.95, seed: int = 0, jobs: int | None = None
    ) -> pd.DataFrame:
        """Intraclass correlations, given the fixed effects, by grouping.

        `icc` is the grouping's share of the variance. `cumulative` adds the groupings above it: the
        correlation of two rows of one group. With random slopes or weights, a variance is its mean over the
        rows. `bootstrap` parametric replicates give percentile intervals.
        """
        PROBABILITY.require("level", level)
        interval = effect_sizes.bootstrapper(self._solution, bootstrap, level=level, seed=seed, jobs=jobs)
        return effect_sizes.icc_table(self._shared.design, self._solution, self._response, interval)

    def standardized_effect(
        self,
        factor: Names,
        *,
        by: Names = (),
        at: Settings | None = None,
        reference: object = None,
        bootstrap: int = 0,
        level: float = 0.95,
        seed: int = 0,
        jobs: int | None = None,
    ) -> pd.DataFrame:
        """The differences of `contrasts` over the total SD: contrast, difference, total_sd and effect.

        The total SD is that of the unconditional model, with the same rows and groupings and only intercepts.
        With weights, its residual variance is the mean over the rows.
        `bootstrap` parametric replicates, each refitting both models, give percentile intervals for `effect`.
        """
        PROBABILITY.require("level", level)
        pairs = self._differences(factor, by, at, reference)
        interval = effect_sizes.bootstrapper(self._solution, bootstrap, level=level, seed=seed, jobs=jobs)
        columns = effect_sizes.standardized_columns(
            self._shared.design, self._solution, self._response, self._rotated(pairs), interval
        )
        return marginal.beside(pairs.labels, columns)

    def refit(self, response: ArrayLike) -> "LinearMixedModel":
        """The same model for a new outcome, much faster than `lmer`.

        `response` has a number for each row used, or for each row of the data, on the scale of the formula's
        left side.
        """
        values = self._shared.design.new_response(response)
        return _model(self._shared, solve(self._shared.problem, values, reml=self.reml), values)

    def _tester(self, ddf: str) -> Satterthwaite | KenwardRoger:
        require_choice("ddf", ddf, _METHODS)
        if ddf not in self._testers:
            self._testers[ddf] = _METHODS[ddf](self._solution)
        return self._testers[ddf]

    def _covariances(self) -> list[Floats]:
        return [self._solution.term_covariance(term) for term in range(len(self._shared.design.random))]

    def _differences(
        self, factor: Names, by: Names, at: Settings | None, reference: object
    ) -> marginal.Estimands:
        return marginal.differences(
            marginal.marginal_means(self._shared.design, factor, by, at), factor, reference
        )

    def _rotated(self, estimands: marginal.Estimands) -> Floats:
        return self._shared.problem.basis.rotate(estimands.rows)

    def _heading(self) -> str:
        title = f"Linear mixed model by {'REML' if self.reml else 'maximum likelihood'}"
        return summaries.describe(self._shared.design, title, self.loglik)

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        tables = {
            "Fixed effects": self.coefficients(),
            "Variances": self.variances,
            "Correlations": self.correlations,
        }
        return {title: table for title, table in tables.items() if len(table)}


def lmer(
    formula: str, data: pd.DataFrame, *, reml: bool = True, weights: str | ArrayLike | None = None
) -> LinearMixedModel:
    """Fit a linear mixed model from a formula of lme4's, such as "post ~ pre + arm + (1 | school/group)".

    Text, logical and categorical columns are factors, compared with their first level. Rows with a missing
    value are left out, and aliased columns dropped, each with a warning on the result. `weights`, a column's
    name or a number for each row, are prior weights: a row's residual variance is divided by its weight.
    """
    design = build_design(formula, data, weights)
    response = design.numbers(
        design.evaluator(design.formula.response), f"the outcome, {design.formula.response}"
    )
    groupings = [part.grouping for part in design.random]
    problem = prepare(
        design.fixed.columns, groupings, [part.matrix.columns for part in design.random], design.weights
    )
    solution = solve(problem, response, reml=bool(reml))
    require_separate_from_fixed(solution.point, problem.structure, problem.groupings)
    warnings = summaries.design_warnings(design, problem.basis.kept)
    if not variances_are_identified(solution):
        warnings += (
            "The design cannot tell some of the variances apart, so how they are split is arbitrary. "
            "Look for a repeated term, groups of one subgroup each, or a slope constant within groups.",
        )
    return _model(_Shared(design, problem, warnings), solution, response)


def _model(shared: _Shared, solution: Solution, response: Floats) -> LinearMixedModel:
    warnings = shared.warnings + summaries.fit_warnings(
        shared.design, solution.converged, solution.singular_terms
    )
    return LinearMixedModel(
        formula=shared.design.formula.text,
        reml=solution.reml,
        n=len(response),
        loglik=solution.loglik,
        converged=solution.converged,
        singular=solution.singular,
        warnings=warnings,
        _shared=shared,
        _solution=solution,
        _response=response,
    )

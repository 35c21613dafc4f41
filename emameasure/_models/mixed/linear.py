"""`lmer`, and the fitted linear mixed model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from emameasure._common.array_types import Floats
from emameasure._common.data_checks import as_names
from emameasure._common.errors import warn_of
from emameasure._common.setting_checks import PROBABILITY, require_choice
from emameasure._models.mixed import summaries
from emameasure._models.mixed.bootstrap import percentile_limits
from emameasure._models.mixed.design import build_design
from emameasure._models.mixed.differences import beside
from emameasure._models.mixed.estimation import Problem, Solution, prepare, solve
from emameasure._models.mixed.fixed_effects import FittedModel, FixedPart, Likelihood, Tester, contrasted
from emameasure._models.mixed.inference import (
    kenward_roger,
    require_separate_from_fixed,
    satterthwaite,
    variances_are_identified,
)
from emameasure._models.mixed.marginal import Names, Settings
from emameasure._models.mixed.total_sd import Unconditional, possible_visits, visit_names
from emameasure._models.mixed.variance_shares import Shares, icc_shares, r_squared
from emameasure._numerics.distributions import critical_value, f_p, two_sided_p

_METHODS: dict[str, Callable[[Solution], Tester]] = {
    "satterthwaite": satterthwaite,
    "kenward-roger": kenward_roger,
}
_T_COLUMNS = pd.Index(["estimate", "se", "df", "t", "p", "ci_low", "ci_high"])
_F_COLUMNS = pd.Index(["F", "num_df", "den_df", "p"])
_NOTABLY_SMALLER = 0.97


@dataclass(frozen=True, eq=False)
class _Shared:
    """What a model has in common with its refits."""

    fixed: FixedPart
    problem: Problem
    warnings: tuple[str, ...]

    @cached_property
    def hypotheses(self) -> tuple[pd.Index, list[Floats]]:
        rotated = [rows @ self.problem.to_coefficients for rows in self.fixed.by_term.values()]
        return pd.Index(list(self.fixed.by_term), name="term"), rotated


@dataclass(frozen=True, repr=False, eq=False)
class LinearMixedModel(FittedModel):
    """A fitted linear mixed model, which `lmer` returns.

    Attributes:
        formula: The formula as it was given.
        reml: Whether it was fitted by restricted maximum likelihood.
        n: The number of rows that were used.
        loglik: The log-likelihood, which is the restricted one if `reml` is true.
        converged: Whether the search for the estimates ended normally.
        singular: Whether a variance is zero or a correlation is perfect. The estimates are then still those
            with the highest likelihood.
        warnings: What you should know before you use the numbers.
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
    _testers: dict[str, Tester]

    def coefficients(self, ddf: str = "satterthwaite", *, level: float = 0.95) -> pd.DataFrame:
        """Test the fixed effects, which have the names that R gives them.

        Args:
            ddf: The degrees of freedom. "satterthwaite" is lmerTest's default. "kenward-roger" also corrects
                the standard errors, and needs a REML fit.
            level: The confidence level of the intervals.

        Returns:
            A row for each coefficient, with `estimate`, `se`, `df`, `t`, `p`, `ci_low` and `ci_high`.
        """
        PROBABILITY.require("level", level)
        estimate, se, df = self._tester(ddf).t_tests(self._fixed.to_coefficients)
        if ddf != "satterthwaite":  # those are among the model's own warnings
            warn_of(summaries.low_df_warnings(self._fixed.names, df))
        t, reach = estimate / se, critical_value(df, level) * se
        values = np.array([estimate, se, df, t, two_sided_p(t, df), estimate - reach, estimate + reach])
        return pd.DataFrame(values.T, index=self._fixed.names.view(), columns=_T_COLUMNS.view(), copy=False)

    def covariance(self, ddf: str = "satterthwaite") -> pd.DataFrame:
        """Give the covariance matrix of the fixed effects.

        Args:
            ddf: "kenward-roger" gives the corrected matrix, and "satterthwaite" the usual one.

        Returns:
            A row and a column for each coefficient.
        """
        back, names = self._fixed.to_coefficients, self._fixed.names
        return pd.DataFrame(back @ self._tester(ddf).covariance @ back.T, names.view(), names.rename(None))

    def anova(self, ddf: str = "satterthwaite") -> pd.DataFrame:
        """Test each term of the formula as a whole, with type III F tests.

        The other factors are averaged over with equal weights. A covariate that is in an interaction is held
        at zero, so centre it. A term that the others determine has no test.

        Args:
            ddf: The degrees of freedom: "satterthwaite" or "kenward-roger".

        Returns:
            A row for each term, with `F`, `num_df`, `den_df` and `p`.
        """
        tester, (terms, hypotheses) = self._tester(ddf), self._shared.hypotheses
        values = np.full((4, len(terms)), np.nan)
        values[1] = [len(rows) for rows in hypotheses]
        if testable := [rows for rows in hypotheses if len(rows)]:
            values[::2, values[1] > 0] = np.array(tester.f_tests(testable)).T
        values[3] = f_p(values[0], values[1], values[2])
        warn_of(summaries.low_df_warnings(terms, values[2]))
        return pd.DataFrame(values.T, index=terms.view(), columns=_F_COLUMNS.view(), copy=False)

    @property
    def variances(self) -> pd.DataFrame:
        """Each random effect's `group`, `term`, `variance` and `sd`. The last row is the residual's."""
        return summaries.variance_table(self._design, self._covariances(), self._solution.residual_variance)

    @property
    def correlations(self) -> pd.DataFrame:
        """Pairs of correlated random effects: `group`, `term`, `term2`, `covariance` and `correlation`."""
        return summaries.correlation_table(self._design, self._covariances())

    def random_effects(self) -> pd.DataFrame:
        """Predict each group's random effects, as R's `ranef` does.

        Returns:
            A table with `group`, `level`, `term`, `estimate`, and the conditional `sd`.
        """
        return summaries.effects_table(self._design, self._solution.predicted_effects())

    def fitted(self) -> pd.Series:
        """Predict each row that was used, with the effects of its groups.

        Returns:
            The fitted values, on the data's index.
        """
        return pd.Series(self._solution.fitted(), self._design.index, name="fitted")

    def residuals(self) -> pd.Series:
        """Subtract the fitted values from the outcome.

        Returns:
            The residuals, on the data's index.
        """
        return (self._response - self.fitted()).rename("residual")

    def predict(self, frame: pd.DataFrame, *, random: bool = True) -> pd.Series:
        """Predict the outcome in new rows.

        Args:
            frame: The rows, with the columns of the formula's right side.
            random: True adds the effects of the groups that the model knows. A new or blank group counts as
                an average one. False uses the fixed effects alone, and needs no columns of groups.

        Returns:
            The predictions, on the frame's index. One is missing where its row lacks a predictor.
        """
        effects = [means for means, _ in self._solution.predicted_effects()] if random else None
        return self._predictions(frame, effects)

    def r_squared(self) -> pd.Series:
        """Give the share of the variance that the model explains, as Nakagawa and Schielzeth define it.

        Returns:
            `marginal` is the share that the fixed effects explain, and `conditional` adds the random effects.
        """
        design = self._design
        fixed = self._solution.coefficients @ design.fixed.columns[self._fixed.basis.kept]
        return r_squared(design, fixed, self._solution.variances, design.weights)

    def icc(
        self,
        *,
        by: str | None = None,
        bootstrap: int = 0,
        level: float = 0.95,
        seed: int = 0,
        jobs: int | None = None,
    ) -> pd.DataFrame:
        """Give the intraclass correlations: each grouping's share of the unexplained variance.

        Random slopes and weights make the variance differ between rows, and it is then averaged over them. A
        grouping that exists only in some arms, as in `(0 + treated | therapist)`, is judged in those arms
        alone.

        Args:
            by: A column of the formula, such as the arm, to get the ICCs within each of its levels.
            bootstrap: How many parametric replicates to draw for percentile intervals. With 0 there are none.
            level: The confidence level of the intervals.
            seed: The same seed gives the same intervals.
            jobs: How many cores to use; -1 uses all of them. It does not change the numbers.

        Returns:
            A row for each grouping. `icc` is its own share. `cumulative` adds the groupings above it, and is
            the correlation between two rows of one group. A bootstrap adds the limits of both.
        """
        PROBABILITY.require("level", level)
        shares = icc_shares(self._design, self._design.weights, by)
        if not bootstrap:
            return shares.table(self._solution.variances)
        replicate = partial(_replicate, self._solution, partial(_shares, shares))
        low, high, count = percentile_limits(replicate, bootstrap, level=level, seed=seed, jobs=jobs)
        return shares.table(self._solution.variances, (low, high), replicates=count)

    def standardized_effect(
        self,
        factor: Names,
        *,
        by: Names = (),
        at: Settings | None = None,
        reference: object = None,
        interaction: bool = False,
        weights: str = "equal",
        within: Names | None = None,
        bootstrap: int = 0,
        level: float = 0.95,
        seed: int = 0,
        jobs: int | None = None,
    ) -> pd.DataFrame:
        """Divide the differences of `contrasts` by the outcome's total SD.

        That SD comes from the unconditional model, which has the same rows and groupings, and no predictor
        but the visit. So it leaves out the trend over visits. Where variances differ between rows, as with
        weights or a grouping that only some arms have, they are averaged over the rows.

        Args:
            factor: The column, or list of columns, whose levels are compared.
            by: Columns that divide the comparisons into subgroups.
            at: Values at which to hold columns, as in `{"time": "post"}`.
            reference: The level to subtract from each of the others.
            interaction: True gives contrasts of contrasts, as in `contrasts`.
            weights: "equal" or "proportional", as in `marginal_means`.
            within: The column that names the visits. By default it is any predictor of which each person has
                every value at most once. Give `()` for an SD over all visits together.
            bootstrap: How many parametric replicates to draw for percentile intervals. Each refits both
                models.
            level: The confidence level of the intervals.
            seed: The same seed gives the same intervals.
            jobs: How many cores to use; -1 uses all of them. It does not change the numbers.

        Returns:
            A table with `contrast`, `difference`, `total_sd` and `effect`. `sd_within` names the visits, if
            there are any. A bootstrap adds `ci_low`, `ci_high` and `replicates`.
        """
        PROBABILITY.require("level", level)
        design, visits = self._design, visit_names(self._design) if within is None else as_names(within)
        pairs = contrasted(factor, by, at, weights, reference, interaction)(design)
        rows, unconditional = self._fixed.fitted.rotate(pairs.rows), Unconditional.of(design, visits)
        difference, sd = (
            rows @ self._solution.rotated_coefficients,
            unconditional.sd(self._response, self.reml),
        )
        if within is None and not visits:
            warn_of(self._unnamed_visits([*as_names(by), *(at or {}), *as_names(factor)[1:]], sd))
        columns: dict[str, object] = {"difference": difference, "total_sd": sd, "effect": difference / sd}
        if bootstrap:
            replicate = partial(_replicate, self._solution, partial(_standardized, rows, unconditional))
            limits = percentile_limits(replicate, bootstrap, level=level, seed=seed, jobs=jobs)
            columns |= zip(("ci_low", "ci_high", "replicates"), limits, strict=True)
        return beside(pairs.labels, columns | ({"sd_within": ", ".join(visits)} if visits else {}))

    def refit(self, response: ArrayLike) -> "LinearMixedModel":
        """Fit the same model to a new outcome, which is much faster than calling `lmer` again.

        Args:
            response: A number for each row that was used, or for each row of the data. It is on the scale of
                the formula's left side.

        Returns:
            The new model.
        """
        values = self._design.new_response(response)
        return _model(self._shared, solve(self._shared.problem, values, reml=self.reml), values)

    @property
    def _fixed(self) -> FixedPart:
        return self._shared.fixed

    def _tester(self, ddf: str) -> Tester:
        require_choice("ddf", ddf, _METHODS)
        if ddf not in self._testers:
            self._testers[ddf] = _METHODS[ddf](self._solution)
        return self._testers[ddf]

    def _covariances(self) -> list[Floats]:
        return [self._solution.term_covariance(term) for term in range(len(self._design.random))]

    def _unnamed_visits(self, names: list[str], sd: float) -> list[str]:
        """Warn of a column that could be the visits, and whose means are a notable part of the SD."""
        return [
            f"The total SD includes the differences between the values of {name!r}. If those are visits, "
            f"give within={name!r} for the SD within a visit. If not, give within=()."
            for name in possible_visits(self._design, names)
            if Unconditional.of(self._design, [name]).sd(self._response, self.reml) < _NOTABLY_SMALLER * sd
        ]

    def _likelihood(self) -> Likelihood:
        problem = self._shared.problem
        solution = solve(problem, self._response, reml=False) if self.reml else self._solution
        size = problem.structure.fixed + len(problem.structure.entries) + 1
        outcome = np.array([self._response, problem.root_weights])
        return Likelihood(solution.loglik, size, solution.converged, outcome)

    def _heading(self) -> str:
        title = f"Linear mixed model by {'REML' if self.reml else 'maximum likelihood'}"
        return summaries.describe(self._design, title, self.loglik)

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        tables = {
            "Fixed effects": self.coefficients(),
            "Variances": self.variances,
            "Correlations": self.correlations,
        }
        return {title: table for title, table in tables.items() if len(table)}


def _replicate(
    solution: Solution, statistic: Callable[[Solution, Floats], Floats], generator: np.random.Generator
) -> Floats | None:
    response = solution.simulate(generator)
    refitted = solve(solution.problem, response, reml=solution.reml)
    return statistic(refitted, response) if refitted.converged else None


def _shares(shares: Shares, solution: Solution, _: Floats) -> Floats:
    return shares(solution.variances)


def _standardized(rows: Floats, unconditional: Unconditional, solution: Solution, response: Floats) -> Floats:
    return rows @ solution.rotated_coefficients / unconditional.sd(response, solution.reml)


def lmer(
    formula: str, data: pd.DataFrame, *, reml: bool = True, weights: str | ArrayLike | None = None
) -> LinearMixedModel:
    """Fit a linear mixed model, as R's lme4 does.

    Text, logical and categorical columns are factors, and are compared with their first level. Rows with a
    missing value are left out, and so are columns that the others determine. The result warns of both.

    Args:
        formula: The model in lme4's notation, such as "post ~ pre + arm + (1 | school/group)".
        data: A row for each observation.
        reml: True fits by restricted maximum likelihood, and False by maximum likelihood.
        weights: Prior weights, as a column's name or a number for each row. A row's residual variance is
            divided by its weight. They are not sampling weights.

    Returns:
        The fitted `LinearMixedModel`.

    Examples:
        >>> prompts = ema.simulate(seed=1).prompts.query("wave == 'post'")
        >>> model = trial.lmer("sad ~ arm + (1 | id)", prompts)
        >>> model.contrasts("arm", reference="control")[["contrast", "estimate", "se"]].round(2)
                      contrast  estimate    se
        0  treatment - control     -0.09  0.08
    """
    design = build_design(formula, data, weights)
    response = design.response()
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
    fixed = FixedPart(design, problem.basis, problem.basis, problem.to_coefficients)
    return _model(_Shared(fixed, problem, warnings), solution, response)


def _model(shared: _Shared, solution: Solution, response: Floats) -> LinearMixedModel:
    design, testers = shared.fixed.design, dict[str, Tester]()
    warnings = shared.warnings + summaries.fit_warnings(design, solution.converged, solution.singular_terms)
    if solution.converged:
        tester = testers["satterthwaite"] = satterthwaite(solution)
        warnings += summaries.low_df_warnings(
            shared.fixed.names, tester.t_tests(shared.fixed.to_coefficients)[2]
        )
    return LinearMixedModel(
        formula=design.formula.text,
        reml=solution.reml,
        n=len(response),
        loglik=solution.loglik,
        converged=solution.converged,
        singular=solution.singular,
        warnings=warnings,
        _shared=shared,
        _solution=solution,
        _response=response,
        _testers=testers,
    )

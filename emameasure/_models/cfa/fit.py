"""`fit_cfa` and its result."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.data_checks import numeric_columns
from emameasure._common.doubts import Doubt, Gravity, texts
from emameasure._common.errors import InputError, counted
from emameasure._common.printing import Record
from emameasure._common.setting_checks import require_choice, require_whole
from emameasure._models.cfa.crosscheck import Crosscheck, crosscheck
from emameasure._models.cfa.engine import Solution, estimate
from emameasure._models.cfa.fit_indices import INDEX_NAMES, Yardsticks, fit_indices
from emameasure._models.cfa.invariance import Invariance, climb_ladder
from emameasure._models.cfa.measurement import Measurement
from emameasure._models.cfa.names import Names
from emameasure._models.cfa.parameter_table import Design
from emameasure._models.cfa.problems import SALIENT, coverage_warnings, require_fittable, solution_doubts
from emameasure._models.cfa.scoring import PersonScores, complete_determinacy, score_people
from emameasure._models.cfa.size import HOW_TO_ASK, MOST_FOR_REFITS, require_feasible
from emameasure._models.cfa.syntax import DIALECTS, Variables, model_syntax
from emameasure._numerics.distributions import wald_columns
from emameasure._numerics.newton import MOST_ITERATIONS
from emameasure._numerics.patterns import group_by_pattern

_INDEX_LABELS = pd.Index(INDEX_NAMES)


def fit_cfa(
    wide: pd.DataFrame,
    waves: Mapping[Any, Sequence[Hashable]],
    loadings: str = "unit",
    *,
    inference: bool = True,
    items: Sequence[Hashable] | None = None,
    free_loadings: Iterable[Hashable] = (),
    free_intercepts: Iterable[Hashable] = (),
    max_iterations: int = MOST_ITERATIONS,
    all_checks: bool = False,
) -> "CFAFit":
    """Fit a longitudinal CFA with one factor at each wave, by full-information maximum likelihood.

    The loadings and intercepts are equal over waves, which is called scalar invariance. Each item's residuals
    may correlate between waves.

    Args:
        wide: A frame with one row for each person, and NaN for a missing value. Rows without any item are
            left out of the fit.
        waves: Each wave's columns, in time order, with the items in the same order at every wave.
        loadings: "unit" fixes every loading at 1. "equal" estimates them, and keeps them equal over waves.
        inference: False gives the estimates only, without standard errors, chi-square or the indices that
            need it.
        items: The names that the items get in the results. By default they are the first wave's column names.
        free_loadings: The items whose loading, and with it their intercept, may differ between waves.
        free_intercepts: The items whose intercept may differ between waves.
        max_iterations: The fit is marked as not converged after this many steps.
        all_checks: True also makes the checks that take minutes in a very large model. Otherwise they are
            left out, and a warning says so.

    Returns:
        The `CFAFit`, with its parameters and fit indices, and a method that gives factor scores.

    Examples:
        >>> study = ema.simulate(seed=1)
        >>> means = ema.item_means(ema.read_prompts(study.study, study.prompts))
        >>> fit = ema.fit_cfa(means.wide("average"), means.columns)
        >>> fit.admissible, list(fit.scores(means.wide("average")))
        (True, ['pre', 'post'])
    """
    require_choice("loadings", loadings, ("unit", "equal"))
    require_whole("max_iterations", max_iterations, least=1)
    names = Names.checked(waves, items)
    require_feasible(len(names.items), len(names.waves))
    freed_loadings = names.item_numbers(free_loadings, "free_loadings")
    freed_intercepts = names.item_numbers(free_intercepts, "free_intercepts")
    if len(freed_loadings | freed_intercepts) == len(names.items):
        cause = "Every item is freed, so nothing ties the waves to one scale."
        raise InputError(
            cause, "free_loadings and free_intercepts", "Keep at least one item invariant, better two."
        )
    values = numeric_columns(wide, names.columns, name="wide")
    sample = group_by_pattern(values)
    design = Design(
        len(names.items),
        len(names.waves),
        loadings,
        free_loadings=freed_loadings,
        free_intercepts=freed_intercepts,
        unpaired=require_fittable(sample, names),
    )
    solution = estimate(design, sample, int(max_iterations))
    return CFAFit(Fitted(solution, names, values, wide.index, all_checks), inference)


@dataclass(frozen=True, eq=False)
class Fitted:
    """What lies behind a `CFAFit`, for the stages that build on it."""

    solution: Solution
    names: Names
    values: Floats
    index: pd.Index
    all_checks: bool = False

    @property
    def may_refit(self) -> bool:
        """Whether to make the checks that fit the model again."""
        return self.all_checks or self.solution.table.size <= MOST_FOR_REFITS

    @cached_property
    def measurement(self) -> Measurement:
        """All NaN without convergence."""
        estimates = self.solution.estimates * (1.0 if self.solution.converged else np.nan)
        return Measurement.from_estimates(self.solution.design, estimates)

    @cached_property
    def with_free_loadings(self) -> "Fitted":
        """The same model with loadings that are estimated, and equal over waves."""
        design = replace(self.solution.design, loadings="equal")
        return (
            self
            if design == self.solution.design
            else replace(self, solution=estimate(design, self.solution.sample))
        )

    def determinacy(self, method: str) -> Floats:
        if not self.solution.converged:
            return np.full(len(self.names.waves), np.nan)
        return complete_determinacy(self.measurement, method)


@dataclass(frozen=True, repr=False, eq=False)
class CFAFit(Record):
    """A longitudinal CFA of item means, which `fit_cfa` returns.

    Check `converged` and `admissible` before you use the rest. Each table is worked out when you first read
    it.
    """

    _fitted: Fitted
    _inference: bool

    @property
    def items(self) -> tuple[Hashable, ...]:
        """The names of the items."""
        return self._fitted.names.items

    @property
    def waves(self) -> tuple[Hashable, ...]:
        """The names of the waves, in time order."""
        return self._fitted.names.waves

    @property
    def n(self) -> int:
        """The number of people with at least one item."""
        return self._solution.n

    @property
    def loglik(self) -> float:
        """The log-likelihood of the solution."""
        return self._solution.loglik

    @property
    def converged(self) -> bool:
        """Whether the search reached a maximum of the likelihood. If it did not, there are no scores."""
        return self._solution.converged

    @property
    def iterations(self) -> int:
        """The number of steps that the search took."""
        return self._solution.iterations

    @property
    def admissible(self) -> bool:
        """Whether it converged with positive definite factor and residual covariance matrices."""
        return self.converged and bool(self._fitted.measurement.admissible)

    @property
    def saturated_converged(self) -> bool | None:
        """Whether the saturated model, which chi-square compares with, has a solution.

        It is None if the fit was made with `inference=False`.
        """
        return self._yardsticks.usable if self._inference else None

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What you should know about the fit, such as a negative variance or a poor fit."""
        return texts(doubts_of(self))

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """A row for each parameter, which is named by its `kind`, `item`, `wave` and `wave2`.

        The `estimate` has a standard error `se` from the observed information, with `p`, `ci_low` and
        `ci_high`. `se_robust` and `p_robust` are those of lavaan's MLR. `standardized` holds the standardized
        value.
        """
        solution, table = self._solution, self._solution.table
        numbers = table.layout.cells[:, 3]
        estimates = table.cell_values(solution.estimates)
        se, robust = np.full((2, len(estimates)), np.nan)
        if self._inference:
            se = np.where(numbers >= 0, np.sqrt(solution.covariance.diagonal())[numbers], np.nan)
            robust = np.where(numbers >= 0, np.sqrt(solution.robust_covariance.diagonal())[numbers], np.nan)
        return pd.DataFrame(
            self._fitted.names.keys(table.cells)
            | wald_columns(estimates, se, robust)
            | {"standardized": self._fitted.measurement.standardized_cells(solution.design)}
        )

    @cached_property
    def indices(self) -> pd.Series:
        """The fit indices, as a series.

        It has `n`, `n_parameters`, `loglik`, `aic`, `bic`, `chisq`, `df`, `p`, `cfi`, `tli`, `srmr` and
        `rmsea`, whose 90% interval runs from `rmsea_low` to `rmsea_high`. The robust (MLR) versions are
        `chisq_scaled`, `p_scaled`, `cfi_scaled`, `tli_scaled` and `rmsea_scaled`, with their
        `scaling_factor`.
        """
        found = fit_indices(self._solution, self._yardsticks if self._inference else None)
        return pd.Series(np.array([found[name] for name in INDEX_NAMES]), _INDEX_LABELS.view())

    @cached_property
    def determinacy(self) -> pd.Series:
        """Each wave's correlation between factor and regression score, for complete data.

        It can exceed 1 only if the fit is not `admissible`.
        """
        return pd.Series(self._fitted.determinacy("regression"), self._wave_index, name="determinacy")

    @cached_property
    def salience(self) -> pd.DataFrame:
        """The `mean`, `min` and `max` of the standardized loadings at each wave.

        `n_salient` counts the loadings of .30 or more, and `min_free` is the lowest one. A loading that is
        fixed at 1 says nothing about its item, so these two come from the model with free loadings. They are
        missing if that model has no admissible solution, or was left out.
        """
        fitted, loadings = self._fitted, self._fitted.measurement.standardized_loadings()
        columns = {"mean": loadings.mean(1), "min": loadings.min(1), "max": loadings.max(1)}
        evidence, counts = loadings * np.nan, np.full(len(loadings), np.nan)
        known = fitted.may_refit or fitted.solution.design.loadings == "equal"
        if known and (free := fitted.with_free_loadings.measurement).admissible:
            evidence = free.standardized_loadings()
            evidence *= -1 if evidence.sum() < 0 else 1
            counts = (evidence >= SALIENT).sum(1)
        return pd.DataFrame(columns | {"n_salient": counts, "min_free": evidence.min(1)}, self._wave_index)

    @cached_property
    def score_weights(self) -> pd.DataFrame:
        """Each item's `weight` in the own-wave score at each wave, and its `share` of that score."""
        weights = self._fitted.measurement.bartlett_weights()
        index = pd.MultiIndex.from_product([self.waves, self.items], names=["wave", "item"])
        shares = weights * self._fitted.measurement.loadings
        return pd.DataFrame({"weight": weights.ravel(), "share": shares.ravel()}, index)

    @cached_property
    def reliability(self) -> pd.DataFrame:
        """The `omega` of each wave's item sum, and the reliability of its `change` since the first wave."""
        model = self._fitted.measurement
        return pd.DataFrame({"omega": model.omega(), "change": model.change_reliability()}, self._wave_index)

    @cached_property
    def coverage(self) -> pd.DataFrame:
        """For each pair of fitted columns, the share of people who have a value in both."""
        columns = list(self._fitted.names.columns)
        return pd.DataFrame(self._solution.sample.together / self.n, columns, columns)

    def scores(self, wide: pd.DataFrame, method: str = "regression") -> pd.DataFrame:
        """Compute factor scores, for the fitted people or for new ones.

        Args:
            wide: A frame with one row for each person, and the columns that the model was fitted to.
            method: "regression" draws on all waves, and also gives a score for a wave that the person missed.
                "own_wave" is Bartlett's score from that wave's items alone. "bartlett" is lavaan's Bartlett
                score, which uses all waves at once.

        Returns:
            A frame with the index of `wide`, and a column for each wave.
        """
        return pd.DataFrame(self._score(wide, method).values, wide.index, self._wave_index)

    def score_details(self, wide: pd.DataFrame, method: str = "regression") -> pd.DataFrame:
        """Compute factor scores together with their precision.

        Args:
            wide: A frame with one row for each person, and the columns that the model was fitted to.
            method: "regression", "own_wave" or "bartlett", as in `scores`.

        Returns:
            A frame with the index of `wide` and two levels of columns. `score`, `se`, `determinacy` and
            `borrowed` each have a column for each wave. A score is borrowed if the person missed that wave.
        """
        parts = (pd.DataFrame(part, wide.index, self._wave_index) for part in self._score(wide, method))
        return pd.concat(parts, axis=1, keys=["score", "se", "determinacy", "borrowed"])

    def invariance(self) -> Invariance:
        """Test whether the items measure the same thing at every wave.

        Returns:
            The `Invariance`, with the models from configural to strict, and a test of each constraint.
        """
        free = self._fitted.with_free_loadings.solution
        return climb_ladder(self._solution, free, self._yardsticks, self._fitted.names)

    def syntax(self, dialect: str = "lavaan") -> str:
        """Write the model in another program's language, so that you can extend it there.

        Args:
            dialect: "lavaan" or "semopy".

        Returns:
            The text of the model. Its variables are the columns of `syntax_data`.
        """
        require_choice("dialect", dialect, DIALECTS)
        return model_syntax(self._solution.design, self._fitted.names, dialect)

    def syntax_data(self) -> pd.DataFrame:
        """Give the data that go with `syntax`.

        Returns:
            A row for each fitted person, under the column names that the syntax uses.
        """
        fitted = np.sort(self._solution.sample.positions)
        columns = Variables.of(self._fitted.names, self._solution.design).indicators
        return pd.DataFrame(self._fitted.values[fitted], self._fitted.index[fitted], columns)

    def crosscheck(self) -> Crosscheck:
        """Get a second opinion from semopy, on the people who have no missing values.

        Returns:
            The `Crosscheck`, which compares the loadings, variances and covariances of the two programs.
        """
        return crosscheck(self._solution.design, self._fitted.names, self._fitted.values)

    @property
    def _solution(self) -> Solution:
        return self._fitted.solution

    @cached_property
    def _yardsticks(self) -> Yardsticks:
        return Yardsticks.of(self._solution.sample, all_checks=self._fitted.all_checks)

    @cached_property
    def _wave_index(self) -> pd.Index:
        return pd.Index(self.waves, name="wave")

    def _require_convergence(self, product: str) -> None:
        if not self.converged:
            cause = f"The model did not converge ({self._solution.stop_reason}), so it gives no {product}."
            raise InputError(
                cause, "fit", "Look for items that are nearly constant or identical, or too few people."
            )

    def _score(self, wide: pd.DataFrame, method: str) -> PersonScores:
        self._require_convergence("scores")
        return score_people(
            self._fitted.measurement, numeric_columns(wide, self._fitted.names.columns, name="wide"), method
        )

    def _heading(self) -> str:
        state = "admissible" if self.admissible else "INADMISSIBLE" if self.converged else "NOT CONVERGED"
        return (
            f"Longitudinal CFA of {self.n} people: {len(self.items)} items at "
            f"{counted(len(self.waves), 'wave')}, {self._solution.design.loadings} loadings; log-likelihood "
            f"{self.loglik:.3f}, {state}"
        )

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        if not self.converged:
            return {}
        fit = self.indices[["chisq", "df", "p", "cfi", "tli", "rmsea", "srmr", "bic"]].dropna()
        by_wave = (
            self.salience.drop(columns="min_free")
            .add_prefix("loading_")
            .join([self.determinacy, self.reliability["omega"]])
        )
        return {"Fit": fit.to_frame().T.astype({"df": int}), "By wave": by_wave}


def fitted_of(fit: CFAFit) -> Fitted:
    return fit._fitted


def doubts_of(fit: CFAFit) -> list[Doubt]:
    """The fit's warnings, with what a run needs to merge and order them."""
    solution, names = fit._solution, fit._fitted.names
    thin_data = coverage_warnings(solution, fit._yardsticks if fit._inference else None, names)
    notes = [*thin_data, *(_left_out(fit) if fit._inference and fit.converged else ())]
    return [*solution_doubts(solution, names), *(Doubt(text, Gravity.NOISY) for text in notes)]


def _left_out(fit: CFAFit) -> Iterator[str]:
    if not fit._fitted.may_refit:
        yield (
            f"The model has {fit._solution.table.size:,} parameters, so the checks that fit it again would "
            "take minutes and are left out. These are the invariance ladder, the model with free loadings, "
            f"and the effects under other values of min_prompts. {HOW_TO_ASK.format('them')}"
        )
    if fit._yardsticks.usable and not fit._yardsticks.scaled:
        yield (
            f"The scaled (MLR) chi-square is left out, because with {len(fit._fitted.names.columns)} "
            f"variables it would take minutes and several GB of memory. {HOW_TO_ASK.format('it')}"
        )

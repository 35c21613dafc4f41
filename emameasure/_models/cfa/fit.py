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
    """Fit the scalar-invariant longitudinal CFA by full-information maximum likelihood.

    Args:
        wide: One row a person, with NaN for missing. Rows without any item are left out of the fit.
        waves: Each wave's columns, in time order, with the items in the same order at every wave.
        loadings: "unit" fixes every loading at 1; "equal" estimates them, equal over waves.
        inference: False gives estimates only: no standard errors, chi-square or indices that rest on it.
        items: The items' names in the results. By default, the first wave's column names.
        free_loadings: Items whose loading, and with it their intercept, may differ between waves.
        free_intercepts: Items whose intercept may differ between waves.
        max_iterations: The fit is marked as not converged after this many steps.
        all_checks: True also makes the checks that take minutes in a very large model. Otherwise they are
            left out, and a warning says so.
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
    """A fitted longitudinal CFA. Each table is worked out when it is first read."""

    _fitted: Fitted
    _inference: bool

    @property
    def items(self) -> tuple[Hashable, ...]:
        return self._fitted.names.items

    @property
    def waves(self) -> tuple[Hashable, ...]:
        return self._fitted.names.waves

    @property
    def n(self) -> int:
        """The number of people with at least one item."""
        return self._solution.n

    @property
    def loglik(self) -> float:
        return self._solution.loglik

    @property
    def converged(self) -> bool:
        return self._solution.converged

    @property
    def iterations(self) -> int:
        return self._solution.iterations

    @property
    def admissible(self) -> bool:
        """Whether it converged with positive definite factor and residual covariance matrices."""
        return self.converged and bool(self._fitted.measurement.admissible)

    @property
    def saturated_converged(self) -> bool | None:
        """Whether the model behind chi-square has a solution; None under `inference=False`."""
        return self._yardsticks.usable if self._inference else None

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return texts(doubts_of(self))

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """Every parameter, with standard errors from the observed information and robust (MLR) ones."""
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
        """Chi-square, CFI, TLI, RMSEA with its 90% interval, SRMR, AIC and BIC; and the scaled (MLR) ones."""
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
        """Each wave's standardized loadings: mean, range, and how many reach .30.

        A loading that is fixed at 1 is no evidence, so `n_salient` and `min_free` come from the model with
        free loadings. They are missing where that model has no admissible solution, or was left out.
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
        """Each item's weight in its wave's own-wave score, and its share of that score's signal."""
        weights = self._fitted.measurement.bartlett_weights()
        index = pd.MultiIndex.from_product([self.waves, self.items], names=["wave", "item"])
        shares = weights * self._fitted.measurement.loadings
        return pd.DataFrame({"weight": weights.ravel(), "share": shares.ravel()}, index)

    @cached_property
    def reliability(self) -> pd.DataFrame:
        """Omega of each wave's item sum, and the reliability of its change since the first wave."""
        model = self._fitted.measurement
        return pd.DataFrame({"omega": model.omega(), "change": model.change_reliability()}, self._wave_index)

    @cached_property
    def coverage(self) -> pd.DataFrame:
        """The share of people who have both of two columns."""
        columns = list(self._fitted.names.columns)
        return pd.DataFrame(self._solution.sample.together / self.n, columns, columns)

    def scores(self, wide: pd.DataFrame, method: str = "regression") -> pd.DataFrame:
        """Score any frame with the fitted columns: its index, and a column for each wave.

        "regression" draws on all waves, and also scores a wave that the person missed. "own_wave" is
        Bartlett's score from that wave's items alone; "bartlett" is lavaan's, from all waves at once.
        """
        return pd.DataFrame(self._score(wide, method).values, wide.index, self._wave_index)

    def score_details(self, wide: pd.DataFrame, method: str = "regression") -> pd.DataFrame:
        """As `scores`, with columns `score`, `se`, `determinacy` and `borrowed`, each by wave."""
        parts = (pd.DataFrame(part, wide.index, self._wave_index) for part in self._score(wide, method))
        return pd.concat(parts, axis=1, keys=["score", "se", "determinacy", "borrowed"])

    def invariance(self) -> Invariance:
        """Fit the ladder from configural to strict invariance, and test each constraint."""
        free = self._fitted.with_free_loadings.solution
        return climb_ladder(self._solution, free, self._yardsticks, self._fitted.names)

    def syntax(self, dialect: str = "lavaan") -> str:
        """The model in the language of "lavaan" or "semopy", for the data of `syntax_data`."""
        require_choice("dialect", dialect, DIALECTS)
        return model_syntax(self._solution.design, self._fitted.names, dialect)

    def syntax_data(self) -> pd.DataFrame:
        """The fitted people's data, under the column names that `syntax` uses."""
        fitted = np.sort(self._solution.sample.positions)
        columns = Variables.of(self._fitted.names, self._solution.design).indicators
        return pd.DataFrame(self._fitted.values[fitted], self._fitted.index[fitted], columns)

    def crosscheck(self) -> Crosscheck:
        """Refit the covariance structure on complete cases, here and in semopy, and compare."""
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

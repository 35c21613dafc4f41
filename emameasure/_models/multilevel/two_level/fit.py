"""`two_level_cfa` and its result."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats, Ints
from emameasure._common.data_checks import column_of, numeric_columns, require_columns, require_complete
from emameasure._common.doubts import texts
from emameasure._common.errors import InputError
from emameasure._common.printing import Record
from emameasure._common.setting_checks import require_choice
from emameasure._models.cfa.fit_indices import chi_square_indices
from emameasure._models.cfa.peaks import second_peak
from emameasure._models.multilevel.two_level import problems, quantities, tables
from emameasure._models.multilevel.two_level.engine import TwoLevelSolution, solutions
from emameasure._models.multilevel.two_level.nesting import Answers, NestedSample, nest
from emameasure._models.multilevel.two_level.scoring import factor_scores
from emameasure._models.multilevel.two_level.structure import LEVELS, structure_of
from emameasure._models.multilevel.two_level.syntax import lavaan_syntax, variable_names
from emameasure._models.multilevel.two_level.yardsticks import (
    Saturated,
    fit_saturated,
    independence_loglik,
    rough_moments,
)

Factors = Mapping[Any, Sequence[Hashable]]

ONLY_FACTOR = "factor"
_INDEX_NAMES = (
    *("n", "n_prompts", "n_parameters", "loglik", "aic", "bic", "df", "chisq", "p", "cfi", "tli"),
    *("rmsea", "rmsea_low", "rmsea_high", "srmr_within", "srmr_between"),
)
_INDEX_LABELS = pd.Index(_INDEX_NAMES)


def two_level_cfa(
    frame: pd.DataFrame, items: Sequence[Hashable] | Factors, *, id: Hashable = "id"
) -> "TwoLevelFit":
    """Fit a factor model within people and another between them, by full-information maximum likelihood.

    Each level has its own loadings, and variances cannot fall below 0. Skipped items are no problem, and rows
    without any answer are ignored.

    Args:
        frame: One row for each prompt, with NaN for a skipped item.
        items: The item columns of one factor, or a dict with each factor's columns. A factor with two items
            has loadings of 1, and one with a single item is that item.
        id: The column that names the person.

    Returns:
        The `TwoLevelFit`, with its parameters, fit indices and reliabilities, and a method for factor scores.

    Examples:
        >>> frame = ema.simulate(seed=1).prompts.query("wave == 'pre'")
        >>> fit = ema.two_level_cfa(frame, ["sad", "tired", "irritable", "nervous"], id="id")
        >>> list(fit.reliability["level"])
        ['within', 'between', 'person_mean']
    """
    factors = _checked_factors(items)
    values, rows, person = _read(frame, [item for own in factors.values() for item in own], id)
    centre = np.nan_to_num(np.fmin.reduce(values.T.copy(), axis=1))
    return fit_two_level(factors, lambda at: values[at], rows, person, centre, id)


def fit_two_level(
    factors: Factors, answers: Answers, rows: Ints, person: Ints, centre: Floats, id: Hashable = "id"
) -> "TwoLevelFit":
    """As `two_level_cfa`, for these rows of any store of answers. `centre` lies among each item's values."""
    items = tuple(item for own in factors.values() for item in own)
    if not len(rows):
        raise InputError("No item is answered on any row.", "items", "Check the item columns.")
    sample = nest(answers, rows, person, centre)
    problems.require_fittable(sample, items)
    saturated = fit_saturated(sample)
    structure = structure_of(tuple(map(len, factors.values())))
    found = solutions(structure, sample, saturated.moments if saturated.converged else rough_moments(sample))
    return TwoLevelFit(items, tuple(factors), id, sample, saturated, found[0], tuple(found[1:]))


def _checked_factors(items: Sequence[Hashable] | Factors) -> dict[Any, tuple[Hashable, ...]]:
    given = items if isinstance(items, Mapping) else {ONLY_FACTOR: items}
    if not given or any(isinstance(own, str) or not np.iterable(own) for own in given.values()):
        remedy = "Write ['sad', 'tense', 'cross'], or {'negative': [...], 'positive': [...]}."
        raise InputError("The items must be a list, or a dict of lists.", "items", remedy)
    factors = {name: tuple(own) for name, own in given.items()}
    if not all(factors.values()) or sum(map(len, factors.values())) < 2:
        raise InputError(
            "A factor model needs two items or more, and every factor needs one.", "items", "List more items."
        )
    return factors


def _read(frame: pd.DataFrame, items: Sequence[Hashable], id: Hashable) -> tuple[Floats, Ints, Ints]:
    """The answers, the rows that have any, and each such row's person."""
    require_columns(frame, [id, *items], "frame")
    values = numeric_columns(frame, items, name="frame")
    rows = np.flatnonzero(~np.isnan(values.T.copy()).all(0))
    person = pd.factorize(column_of(frame, id))[0][rows]
    if (person < 0).any():
        require_complete(frame.iloc[rows], [id], "Give every answered row its person.")
    return values, rows, person


@dataclass(frozen=True, repr=False, eq=False)
class TwoLevelFit(Record):
    """A factor model within people and between people, which `two_level_cfa` returns.

    Each table is worked out when you first read it.

    Attributes:
        items: The names of the items.
        factors: The names of the factors. A plain list of items gives one factor, which is called "factor".
    """

    items: tuple[Hashable, ...]
    factors: tuple[Hashable, ...]
    _id: Hashable
    _sample: NestedSample
    _saturated: Saturated
    _solution: TwoLevelSolution
    _rivals: tuple[TwoLevelSolution, ...]

    @property
    def n(self) -> int:
        """The number of people with at least one answer."""
        return len(self._sample.people)

    @property
    def n_prompts(self) -> int:
        """The number of prompts with at least one answer."""
        return int(self._sample.data.counts.sum())

    @property
    def loglik(self) -> float:
        """The log-likelihood of the solution."""
        return self._solution.loglik

    @property
    def converged(self) -> bool:
        """Whether the search reached a maximum of the likelihood."""
        return self._solution.converged

    @property
    def admissible(self) -> bool:
        """Whether it converged with possible correlations between factors. A variance of 0 is allowed."""
        return self.converged and all(map(problems.is_admissible, self._solution.levels))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What you should know about the fit, such as a variance that reached zero."""
        if not self.converged:
            return (
                f"The two-level model did not converge: {self._solution.stop_reason}. It gives no estimates. "
                "Look for items that are nearly constant, identical, or unrelated to the others.",
            )
        structure = self._solution.structure
        found = [*problems.solution_warnings(structure, self._solution.levels, self.factors, self.n)]
        loadings = self._solution.standardized[:, : len(self.items)]
        found += problems.marker_warnings(structure, loadings, self.items)
        rivals = (
            (self.loglik - rival.loglik, rival.standardized[:, : len(self.items)])
            for rival in self._rivals
            if rival.converged
        )
        found += texts(second_peak(loadings, rivals, self.n, self.items))
        found += problems.bound_notes(structure, self._solution.levels, self.items)
        if not self._testable:
            reason = "did not converge" if self._sample.together.all() else "is not identified"
            found.append(f"The saturated model {reason}, so there is no chi-square, CFI, TLI, RMSEA or SRMR.")
        return tuple(found)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """A row for each parameter, with the columns of a run's table `two_level_parameters`.

        `factor` and `factor2` name the factors that a parameter belongs to. Each factor's first loading is 1.
        A variance that is `at_bound` has no standard error. The interval and `p` use the plain standard
        error.
        """
        return tables.parameters(self._solution, self.items, self.factors, self._sample.centre)

    @cached_property
    def indices(self) -> pd.Series:
        """The fit indices, as a series with the entries of a run's table `two_level_fit`."""
        structure, items, prompts = self._solution.structure, len(self.items), self.n_prompts
        size = len(structure.lower)
        df = items * (items + 2) - size
        found: dict[str, float] = {"n": self.n, "n_prompts": prompts, "n_parameters": size, "df": df}
        if self.converged:
            found |= {
                "loglik": self.loglik,
                "aic": 2 * (size - self.loglik),
                "bic": np.log(prompts) * size - 2 * self.loglik,
            }
        if self.converged and self._testable:
            top, moments = self._saturated.loglik, self._saturated.moments
            null_chisq = 2 * (top - independence_loglik(self._sample))
            found |= chi_square_indices(2 * (top - self.loglik), df, null_chisq, items * (items - 1), prompts)
            for name, matrix, level in zip(LEVELS, moments, self._solution.levels, strict=False):
                found[f"srmr_{name}"] = quantities.srmr(matrix, structure.covariance(level))
        return pd.Series(
            np.array([found.get(name, np.nan) for name in _INDEX_NAMES], float), _INDEX_LABELS.view()
        )

    @cached_property
    def reliability(self) -> pd.DataFrame:
        """The `omega` of each `factor` with two items or more, with a robust `se`, `ci_low` and `ci_high`.

        There is a row for each `level`. "within" is the reliability of a prompt's deviation from the person's
        own level. "between" is that of the latent person mean, which nobody observes. "person_mean" is that
        of the mean that you can compute from a person's prompts.
        """
        return tables.reliability(self._solution, self.factors, self._sample.prompts)

    @cached_property
    def correlations(self) -> pd.DataFrame:
        """Each pair of factors' correlation `r` at each `level`.

        The pair is `factor` and `factor2`. `se`, `ci_low` and `ci_high` are robust. `r_sums` is the
        correlation of the two factors' sums of items, which needs no factor model.
        """
        covariances = np.array(self._saturated.moments[:2]) * (1 if self._testable else np.nan)
        return tables.correlations(self._solution, self.factors, self.n, covariances)

    def scores(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Regression (empirical Bayes) factor scores at both levels, as lavaan's `lavPredict` gives them.

        Args:
            frame: Any prompts with the fitted item and id columns. The people may be new ones.

        Returns:
            A frame with the same index. `within` is the prompt's own score, and `between` its person's. With
            named factors, the columns are `negative_within`, `negative_between` and so on. A row without
            any answer has no scores.
        """
        values, rows, person = _read(frame, self.items, self._id)
        scores = np.full((len(frame), len(LEVELS), len(self.factors)), np.nan)
        if len(rows):
            within, between = scores_of(self, lambda at: values[at], rows, person)
            scores[rows, 0], scores[rows, 1] = within, between[person]
        prefixes = [""] if self.factors == (ONLY_FACTOR,) else [f"{factor}_" for factor in self.factors]
        return pd.DataFrame(
            scores.reshape(len(frame), -1),
            frame.index,
            [prefix + level for level in LEVELS for prefix in prefixes],
        )

    def syntax(self, dialect: str = "lavaan") -> str:
        """Write the model in lavaan's language, so that you can extend it there.

        Args:
            dialect: Only "lavaan" is possible.

        Returns:
            The text of the model. Its variables are the columns of `syntax_data`.
        """
        require_choice("dialect", dialect, ["lavaan"])
        zeros = [(level.residuals == 0).tolist() for level in self._solution.levels]
        return lavaan_syntax(self._solution.structure, self.items, self.factors, zeros)

    def syntax_data(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Give the data that go with `syntax`.

        Args:
            frame: The prompts, with the fitted item and id columns.

        Returns:
            The answered rows, with the id and the items under the names that the syntax uses.
        """
        values, rows, _ = _read(frame, self.items, self._id)
        table = pd.DataFrame(values[rows], frame.index[rows], variable_names(self.items, len(self.factors)))
        table.insert(0, "id", frame[self._id].array[rows])
        return table

    @property
    def _testable(self) -> bool:
        return self._saturated.converged and bool(self._sample.together.all())

    def _heading(self) -> str:
        state = "admissible" if self.admissible else "INADMISSIBLE" if self.converged else "NOT CONVERGED"
        return (
            f"Two-level CFA of {len(self.items)} items in {self.n_prompts:,} prompts of {self.n:,} people; "
            f"log-likelihood {self.loglik:.3f}, {state}"
        )

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        if not self.converged:
            return {}
        fit = self.indices[["chisq", "df", "p", "cfi", "rmsea", "srmr_within", "srmr_between"]].dropna()
        loadings = self.parameters[self.parameters["kind"] == "loading"]
        shown = {
            "Fit": fit.to_frame().T.astype({"df": int}),
            "Standardized loadings": pd.DataFrame(
                loadings["standardized"].to_numpy().reshape(2, -1).T, list(self.items), LEVELS
            ),
            "Reliability": self.reliability,
        }
        return shown | ({"Correlations": self.correlations} if len(self.factors) > 1 else {})


def scores_of(fit: TwoLevelFit, answers: Answers, rows: Ints, person: Ints) -> tuple[Floats, Floats]:
    """The scores within people, row by factor; and those between them, by the person's number."""
    if not fit.converged:
        cause = f"The model did not converge ({fit._solution.stop_reason}), so it gives no scores."
        raise InputError(cause, "fit", "Look for items that are nearly constant or identical.")
    return factor_scores(
        fit._solution.structure, fit._solution.levels, fit._sample.centre, answers, rows, person
    )

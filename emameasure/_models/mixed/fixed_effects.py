"""What linear, logistic and pooled results share: marginal means, contrasts and non-inferiority."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from emameasure._common.array_types import Floats
from emameasure._common.data_checks import require_columns
from emameasure._common.errors import InputError, warn_of
from emameasure._common.printing import Record
from emameasure._common.setting_checks import POSITIVE, PROBABILITY, require_choice
from emameasure._models.mixed.basis import Basis
from emameasure._models.mixed.design import Design
from emameasure._models.mixed.differences import beside, differences
from emameasure._models.mixed.hypotheses import type_three
from emameasure._models.mixed.inference import KenwardRoger, Satterthwaite
from emameasure._models.mixed.marginal import Estimands, Names, Settings, marginal_means
from emameasure._models.mixed.multiplicity import Family
from emameasure._models.mixed.new_rows import predictions
from emameasure._models.mixed.summaries import coefficient_names, low_df_warnings

Tester = Satterthwaite | KenwardRoger
Wanted = Callable[[Design], Estimands]


class Estimates(NamedTuple):
    estimands: Estimands
    estimate: Floats
    se: Floats
    df: Floats
    log_odds: bool


class Comparisons(Record):
    """A result whose fixed effects give marginal means and contrasts."""

    def marginal_means(
        self,
        factor: Names = (),
        *,
        by: Names = (),
        at: Settings | None = None,
        weights: str = "equal",
        ddf: str = "satterthwaite",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Estimate the adjusted mean at each level of a factor, as R's emmeans does.

        The other factors, and numbers with only two values, are averaged over. The other numbers are held at
        their mean. A mean that rests on an empty cell is missing.

        Args:
            factor: The column, or list of columns, whose levels get a mean each. Leave it out for the overall
                adjusted mean.
            by: Columns that divide the table into subgroups.
            at: Values at which to hold columns, as in `{"week": [4, 8]}`.
            weights: "equal" gives every level of the other factors the same weight. "proportional" weights
                the levels by their numbers of rows.
            ddf: The degrees of freedom of a linear model: "satterthwaite" or "kenward-roger".
            level: The confidence level of the intervals.

        Returns:
            A table with the levels, `estimate`, `se`, `df`, `ci_low` and `ci_high`. A logistic model gives
            log odds, and adds them as `probability`, `probability_low` and `probability_high`.
        """
        family = Family(PROBABILITY.require("level", level))
        found = self._estimates(partial(marginal_means, factors=factor, by=by, at=at, weights=weights), ddf)
        warn_of(_low_df(found))
        return _table(found, family, tested=False)

    def contrasts(
        self,
        factor: Names,
        *,
        by: Names = (),
        at: Settings | None = None,
        reference: object = None,
        interaction: bool = False,
        weights: str = "equal",
        adjust: str = "tukey",
        ddf: str = "satterthwaite",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Test the differences between marginal means.

        Args:
            factor: The column, or list of columns, whose levels are compared.
            by: Columns that divide the comparisons into subgroups. Each subgroup is adjusted on its own.
            at: Values at which to hold columns, as in `{"week": 8}`.
            reference: The level to subtract from each of the others, such as the control arm. Without it,
                each level has each later one subtracted, as in emmeans. With several factors, give each one's
                level, as in `{"arm": "control", "time": "pre"}`.
            interaction: True gives contrasts of contrasts, such as the arms' difference in change over time.
            weights: "equal" or "proportional", as in `marginal_means`.
            adjust: How the p-values and intervals allow for several comparisons. "tukey" allows for all
                pairs, "bonferroni" for the rows shown, and "none" makes no adjustment.
            ddf: The degrees of freedom of a linear model: "satterthwaite" or "kenward-roger".
            level: The confidence level of the intervals.

        Returns:
            A table with `contrast`, `estimate`, `se`, `df`, `t`, `p`, `ci_low` and `ci_high`. A logistic
            model gives log odds with a `z`, and adds `odds_ratio`, `odds_ratio_low` and `odds_ratio_high`.
        """
        found = self._estimates(contrasted(factor, by, at, weights, reference, interaction), ddf)
        family, notes = _family(found.estimands, adjust, level)
        warn_of([*notes, *_low_df(found)])
        return _table(found, family)

    def non_inferiority(
        self,
        factor: Names,
        *,
        reference: object,
        margin: float,
        better: str,
        by: Names = (),
        at: Settings | None = None,
        interaction: bool = False,
        weights: str = "equal",
        adjust: str = "tukey",
        ddf: str = "satterthwaite",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Test whether each level is worse than the reference by less than a margin.

        Args:
            factor: The column whose levels are compared.
            reference: The level to compare with, usually the established treatment.
            margin: The largest loss that is acceptable, as a positive number in the outcome's units. For a
                logistic model it is in log odds.
            better: Whether "higher" or "lower" values of the outcome are better.
            by: Columns that divide the comparisons into subgroups.
            at: Values at which to hold columns.
            interaction: True judges contrasts of contrasts, as in `contrasts`.
            weights: "equal" or "proportional", as in `marginal_means`.
            adjust: "tukey", "bonferroni" or "none", as in `contrasts`.
            ddf: The degrees of freedom of a linear model: "satterthwaite" or "kenward-roger".
            level: The confidence level of the two-sided intervals. At 0.95 the one-sided test is at 2.5%.

        Returns:
            The estimates and intervals of `contrasts`, with `margin`, `non_inferior` and `verdict`. The
            verdict is "superior" if the whole interval is on the good side of zero, "non-inferior" if it is
            on the good side of the margin, "inferior" if it is on the bad side, and otherwise "inconclusive".
        """
        require_choice("better", better, ("higher", "lower"))
        POSITIVE.require("margin", margin)
        if reference is None:
            raise InputError("There is no reference.", "reference", "Name the level to compare with.")
        found = self._estimates(contrasted(factor, by, at, weights, reference, interaction), ddf)
        family, notes = _family(found.estimands, adjust, level)
        warn_of([*notes, *_low_df(found)])
        return _table(found, family._replace(margin=np.asarray(margin).item(), better=better))

    def _estimates(self, wanted: Wanted, ddf: str) -> Estimates:
        raise NotImplementedError


def contrasted(
    factor: Names, by: Names, at: Settings | None, weights: str, reference: object, interaction: bool = False
) -> Wanted:
    return lambda design: differences(
        marginal_means(design, factor, by, at, weights), factor, reference, interaction=interaction
    )


def _family(estimands: Estimands, adjust: str, level: float) -> tuple[Family, list[str]]:
    require_choice("adjust", adjust, ("tukey", "bonferroni", "none"))
    family = Family(PROBABILITY.require("level", level), adjust, estimands.means, estimands.tests)
    if adjust == "tukey" and not estimands.means:
        note = (
            "Tukey's adjustment covers only pairs of one factor's levels, so these contrasts have "
            "Bonferroni's."
        )
        return family._replace(adjust="bonferroni"), [note]
    return family, []


def _low_df(found: Estimates) -> tuple[str, ...]:
    rows = found.estimands.labels.astype(str).to_numpy()
    return low_df_warnings((" ".join(row) or "the mean" for row in rows), found.df)


def _table(found: Estimates, family: Family, *, tested: bool = True) -> pd.DataFrame:
    columns = family.columns(found.estimate, found.se, found.df)
    if not tested:
        del columns["t"], columns["p"]
    if found.log_odds:
        if np.isinf(found.df[~np.isnan(found.df)]).all():
            columns = {"z" if key == "t" else key: value for key, value in columns.items() if key != "df"}
        name, convert = ("odds_ratio", np.exp) if tested else ("probability", special.expit)
        with np.errstate(over="ignore"):
            for suffix, key in (("", "estimate"), ("_low", "ci_low"), ("_high", "ci_high")):
                columns[name + suffix] = convert(columns[key])
    return family.attach(beside(found.estimands.labels, columns))


@dataclass(frozen=True, eq=False)
class FixedPart:
    """A design's fixed columns. A tester's coefficients are those of `fitted`'s vectors."""

    design: Design
    basis: Basis  # of the weighted columns
    fitted: Basis  # the same, unless some rows have no part in the fit
    to_coefficients: Floats
    log_odds: bool = False

    @cached_property
    def names(self) -> pd.Index:
        return coefficient_names(self.design, self.basis.kept)

    @cached_property
    def by_term(self) -> dict[str, Floats]:
        """Each term's type III hypothesis, as rows of weights on the coefficients."""
        return type_three(self.design, self.basis)


class Likelihood(NamedTuple):
    """A model's maximum likelihood, to compare with another's."""

    loglik: float
    parameters: int
    converged: bool
    outcome: Floats  # with the weights


class FittedModel(Comparisons):
    """A model that was fitted to one data set."""

    @property
    def _fixed(self) -> FixedPart:
        raise NotImplementedError

    def _tester(self, ddf: str) -> Tester:
        raise NotImplementedError

    def _likelihood(self) -> Likelihood:
        raise NotImplementedError

    @property
    def _design(self) -> Design:
        return self._fixed.design

    def _predictions(self, frame: pd.DataFrame, effects: Sequence[Floats] | None) -> pd.Series:
        def fixed(rows: Floats) -> Floats:
            return self._fixed.fitted.rotate(rows) @ self._tester("satterthwaite").coefficients

        require_columns(frame, [], "the new rows")
        return pd.Series(predictions(self._design, frame, fixed, effects), frame.index, name="predicted")

    def _estimates(self, wanted: Wanted, ddf: str) -> Estimates:
        estimands = wanted(self._fixed.design)
        tests = self._tester(ddf).t_tests(self._fixed.fitted.rotate(estimands.rows))
        return Estimates(estimands, *tests, self._fixed.log_odds)


def fixed_part_of(model: FittedModel) -> FixedPart:
    return model._fixed


def tester_of(model: FittedModel, ddf: str) -> Tester:
    return model._tester(ddf)


def estimates_of(model: FittedModel, wanted: Wanted, ddf: str) -> Estimates:
    return model._estimates(wanted, ddf)


def likelihood_of(model: FittedModel) -> Likelihood:
    return model._likelihood()

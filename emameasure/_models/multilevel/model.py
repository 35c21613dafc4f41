"""`multilevel_model` and its result."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from emameasure._common.errors import InputError, listed
from emameasure._common.printing import Record
from emameasure._data.prompts.prompts import Prompts, arrays_of, person_wave_keys
from emameasure._models.effects.adjusting import with_adjusted_p
from emameasure._models.effects.findings import Findings, Row
from emameasure._models.effects.groups import Groups, groups_of
from emameasure._models.multilevel.cells import Cells, cells_by_model, item_centres
from emameasure._models.multilevel.effects import effect_findings
from emameasure._models.multilevel.measures import MEASURES_OF
from emameasure._models.multilevel.prompt_model import Population, PromptModel
from emameasure._models.multilevel.reliability import LOW_RELIABILITY, reliability_rows
from emameasure._models.multilevel.scores import BayesScores, Prior, PromptScorer, bayes_columns


def multilevel_model(prompts: Prompts) -> "MultilevelModel":
    """Model every prompt's score, with a true mean for each person at each wave, with and without a stressor.

    A person with many prompts counts for more than one with few, and nobody is dropped for missing a wave or
    for reporting no stressor. The study's arms, covariates and clusters are used.

    Args:
        prompts: What `read_prompts` returns.

    Returns:
        The effects, the reliability over prompts, and each person's scores. If the data can carry the model
        of all prompts but not the one by stressor, a warning says why. If neither, `InputError` is raised.
    """
    if not isinstance(prompts, Prompts):
        cause = f"multilevel_model takes the result of read_prompts, not a {type(prompts).__name__}."
        raise InputError(cause, remedy="Call multilevel_model(read_prompts(study, frame)).")
    fitted = Multilevel.of(prompts, groups_of(prompts))
    if not fitted.models:
        raise fitted.refusals["average"]
    return MultilevelModel(fitted)


@dataclass(frozen=True, eq=False)
class Multilevel:
    """A study's multilevel models: what lies behind a `MultilevelModel`, and what a run builds on."""

    prompts: Prompts
    groups: Groups
    cells: Mapping[str, Cells]
    models: Mapping[str, PromptModel]  # those that converged
    refusals: Mapping[str, InputError]  # the others
    scorer: PromptScorer

    @classmethod
    def of(cls, prompts: Prompts, groups: Groups) -> "Multilevel":
        centres = item_centres(arrays_of(prompts))
        cells, models, refusals = cells_by_model(arrays_of(prompts), centres), {}, {}
        for name in cells:
            try:
                models[name] = _converged(PromptModel.of(name, cells[name], prompts.waves, groups))
            except InputError as error:
                refusals[name] = error
        priors = {name: _prior(model.population) for name, model in models.items()}
        return cls(prompts, groups, cells, models, refusals, PromptScorer(centres, priors))

    @cached_property
    def effects(self) -> Findings:
        found = Findings()
        for model in self.models.values() if self.groups.arms else ():
            own = effect_findings(model)
            found.rows += own.rows
            found.warnings += [warning for warning in own.warnings if warning not in found.warnings]
        return found

    @cached_property
    def reliability(self) -> list[Row]:
        return [row for model in self.models.values() for row in reliability_rows(model)]

    @cached_property
    def reliability_table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.reliability)
        return table.astype({"prompts_needed": "Int64", "stressors_needed": "Int64"}) if len(table) else table

    @cached_property
    def scores(self) -> dict[str, BayesScores]:
        return self.scorer.score(self.cells)

    def fit_rows(self) -> Iterator[Row]:
        for name, model in self.models.items():
            fit, prompts = model.fit, int(model.cells.sizes.sum())
            row = {"model": name, "n": len(model.rows), "n_prompts": prompts, "n_parameters": fit.shape.size}
            yield row | {
                "loglik": fit.loglik,
                "aic": 2 * (fit.shape.size - fit.loglik),
                "singular": fit.singular,
            }

    def refusal_warnings(self) -> Iterator[str]:
        for name, error in self.refusals.items():
            yield f"There is no multilevel model of {listed(MEASURES_OF[name])}. {error.cause}"

    def noise_warnings(self) -> Iterator[str]:
        lowest: dict[str, float] = {}
        for row in self.reliability:
            if row["reliability"] < lowest.get(row["measure"], LOW_RELIABILITY):
                lowest[row["measure"]] = row["reliability"]
        if lowest:
            figures = ", ".join(f"{measure} ({min(value, 0.49):.2f})" for measure, value in lowest.items())
            valid = " The comparison of arms is still valid." if self.groups.arms else ""
            yield (
                f"Reliability over prompts is under .50 at some wave for {figures}. People's scores on "
                f"{'these measures' if len(lowest) > 1 else 'this measure'}, and correlations with them, "
                f"are mostly noise.{valid}"
            )


def _prior(population: Population) -> Prior:
    return Prior(population.mean, (population.total + population.total.T) / 2, population.noise)


def _converged(model: PromptModel) -> PromptModel:
    if not model.fit.converged:
        cause = f"The model did not converge: {model.fit.stop_reason}."
        raise InputError(cause, f"model {model.name!r}", "Use fewer waves or covariates, or add data.")
    return model


@dataclass(frozen=True, repr=False, eq=False)
class MultilevelModel(Record):
    """The multilevel model of a study's prompts. Each table is worked out when it is first read."""

    _fitted: Multilevel

    @cached_property
    def fit(self) -> pd.DataFrame:
        """A row for the model of all prompts (`average`) and for the one `by_stressor`."""
        return pd.DataFrame(self._fitted.fit_rows())

    @cached_property
    def effects(self) -> pd.DataFrame:
        """Each arm less the control, for each measure and later wave, with robust intervals."""
        return pd.DataFrame(with_adjusted_p(self._fitted.effects.rows, {}, ["wave", "arm"]))

    @cached_property
    def reliability(self) -> pd.DataFrame:
        """Each measure's reliability over prompts at each wave, and the prompts needed to reach .70."""
        return self._fitted.reliability_table

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each person and wave, with each measure's empirical Bayes score and its SD.

        They are shrunk towards the mean of all arms, so use `effects`, and not these, to compare arms.
        """
        prompts = self._fitted.prompts
        return pd.DataFrame(
            person_wave_keys(prompts.people.index, prompts.waves) | bayes_columns(self._fitted.scores)
        )

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        fitted = self._fitted
        return (
            *fitted.refusal_warnings(),
            *fitted.groups.warnings(),
            *fitted.effects.warnings,
            *fitted.noise_warnings(),
        )

    def _heading(self) -> str:
        first = self.fit.iloc[0]
        return f"Multilevel model of {first['n_prompts']:,} prompts from {first['n']:,} people"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        tests = ["measure", "wave", "arm", "estimate", "ci_low", "ci_high", "p", "d"]
        shown = {"Effects": self.effects[tests]} if len(self.effects) else {}
        precision = ["measure", "wave", "n", "reliability", "ci_low", "ci_high", "prompts_needed"]
        return shown | {"Reliability over prompts": self.reliability[precision]}

"""`multilevel_model` and its result."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from emameasure._common.errors import InputError, listed
from emameasure._common.printing import Record
from emameasure._common.progress import working_on
from emameasure._data.prompts.prompts import Prompts, arrays_of, person_wave_keys, ratio
from emameasure._data.prompts.scales import scale_prompts, stacked_by_scale
from emameasure._models.effects.adjusting import with_adjusted_p
from emameasure._models.effects.findings import Findings, Row
from emameasure._models.effects.groups import Groups, groups_of
from emameasure._models.multilevel.cells import Cells, cells_by_model, item_centres
from emameasure._models.multilevel.effects import findings_by_table, mean_rows
from emameasure._models.multilevel.measures import MEASURES_OF
from emameasure._models.multilevel.prompt_model import Population, PromptModel
from emameasure._models.multilevel.reliability import LOW_RELIABILITY, reliability_rows
from emameasure._models.multilevel.scores import BayesScores, Prior, PromptScorer, bayes_columns


def multilevel_model(prompts: Prompts) -> "MultilevelModel":
    """Fit a multilevel model to the prompts, to estimate effects and the reliability of people's scores.

    Each person has a true mean at each wave, with and without a stressor. A person with many prompts counts
    for more than one with few, and nobody is dropped for missing a wave or for reporting no stressor. The
    study's arms, covariates and clusters are used. With [scales], each scale has its own model, and every
    table has a column `scale`.

    Args:
        prompts: What `read_prompts` returns.

    Returns:
        The `MultilevelModel`. If there are enough data for the model of all prompts, but not for the model by
        stressor, a warning says why. If there are enough for neither, `InputError` is raised.

    Examples:
        >>> study = ema.simulate(seed=1)
        >>> model = ema.multilevel_model(ema.read_prompts(study.study, study.prompts))
        >>> list(model.effects["measure"])
        ['average', 'independent', 'stressor', 'reactive', 'rise']
    """
    scales = {
        name: Multilevel.of(own, groups_of(own))
        for name, own in scale_prompts(prompts).items()
        if len(own.people)
    }
    if not any(fitted.models for fitted in scales.values()):
        raise next(iter(scales.values())).refusals["average"]
    return MultilevelModel(scales)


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
    @working_on("the multilevel models")
    def of(cls, prompts: Prompts, groups: Groups) -> "Multilevel":
        centres = item_centres(arrays_of(prompts))
        cells, models, refusals = cells_by_model(arrays_of(prompts), centres), {}, {}
        for name in cells:
            try:
                models[name] = _converged(
                    PromptModel.of(name, cells[name], arrays_of(prompts).design, groups)
                )
            except InputError as error:
                refusals[name] = error
        priors = {name: _prior(model.population) for name, model in models.items()}
        return cls(prompts, groups, cells, models, refusals, PromptScorer(centres, priors))

    @cached_property
    def tests(self) -> dict[str, Findings]:
        """For the tables `effects` and `change`."""
        found = {"effects": Findings(), "change": Findings()}
        for model in self.models.values():
            for table, own in findings_by_table(model).items():
                found[table].rows += own.rows
                found[table].warnings += own.warnings
        return found

    def test_warnings(self) -> list[str]:
        return list(dict.fromkeys(warning for found in self.tests.values() for warning in found.warnings))

    def adjusted_rows(self, table: str, families: Mapping[str, Sequence[str]]) -> list[Row]:
        return with_adjusted_p(self.tests[table].rows, families, ["wave", *["arm"] * bool(self.groups.arms)])

    def mean_rows(self) -> list[Row]:
        return [row for model in self.models.values() for row in mean_rows(model)]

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
            fit, prompts = model.fit, int(model.cells.prompts.sum())
            row = {"model": name, "n": len(model.rows), "n_prompts": prompts, "n_parameters": fit.shape.size}
            yield row | {
                "loglik": fit.loglik,
                "aic": 2 * (fit.shape.size - fit.loglik),
                "singular": fit.singular,
            }

    def refusal_warnings(self) -> Iterator[str]:
        for name, error in self.refusals.items():
            yield f"There is no multilevel model of {listed(MEASURES_OF[name])}. {error.cause}"

    def item_warnings(self) -> Iterator[str]:
        """An item's centre takes on the level of the waves in which it was asked."""
        arrays = arrays_of(self.prompts)
        rates = ratio(arrays.sums.answers.sum((0, 2)), arrays.counts.sum((0, 2))[:, None])
        highest = np.nan_to_num(rates).max(0)
        for wave, own in zip(self.prompts.waves, rates, strict=True):
            if self.models and (
                rare := [item for item, low in zip(self.prompts.items, own < highest / 2, strict=True) if low]
            ):
                yield (
                    f"{listed(rare)} was answered far less often at wave {wave!r} than at another. "
                    "The waves' scores then rest on different items, which makes change over waves look "
                    "smaller than it is. "
                    "Keep only the items that were asked at every wave."
                )

    def noise_warnings(self) -> Iterator[str]:
        lowest: dict[str, float] = {}
        for row in self.reliability:
            if row["reliability"] < lowest.get(row["measure"], LOW_RELIABILITY):
                lowest[row["measure"]] = row["reliability"]
        if lowest:
            figures = ", ".join(f"{measure} ({min(value, 0.49):.2f})" for measure, value in lowest.items())
            design = arrays_of(self.prompts).design
            compared = "arms" if design.randomised else "groups" if design.arms else "waves" * design.repeated
            valid = f" The comparison of {compared} is still valid." if compared else ""
            subject = "these measures" if len(lowest) > 1 else "this measure"
            yield (
                f"Reliability over prompts is under .50{' at some wave' * design.repeated} for {figures}. "
                f"People's scores on {subject}, and correlations with them, are mostly noise.{valid}"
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
    """The multilevel model of a study's prompts, which `multilevel_model` returns.

    Each table is worked out when you first read it.
    """

    _scales: Mapping[str, Multilevel]

    @cached_property
    def fit(self) -> pd.DataFrame:
        """A row for each fitted model, with the columns of a run's table `multilevel_fit`.

        The model "average" uses all prompts. The others are "by_stressor" and "by_rating".
        """
        return self._table(Multilevel.fit_rows)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """Each arm minus the control, for each measure and wave, with robust intervals.

        It has the columns of a run's table `effects`, and is empty in a study without arms.
        """
        return self._table(lambda fitted: fitted.adjusted_rows("effects", {}))

    @cached_property
    def change(self) -> pd.DataFrame:
        """The change since the first wave, with the columns of a run's table `change`.

        For groups that were not randomised, it is the difference in that change. It is empty in a trial.
        """
        return self._table(lambda fitted: fitted.adjusted_rows("change", {}))

    @cached_property
    def means(self) -> pd.DataFrame:
        """Each measure's mean by wave and arm, with the columns of a run's table `multilevel_means`.

        The means of "rise" and "slope" say how much stress lifts the answers on average.
        """
        return self._table(Multilevel.mean_rows)

    @cached_property
    def reliability(self) -> pd.DataFrame:
        """Each measure's reliability over prompts, with the columns of a run's table `prompt_reliability`.

        It also says how many prompts a person would have to answer for a reliability of .70.
        """
        return self._table(lambda fitted: fitted.reliability_table)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """Each person's empirical Bayes scores at each wave, named as in a run's table `scores`.

        They are pulled towards the mean of all arms. To compare arms, use `effects` and not these scores.
        """
        return self._table(
            lambda fitted: (
                person_wave_keys(fitted.prompts.people.index, fitted.prompts.waves)
                | bayes_columns(fitted.scores)
            )
        )

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What you should know about the model, such as a measure with a low reliability."""
        return tuple(
            f"{name}: {warning}" if name else warning
            for name, fitted in self._scales.items()
            for warning in (
                *fitted.item_warnings(),
                *fitted.refusal_warnings(),
                *fitted.groups.warnings(),
                *fitted.test_warnings(),
                *fitted.noise_warnings(),
            )
        )

    def _table(self, content: Callable[[Multilevel], object]) -> pd.DataFrame:
        return stacked_by_scale(
            {name: pd.DataFrame(content(fitted)) for name, fitted in self._scales.items()}
        )

    def _heading(self) -> str:
        return (
            f"Multilevel model of {self.fit['n_prompts'].max():,} prompts from {self.fit['n'].max():,} people"
        )

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        shown = [
            "scale",
            "measure",
            "wave",
            "arm",
            "estimate",
            "reliability",
            "ci_low",
            "ci_high",
            "p",
            "d",
            "prompts_needed",
        ]
        tables = {
            "Differences": self.effects,
            "Change": self.change,
            "Reliability over prompts": self.reliability,
        }
        return {title: table.filter(shown) for title, table in tables.items() if len(table)}

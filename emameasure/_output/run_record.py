"""What a run found, as data."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from emameasure._common.printing import Record
from emameasure._data.prompts.prompts import Prompts
from emameasure._data.study import Study
from emameasure._data.study.design import UNNAMED
from emameasure._models.cfa.fit import CFAFit
from emameasure._models.components.analysis import Components
from emameasure._models.multilevel.two_level.fit import TwoLevelFit
from emameasure._models.multilevel.two_level.waves import within_scores
from emameasure._output.prompt_level import prompt_level, score_columns
from emameasure._output.summary import summary_heading, summary_tables


class _Table:
    """An attribute for one of the tables: empty where its stage was off or gave no rows."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, results: "RunRecord | None", owner: type) -> pd.DataFrame:
        return pd.DataFrame() if results is None else results.tables.get(self._name, pd.DataFrame())


@dataclass(frozen=True, repr=False, eq=False)
class RunRecord(Record):
    """A run's tables and fits: all that figures, the report and the folder read."""

    study: Study
    seed: int
    sources: Mapping[str, str]
    tables: Mapping[str, pd.DataFrame]
    fits: Mapping[str, CFAFit]
    two_level_fits: Mapping[str, TwoLevelFit]
    scales: Mapping[str, "RunRecord"]
    prompts: Prompts | None
    components: Components | None
    warnings: tuple[str, ...]
    cautions: tuple[str, ...]

    accounting = _Table()
    exclusions = _Table()
    participation = _Table()
    compliance = _Table()
    item_means = _Table()
    item_iccs = _Table()
    fit = _Table()
    parameters = _Table()
    salience = _Table()
    reliability = _Table()
    invariance = _Table()
    score_tests = _Table()
    determinacy = _Table()
    reactive = _Table()
    multilevel_fit = _Table()
    prompt_reliability = _Table()
    two_level_fit = _Table()
    two_level_parameters = _Table()
    two_level_reliability = _Table()
    scores = _Table()
    scores_wide = _Table()
    descriptives = _Table()
    stability = _Table()
    baseline = _Table()
    effects = _Table()
    change = _Table()
    multilevel_means = _Table()
    scale_correlations = _Table()
    ancova_checks = _Table()
    ancova_residuals = _Table()
    min_prompts = _Table()
    robustness = _Table()
    score_weights = _Table()
    measurement_notes = _Table()
    bootstrap = _Table()
    adequacy = _Table()
    eigenvalues = _Table()
    pattern = _Table()
    component_correlations = _Table()
    second_order = _Table()
    symptom_scores = _Table()
    associations = _Table()

    @cached_property
    def prompt_level(self) -> pd.DataFrame:
        """Every used prompt with the person's scores at its wave, ready for a mixed model."""
        if self.prompts is None:
            return pd.DataFrame()
        joined = dict[str, object]()
        for name, scale in scales_of(self).items():
            assert scale.prompts is not None
            within = within_scores(scale.prompts, scale.two_level_fits) if scale.two_level_fits else None
            columns = score_columns(self.prompts, scale.prompts, scale.scores, scored_measures(scale), within)
            joined |= {f"{name}_{column}" if name else column: values for column, values in columns.items()}
        return prompt_level(self.prompts, joined)

    def _heading(self) -> str:
        return summary_heading(self.tables, self.prompts)

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return summary_tables(
            {name: (own.tables, own.study, own.prompts) for name, own in scales_of(self).items()}, self.tables
        )


def scored_measures(record: RunRecord) -> tuple[str, ...]:
    """The measures that have factor scores."""
    fitted = tuple(measure for measure, fit in record.fits.items() if fit.converged)
    return (*fitted, "reactive") if fitted and "reactive" in record.tables else fitted


def scales_of(record: RunRecord) -> Mapping[str, RunRecord]:
    """Each scale's own record; that of a study without [scales] is its whole record."""
    return record.scales or {UNNAMED: record}

"""What a run returns."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from emameasure._cfa.fit import CFAFit
from emameasure._components.analysis import Components
from emameasure._output.folder import warn_of
from emameasure._output.prompt_level import prompt_level
from emameasure._output.results_folder import write_results
from emameasure._prompts import Prompts
from emameasure._records import Record
from emameasure._saved_model.encoding import encode
from emameasure._saved_model.model import Model
from emameasure._scoring.scorer import Scorer
from emameasure._study import Study
from emameasure._summary import summary_heading, summary_tables


class _Table:
    """An attribute for one of the tables: empty where its stage was off or gave no rows."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, results: "Results | None", owner: type) -> pd.DataFrame:
        return pd.DataFrame() if results is None else results.tables.get(self._name, pd.DataFrame())


@dataclass(frozen=True, repr=False, eq=False)
class Results(Record):
    """Everything that a run found.

    Each table of the results folder is an attribute, such as `scores` and `effects`. `tables` holds those
    that have rows, but for `prompt_level`, which is made when it is first used. `fits` has each measure's
    CFA, and `model` scores new exports. `cautions` are those of the `warnings` that should change how the
    effects are read. `sources` gives each input file's SHA-256.
    """

    study: Study
    seed: int
    sources: Mapping[str, str]
    tables: Mapping[str, pd.DataFrame]
    fits: Mapping[str, CFAFit]
    prompts: Prompts | None
    components: Components | None
    warnings: tuple[str, ...]
    cautions: tuple[str, ...]
    _score_cautions: tuple[str, ...]
    _scorer: Scorer | None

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
    scores = _Table()
    scores_wide = _Table()
    descriptives = _Table()
    stability = _Table()
    baseline = _Table()
    effects = _Table()
    ancova_checks = _Table()
    ancova_residuals = _Table()
    min_prompts = _Table()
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
        return prompt_level(self.prompts, self.scores, self._measures)

    @cached_property
    def model(self) -> Model | None:
        """The fitted model, to score new exports with. None without prompts, or if no CFA converged."""
        if self.prompts is None or self._scorer is None or not self._scorer.measurements:
            return None
        return Model(encode(self.study, self._scorer, self._score_cautions, self.prompts.people.index))

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        report: bool = True,
        formats: str | Iterable[str] = (),
        prompt_level: bool | None = None,
    ) -> None:
        """Write the results folder, whole or not at all.

        An earlier run's files are replaced or removed. A file that no run wrote, or that was edited since, is
        never touched: if it has the name of a result, `InputError` is raised and nothing changes.

        Args:
            folder: Made if it does not exist.
            report: Whether to write report.html.
            formats: Any of "parquet", "xlsx", "sav" and "dta", to write besides the CSV files.
            prompt_level: Whether to write the table of prompts. By default it is, up to a million rows.
        """
        warn_of(write_results(self, folder, report=report, formats=formats, prompt_level=prompt_level))

    @property
    def _measures(self) -> tuple[str, ...]:
        return self.model.measures if self.model else ()

    def _heading(self) -> str:
        return summary_heading(self.tables, self.prompts)

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return summary_tables(self.tables, self.study)

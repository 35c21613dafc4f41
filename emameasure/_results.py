"""What a run returns."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import pandas as pd

from emameasure._cfa.fit import CFAFit
from emameasure._components.analysis import Components
from emameasure._output.csv_text import write_csv
from emameasure._output.folder import OutputFolder
from emameasure._prompts import Prompts
from emameasure._records import Record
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

    Each table of the results folder is an attribute, such as `scores` and `effects`; `tables` holds those that
    have rows. `fits` has each measure's CFA. `cautions` are those of the `warnings` that should change how the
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
    _scorer: Scorer | None

    accounting = _Table()
    exclusions = _Table()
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

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        with OutputFolder(folder, "run").replacing(set(self.sources.values())) as staging:
            staging.write({f"{n}.csv": partial(write_csv, t) for n, t in self.tables.items()}, together=True)

    def _heading(self) -> str:
        return summary_heading(self.tables, self.prompts)

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return summary_tables(self.tables, self.study)

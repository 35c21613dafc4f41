"""What a run returns."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from emameasure._common.errors import warn_of
from emameasure._output.results_folder import Folder, write_results
from emameasure._output.run_record import RunRecord
from emameasure._pipeline.saved_model.encoding import Document
from emameasure._pipeline.saved_model.model import Model


@dataclass(frozen=True, repr=False, eq=False)
class Results(RunRecord):
    """Everything that `run` found. Print it for a summary.

    Each table of the results folder is also an attribute, such as `results.effects` and `results.scores`. A
    table that the study does not have is an empty frame. With [scales], the tables have a column `scale`.

    Attributes:
        tables: The tables that have rows, by name. `prompt_level` is not among them, because it is made only
            when you first read it.
        cautions: The warnings that should change how you read the results.
        warnings: All the warnings, including the cautions.
        fits: Each measure's `CFAFit`.
        two_level_fits: Each wave's `TwoLevelFit`.
        scales: With [scales], each scale's own `Results`. The fits are found there.
        prompts: The `Prompts` that were read, or None if the study has only symptoms.
        components: The `Components` of symptom change, or None if the study has no symptoms.
        study: The settings that were used.
        seed: The seed that was used.
        sources: The SHA-256 checksum of each input file.
    """

    _model_document: Document | None

    @cached_property
    def model(self) -> Model | None:
        """The `Model` that scores new exports. It is None without prompts, or if no model converged."""
        return None if self._model_document is None else Model(self._model_document)

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        report: bool = True,
        formats: str | Iterable[str] = (),
        prompt_level: bool | None = None,
    ) -> None:
        """Write the results folder. If anything fails on the way, the folder stays as it was.

        An earlier run's files are replaced or removed. A file that no run wrote, or that was edited since, is
        never touched. If such a file has the name of a result, `InputError` is raised and nothing changes.

        Args:
            folder: The folder to write into. It is made if it does not exist.
            report: Whether to write report.html.
            formats: Any of "parquet", "xlsx", "sav" and "dta", to write besides the CSV files.
            prompt_level: Whether to write the table with a row for each prompt. By default it is written if
                it has at most a million rows.
        """
        warn_of(save_results(self, folder, report=report, formats=formats, prompt_level=prompt_level))


def save_results(results: Results, folder: Folder, **contents: Any) -> list[str]:
    """As `Results.save`, but return what the user should hear, for the command line to print."""
    return write_results(results, results._model_document, folder, **contents)

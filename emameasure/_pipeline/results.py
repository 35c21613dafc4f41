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
    """Everything that a run found.

    Each table of the results folder is an attribute, such as `scores` and `effects`. `tables` holds those
    that have rows, but for `prompt_level`, which is made when it is first used. `fits` has each measure's
    CFA, `two_level_fits` each wave's two-level CFA, and `model` scores new exports. `cautions` are those of
    the `warnings` that should change how the effects are read. `sources` gives each input file's SHA-256.

    With [scales], the tables have a column `scale`, and `scales` has each scale's own `Results`, with its
    fits.
    """

    _model_document: Document | None

    @cached_property
    def model(self) -> Model | None:
        """The fitted model, to score new exports with. None without prompts, or if no model converged."""
        return None if self._model_document is None else Model(self._model_document)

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
        warn_of(save_results(self, folder, report=report, formats=formats, prompt_level=prompt_level))


def save_results(results: Results, folder: Folder, **contents: Any) -> list[str]:
    """As `Results.save`, but return what the user should hear, for the command line to print."""
    return write_results(results, results._model_document, folder, **contents)

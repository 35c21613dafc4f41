"""Scoring a batch of new exports with a saved model."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from emameasure._errors import InputError, listed
from emameasure._output.folder import warn_of
from emameasure._output.results_folder import write_batch
from emameasure._prompts import ItemMeans, item_means
from emameasure._prompts.layout import sections_of
from emameasure._reading.exports import Source, counted
from emameasure._records import Record
from emameasure._saved_model.gathering import Part, Pool, gather
from emameasure._scoring.tables import score_tables
from emameasure._study import Study

if TYPE_CHECKING:
    from emameasure._saved_model.model import Model


@dataclass(frozen=True, repr=False, eq=False)
class Batch(Record):
    """New exports, scored with a saved `model`.

    `scores` and `scores_wide` are as in a run, with each person's `file` and a flag of admissibility.
    `files` says what became of each file, and `accounting` of the scored files' rows. `errors` holds those of
    the files that were skipped, and `sources` each scored file's SHA-256.
    """

    model: "Model"
    scores: pd.DataFrame
    scores_wide: pd.DataFrame
    files: pd.DataFrame
    accounting: pd.DataFrame
    errors: tuple[InputError, ...]
    sources: Mapping[str, str]
    warnings: tuple[str, ...]

    def save(self, folder: str | os.PathLike[str], *, formats: str | Iterable[str] = ()) -> None:
        """Write the tables and datapackage.json, with the `formats` and the care of `Results.save`."""
        warn_of(write_batch(self, folder, formats))

    def _heading(self) -> str:
        scored, given = int(self.files["scored"].sum()), len(self.files)
        files = counted(given, "file") if scored == given else f"{scored} of {counted(given, 'file')}"
        people = counted(len(self.scores_wide), "person")
        return f"Scored {people} from {files}: {', '.join(self.model.measures)}."

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Files": self.files[["file", "scored", "people"]].astype("string").fillna("")}


def score_batch(model: "Model", export: Source, study: Study, skip_bad: bool) -> Batch:
    parts, pools = gather(export, study)
    errors = tuple(part.error for part in parts if part.error)
    if errors and (not skip_bad or len(parts) == 1):
        raise errors[0]
    if not pools:
        raise InputError("\n".join([f"None of the {len(parts)} files can be scored.", *map(str, errors)]))
    means = [item_means(pool.prompts) for pool in pools]
    stacked = {
        name: np.concatenate([one.means[name] for one in means]) for name in model._scorer.measurements
    }
    people = pd.concat(pool.files_by_person() for pool in pools).infer_objects().to_frame("file")
    scorer = model._scorer
    long, wide = score_tables(people, model.waves, scorer, scorer.score(stacked), model._document["scores"])
    return Batch(
        model=model,
        scores=long,
        scores_wide=wide,
        files=_files(parts),
        accounting=_accounting(pools),
        errors=errors,
        sources={
            p.name: sha for pool in pools for p, alone in pool.members for sha in alone.sources.values()
        },
        warnings=tuple(_warnings(model, study, parts, pools, means)),
    )


def _files(parts: Sequence[Part]) -> pd.DataFrame:
    rows = [
        {
            "file": part.name,
            "scored": not (part.error or part.copy_of),
            "people": len(part.prompts.people) if part.prompts else None,
            "problem": part.error.cause
            if part.error
            else part.copy_of and f"It is a copy of {part.copy_of}.",
        }
        for part in parts
    ]
    return pd.DataFrame(rows).astype({"people": "Int64"})


def _accounting(pools: Sequence[Pool]) -> pd.DataFrame:
    rows = pd.concat(pool.prompts.accounting for pool in pools)
    return rows.groupby("outcome", sort=False, as_index=False).sum()


def _warnings(
    model: "Model", study: Study, parts: Sequence[Part], pools: Sequence[Pool], means: Sequence[ItemMeans]
) -> Iterator[str]:
    yield from (f"In the original fit, {caution}" for caution in model.warnings)
    if bad := sum(part.error is not None for part in parts):
        yield f"{counted(bad, 'file')} could not be scored. Scores lack any prompts that are only there."
    yield from (f"{part.name!r} is a copy of {part.copy_of!r}: left out." for part in parts if part.copy_of)
    prompts, waves = sections_of(study)
    if not waves.column and not (waves.days and prompts.day):
        yield "Waves are counted from each person's first prompt, so a batch must hold their first wave."
    files_with: dict[str, list[str]] = {}
    for pool, pool_means in zip(pools, means, strict=True):
        for warning in (*pool.warnings(), *pool_means.warnings):
            files_with.setdefault(warning, []).extend(part.name for part, _ in pool.members)
    yield from (f"{listed(files)}: {warning}" for warning, files in files_with.items())

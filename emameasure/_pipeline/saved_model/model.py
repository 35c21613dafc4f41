"""`Model` and `load_model`."""

import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from emameasure._common.errors import InputError, counted, listed, warn_of
from emameasure._common.printing import Record
from emameasure._data.prompts.column_roles import sections_of
from emameasure._data.prompts.means import item_means
from emameasure._data.prompts.scales import scale_prompts, stacked_by_scale
from emameasure._data.readers.exports import Source
from emameasure._data.study.design import UNNAMED, scale_sections
from emameasure._data.study.study import Study, StudySource, as_study
from emameasure._models.cfa.scoring import complete_determinacy
from emameasure._models.multilevel.scores import PromptScorer
from emameasure._models.scores.scorer import Scorer
from emameasure._models.scores.tables import score_tables
from emameasure._output.files.catalogue import describe
from emameasure._output.files.datapackage import DATAPACKAGE
from emameasure._output.files.exchange import flush
from emameasure._output.files.folder import OutputFolder
from emameasure._output.files.formats import chosen_formats, table_files, write_tables
from emameasure._output.files.text import json_text, write_text
from emameasure._output.number_format import MEASURES
from emameasure._output.results_folder import Folder, Formats, write_datapackage
from emameasure._pipeline.combining import side_by_side
from emameasure._pipeline.saved_model.encoding import (
    Document,
    prompt_scorer_of,
    read_document,
    read_marked,
    reading_settings,
    scorer_of,
)
from emameasure._pipeline.saved_model.gathering import Part, Pool, gather


class _Scorers(NamedTuple):
    factors: Scorer
    prompts: PromptScorer

    @property
    def measures(self) -> tuple[str, ...]:
        return (*self.factors.measurements, *(["reactive"] if self.factors.reactive else []))


def load_model(path: str | os.PathLike[str]) -> "Model":
    """Read a saved model. A file that is damaged, edited or from a newer release raises `InputError`.

    Args:
        path: A model.json file, or the results folder that holds one.

    Returns:
        The `Model`, whose method `score` takes new exports.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A {type(path).__name__} is not a path.", remedy="Pass the path of a model.json.")
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises for a name such as ~model.json)
    return Model(read_document(file / "model.json" if os.path.isdir(file) else file))  # noqa: PTH112


@dataclass(frozen=True, repr=False, eq=False)
class Model(Record):
    """A fitted model that scores new exports on the scale of the original study, without a refit.

    Get one from `Results.model` or `load_model`. It holds no participant's data.
    """

    _document: Document

    @property
    def items(self) -> tuple[str, ...]:
        """The names of the items that an export must have."""
        return tuple(self._document["items"])

    @property
    def waves(self) -> tuple[str, ...]:
        """The names of the waves, in time order."""
        return tuple(self._document["waves"])

    @property
    def measures(self) -> tuple[str, ...]:
        """The measures for which it gives factor scores."""
        return tuple(dict.fromkeys(measure for scale in self._scales.values() for measure in scale.measures))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The cautions of the run that fitted it."""
        return tuple(self._document["cautions"])

    def score(self, export: Source, *, study: StudySource | None = None, skip_bad: bool = False) -> "Batch":
        """Score new prompts. A person's scores do not depend on who else is in the batch.

        Args:
            export: A data frame, a path, a glob, or a list of them. It needs no arm and no covariates.
            study: A study that says how to read the export, if its layout differs from the original one. Its
                items, waves, range, reverse and min_prompts must be the same as the model's.
            skip_bad: True lists a file that cannot be read in `errors`, and scores the others. By default
                such a file raises `InputError`. That also happens when no file can be read.

        Returns:
            The `Batch`, whose `scores` have a row for each person and wave.

        Examples:
            >>> first = ema.simulate(seed=1, symptoms=False)
            >>> model = ema.run(first.study, first.prompts).model
            >>> len(model.score(ema.simulate(people=5, seed=2).prompts).scores_wide)
            5
        """
        return score_batch(self, export, self._study if study is None else self._like(study), skip_bad)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as a JSON file.

        Args:
            path: The file to write. An earlier model at this path is replaced, but any other file is not.
        """
        file = Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111
        if os.path.lexists(file):
            try:
                read_marked(file)
            except InputError:
                cause = "Something other than a model is there, and is not replaced."
                raise InputError(
                    cause, str(path), "Give the name of a new file, such as model.json."
                ) from None
        draft = file.with_name(f".emameasure-{uuid.uuid4().hex}")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            try:
                write_text(json_text(self._document), draft)
                flush(draft)
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)
        except OSError as error:
            cause = f"The model cannot be written: {error.strerror}."
            raise InputError(cause, str(path), "Choose another path.") from None

    @property
    def _parts(self) -> Mapping[str, Document]:
        return self._document.get("scales") or {UNNAMED: self._document}

    @cached_property
    def _scales(self) -> dict[str, _Scorers]:
        return {name: _Scorers(scorer_of(part), prompt_scorer_of(part)) for name, part in self._parts.items()}

    @property
    def _bayes_measures(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(measure for scale in self._scales.values() for measure in scale.prompts.measures)
        )

    @cached_property
    def _study(self) -> Study:
        return Study(**self._document["reading"])

    def _like(self, source: StudySource) -> Study:
        """A study's reading settings, if they put the answers on the model's scale."""
        study = Study(**reading_settings(as_study(source)))
        wanted, given = _scale_settings(self._study), _scale_settings(study)
        for place, value in wanted.items():
            if given.get(place) != value:
                cause = f"The study has {given.get(place)!r} where the model has {value!r}."
                raise InputError(cause, place, "Make it the model's, or the scores would not be comparable.")
        for key in ("columns", "rating"):
            if getattr(self._study.stressor, key, None) and not getattr(study.stressor, key, None):
                raise InputError("The model needs a stressor question.", f"[stressor] {key}", "Add it.")
        return study

    def _heading(self) -> str:
        kinds = {
            f"{self._document['scores']} scores": self.measures,
            "empirical Bayes scores": self._bayes_measures,
        }
        scores = "; ".join(f"{kind} of {', '.join(measures)}" for kind, measures in kinds.items() if measures)
        return (
            f"Saved model of {len(self.items)} items at {'waves' if len(self.waves) > 1 else 'wave'} "
            f"{', '.join(self.waves)}: {scores}"
        )

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        tables, method = {}, self._document["scores"]
        for name, part in self._parts.items():
            models, label = self._scales[name].factors.measurements, f" of {name}" if name else ""
            rows = [complete_determinacy(model, method) for model in models.values()]
            admissible = [bool(model.admissible) for model in models.values()]
            tables[f"Determinacy{label}"] = pd.DataFrame(rows, list(models), self.waves).assign(
                admissible=admissible
            )
            reliability = (part.get("multilevel") or {}).get("reliability", {})
            tables[f"Reliability over prompts{label}"] = pd.DataFrame(reliability, self.waves, dtype=float).T
        return {title: table for title, table in tables.items() if len(table)}


def _scale_settings(study: Study) -> dict[str, object]:
    prompts, waves = sections_of(study)
    settings: dict[str, object] = {"[scales]": list(study.scales)}
    for name, (section, _) in scale_sections(study).items():
        place = f"[scales.{name}]" if name else "[prompts]"
        settings[f"{place} items"], settings[f"{place} reverse"] = (
            list(section.items),
            sorted(section.reverse),
        )
        settings[f"{place} range"] = section.range and list(section.range)
    settings |= {"[prompts] min_prompts": prompts.min_prompts, "[waves]": list(waves.names)}
    return settings | ({"[stressor] applies_to": study.stressor.applies_to} if study.stressor else {})


@dataclass(frozen=True, repr=False, eq=False)
class Batch(Record):
    """New exports that were scored with a saved model, which `Model.score` returns.

    Attributes:
        model: The model that scored them.
        scores: A row for each person and wave, with the columns of a run's table `scores`. It also has each
            person's `file`, and says whether the model behind each measure is admissible.
        scores_wide: The same scores, with one row for each person.
        files: A row for each `file`. It says whether the file was `scored`, how many `people` it held, and
            what the `problem` was if it could not be read.
        accounting: How many `rows` of the scored files had each `outcome`, such as "used" or "duplicate".
        errors: The error of each file that was skipped.
        sources: The SHA-256 checksum of each scored file.
        warnings: What you should know about the batch, including the cautions of the original fit.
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
        """Write the tables as CSV files, with a datapackage.json that describes them.

        As in `Results.save`, an earlier batch's files are replaced and your own files are never touched.

        Args:
            folder: The folder to write into. It is made if it does not exist.
            formats: Any of "parquet", "xlsx", "sav" and "dta", to write besides the CSV files.
        """
        warn_of(write_batch(self, folder, formats))

    def _heading(self) -> str:
        scored, given = int(self.files["scored"].sum()), len(self.files)
        files = counted(given, "file") if scored == given else f"{scored} of {counted(given, 'file')}"
        people = counted(len(self.scores_wide), "person")
        measures = dict.fromkeys([*self.model.measures, *self.model._bayes_measures])
        return f"Scored {people} from {files}: {', '.join(measures)}."

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Files": self.files[["file", "scored", "people"]].astype("string").fillna("")}


def score_batch(model: "Model", export: Source, study: Study, skip_bad: bool) -> Batch:
    parts, pools = gather(export, study)
    errors = tuple(part.error for part in parts if part.error)
    if errors and (not skip_bad or len(parts) == 1):
        raise errors[0]
    if not pools:
        raise InputError("\n".join([f"None of the {len(parts)} files can be scored.", *map(str, errors)]))
    people = pd.concat(pool.files_by_person() for pool in pools).infer_objects().to_frame("file")
    split, long, wide = [scale_prompts(pool.prompts) for pool in pools], {}, {}
    notes: list[list[str]] = [[] for _ in pools]
    for name, (scorer, prompt_scorer) in model._scales.items():
        present = {at: scales[name] for at, scales in enumerate(split) if len(scales[name].people)}
        if not present:
            notes[0].append(f"No item of {name!r} is answered, so it has no scores.")
            continue
        means = {at: item_means(prompts) for at, prompts in present.items()}
        for at, own in means.items():
            notes[at] += [f"{name}: {warning}" if name else warning for warning in own.warnings]
        stacked = {
            measure: np.concatenate([own.means[measure] for own in means.values()])
            for measure in scorer.measurements
        }
        theirs = people.loc[np.concatenate([prompts.people.index for prompts in present.values()])]
        scores, bayes = scorer.score(stacked), prompt_scorer.score_prompts(list(present.values()))
        long[name], wide[name] = score_tables(
            theirs, model.waves, scorer, scores, model._document["scores"], bayes
        )
    if not long:
        raise InputError("No item of the model's scales is answered.", remedy="Check the export's columns.")
    return Batch(
        model=model,
        scores=stacked_by_scale(long),
        scores_wide=wide[UNNAMED] if UNNAMED in wide else side_by_side(people, wide),
        files=_files(parts),
        accounting=_accounting(pools),
        errors=errors,
        sources={
            p.name: sha for pool in pools for p, alone in pool.members for sha in alone.sources.values()
        },
        warnings=tuple(_warnings(model, study, parts, pools, notes)),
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
    model: "Model", study: Study, parts: Sequence[Part], pools: Sequence[Pool], notes: Sequence[list[str]]
) -> Iterator[str]:
    yield from (f"In the original fit, {caution}" for caution in model.warnings)
    if bad := sum(part.error is not None for part in parts):
        yield (
            f"{counted(bad, 'file')} could not be scored. The scores do not include any prompt that is only "
            "in such a file."
        )
    yield from (
        f"{part.name!r} is a copy of {part.copy_of!r}, and was left out." for part in parts if part.copy_of
    )
    prompts, waves = sections_of(study)
    if waves.bursts or (waves.days and not prompts.day):
        yield "Waves are counted from each person's first prompt, so a batch must hold their first wave."
    files_with: dict[str, list[str]] = {}
    for pool, own in zip(pools, notes, strict=True):
        for warning in (*pool.warnings(), *own):
            files_with.setdefault(warning, []).extend(part.name for part, _ in pool.members)
    yield from (f"{listed(files)}: {warning}" for warning, files in files_with.items())


_BATCH_TABLES = ("scores", "scores_wide", "accounting", "files")


def check_batch_folder(folder: Folder, formats: Formats) -> None:
    OutputFolder(folder, "score").check([*table_files(_BATCH_TABLES, chosen_formats(formats)), DATAPACKAGE])


def write_batch(batch: "Batch", folder: Folder, formats: Formats) -> list[str]:
    """Write the folder of a scored batch, and return what the user should hear about it."""
    chosen, model = chosen_formats(formats), batch.model
    frames = {name: getattr(batch, name) for name in _BATCH_TABLES}
    tables = describe(
        frames,
        {"measure": tuple(MEASURES), "wave": model.waves, "scale": [name for name in model._scales if name]},
    )
    about = {
        "model_checksum": model._document["checksum"],
        "warnings": batch.warnings,
        "cautions": model.warnings,
    }
    with OutputFolder(folder, "score").replacing(batch.sources.values()) as staging:
        write_tables(staging, tables, chosen)
        write_datapackage(staging, "Results of emameasure score", tables, batch.sources, about)
    return staging.notes

"""`Model` and `load_model`."""

import os
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from emameasure._cfa.scoring import complete_determinacy
from emameasure._errors import InputError
from emameasure._output.exchange import flush
from emameasure._output.text import json_text, write_text
from emameasure._prompts.layout import sections_of
from emameasure._reading.exports import Source
from emameasure._records import Record
from emameasure._saved_model.batch import Batch, score_batch
from emameasure._saved_model.encoding import Document, read_document, read_marked, reading_settings, scorer_of
from emameasure._scoring.scorer import Scorer
from emameasure._study.study import Study, StudySource, as_study

_MEASURES = ("average", "independent", "stressor")


def load_model(path: str | os.PathLike[str]) -> "Model":
    """Read a model.json, or that of a results folder. A damaged, edited or newer file raises `InputError`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A {type(path).__name__} is not a path.", remedy="Pass the path of a model.json.")
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises for a name such as ~model.json)
    return Model(read_document(file / "model.json" if os.path.isdir(file) else file))  # noqa: PTH112


@dataclass(frozen=True, repr=False, eq=False)
class Model(Record):
    """What a run learned, with which new exports are scored on the same scale and without a refit.

    Get one from `results.model` or `load_model`. It holds no participant's data.
    """

    _document: Document

    @property
    def items(self) -> tuple[str, ...]:
        return tuple(self._document["items"])

    @property
    def waves(self) -> tuple[str, ...]:
        return tuple(self._document["waves"])

    @property
    def measures(self) -> tuple[str, ...]:
        """The measures that it scores."""
        fitted = (measure for measure in _MEASURES if measure in self._scorer.measurements)
        return (*fitted, *(["reactive"] if self._scorer.reactive else []))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The cautions of the run that fitted it."""
        return tuple(self._document["cautions"])

    def score(self, export: Source, *, study: StudySource | None = None, skip_bad: bool = False) -> Batch:
        """Score new prompts. Nobody's scores depend on who else is in the batch.

        Args:
            export: A data frame, a path, a glob, or a list of them. It needs no arm and no covariates.
            study: A study whose [prompts], [waves] and [stressor] say how to read the export, where that
                has changed. Its items, waves, range, reverse and min_prompts must be the model's.
            skip_bad: When a file cannot be read, list it in `errors` and score the others. By default, and
                when no file can be read, `InputError` is raised.
        """
        return score_batch(self, export, self._study if study is None else self._like(study), skip_bad)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON. It replaces an earlier model at that path, but no other file."""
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

    @cached_property
    def _scorer(self) -> Scorer:
        measures = self._document["measures"]
        return scorer_of(self._document | {"measures": {m: measures[m] for m in _MEASURES if m in measures}})

    @cached_property
    def _study(self) -> Study:
        return Study(**self._document["reading"])

    def _like(self, source: StudySource) -> Study:
        """A study's reading settings, if they put the answers on the model's scale."""
        study = Study(**reading_settings(as_study(source)))
        wanted, given = _scale_settings(self._study), _scale_settings(study)
        for place, value in wanted.items():
            if given[place] != value:
                cause = f"The study has {given[place]!r} where the model has {value!r}."
                raise InputError(cause, place, "Make it the model's, or the scores would not be comparable.")
        if self._study.stressor and not study.stressor:
            raise InputError("The model needs a stressor question.", "[stressor]", "Add that section.")
        return study

    def _heading(self) -> str:
        return (
            f"Saved model of {len(self.items)} items at waves {', '.join(self.waves)}: "
            f"{self._document['scores']} scores of {', '.join(self.measures)}"
        )

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        models, method = self._scorer.measurements, self._document["scores"]
        rows = [complete_determinacy(model, method) for model in models.values()]
        admissible = pd.Series(
            {name: bool(model.admissible) for name, model in models.items()}, name="admissible"
        )
        return {"Determinacy": pd.concat([pd.DataFrame(rows, list(models), self.waves), admissible], axis=1)}


def _scale_settings(study: Study) -> dict[str, object]:
    prompts, waves = sections_of(study)
    return {
        "[prompts] items": list(prompts.items),
        "[prompts] range": prompts.range and list(prompts.range),
        "[prompts] reverse": sorted(prompts.reverse),
        "[prompts] min_prompts": prompts.min_prompts,
        "[waves]": list(waves.names),
    }

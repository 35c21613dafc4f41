"""From what a run learned to the content of model.json, and back."""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from emameasure._common.errors import InputError
from emameasure._common.version import __version__
from emameasure._data.prompts.column_roles import sections_of
from emameasure._data.readers.cell_values import Vocabulary
from emameasure._data.study import Study
from emameasure._data.study.design import items_of
from emameasure._data.study.sections import ModelSection, each
from emameasure._models.cfa.measurement import Measurement
from emameasure._models.multilevel.measures import CONDITIONS
from emameasure._models.multilevel.model import Multilevel
from emameasure._models.multilevel.scores import Prior, PromptScorer
from emameasure._models.scores.reactive import ReactiveLines
from emameasure._models.scores.scorer import Scorer
from emameasure._pipeline.saved_model.schema import FORMAT, VERSION, ModelFile, ScalePart, checksum

Document = dict[str, Any]

_MEASURES = ("average", "independent", "stressor")
_MOST_BYTES = 2**26
_FRESH_COPY = "Use the file as `emameasure run` wrote it, or run the study again."


def encode(
    study: Study, scorer: Scorer, multilevel: Multilevel, cautions: Iterable[str], ids: pd.Index
) -> Document:
    """`cautions` are those on the scores, and `ids` the run's people, who must stay out of the file."""
    prompts, waves = sections_of(study)
    document = {
        "format": FORMAT,
        "format_version": VERSION,
        "written_by": f"emameasure {__version__}",
        "items": list(prompts.items),
        "waves": list(waves.names),
        "scores": study.model.scores,
        "cautions": list(cautions),
        "reading": reading_settings(study, ids),
        "measures": {name: _lists(asdict(model)) for name, model in scorer.measurements.items()},
        "reactive": {method: _lists(lines.columns()) for method, lines in scorer.reactive.items()},
        "multilevel": _multilevel_part(multilevel),
    }
    return document | {"checksum": checksum(document)}


def encode_scales(study: Study, models: Mapping[str, Document], ids: pd.Index) -> Document:
    """One file for several scales, from each one's own. A scale without a model is left out."""
    cautions = [f"{name}: {caution}" for name, model in models.items() for caution in model["cautions"]]
    document = {
        key: value
        for key, value in next(iter(models.values())).items()
        if key not in ("multilevel", "checksum")
    }
    document |= {
        "items": list(items_of(study)),
        "cautions": cautions,
        "reading": reading_settings(study, ids),
    }
    document |= {"measures": {}, "reactive": {}}
    document["scales"] = {
        name: {key: model[key] for key in ScalePart.model_fields} for name, model in models.items()
    }
    return document | {"checksum": checksum(document)}


def _multilevel_part(multilevel: Multilevel) -> Document:
    scorer, waves = multilevel.scorer, multilevel.prompts.waves
    known = {(row["measure"], row["wave"]): row["reliability"] for row in multilevel.reliability}
    return _lists({"centres": scorer.centres}) | {
        "models": {name: _lists(prior._asdict()) for name, prior in scorer.priors.items()},
        "reliability": _lists(
            {m: np.array([known.get((m, wave), np.nan) for wave in waves]) for m in scorer.measures}
        ),
    }


def reading_settings(study: Study, ids: Collection[str] = ()) -> Document:
    """The sections that say how to read prompts, less their file and any filter that lists these people."""
    settings = study.model_dump(
        mode="json",
        include={"prompts", "scales", "waves", "stressor"},
        exclude={"prompts": {"file"}, "scales": {"__all__": set(ModelSection.model_fields)}},
        exclude_defaults=True,
    )
    for column, values in sections_of(study)[0].where.items():
        listed = Vocabulary((value, True) for value in each(values))
        if len(ids) and all(map(listed.meaning, ids)):
            del settings["prompts"]["where"][column]
    return settings


def scorer_of(document: Document) -> Scorer:
    measures = document["measures"]
    return Scorer(
        {name: Measurement(**_arrays(measures[name])) for name in _MEASURES if name in measures},
        {method: ReactiveLines(**_arrays(lines)) for method, lines in document["reactive"].items()},
    )


def prompt_scorer_of(document: Document) -> PromptScorer:
    """A file of version 1 gives one without models."""
    part = document.get("multilevel") or {"centres": [], "models": {}}
    priors = {name: Prior(**_arrays(part["models"][name])) for name in CONDITIONS if name in part["models"]}
    return PromptScorer(np.array(part["centres"], float), priors)


def read_document(path: Path) -> Document:
    """The file's content, once it has passed every check."""
    document = read_marked(path)
    version = document.get("format_version")
    if type(version) is int and version > VERSION:
        cause = (
            f"This model has format version {version}, and emameasure {__version__} reads up to {VERSION}."
        )
        raise InputError(cause, str(path), "Upgrade emameasure.")
    try:
        ModelFile.model_validate(document)
    except ValidationError as error:
        found = error.errors()[0]
        reason = found.get("ctx", {}).get("error", found["msg"])
        place = ", ".join([str(path), ".".join(map(str, found["loc"]))]).rstrip(", ")
        cause = (
            f"The model file is damaged or was edited: {str(getattr(reason, 'cause', reason)).rstrip('.')}."
        )
        raise InputError(cause, place, _FRESH_COPY) from None
    if document["checksum"] != checksum(document):
        cause = "The model file has changed since it was written: its checksum does not match."
        raise InputError(cause, str(path), f"{_FRESH_COPY} To change how exports are read, use --study.")
    return document


def read_marked(path: Path) -> Document:
    """The content of a JSON file that calls itself a model."""
    remedy = "Give the model.json of a results folder."
    try:
        with path.open("rb") as file:
            document = json.loads(file.read(_MOST_BYTES))
    except OSError as error:
        raise InputError(f"The model file cannot be read: {error.strerror}.", str(path), remedy) from None
    except (ValueError, RecursionError) as error:
        place = f"{path}, line {error.lineno}" if isinstance(error, json.JSONDecodeError) else str(path)
        cause = "This is not a model file, or it is damaged: it is not valid JSON."
        raise InputError(cause, place, f"{remedy} If it is one, copy it again.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError("This is not an emameasure model file.", str(path), remedy)
    return document


def _lists(arrays: Mapping[str, np.ndarray]) -> Document:
    return {name: np.ma.masked_invalid(array).tolist() for name, array in arrays.items()}


def _arrays(lists: Document) -> dict[str, np.ndarray]:
    return {name: np.array(values, float) for name, values in lists.items()}

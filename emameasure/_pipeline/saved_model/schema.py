"""The layout of model.json, version 2. The descriptions are also the JSON Schema's text."""

import hashlib
import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from emameasure._data.study import Study
from emameasure._data.study.design import items_of, waves_of
from emameasure._data.study.sections import (
    Name,
    Number,
    PromptsSection,
    ScaleSection,
    Section,
    StressorSection,
    WavesSection,
)
from emameasure._models.multilevel.measures import CONDITIONS

FORMAT = "emameasure-model"
VERSION = 2

Vector = tuple[Number, ...]
Matrix = tuple[Vector, ...]
WithGaps = tuple[Number | None, ...]


class Reading(Section):
    """The study's settings for reading an export, without its file."""

    prompts: PromptsSection
    scales: dict[Name, ScaleSection] = Field(default={})
    waves: WavesSection | None = None
    stressor: StressorSection | None = None


class Matrices(Section):
    """One measure's fitted CFA, with waves and items in their listed order."""

    loadings: Matrix = Field(description="Wave by item.")
    intercepts: Matrix = Field(description="Wave by item.")
    residual_covariances: tuple[Matrix, ...] = Field(description="Item by wave by wave.")
    factor_means: Vector = Field(description="By wave.")
    factor_covariance: Matrix = Field(description="Wave by wave.")


class Lines(Section):
    """Each wave's regression of the stressor score on the independent score; null where there was none."""

    intercept: WithGaps
    slope: WithGaps
    r: WithGaps = Field(description="The correlation of the two scores.")
    n: Vector = Field(description="The number of people with both.")


class CellModel(Section):
    """One multilevel model. Its cells go wave by wave, and a wave's calm cell comes first."""

    mean: Vector = Field(description="Each cell's mean prompt score, over all arms.")
    total: Matrix = Field(description="The covariances of people's true cell means, over all arms.")
    noise: Vector = Field(description="Each cell's error variance of one prompt.")


class MultilevelPart(Section):
    """What empirical Bayes scores need."""

    centres: WithGaps = Field(description="Each item's mean over the prompts.")
    models: dict[Literal["average", "by_stressor", "by_rating"], CellModel] = Field(
        description="Those that converged."
    )
    reliability: dict[Name, WithGaps] = Field(description="Each measure's reliability over prompts, by wave.")


class ScalePart(Section):
    """What scores one scale. With several scales, the file's own `measures` and `reactive` are empty."""

    items: tuple[Name, ...] = Field(description="The order of the items in the matrices.")
    measures: dict[Literal["average", "independent", "stressor"], Matrices] = Field(
        description="The measures whose CFA converged."
    )
    reactive: dict[Literal["regression", "own_wave"], Lines] = Field(
        description="By kind of score; empty unless stressor and independent are both among the measures."
    )
    multilevel: MultilevelPart | None = None


class ModelFile(ScalePart):
    """A fitted measurement model: all that is needed to score new exports, and no participant's data."""

    format: Literal["emameasure-model"]
    format_version: Literal[1, 2] = Field(description="Version 1 has no multilevel part.")
    written_by: Name = Field(description="The program and its version.")
    waves: tuple[Name, ...] = Field(description="The order of the waves in the matrices.")
    scores: Literal["regression", "own_wave"] = Field(description="The scores that are saved.")
    cautions: tuple[Name, ...] = Field(description="The fit's cautions, repeated with every batch.")
    reading: Reading
    scales: dict[Name, ScalePart] = Field(
        default={}, description="With several scales, each one's own model."
    )
    checksum: Annotated[str, Field(pattern="^sha256:[0-9a-f]{64}$")] = Field(
        description="Of everything else, whatever the spacing, the order of keys and the spelling of numbers."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        study = Study(**self.reading.model_dump(exclude_defaults=True))
        if (self.items, self.waves) != (items_of(study), waves_of(study).names):
            raise ValueError("the items or waves under reading are not those of the matrices, in their order")
        listed = {name: scale.items for name, scale in study.scales.items()}
        if bool(listed) != bool(self.scales) or any(
            listed.get(n) != part.items for n, part in self.scales.items()
        ):
            raise ValueError("the scales under reading are not those of the models")
        for part in self.scales.values() or [self]:
            self._check_scale(part)
            _check_shapes(part, len(self.waves), len(part.items))
        return self

    def _check_scale(self, part: ScalePart) -> None:
        needed = {"regression", "own_wave"} if {"stressor", "independent"} <= set(part.measures) else set()
        if set(part.reactive) != needed:
            raise ValueError("the reactive regressions do not go with the measures")
        if (part.multilevel is None) != (self.format_version == 1):
            raise ValueError("the multilevel part does not go with the format version")
        fitted = {*part.measures, *(part.multilevel.models if part.multilevel else ())}
        if not fitted:
            raise ValueError("there is no measure to score")
        stressor = self.reading.stressor
        if (fitted - {"average", "by_rating"} and not (stressor and stressor.columns)) or (
            "by_rating" in fitted and not (stressor and stressor.rating)
        ):
            raise ValueError("there are measures by stressor, but no stressor question")


def _check_shapes(scale: ScalePart, waves: int, items: int) -> None:
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(["loadings", "intercepts"], (waves, items))
    shapes |= {"residual_covariances": (items, waves, waves), "factor_covariance": (waves, waves)}
    for name, part in (*scale.measures.items(), *scale.reactive.items()):
        _check_part(name, dict(part), shapes, (waves,))
    if scale.multilevel:
        _check_part("multilevel", {"centres": scale.multilevel.centres}, {}, (items,))
        _check_part("reliability", scale.multilevel.reliability, {}, (waves,))
        for kind, model in scale.multilevel.models.items():
            cells = waves * len(CONDITIONS[kind])
            _check_part(kind, dict(model), {"total": (cells, cells)}, (cells,))


def _check_part(
    name: str, part: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]], usual: tuple[int, ...]
) -> None:
    for key, values in part.items():
        array, shape = np.array(values, object), shapes.get(key, usual)
        if array.shape != shape:
            raise ValueError(f"{key} of {name} is not of size {' by '.join(map(str, shape))}")
        if ("covariance" in key or key == "total") and (array != array.swapaxes(-1, -2)).any():
            raise ValueError(f"{key} of {name} is not symmetric")


def checksum(document: Mapping[str, Any]) -> str:
    content = {key: value for key, value in document.items() if key != "checksum"}
    # Other programs write 1.0 as 1 and -0.0 as 0.
    plain = json.loads(json.dumps(content), parse_int=_number, parse_float=_number)
    return f"sha256:{hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()}"


def _number(text: str) -> float:
    return float(text) + 0.0

"""The layout of model.json, version 1. The descriptions are also the JSON Schema's text."""

import hashlib
import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from emameasure._data.study.sections import (
    Name,
    Number,
    PromptsSection,
    Section,
    StressorSection,
    WavesSection,
)

FORMAT = "emameasure-model"
VERSION = 1

Vector = tuple[Number, ...]
Matrix = tuple[Vector, ...]
WithGaps = tuple[Number | None, ...]


class Reading(Section):
    """The study's settings for reading an export, without its file."""

    prompts: PromptsSection
    waves: WavesSection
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


class ModelFile(Section):
    """A fitted measurement model: all that is needed to score new exports, and no participant's data."""

    format: Literal["emameasure-model"]
    format_version: Literal[1]
    written_by: Name = Field(description="The program and its version.")
    items: tuple[Name, ...] = Field(description="The order of the items in the matrices.")
    waves: tuple[Name, ...] = Field(description="The order of the waves in the matrices.")
    scores: Literal["regression", "own_wave"] = Field(description="The scores that are saved.")
    cautions: tuple[Name, ...] = Field(description="The fit's cautions, repeated with every batch.")
    reading: Reading
    measures: dict[Literal["average", "independent", "stressor"], Matrices] = Field(
        min_length=1, description="The measures whose CFA converged."
    )
    reactive: dict[Literal["regression", "own_wave"], Lines] = Field(
        description="By kind of score; empty unless stressor and independent are both among the measures."
    )
    checksum: Annotated[str, Field(pattern="^sha256:[0-9a-f]{64}$")] = Field(
        description="Of everything else, whatever the spacing, the order of keys and the spelling of numbers."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.items, self.waves) != (self.reading.prompts.items, self.reading.waves.names):
            raise ValueError("the items or waves under reading are not those of the matrices, in their order")
        needed = {"regression", "own_wave"} if {"stressor", "independent"} <= set(self.measures) else set()
        if set(self.reactive) != needed:
            raise ValueError("the reactive regressions do not go with the measures")
        if set(self.measures) != {"average"} and self.reading.stressor is None:
            raise ValueError("there are measures by stressor, but no stressor question")
        self._check_shapes(len(self.waves), len(self.items))
        return self

    def _check_shapes(self, waves: int, items: int) -> None:
        shapes = dict.fromkeys(["loadings", "intercepts"], (waves, items)) | {
            "residual_covariances": (items, waves, waves),
            "factor_covariance": (waves, waves),
        }
        for name, part in (*self.measures.items(), *self.reactive.items()):
            for key, values in part:
                array, shape = np.array(values, object), shapes.get(key, (waves,))
                if array.shape != shape:
                    raise ValueError(f"{key} of {name} is not of size {' by '.join(map(str, shape))}")
                if "covariance" in key and (array != array.swapaxes(-1, -2)).any():
                    raise ValueError(f"{key} of {name} is not symmetric")


def checksum(document: Mapping[str, Any]) -> str:
    content = {key: value for key, value in document.items() if key != "checksum"}
    # Other programs write 1.0 as 1 and -0.0 as 0.
    plain = json.loads(json.dumps(content), parse_int=_number, parse_float=_number)
    return f"sha256:{hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()}"


def _number(text: str) -> float:
    return float(text) + 0.0

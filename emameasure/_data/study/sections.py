"""The sections of a study file. The descriptions also serve as remedies and as the JSON Schema's text."""

import datetime
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Annotated, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    StrictStr,
    field_validator,
    model_validator,
)

from emameasure._common.errors import InputError, listed, suggestion

T = TypeVar("T")


def _plain(value: object) -> object:
    """Let Python callers pass paths and numpy's scalars."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if hasattr(value, "item") and getattr(value, "ndim", None) == 0 else value


def _no_number(value: object) -> object:
    """Pydantic would take a number for seconds since 1970."""
    return str(value) + " is no date" if isinstance(value, int | float) else value


Day = Annotated[int, Field(strict=True, ge=0), BeforeValidator(_plain)]
ONE_WAVE = "all"
Name = Annotated[str, Field(strict=True, min_length=1), BeforeValidator(_plain)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False), BeforeValidator(_plain)]
Hour = Annotated[float, Field(strict=True, ge=0.0, lt=24.0), BeforeValidator(_plain)]
Count = Annotated[int, Field(strict=True, ge=1), BeforeValidator(_plain)]
Date = Annotated[datetime.date, BeforeValidator(_no_number)]
Code = Annotated[StrictBool | StrictInt | Number | StrictStr, BeforeValidator(_plain)]
Codes = Code | tuple[Code, ...]
Names = Name | tuple[Name, ...]
Measure = Literal["average", "independent", "stressor", "reactive", "rise", "slope"]
Format = Literal[
    "plain", "long", "qualtrics", "mpath", "redcap", "sema3", "formr",
    "esmira", "movisens", "avicenna", "ethica", "lifedata", "metricwire", "expiwell",
]  # fmt: skip


def each(value: T | tuple[T, ...] | None) -> tuple[T, ...]:
    """The values of a setting that takes one value or a list."""
    if value is None:
        return ()
    return value if isinstance(value, tuple) else (value,)


def require_distinct(names: Iterable[object], what: str, place: str) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"The {what} {listed(repeated)} is given twice.", place, "Give each once.")


def require_among(names: Iterable[str], known: tuple[str, ...], what: str, place: str) -> None:
    for name in names:
        if name not in known:
            remedy = suggestion(name, known) if known else f"Add it to {what}."
            raise InputError(f"{name!r} is not one of the {what}.", place, remedy)


def _check_groups(groups: Mapping[str, Codes], place: str) -> None:
    for label, codes in groups.items():
        if not each(codes):
            raise InputError(f"{label!r} has no values.", place, "List the values that stand for it.")
    given = (code for codes in groups.values() for code in dict.fromkeys(each(codes)))
    require_distinct(given, "value", place)


def check_range(limits: tuple[float, float] | None, place: str) -> None:
    if limits and limits[0] >= limits[1]:
        raise InputError(
            "The range's first number is not below its second.", place, "Write it as [lowest, highest]."
        )


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class FileSection(Section):
    """How to read a file. All but `file` is detected when absent."""

    file: Names | None = Field(
        default=None, description="A path, glob or list of them, relative to the study file."
    )
    format: Format | None = Field(
        default=None, description="The platform that wrote the file, or plain for none."
    )
    encoding: Name | None = Field(default=None, description='The encoding of a text file, such as "cp1250".')
    separator: Annotated[str, Field(pattern=r"^[\t -!#-~]$")] | None = Field(
        default=None, description="The one character between the fields of a text file."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark, which settles 1,234."
    )
    sheet: Name | Count | None = Field(
        default=None, description="A workbook's sheet, by name or number from 1."
    )
    header_row: Count | None = Field(default=None, description="The line or row of the column names, from 1.")
    short_rows: StrictBool = Field(
        default=False, description="Whether rows may leave out their last, empty fields."
    )
    missing: Codes = Field(default=(), description='Codes for no answer, such as [-99, "n/a"].')

    @field_validator("format", mode="before")
    @classmethod
    def _spell_format(cls, name: object) -> object:
        return name.lower().replace("-", "") if isinstance(name, str) else name


class PersonFileSection(FileSection):
    id: Name | None = Field(
        default=None, description="The column that names the person. Most platforms need none."
    )
    id_from_file: StrictBool = Field(
        default=False, description="Whether each file holds one person, whose id is the file's name."
    )
    where: dict[Name, Codes] = Field(
        default={},
        description='Read only the rows with these values, such as { questionnaire = "momentary" }.',
    )

    @model_validator(mode="after")
    def _check_id(self) -> Self:
        if self.id and self.id_from_file:
            raise InputError("The id is given in two ways.", "id and id_from_file", "Remove one of them.")
        return self


class PeopleSection(PersonFileSection):
    """A file with each person's arm, covariates or cluster."""


class PromptsSection(PersonFileSection):
    """The export of prompts, and its items."""

    items: tuple[Name, ...] = Field(
        default=(), description="A list of item columns, for a study without [scales]."
    )
    range: tuple[Number, Number] | None = Field(
        default=None, description="The items' scale, as [lowest, highest]."
    )
    min_prompts: Count = Field(
        default=1, description="The fewest prompts that an item mean may rest on: 1 or more."
    )
    labels: dict[Name, Number] = Field(
        default={}, description='Numbers for choice text: { "Not at all" = 1 }.'
    )
    reverse: tuple[Name, ...] = Field(
        default=(), description="A list of the reverse-keyed items. Needs range."
    )
    time: Name | tuple[Name, Name] | None = Field(
        default=None, description="The column with each prompt's time, or [date column, clock column]."
    )
    day: Name | None = Field(
        default=None, description="A column of study days, to use in place of days from time."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="The order of day, month and year in dates such as 01/02/2024."
    )
    timezone: Name | None = Field(
        default=None, description='The zone in which to read epoch and UTC times, such as "Europe/Amsterdam".'
    )
    prompt_id: Names | None = Field(
        default=None,
        description="The column, or list of columns, that tells a person's prompts in a wave apart.",
    )
    duplicates: Literal["error", "first", "last", "keep"] = Field(
        default="error",
        description="When a prompt comes twice with different answers: stop, use the first or the last. "
        "With keep, no duplicates are looked for.",
    )
    expected: Count | dict[Name, Count] | None = Field(
        default=None,
        description="The prompts that each person was offered in a wave: one number, or one per wave.",
    )
    item_column: Name | None = Field(
        default=None, description="With a row per answer, the column of item names."
    )
    value_column: Name | None = Field(
        default=None, description="With a row per answer, the column of answers."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_distinct(self.items, "item", "[prompts] items")
        check_range(self.range, "[prompts] range")
        return self


class ScaleSection(Section):
    """One of several scales. A key that it lacks is taken from [prompts] or [model]."""

    items: tuple[Name, ...] = Field(min_length=1, description="A list of one or more item columns.")
    range: tuple[Number, Number] | None = Field(default=None, description="Replaces [prompts] range.")
    labels: dict[Name, Number] | None = Field(default=None, description="Replaces [prompts] labels.")
    reverse: tuple[Name, ...] | None = Field(default=None, description="Replaces [prompts] reverse.")
    loadings: Literal["unit", "equal"] | None = Field(default=None, description="Replaces [model] loadings.")
    free_intercepts: tuple[Name, ...] | None = Field(
        default=None, description="Replaces [model] free_intercepts."
    )
    free_loadings: tuple[Name, ...] | None = Field(
        default=None, description="Replaces [model] free_loadings."
    )


class WavesSection(Section):
    """How prompts fall into waves: by a column, by study days, by calendar dates, or by bursts."""

    column: Name | None = Field(default=None, description="The column that gives the wave.")
    values: dict[Name, Codes] | None = Field(
        default=None,
        min_length=1,
        description="The waves in time order, each with its value or values.",
    )
    days: dict[Name, tuple[Day, Day]] | None = Field(
        default=None,
        min_length=1,
        description="The waves, each as [first day, last day]. A person's first prompt is on day 1.",
    )
    dates: dict[Name, tuple[Date, Date]] | None = Field(
        default=None,
        min_length=1,
        description="The waves, each as [first date, last date], such as [2024-03-01, 2024-03-14].",
    )
    bursts: tuple[Name, ...] | None = Field(
        default=None,
        min_length=2,
        description="A list of two or more names for each person's bursts of prompts.",
    )
    gap_days: Annotated[Number, Field(gt=0)] | None = Field(
        default=None, description="A pause of this many days, or more, starts the next burst."
    )

    @property
    def names(self) -> tuple[str, ...]:
        """The waves, in time order."""
        return tuple(self.values or self.days or self.dates or self.bursts or (ONE_WAVE,))

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {key for key, value in self if value is not None}
        if given not in ({"column", "values"}, {"days"}, {"dates"}, {"bursts", "gap_days"}):
            raise InputError(
                f"Waves cannot be made from {listed(sorted(given)) or 'nothing'}.",
                "[waves]",
                "Give column with values, or days, or dates, or bursts with gap_days. For one wave, remove "
                "[waves].",
            )
        _check_groups(self.values or {}, "[waves] values")
        require_distinct(self.names, "wave", "[waves] bursts")
        examples = {
            "days": "[1, 5], post = [57, 70]",
            "dates": "[2024-03-01, 2024-03-14], post = [2024-05-01, 2024-05-14]",
        }
        for key, example in examples.items():
            spans = list((getattr(self, key) or {}).values())
            if any(first > last for first, last in spans) or any(a[1] >= b[0] for a, b in pairwise(spans)):
                remedy = f"List the waves in time order, such as {{ pre = {example} }}."
                raise InputError(f"The waves' {key} overlap or are out of order.", f"[waves] {key}", remedy)
        return self


class StressorSection(Section):
    """The questions on stressors. Without a rule they hold yes/no, true/false or 1/0."""

    columns: tuple[Name, ...] = Field(
        default=(), description="A list of the columns that say whether there was a stressor."
    )
    rating: Name | None = Field(default=None, description="A column with a graded rating of stress.")
    applies_to: Literal["prompt", "day"] = Field(
        default="prompt", description="With day, an answer on any row of a day holds for all its prompts."
    )
    day_starts: Hour = Field(
        default=4,
        description="With day, the hour at which a day begins. Earlier times belong to the day before.",
    )
    below: Number | None = Field(default=None, description="A number below this is a stressor.")
    above: Number | None = Field(default=None, description="A number above this is a stressor.")
    yes: Codes | None = Field(default=None, description="The answers that mean a stressor.")
    no: Codes | None = Field(
        default=None, description="With yes, the answers that mean none. Default: all others."
    )
    range: tuple[Number, Number] | None = Field(
        default=None, description="With below, above or rating: [lowest, highest]."
    )
    labels: dict[Name, Number] | None = Field(default=None, description="Replaces [prompts] labels here.")
    missing: Codes | None = Field(default=None, description="Replaces [prompts] missing here.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.columns and self.rating is None:
            raise InputError(
                "There is no stressor question.", "[stressor]", "Give columns, or rating, or both."
            )
        for key in ("below", "above", "yes", "no") if not self.columns else ():
            if getattr(self, key) is not None:
                cause = f"{key} is a rule for columns, and a rating needs none."
                raise InputError(cause, f"[stressor] {key} and rating", f"Add columns, or remove {key}.")
        if sum(rule is not None for rule in (self.below, self.above, self.yes)) > 1:
            raise InputError("There are several rules.", "[stressor]", "Keep one of below, above and yes.")
        check_range(self.range, "[stressor] range")
        if self.yes is not None or self.no is not None:
            answers: dict[str, Codes] = {"yes": () if self.yes is None else self.yes}
            _check_groups(answers | ({} if self.no is None else {"no": self.no}), "[stressor]")
        return self


class ArmSection(Section):
    """The arm to which each person was randomised, or the group to which they belong."""

    column: Name = Field(description="The arm's column, in the prompt file or the people file.")
    values: dict[Name, Codes] = Field(
        min_length=2, description="Two or more arms, each with its value or values. The first is the control."
    )
    unknown: Codes = Field(default=(), description="Values that stand for none of these arms.")
    randomised: StrictBool = Field(
        default=True, description="False for groups such as patients and controls."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_groups(self.values, "[arm] values")
        return self


class EffectsSection(Section):
    """How treatment effects are estimated."""

    covariates: tuple[Name, ...] = Field(
        default=(), description="A list of columns with one value per person."
    )
    categorical: tuple[Name, ...] = Field(
        default=(), description="The covariates whose numbers name categories."
    )
    cluster: Name | None = Field(default=None, description="The column of the randomised clusters.")
    families: dict[Name, Annotated[tuple[Measure, ...], Field(min_length=1)]] = Field(
        default={},
        description="Named lists of measures (average, independent, stressor, reactive, rise, slope) "
        "whose p-values are adjusted together.",
    )
    primary: Literal["multilevel", "own_wave", "latent", "regression"] = Field(
        default="multilevel", description="The method that the summary and the report lead with."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_distinct([*self.covariates, *each(self.cluster)], "column", "[effects]")
        require_among(self.categorical, self.covariates, "covariates", "[effects] categorical")
        members = [measure for measures in self.families.values() for measure in measures]
        require_distinct(members, "measure", "[effects] families")
        return self


class ModelSection(Section):
    """The measurement model."""

    loadings: Literal["unit", "equal"] = Field(
        default="unit", description="All 1, or free but equal over waves."
    )
    scores: Literal["regression", "own_wave"] = Field(
        default="regression", description="The scores that are saved."
    )
    free_intercepts: tuple[Name, ...] = Field(
        default=(), description="Items whose intercepts may differ by wave."
    )
    free_loadings: tuple[Name, ...] = Field(
        default=(), description="Items whose loadings may differ by wave."
    )


class SymptomsSection(PersonFileSection):
    """Symptom scales before and after, one row a person."""

    scales: dict[Name, tuple[Name, Name]] = Field(
        min_length=1, description="Each scale's name, with [its column before, its column after]."
    )
    range: tuple[Number, Number] | None = Field(
        default=None, description="[lowest, highest] over all the scales."
    )
    components: Literal["scree", "parallel"] | Count = Field(
        default="scree", description='How many components to keep: "scree", "parallel" or a number.'
    )
    kaiser: StrictBool = Field(default=True, description="Whether to rotate with Kaiser normalisation.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for scale, columns in self.scales.items():
            require_distinct(columns, "column", f"[symptoms] scales.{scale}")
        check_range(self.range, "[symptoms] range")
        return self


SECTIONS: Mapping[object, type[Section]] = {
    "prompts": PromptsSection,
    "scales": ScaleSection,
    "waves": WavesSection,
    "stressor": StressorSection,
    "arm": ArmSection,
    "people": PeopleSection,
    "effects": EffectsSection,
    "model": ModelSection,
    "symptoms": SymptomsSection,
}

"""A whole study, from a file or from Python."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PrivateAttr, model_validator

from emameasure._common.errors import InputError
from emameasure._data.study.consistency import require_consistent
from emameasure._data.study.design import UNNAMED, scale_sections
from emameasure._data.study.error_messages import explained
from emameasure._data.study.sections import (
    ArmSection,
    EffectsSection,
    ModelSection,
    Name,
    PeopleSection,
    PromptsSection,
    ScaleSection,
    Section,
    StressorSection,
    SymptomsSection,
    WavesSection,
)

_MOST_BYTES = 2**22
_MOST_LEVELS = 20


class Study(Section):
    """The settings of an analysis, with one attribute for each section of a study file.

    Read one with `Study.from_file`, or pass each section as a dictionary of its keys. A section needs no
    `file` if you pass its data as a frame. A mistake in the settings raises `InputError`.

    Attributes:
        prompts: The file with a row for each prompt, and its id, time and item columns.
        scales: Each scale's items, if the study has several scales.
        waves: How the prompts fall into waves. Without it there is one wave.
        stressor: The questions that say whether there was a stressor, or how strong the stress was.
        arm: The column of the arms or observed groups.
        people: A file with one row for each person, for the arm, covariates or cluster.
        effects: The covariates, the cluster, the primary method and the families of tests.
        model: The loadings of the longitudinal CFA, and the kind of factor score that is saved.
        symptoms: The symptom scales before and after, for the component analysis.
        names: The names to show in the report and the figures.

    Examples:
        >>> study = ema.Study(
        ...     prompts={"file": "export.csv", "items": ["sad", "tired", "nervous"], "range": [1, 7]},
        ...     waves={"column": "wave", "values": {"pre": 1, "post": 2}},
        ... )
        >>> study.prompts.items
        ('sad', 'tired', 'nervous')
    """

    prompts: PromptsSection | None = Field(None, description="The export of prompts.")
    scales: dict[Name, ScaleSection] = Field({}, description="Several scales, in place of [prompts] items.")
    waves: WavesSection | None = Field(
        None, description="How prompts fall into waves. Without it there is one."
    )
    stressor: StressorSection | None = Field(None, description="Switches on the measures by stressor.")
    arm: ArmSection | None = Field(None, description="Switches on the treatment effects.")
    people: PeopleSection | None = Field(None, description="A file with one row a person.")
    effects: EffectsSection = Field(default_factory=EffectsSection, description="How effects are estimated.")
    model: ModelSection = Field(default_factory=ModelSection, description="What is fitted.")
    symptoms: SymptomsSection | None = Field(None, description="Switches on the symptom components.")
    names: dict[Name, Name] = Field(
        {}, description="How the report and the figures show columns, scales, waves and arms."
    )

    _folder: Path = PrivateAttr(default=Path())
    _text: str | None = PrivateAttr(default=None)

    def __init__(self, /, **sections: Any) -> None:
        with explained():
            super().__init__(**sections)

    @classmethod
    def model_validate(cls, obj: Any, **options: Any) -> Self:
        with explained():
            return super().model_validate(obj, **options)

    @classmethod
    def model_validate_json(cls, json_data: str | bytes | bytearray, **options: Any) -> Self:
        with explained():
            return super().model_validate_json(json_data, **options)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Read a study file.

        Args:
            path: The TOML file. The paths inside it are relative to its folder.

        Returns:
            The `Study`.
        """
        file = Path(path)
        text = _read_text(file)
        sections = _parse(text, file)
        if _is_deeper(sections, _MOST_LEVELS):
            remedy = "Look for a key with many dots, or for many brackets."
            raise InputError("The study file is nested too deeply.", str(file), remedy)
        try:
            study = cls(**sections)
        except InputError as error:
            raise InputError(error.cause, f"{file}, {error.place}".rstrip(", "), error.remedy) from None
        study._folder, study._text = file.absolute().parent, text
        return study

    @property
    def folder(self) -> Path:
        """The folder that the study's paths start from: the study file's, or else the current one."""
        return self._folder

    @property
    def text(self) -> str | None:
        """The text of the study file, or None for a study that was built in Python."""
        return self._text

    def __eq__(self, other: object) -> bool:
        # Equal settings make equal studies, wherever they were read. The order of waves and arms counts.
        return isinstance(other, Study) and self.model_dump_json() == other.model_dump_json()

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_consistent(self)
        return self


StudySource = Study | str | os.PathLike[str]


def scale_studies(study: Study) -> dict[str, Study]:
    """For each scale, the study as it would be with that scale alone."""
    if not study.scales:
        return {UNNAMED: study}
    parts = scale_sections(study).items()
    return {
        name: study.model_copy(update={"prompts": prompts, "model": model, "scales": {}})
        for name, (prompts, model) in parts
    }


def as_study(study: StudySource) -> Study:
    """The study itself, or the one in the file at a path."""
    if isinstance(study, Study):
        return study
    if isinstance(study, str | os.PathLike):
        return Study.from_file(study)
    raise InputError(
        f"A {type(study).__name__} is not a study.", remedy="Pass a Study, or a study file's path."
    )


def _read_text(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            content = stream.read(_MOST_BYTES + 1)
    except OSError as error:
        remedy = "Check the path, or draft a study file with `emameasure init EXPORT`."
        raise InputError(f"The study file cannot be read: {error.strerror}.", str(file), remedy) from None
    if len(content) > _MOST_BYTES:
        raise InputError("This is too large for a study file.", str(file), "Give study.toml, not the data.")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        remedy = "Save it with the encoding UTF-8."
        raise InputError("The study file is not UTF-8 text.", f"{file}, line {line}", remedy) from None
    return re.sub(r"\r\n?", "\n", text)


def _parse(text: str, file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        place = f"{file}: {line!r:.100}" if line else str(file)
        raise InputError(f"The study file is not valid TOML: {error}.", place, _toml_remedy(line)) from None


def _is_deeper(value: object, levels: int) -> bool:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return levels < 0 or any(_is_deeper(part, levels - 1) for part in inner)


def _toml_remedy(line: str) -> str:
    if "\\" in line:
        return "Write paths with forward slashes, or between single quotes."
    if re.search("[\u2018\u2019\u201c\u201d\u00a0]", line):
        return "Replace the curly quotes or non-breaking spaces with plain ones."
    return 'Write key = "text" or key = [1, 2] under a [section]. `emameasure init EXPORT` drafts the file.'

"""What a study's sections add up to: its design, and its scales."""

from dataclasses import dataclass
from typing import Protocol

from emameasure._data.study.sections import (
    ArmSection,
    EffectsSection,
    ModelSection,
    PromptsSection,
    ScaleSection,
    StressorSection,
    SymptomsSection,
    WavesSection,
)

UNNAMED = ""  # the scale of a study without [scales]
LEAST_FOR_CFA = 3  # items, for the factor model of item means


class Sections(Protocol):
    """A `Study`, as the modules that it imports see it."""

    prompts: PromptsSection | None
    scales: dict[str, ScaleSection]
    waves: WavesSection | None
    stressor: StressorSection | None
    arm: ArmSection | None
    effects: EffectsSection
    model: ModelSection
    symptoms: SymptomsSection | None
    names: dict[str, str]


@dataclass(frozen=True)
class StudyDesign:
    """What is compared with what. The models and the report ask this, and never the sections themselves."""

    waves: tuple[str, ...]
    arms: tuple[str, ...]  # the control first
    randomised: bool

    @classmethod
    def of(cls, study: Sections) -> "StudyDesign":
        arm = study.arm
        return cls(waves_of(study).names, tuple(arm.values) if arm else (), bool(arm and arm.randomised))

    @property
    def repeated(self) -> bool:
        return len(self.waves) > 1

    @property
    def has_baseline(self) -> bool:
        """Whether the arms start equal at the first wave, so that effects are adjusted for it."""
        return self.randomised and self.repeated

    @property
    def compared_waves(self) -> tuple[str, ...]:
        """Those at which the arms are compared."""
        return self.waves[self.has_baseline :] if self.arms else ()

    @property
    def changed_waves(self) -> tuple[str, ...]:
        """Those whose change from the first is tested: everyone's, or its difference between groups."""
        return () if self.randomised else self.waves[1:]


def waves_of(study: Sections) -> WavesSection:
    return study.waves or WavesSection.model_construct()


def scale_sections(study: Sections) -> dict[str, tuple[PromptsSection, ModelSection]]:
    """Each scale's settings, as a study with that scale alone would have them."""
    if study.prompts is None:
        return {}
    if not study.scales:
        return {UNNAMED: (study.prompts, study.model)}
    found = {}
    for name, scale in study.scales.items():
        settings = {
            key: tuple(item for item in getattr(section, key) if item in scale.items)
            for section, key in (
                (study.prompts, "reverse"),
                (study.model, "free_intercepts"),
                (study.model, "free_loadings"),
            )
        }
        settings |= {key: value for key, value in scale if value is not None}
        reading = {key: value for key, value in settings.items() if key in PromptsSection.model_fields}
        fitting = {key: value for key, value in settings.items() if key not in reading}
        found[name] = study.prompts.model_copy(update=reading), study.model.model_copy(update=fitting)
    return found


def items_of(study: Sections) -> tuple[str, ...]:
    return tuple(item for section, _ in scale_sections(study).values() for item in section.items)

"""Which columns of an export play which part, as the study says or the platform implies."""

from collections.abc import Sequence
from dataclasses import dataclass

from emameasure._common.errors import InputError, suggestion
from emameasure._data.readers.exports import Export
from emameasure._data.readers.headers import Request
from emameasure._data.study import Study
from emameasure._data.study.design import items_of, scale_sections, waves_of
from emameasure._data.study.sections import PromptsSection, WavesSection, each


@dataclass(frozen=True)
class Layout:
    id: str
    answers: tuple[str, ...]  # the items and the stressor questions
    wave: tuple[str, ...]  # the wave's column, if it has one
    times: tuple[tuple[str, ...], ...]
    day: str | None
    prompt_id: tuple[str, ...]
    questionnaires: tuple[str, ...]
    filters: tuple[str, ...]
    personal: tuple[str, ...]  # the arm, covariates and cluster, where they may stand in this export
    extras: tuple[str, ...]  # what the platform needs besides
    answered_twice: bool  # the prompt id is a platform's own, under which a prompt can be answered twice

    @property
    def time_columns(self) -> tuple[str, ...]:
        return tuple(name for names in self.times for name in names)

    @property
    def required(self) -> tuple[str, ...]:
        """The columns besides the answers that every file must have."""
        return (self.id, *self.wave, *self.time_columns, *self.prompt_id, *self.filters)

    @property
    def optional(self) -> tuple[str, ...]:
        return (*self.questionnaires, *self.personal, *each(self.day), *self.extras)


def sections_of(study: Study) -> tuple[PromptsSection, WavesSection]:
    """[prompts] with the items of every scale, and [waves] even where the study has none."""
    if study.prompts is None:
        raise InputError("The study has no prompts.", "[prompts]", "Add [prompts].")
    return study.prompts.model_copy(update={"items": items_of(study)}), waves_of(study)


def stressor_columns(study: Study) -> tuple[str, ...]:
    return (*study.stressor.columns, *each(study.stressor.rating)) if study.stressor else ()


def personal_columns(study: Study) -> tuple[str, ...]:
    arm = (study.arm.column,) if study.arm else ()
    return (*arm, *study.effects.covariates, *each(study.effects.cluster))


def prompt_request(study: Study) -> Request:
    prompts, waves = sections_of(study)
    names = (*each(prompts.id), *each(waves.column), *each(prompts.time), *_answer_columns(study))
    groups = [*(waves.values or {}).values(), *(study.arm.values.values() if study.arm else ())]
    groups += [*prompts.where.values(), prompts.missing, each(study.stressor.yes) if study.stressor else ()]
    labels = (label for section, _ in scale_sections(study).values() for label in section.labels)
    words = [
        *prompts.labels,
        *labels,
        *(value for group in groups for value in each(group) if isinstance(value, str)),
    ]
    return Request(prompts, names, (*words, *personal_columns(study)))


def find_layout(export: Export, study: Study) -> Layout:
    prompts, waves = sections_of(study)
    platform = export.platform
    known_times = tuple(names for names in platform.times if all(map(export.has, names)))
    times = (each(prompts.time),) if prompts.time else known_times
    if not times and (waves.bursts or waves.dates or (waves.days and not prompts.day)):
        remedy = 'Add time = "..." under [prompts]' + (', or day = "...".' if waves.days else ".")
        raise InputError("These waves need each prompt's time.", "[waves] and [prompts] time", remedy)
    layout = Layout(
        id=export.id_column(prompts.id, "prompts"),
        answers=_answer_columns(study),
        wave=each(waves.column),
        times=times,
        day=prompts.day or ("day" if not times and export.has("day") else None),
        prompt_id=each(prompts.prompt_id) or tuple(filter(export.has, each(platform.prompt_id))),
        questionnaires=tuple(filter(export.has, platform.questionnaires)),
        filters=tuple(prompts.where),
        personal=personal_columns(study),
        extras=tuple(filter(export.has, (*platform.previews, *each(platform.offset_ms)))),
        answered_twice=platform.answered_twice
        and not prompts.prompt_id
        and all(map(export.has, each(platform.prompt_id))),
    )
    if prompts.day and not export.has(prompts.day):
        raise InputError(
            f"There is no column {prompts.day!r}.", export.name, suggestion(prompts.day, export.names)
        )
    if study.stressor and study.stressor.applies_to == "day" and not (layout.day or times):
        remedy = 'Add day = "..." or time = "..." under [prompts].'
        raise InputError(
            "A daily stressor question needs each row's day.",
            "[stressor] applies_to and [prompts] day",
            remedy,
        )
    _require_own_columns([layout.id, *prompts.items], export)
    return layout


def _answer_columns(study: Study) -> tuple[str, ...]:
    return tuple(dict.fromkeys((*items_of(study), *stressor_columns(study))))


def _require_own_columns(names: Sequence[str], export: Export) -> None:
    seen: dict[str, str] = {}
    for name in names:
        column = name if name in export.names else export.spelling(name)
        if column in seen:
            cause = f"{seen[column]!r} and {name!r} are the same column."
            raise InputError(cause, "[prompts] items", "The id and each item need a column of their own.")
        seen[column] = name

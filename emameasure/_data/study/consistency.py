"""Keys of different sections that make no sense together."""

from emameasure._common.errors import InputError, listed
from emameasure._data.study.design import (
    LEAST_FOR_CFA,
    Sections,
    StudyDesign,
    items_of,
    scale_sections,
    waves_of,
)
from emameasure._data.study.sections import PromptsSection, check_range, each, require_among, require_distinct


def require_consistent(study: Sections) -> None:
    if study.prompts is None:
        _check_without_prompts(study)
    else:
        _check_scales(study, study.prompts)
        _check_design(study, study.prompts)
        _check_roles(study, study.prompts)
    _check_names(study)


def _check_without_prompts(study: Sections) -> None:
    for name in ("scales", "waves", "stressor"):
        if getattr(study, name):
            raise InputError(f"[{name}] needs [prompts].", f"[{name}]", "Add [prompts], or remove this.")
    if study.symptoms is None:
        raise InputError(
            "The study has nothing to analyse.", remedy="Give [prompts], or [symptoms], or both."
        )


def _check_scales(study: Sections, prompts: PromptsSection) -> None:
    if prompts.items and study.scales:
        cause = "The items are given twice: for the whole study, and for each scale."
        raise InputError(
            cause, "[prompts] items and [scales]", "Move the items under a scale, or remove [scales]."
        )
    if not prompts.items and not study.scales:
        remedy = (
            "Add a list of item columns. For several scales, give each a section such as [scales.negative]."
        )
        raise InputError("The key 'items' is missing.", "[prompts] items", remedy)
    items = items_of(study)
    require_distinct(items, "item", "[scales] items")
    require_among(prompts.reverse, items, "items", "[prompts] reverse")
    for key in ("free_intercepts", "free_loadings"):
        require_among(getattr(study.model, key), items, "items", f"[model] {key}")
    for name, (section, model) in scale_sections(study).items():
        reading, fitting = (f"[scales.{name}]" if name else own for own in ("[prompts]", "[model]"))
        check_range(section.range, f"{reading} range")
        require_among(section.reverse, section.items, "items", f"{reading} reverse")
        if section.reverse and not section.range:
            raise InputError(
                "Reversing an item needs the range of the answer scale.",
                f"{reading} reverse",
                "Add range = [low, high].",
            )
        for key in (key for key in ("free_intercepts", "free_loadings") if getattr(model, key)):
            require_among(getattr(model, key), section.items, "items", f"{fitting} {key}")
            if not StudyDesign.of(study).repeated:
                cause = "With one wave, nothing can differ between waves."
                raise InputError(
                    cause, f"{fitting} {key} and [waves]", f"Remove {key}, or give several waves."
                )
            if len(section.items) < LEAST_FOR_CFA:
                cause = (
                    "A scale of one or two items has no factor model of item means in which to free anything."
                )
                raise InputError(cause, f"{fitting} {key} and {reading} items", f"Remove {key}.")


def _check_design(study: Sections, prompts: PromptsSection) -> None:
    design, primary = StudyDesign.of(study), study.effects.primary
    if isinstance(prompts.expected, dict) and set(prompts.expected) != set(design.waves):
        remedy = f"Give a number for each of {listed(design.waves)}."
        raise InputError("These are not the study's waves.", "[prompts] expected", remedy)
    if not prompts.day and any(first == 0 for first, _ in (waves_of(study).days or {}).values()):
        remedy = 'Count from 1, or name your own column of days with day = "..." under [prompts].'
        raise InputError(
            "A person's first prompt is on day 1, not 0.", "[waves] days and [prompts] day", remedy
        )
    if primary == "multilevel":
        return
    if not design.randomised:
        cause = f"The {primary} method compares randomised arms, and this study has none."
        place = "[effects] primary and [arm]" + " randomised" * bool(design.arms)
        raise InputError(cause, place, "Remove primary: the multilevel method serves this design.")
    if all(len(section.items) < LEAST_FOR_CFA for section, _ in scale_sections(study).values()):
        cause = f"The {primary} method needs a scale of three items or more."
        place = f"[effects] primary and {'[scales]' if study.scales else '[prompts]'} items"
        raise InputError(cause, place, "Remove primary: the multilevel method serves shorter scales.")


def _check_roles(study: Sections, prompts: PromptsSection) -> None:
    taken = {"the person": prompts.id, "the arm": study.arm.column if study.arm else None}
    for key, columns in {"covariates": study.effects.covariates, "cluster": [study.effects.cluster]}.items():
        for role, column in taken.items():
            if column and column in columns:
                raise InputError(
                    f"The column {column!r} already gives {role}.", f"[effects] {key}", "Remove it here."
                )
    if study.stressor and study.stressor.rating in items_of(study):
        cause = (
            f"{study.stressor.rating!r} is both the rating and an item, so the score would be regressed on "
            "itself."
        )
        place = f"[stressor] rating and {'[scales]' if study.scales else '[prompts]'} items"
        raise InputError(cause, place, "Remove it from the items.")


def _check_names(study: Sections) -> None:
    design, stressor = StudyDesign.of(study), study.stressor
    kinds = [
        (
            *items_of(study),
            *study.effects.covariates,
            *each(study.effects.cluster),
            *each(stressor.rating if stressor else None),
        ),
        tuple(study.scales),
        design.waves,
        design.arms,
        tuple(study.symptoms.scales) if study.symptoms else (),
        (*(stressor.columns if stressor else ()), *each(study.arm.column if study.arm else None)),
    ]
    known = tuple(name for names in kinds for name in names)
    require_among(study.names, known, "study's columns, scales, waves and arms", "[names]")
    for names in kinds:
        require_distinct((study.names.get(name, name) for name in dict.fromkeys(names)), "name", "[names]")

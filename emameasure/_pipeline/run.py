"""`run`: the one function that composes the stages."""

import pandas as pd

from emameasure._components.analysis import Components, symptom_components
from emameasure._effects.groups import Groups
from emameasure._errors import InputError
from emameasure._numerics.replicates import require_jobs, require_whole
from emameasure._pipeline import effect_tables, measurement_tables, symptom_tables
from emameasure._pipeline.bootstrap import Bootstrap
from emameasure._pipeline.draft import Draft
from emameasure._pipeline.measures import Measured
from emameasure._prompts import Prompts, item_iccs, item_means, read_prompts
from emameasure._prompts.checks import keying_warnings, participation
from emameasure._prompts.reading import merged_sources
from emameasure._reading.exports import Source
from emameasure._results import Results
from emameasure._scoring.tables import score_tables
from emameasure._study.study import Study, StudySource, as_study
from emameasure._symptoms import read_symptoms


def run(
    study: StudySource,
    prompts: Source | None = None,
    symptoms: Source | None = None,
    *,
    people: Source | None = None,
    bootstrap: int = 0,
    seed: int = 0,
    jobs: int | None = -1,
    diagnostics: bool = True,
) -> Results:
    """Analyse a study: item means, CFAs, scores, effects and symptom components.

    Args:
        study: A `Study`, or the path of a study file.
        prompts: A data frame, path, glob or list of paths that replaces the study's prompt file.
        symptoms: Likewise for the symptom file.
        people: Likewise for the file with one row a person.
        bootstrap: How many times to resample and redo everything, for percentile intervals.
        seed: For the bootstrap and the parallel analysis. The numbers do not depend on `jobs`.
        jobs: How many cores the bootstrap uses: -1 for all, or None to follow `joblib.parallel_config`.
        diagnostics: False skips what the scores and effects do not need (fit indices, the invariance
            ladder, reliability and sensitivity checks), for simulations.
    """
    study = as_study(study)
    require_whole("bootstrap", bootstrap, least=0)
    require_whole("seed", seed, least=0)
    require_jobs(jobs)
    if study.prompts is None and (prompts is not None or people is not None):
        raise InputError(
            "Prompts were given, but the study has none.", "[prompts]", "Add [prompts] and [waves]."
        )
    # Every file is read before anything is fitted, so that bad input stops the run at once.
    answers = read_prompts(study, prompts, people=people) if study.prompts else None
    scales = read_symptoms(study, symptoms) if study.symptoms or symptoms is not None else None

    draft, sources = Draft(), dict[str, str]()
    measured = groups = components = None
    if answers is not None:
        sources |= answers.sources
        groups = _groups(answers)
        measured = _analyse_prompts(draft, study, answers, groups, diagnostics)
    if scales is not None and study.symptoms is not None:
        sources = merged_sources(sources, scales.sources, "symptoms")
        draft.warn(scales.warnings, "symptoms")
        components = symptom_components(
            scales.change, study.symptoms.components, kaiser=study.symptoms.kaiser, seed=seed
        )
        symptom_tables.add_components(draft, components)
    if answers is not None and measured is not None and measured.scorer.measurements:
        _relate(draft, study, answers, measured, components)
        if bootstrap:
            related = components if "associations" in draft.tables else None
            Bootstrap(measured, answers.people, groups, study.model.scores, related).add_intervals(
                draft, bootstrap, seed, jobs
            )
    elif bootstrap:
        draft.warn(
            ["There was no bootstrap: it gives intervals for scores from prompts, and there are none."]
        )
    return Results(
        study=study,
        seed=seed,
        sources=sources,
        tables=draft.tables,
        fits=measured.fits if measured else {},
        prompts=answers,
        components=components,
        warnings=tuple(dict.fromkeys([*draft.cautions, *draft.remarks])),
        cautions=tuple(draft.cautions),
        _score_cautions=tuple(draft.score_cautions),
        _scorer=measured.scorer if measured else None,
    )


def _groups(prompts: Prompts) -> Groups | None:
    people = prompts.people
    if "arm" not in people:
        return None
    return Groups.of(people.index, people["arm"], None, prompts.covariates, people.get("cluster"))


def _analyse_prompts(
    draft: Draft, study: Study, prompts: Prompts, groups: Groups | None, diagnostics: bool
) -> Measured:
    means = item_means(prompts)
    draft.warn([*prompts.warnings, *means.warnings])
    for name in ("accounting", "exclusions", "compliance"):
        draft.add(name, getattr(prompts, name))
    draft.add("item_means", means.table)
    draft.caution(keying_warnings(prompts))
    measured = Measured.of(means, study.model, inference=diagnostics)
    measurement_tables.add_measurement(draft, measured)
    people, method = pd.concat([prompts.people, prompts.covariates], axis=1), study.model.scores
    long, wide = score_tables(people, means.waves, measured.scorer, measured.scores, method)
    draft.add("scores", long)
    draft.add("scores_wide", wide)
    effect_tables.add_stability(draft, measured, method)
    described = list(effect_tables.descriptives(measured, groups))
    effect_tables.add_borrowing(draft, described, groups)
    if groups is not None:
        effect_tables.add_effects(draft, measured, groups, study, checks=diagnostics)
    if diagnostics:
        draft.add("participation", participation(prompts))
        draft.add("item_iccs", item_iccs(prompts))
        measurement_tables.add_diagnostics(draft, measured.fits)
        draft.add("descriptives", described)
        if groups is not None:
            effect_tables.add_residuals(draft, measured, groups)
            effect_tables.add_sensitivity(draft, prompts, measured, groups, study)
    return measured


def _relate(
    draft: Draft, study: Study, prompts: Prompts, measured: Measured, components: Components | None
) -> None:
    if components is not None:
        symptom_tables.add_associations(draft, components, measured, study)
    if "cluster" in prompts.people:
        draft.warn(
            [
                "Effects, baseline tests and bootstrap intervals allow for clustering. The CFAs' tests and "
                "standard errors, and the correlations' p-values and intervals, treat people as independent."
            ]
        )

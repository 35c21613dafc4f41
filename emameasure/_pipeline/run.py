"""`run`: the one function that composes the stages."""

from typing import NamedTuple

import pandas as pd

from emameasure._common.errors import InputError
from emameasure._common.setting_checks import require_jobs, require_whole
from emameasure._data.prompts.checks import keying_warnings, participation
from emameasure._data.prompts.means import item_iccs, item_means
from emameasure._data.prompts.prompts import Prompts
from emameasure._data.prompts.reading import merged_sources, read_prompts
from emameasure._data.readers.exports import Source
from emameasure._data.study.study import Study, StudySource, as_study
from emameasure._data.symptoms import read_symptoms
from emameasure._models.components.analysis import Components, symptom_components
from emameasure._models.effects.groups import groups_of
from emameasure._models.multilevel.model import Multilevel
from emameasure._models.multilevel.two_level.fit import TwoLevelFit
from emameasure._models.scores.tables import score_tables
from emameasure._pipeline import effect_tables, measurement_tables, prompt_tables, symptom_tables
from emameasure._pipeline.bootstrap import Bootstrap
from emameasure._pipeline.collector import Collector
from emameasure._pipeline.measures import Measured
from emameasure._pipeline.results import Results
from emameasure._pipeline.saved_model.encoding import encode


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
    """Analyse a study: item means, CFAs, models of the prompts, scores, effects and symptom components.

    Args:
        study: A `Study`, or the path of a study file.
        prompts: A data frame, path, glob or list of paths that replaces the study's prompt file.
        symptoms: Likewise for the symptom file.
        people: Likewise for the file with one row a person.
        bootstrap: How many times to resample and redo everything, for percentile intervals.
        seed: For the bootstrap and the parallel analysis. The numbers do not depend on `jobs`.
        jobs: How many cores the bootstrap uses: -1 for all, or None to follow `joblib.parallel_config`.
        diagnostics: False skips what the scores and effects do not need (fit indices, the invariance
            ladder, the two-level CFA and sensitivity checks), for simulations.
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

    collector, sources = Collector(), dict[str, str]()
    analysis = components = model = None
    if answers is not None:
        sources |= answers.sources
        analysis = _analyse_prompts(collector, study, answers, diagnostics)
    if scales is not None and study.symptoms is not None:
        sources = merged_sources(sources, scales.sources, "symptoms")
        collector.warn(scales.warnings, "symptoms")
        components = symptom_components(
            scales.change, study.symptoms.components, kaiser=study.symptoms.kaiser, seed=seed
        )
        symptom_tables.add_components(collector, components)
    if analysis is not None and (analysis.measured.scorer.measurements or analysis.multilevel.models):
        measured, multilevel, ids = analysis.measured, analysis.multilevel, analysis.measured.means.ids
        _relate(collector, study, multilevel.prompts, measured, components)
        model = encode(study, measured.scorer, multilevel, collector.score_cautions, ids)
        if bootstrap:
            related = components if "associations" in collector.tables else None
            groups = multilevel.groups if multilevel.groups.arms else None
            resampled = Bootstrap(
                measured, multilevel, multilevel.prompts.people, groups, study.model.scores, related
            )
            resampled.add_intervals(collector, bootstrap, seed, jobs)
    elif bootstrap:
        collector.warn(
            ["There was no bootstrap: it gives intervals for scores from prompts, and there are none."]
        )
    fits, two_level = (analysis.measured.fits, analysis.two_level) if analysis else ({}, {})
    cautions = tuple(collector.cautions)
    warnings = tuple(dict.fromkeys([*cautions, *collector.remarks]))
    return Results(
        study,
        seed,
        sources,
        collector.tables,
        fits,
        two_level,
        answers,
        components,
        warnings,
        cautions,
        model,
    )


class _Analysis(NamedTuple):
    measured: Measured
    multilevel: Multilevel
    two_level: dict[str, TwoLevelFit]


def _analyse_prompts(collector: Collector, study: Study, prompts: Prompts, diagnostics: bool) -> _Analysis:
    everyone = groups_of(prompts)
    groups = everyone if everyone.arms else None
    means = item_means(prompts)
    collector.warn([*prompts.warnings, *means.warnings])
    for name in ("accounting", "exclusions", "compliance"):
        collector.add(name, getattr(prompts, name))
    collector.add("item_means", means.table)
    collector.caution(keying_warnings(prompts))
    measured = Measured.of(means, study.model, inference=diagnostics)
    measurement_tables.add_measurement(collector, measured)
    multilevel = Multilevel.of(prompts, everyone)
    prompt_tables.add_multilevel(collector, multilevel)
    people, method = pd.concat([prompts.people, prompts.covariates], axis=1), study.model.scores
    long, wide = score_tables(
        people, means.waves, measured.scorer, measured.scores, method, multilevel.scores
    )
    collector.add("scores", long)
    collector.add("scores_wide", wide)
    effect_tables.add_stability(collector, measured, method)
    described = list(effect_tables.descriptives(measured, groups))
    effect_tables.add_borrowing(collector, described, groups)
    if groups is not None:
        effect_tables.add_effects(collector, measured, multilevel, study, checks=diagnostics)
    if diagnostics:
        collector.add("participation", participation(prompts))
        collector.add("item_iccs", item_iccs(prompts))
        measurement_tables.add_diagnostics(collector, measured.fits)
        collector.add("descriptives", described)
        if groups is not None:
            effect_tables.add_residuals(collector, measured, groups)
            effect_tables.add_sensitivity(collector, prompts, measured, groups, study)
    two_level = prompt_tables.add_two_level(collector, prompts) if diagnostics else {}
    return _Analysis(measured, multilevel, two_level)


def _relate(
    collector: Collector, study: Study, prompts: Prompts, measured: Measured, components: Components | None
) -> None:
    if components is not None and measured.scorer.measurements:
        symptom_tables.add_associations(collector, components, measured, study)
    if "cluster" in prompts.people:
        collector.warn(
            [
                "Effects, baseline tests and bootstrap intervals allow for clustering. The CFAs' tests and "
                "standard errors, and the correlations' p-values and intervals, treat people as independent."
            ]
        )

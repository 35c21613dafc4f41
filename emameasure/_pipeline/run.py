"""`run`: the one function that composes the stages."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from emameasure._common.doubts import Gravity, said_once, texts
from emameasure._common.errors import InputError
from emameasure._common.progress import working_on
from emameasure._common.setting_checks import require_jobs, require_whole
from emameasure._data.prompts.checks import keying_warnings, participation
from emameasure._data.prompts.means import item_iccs, item_means
from emameasure._data.prompts.prompts import Prompts
from emameasure._data.prompts.reading import merged_sources, read_prompts
from emameasure._data.prompts.scales import scale_prompts
from emameasure._data.readers.exports import Source
from emameasure._data.study.design import UNNAMED, StudyDesign
from emameasure._data.study.study import Study, StudySource, as_study, scale_studies
from emameasure._data.symptoms import read_symptoms
from emameasure._models.cfa.fit import CFAFit
from emameasure._models.components.analysis import Components, symptom_components
from emameasure._models.effects.findings import Row
from emameasure._models.effects.groups import groups_of
from emameasure._models.multilevel.model import Multilevel
from emameasure._models.multilevel.two_level.fit import TwoLevelFit
from emameasure._models.scores.item_mean import item_mean_scores
from emameasure._models.scores.tables import score_tables
from emameasure._pipeline import effect_tables, measurement_tables, prompt_tables, robustness, symptom_tables
from emameasure._pipeline.bootstrap import Bootstrap
from emameasure._pipeline.collector import Collector
from emameasure._pipeline.combining import combined
from emameasure._pipeline.measures import Measured
from emameasure._pipeline.results import Results
from emameasure._pipeline.saved_model.encoding import Document, encode, encode_scales

_NO_BOOTSTRAP = "There was no bootstrap: it gives intervals for scores from prompts, and there are none."
_CLUSTERS = (
    "Comparisons and bootstrap intervals allow for clustering. The CFAs' tests and "
    "standard errors, and the correlations' p-values and intervals, treat people as independent."
)


@working_on("the analysis")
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
    all_checks: bool = False,
) -> Results:
    """Analyse a study from start to finish, as `emameasure run` does.

    It fits the multilevel model and the factor models, computes the scores, and tests the effects that the
    study's design allows. If the study has symptoms, it also finds the components of their change.

    Args:
        study: A `Study`, or the path of a study file.
        prompts: Data to read in place of the study's prompt file: a data frame, a path, a glob or a list of
            them.
        symptoms: Data to read in place of the study's symptom file.
        people: Data to read in place of the study's file with one row for each person.
        bootstrap: How many times to resample the people and repeat the analysis, for percentile intervals.
        seed: The seed for the bootstrap and the parallel analysis. The same seed gives the same numbers.
        jobs: How many cores the bootstrap uses. -1 uses all of them, and None follows
            `joblib.parallel_config`. The numbers do not depend on it.
        diagnostics: False skips what the scores and effects do not need, which is useful in simulations. That
            leaves out the fit indices, the invariance tests, the two-level CFA and the sensitivity checks.
        all_checks: True also makes the checks that take minutes with very many items or waves. Otherwise
            they are left out, and a warning says so.

    Returns:
        The `Results`. Nothing is written until you call their method `save`.

    Examples:
        >>> study = ema.simulate(seed=1)
        >>> results = ema.run(study.study, study.prompts, study.symptoms)
        >>> main = results.effects.query("method == 'multilevel' and measure == 'average'")
        >>> main[["wave", "arm", "estimate", "ci_low", "ci_high"]].round(2)
            wave        arm  estimate  ci_low  ci_high
        11  post  treatment     -0.16   -0.27    -0.04
    """
    study = as_study(study)
    require_whole("bootstrap", bootstrap, least=0)
    require_whole("seed", seed, least=0)
    require_jobs(jobs)
    if study.prompts is None and (prompts is not None or people is not None):
        raise InputError("Prompts were given, but the study has none.", "[prompts]", "Add [prompts].")
    # Every file is read before anything is fitted, so that bad input stops the run at once.
    with working_on("the data files"):
        answers = read_prompts(study, prompts, people=people) if study.prompts else None
        scales = read_symptoms(study, symptoms) if study.symptoms or symptoms is not None else None

    sources = merged_sources(answers.sources if answers else {}, scales.sources if scales else {}, "symptoms")
    shared, components = Collector(), None
    if scales is not None and study.symptoms is not None:
        shared.warn(scales.warnings, "symptoms")
        components = symptom_components(
            scales.change, study.symptoms.components, kaiser=study.symptoms.kaiser, seed=seed
        )
        symptom_tables.add_components(shared, components)
    whole = _Run(study, sources, shared, components, bootstrap, seed, jobs, diagnostics, all_checks)
    if answers is None:
        shared.warn([_NO_BOOTSTRAP] if bootstrap else [])
        return whole.results(shared, study, None)
    by_scale = {}
    for (name, own), own_study in zip(
        scale_prompts(answers).items(), scale_studies(study).values(), strict=True
    ):
        if len(own.people):
            by_scale[name] = whole.analyse(own_study, own)
    return whole.combine(answers, by_scale) if study.scales else by_scale[UNNAMED].results


class _Scale(NamedTuple):
    results: Results
    collector: Collector
    model: Document | None


@dataclass(frozen=True, eq=False)
class _Run:
    """What all of a run's scales share. `shared` holds the symptoms' tables and warnings."""

    study: Study
    sources: Mapping[str, str]
    shared: Collector
    components: Components | None
    bootstrap: int
    seed: int
    jobs: int | None
    diagnostics: bool
    all_checks: bool

    def analyse(self, study: Study, prompts: Prompts) -> _Scale:
        """Every stage, for a study with one scale."""
        collector, design, means = Collector(), StudyDesign.of(study), item_means(prompts)
        collector.warn([*prompts.warnings, *means.warnings])
        for name in ("accounting", "exclusions", "compliance"):
            collector.add(name, getattr(prompts, name))
        collector.add("item_means", means.table)
        collector.caution(keying_warnings(prompts), gravity=Gravity.MISLEADING)
        with working_on("the longitudinal CFAs"):
            measured = Measured.of(means, study.model, inference=self.diagnostics, all_checks=self.all_checks)
            measurement_tables.add_measurement(collector, measured, only_scale=not self.study.scales)
        multilevel = Multilevel.of(prompts, groups_of(prompts))
        prompt_tables.add_multilevel(collector, multilevel)
        people, method = pd.concat([prompts.people, prompts.covariates], axis=1), study.model.scores
        long, wide = score_tables(
            people, means.waves, measured.scorer, measured.scores, method, multilevel.scores
        )
        collector.add("scores", long)
        collector.add("scores_wide", wide)
        effect_tables.add_stability(collector, measured, method)
        groups = multilevel.groups if design.arms else None
        plain = item_mean_scores(means)
        described = list(effect_tables.descriptives(measured, plain, groups))
        effect_tables.add_borrowing(collector, described, groups, design)
        effect_tables.add_effects(collector, measured, multilevel, study, checks=self.diagnostics)
        if design.has_baseline:
            collector.caution(effect_tables.imbalance(plain["average"], multilevel.groups))
        two_level = (
            self._diagnose(collector, study, measured, multilevel, described) if self.diagnostics else {}
        )
        if self.diagnostics:
            robustness.add_robustness(collector, measured, plain, multilevel.groups, design)
        measurement_tables.add_notes(collector)
        collector.include(self.shared)
        model = None
        if measured.scorer.measurements or multilevel.models:
            self._relate(collector, study, measured, multilevel)
            cautions = list(texts(said_once(collector.score_cautions)))
            model = encode(study, measured.scorer, multilevel, cautions, prompts.people.index)
        elif self.bootstrap:
            collector.warn([_NO_BOOTSTRAP])
        return _Scale(
            self.results(collector, study, prompts, model, measured.fits, two_level), collector, model
        )

    def _diagnose(
        self,
        collector: Collector,
        study: Study,
        measured: Measured,
        multilevel: Multilevel,
        described: list[Row],
    ) -> dict[str, TwoLevelFit]:
        prompts = multilevel.prompts
        collector.add("participation", participation(prompts))
        collector.add("item_iccs", item_iccs(prompts))
        measurement_tables.add_diagnostics(collector, measured.fits)
        collector.add("descriptives", described)
        collector.add("multilevel_means", multilevel.mean_rows())
        if StudyDesign.of(study).randomised:
            effect_tables.add_residuals(collector, measured, multilevel.groups)
            effect_tables.add_sensitivity(collector, prompts, measured, multilevel.groups, study)
        return prompt_tables.add_two_level(collector, prompts)

    def _relate(self, collector: Collector, study: Study, measured: Measured, multilevel: Multilevel) -> None:
        if self.components is not None:
            symptom_tables.add_associations(collector, self.components, measured, study)
        if multilevel.groups.cluster is not None:
            collector.warn([_CLUSTERS])
        if self.bootstrap:
            related = self.components if "associations" in collector.tables else None
            Bootstrap(measured, multilevel, study.model.scores, related).add_intervals(
                collector, self.bootstrap, self.seed, self.jobs
            )

    def combine(self, prompts: Prompts, by_scale: Mapping[str, _Scale]) -> Results:
        collector = combined(
            {name: scale.collector for name, scale in by_scale.items()}, self.shared, prompts
        )
        for name in (name for name in self.study.scales if name not in by_scale):
            collector.caution(
                ["None of its items is answered at any prompt, so it is left out."], name, Gravity.UNUSABLE
            )
        if self.diagnostics:
            # A scale whose own models failed would only bring the joint one down.
            scales = {
                name: self.study.scales[name].items
                for name, scale in by_scale.items()
                if _has_two_levels(scale.results)
            }
            own_fits = (fit for name in scales for fit in by_scale[name].results.two_level_fits.values())
            prompt_tables.add_scale_correlations(collector, prompts, scales, own_fits)
        models = {name: scale.model for name, scale in by_scale.items() if scale.model}
        model = encode_scales(self.study, models, prompts.people.index) if models else None
        parts = {name: scale.results for name, scale in by_scale.items()}
        return self.results(collector, self.study, prompts, model, scales=parts)

    def results(
        self,
        collector: Collector,
        study: Study,
        prompts: Prompts | None,
        model: Document | None = None,
        fits: Mapping[str, CFAFit] | None = None,
        two_level: Mapping[str, TwoLevelFit] | None = None,
        scales: Mapping[str, Results] | None = None,
    ) -> Results:
        cautions = texts(said_once(collector.cautions))
        warnings = tuple(dict.fromkeys([*cautions, *texts(said_once(collector.remarks))]))
        found = collector.tables, fits or {}, two_level or {}, scales or {}
        return Results(
            study, self.seed, self.sources, *found, prompts, self.components, warnings, cautions, model
        )


def _has_two_levels(scale: Results) -> bool:
    if scale.prompts is not None and len(scale.prompts.items) == 1:
        return "multilevel_fit" in scale.tables
    return "two_level_parameters" in scale.tables

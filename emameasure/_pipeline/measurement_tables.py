"""The tables and cautions on how well each measure is measured."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from emameasure._common.doubts import ITEMS, Doubt, Gravity, said_once, texts
from emameasure._common.errors import InputError, listed
from emameasure._common.progress import working_on
from emameasure._data.prompts.checks import opposed_items
from emameasure._models.cfa.fit import CFAFit, doubts_of, fitted_of
from emameasure._models.cfa.fit_indices import fit_verdict
from emameasure._models.cfa.invariance import ladder_doubts
from emameasure._models.cfa.problems import SALIENT
from emameasure._models.scores.scorer import METHODS
from emameasure._pipeline.collector import Collector
from emameasure._pipeline.measures import Measured

LOW_DETERMINACY = 0.80
THIN_PROMPTS = 2
_FIT_ALPHA = 0.05
_MANY_THIN_CELLS = 0.20
_NEGLECTED = 0.25  # of the weight that the other items would have if all counted equally
_WHOLE_NUMBERS = dict.fromkeys(["n", "n_parameters", "df"], int)


def add_measurement(collector: Collector, measured: Measured, *, only_scale: bool) -> None:
    """A study's only scale stops the run if it cannot be fitted. One of several must not stop the others."""
    if not measured.fits and not measured.refusals:
        return
    if only_scale and (error := measured.refusals.get("average")):
        # The means' only warnings are of cells under min_prompts.
        remedy = f"{error.remedy} Or lower min_prompts." if measured.means.warnings else error.remedy
        raise InputError(f"The measure 'average' cannot be fitted. {error.cause}", error.place, remedy)
    for measure, error in measured.refusals.items():
        collector.caution_scores([f"This measure is left out. {error.cause}"], measure)
    if "stressor" in measured.means.measures and not measured.scorer.reactive:
        collector.caution_scores(
            ["This measure is left out: it needs both stressor and independent scores."], "reactive"
        )
    fits = measured.fits
    for measure, fit in fits.items():
        collector.caution_scores([*doubts_of(fit), *_fit_doubts(fit)], measure)
    if fits:
        collector.add(
            "fit",
            pd.DataFrame(_fit_row(measure, fit) for measure, fit in fits.items()).astype(_WHOLE_NUMBERS),
        )
    usable = {measure: fit for measure, fit in fits.items() if fit.converged}
    collector.add_by("measure", "parameters", {measure: fit.parameters for measure, fit in usable.items()})
    collector.add_by(
        "measure", "determinacy", {measure: _determinacy(fit) for measure, fit in usable.items()}
    )
    collector.add_by(
        "measure", "score_weights", {measure: fit.score_weights for measure, fit in usable.items()}
    )
    _add_reactive(collector, measured)
    collector.caution_scores(_thin_cells(measured), "stressor", Gravity.NOISY)


@working_on("the invariance ladder")
def add_diagnostics(collector: Collector, fits: Mapping[str, CFAFit]) -> None:
    usable = {measure: fit for measure, fit in fits.items() if fit.converged}
    collector.add_by("measure", "salience", {measure: fit.salience for measure, fit in usable.items()})
    collector.add_by("measure", "reliability", {measure: fit.reliability for measure, fit in usable.items()})
    ladders = {measure: fit.invariance() for measure, fit in usable.items() if fitted_of(fit).may_refit}
    collector.add_by("measure", "invariance", {measure: found.ladder for measure, found in ladders.items()})
    collector.add_by(
        "measure", "score_tests", {measure: found.score_tests for measure, found in ladders.items()}
    )
    for measure, found in ladders.items():
        design = fitted_of(fits[measure]).solution.design
        collector.caution_scores(ladder_doubts(found.ladder, found.score_tests, design), measure)
    if "salience" in collector.tables:
        collector.tables["salience"] = collector.tables["salience"].astype({"n_salient": "Int64"})


def add_notes(collector: Collector) -> None:
    """Each measure's own wording of the cautions that lose their figures when they are merged."""
    said = texts(said_once(collector.cautions))
    lost = (
        doubt
        for doubt in dict.fromkeys(collector.cautions)
        if not any(text.endswith(doubt.text) for text in said)
    )
    collector.add("measurement_notes", [{"about": doubt.about, "note": doubt.text} for doubt in lost])


def _verdict(fit: CFAFit) -> str:
    if not fit.admissible:
        return "inadmissible" if fit.converged else "not converged"
    return fit_verdict(*fit.indices[["cfi", "rmsea", "srmr"]])


def _fit_row(measure: str, fit: CFAFit) -> dict[str, object]:
    return {
        "measure": measure,
        "converged": fit.converged,
        "admissible": fit.admissible,
        "verdict": _verdict(fit),
        **fit.indices,
        "iterations": fit.iterations,
        "saturated_converged": fit.saturated_converged,
        "min_coverage": fit.coverage.to_numpy().min(),
    }


def _determinacy(fit: CFAFit) -> pd.DataFrame:
    columns = {"determinacy": fit.determinacy, "determinacy_own_wave": fitted_of(fit).determinacy("own_wave")}
    return pd.DataFrame(columns | {"admissible": fit.admissible})


def _fit_doubts(fit: CFAFit) -> Iterator[Doubt]:
    if not fit.admissible:
        return
    if _verdict(fit) == "poor":
        figures = ", ".join(f"{name.upper()} {fit.indices[name]:.3f}" for name in ("cfi", "rmsea", "srmr"))
        finding, meaning = (
            "The factor model of item means fits poorly",
            "so one score may not sum up these items.",
        )
        if fit.indices["p"] >= _FIT_ALPHA:
            meaning += " Its chi-square test is not significant, however, so the poor indices may be chance."
        meaning += " You can still use the multilevel results, which do not rest on this model."
        yield Doubt(f"{finding} ({figures}), {meaning}", Gravity.MISFIT, f"{finding}, {meaning}")
    yield from _weak_items(fit)
    yield from _dominant_items(fit)
    lowest = {method: fitted_of(fit).determinacy(method).min() for method in METHODS}
    loose = [
        f"{value:.2f} for {method} scores" for method, value in lowest.items() if value < LOW_DETERMINACY
    ]
    if loose:
        finding = (
            "The factor scores are imprecise. Their determinacy, which is their correlation with the "
            "factor, is"
        )
        yield Doubt(
            f"{finding} only {' and '.join(loose)}.", Gravity.NOISY, f"{finding} under {LOW_DETERMINACY:.2f}."
        )


def _weak_items(fit: CFAFit) -> Iterator[Doubt]:
    """Only an item that falls when the others rise can be reverse-keyed."""
    fitted = fitted_of(fit)
    standardized = fitted.measurement.standardized_loadings()
    if (standardized < 0).mean() >= 0.5:  # the fit's own warning names the marker
        return
    weak = [
        item for item, loadings in zip(fit.items, standardized.T, strict=True) if loadings.min() < SALIENT
    ]
    if not weak:
        return
    opposed = opposed_items(pd.DataFrame(fitted.values.reshape(-1, len(fit.items)), columns=list(fit.items)))
    for items, advice, gravity in (
        (
            [item for item in weak if item in opposed],
            "Check whether it is reverse-keyed.",
            Gravity.MISLEADING,
        ),
        (
            [item for item in weak if item not in opposed],
            "The scores say little about such an item.",
            Gravity.MISFIT,
        ),
    ):
        if items:
            brief = f"The standardized loading of {ITEMS} is under .30 at some wave. {advice}"
            yield Doubt(brief.replace(ITEMS, listed(items)), gravity, brief, tuple(items))


def _dominant_items(fit: CFAFit) -> Iterator[Doubt]:
    shares = fit.score_weights["share"].to_numpy().reshape(len(fit.waves), -1)
    for count in (2, 1) if len(fit.items) > 3 else (1,):
        leading = np.argsort(-shares, axis=1)[:, :count]
        own = np.take_along_axis(shares, leading, axis=1)
        # A second item belongs with the first only if it outweighs all the rest.
        carried = np.where(own[:, -1] > 1 - own.sum(1), own.sum(1), 0)
        if 1 - carried.max() < _NEGLECTED * (1 - count / len(fit.items)):
            items = tuple(fit.items[item] for item in sorted(leading[carried.argmax()]))
            meaning = (
                "That score hardly reflects the other items, whatever its determinacy. This happens with "
                "items that are rarely endorsed, or nearly the same."
            )
            yield Doubt(
                f"{carried.max():.0%} of the factor score's weight is on {listed(items)} at some wave. "
                f"{meaning}",
                Gravity.MISLEADING,
                f"Most of the factor score's weight is on one or two items ({ITEMS}) at some wave. {meaning}",
                items,
            )
            return


def _add_reactive(collector: Collector, measured: Measured) -> None:
    waves = list(measured.means.waves)
    lines = [
        pd.DataFrame({"method": method, "wave": waves} | line.columns())
        for method, line in measured.scorer.reactive.items()
    ]
    if lines:
        table = pd.concat(lines, ignore_index=True)
        collector.add("reactive", table)
        failed = table[table["slope"].isna()].itertuples()
        collector.caution_scores(
            (f"Too few people have both {row.method} scores at wave {row.wave!r}." for row in failed),
            "reactive",
        )


def _thin_cells(measured: Measured) -> Iterator[str]:
    if "stressor" in measured.fits:
        counts = measured.means.counts["stressor"][~np.isnan(measured.means.means["stressor"]).all(2)]
        thin = counts <= THIN_PROMPTS
        if thin.mean() > _MANY_THIN_CELLS:
            yield (
                f"{thin.mean():.0%} of the means ({thin.sum()} of {thin.size}) rest on one or two prompts, "
                "so the stressor and reactive scores are noisy."
            )

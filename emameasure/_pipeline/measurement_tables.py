"""The tables and cautions on how well each measure is measured."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from emameasure._common.errors import InputError, listed
from emameasure._models.cfa.fit import SALIENT, CFAFit, fitted_of
from emameasure._models.cfa.fit_indices import FIT_VERDICTS
from emameasure._models.scores.scorer import METHODS
from emameasure._pipeline.collector import Collector
from emameasure._pipeline.measures import Measured

LOW_DETERMINACY = 0.80
THIN_PROMPTS = 2
_MANY_THIN_CELLS = 0.20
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
        collector.caution_scores([*fit.warnings, *_fit_cautions(fit)], measure)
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
    _add_reactive(collector, measured)
    collector.caution_scores(_thin_cells(measured), "stressor")


def add_diagnostics(collector: Collector, fits: Mapping[str, CFAFit]) -> None:
    usable = {measure: fit for measure, fit in fits.items() if fit.converged}
    collector.add_by("measure", "salience", {measure: fit.salience for measure, fit in usable.items()})
    collector.add_by("measure", "reliability", {measure: fit.reliability for measure, fit in usable.items()})
    ladders = {measure: fit.invariance() for measure, fit in usable.items()}
    collector.add_by("measure", "invariance", {measure: found.ladder for measure, found in ladders.items()})
    collector.add_by(
        "measure", "score_tests", {measure: found.score_tests for measure, found in ladders.items()}
    )
    for measure, found in ladders.items():
        collector.caution_scores(found.warnings, measure)


def _verdict(fit: CFAFit) -> str:
    if not fit.admissible:
        return "inadmissible" if fit.converged else "not converged"
    cfi, rmsea, srmr = (fit.indices[name] for name in ("cfi", "rmsea", "srmr"))
    met = (
        word
        for word, limit in FIT_VERDICTS.items()
        if cfi >= limit[0] and rmsea <= limit[1] and srmr <= limit[2]
    )
    return "not tested" if np.isnan(cfi) else next(met, "poor")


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


def _fit_cautions(fit: CFAFit) -> Iterator[str]:
    if not fit.admissible:
        return
    if _verdict(fit) == "poor":
        figures = ", ".join(f"{name.upper()} {fit.indices[name]:.3f}" for name in ("cfi", "rmsea", "srmr"))
        yield f"The model fits poorly ({figures}), so one score may not sum up these items."
    standardized = fitted_of(fit).measurement.standardized_loadings()
    weak = [
        item for item, loadings in zip(fit.items, standardized.T, strict=True) if loadings.min() < SALIENT
    ]
    if (standardized < 0).mean() >= 0.5:
        marker = fit.items[fitted_of(fit).solution.design.marker]
        yield (
            f"The scores rise with {marker!r}, which sets their direction, but fall with most other items. "
            "If it is reverse-keyed, every effect has the wrong sign: list it in [prompts] reverse."
        )
    elif weak:
        yield f"The standardized loading of {listed(weak)} is under .30 at some wave. Is it reverse-keyed?"
    for method in METHODS:
        if (lowest := fitted_of(fit).determinacy(method).min()) < LOW_DETERMINACY:
            yield f"The {method} scores follow the factor loosely: their determinacy is only {lowest:.2f}."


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

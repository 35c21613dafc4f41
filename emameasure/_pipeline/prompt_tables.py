"""The tables of the models of the prompts: the multilevel model, and each wave's two-level CFA."""

from collections.abc import Collection, Iterable, Iterator

import pandas as pd

from emameasure._common.doubts import Gravity
from emameasure._common.errors import InputError, listed
from emameasure._common.progress import working_on
from emameasure._data.prompts.prompts import Prompts
from emameasure._models.cfa.fit_indices import fit_verdict
from emameasure._models.cfa.problems import SALIENT
from emameasure._models.multilevel.model import Multilevel
from emameasure._models.multilevel.two_level.fit import ONLY_FACTOR, Factors, TwoLevelFit
from emameasure._models.multilevel.two_level.waves import fit_each_wave
from emameasure._pipeline.collector import Collector

_JUDGED = ["cfi", "rmsea", "srmr_within"]  # the limits for SRMR do not suit the level between people
_COUNTS = dict.fromkeys(["n", "n_prompts", "n_parameters", "df"], int)


def add_multilevel(collector: Collector, multilevel: Multilevel) -> None:
    collector.caution(multilevel.item_warnings(), gravity=Gravity.MISLEADING)
    collector.caution(multilevel.refusal_warnings(), gravity=Gravity.UNUSABLE)
    collector.caution_scores(multilevel.noise_warnings(), "", Gravity.NOISY)
    collector.add("multilevel_fit", list(multilevel.fit_rows()))
    collector.add("prompt_reliability", multilevel.reliability_table)
    if (determinacy := collector.tables.get("determinacy")) is not None:
        known = {(row["measure"], row["wave"]): row["reliability"] for row in multilevel.reliability}
        beside = [
            known.get(key, float("nan"))
            for key in zip(determinacy["measure"], determinacy["wave"], strict=True)
        ]
        determinacy["prompt_reliability"] = beside


@working_on("the two-level CFAs")
def _fit_and_warn(
    collector: Collector, prompts: Prompts, factors: Factors, title: str, said: Collection[str] = ()
) -> dict[str, TwoLevelFit]:
    found = fit_each_wave(prompts, factors)
    waves_with: dict[str, list[str]] = {}
    for wave, fit in found.items():
        for warning in (
            [f"It could not be fitted. {fit.cause}"] if isinstance(fit, InputError) else fit.warnings
        ):
            if warning not in said:
                waves_with.setdefault(warning, []).append(wave)
    for warning, waves in waves_with.items():
        collector.warn([warning], f"{title} at {listed(waves)}" if len(found) > 1 else title)
    return {wave: fit for wave, fit in found.items() if isinstance(fit, TwoLevelFit)}


def add_scale_correlations(
    collector: Collector, prompts: Prompts, scales: Factors, own_fits: Iterable[TwoLevelFit]
) -> None:
    """From one two-level CFA of all these scales together, which repeats no warning of their `own_fits`."""
    said = {warning for fit in own_fits if fit.admissible for warning in fit.warnings}
    title = "Two-level CFA of all scales"
    fits = _fit_and_warn(collector, prompts, scales, title, said) if len(scales) > 1 else {}
    names = {"factor": "scale", "factor2": "scale2"}
    tables = {
        wave: fit.correlations.rename(columns=names).assign(
            admissible=fit.admissible, **fit.indices[[*_JUDGED, "srmr_between"]]
        )
        for wave, fit in fits.items()
        if fit.converged
    }
    collector.add_by("wave", "scale_correlations", tables)
    judged = {wave: fit.indices[_JUDGED] for wave, fit in fits.items() if fit.admissible}
    if poor := {wave: indices for wave, indices in judged.items() if fit_verdict(*indices) == "poor"}:
        cfi, rmsea, srmr = min(poor.values(), key=lambda indices: indices["cfi"])
        when = f" at {listed(poor)}" if len(fits) > 1 else ""
        figures = f"CFI {cfi:.3f}, RMSEA {rmsea:.3f}, SRMR within people {srmr:.3f}"
        doubt = (
            f"The model behind the correlations of the scales fits poorly{when} "
            f"({'at worst ' * (len(poor) > 1)}{figures}). An item may belong partly to another scale, which "
            "distorts the correlations of the factors. Report those of the sum scores as well."
        )
        collector.caution([doubt], gravity=Gravity.MISFIT)


def add_two_level(collector: Collector, prompts: Prompts) -> dict[str, TwoLevelFit]:
    if len(prompts.items) < 2:
        return {}
    fits = _fit_and_warn(collector, prompts, {ONLY_FACTOR: prompts.items}, "Two-level CFA")
    if fits:
        rows = ({"wave": wave, "converged": fit.converged, **fit.indices} for wave, fit in fits.items())
        collector.add("two_level_fit", pd.DataFrame(rows).astype(_COUNTS))
    usable = {wave: fit for wave, fit in fits.items() if fit.converged}
    parameters = {wave: fit.parameters.drop(columns=["factor", "factor2"]) for wave, fit in usable.items()}
    collector.add_by("wave", "two_level_parameters", parameters)
    if parameters:
        collector.warn(_weak_items(collector.tables["two_level_parameters"]))
    collector.add_by(
        "wave",
        "two_level_reliability",
        {wave: fit.reliability.drop(columns="factor") for wave, fit in usable.items()},
    )
    return fits


def _weak_items(parameters: pd.DataFrame) -> Iterator[str]:
    within = parameters[(parameters["level"] == "within") & (parameters["kind"] == "loading")]
    sizes = within["standardized"].abs()
    # Where all loadings are low, no item is to blame, and omega says so.
    limits = (sizes.groupby(within["wave"]).transform("max") / 2).clip(upper=SALIENT)
    if len(weak := within.loc[sizes < limits, "item"].unique()):
        yield (
            f"From prompt to prompt, {listed(weak)} hardly moved with the other items: the standardized "
            f"loading within people is under {SALIENT:.2f}. Judge from its wording whether such an item "
            "belongs to the scale. If you remove it, say so in your paper."
        )

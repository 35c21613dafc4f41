"""The whole-pipeline bootstrap: every model is refitted, and everyone rescored, in each replicate."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.factors import factor_of
from emameasure._data.prompts.prompts import arrays_of
from emameasure._models.cfa.fit import fitted_of
from emameasure._models.cfa.measurement import Measurement
from emameasure._models.cfa.scoring import score_replicates
from emameasure._models.components.analysis import Components, replicate_general_scores
from emameasure._models.effects.contrasts import replicate_effects
from emameasure._models.effects.groups import baseline_and_later
from emameasure._models.multilevel.effects import METHOD as MULTILEVEL
from emameasure._models.multilevel.effects import replicate_tests
from emameasure._models.multilevel.model import Multilevel
from emameasure._models.scores.reactive import ReactiveLines
from emameasure._models.scores.scorer import METHODS
from emameasure._numerics.least_squares import regress
from emameasure._numerics.replicates import run_batches
from emameasure._numerics.resampling import Resampler
from emameasure._pipeline.collector import Collector
from emameasure._pipeline.measures import Measured

# Each statistic is keyed by its table and the values of these columns.
_KEYS = {
    "effects": ["measure", "method", "wave", "arm"],
    "change": ["measure", "method", "wave", "arm"],
    "stability": ["measure", "wave"],
    "associations": ["measure"],
}
_FAULTS = ("failed", "inadmissible")
Draws = dict[tuple[Hashable, ...], np.ndarray]

_LARGEST_BATCH, _CELLS_IN_A_BATCH = 125, 200_000
_MANY_LOST = 0.05
_STEADY_REPLICATES = 1000
_FEW_CLUSTERS = 10


@dataclass(frozen=True, eq=False)
class Bootstrap:
    measured: Measured
    multilevel: Multilevel
    saved_method: str
    components: Components | None  # only where there are associations

    @property
    def people(self) -> pd.DataFrame:
        return self.multilevel.prompts.people

    def add_intervals(self, collector: Collector, replicates: int, seed: int, jobs: int | None) -> None:
        if not set(_KEYS) & set(collector.tables):
            collector.warn(
                [
                    "There was no bootstrap: this study has no comparison or correlation to give an "
                    "interval for."
                ]
            )
            return
        batch_size = int(np.clip(_CELLS_IN_A_BATCH // len(self._resampler.unit_of), 1, _LARGEST_BATCH))
        batches = run_batches(
            self._replicate,
            replicates,
            seed=seed,
            batch_size=batch_size,
            jobs=jobs,
            progress="Bootstrap",
            prefer="threads",
        )
        draws = {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}
        for name, keys in _KEYS.items():
            if (table := collector.tables.get(name)) is not None:
                intervals = [_interval(draws.get((name, *key))) for key in table.filter(keys).to_numpy()]
                collector.tables[name] = table.join(pd.DataFrame(intervals).astype({"boot_n": "Int64"}))
        parts = [key[1] for key in draws if key[0] == "failed"]
        counts = [
            {"part": part, "replicates": replicates}
            | {fault: int(draws[fault, part].sum()) for fault in _FAULTS}
            for part in parts
        ]
        collector.add("bootstrap", counts)
        self._add_warnings(collector, replicates)

    @cached_property
    def _everyone(self) -> pd.Index:
        """The people with prompts, then those with symptom scores only."""
        ids = self.people.index
        return ids if self.components is None else ids.append(self.components.scores.index.difference(ids))

    @cached_property
    def _resampler(self) -> Resampler:
        arm, cluster = np.full((2, len(self._everyone)), -1)
        if self.multilevel.groups.arms:
            arm[: len(self.people)] = self.multilevel.groups.arm
        if "cluster" in self.people:
            cluster[: len(self.people)] = factor_of(self.people["cluster"]).codes
        return Resampler.of(np.argsort(self._everyone.argsort()), arm, cluster)

    def _replicate(self, generators: Sequence[np.random.Generator]) -> Draws:
        everyone = self._resampler.weights(generators)
        weights = everyone[:, : len(self.people)]
        draws: Draws = {}
        scores = self._rescore(weights, draws)
        design, groups = arrays_of(self.multilevel.prompts).design, self.multilevel.groups
        for (measure, method), values in scores.items():
            first, numbers = baseline_and_later(values)
            for wave, later in ((design.waves[number], values[..., number]) for number in numbers):
                if design.randomised:
                    effects = replicate_effects(first, later, groups, weights)
                    for arm, by_replicate in zip(groups.arms[1:], effects.T, strict=True):
                        draws["effects", measure, method, wave, arm] = by_replicate
                if method == self.saved_method and first is not None:
                    draws["stability", measure, wave] = regress(later, [first], weights).correlation
        if self.components is not None:
            general = self._general_scores(self.components, everyone, draws)
            for (measure, method), values in scores.items():
                if method == self.saved_method:
                    change = values[..., -1] - values[..., 0]
                    draws["associations", measure] = regress(change, [general], weights).correlation
        self._refit_multilevel(weights, draws)
        return draws

    def _refit_multilevel(self, weights: Floats, draws: Draws) -> None:
        tested = any(found.rows for found in self.multilevel.tests.values())
        for name, model in self.multilevel.models.items() if tested else ():
            failed, estimates = replicate_tests(model, weights[:, model.rows])
            draws["failed", f"{MULTILEVEL}_{name}"] = failed
            draws["inadmissible", f"{MULTILEVEL}_{name}"] = np.zeros_like(failed)
            draws |= estimates

    def _rescore(self, weights: Floats, draws: Draws) -> dict[tuple[str, str], Floats]:
        scores = {}
        for measure in self.measured.scorer.measurements:
            solution = fitted_of(self.measured.fits[measure]).solution
            refits = solution.refit(weights)
            models = Measurement.from_estimates(solution.design, refits.estimates)
            draws["failed", measure] = ~refits.converged
            draws["inadmissible", measure] = refits.converged & ~models.admissible
            for method in METHODS:
                scores[measure, method] = score_replicates(models, solution.sample, len(self.people), method)
        for method in self.measured.scorer.reactive:
            pair = scores["stressor", method], scores["independent", method]
            scores["reactive", method] = ReactiveLines.fit(*pair, weights).residuals(*pair)
        return scores

    def _general_scores(self, components: Components, weights: Floats, draws: Draws) -> Floats:
        rows = self._everyone.get_indexer(components.scores.index)
        general = np.full(weights.shape, np.nan)
        general[:, rows], on_boundary = replicate_general_scores(components, weights[:, rows])
        draws["failed", "components"] = np.asarray(np.isnan(general).all(1))
        draws["inadmissible", "components"] = on_boundary
        return general[:, : len(self.people)]

    def _add_warnings(self, collector: Collector, replicates: int) -> None:
        for row in collector.tables["bootstrap"].itertuples():
            if row.failed or row.inadmissible:
                note = (
                    collector.caution
                    if max(row.failed, row.inadmissible) > _MANY_LOST * replicates
                    else collector.warn
                )
                counts = f"{row.failed} failed (left out) and {row.inadmissible} were inadmissible (kept)"
                note([f"Of {replicates} bootstrap replicates, {counts}."], row.part)
        effects = collector.tables.get("effects")
        fewest = replicates if effects is None else effects["boot_n"].fillna(replicates).min()
        if fewest < (1 - _MANY_LOST) * replicates:
            collector.caution(
                [f"Some effects could be estimated in only {fewest} of {replicates} replicates; see boot_n."]
            )
        collector.warn(self._precision_warnings(replicates))

    def _precision_warnings(self, replicates: int) -> Iterator[str]:
        if replicates < _STEADY_REPLICATES:
            yield f"Intervals from {replicates} replicates vary by seed; report {_STEADY_REPLICATES} or more."
        if "cluster" in self.people:
            clustered = self._resampler.unit_of[: len(self.people)][self.people["cluster"].notna()]
            if (fewest := self._resampler.stratum_sizes[clustered].min()) < _FEW_CLUSTERS:
                yield f"With only {fewest} clusters in a stratum, the bootstrap intervals are too narrow."


def _interval(draws: Floats | None) -> dict[str, float]:
    """The percentile interval; none where most replicates failed, as the rest would not be a fair sample."""
    usable = np.empty(0) if draws is None else draws[np.isfinite(draws)]
    low = high = se = np.nan
    if draws is not None and len(usable) > max(len(draws) / 2, 1):
        low, high = np.quantile(usable, [0.025, 0.975], method="weibull")
        se = usable.std(ddof=1)
    return {
        "boot_low": low,
        "boot_high": high,
        "boot_se": se,
        "boot_n": np.nan if draws is None else len(usable),
    }

"""Empirical Bayes scores. A person's scores never depend on their arm, or on who else is scored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats
from emameasure._data.prompts.prompts import Prompts, arrays_of
from emameasure._models.multilevel.cells import Cells, cells_by_model
from emameasure._models.multilevel.measures import (
    MEASURES_OF,
    by_wave,
    measure_weights,
    true_variances,
    wave_blocks,
    weigh,
)


class Prior(NamedTuple):
    """The true cell means of all the arms together, and each cell's error variance."""

    mean: Floats
    total: Floats
    noise: Floats


class BayesScores(NamedTuple):
    """Each array is person by wave."""

    values: Floats
    sd: Floats
    borrowed: Bools  # the person has no prompt in a cell that the measure weighs
    reliability: Floats  # of what the person's own prompts at the wave show


@dataclass(frozen=True, eq=False)
class PromptScorer:
    centres: Floats  # by item
    priors: Mapping[str, Prior]  # by model

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(measure for model in self.priors for measure in MEASURES_OF[model])

    def score_prompts(self, batches: Sequence[Prompts]) -> dict[str, BayesScores]:
        """The people of each batch in turn."""
        if not self.priors:
            return {}
        parts = [self.score(cells_by_model(arrays_of(prompts), self.centres)) for prompts in batches]
        return {
            m: BayesScores(*map(np.concatenate, zip(*(part[m] for part in parts), strict=True)))
            for m in self.measures
        }

    def score(self, cells: Mapping[str, Cells]) -> dict[str, BayesScores]:
        scores: dict[str, BayesScores] = {}
        for model, prior in self.priors.items():
            scores |= _posterior(model, prior, cells[model])
        return scores


def _posterior(model: str, prior: Prior, cells: Cells) -> dict[str, BayesScores]:
    """Update on one cell at a time, which takes every person through the same sums in the same order."""
    people = len(cells.means)
    shift, covariance = np.zeros((len(prior.mean), people)), np.repeat(prior.total[..., None], people, axis=2)
    for cell, (means, sizes) in enumerate(zip(cells.means.T, cells.sizes.T, strict=True)):
        gain = covariance[cell] * (sizes / (sizes * covariance[cell, cell] + prior.noise[cell]))
        shift += gain * (means - prior.mean[cell] - shift[cell])
        covariance -= gain[:, None] * covariance[cell]
    shifts, blocks = by_wave(model, shift.T), wave_blocks(model, covariance.transpose(2, 0, 1))
    unknown, absent = np.where(cells.sizes.any(1), 0, np.nan)[:, None], by_wave(model, cells.sizes == 0)
    errors = by_wave(model, prior.noise / np.where(cells.sizes > 0, cells.sizes, np.nan))
    parts = (
        MEASURES_OF[model],
        measure_weights(model, prior.total),
        true_variances(model, prior.total).clip(0),
    )
    scores = {}
    for measure, weights, true in zip(*parts, strict=True):
        # A residual has a mean of 0, and the other measures are on the answer scale.
        level = 0 if measure == "reactive" else weigh(weights, by_wave(model, prior.mean))
        values = level + weigh(weights, shifts) + unknown
        sd = np.sqrt(np.maximum(weigh(weights, weigh(weights[:, None], blocks)), 0)) + unknown
        borrowed = (absent & (weights != 0)).any(-1) & ~np.isnan(values)
        scores[measure] = BayesScores(values, sd, borrowed, true / (true + weigh(weights**2, errors)))
    return scores


def bayes_columns(scores: Mapping[str, BayesScores]) -> dict[str, Any]:
    """The columns of a table with each person's waves in turn."""
    suffixes = ("_eb", "_eb_sd", "_eb_borrowed", "_reliability")
    return {
        measure + suffix: part.ravel()
        for measure, person in scores.items()
        for suffix, part in zip(suffixes, person, strict=True)
    }

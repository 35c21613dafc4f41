"""Regression factor scores within and between people."""

import numpy as np

from emameasure._common.array_types import Floats, Ints
from emameasure._models.multilevel.two_level.likelihood import empty_levels, evaluate_levels
from emameasure._models.multilevel.two_level.nesting import Answers, grouped_chunks, nest
from emameasure._models.multilevel.two_level.structure import Level, Structure
from emameasure._numerics.normal import NO_CURVATURE, empty_normal


def factor_scores(
    structure: Structure,
    fitted: tuple[Level, Level],
    centre: Floats,
    answers: Answers,
    rows: Ints,
    person: Ints,
) -> tuple[Floats, Floats]:
    """Row by factor within people, and person by factor between them, in the first items' units."""
    sample, items = nest(answers, rows, person, centre), len(centre)
    levels = empty_levels(empty_normal(items), empty_normal(items), sample.data)
    within, between = map(structure.covariance, fitted)
    levels.within.covariance[:], levels.between.covariance[:], levels.between.mean[0] = (
        within,
        between,
        fitted[1].means,
    )
    evaluate_levels(levels, sample.data, NO_CURVATURE, False)
    evidence = np.full((person.max() + 1, items), np.nan)
    evidence[sample.people] = levels.room.evidence
    true_means = fitted[1].means + evidence @ between
    low, high = (_covariances_with_items(structure, level) for level in fitted)
    weights_of = {
        missing.tobytes(): precision[:items, :items] @ low
        for missing, precision in zip(sample.data.missing, levels.room.precisions, strict=True)
    }
    scores = np.empty((len(rows), len(structure.sizes)))
    for part, chunk in grouped_chunks(answers, rows, centre):
        prompts = chunk.people
        weights = np.array([weights_of[missing.tobytes()] for missing in prompts.missing]).repeat(
            np.diff(prompts.starts), axis=0
        )
        residuals = prompts.rows[:, :items] - true_means[person[part][chunk.positions]]
        scores[part][chunk.positions] = np.einsum("pi,pif->pf", residuals, weights)
    return scores, evidence @ high


def _covariances_with_items(structure: Structure, level: Level) -> Floats:
    """Item by factor, for factors whose first loading is 1."""
    units = level.loadings[[block.start for block in structure.blocks]]
    return level.loadings[:, None] * level.factors[structure.factor_of] * units

"""Everything that was learned from a sample and is needed to score a person."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._models.cfa.measurement import Measurement
from emameasure._models.cfa.scoring import PersonScores, score_people
from emameasure._models.scores.reactive import ReactiveLines

METHODS = ("regression", "own_wave")

# By method, then by measure.
ScoreSets = dict[str, dict[str, PersonScores]]


@dataclass(frozen=True, eq=False)
class Scorer:
    measurements: Mapping[str, Measurement]  # by measure; only models that converged
    reactive: Mapping[str, ReactiveLines]  # by method; empty unless both of its measures are there

    @classmethod
    def learn(
        cls, measurements: Mapping[str, Measurement], means: Mapping[str, Floats]
    ) -> tuple["Scorer", ScoreSets]:
        """Fit the reactive regressions to these people, and score them."""
        scores = cls(measurements, {}).score(means)
        lines = {}
        if {"stressor", "independent"} <= set(measurements):
            lines = {
                m: ReactiveLines.fit(scores[m]["stressor"].values, scores[m]["independent"].values)
                for m in METHODS
            }
        scorer = cls(measurements, lines)
        return scorer, scorer._with_reactive(scores)

    def score(self, means: Mapping[str, Floats]) -> ScoreSets:
        """Score item means, which are person by wave by item for each measure."""
        wide = {measure: means[measure].reshape(len(means[measure]), -1) for measure in self.measurements}
        return self._with_reactive(
            {
                method: {
                    name: score_people(model, wide[name], method) for name, model in self.measurements.items()
                }
                for method in METHODS
            }
        )

    def admissible(self, measure: str) -> bool:
        return all(self.measurements[part].admissible for part in fitted_parts(measure))

    def _with_reactive(self, scores: ScoreSets) -> ScoreSets:
        for method, lines in self.reactive.items():
            stressor, independent = scores[method]["stressor"], scores[method]["independent"]
            residuals = lines.residuals(stressor.values, independent.values)
            # The two models are fitted apart, so nothing gives the covariance of their errors.
            unknown = np.full(residuals.shape, np.nan)
            borrowed = (stressor.borrowed | independent.borrowed) & ~np.isnan(residuals)
            scores[method]["reactive"] = PersonScores(residuals, unknown, unknown, borrowed)
        return scores


def fitted_parts(measure: str) -> tuple[str, ...]:
    """The measures whose CFAs a measure rests on."""
    return ("independent", "stressor") if measure == "reactive" else (measure,)

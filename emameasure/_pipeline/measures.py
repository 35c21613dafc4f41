"""From item means to fits, scores and effects: the part that sensitivity analyses repeat."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError
from emameasure._data.prompts.means import ItemMeans
from emameasure._data.study.design import LEAST_FOR_CFA
from emameasure._data.study.sections import ModelSection
from emameasure._models.cfa.fit import CFAFit, fit_cfa, fitted_of
from emameasure._models.effects.findings import Findings, Row
from emameasure._models.effects.groups import Groups
from emameasure._models.effects.latent import latent_effects
from emameasure._models.effects.observed import correlation_test, regressed_change
from emameasure._models.scores.scorer import Scorer, ScoreSets

Pair = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Measured:
    means: ItemMeans
    fits: Mapping[str, CFAFit]
    refusals: Mapping[str, InputError]  # the measures that could not be fitted
    scorer: Scorer
    scores: ScoreSets

    @classmethod
    def of(
        cls, means: ItemMeans, model: ModelSection, *, inference: bool, all_checks: bool = False
    ) -> "Measured":
        fits, refusals = {}, {}
        for measure in means.measures if len(means.items) >= LEAST_FOR_CFA else ():
            try:
                fits[measure] = fit_cfa(
                    means.wide(measure),
                    means.columns,
                    model.loadings,
                    inference=inference,
                    items=means.items,
                    free_loadings=model.free_loadings,
                    free_intercepts=model.free_intercepts,
                    all_checks=all_checks,
                )
            except InputError as error:
                refusals[measure] = error
        converged = {measure: fitted_of(fit).measurement for measure, fit in fits.items() if fit.converged}
        return cls(means, fits, refusals, *Scorer.learn(converged, means.means))

    @property
    def may_refit(self) -> bool:
        return all(fitted_of(fit).may_refit for fit in self.fits.values())

    def correlation(self, measure: str, method: str, pair: Callable[[Floats], Pair], waves: list[int]) -> Row:
        """Correlate the `pair` made from a measure's scores at `waves`, and the same without borrowing."""
        first, second = pair(self.scores[method][measure].values[:, waves])
        borrowed = self.scores[method][measure].borrowed[:, waves].any(1) & ~np.isnan(first + second)
        own = correlation_test(*pair(self.scores["own_wave"][measure].values[:, waves]))
        beside = {f"{key}_own_wave": own[key] for key in ("n", "r", "p")}
        return correlation_test(first, second) | {"n_borrowed": int(borrowed.sum())} | beside

    def effects(self, groups: Groups, *, checks: bool) -> Findings:
        """Every measure's ANCOVA under each method."""
        found = Findings()
        for measure in self.scores["regression"]:
            by_method = {
                method: regressed_change(scores[measure].values, self.means.waves, groups, checks=checks)
                for method, scores in self.scores.items()
            }
            _require_own_data(by_method["regression"], by_method["own_wave"])
            for method, findings in by_method.items():
                borrowed = self.scores[method][measure].borrowed[groups.complete]
                for row in findings.rows:
                    row["n_borrowed"] = int(
                        borrowed[:, [0, self.means.waves.index(row["wave"])]].any(1).sum()
                    )
                    row["admissible"] = self.scorer.admissible(measure)
            if measure in self.fits:
                by_method["latent"] = latent_effects(fitted_of(self.fits[measure]), groups)
            for method, findings in by_method.items():
                found.include(findings, measure=measure, method=method)
        return found


def _require_own_data(regression: Findings, own_wave: Findings) -> None:
    """Withhold an effect that borrowed scores alone would give, as for an arm that missed a whole wave."""
    supported = {(row["wave"], row["arm"]) for row in own_wave.rows}
    for row in list(regression.rows):
        if (row["wave"], row["arm"]) not in supported:
            regression.rows.remove(row)
            regression.warnings.append(
                f"The effect of {row['arm']!r} at wave {row['wave']!r} is withheld, because it would rest "
                "only on scores that were predicted (borrowed) from other waves."
            )

"""Each comparison again, under other ways of scoring the items."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.progress import working_on
from emameasure._data.study.design import StudyDesign
from emameasure._models.cfa.fit import Fitted, fitted_of
from emameasure._models.cfa.invariance import partially_invariant
from emameasure._models.effects.findings import Row
from emameasure._models.effects.groups import Groups
from emameasure._models.effects.observed import mean_changes, regressed_change
from emameasure._models.multilevel.effects import METHOD as MULTILEVEL
from emameasure._models.scores.scorer import Scorer, fitted_parts
from emameasure._pipeline.collector import Collector
from emameasure._pipeline.effect_tables import BRIEF_COLUMNS
from emameasure._pipeline.measures import Measured

_COLUMNS = ("measure", "wave", "arm", "model", *BRIEF_COLUMNS, "freed")


@working_on("the effects under other scorings")
def add_robustness(
    collector: Collector, measured: Measured, plain: Mapping[str, Floats], groups: Groups, design: StudyDesign
) -> None:
    """`plain` has each measure's means of the items. Without arms, the waves are compared."""
    tested = collector.tables.get("effects" if design.arms else "change")
    if tested is None:
        return
    scorings = [
        *_factor_scorings(measured),
        *(({"measure": m, "model": "item_mean"}, s) for m, s in plain.items()),
    ]
    rows = [
        {"admissible": True} | keys | row
        for keys, scores in scorings
        # Reactive scores average zero at every wave, so only arms can differ in them.
        if design.arms or keys["measure"] != "reactive"
        for row in _comparisons(scores, design, groups)
    ]
    multilevel = tested[tested["method"] == MULTILEVEL].assign(model=MULTILEVEL, admissible=True)
    table = pd.DataFrame([*rows, *multilevel.to_dict("records")], columns=_COLUMNS).astype({"freed": "str"})
    order = {measure: number for number, measure in enumerate(plain)}
    table = table.sort_values("measure", key=lambda names: names.map(order), kind="stable", ignore_index=True)
    collector.add("robustness", table if design.arms else table.drop(columns="arm"))


def _comparisons(scores: Floats, design: StudyDesign, groups: Groups) -> list[Row]:
    if not design.arms:
        return mean_changes(scores, design.waves, groups).rows
    if design.randomised:
        return regressed_change(scores, design.waves, groups, checks=False).rows
    by_wave = (
        regressed_change(scores[:, [n]], [wave], groups, checks=False) for n, wave in enumerate(design.waves)
    )
    return [row for found in by_wave for row in found.rows]


def _factor_scorings(measured: Measured) -> Iterator[tuple[Row, Floats]]:
    """Own-wave scores, times the mean loading: that is how far the mean of the items moves with them."""
    fitted = {measure: fitted_of(fit) for measure, fit in measured.fits.items()}
    models = {"fitted": fitted}
    if measured.may_refit:
        models["free_loadings"] = {measure: fit.with_free_loadings for measure, fit in fitted.items()}
    if measured.may_refit and len(measured.means.waves) > 1:
        models["partial_invariance"] = {
            measure: replace(fit, solution=partially_invariant(fit.solution, fit.names))
            for measure, fit in models["free_loadings"].items()
        }
    for model, fits in models.items():
        converged = {measure: fit.measurement for measure, fit in fits.items() if fit.solution.converged}
        scorer, scores = Scorer.learn(converged, measured.means.means)
        for measure, own in scores["own_wave"].items():
            parts = fitted_parts(measure)
            keys = {"measure": measure, "model": model, "admissible": scorer.admissible(measure)}
            freed = ", ".join(dict.fromkeys(item for part in parts for item in _freed(fits[part])))
            yield keys | {"freed": freed or np.nan}, own.values * converged[parts[-1]].loadings.mean()


def _freed(fit: Fitted) -> list[str]:
    design = fit.solution.design
    return [str(fit.names.items[item]) for item in sorted(design.free_loadings | design.free_intercepts)]

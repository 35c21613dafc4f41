"""The tables of the symptom components, and their association with change in affect."""

import pandas as pd

from emameasure._common.errors import listed
from emameasure._data.study import Study
from emameasure._models.components.analysis import Components
from emameasure._models.effects.adjusting import with_adjusted_p
from emameasure._pipeline.collector import Collector
from emameasure._pipeline.measures import Measured


def add_components(collector: Collector, components: Components) -> None:
    collector.warn(components.warnings, "symptoms")
    whole = dict.fromkeys(["n", "components", "bartlett_df", "scree_components", "parallel_components"], int)
    collector.add("adequacy", components.adequacy.to_frame().T.astype(whole))
    collector.add("eigenvalues", components.eigenvalues.reset_index())
    loadings = {"pattern": components.pattern.stack(), "structure": components.structure.stack()}
    collector.add("pattern", pd.DataFrame(loadings).reset_index())
    collector.add("component_correlations", components.correlations.stack().reset_index(name="r"))
    collector.add(
        "second_order",
        components.second_order.dropna().reset_index().assign(determinacy=components.determinacy),
    )
    collector.add("symptom_scores", components.scores.reset_index())


def add_associations(collector: Collector, components: Components, measured: Measured, study: Study) -> None:
    if components.second_order.isna().any():
        return
    if len(measured.means.waves) < 2 or not measured.scorer.measurements:
        collector.warn(
            ["There are no associations with change in affect: they need factor scores at two waves."],
            "symptoms",
        )
        return
    ids, method = measured.means.ids, study.model.scores
    unmatched = components.scores.index.difference(ids)
    if len(unmatched):
        people = f"{len(unmatched)} of {len(components.scores)} people with symptom scores"
        collector.caution([f"The associations leave out {people}, whose ids have no prompts."], "symptoms")
    general = components.scores["second_order"].reindex(ids).to_numpy()
    rows = [
        {"measure": measure}
        | measured.correlation(measure, method, lambda ends: (ends[:, 1] - ends[:, 0], general), [0, -1])
        for measure in measured.scores[method]
    ]
    if measures := listed(row["measure"] for row in rows if pd.isna(row["r"])):
        collector.caution(
            [f"Too few people have both scores for an association with {measures}."], "symptoms"
        )
    collector.add("associations", with_adjusted_p(rows, study.effects.families, []))

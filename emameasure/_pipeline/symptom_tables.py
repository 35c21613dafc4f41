"""The tables of the symptom components, and their association with change in affect."""

from collections.abc import Mapping

import pandas as pd

from emameasure._cfa.scoring import PersonScores
from emameasure._components.analysis import Components
from emameasure._effects.observed import correlation_test
from emameasure._errors import listed
from emameasure._pipeline.draft import Draft
from emameasure._pipeline.effect_tables import with_adjusted_p
from emameasure._study import Study


def add_components(draft: Draft, components: Components) -> None:
    draft.warn(components.warnings, "symptoms")
    whole = dict.fromkeys(["n", "components", "bartlett_df", "scree_components", "parallel_components"], int)
    draft.add("adequacy", components.adequacy.to_frame().T.astype(whole))
    draft.add("eigenvalues", components.eigenvalues.reset_index())
    loadings = {"pattern": components.pattern.stack(), "structure": components.structure.stack()}
    draft.add("pattern", pd.DataFrame(loadings).reset_index())
    draft.add("component_correlations", components.correlations.stack().reset_index(name="r"))
    draft.add(
        "second_order",
        components.second_order.dropna().reset_index().assign(determinacy=components.determinacy),
    )
    draft.add("symptom_scores", components.scores.reset_index())


def add_associations(
    draft: Draft, components: Components, saved: Mapping[str, PersonScores], ids: pd.Index, study: Study
) -> None:
    if components.second_order.isna().any() or not saved:
        return
    unmatched = components.scores.index.difference(ids)
    if len(unmatched):
        people = f"{len(unmatched)} of {len(components.scores)} people with symptom scores"
        draft.caution([f"The associations leave out {people}, whose ids have no prompts."], "symptoms")
    general = components.scores["second_order"].reindex(ids).to_numpy()
    table = pd.DataFrame(
        {"measure": measure} | correlation_test(scores.values[:, -1] - scores.values[:, 0], general)
        for measure, scores in saved.items()
    )
    if table["r"].isna().any():
        measures = listed(table.loc[table["r"].isna(), "measure"])
        draft.caution([f"Too few people have both scores for an association with {measures}."], "symptoms")
    draft.add("associations", with_adjusted_p(table, study.effects.families, []))

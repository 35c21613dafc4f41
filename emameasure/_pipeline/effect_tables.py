"""The tables of tests on the scores."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.doubts import Doubt, Gravity
from emameasure._common.progress import working_on
from emameasure._data.prompts.means import item_means
from emameasure._data.prompts.prompts import Prompts, arrays_of
from emameasure._data.study import Study
from emameasure._data.study.design import StudyDesign
from emameasure._models.effects.adjusting import with_adjusted_p
from emameasure._models.effects.findings import Findings, Row
from emameasure._models.effects.groups import Groups
from emameasure._models.effects.observed import ancova_residuals, baseline_differences
from emameasure._models.multilevel.effects import METHOD as MULTILEVEL
from emameasure._models.multilevel.model import Multilevel
from emameasure._pipeline.collector import Collector
from emameasure._pipeline.measures import Measured

_THRESHOLDS = range(1, 6)
_EFFECT_COLUMNS = (
    *("measure", "method", "wave", "arm", "n", "estimate", "se", "statistic", "df", "p", "ci_low", "ci_high"),
    *("d", "d_baseline", "se_robust", "n_borrowed", "admissible"),
)
_CLUSTER_COLUMNS = ("clustering", "n_clusters", "icc", "singular")
BRIEF_COLUMNS = (
    "n",
    "estimate",
    "se",
    "p",
    "ci_low",
    "ci_high",
    "admissible",
)  # of an effect that is repeated
_SENSITIVITY_COLUMNS = ("measure", "method", "wave", "arm", *BRIEF_COLUMNS)
_UNEQUAL_SLOPES_P = 0.01
_IMBALANCE_P = 0.001
_MUCH_BORROWED = 0.25
_NULLABLE = {"n_borrowed": "Int64", "singular": "boolean"}  # not every method has them


def add_stability(collector: Collector, measured: Measured, method: str) -> None:
    rows = [
        {"measure": measure, "wave": wave}
        | measured.correlation(measure, method, lambda ends: (ends[:, 0], ends[:, 1]), [0, number])
        for measure in measured.scores[method]
        for number, wave in enumerate(measured.means.waves[1:], start=1)
    ]
    collector.add("stability", rows)


def add_borrowing(
    collector: Collector, described: list[Row], groups: Groups | None, design: StudyDesign
) -> None:
    """Caution where much of a wave, in any arm, rests on borrowed regression scores."""
    shares: dict[str, float] = {}
    for row in described:
        if row["n_borrowed"] > _MUCH_BORROWED * row["n"]:
            shares[row["measure"]] = max(shares.get(row["measure"], 0), row["n_borrowed"] / row["n"])
    if shares:
        where = "a wave" if groups is None else f"{'an arm' if design.randomised else 'a group'} at a wave"
        figures = ", ".join(f"{share:.0%} for {measure}" for measure, share in shares.items())
        finding = (
            f"Many regression scores of {where} are borrowed ({figures}). These people gave no such answers "
            "at that wave, so their scores were predicted from other waves."
        )
        if design.randomised:
            meaning = (
                "This makes stability look higher and change look smaller, so read the multilevel or "
                "own-wave results"
            )
        else:
            meaning = "This makes stability look higher. The multilevel comparisons do not use these scores"
        collector.caution([f"{finding} The tests treat such scores as if they had been observed. {meaning}."])


@working_on("the effects")
def add_effects(
    collector: Collector, measured: Measured, multilevel: Multilevel, study: Study, *, checks: bool
) -> None:
    """Groups that were not randomised get no ANCOVA, which would turn a stable gap into an effect."""
    groups, design = multilevel.groups, StudyDesign.of(study)
    baseline = _baseline(measured, groups, study.model.scores) if design.has_baseline else Findings()
    found = measured.effects(groups, checks=checks) if design.randomised else Findings()
    collector.caution([*groups.warnings(), *found.doubts, *baseline.doubts])
    collector.caution(multilevel.test_warnings())
    collector.add("baseline", baseline.rows)
    collector.add(
        "change",
        [
            {key: value for key, value in row.items() if key != "admissible"}
            for row in multilevel.adjusted_rows("change", study.effects.families)
        ],
    )
    if rows := [*found.rows, *multilevel.tests["effects"].rows]:
        columns = [*_EFFECT_COLUMNS, *(_CLUSTER_COLUMNS if groups.cluster is not None else ())]
        rows = with_adjusted_p(rows, study.effects.families, ["method", "wave", "arm"])
        table = pd.DataFrame(rows, columns=[*columns, "family", "p_adjusted"])
        collector.add(
            "effects", table.astype({name: kind for name, kind in _NULLABLE.items() if name in table})
        )
    collector.add("ancova_checks", found.checks)
    for row in found.checks:
        if row["method"] == "own_wave" and row["slopes_p"] < _UNEQUAL_SLOPES_P:
            finding = f"The effect at wave {row['wave']!r} varies with the baseline score"
            meaning = "so the estimate is an average over people."
            doubt = Doubt(f"{finding} (p = {row['slopes_p']:.2g}), {meaning}", brief=f"{finding}, {meaning}")
            collector.caution([doubt], row["measure"])


def imbalance(scores: Floats, groups: Groups) -> Iterator[Doubt]:
    """Arms that differ at the first wave far more than randomising would make them."""
    for row in baseline_differences(scores[:, 0], groups).rows:
        if row["p"] < _IMBALANCE_P:
            yield Doubt(
                f"At baseline, {row['arm']!r} already differs from {groups.arms[0]!r} far beyond chance (d "
                f"= {row['d']:.2f}, p < .001). "
                "Adjusting for baseline, as the ANCOVA and the multilevel model do, assumes that the arms "
                "were randomised and not yet treated. "
                "For observed groups, set randomised = false under [arm]. If treatment had begun, the "
                "first wave is not a baseline.",
                Gravity.MISLEADING,
            )


def _baseline(measured: Measured, groups: Groups, method: str) -> Findings:
    """Tests of the saved scores, beside those of own-wave scores, which hold nothing from after treatment."""
    found = Findings()
    for measure, scores in measured.scores[method].items():
        saved = baseline_differences(scores.values[:, 0], groups)
        own = baseline_differences(measured.scores["own_wave"][measure].values[:, 0], groups)
        own_rows = {row["arm"]: row for row in own.rows}
        for row in saved.rows:
            row |= {f"{key}_own_wave": own_rows.get(row["arm"], {}).get(key, np.nan) for key in ("p", "d")}
        found.include(saved, measure=measure)
    return found


def add_residuals(collector: Collector, measured: Measured, groups: Groups) -> None:
    """The residuals of the own-wave ANCOVAs, which hold no borrowed scores."""
    waves, parts = measured.means.waves, []
    checks = collector.tables.get("ancova_checks", pd.DataFrame(columns=["measure", "method", "wave"]))
    for measure, wave in checks.loc[checks["method"] == "own_wave", ["measure", "wave"]].to_numpy():
        scores = measured.scores["own_wave"][measure].values
        later = scores[:, waves.index(wave)]
        residuals = ancova_residuals(scores[:, 0], later, groups)
        used = np.flatnonzero(~np.isnan(residuals))
        keys = {"id": measured.means.ids[used], "measure": measure, "wave": wave}
        columns = {"arm": pd.Index(groups.arms)[groups.arm[used]], "fitted": (later - residuals)[used]}
        parts.append(pd.DataFrame(keys | columns | {"residual": residuals[used]}))
    if parts:
        collector.add("ancova_residuals", pd.concat(parts, ignore_index=True))


def descriptives(measured: Measured, plain: Mapping[str, Floats], groups: Groups | None) -> Iterator[Row]:
    """`plain` has each measure's means of the items, which are on the answer scale."""
    everyone: list[tuple[Row, object]] = [({}, slice(None))]
    arms = (
        everyone if groups is None else [({"arm": arm}, groups.arm == n) for n, arm in enumerate(groups.arms)]
    )
    for method, by_measure in measured.scores.items():
        for measure, scores in by_measure.items():
            for wave, values, borrowed, answers in zip(
                measured.means.waves, scores.values.T, scores.borrowed.T, plain[measure].T, strict=True
            ):
                for arm, members in arms:
                    n, mean, sd = _described(values[members])
                    _, answer_mean, answer_sd = _described(answers[members])
                    yield {"measure": measure, "method": method, "wave": wave, **arm, "n": n} | {
                        "n_borrowed": int(borrowed[members].sum()),
                        "mean": mean,
                        "sd": sd,
                        "answer_mean": answer_mean,
                        "answer_sd": answer_sd,
                    }


def _described(values: Floats) -> tuple[int, float, float]:
    known = values[~np.isnan(values)]
    return len(known), known.mean() if len(known) else np.nan, known.std(ddof=1) if len(known) > 1 else np.nan


@working_on("the effects under other values of min_prompts")
def add_sensitivity(
    collector: Collector, prompts: Prompts, measured: Measured, groups: Groups, study: Study
) -> None:
    """The effects again, with each threshold for the fewest prompts behind a mean."""
    if "effects" not in collector.tables or not measured.fits or not measured.may_refit:
        return
    counts = np.array(list(measured.means.counts.values()))
    # Thresholds that keep the same cells give the same effects.
    fitted = [row for row in collector.tables["effects"].to_dict("records") if row["method"] != MULTILEVEL]
    by_cells = {int((counts >= arrays_of(prompts).min_prompts).sum()): fitted}
    rows = []
    for threshold in _THRESHOLDS:
        cells = int((counts >= threshold).sum())
        if cells not in by_cells:
            again = Measured.of(item_means(prompts, min_prompts=threshold), study.model, inference=False)
            by_cells[cells] = again.effects(groups, checks=False).rows
        rows += [
            {"min_prompts": threshold} | {key: row[key] for key in _SENSITIVITY_COLUMNS}
            for row in by_cells[cells]
        ]
    collector.add("min_prompts", rows)

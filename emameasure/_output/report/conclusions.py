"""The tables' judgements, sorted into the cases that the text words differently."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product, takewhile
from math import nan
from typing import Any

import pandas as pd

from emameasure._data.study.design import LEAST_FOR_CFA, StudyDesign
from emameasure._models.components.second_order import on_boundary
from emameasure._models.multilevel.measures import MEASURES_OF
from emameasure._output.figures.parts import is_admissible
from emameasure._output.number_format import number
from emameasure._output.report.apa import ALPHA, in_points
from emameasure._output.run_record import RunRecord, scored_measures
from emameasure._output.summary import PUBLISHED, leading_method
from emameasure._output.wording import Wording

Row = Any  # one of a table's named tuples


def rows(results: RunRecord, table: str, **wanted: object) -> list[Row]:
    """A table's rows with these values; none if the table is absent."""
    everything = results.tables.get(table, pd.DataFrame()).itertuples(index=False)
    return [row for row in everything if all(getattr(row, key) == value for key, value in wanted.items())]


def is_adjusted(table: pd.DataFrame) -> bool:
    """Whether any family of tests has more than one member."""
    return "p_adjusted" in table and bool((table["p_adjusted"] > table["p"]).any())


@dataclass(frozen=True)
class Contrast:
    """One comparison of the `table` effects or change.

    `effects` are the leading method's rows from admissible solutions. `check_p` has the p-values of the
    method that it is checked against, and `published` the rows of the published method.
    """

    table: str
    wave: str
    arm: str | None
    effects: list[Row]
    inadmissible: list[str]
    unestimated: list[str]
    check_p: dict[str, float]
    published: dict[str, Row]

    @property
    def lower(self) -> list[Row]:
        return [row for row in self.effects if row.p < ALPHA and row.estimate < 0]

    @property
    def higher(self) -> list[Row]:
        return [row for row in self.effects if row.p < ALPHA and row.estimate > 0]

    @property
    def open(self) -> list[Row]:
        return [row for row in self.effects if not row.p < ALPHA]

    @property
    def lost_on_adjustment(self) -> list[str]:
        return [row.measure for row in self.effects if row.p < ALPHA <= row.p_adjusted]

    @property
    def lost_in_check(self) -> list[str]:
        return [row.measure for row in self.effects if row.p < ALPHA <= self.check_p.get(row.measure, nan)]

    @property
    def only_in_check(self) -> list[str]:
        return [row.measure for row in self.effects if self.check_p.get(row.measure, nan) < ALPHA <= row.p]

    @property
    def bootstrap_disagrees(self) -> list[str]:
        resampled = (row for row in self.effects if pd.notna(getattr(row, "boot_low", None)))
        return [row.measure for row in resampled if (row.boot_low <= 0 <= row.boot_high) == (row.p < ALPHA)]


@dataclass(frozen=True)
class Ladder:
    """The rungs that a measure's scores assume, by outcome, and any whose solution is inadmissible."""

    rejected: list[Row]
    retained: list[str]
    further: list[str]  # not rejected, but a rung below was
    untested: list[str]
    inadmissible: list[str]


@dataclass(frozen=True)
class Findings:
    arms: dict[str, int]  # people, the control first
    armless: int
    words: Wording
    method: str  # the one to lead with
    scored: list[str]
    unfitted: list[str]
    inadmissible: list[str]
    contrasts: list[Contrast]
    ladders: dict[str, Ladder]
    effects_adjusted: bool
    associations_adjusted: bool
    heywood: bool
    unrotated: bool
    points: Callable[[float], str]

    @classmethod
    def of(cls, results: RunRecord) -> "Findings":
        study, prompts = results.study, results.prompts
        arm = prompts.people.get("arm") if prompts else None
        own = not results.scales  # the run of several scales leaves their findings to each of them
        scored = list(scored_measures(results))
        wanted = ("average", "independent", "stressor")[
            : 3 if study.stressor and study.stressor.columns else 1
        ]
        has_cfa = own and prompts is not None and len(prompts.items) >= LEAST_FOR_CFA
        method = leading_method(results.tables, study)
        return cls(
            arms={} if arm is None else arm.value_counts(sort=False).to_dict(),
            armless=0 if arm is None else int(arm.isna().sum()),
            words=Wording.of(study, prompts),
            method=method,
            scored=scored,
            unfitted=[measure for measure in wanted if has_cfa and measure not in results.fits],
            inadmissible=[measure for measure in scored if not is_admissible(results, measure)],
            contrasts=list(_contrasts(results, method, scored)) if own else [],
            ladders={
                row.measure: _ladder(results, row.measure)
                for row in rows(results, "invariance", model="unit")
                if own
            },
            effects_adjusted=is_adjusted(results.effects) or is_adjusted(results.change),
            associations_adjusted=is_adjusted(results.associations),
            heywood="second_order" in results.tables
            and bool(on_boundary(results.second_order["loading"].to_numpy())),
            unrotated=results.components is not None and not results.components.converged,
            points=next(
                (in_points(table["se"]) for table in (results.effects, results.change) if len(table)), number
            ),
        )

    @property
    def control(self) -> str:
        return next(iter(self.arms))

    @property
    def check_method(self) -> str:
        return _check_method(self.method)


def _check_method(method: str) -> str:
    return "latent" if method == "own_wave" else "own_wave"


def _contrasts(results: RunRecord, method: str, scored: list[str]) -> Iterator[Contrast]:
    design, stressor = StudyDesign.of(results.study), results.study.stressor
    every = [
        "average",
        *(MEASURES_OF["by_stressor"] if stressor and stressor.columns else ()),
        *(["slope"] if stressor and stressor.rating else []),
    ]
    measures = {"multilevel": every, "latent": [m for m in scored if m != "reactive"]}.get(method, scored)
    for table, waves in {"effects": design.compared_waves, "change": design.changed_waves}.items():
        for wave, arm in product(waves if table in results.tables else (), design.arms[1:] or [None]):
            tests = rows(results, table, wave=wave, **({"arm": arm} if arm else {}))
            own, sound = (
                [row for row in tests if row.method == method],
                [row for row in tests if getattr(row, "admissible", True)],
            )
            yield Contrast(
                table,
                wave,
                arm,
                effects=[row for row in sound if row.method == method],
                inadmissible=[row.measure for row in own if not getattr(row, "admissible", True)],
                unestimated=[measure for measure in measures if all(row.measure != measure for row in own)],
                check_p={row.measure: row.p for row in sound if row.method == _check_method(method)},
                published={row.measure: row for row in sound if row.method == PUBLISHED != method},
            )


def _ladder(results: RunRecord, measure: str) -> Ladder:
    names = ["metric", "scalar", *(["unit"] if results.study.model.loadings == "unit" else [])]
    rungs = rows(results, "invariance", measure=measure)
    assumed = [rung for rung in rungs if rung.model in names]
    tested = [rung for rung in assumed if pd.notna(rung.rejected)]
    retained = [rung.model for rung in takewhile(lambda rung: not rung.rejected, tested)]
    return Ladder(
        rejected=[rung for rung in tested if rung.rejected],
        retained=retained,
        further=[rung.model for rung in tested if not rung.rejected and rung.model not in retained],
        untested=[rung.model for rung in assumed if pd.isna(rung.rejected)],
        inadmissible=[
            rung.model
            for rung in rungs
            if rung.model in ("configural", *names) and rung.converged and not rung.admissible
        ],
    )

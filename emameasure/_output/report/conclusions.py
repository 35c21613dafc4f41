"""The tables' judgements, sorted into the cases that the text words differently."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product, takewhile
from math import nan
from typing import Any

import pandas as pd

from emameasure._models.components.second_order import on_boundary
from emameasure._output.figures.parts import is_admissible
from emameasure._output.number_format import MEASURES, number
from emameasure._output.report.apa import ALPHA, in_points
from emameasure._output.run_record import RunRecord
from emameasure._output.summary import PUBLISHED, leading_method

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
    """One arm against the control at one wave.

    `effects` are the leading method's rows from admissible solutions. `check_p` has the p-values of the
    method that it is checked against, and `published` the rows of the published method.
    """

    wave: str
    arm: str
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
        scored = [measure for measure in MEASURES if f"{measure}_own_wave" in results.scores]
        method = leading_method(results.tables, study)
        return cls(
            arms={} if arm is None else arm.value_counts(sort=False).to_dict(),
            armless=0 if arm is None else int(arm.isna().sum()),
            method=method,
            scored=scored,
            unfitted=[m for m in ("independent", "stressor") if study.stressor and m not in results.fits],
            inadmissible=[measure for measure in scored if not is_admissible(results, measure)],
            contrasts=list(_contrasts(results, method, scored)) if "effects" in results.tables else [],
            ladders={
                row.measure: _ladder(results, row.measure)
                for row in rows(results, "invariance", model="unit")
            },
            effects_adjusted=is_adjusted(results.effects),
            associations_adjusted=is_adjusted(results.associations),
            heywood="second_order" in results.tables
            and bool(on_boundary(results.second_order["loading"].to_numpy())),
            unrotated=results.components is not None and not results.components.converged,
            points=in_points(results.effects["se"]) if len(results.effects) else number,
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
    assert results.study.waves is not None and results.study.arm is not None
    every = list(MEASURES) if results.study.stressor else ["average"]
    measures = {"multilevel": every, "latent": [m for m in scored if m != "reactive"]}.get(method, scored)
    for wave, arm in product(results.study.waves.names[1:], list(results.study.arm.values)[1:]):
        own = rows(results, "effects", method=method, wave=wave, arm=arm)
        check, published = (
            rows(results, "effects", method=other, wave=wave, arm=arm, admissible=True)
            for other in (_check_method(method), PUBLISHED)
        )
        yield Contrast(
            wave,
            arm,
            effects=[row for row in own if row.admissible],
            inadmissible=[row.measure for row in own if not row.admissible],
            unestimated=[measure for measure in measures if all(row.measure != measure for row in own)],
            check_p={row.measure: row.p for row in check},
            published={row.measure: row for row in published if method != PUBLISHED},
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

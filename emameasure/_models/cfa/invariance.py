"""The invariance ladder, and score tests of its constraints."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from emameasure._common.doubts import ITEMS, Doubt, Gravity, texts
from emameasure._common.printing import Record
from emameasure._models.cfa.engine import Solution, derivatives, estimate, summed_columns
from emameasure._models.cfa.fit_indices import Yardsticks, fit_indices
from emameasure._models.cfa.measurement import Measurement
from emameasure._models.cfa.names import Names
from emameasure._models.cfa.parameter_table import Design, ParameterTable
from emameasure._numerics.delta_method import inverse
from emameasure._numerics.distributions import benjamini_hochberg, chi_square_p
from emameasure._numerics.normal import EXPECTED

_COMPARED_WITH = {"metric": "configural", "scalar": "metric", "strict": "scalar", "unit": "scalar"}
_CLAIMS = {
    "metric": "equal loadings over waves",
    "scalar": "equal intercepts over waves",
    "unit": "loadings of 1 for all items",
}
# A step is rejected when its test is significant and CFI also falls by more than this: either alone
# raises false alarms, the test in large samples and CFI in small ones.
CFI_DROP = 0.01
ALPHA = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class Invariance(Record):
    """Tests of whether the items measure the same thing at every wave, which `CFAFit.invariance` returns.

    With one wave there are only the configural model and the model with loadings of 1.

    Attributes:
        ladder: A row for each of the configural, metric, scalar, strict and unit-loading models, with the
            columns of a run's table `invariance`. Each model is compared with the one before it, except that
            the unit-loading model is compared with the scalar one.
        score_tests: A row for each constraint of each model, with the columns of a run's table `score_tests`.
            It estimates how much chi-square would fall if that constraint alone were released.
        warnings: What you should know, such as a step that was rejected.
    """

    ladder: pd.DataFrame
    score_tests: pd.DataFrame
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        return "Longitudinal invariance"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        shown = [
            "model",
            "chisq",
            "df",
            "cfi",
            "rmsea",
            "chisq_diff",
            "df_diff",
            "p_diff",
            "delta_cfi",
            "rejected",
        ]
        tests = self.score_tests[self.score_tests["model"] == "scalar"].nlargest(5, "chisq")
        return {"Ladder": self.ladder[shown], "Largest score tests": tests.reset_index(drop=True)}


def climb_ladder(fitted: Solution, free: Solution, yardsticks: Yardsticks, names: Names) -> Invariance:
    """`free` is the fitted model with free loadings, which is one of the rungs."""
    known = {solution.design: solution for solution in (fitted, free) if solution.converged}
    solutions = {
        name: known.get(design) or estimate(design, fitted.sample)
        for name, design in _rungs(fitted.design).items()
    }
    indices = {name: fit_indices(solution, yardsticks) for name, solution in solutions.items()}
    ladder = pd.DataFrame(
        {"model": name, **indices[name], **_status(solution), **_comparison(name, solutions, indices)}
        for name, solution in solutions.items()
    ).astype({"rejected": "boolean", "df_diff": "Int64"})
    tests = pd.DataFrame(
        [row for name in list(solutions)[1:] for row in _score_tests(name, solutions[name], names)],
        columns=_ScoreTest._fields,
    )
    return Invariance(ladder, tests, texts(ladder_doubts(ladder, tests, fitted.design)))


def _rungs(design: Design) -> dict[str, Design]:
    scalar = replace(design, loadings="equal")
    metric = replace(scalar, equal_intercepts=False)
    if design.waves == 1:
        return {"configural": scalar, "unit": replace(scalar, loadings="unit")}
    return {
        "configural": replace(metric, loadings="free"),
        "metric": metric,
        "scalar": scalar,
        "strict": replace(scalar, equal_residual_variances=True),
        "unit": replace(scalar, loadings="unit"),
    }


def _status(solution: Solution) -> dict[str, bool]:
    admissible = Measurement.from_estimates(solution.design, solution.estimates).admissible
    return {"converged": solution.converged, "admissible": solution.converged and bool(admissible)}


def _comparison(
    name: str, solutions: Mapping[str, Solution], indices: Mapping[str, Mapping[str, float]]
) -> dict[str, object]:
    if name not in _COMPARED_WITH:
        return {"compared_with": None}
    other = _COMPARED_WITH[name] if _COMPARED_WITH[name] in solutions else "configural"
    narrow, wide = indices[name], indices[other]
    chisq, df = 2 * (wide["loglik"] - narrow["loglik"]), narrow["df"] - wide["df"]
    # Satorra and Bentler's (2001) scaled difference; the saturated model's trace cancels.
    scaling = (solutions[other].robust_trace - solutions[name].robust_trace) / df if df else np.nan
    scaled = chisq / scaling if scaling > 0 else np.nan
    p, p_scaled = chi_square_p([chisq, scaled], df)
    delta_cfi = narrow["cfi"] - wide["cfi"]
    deciding_p = p if np.isnan(p_scaled) else p_scaled
    return {
        "compared_with": other,
        "chisq_diff": chisq,
        "df_diff": df,
        "p_diff": p,
        "chisq_diff_scaled": scaled,
        "p_diff_scaled": p_scaled,
        "delta_cfi": delta_cfi,
        "delta_rmsea": narrow["rmsea"] - wide["rmsea"],
        "rejected": None if np.isnan(deciding_p) else deciding_p < ALPHA and not delta_cfi >= -CFI_DROP,
    }


def _releases(name: str, table: ParameterTable) -> dict[tuple[str, int, int | None], list[int]]:
    """The cells that each test frees: a later wave's cell from the first wave's, or a loading from 1."""
    releases: dict[tuple[str, int, int | None], list[int]] = {}
    first = {(cell.kind, cell.item): cell.label for cell in table.cells if cell.wave == 0}
    for number, cell in enumerate(table.cells):
        if cell.item is None or cell.wave2 is not None or cell.label != first[cell.kind, cell.item]:
            continue
        if name == "unit" and cell.kind == "loading":
            releases.setdefault(("unit_loading", cell.item, None), []).append(number)
        elif cell.wave:
            releases[cell.kind, cell.item, cell.wave] = [number]
    return releases


class _ScoreTest(NamedTuple):
    model: str
    kind: str
    item: Hashable
    wave: Hashable
    chisq: float
    df: int
    p: float
    p_adjusted: float
    expected_change: float


def _score_tests(name: str, solution: Solution, names: Names) -> Iterator[_ScoreTest]:
    """Score tests from the expected information, as lavaan's lavTestScore makes them."""
    if not solution.converged:
        return
    table = solution.table
    releases = _releases(name, table)
    _, gradient, information = derivatives(
        table.released, table.cell_values(solution.estimates), solution.data, EXPECTED
    )
    parameters, freed = table.layout.cells[:, 3], np.full(len(table.cells), -1)
    for column, cells in enumerate(releases.values()):
        freed[cells] = column
    by_parameter, by_release = (summed_columns(information, groups).T for groups in (parameters, freed))
    overlap, whole = summed_columns(by_parameter, freed), summed_columns(by_release, freed).diagonal()
    remaining = whole - (overlap * (inverse(summed_columns(by_parameter, parameters)) @ overlap)).sum(0)
    # A constraint that only identifies the model has no information left, and no test.
    change = -summed_columns(gradient, freed) / np.where(remaining > 1e-9 * whole, remaining, np.nan)
    chisq = change**2 * remaining
    p = chi_square_p(chisq, 1)
    for (kind, item, wave), *numbers in zip(releases, chisq, p, benjamini_hochberg(p), change, strict=True):
        yield _ScoreTest(
            name,
            kind,
            names.items[item],
            None if wave is None else names.waves[wave],
            numbers[0],
            1,
            *numbers[1:],
        )


def ladder_doubts(ladder: pd.DataFrame, tests: pd.DataFrame, design: Design) -> Iterator[Doubt]:
    assumed = ["metric", "scalar", *(["unit"] if design.loadings == "unit" else [])]
    culprit_kinds = {"metric": "loading", "scalar": "intercept", "unit": "unit_loading"}
    for rung in ladder[
        ["model", "converged", "rejected", "df_diff", "chisq_diff", "chisq_diff_scaled"]
    ].itertuples():
        if not rung.converged:
            text = f"The {rung.model} model of the invariance ladder did not converge, so it is not tested."
            yield Doubt(
                text,
                Gravity.NOISY,
                "Some models of the invariance ladder did not converge, so they are not tested.",
            )
        elif rung.model in assumed and rung.rejected is not pd.NA and rung.rejected:
            own = tests[(tests["model"] == rung.model) & (tests["kind"] == culprit_kinds[rung.model])]
            culprit = own.sort_values("chisq", ascending=False)["item"].iloc[0]
            remedy = f"To let that item differ, list it in free_{culprit_kinds[rung.model]}s under [model]."
            if rung.model == "unit":
                remedy = (
                    'To estimate the loadings, set loadings = "equal" under [model]. They may then '
                    "differ between items, and are equal only over waves."
                )
            test = f"scaled chi-square difference {rung.chisq_diff_scaled:.1f}"
            if np.isnan(rung.chisq_diff_scaled):
                test = f"chi-square difference {rung.chisq_diff:.1f}"
            claim = f"The factor scores assume {_CLAIMS[rung.model]}, which the data reject"
            yield Doubt(
                f"{claim} ({test} on {rung.df_diff} df). The item {culprit!r} departs most. {remedy}",
                Gravity.MISFIT,
                f"{claim}, most of all for {ITEMS}. {remedy}",
                (culprit,),
            )


def partially_invariant(solution: Solution, names: Names) -> Solution:
    """Free one loading or intercept after another, while a score test finds that one differs over waves.

    Two items, and at least half of them, stay invariant.
    """
    while solution.converged:
        design = solution.design
        freed = design.free_loadings | design.free_intercepts
        tests = (test for test in _score_tests("scalar", solution, names) if test.p_adjusted < ALPHA)
        may_free_more = len(freed) < min(design.items - 2, design.items // 2)
        allowed = [test for test in tests if may_free_more or names.items.index(test.item) in freed]
        if not allowed:
            break
        largest = max(allowed, key=lambda test: test.chisq)
        item = {names.items.index(largest.item)}
        if largest.kind == "loading":
            design = replace(design, free_loadings=design.free_loadings | item)
        else:
            design = replace(design, free_intercepts=design.free_intercepts | item)
        solution = estimate(design, solution.sample)
    return solution

"""Holding a fit against the answers that r_answers/cfa.R writes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

FOLDER = Path(__file__).parent / "r_answers"

# lavaan's optimiser and numerical Hessian, not ours, set these limits.
CLOSE = {"rtol": 1e-4, "atol": 2e-5}


def stored(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def floats(values):
    return np.array(values, dtype=float)


def lavaan_key(fit, row):
    def variable(wave):
        number = fit.waves.index(wave) + 1
        return f"f{number}" if row.kind.startswith("factor") else f"y{fit.items.index(row.item) + 1}_{number}"

    if row.kind == "loading":
        return f"f{fit.waves.index(row.wave) + 1}", "=~", variable(row.wave)
    if row.kind in ("intercept", "factor_mean"):
        return variable(row.wave), "~1", ""
    return variable(row.wave), "~~", variable(row.wave2 if row.kind.endswith("covariance") else row.wave)


def assert_same_parameters(fit, answers):
    theirs = pd.DataFrame(answers["parameters"]).set_index(["lhs", "op", "rhs"]).astype(float)
    ours = fit.parameters
    assert len(ours) == len(theirs)
    theirs = theirs.loc[[lavaan_key(fit, row) for row in ours.itertuples()]]
    assert_allclose(ours["estimate"], theirs["est"], **CLOSE)
    assert_allclose(ours["se"].fillna(0), theirs["se"].fillna(0), **CLOSE)
    assert_allclose(ours["se_robust"].fillna(0), theirs["se_robust"].fillna(0), **CLOSE)
    loadings = (ours["kind"] == "loading").to_numpy()
    assert_allclose(ours["standardized"][loadings], theirs["std.all"][loadings], **CLOSE)
    if fit.admissible:
        covariances = ours["kind"].str.endswith("covariance").to_numpy()
        assert_allclose(ours["standardized"][covariances], theirs["std.all"][covariances], **CLOSE)
    assert fit.admissible == answers["admissible"]


def assert_same_numbers(ours, theirs):
    for name, value in theirs.items():
        assert_allclose(float(ours[name]), floats(value), err_msg=name, **CLOSE)


def assert_same_fit(fit, wide, answers):
    assert_same_parameters(fit, answers)
    assert_same_numbers(fit.indices, answers["indices"])
    assert abs(fit.loglik - answers["indices"]["loglik"]) < 2e-5
    assert_allclose(fit.reliability["omega"], answers["omega"], **CLOSE)
    for method in ("regression", "bartlett"):
        assert_allclose(fit.scores(wide.dropna(how="all"), method)[:25], floats(answers[method]), **CLOSE)


def assert_same_invariance(fit, answers):
    found = fit.invariance()
    assert list(found.ladder["model"]) == list(answers["ladder"])
    for _, rung in found.ladder.iterrows():
        assert_same_numbers(rung, answers["ladder"][rung["model"]])
    for model, theirs in answers["score_tests"].items():
        ours = {}
        for test in found.score_tests[found.score_tests["model"] == model].itertuples():
            item = fit.items.index(test.item) + 1
            unit = test.kind == "unit_loading"
            ours[f"one {item} 1" if unit else f"{test.kind} {item} {fit.waves.index(test.wave) + 1}"] = (
                test.chisq
            )
        # Without unit loadings, the marker's 1 only sets the scale; with them, waves are not tested apart.
        untested = "loading" if model == "unit" else "one"
        theirs = {name: chisq for name, chisq in theirs.items() if not name.startswith(untested)}
        assert ours.keys() == theirs.keys()
        assert_same_numbers(ours, theirs)

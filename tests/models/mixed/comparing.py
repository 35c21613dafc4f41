"""Set a fitted model beside R's answers, as differences on the scales that the tolerances use."""

from pathlib import Path

import numpy as np
import pandas as pd

from emameasure import trial

REFERENCE = Path(__file__).parent / "reference"
# Estimates and limits are in standard errors; p is absolute; the rest are relative.
TOLERANCES = {
    "estimate": 0.005,
    "se": 0.005,
    "df": 0.01,
    "F": 0.01,
    "p": 0.002,
    "limit": 0.005,
    "random": 0.005,
}


def read_cases(name):
    return {case.case: case for case in pd.read_csv(REFERENCE / name, keep_default_na=False).itertuples()}


def read_answers(folder):
    answers = pd.read_csv(folder / "answers.csv.gz")
    return {
        case: {
            name: cells.pivot(index="row", columns="column", values="value").loc[cells.row.unique()]
            for name, cells in tables.groupby("table")
        }
        for case, tables in answers.groupby("case")
    }


def fit_case(case, folder):
    data, weights = pd.read_csv(folder / f"{case.data}.csv"), case.weights or None
    if case.method == "logistic":
        return trial.glmer(case.formula, data, weights=weights)
    return trial.lmer(case.formula, data, reml=case.method != "ml", weights=weights)


def our_table(model, case, name):
    kind, _, ddf = name.partition(" ")
    by = [case.by] if case.by else []
    if kind in ("coefficients", "anova"):
        return getattr(model, kind)(*[ddf] * bool(ddf))
    table, keys = {
        "means": lambda: (model.marginal_means(case.factor, by=by, ddf=ddf), [case.factor, *by]),
        "contrasts": lambda: (model.contrasts(case.factor, by=by, ddf=ddf), [*by, "contrast"]),
        "variances": lambda: (model.variances, ["group", "term"]),
        "correlations": lambda: (model.correlations, ["group", "term", "term2"]),
        "effects": lambda: (model.random_effects(), ["group", "level", "term"]),
    }[kind]()
    labels = [" ".join(map(_as_in_r, row)) for row in table[keys].itertuples(index=False)]
    return table.set_axis(labels)


def _as_in_r(value):
    return str(value).upper() if isinstance(value, bool) else str(value)


def differences(model, case, answers):
    """The worst difference of each kind. Names, their order, and what is missing must be the same."""
    fit = answers["fit"].loc["model"]
    assert (model.n, model.singular, model.converged) == (fit.n, fit.singular, True)
    assert -1e-6 * abs(fit.loglik) < model.loglik - fit.loglik < 1e-3
    worst = dict.fromkeys(TOLERANCES, 0.0)
    total_sd = np.hypot.reduce(answers["variances"].sd) or 1.0
    for name, theirs in answers.items():
        if name == "fit":
            continue
        ours = our_table(model, case, name)
        if name not in ("variances", "correlations", "effects"):
            assert list(ours.index) == list(theirs.index), name
        elif name != "effects":
            assert sorted(ours.index) == sorted(theirs.index), name
        for column in theirs:
            kind, scale = _scale(name, column, theirs, total_sd)
            found = ours.loc[theirs.index, column]
            assert list(found.isna()) == list(theirs[column].isna()), (name, column)
            worst[kind] = max(worst[kind], (abs(found - theirs[column]) / scale).max())
    return worst


def _scale(name, column, theirs, total_sd):
    if name in ("variances", "correlations", "effects"):
        return "random", total_sd**2 if column == "covariance" else total_sd
    if column in ("estimate", "ci_low", "ci_high"):
        return "estimate" if column == "estimate" else "limit", theirs.se
    if column == "p":
        return "p", 1.0
    if column == "F":
        return "F", np.maximum(theirs.F, 0.1)
    return column.removeprefix("num_").removeprefix("den_"), theirs[column]

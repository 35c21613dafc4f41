"""The two-level CFA against lavaan, through the syntax that it exports."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emameasure as ema
from tests.models.multilevel.drawing import nested_prompts

pytestmark = pytest.mark.r
INDICES = {
    "loglik": "logl",
    "chisq": "chisq",
    "df": "df",
    "cfi": "cfi",
    "tli": "tli",
    "rmsea": "rmsea",
    "bic": "bic",
}
INDICES |= {"srmr_within": "srmr_within", "srmr_between": "srmr_between", "rmsea_high": "rmsea.ci.upper"}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    path = tmp_path_factory.mktemp("demo") / "demo.csv"
    subprocess.run(
        ["Rscript", "-e", f"write.csv(lavaan::Demo.twolevel, '{path}', row.names = FALSE)"], check=True
    )
    return pd.read_csv(path).rename(columns={"cluster": "id"})


def in_lavaan(fit, frame, folder, *options):
    fit.syntax_data(frame).to_csv(folder / "data.csv", index=False)
    (folder / "model.txt").write_text(fit.syntax(), encoding="utf-8")
    command = ["Rscript", Path(__file__).with_name("lavaan.R"), folder / "data.csv", folder / "model.txt"]
    found = json.loads(subprocess.run([*command, *options], check=True, capture_output=True).stdout)
    return pd.DataFrame(found["parameters"]).set_index(["level", "lhs", "op", "rhs"]), found["indices"]


def lavaan_key(fit, row):
    factor, other = (
        f"{row.level}{fit.factors.index(name) + 1}" if name in fit.factors else None
        for name in (row.factor, row.factor2)
    )
    statement = {
        "loading": (factor, "=~", row.item),
        "residual_variance": (row.item, "~~", row.item),
        "intercept": (row.item, "~1", ""),
    }.get(row.kind, (factor, "~~", other or factor))
    return (1 if row.level == "within" else 2, *statement)


def assert_equal_to_lavaan(frame, items, folder, errors, *options):
    fit = ema.two_level_cfa(frame, items)
    theirs, indices = in_lavaan(fit, frame, folder, *options)
    ours = fit.parameters
    theirs = theirs.loc[[lavaan_key(fit, row) for row in ours.itertuples()]]
    assert_allclose(ours["estimate"], theirs["est"], atol=1e-4)
    for column in errors:
        assert_allclose(ours[column].fillna(0), theirs[column], rtol=1e-3)
    described = ours["kind"].to_numpy() != "intercept"
    assert_allclose(ours["standardized"][described], theirs["std.all"][described], atol=1e-4)
    for name, other in INDICES.items():
        if fit.indices["df"] > 0 or name in ("loglik", "chisq", "df", "bic"):
            assert fit.indices[name] == pytest.approx(
                indices[other], abs=2e-3 if name == "chisq" else 3e-4
            ), name


@pytest.mark.parametrize("items", [["y1", "y2", "y3"], {"a": ["y1", "y2", "y3"], "b": ["y4", "y5", "y6"]}])
def test_lavaans_tutorial_data(demo, items, tmp_path):
    assert_equal_to_lavaan(demo, items, tmp_path, ["se", "se_robust"], "tight")


def test_skipped_items(tmp_path):
    frame = nested_prompts(4, people=90, items=4, skipped=0.04, between_residual=0.6)
    assert_equal_to_lavaan(frame.dropna(thresh=2), ["y1", "y2", "y3", "y4"], tmp_path, ["se"])


def test_two_clusters_of_items_give_the_higher_of_lavaans_two_solutions(demo, tmp_path):
    items = [f"y{n}" for n in range(1, 7)]
    fits = [ema.two_level_cfa(demo, order) for order in (items, items[::-1])]
    theirs = [in_lavaan(fit, demo, tmp_path)[1]["logl"] for fit in fits]
    assert np.ptp(theirs) > 10
    assert_allclose([fit.loglik for fit in fits], max(theirs), atol=1e-3)

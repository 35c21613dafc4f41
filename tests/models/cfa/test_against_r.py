import json
import subprocess

import pandas as pd
import pytest

import emameasure as ema
from tests.models.answers import (
    FOLDER,
    assert_same_fit,
    assert_same_invariance,
    assert_same_parameters,
    stored,
)
from tests.models.drawing import columns_of

CASES = [("two_waves", 5, 2, "unit"), ("three_waves", 3, 3, "equal")]


def read(name):
    return pd.read_csv(FOLDER / f"{name}.csv")


@pytest.mark.parametrize(("name", "items", "waves", "loadings"), CASES)
def test_estimates_errors_indices_and_scores_equal_lavaans(name, items, waves, loadings):
    wide = read(name)
    assert_same_fit(ema.fit_cfa(wide, columns_of(items, waves), loadings), wide, stored(name))


@pytest.mark.parametrize(("name", "items", "waves", "loadings"), CASES)
def test_the_ladder_and_score_tests_equal_those_of_lavaan_and_semtools(name, items, waves, loadings):
    assert_same_invariance(ema.fit_cfa(read(name), columns_of(items, waves), loadings), stored(name))


def test_partial_invariance_equals_lavaans_also_when_the_first_item_is_freed():
    wide = read("two_waves")
    fit = ema.fit_cfa(wide, columns_of(5, 2), "equal", free_loadings=["y1_1"], free_intercepts=["y4_1"])
    assert_same_fit(fit, wide, stored("partial"))


@pytest.mark.parametrize(
    ("name", "waves", "culprit"),
    [
        ("negative_variance", 2, "the residual of 'a' has a negative variance at wave 'w1'"),
        ("correlation_above_one", 2, "the factor has a correlation of 1."),
        (
            "indefinite_residuals",
            3,
            "the residual of 'a' has a covariance matrix over waves that is not positive",
        ),
    ],
)
def test_an_inadmissible_solution_is_lavaans_and_names_its_culprit(name, waves, culprit):
    fit = ema.fit_cfa(read(name), columns_of(3, waves), items=["a", "b", "c"])
    assert_same_parameters(fit, stored(name))
    assert fit.converged
    assert not fit.admissible
    assert culprit in fit.warnings[0]
    assert "INADMISSIBLE" in repr(fit)


@pytest.fixture(params=[("youth", "stressor"), ("mclean", "average")], ids="-".join)
def real_fit(request, shared):
    study, measure = request.param
    return ema.run(shared / "studies" / study / "study.toml").fits[measure]


@pytest.mark.r
def test_real_studies_equal_lavaan_and_semtools(real_fit, tmp_path):
    wide, items = real_fit.syntax_data(), len(real_fit.items)
    names = [name for wave in columns_of(items, 2).values() for name in wave]
    wide.set_axis(names, axis=1).to_csv(tmp_path / "wide.csv", index=False)
    loadings = "unit" if (real_fit.parameters["estimate"][:items] == 1).all() else "equal"
    command = ["Rscript", FOLDER / "cfa.R", "wide.csv", str(items), "2", loadings, "answers.json"]
    subprocess.run(command, cwd=tmp_path, check=True)
    answers = json.loads((tmp_path / "answers.json").read_text())
    assert_same_fit(real_fit, wide, answers)
    assert_same_invariance(real_fit, answers)


@pytest.mark.r
def test_the_exported_syntax_gives_our_likelihood_in_lavaan(shared, tmp_path):
    odd = read("three_waves").add_prefix("é ")
    odd_columns = {wave: [f"é {name}" for name in names] for wave, names in columns_of(3, 3).items()}
    fits = [
        *ema.run(shared / "studies/youth/study.toml").fits.values(),
        *ema.run(shared / "studies/mclean/study.toml").fits.values(),
        ema.fit_cfa(odd, odd_columns, "equal", free_loadings=["é y1_1"]),
    ]
    for number, fit in enumerate(fits):
        (tmp_path / f"{number}.lav").write_text(fit.syntax("lavaan"), encoding="utf-8")
        fit.syntax_data().to_csv(tmp_path / f"{number}.csv")
    script = f"""for (n in 0:{len(fits) - 1}) {{
        fit <- lavaan::sem(readLines(paste0(n, ".lav")), read.csv(paste0(n, ".csv")), missing = "fiml")
        cat(format(lavaan::fitMeasures(fit, c("logl", "df")), digits = 12), "\\n") }}"""
    printed = subprocess.run(
        ["Rscript", "-e", script], cwd=tmp_path, check=True, capture_output=True, text=True
    )
    for fit, line in zip(fits, printed.stdout.splitlines(), strict=True):
        assert [float(word) for word in line.split()] == pytest.approx(
            [fit.loglik, fit.indices["df"]], abs=1e-5
        )

"""lme4, lmerTest, pbkrtest and emmeans: stored answers on simulated trials, and R on its own data."""

import subprocess

import pandas as pd
import pytest

from emameasure import trial
from tests.models.mixed.comparing import (
    REFERENCE,
    TOLERANCES,
    differences,
    fit_case,
    read_answers,
    read_cases,
)

SIMULATED, BUILTIN = read_cases("simulated_cases.csv"), read_cases("builtin_cases.csv")


@pytest.fixture(scope="module")
def stored():
    return read_answers(REFERENCE)


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    subprocess.run(["Rscript", REFERENCE / "answers.R", REFERENCE / "builtin_cases.csv", folder], check=True)
    return folder, read_answers(folder)


def assert_agreement(case, folder, answers):
    worst = differences(fit_case(case, folder), case, answers[case.case])
    assert {kind: size for kind, size in worst.items() if not size < TOLERANCES[kind]} == {}


@pytest.mark.parametrize("name", SIMULATED)
def test_simulated_trials(name, stored):
    assert_agreement(SIMULATED[name], REFERENCE, stored)


@pytest.mark.r
@pytest.mark.parametrize("name", BUILTIN)
def test_rs_own_data(name, live):
    assert_agreement(BUILTIN[name], *live)


@pytest.mark.parametrize(("formula", "columns"), pd.read_csv(REFERENCE / "names.csv").to_numpy().tolist())
def test_columns_have_rs_names_and_order(formula, columns, pupils):
    model = trial.lmer(f"post ~ {formula} + (1 | school)", pupils)
    found = list(model.coefficients().index)
    assert found == [name for name in columns.split(";") if not any(repr(name) in w for w in model.warnings)]

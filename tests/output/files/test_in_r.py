"""R reads what is handed over."""

import json
import os
import subprocess

import numpy as np
import pytest

import emameasure as ema
from emameasure import trial
from emameasure._data.prompts.prompts import arrays_of
from tests.designs import SECTIONS, analysed, draw
from tests.output.helpers import ODD_IDS, results_of

pytestmark = pytest.mark.r


def ask_r(code, *arguments, **environment):
    """The value of the last expression, through JSON."""
    program = (
        f"args <- commandArgs(TRUE); x <- {{{code}}}; cat('\\n', jsonlite::toJSON(x, digits = NA), sep = '')"
    )
    done = subprocess.run(
        ["Rscript", "-e", program, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        env=os.environ | {"LC_ALL": "C.UTF-8"} | environment,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize("name", ["plain", "large_design", "bare", "odd_names"])
def test_the_script_fits_every_row(saved, name):
    results = results_of(name)
    found = ask_r(
        "source(args[1]); list(rows = c(nobs(score_model), nobs(prompt_model)),"
        "affect = mean(prompts$affect), people = ngrps(prompt_model)[['id']],"
        "terms = names(fixef(score_model)))",
        saved(name) / "mixed_models.R",
    )
    assert found["rows"] == [results.scores["average_own_wave"].count(), len(results.prompt_level)]
    assert found["people"] == [len(results.prompts.people)]
    answers = np.array([item.values() for item in arrays_of(results.prompts).rows.items])
    assert found["affect"] == pytest.approx([np.nanmean(answers, axis=0).mean()], rel=1e-12)
    if name == "odd_names":
        assert {"Intercept", "file", "covariate4", "with1", "with2", "arm'=cmd"} <= set(found["terms"])


@pytest.mark.parametrize("design", SECTIONS)
def test_the_script_runs_in_each_design(design, tmp_path):
    analysed(design).save(tmp_path, report=False)
    done = subprocess.run(["Rscript", tmp_path / "mixed_models.R"], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert f"Number of obs: {len(analysed(design).prompt_level)}," in done.stdout


@pytest.mark.parametrize("days", ["several prompts", "one prompt", "one unknown"])
def test_a_daily_stressor_gives_days_their_own_level_only_where_every_row_can_stay(days, tmp_path):
    frame = draw(people=30)
    if days == "one prompt":
        frame = frame.drop_duplicates(["id", "wave", "day"])
    elif days == "one unknown":
        frame["day"] = frame["day"].mask(frame["sad"].notna().cumsum() == 1)
    results = ema.run(ema.Study(**SECTIONS["one_item"]), frame, diagnostics=False)
    results.save(tmp_path, report=False)
    found = ask_r(
        "source(args[1]); list(rows = nobs(prompt_model), groups = names(ngrps(prompt_model)))",
        tmp_path / "mixed_models.R",
    )
    assert found["rows"] == [len(results.prompt_level)]
    assert ("id:wave:day" in found["groups"]) == (days == "several prompts")


def test_the_script_runs_from_anywhere_in_any_locale(saved, tmp_path):
    command = ["Rscript", saved("odd_names") / "mixed_models.R"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, env=os.environ | {"LC_ALL": "C"})
    assert done.returncode == 0, done.stderr
    assert f"Number of obs: {len(results_of('odd_names').prompt_level)},".encode() in done.stdout


def test_the_scripts_estimates_are_those_of_the_tables(saved):
    scores = results_of("plain").scores
    ours = trial.lmer(
        "average_own_wave ~ post * arm + (1 | id)", scores.assign(post=1.0 * (scores["wave"] == "post"))
    )
    theirs = ask_r("source(args[1]); unname(fixef(score_model))", saved("plain") / "mixed_models.R")
    np.testing.assert_allclose(theirs, ours.coefficients()["estimate"], atol=1e-6)


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_haven_reads_values_and_labels(saved, suffix):
    folder, results = saved("odd_names", ("sav", "dta")), results_of("odd_names")
    found = ask_r(
        f"read <- function(name) haven::read_{suffix}(file.path(args[1], paste0(name, '.{suffix}')));"
        f"all <- lapply(sub('.{suffix}$', '', dir(args[1], '.{suffix}$')), read);"
        "wide <- read('scores_wide'); list(rows = sum(sapply(all, nrow)),"
        "id = c(wide$id), score = c(wide$average_week_0),"
        "labelled = all(unlist(lapply(all, sapply, function(x) !is.null(attr(x, 'label', TRUE))))),"
        "label = attr(wide$average_week_0, 'label'), time = format(read('prompt_level')$time[1]))",
        folder,
    )
    assert found["rows"] == [sum(map(len, results.tables.values())) + len(results.prompt_level)]
    assert found["id"][: len(ODD_IDS)] == ODD_IDS
    np.testing.assert_allclose(found["score"], results.scores_wide["average_week 0"], rtol=1e-14)
    assert found["label"] == ["[average_week 0] The average score at wave week 0"]
    assert (found["labelled"], found["time"]) == ([True], ["2024-03-01 08:00:01"])


def test_r_reads_the_types_of_the_csv_files(saved):
    types = ask_r("as.list(sapply(read.csv(args[1]), class))", saved("plain") / "scores.csv")
    assert [types[name] for name in ("average", "average_borrowed")] == [["numeric"], ["logical"]]


@pytest.mark.parametrize("name", ["plain", "odd_names"])
def test_lavaan_refits_the_saved_syntax(saved, name):
    loglik = ask_r(
        "model <- paste(readLines(paste0(args[1], '.lavaan.txt')), collapse = intToUtf8(10));"
        "fit <- lavaan::sem(model, read.csv(paste0(args[1], '.csv')), missing = 'fiml');"
        "lavaan::fitMeasures(fit, 'logl')[[1]]",
        saved(name) / "models/stressor",
    )
    assert loglik == pytest.approx([results_of(name).fits["stressor"].loglik], abs=1e-4)

"""Every public name is documented in full, its examples hold, and the reference page is current."""

import dataclasses
import doctest
import inspect
import re

import pandas as pd
import pytest

import emameasure as ema
from emameasure._common.printing import Record
from emameasure._output.files.catalogue import catalogue
from tests.api_reference import PAGE, page, public_entries

CLASSES = [entry for entry in public_entries() if inspect.isclass(entry.value)]
EVERYTHING = public_entries() + [member for entry in CLASSES for member in entry.members]
FUNCTIONS = [entry for entry in EVERYTHING if inspect.isroutine(entry.value) and callable(entry.value)]


def each(entries):
    return pytest.mark.parametrize("entry", entries, ids=lambda entry: entry.name)


def test_the_page_is_current():
    assert PAGE.read_text("utf-8") == page(), "Run: python -m tests.api_reference"


def test_everything_public_has_a_docstring():
    assert not [entry.name for entry in EVERYTHING if not entry.value.__doc__]


def test_every_function_describes_each_argument_and_its_result():
    for entry in FUNCTIONS:
        described = [argument.name.lstrip("*") for argument in entry.section("parameters")]
        assert described == [parameter.name for parameter in entry.parameters], entry.name
        returns = inspect.signature(entry.value).return_annotation is not None
        assert bool(entry.section("returns")) == returns, entry.name


def test_every_class_describes_its_fields():
    for entry in CLASSES:
        fields = set(getattr(entry.value, "model_fields", ()))
        if dataclasses.is_dataclass(entry.value):
            fields = {field.name for field in dataclasses.fields(entry.value) if field.name[0] != "_"}
        described = {attribute.name for attribute in entry.section("attributes")}
        assert described == fields or (not fields and issubclass(entry.value, Exception)), entry.name


@each([entry for entry in EVERYTHING if entry.section("examples")])
def test_an_example_prints_what_it_shows(entry):
    names = {"ema": ema, "trial": ema.trial, "pd": pd}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(entry.value), names, entry.name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert outcome.attempted
    assert not outcome.failed


def test_every_result_can_show_in_a_notebook():
    settings = (Exception, ema.Study, ema.trial.PowerPlan)
    assert not [one.name for one in CLASSES if not issubclass(one.value, (Record, *settings))]


@pytest.fixture(scope="module")
def results():
    simulated = ema.simulate(seed=1)
    run = ema.run(simulated.study, simulated.prompts, simulated.symptoms)
    means, fit = ema.item_means(run.prompts), run.fits["average"]
    scores = fit.scores(means.wide("average"))
    return [
        *(simulated, run, run.prompts, run.components, run.two_level_fits["pre"], means, fit),
        *(fit.invariance(), ema.multilevel_model(run.prompts), ema.reactive_scores(scores**2, scores)),
        ema.check(simulated.study, prompts=simulated.prompts, symptoms=simulated.symptoms),
        run.model.score(simulated.prompts),
    ]


def test_results_show_as_tables_in_a_notebook(results):
    assert not [type(one).__name__ for one in results if "<table" not in one._repr_html_()]


def test_the_columns_that_a_docstring_names_cover_its_table(results):
    """Tables whose columns are named by the study, such as items or waves, are described in words."""
    own = {*results[0].prompts, *results[0].symptoms, "pre", "post", "PC1", "PC2"}
    for result in results[2:]:
        [entry] = [one for one in CLASSES if one.value is type(result)]
        texts = {one.name: one.description for one in entry.section("attributes")}
        texts |= {one.name.rpartition(".")[2]: one.value.__doc__ for one in entry.members}
        for name, text in texts.items():
            table = getattr(result, name)
            if isinstance(table, pd.DataFrame) and name not in ("coverage", "scores", "scores_wide"):
                named = set(re.findall(r"`(\w+)`", text))
                for other in re.findall(r"run's\s+table\s+`(\w+)`", text):
                    named |= {column.name for column in catalogue()[other].columns}
                assert not set(table) - named - own, (entry.name, name)

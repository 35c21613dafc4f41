import pandas as pd
import pytest

from tests.data.helpers import simulated


@pytest.fixture(scope="session", params=["simulated", "youth"])
def clean(request):
    """A trial's prompts as a tidy frame, for the tests to rewrite."""
    if request.param == "simulated":
        return simulated()
    return pd.read_csv(request.getfixturevalue("shared") / "studies/youth/prompts.csv")

import pandas as pd
import pytest

from tests.mixed.comparing import REFERENCE


@pytest.fixture
def pupils():
    return pd.read_csv(REFERENCE / "pupils.csv")


@pytest.fixture
def visits():
    return pd.read_csv(REFERENCE / "visits.csv")

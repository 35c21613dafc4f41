"""R's stored answers to the steps of an analysis plan."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

REFERENCE = Path(__file__).parent / "reference"


@cache
def in_r(case):
    answers = pd.read_csv(REFERENCE / "answers.csv").query("case == @case")
    assert len(answers), case
    return {column: rows["value"].to_numpy() for column, rows in answers.groupby("column", sort=False)}


def assert_as_in_r(case, found, tolerance=1e-4):
    """Every column that R gave. The tolerance is relative, and for numbers below 1 absolute."""
    for column, expected in in_r(case).items():
        assert_allclose(np.ravel(found[column]).astype(float), expected, tolerance, tolerance, err_msg=column)

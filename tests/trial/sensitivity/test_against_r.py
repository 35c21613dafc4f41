import io
import subprocess

import pandas as pd
import pytest

from emameasure import trial
from tests.trial.sensitivity.helpers import REFERENCE

pytestmark = pytest.mark.r


def test_the_committed_answers_are_what_r_gives(tmp_path):
    subprocess.run(["Rscript", REFERENCE / "make.R", tmp_path], check=True)
    # mice's draws and its floor on the missing share differ between its versions.
    for name in ("trial", "weights", "robust", "mediation", "little", "missingness"):
        fresh, kept = (pd.read_csv(folder / f"{name}.csv") for folder in (tmp_path, REFERENCE))
        pd.testing.assert_frame_equal(fresh, kept, rtol=1e-3)


def test_littles_test_of_airquality_is_that_in_naniars_manual():
    text = subprocess.check_output(["Rscript", "-e", "write.csv(airquality, row.names = FALSE)"], text=True)
    frame = pd.read_csv(io.StringIO(text))
    result = trial.little_test(frame, frame.columns)
    assert (round(result.chi_square, 1), result.df, round(result.p, 5), result.patterns) == (
        35.1,
        14,
        0.00142,
        4,
    )

import numpy as np
import pandas as pd
import pytest

from emameasure import trial
from emameasure._common.errors import InputError

ITEMS = ["a", "b b", "c"]


def answers():
    rows = [[1, 4, 4]] * 30 + [[2, 4, 4]] * 10 + [[None, 3, 4]] * 400 + [[None, None, 4], [None] * 3]
    return pd.DataFrame(rows, columns=ITEMS, index=["same"] * len(rows)).astype("Int64")


def test_draws_follow_the_items_observed_answers():
    frame = answers()
    result = trial.fill_items(frame, ITEMS)
    drawn = result.frame["a"].iloc[40:440]
    assert set(drawn) == {1, 2}
    assert (drawn == 1).mean() == pytest.approx(0.75, abs=0.06)
    assert result.counts.to_dict("list") == {"filled": [400, 0, 0], "left": [2, 2, 1]}
    assert result.warnings == ("2 rows lack too many items, and were left as they are.",)
    pd.testing.assert_frame_equal(result.frame.mask(frame.isna()), frame)
    pd.testing.assert_frame_equal(frame, answers())
    assert result.frame.equals(trial.fill_items(frame, ITEMS).frame)


def test_draws_from_a_persons_own_answers_never_fill_an_empty_row():
    filled = trial.fill_items(answers(), ITEMS, source="person", most_missing=3).frame
    assert set(filled["a"].iloc[40:440]) == {3, 4}
    assert filled.iloc[-2].tolist() == [4, 4, 4]
    assert filled.iloc[-1].isna().all()


def test_draws_stay_within_groups():
    frame = pd.DataFrame({"arm": list("xxyy"), "a": ["no", None, "yes", None], "b": "no"})
    assert trial.fill_items(frame, ["a", "b"], within="arm").frame["a"].tolist() == ["no", "no", "yes", "yes"]
    with pytest.raises(InputError, match="Use wider groups"):
        trial.fill_items(frame.assign(arm=list("xxxy")), ["a", "b"], within="arm")
    with pytest.raises(InputError, match="no observed value"):
        trial.fill_items(frame.assign(b=np.nan), ["a", "b"])

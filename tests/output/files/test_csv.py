import csv

import numpy as np
import pandas as pd
import pytest

from emameasure._output.files import csv_text
from emameasure._output.files.csv_text import write_csv


@pytest.fixture
def written(tmp_path):
    def text(columns):
        write_csv(pd.DataFrame(columns), tmp_path / "table.csv")
        return (tmp_path / "table.csv").read_bytes().decode()

    return text


def test_every_float_reads_back_exactly_across_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_text, "_CELLS_AT_ONCE", 9000)
    random = np.random.default_rng(0)
    any_bits = random.integers(2**64, size=10_000, dtype=np.uint64).view(float)
    few = random.choice([0.1, -0.0, 2.0, 1e10, 1e22, 5e-324, np.nan, np.inf], 10_000)
    table = pd.DataFrame({"id": [f"P{n}" for n in range(10_000)], "any": any_bits, "few": few})
    write_csv(table, tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="") as file:
        _, *rows = csv.reader(file)
    assert [row[0] for row in rows] == table["id"].tolist()
    np.testing.assert_array_equal(
        [[float(c or "nan") for c in row[1:]] for row in rows], table[["any", "few"]]
    )


def test_each_type_is_spelled_plainly(written):
    columns = {
        "float": [0.1, -2.0, np.nan],
        "count": pd.array([1, None, -3], "Int64"),
        "flag": pd.array([True, False, None], "boolean"),
        "arm": pd.Categorical(["b", None, "a"]),
        "mixed": [1, "x", None],
        "none": [None] * 3,
        "time": pd.to_datetime(["2024-03-01 14:30", None, "2024-03-02 00:00"]),
        "huge": [10**30, 1, 2],
    }
    assert written(columns).splitlines() == [
        "float,count,flag,arm,mixed,none,time,huge",
        f"0.1,1,TRUE,b,1,,2024-03-01 14:30:00,{10**30}",
        "-2.0,,FALSE,,x,,,1",
        ",-3,,a,,,2024-03-02 00:00:00,2",
    ]


@pytest.mark.parametrize("text", ["007", "1234567890123456789", "-3", "+4.5", "P-1", "a=b", "é", "a b", "'a"])
def test_ordinary_text_is_unchanged(written, text):
    assert written({text: [text], "n": [-1.5]}) == f"{text},n\n{text},-1.5\n"


@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t1", "\r1", "＝1", '=a,"b"', "'=1"]
)
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_formulas_cannot_run(written, text, dtype):
    lines = written({text: pd.Series([text, None, "plain"], dtype=dtype), "n": 1})
    rows = list(csv.reader(lines.replace("\n", "\n\0").split("\0")[:-1]))
    assert [row[0] for row in rows] == [f"'{text}", f"'{text}", "", "plain"]


def test_quotes_are_used_only_where_needed(written):
    texts = ["a", "a,b", 'a"b', "a\nb", "a;=1"]
    assert written({"id": texts, "n": 1}) == 'id,n\na,1\n"a,b",1\n"a""b",1\n"a\nb",1\n"a;=1",1\n'


def test_a_lone_missing_value_keeps_its_row(tmp_path):
    write_csv(pd.DataFrame({"x": [1.0, np.nan, 2.0]}), tmp_path / "t.csv")
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "t.csv")["x"], [1, np.nan, 2])


def test_a_table_without_rows_has_its_header(written):
    assert written({"a": [], "b": pd.Series([], dtype=object)}) == "a,b\n"

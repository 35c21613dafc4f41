"""Parquet, Excel, SPSS and Stata files hold the tables' own values, with labels."""

import re
import sys
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pyarrow import parquet

from emameasure._output.files import formats
from emameasure._output.files.catalogue import describe
from emameasure._output.files.statistics_files import write_dta, write_sav
from tests.output.helpers import ODD_IDS, results_of

ALL = ("parquet", "xlsx", "sav", "dta")


def tables():
    results = results_of("odd_names")
    return results.tables | {"prompt_level": results.prompt_level}


def assert_same_cells(back, table, rtol=0):
    assert back.shape == table.shape
    for (_, got), (name, wanted) in zip(back.items(), table.items(), strict=True):
        if wanted.dtype.kind in "biuf":
            np.testing.assert_allclose(got.astype(float), wanted.astype(float), rtol, err_msg=name)
        elif wanted.dtype.kind == "M":
            assert (pd.to_datetime(got) - wanted).abs().max() < pd.Timedelta("1ms")
        else:
            assert got.astype(object).fillna("").tolist() == wanted.astype(object).fillna("").tolist(), name


def test_parquet(saved):
    for name, table in tables().items():
        back = parquet.read_table(saved("odd_names", ALL) / f"{name}.parquet")
        assert back.column_names == list(table)
        assert all(field.metadata[b"label"] for field in back.schema)
        assert_same_cells(back.to_pandas(), table)


def test_workbook(saved):
    book = openpyxl.load_workbook(saved("odd_names", ALL) / "results.xlsx")
    assert set(book.sheetnames) == {*tables(), "columns"}
    for name, table in tables().items():
        header, *rows = book[name].values
        assert list(header) == list(table)
        assert_same_cells(pd.DataFrame(rows), table, rtol=1e-15)  # a workbook is written with 16 digits
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    ids = [(cell.value, cell.data_type) for cell in book["scores_wide"]["A"][1:]]
    assert ids[: len(ODD_IDS)] == [(text, "s") for text in ODD_IDS]
    assert ("effects", "se", "number", "The standard error") in book["columns"].values


@pytest.mark.parametrize(("suffix", "read"), [("sav", pyreadstat.read_sav), ("dta", pyreadstat.read_dta)])
def test_spss_and_stata(saved, suffix, read):
    for name, table in tables().items():
        back, about = read(saved("odd_names", ALL) / f"{name}.{suffix}")
        assert_same_cells(back, table)
        assert all(about.column_labels)
    assert about.column_names_to_labels["b_b"] == "[b b] The answer to b b, after any reversal"
    assert about.column_names_to_labels["day_item"] == "The answer to day, after any reversal"


def test_stata_files_open_in_a_second_reader(saved):
    assert_same_cells(
        pd.read_stata(saved("odd_names", ALL) / "scores.dta", convert_categoricals=False), tables()["scores"]
    )


@pytest.mark.parametrize(
    ("write", "read", "longest", "start"),
    [
        (
            write_sav,
            pyreadstat.read_sav,
            64,
            ["b_b_2", "b_b", "na.1", "e", "v_5", "v_1st", "v_to", "int", "A", "a_2"],
        ),
        (
            write_dta,
            pyreadstat.read_dta,
            32,
            ["b_b_2", "b_b", "na_1", "e", "v_5", "v_1st", "to", "v_int", "A", "a"],
        ),
    ],
)
def test_names_are_made_legal(tmp_path, write, read, longest, start):
    names = [
        "b b",
        "b_b",
        "na.1",
        "é",
        "悲伤",
        "1st",
        "to",
        "int",
        "A",
        "a",
        "é" * 200,
        "é" * 201,
        "_n",
        "x.",
    ]
    [table] = describe({"t": pd.DataFrame([[*range(len(names) - 1), np.inf]], columns=names)}, {})
    write(table, tmp_path / "file")
    back, _ = read(tmp_path / "file")
    assert list(back)[: len(start)] == start
    assert all(re.fullmatch(rf"[A-Za-z][\w.]{{0,{longest - 1}}}", name, re.ASCII) for name in back)
    np.testing.assert_array_equal(back.iloc[0], [*range(len(names) - 1), np.nan])


def test_a_table_past_a_formats_limits_is_left_out_and_not_cut(tmp_path, monkeypatch):
    monkeypatch.setitem(formats._LIMITS, "xlsx", formats._LIMITS["xlsx"]._replace(rows=20))
    results = results_of("symptoms_only")
    wordy = results.pattern.assign(scale=lambda rows: rows["scale"] * 300)
    with pytest.warns(UserWarning, match="is not written as") as caught:
        replace(results, tables=results.tables | {"pattern": wordy}).save(
            tmp_path, report=False, formats="xlsx, DTA"
        )
    assert [str(warning.message).split(":")[0] for warning in caught] == [
        "symptom_scores is not written as xlsx",
        "pattern is not written as dta",
    ]
    assert "symptom_scores" not in openpyxl.load_workbook(tmp_path / "results.xlsx", read_only=True)
    assert [path.name for path in tmp_path.glob("pattern.*")] == ["pattern.csv"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("write", [write_sav, write_dta])
def test_a_disk_that_fills_at_the_last_bytes_is_noticed(tmp_path, write):
    import resource

    [table] = describe({"t": pd.DataFrame({"x": [0.1, 0.2], "id": ["a", "b"]})}, {})
    write(table, tmp_path / "file")
    size, limits = (tmp_path / "file").stat().st_size, resource.getrlimit(resource.RLIMIT_FSIZE)
    for lacking in (1, 5, 12, 30):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size - lacking, limits[1]))
        try:
            with pytest.raises(OSError, match=r"too large|Unable to write"):
                write(table, tmp_path / "file")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

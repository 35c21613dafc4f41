"""Types, ambiguity, damage and limits, through the plain reader."""

import csv
import gzip
import io
import random
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from emameasure import read_prompts, read_table
from emameasure._data.readers import limits
from tests.data.helpers import HEADER, refusal, tiny_study, write


def test_types(tmp_path):
    rows = "id;long;n;x;ok;word;code\n007;1234567890123456789;1;1,5;TRUE;a;1\n7;1;2;NA;false;;2\n"
    frame = read_table(write(tmp_path, rows), text=["Code"])
    assert frame.iloc[0].tolist() == ["007", "1234567890123456789", 1, 1.5, True, "a", "1"]
    assert [frame[name].dtype.kind for name in ("n", "x", "ok")] == ["i", "f", "b"]
    assert frame.iloc[1].isna().tolist() == [False, False, False, True, False, True, False]


def test_floats_and_categories_come_back_exactly(tmp_path):
    frame = pd.DataFrame({"x": np.random.default_rng(0).normal(size=60) * 10.0 ** np.arange(-30, 30)})
    frame["arm"] = pd.Categorical(["b", "a"] * 30, ["b", "a"])
    pd.testing.assert_frame_equal(read_table(frame), frame, check_exact=True)
    np.testing.assert_array_equal(read_table(write(tmp_path, frame.to_csv(index=False)))["x"], frame["x"])


def test_value_labels(tmp_path):
    labels = {"arm": {1: "waitlist", 2: "app"}, "mood": {1: "low", 7: "high"}}
    frame = pd.DataFrame({"arm": [2, 1], "mood": [1, 4]})
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels=labels)
    found = read_table(tmp_path / "a.sav")
    assert found.to_numpy().tolist() == [["app", 1], ["waitlist", 4]]
    assert list(found["arm"].cat.categories) == ["waitlist", "app"]
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.sav", value_labels=False), frame)


@pytest.mark.parametrize(
    ("cells", "options", "numbers"),
    [
        (["1,234", "1,5"], {}, [1.234, 1.5]),
        (["1.234", "2"], {}, [1.234, 2]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1.234", "1,5"], {"decimal": ","}, [1234, 1.5]),
        (["1,54", "1.5"], {}, [1.54, 1.5]),
        (["1,234.5", "1.234,5", "1 234,5", "−2", "３", "1e-2"], {}, [1234.5, 1234.5, 1234.5, -2, 3, 0.01]),
    ],
)
def test_spellings_of_numbers(tmp_path, cells, options, numbers):
    path = write(tmp_path, "k;x\n" + "".join(f"a;{cell}\n" for cell in cells))
    assert list(read_table(path, **options)["x"]) == numbers


@pytest.mark.parametrize("rows", ["a;1,234\nb;7\n", "1,5;1.234\n2,5;7\n"])
def test_thousands_are_never_guessed(tmp_path, rows):
    assert "line 2, column 'x'" in refusal(read_table, write(tmp_path, "k;x\n" + rows))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("first name\nAnn Lee\nBo Day\n", {"first name": ["Ann Lee", "Bo Day"]}),
        ("x\n1,5\n2,5\n", None),
        ("a,b\nx,y\nz,\n", {"a": ["x", "z"], "b": ["y", ""]}),
        (",a,a\n0,1,2\n", {"(column 1)": [0], "a": [1], "a (column 3)": [2]}),
        ("id,2023,2024\nx,1,2\n", {"id": ["x"], "2023": [1], "2024": [2]}),
        ("Exported by,Ann\nid,a,b\nx,1,2\n", {"id": ["x"], "a": [1], "b": [2]}),
        ('{"a": "x\\ud83d", "b": 1}', {"a": ["x\\ud83d"], "b": [1]}),
        ("a,b\n", {"a": [], "b": []}),
    ],
)
def test_small_shapes(tmp_path, content, expected):
    path = write(tmp_path, content)
    assert read_table(path).fillna("").to_dict("list") == (expected or {"x": [1.5, 2.5]})


def test_what_was_assumed_is_listed(tmp_path):
    frame = read_table(
        write(tmp_path, "Title\n\nname,x,y\nZoë,1,1\nRené,2,2\nAnn,n/a,3\n", encoding="cp1252")
    )
    assert frame["name"][0] == "Zoë"
    for part, warning in zip(
        ("1 line above", "cp1252", "mostly numbers"), frame.attrs["warnings"], strict=True
    ):
        assert part in warning
    assert read_table(write(tmp_path, "a,b\nŁoś,1\n", encoding="cp1250"), encoding="cp1250")["a"][0] == "Łoś"


def test_a_declared_code_page_does_not_garble_a_later_file_in_utf8(tmp_path):
    paths = [write(tmp_path, "a,b\nZoë,1\n", f"{name}.csv", name) for name in ("cp1252", "utf-8")]
    assert list(read_table(paths, encoding="cp1252")["a"]) == ["Zoë", "Zoë"]


def test_random_awkward_cells_are_split_as_they_were_written(tmp_path):
    generator = random.Random(5)
    for _ in range(60):
        letters = ["a", "é", " ", *generator.sample([",", ";", '"', "\n", "\t", "'", "\\"], 2)]
        rows = [[f"x{''.join(generator.choices(letters, k=4))}x" for _ in range(3)] for _ in range(6)]
        text = io.StringIO()
        dialect = {"delimiter": generator.choice(",;\t"), "quoting": generator.choice([0, 1])}
        csv.writer(text, **dialect).writerows([["p", "q", "r"], *rows])
        assert read_table(write(tmp_path, text.getvalue())).to_numpy().tolist() == rows


GOOD = "x,1,1,2,3\n" * 300


@pytest.mark.parametrize(
    ("content", "cause", "place"),
    [
        (HEADER + GOOD + "x,1,1,2", "4 fields where 5", "line 302"),
        (HEADER + GOOD + "x,1,1,5,2,3\n", "6 fields where 5", "line 302"),
        (HEADER + GOOD + "x,1,1,5,2,\n", "6 fields where 5", "line 302"),
        (HEADER + GOOD.replace("\n", ",\n") + "x,1,1,5,2,3\n", "6 fields where 5", "line 302"),
        (HEADER + GOOD + 'x,1,1,2,"3\n' + GOOD, "quote opens here", "line 302"),
        (HEADER + 'x,1,1,2,"3\nx,1,1,2,3\nx,1,1,2,3"\n', "quote opens here", "line 2"),
        (HEADER + '"x\ny",1,1,2,3\n\nx,1,1,2,9\n', "outside the range 1 to 4", "line 5, column 'c'"),
        ("id,wave,a,b,c,c\nx,1,1,1,1,2\n", "2 columns could be 'c'", ""),
        ("id,wave,a,b,cc\nx,1,1,1,1\n", "Did you mean 'cc'", ""),
        ('"id;wave;a;b;c"\n"x;1;1;1;1"\n', "Each whole line is in quotes", ""),
        ((HEADER + "é,1,1,1,1\n" * 2).encode() + b"\xe9,1,1,1,1\n", "mixes two", "line 4"),
        ("", "no table", ""),
        ("<!DOCTYPE html><p>Please log in", "web page", ""),
        (b"%PDF-1.7", "a PDF document", ""),
        (gzip.compress((HEADER + GOOD).encode())[:-9], "cannot be read", ""),
        (b"PK\x03\x04 and then nothing", "cannot be read", ""),
        (b"$FL2 and then nothing", "as SPSS", ""),
        (b"PAR1\x15 and then nothing", "as Parquet", ""),
        (b"\xd0\xcf\x11\xe0 and then nothing", "as a workbook", ""),
        ('[{"id": 1},\n{"id": }]', "not valid JSON", "line 2"),
        ('{"id": {"0": "x"}}', "no list of records", ""),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_damage_is_named(tmp_path, content, cause, place):
    message = refusal(read_prompts, tiny_study(), write(tmp_path, content))
    assert cause in message
    assert f"prompts.csv{', ' if place else ''}{place}" in message


def test_json_with_a_comment_is_not_taken_for_csv(tmp_path):
    assert "not valid JSON" in refusal(read_table, write(tmp_path, '// note\n[{"a": 1, "b": 2}]', "a.json"))


def test_short_rows_are_read_once_they_are_allowed(tmp_path):
    table = read_prompts(
        tiny_study({"short_rows": True}), write(tmp_path, HEADER + "x,1,2\nx,2,1,1,1\n")
    ).table
    np.testing.assert_array_equal(table[["a", "b"]], [[2, np.nan], [1, 1]])


def test_paths(tmp_path):
    assert len(read_table(write(tmp_path, "a,b\n1,2\n", "data [1].csv"))) == 1
    assert "Did you mean 'data [1].csv'" in refusal(read_table, tmp_path / "data 1.csv")
    assert "folder" in refusal(read_table, tmp_path)
    assert "cannot be read as a table" in refusal(read_table, {"a": [1]})
    assert "not a known encoding" in refusal(read_table, tmp_path / "*.csv", encoding="klingon")
    assert "Did you mean 'qualtrics'" in refusal(read_table, tmp_path / "*.csv", format="qualtrix")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_opendocument(tmp_path):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    rows = "".join(
        f"<table:table-row>{''.join(map(cell.format, row))}</table:table-row>" for row in ("ab", "12")
    )
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="data">{rows}</table:table>')
    assert read_table(tmp_path / "a.ods").to_dict("list") == {"a": [1], "b": [2]}


def test_a_sheet_is_never_guessed(tmp_path):
    path = workbook(tmp_path / "a.xlsx", pre=[["a", "b"], [1, 2]], post=[["a", "b"], [3, 4]])
    assert "'pre', 'post'" in refusal(read_table, path)
    assert read_table(path, sheet="Post")["a"][0] == read_table(path, sheet=3)["a"][0] == 3


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1"])
def test_a_failed_formula_is_no_missing_answer(tmp_path, cell):
    path = workbook(tmp_path / "a.xlsx", data=[["id", "wave", "a", "b", "c"], ["x", 1, 1, 2, cell]])
    message = refusal(read_prompts, tiny_study(), path)
    assert f"{cell!r} is not a number" in message
    assert "sheet 'data', row 2, column 'c'" in message


def test_limits(tmp_path, monkeypatch):
    wide = ",".join(f"c{n}" for n in range(limits.COLUMNS + 1))
    assert "50,000 columns" in refusal(read_table, write(tmp_path, wide))
    assert "characters in a cell" in refusal(read_table, write(tmp_path, "a,b\n1," + "x" * 1_000_001))
    assert "bytes in a line" in refusal(read_table, write(tmp_path, gzip.compress(b"a" * 2**25, 1)))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "corner.xlsx")
    assert "cells between A1" in refusal(read_table, tmp_path / "corner.xlsx")
    monkeypatch.setattr(limits, "SMALL_BYTES", 2**20)
    assert "unpacked bytes" in refusal(read_table, write(tmp_path, gzip.compress(b"a,b\n" * 2**20)))
    with zipfile.ZipFile(tmp_path / "padded.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 2**23)
    assert "unpacked bytes" in refusal(read_table, tmp_path / "padded.xlsx")

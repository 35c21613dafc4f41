"""Files as researchers have them: R's, SPSS's and Stata's, one for each person, and damaged ones."""

import bz2
import datetime
import io
import lzma
import re
import subprocess
import zipfile

import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
from pandas.testing import assert_frame_equal

import emameasure as ema
from tests.data.helpers import refusal, write

STUDY = ema.Study(prompts={"items": ["sad"]})


def offered_and_answered(study, source=None):
    return list(ema.read_prompts(study, source).compliance[["offered", "answered"]].sum())


@pytest.mark.parametrize(
    ("kind", "display", "number", "text"),
    [
        ("dta", "%tcCCYY-NN-DD_HH:MM:SS", 2_025_162_300_000, "2024-03-04 09:05:00"),
        ("dta", "%tC", 2_025_162_327_000, "2024-03-04 09:05:00"),
        ("dta", "%-tdDD/NN/YY", 23_439, "2024-03-04"),
        ("dta", "%tcHH:MM", 32_700_000, "09:05:00"),
        ("sav", "DATETIME19", 13_928_922_300, "2024-03-04 09:05:00"),
        ("sav", "YMDHMS22.2", 13_928_922_300, "2024-03-04 09:05:00"),
        ("sav", "EDATE10", 13_928_889_600, "2024-03-04"),
        ("sav", "TIME5", 32_700, "09:05:00"),
        ("sav", "DATETIME20", 6e12, "impossible date 6e+12"),
    ],
)
def test_a_date_under_any_display_format(kind, display, number, text, tmp_path):
    frame, path = pd.DataFrame({"sad": [1.0], "when": [float(number)]}), str(tmp_path / "data")
    getattr(pyreadstat, f"write_{kind}")(frame, path, variable_format={"when": display})
    assert ema.read_table(path)["when"].item() == text


@pytest.mark.parametrize("formula", [b'<f t="array" ref="B2">1+1</f>', b'<f t="shared" si="0"/>'])
def test_any_formula_without_a_result_is_refused(formula, tmp_path):
    with xlsxwriter.Workbook(plain := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([["id", "sad"], ["a", "=1+1"], ["a", 2]]):
            sheet.write_row(number, 0, row)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(tmp_path / "data.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(rb"<f>.*?</v>", formula, source.read(name)))
    assert "row 2, column 'sad'" in refusal(ema.read_prompts, STUDY, tmp_path / "data.xlsx")


@pytest.mark.parametrize(("display", "number"), [("%tw", 3337), ("%tm", 770), ("%tq", 256), ("%ty", 2024)])
def test_statas_weeks_months_and_years_are_not_taken_for_times(display, number, tmp_path):
    frame = pd.DataFrame({"id": "a", "sad": [1.0, 2.0], "when": [number, number + 1.0]})
    pyreadstat.write_dta(frame, str(tmp_path / "data.dta"), variable_format={"when": display})
    study = ema.Study(prompts={"items": ["sad"], "time": "when"})
    assert "is not a date or time" in refusal(ema.read_prompts, study, tmp_path / "data.dta")


@pytest.mark.parametrize("options", [{}, {"date_1904": True}])
def test_a_workbooks_dates_times_and_durations(options, tmp_path):
    cells = {
        "2024-03-05 09:30:15": (datetime.datetime(2024, 3, 5, 9, 30, 15), "h:mm"),
        "2024-03-05": (datetime.date(2024, 3, 5), "[$-F800]dddd\\,\\ mmmm\\ dd"),
        "09:30:00": (datetime.time(9, 30), "h:mm AM/PM"),
        "1 day, 1:00:00": (datetime.timedelta(hours=25), "[h]:mm"),
    }
    with xlsxwriter.Workbook(tmp_path / "data.xlsx", options) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, "abcd")
        for column, (value, display) in enumerate(cells.values()):
            sheet.write_datetime(1, column, value, book.add_format({"num_format": display}))
    assert ema.read_table(tmp_path / "data.xlsx").iloc[0].tolist() == list(cells)


def test_dates_that_a_spreadsheet_half_swapped_are_refused():
    study = ema.Study(prompts={"items": ["sad"], "time": "date"})
    frame = pd.DataFrame({"id": 1, "sad": 1, "date": ["2025-11-03", "2025-12-03", "13/03/2025"]})
    assert "is probably 11 March 2025" in refusal(ema.read_prompts, study, frame)
    mixed = frame.assign(date=["2025-03-11", "2025-03-12", "13/03/2025"])
    assert ema.read_prompts(study, mixed).compliance["answered"].item() == 3


def test_missed_prompts_that_expired_together():
    times = {"sent": ["09:00", "12:00", "15:00"], "ended": ["09:04", "22:00", "22:00"]}
    frame = ("2025-03-20 " + pd.DataFrame(times)).assign(id=1, sad=[1, None, None])
    section = {"items": ["sad"], "time": "ended"}
    assert "That raises compliance" in ema.read_prompts(ema.Study(prompts=section), frame).warnings[0]
    assert offered_and_answered(ema.Study(prompts=section | {"prompt_id": "sent"}), frame) == [3, 1]


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
def test_one_packed_file_for_each_person_with_spare_columns(pack, tmp_path):
    (tmp_path / "007.csv").write_bytes(pack(b"sad,tense\n1,2\n3,1\n"))
    write(tmp_path, "note,sad,tense\nx,5,3\ny,5,4\n", "P.2.csv")
    study = ema.Study(prompts={"items": ["sad"], "id_from_file": True})
    means = ema.item_means(ema.read_prompts(study, tmp_path / "*.csv")).wide("average")
    assert means.iloc[:, 0].to_dict() == {"007": 2, "P.2": 5}
    assert "id_from_file = true" in ema.draft_study(tmp_path / "*.csv")
    assert "id_from_file = true" in refusal(ema.read_prompts, STUDY, tmp_path / "*.csv")


def test_a_file_of_several_people_is_not_taken_for_one(tmp_path):
    study = ema.Study(prompts={"items": ["sad"], "id_from_file": True})
    assert "names 2" in refusal(ema.read_prompts, study, write(tmp_path, "id,sad\na,1\na,2\nb,3\n"))


def test_a_repeated_column_is_refused_only_if_it_differs(tmp_path):
    assert len(ema.read_prompts(STUDY, write(tmp_path, "id,sad,id\na,1,a\nb,2,b\n")).people) == 2
    assert "Rename or delete" in refusal(
        ema.read_prompts, STUDY, write(tmp_path, "id,sad,id\na,1,a\nb,2,c\n")
    )


def test_a_known_format_that_is_not_read_is_named(tmp_path):
    (tmp_path / "data").write_bytes(b"SQLite format 3\0" + bytes(200))
    assert "an SQLite database, which is not read" in refusal(ema.read_table, tmp_path / "data")


@pytest.mark.r
@pytest.mark.parametrize(
    "saving",
    ["saveRDS(d, path)", "save(d, n, file = path, compress = 'xz')", "saveRDS(d, path, ascii = TRUE)"],
)
def test_rs_kinds_of_column(saving, tmp_path):
    program = """path <- commandArgs(TRUE); n <- function() 1;
    d <- tibble::tibble(id = c("Zo\\u00eb", NA), sad = c(NA, 2L), yes = c(TRUE, NA), arm = factor(c("b", NA)),
      day = as.Date(c("2024-03-04", NA)), time = as.POSIXct(c("2024-03-04 09:05", NA), "Europe/Amsterdam"),
      clock = hms::hms(c(32700, NA)), wave = haven::labelled(c(1, 2), c(pre = 1, post = 2)),
      coded = haven::labelled(c("A", "B"), c(low = "A", high = "B")), kept = addNA(factor(c("x", NA))));
    d <- as.data.frame(d); d$z <- scale(c(1, 3), scale = FALSE);
    d$parsed <- strptime(c("2024-03-04 09:05", NA), "%Y-%m-%d %H:%M");
    """
    subprocess.run(["Rscript", "-e", " ".join(program.split()) + saving, tmp_path / "data"], check=True)
    table = ema.read_table(tmp_path / "data").astype(object)
    assert table.where(table.notna(), None).to_dict("list") == {
        "id": ["Zoë", None],
        "sad": [None, 2],
        "yes": [True, None],
        "arm": ["b", None],
        "day": ["2024-03-04", None],
        "time": ["2024-03-04T09:05:00+01:00", None],
        "clock": ["09:05:00", None],
        "wave": ["pre", "post"],
        "coded": ["low", "high"],
        "kept": ["x", None],
        "z": [-1, 1],
        "parsed": ["2024-03-04 09:05:00", None],
    }


@pytest.mark.r
def test_a_study_saved_by_r_gives_the_clean_files_results(shared, tmp_path):
    study = shared / "studies/youth/study.toml"
    program = (
        "a <- commandArgs(TRUE); d <- read.csv(a[1], stringsAsFactors = TRUE); d$spare <- "
        "I(as.list(d[[1]])); saveRDS(d, a[2])"
    )
    subprocess.run(["Rscript", "-e", program, study.with_name("prompts.csv"), tmp_path / "p.rds"], check=True)
    clean, saved = ema.run(study), ema.run(study, tmp_path / "p.rds")
    for name, table in clean.tables.items():
        assert_frame_equal(saved.tables[name], table)


@pytest.mark.parametrize(
    ("name", "answered"),
    [
        *((name, 8) for name in ("day-zero", "por-message", "r-data-message", "sav-one-absurd-date")),
        *((name, 8) for name in ("mpath-beep-answered-twice", "qualtrics-legacy-without-first-columns")),
        ("stata-datetime-format", 32),
    ],
)
def test_shared_files_that_are_read(name, answered, shared):
    assert offered_and_answered(shared / "cases/exports" / name / "study.toml")[1] == answered


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("clock-in-seconds-message", "'36000' is not a clock time"),
        ("ods-without-mimetype", "Save or export it again"),
        ("piel-message", "PIEL Survey file"),
        ("qualtrics-only-test-rows", "All 8 rows are previews or tests"),
        ("toml-deep-key", "nested too deeply"),
        ("toml-long-integer", "not valid TOML"),
        ("windows-backslash-path", "forward slashes"),
    ],
)
def test_shared_files_that_are_refused(name, message, shared):
    assert message in refusal(ema.check, shared / "cases/exports" / name / "study.toml")

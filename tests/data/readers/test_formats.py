"""One trial, saved in every format, gives the clean file's results."""

import csv
import gzip
import hashlib
import json
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from emameasure import read_prompts
from emameasure._data.readers import files
from tests.data.helpers import ITEMS, assert_reads_as, simulated, times_of, trial_study, write

CHOICES = {1: "Not at all", 2: "A little", 3: "Quite a bit", 4: "Very much"}


def as_csv(frame, **options):
    return frame.to_csv(**{"index": False, "float_format": "%g", "lineterminator": "\n"} | options)


def with_rows_changed(text, change):
    header, *rows = text.splitlines()
    return "\n".join([header, *(change(n, row) for n, row in enumerate(rows, start=1))]) + "\n"


TEXTS = {
    "plain": as_csv,
    "tabs": lambda f: as_csv(f, sep="\t"),
    "bars": lambda f: as_csv(f, sep="|"),
    "decimal commas": lambda f: as_csv(f, sep=";", decimal=",", float_format="%.1f"),
    "quoted decimal commas": lambda f: as_csv(f, decimal=",", float_format="%.2f"),
    "all quoted": lambda f: as_csv(f, quoting=csv.QUOTE_ALL),
    "windows line ends": lambda f: as_csv(f, lineterminator="\r\n"),
    "old mac line ends": lambda f: as_csv(f, lineterminator="\r"),
    "no last line end": lambda f: as_csv(f).rstrip("\n"),
    "title": lambda f: "Mood study, wave 1\nExported by;someone\n\n" + as_csv(f),
    "separator line": lambda f: "sep=;\n" + as_csv(f, sep=";"),
    "blank rows": lambda f: as_csv(f).replace("\n", "\n\n  \n" + "," * 12 + "\n", 3),
    "separator after every line": lambda f: as_csv(f).replace("\n", ",\n"),
    "separator after rows only": lambda f: with_rows_changed(as_csv(f), lambda n, row: row + ","),
    "spaces after separators": lambda f: as_csv(f, quoting=csv.QUOTE_ALL).replace(",", ", "),
    "names in capitals": lambda f: as_csv(f.rename(columns=lambda name: f" {name.upper()} ")),
    "values in capitals": lambda f: as_csv(f.assign(wave=f.wave.str.upper() + " ", arm=f.arm.str.title())),
    "yes and no": lambda f: as_csv(f.assign(stressor=f.stressor.map({0: " No", 1: "YES"}))),
    "pandas index": lambda f: as_csv(f, index=True),
    "row names of R": lambda f: with_rows_changed(as_csv(f, na_rep="NA"), lambda n, row: f'"{n}",{row}'),
    "write.table of R": lambda f: as_csv(f, sep=" ", na_rep="NA", index=True, index_label=False),
    "free text": lambda f: as_csv(f.assign(note='she said "no",\nthen; left')),
    "inch marks": lambda f: as_csv(f.assign(note="5X nail")).replace("X", '"'),
    "joined end to end": lambda f: as_csv(f[:50]) + "\ufeff" + as_csv(f[50:]),
    "totals": lambda f: as_csv(f) + "Total" + ",,,,," + ",9999" * 7 + "\n",
    "json": lambda f: f.to_json(orient="records"),
    "json lines": lambda f: f.to_json(orient="records", lines=True),
    "wrapped json": lambda f: json.dumps({"n": 1, "data": json.loads(f.to_json(orient="records"))}),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_text(clean, tmp_path, kind):
    assert_reads_as(clean, trial_study(), write(tmp_path, TEXTS[kind](clean)))


@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        *((name, "après") for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *[("cp1252", "après"), ("cp1250", "późno"), ("cp1251", "после"), ("cp932", "事後")],
    ],
)
def test_encodings(clean, tmp_path, encoding, word):
    path = write(tmp_path, as_csv(clean.replace({"wave": {"post": word}}), sep="\t"), encoding=encoding)
    study = trial_study(waves={"column": "wave", "values": {"pre": "pre", "post": word}})
    assert assert_reads_as(clean, study, path).warnings == ()


def save_zip(frame, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/data.csv", as_csv(frame))


def save_workbook(frame, path):
    with pd.ExcelWriter(path, engine="xlsxwriter") as book:
        pd.DataFrame({"About": ["An export"]}).to_excel(book, sheet_name="Notes", index=False)
        frame.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)


def save_spss(frame, path):
    coded = frame.assign(
        wave=frame.wave.map({"pre": 1, "post": 2}),
        arm=frame.arm.map({"control": 2, "mindfulness": 1}),
        stressor=frame.stressor.map({1: 1, 0: 2}),
    ).fillna(dict.fromkeys(ITEMS, -99))
    labels = {"wave": {1: "Pre", 2: "Post"}, "arm": {2: "Control", 1: "Mindfulness"}}
    labels |= {"stressor": {1: "Yes", 2: "No"}} | dict.fromkeys(ITEMS, CHOICES | {-99: "Skipped"})
    missing = {item: [-99] for item in ITEMS}
    pyreadstat.write_sav(coded, str(path), variable_value_labels=labels, missing_ranges=missing)


SAVERS = {
    "a.csv.gz": lambda f, path: path.write_bytes(gzip.compress(as_csv(f).encode("utf-16"))),
    "a.zip": save_zip,
    "a.xlsx": save_workbook,
    "a.sav": save_spss,
    "a.dta": lambda f, path: f.astype({"arm": "category"}).to_stata(path, write_index=False),
    "b.dta": lambda f, path: f.to_stata(path, write_index=False, version=118),
    "a.parquet": lambda f, path: f.convert_dtypes().set_index("id").to_parquet(path),
}


@pytest.mark.parametrize("name", SAVERS)
def test_binary(clean, tmp_path, name):
    SAVERS[name](clean, tmp_path / name)
    assert_reads_as(clean, trial_study(), tmp_path / name)


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f,
        lambda f: f.convert_dtypes().set_index("id"),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.astype(object).sample(frac=1, random_state=1),
        lambda f: f.astype("category"),
        lambda f: f.astype(dict.fromkeys(ITEMS, "float32") | {"stressor": "boolean"}),
    ],
)
def test_frames_are_read_and_left_unchanged(clean, change):
    frame = change(clean)
    before = frame.copy()
    assert_reads_as(clean, trial_study(), frame)
    pd.testing.assert_frame_equal(frame, before)


def test_a_list_or_glob_of_files_in_different_shapes(clean, tmp_path):
    first = write(tmp_path, as_csv(clean[:200]), "part2.csv")
    second = write(tmp_path, as_csv(clean[200:].iloc[:, ::-1], sep=";"), "part10.csv")
    for source in ([first, second], str(tmp_path / "part*.csv")):
        prompts = assert_reads_as(clean, trial_study(), source)
        assert list(prompts.sources) == ["part2.csv", "part10.csv"]
        assert "overlap" in prompts.warnings[0]


def test_choice_text_missing_codes_and_reversed_items(clean, tmp_path):
    frame = clean.assign(tired=5 - clean.tired, sad=clean.sad.fillna(-99))
    frame[ITEMS[1:]] = frame[ITEMS[1:]].map(lambda answer: CHOICES.get(answer, "N/A").upper())
    settings = {"labels": {text: n for n, text in CHOICES.items()}, "missing": [-99, "n/a"]}
    path = write(tmp_path, frame.to_csv(index=False))
    assert_reads_as(clean, trial_study(settings | {"reverse": ["tired"]}), path)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_of_many_pieces(tmp_path, monkeypatch, ending, encoding):
    monkeypatch.setattr(files, "_PIECE_BYTES", 1001)
    frame = simulated().assign(id=lambda f: "éñ" + f["id"])
    path = write(tmp_path, as_csv(frame, lineterminator=ending), encoding=encoding)
    assert_reads_as(frame, trial_study(), path)


def test_more_rows_than_a_chunk_and_more_people_than_a_byte(tmp_path):
    frame = simulated(people=2200)
    frame["time"] = times_of(frame)
    prompts = assert_reads_as(frame, trial_study({"time": "time"}), write(tmp_path, as_csv(frame)))
    assert len(frame) > 2**16
    np.testing.assert_array_equal(prompts.table[ITEMS], frame[ITEMS])


def test_sources_hold_each_file_s_hash(tmp_path):
    path = write(tmp_path, as_csv(simulated()))
    assert read_prompts(trial_study(), path).sources == {
        path.name: hashlib.sha256(path.read_bytes()).hexdigest()
    }

"""A commented study file, drafted from an export."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from emameasure._common.errors import counted
from emameasure._data.drafting import guessing
from emameasure._data.drafting.guessing import Rating, named
from emameasure._data.drafting.inspection import Findings, examine, values_in, wave_column
from emameasure._data.drafting.scales import grouped_items, scale_lines, scale_names
from emameasure._data.drafting.schedule import time_lines, wave_lines
from emameasure._data.drafting.stressors import stressor_lines
from emameasure._data.drafting.toml_text import bare_key, comment, groups, setting, toml
from emameasure._data.readers.cell_values import numbers_in
from emameasure._data.readers.columns import combination
from emameasure._data.readers.exports import FILE_ID, Source, open_export
from emameasure._data.readers.headers import Request
from emameasure._data.readers.times import DAY, Times
from emameasure._data.study.error_messages import explained
from emameasure._data.study.sections import FileSection, PersonFileSection

_LATER_SECTIONS = """
# [people]  # a file with one row for each person, if the export lacks the arm or the covariates
# file = "randomisation.csv"
# id = "id"

# [effects]
# covariates = ["age"]
# cluster = "school"

[model]
loadings = "unit"  # every loading is 1; "equal" estimates a loading for each item, the same at every wave
scores = "regression"  # the factor scores to save; "own_wave" scores do not draw on other waves"""
_SYMPTOMS = """
# [symptoms]
# file = "symptoms.csv"
# id = "id"
# scales = { anxiety = ["gad_pre", "gad_post"], depression = ["phq_pre", "phq_post"] }"""


def draft_study(
    export: Source,
    *,
    folder: str | os.PathLike[str] = ".",
    format: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    short_rows: bool = False,
) -> str:
    """Draft a study file from an export, as `emameasure init` does.

    The platform, id, time, items, range, waves, stressor and arm are guesses. Read the draft and correct it.
    The layout of the file is detected, so you need the options from `format` on only if that goes wrong.

    Args:
        export: A data frame, a path, a glob or a list of them.
        folder: The folder in which you will save the study file. Its paths are written relative to this one.
        format: The platform that made the export, "plain" for none, or "long" for one row per answer.
        encoding: The text encoding, such as "cp1250".
        separator: The character between the columns, such as ";".
        sheet: A workbook's sheet, by name or by number from 1, or the name of a data frame in an R file.
        header_row: The line that holds the column names, counted from 1.
        short_rows: True if rows may leave out their last, empty fields.

    Returns:
        The text of the study file, with a comment on each guess.
    """
    given = {"format": format, "encoding": encoding, "separator": separator, "sheet": sheet}
    given |= {"header_row": header_row, "short_rows": short_rows}
    with explained(FileSection):
        options = FileSection.model_validate(given)
    found = examine(open_export(export, Request(options)))
    files = found.export.files
    if (
        found.id is None
        and len(files) == len(found.export.sheets) > 1
        and not named(files, guessing.NOT_A_PERSONS_FILE)
    ):
        by_file = PersonFileSection(**options.model_dump(exclude_defaults=True), id_from_file=True)
        found = examine(open_export(export, Request(by_file)))
    on_time, times = time_lines(found)
    answers = _answers(found)
    scales = grouped_items(answers) if found.items else []
    lines = [
        *comment(
            f"Drafted from {counted(len(found.everything), 'row')}, read as {found.export.platform.title}."
        ),
        "# These settings are guesses. Correct them, then run `emameasure check` on this file.",
        *(line for warning in found.table.warnings for line in comment(warning)),
        "\n[prompts]",
        _file_line(export, Path(folder)),
        *(setting(key, value) for key, value in options.model_dump(exclude_defaults=True).items()),
        *_layout_lines(found),
        *on_time,
        *_repeat_lines(found, times),
        *_item_lines(found, len(scales) > 1),
        "min_prompts = 1  # the factor model ignores item means of fewer prompts; the main results use all",
        *(scale_lines(answers, scales) if len(scales) > 1 else ()),
        *wave_lines(found, times),
        *stressor_lines(found, times),
        *_arm_lines(found),
        _LATER_SECTIONS,
        *_name_lines(found, scale_names(scales) if len(scales) > 1 else []),
        _SYMPTOMS,
    ]
    return "\n".join(lines) + "\n"


def _file_line(export: Source, folder: Path) -> str:
    sources = export if isinstance(export, list | tuple) else [export]
    paths = [_relative(Path(source), folder) for source in sources if isinstance(source, str | os.PathLike)]
    return setting("file", paths[0] if len(paths) == 1 else paths) if paths else '# file = "prompts.csv"'


def _relative(path: Path, folder: Path) -> str:
    whole = path.expanduser().resolve() if path.parts[0] == "~" else path.parent.resolve() / path.name
    shared = [
        parent for parent in (folder.resolve(), *folder.resolve().parents[:2]) if whole.is_relative_to(parent)
    ]
    nearby = shared and shared[0] != Path(whole.anchor)
    return (Path(os.path.relpath(whole, folder.resolve())) if nearby else whole).as_posix()


def _layout_lines(found: Findings) -> list[str]:
    platform, table = found.export.platform, found.table
    lines = (
        [setting("format", platform.format)]
        if platform.signatures and not found.export.options.format
        else []
    )
    if found.id == FILE_ID:
        lines.append(
            setting("id_from_file", True, "no column names the person, so each file is taken for one")
        )
    elif found.id:
        lines.append(setting("id", found.id, counted(len(table.seen(found.id)), "person")))
    else:
        lines += comment(
            f"Fill in id, the column that names the person. The columns: {toml(found.export.names[:40])}"
        )
        lines.append('# id = ""')
    if found.where:
        lines.append(setting("where", found.where, "the other questionnaires do not have these items"))
    if found.long:
        lines += [
            setting("item_column", found.long[0], "one row per answer"),
            setting("value_column", found.long[1]),
        ]
    if not platform.prompt_id and (key := _prompt_key(found)):
        lines.append(setting("prompt_id", key, "finds prompts that were exported twice"))
    return lines


def _prompt_key(found: Findings) -> list[str]:
    names = found.export.names
    key = [
        *named(names, guessing.DAY)[:1],
        *[
            name
            for name in named(names, guessing.BEEP)
            if not guessing.mostly(found.table, name, r".*\d:\d\d.*")
        ][:1],
    ]
    if not found.id or not found.items or not named(key, guessing.BEEP):
        return []
    parts = [found.id, *([wave] if (wave := wave_column(found)) else []), *key]
    rows = found.table.only(parts).take(found.table.rows_filled([found.items[0].name]))
    distinct = len(pd.unique(combination([rows[name].codes for name in parts])))
    return key if distinct > 0.6 * len(rows) else []


def _repeat_lines(found: Findings, times: Times | None) -> list[str]:
    """A few prompts with two sets of answers would stop the study. Many point to a wrong time column."""
    if times is None or not found.id or found.export.platform.prompt_id or _prompt_key(found):
        return []
    names = [item.name for item in found.items]
    columns = [found.table[found.id].codes, times.instant, *(found.table[name].codes for name in names)]
    rows = pd.DataFrame(dict(enumerate(columns)))
    rows = rows[found.table.rows_filled(names) & (times.local % DAY > 0)].drop_duplicates()
    twice = int(rows.duplicated([0, 1]).sum())
    note = f"{counted(twice, 'prompt')} had a second, different set of answers"
    return [setting("duplicates", "first", note)] if 0 < twice < len(rows) / 5 else []


def _item_lines(found: Findings, in_scales: bool) -> list[str]:
    items = found.items
    if not items:
        note = f"Fill in the items, and their range. The columns: {toml(found.export.names[:60])}"
        return [*comment(note), "# items = []", "# range = [1, 5]"]
    lines = [
        "# Keep only the items that measure one thing, such as negative affect.",
        setting("items", [item.name for item in items]),
    ]
    lines = [] if in_scales else lines
    if found.other_ratings:
        lines += comment(f"Other columns that could be items: {toml(found.other_ratings[:12])}")
    choices = dict.fromkeys(choice for item in items for choice in item.choices)
    labels = {choice: _choice_number(choice) for choice in choices if not np.isnan(_choice_number(choice))}
    if len(labels) < len(choices):
        lines.append("# Fill in labels with each choice's number, and range with the lowest and highest.")
        return [
            *lines,
            "# " + setting("labels", dict.fromkeys(choices, 0)),
            "# range = [1, 5]",
            *_missing_lines(items),
        ]
    numbers = np.concatenate([list(labels.values()), *(item.numbers for item in items)])
    seen = f"the answers run from {numbers.min():g} to {numbers.max():g}"
    lines.append(setting("range", guessing.customary_range(numbers), seen))
    lines += [setting("labels", dict(sorted(labels.items(), key=lambda label: label[1])))] if labels else []
    return lines + _missing_lines(items)


def _choice_number(choice: str) -> float:
    start = re.match(r"(?:\(ID )?(-?\d+)", choice)
    return float(start[1]) if start else np.nan


def _missing_lines(items: list[Rating]) -> list[str]:
    codes = list(dict.fromkeys(code for item in items for code in item.missing))
    return [
        setting("missing", codes, "taken to mean no answer")
        if codes
        else "# missing = [-99]  # codes for no answer"
    ]


def _answers(found: Findings) -> pd.DataFrame:
    answers = {}
    for item in found.items:
        column = found.table[item.name]
        numbers = np.where(np.isin(numbers_in(column), item.numbers), numbers_in(column), np.nan)
        for at, text in enumerate(column.texts if item.choices else ()):
            numbers[at] = _choice_number(text) if text in item.choices else numbers[at]
        answers[item.name] = numbers[column.codes[:200_000]]
    return pd.DataFrame(answers)


def _arm_lines(found: Findings) -> list[str]:
    table, note = found.everything, "the first must be the control"
    for name in named(table.columns, guessing.ARM):
        values = values_in(table, name)
        if found.id and 2 <= len(values) <= 6 and guessing.constant_within(table, name, found.id):
            ordered = guessing.in_order(values, r"contr|ctrl|health|\bhc\b|wait|placebo|usual|\btau\b|sham")
            observed = bool(named([name, *values], guessing.OBSERVED_GROUP))
            guess = setting(
                "randomised", not observed, "a guess: set false for groups such as patients and controls"
            )
            return [
                "\n[arm]",
                setting("column", name),
                setting("values", groups(ordered, "arm"), note),
                guess,
            ]
    values_line = "# " + setting("values", {"control": 0, "treatment": 1}, note)
    return ["\n# [arm]", '# column = "arm"', values_line, "# randomised = true"]


def _name_lines(found: Findings, scales: list[str]) -> list[str]:
    """Offer the items' names without the start that they all share, and without the platform's ending."""
    names = [item.name for item in found.items]
    first_word = re.match(r"[^_. ]+[_. ]", names[0]) if len(names) > 1 else None
    start = first_word[0] if first_word and all(name.startswith(first_word[0]) for name in names) else ""
    short = [
        re.sub(f"({found.export.platform.item_ending})$", "", name.removeprefix(start)) for name in names
    ]
    if short == names or len(set(short)) < len(names) or not all(name[:1].isalpha() for name in short):
        offered = {name: name.capitalize() for name in names[:1] or ["column_name"]}
    else:
        offered = dict(zip(names, short, strict=True))
    offered |= {name: f"{name} affect" for name in scales if name in ("positive", "negative")}
    lines = ("# " + setting(bare_key(name), shown) for name, shown in offered.items())
    return ["\n# [names]  # the names that the report shows for items, scales, waves and arms", *lines]

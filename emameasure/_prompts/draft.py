"""A commented study file, drafted from an export."""

import json
import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from emameasure._errors import InputError
from emameasure._prompts import guessing
from emameasure._prompts.answers import YES_OR_NO
from emameasure._prompts.checks import opposed_items
from emameasure._prompts.guessing import Rating, named
from emameasure._reading.columns import combination
from emameasure._reading.exports import Export, Source, counted, open_export
from emameasure._reading.headers import Request
from emameasure._reading.meanings import number_in, numbers_in
from emameasure._reading.tables import Table
from emameasure._reading.times import DAY, Times, read_times
from emameasure._study.mistakes import explained
from emameasure._study.sections import FileSection

_LEAST_GAP_DAYS = 7
_LATER_SECTIONS = """
# [people]  # one row a person: the arm, covariates and cluster may stand here instead
# file = "randomisation.csv"
# id = "id"

# [effects]
# covariates = ["age"]
# cluster = "school"

[model]
loadings = "unit"  # or "equal"
scores = "regression"  # or "own_wave"

# [symptoms]
# file = "symptoms.csv"
# id = "id"
# scales = { anxiety = ["gad_pre", "gad_post"], depression = ["phq_pre", "phq_post"] }"""


@dataclass(frozen=True)
class _Findings:
    export: Export
    table: Table  # the rows of the items' questionnaire
    everything: Table
    id: str | None
    items: list[Rating]
    other_ratings: list[str]
    where: dict[str, object]
    long: tuple[str, str] | None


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
    """Draft the text of a study file from an export: platform, id, time, likely items, range and waves.

    Everything in it is a guess that says so, to be read and corrected. `folder` is where the study file will
    be saved, which its paths are relative to. The other options are the study file's keys of the same names.
    """
    given = {"format": format, "encoding": encoding, "separator": separator, "sheet": sheet}
    given |= {"header_row": header_row, "short_rows": short_rows}
    with explained(FileSection):
        options = FileSection.model_validate(given)
    found = _examine(open_export(export, Request(options)))
    time_lines, times = _time_lines(found)
    lines = [
        *_comment(
            f"Drafted from {counted(len(found.everything), 'row')}, read as {found.export.platform.title}."
        ),
        "# These settings are guesses. Correct them, then run `emameasure check` on this file.",
        *(line for warning in found.table.warnings for line in _comment(warning)),
        "\n[prompts]",
        _file_line(export, Path(folder)),
        *(_setting(key, value) for key, value in options.model_dump(exclude_defaults=True).items()),
        *_layout_lines(found),
        *time_lines,
        *_item_lines(found),
        "min_prompts = 1  # a mean of fewer prompts is missing",
        "\n[waves]",
        *_wave_lines(found, times),
        *_stressor_lines(found),
        *_arm_lines(found),
        _LATER_SECTIONS,
    ]
    return "\n".join(lines) + "\n"


def _examine(export: Export) -> _Findings:
    loaded = export.load_all()
    everything, long = guessing.spread_long(
        export, loaded.take(~loaded.rows_with_any(export.platform.previews))
    )
    if not len(everything):
        raise InputError("There are no rows.", export.name, "Check the file, or export it again.")
    id = guessing.guess_id(export, everything)
    structural = "|".join((guessing.ID, guessing.WAVE, guessing.ARM, guessing.DAY, guessing.BEEP))
    names = [
        name
        for name in everything.columns
        if (long or export.has(name))
        and not export.platform.keeps_books_in(name)
        and not named([name], structural)
    ]
    items, others = guessing.guess_items(everything, names, id)
    answering = everything.take(everything.rows_filled(item.name for item in items))
    where: dict[str, object] = {}
    for name in filter(everything.columns.__contains__, export.platform.questionnaires[:1]):
        if 0 < len(asked := answering.seen(name)) < len(everything.seen(name)):
            where[name] = asked[0] if len(asked) == 1 else asked
    table = (
        everything.take(everything.rows_with_any({name: answering.seen(name) for name in where}))
        if where
        else everything
    )
    return _Findings(export, table, everything, id, items, others, where, long)


def _file_line(export: Source, folder: Path) -> str:
    sources = export if isinstance(export, list | tuple) else [export]
    paths = [_relative(Path(source), folder) for source in sources if isinstance(source, str | os.PathLike)]
    return _setting("file", paths[0] if len(paths) == 1 else paths) if paths else '# file = "prompts.csv"'


def _relative(path: Path, folder: Path) -> str:
    whole = path.expanduser().resolve() if path.parts[0] == "~" else path.parent.resolve() / path.name
    shared = [
        parent for parent in (folder.resolve(), *folder.resolve().parents[:2]) if whole.is_relative_to(parent)
    ]
    nearby = shared and shared[0] != Path(whole.anchor)
    return (Path(os.path.relpath(whole, folder.resolve())) if nearby else whole).as_posix()


def _layout_lines(found: _Findings) -> list[str]:
    platform, table = found.export.platform, found.table
    lines = (
        [_setting("format", platform.format)]
        if platform.signatures and not found.export.options.format
        else []
    )
    if found.id:
        lines.append(_setting("id", found.id, counted(len(table.seen(found.id)), "person")))
    else:
        lines += _comment(
            f"Fill in id, the column that names the person. The columns: {_toml(found.export.names[:40])}"
        )
        lines.append('# id = ""')
    if found.where:
        lines.append(_setting("where", found.where, "the other questionnaires do not have these items"))
    if found.long:
        lines += [
            _setting("item_column", found.long[0], "one row per answer"),
            _setting("value_column", found.long[1]),
        ]
    if not platform.prompt_id and (key := _prompt_key(found)):
        lines.append(_setting("prompt_id", key, "finds prompts that were exported twice"))
    return lines


def _prompt_key(found: _Findings) -> list[str]:
    names = found.export.names
    key = [*named(names, guessing.DAY)[:1], *named(names, guessing.BEEP)[:1]]
    if not found.id or not found.items or not named(key, guessing.BEEP):
        return []
    parts = [found.id, *([wave] if (wave := _wave_column(found)) else []), *key]
    rows = found.table.only(parts).take(found.table.rows_filled([found.items[0].name]))
    distinct = len(pd.unique(combination([rows[name].codes for name in parts])))
    return key if distinct > 0.6 * len(rows) else []


def _time_lines(found: _Findings) -> tuple[list[str], Times | None]:
    platform, names = found.export.platform, found.export.names
    known = [source for source in platform.times if all(name in names for name in source)]
    dates, clocks = named(names, r"(\w+ )?date"), named(names, r"(\w+ )?time")
    singles = [(name,) for name in named(names, r".*(time|date|stamp|start|created|sent|when).*")]
    for sources in (
        [known] if known else [[one] for one in (*zip(dates[:1], clocks[:1], strict=False), *singles)]
    ):
        times, note = _try_times(found, sources)
        if times is None or np.isnan(times.local[found.table.rows_filled(i.name for i in found.items)]).all():
            continue
        setting = _setting("time", sources[0][0] if len(sources[0]) == 1 else sources[0])
        lines = [f"# {setting}  # known for {platform.title}" if known else setting]
        if note:
            return [*lines, *_comment(note), '# date_order = "dmy"  # or "mdy"'], None
        return lines + (
            ['# timezone = "Europe/Amsterdam"  # the times are in UTC'] if times.in_utc else []
        ), times
    return ['# time = "timestamp"  # needed for waves by days or bursts'], None


def _try_times(found: _Findings, sources: Sequence[Sequence[str]]) -> tuple[Times | None, str]:
    """The times, and the question to ask if they can be read only once the order of the date is given."""
    question = ""
    for order in (None, "dmy"):
        try:
            return read_times(found.table, sources, found.export.platform, order, None), question
        except InputError as error:
            question = f"Set date_order. {error.cause}"
    return None, ""


def _item_lines(found: _Findings) -> list[str]:
    items = found.items
    if len(items) < 3:
        note = f"Fill in three or more items, and their range. The columns: {_toml(found.export.names[:60])}"
        return [*_comment(note), "# items = []", "# range = [1, 5]"]
    lines = ["# Keep only the items that measure one thing, such as negative affect."]
    lines.append(_setting("items", [item.name for item in items]))
    if found.other_ratings:
        lines += _comment(f"Other columns that could be items: {_toml(found.other_ratings[:12])}")
    choices = dict.fromkeys(choice for item in items for choice in item.choices)
    labels = {choice: float(start[0]) for choice in choices if (start := re.match(r"-?\d+", choice))}
    if len(labels) < len(choices):
        lines.append("# Fill in labels with each choice's number, and range with the lowest and highest.")
        return [
            *lines,
            "# " + _setting("labels", dict.fromkeys(choices, 0)),
            "# range = [1, 5]",
            *_missing_lines(items),
        ]
    numbers = np.concatenate([list(labels.values()), *(item.numbers for item in items)])
    seen = f"the answers run from {numbers.min():g} to {numbers.max():g}"
    lines.append(_setting("range", guessing.customary_range(numbers), seen))
    lines += [_setting("labels", dict(sorted(labels.items(), key=lambda label: label[1])))] if labels else []
    return lines + _missing_lines(items) + _reverse_lines(found)


def _missing_lines(items: list[Rating]) -> list[str]:
    codes = list(dict.fromkeys(code for item in items for code in item.missing))
    return [
        _setting("missing", codes, "taken to mean no answer")
        if codes
        else "# missing = [-99]  # codes for no answer"
    ]


def _reverse_lines(found: _Findings) -> list[str]:
    answers = {}
    for item in found.items:
        numbers = numbers_in(found.table[item.name])
        answers[item.name] = np.where(np.isin(numbers, item.numbers), numbers, np.nan)[
            found.table[item.name].codes[:200_000]
        ]
    if not (opposed := opposed_items(pd.DataFrame(answers))):
        return []
    return [
        "# These fall when the others rise. Drop them from items, or reverse them:",
        "# " + _setting("reverse", opposed),
    ]


def _wave_column(found: _Findings) -> str | None:
    answering = (
        found.table.take(found.table.rows_filled(item.name for item in found.items))
        if found.items
        else found.table
    )
    return next(
        (n for n in named(found.export.names, guessing.WAVE) if 2 <= len(answering.seen(n)) <= 8), None
    )


def _wave_lines(found: _Findings, times: Times | None) -> list[str]:
    if column := _wave_column(found):
        values = guessing.in_order(_values(found.table, column), r"\bpre|base|before", r"follow|\bfu")
        return [
            _setting("column", column),
            _setting("values", _groups(values, "wave"), "check the time order"),
        ]
    if times is not None and found.id:
        return _timed_wave_lines(
            pd.DataFrame({"person": found.table[found.id].codes, "day": times.local // DAY})
        )
    for column in named(found.export.names, guessing.DAY):
        days = sorted(filter(np.isfinite, map(number_in, found.table.seen(column))))
        if len(days) > 1:
            halves = {"early": days[: len(days) // 2], "late": days[len(days) // 2 :]}
            return [_setting("column", column), _setting("values", halves, "the halves of the study")]
    return [
        "# Fill in one of these three:",
        '# column = "wave"',
        '# values = { pre = "pre", post = "post" }',
        "# or",
        "# days = { pre = [1, 5], post = [57, 70] }",
        "# or",
        '# bursts = ["pre", "post"]',
        "# gap_days = 14",
    ]


def _timed_wave_lines(rows: pd.DataFrame) -> list[str]:
    days = rows.dropna().drop_duplicates().sort_values("day")
    gaps = days.groupby("person")["day"].diff()
    pauses = int(
        (gaps >= _LEAST_GAP_DAYS).groupby(days["person"]).sum().quantile(0.6, interpolation="higher")
    )
    if pauses:
        names = ["pre", "post"] if pauses == 1 else [f"wave{n + 1}" for n in range(pauses + 1)]
        gap = max(_LEAST_GAP_DAYS, int(gaps[gaps >= _LEAST_GAP_DAYS].median() // 2))
        return [
            _setting("bursts", names),
            _setting("gap_days", gap, "a pause this long starts the next burst"),
        ]
    spans = days.groupby("person")["day"].agg(np.ptp) + 1
    half = max(int(spans.median()) // 2, 1)
    halves = {"early": [1, half], "late": [half + 1, max(int(spans.max()), half + 1)]}
    return [
        "# There is one burst of prompts, so these are its halves. A person's first prompt is on day 1.",
        _setting("days", halves),
    ]


def _stressor_lines(found: _Findings) -> list[str]:
    answering = (
        found.table.take(found.table.rows_filled(item.name for item in found.items))
        if not found.long
        else found.table
    )
    columns = []
    for name in named(answering.columns, guessing.STRESSOR):
        answers = [answering[name].label(text) for text in _values(answering, name)]
        codes = {
            f"{code:g}" if isinstance(code, float) else code for item in found.items for code in item.missing
        }
        if answers and all(YES_OR_NO.meaning(answer) or answer in codes for answer in answers):
            columns.append(name)
    note = "yes/no or 1/0; or add one of: below = 0, above = 1, yes = [...]"
    if columns:
        return ["\n[stressor]", _setting("columns", columns, note)]
    return ["\n# [stressor]", "# " + _setting("columns", ["stressor"], note)]


def _arm_lines(found: _Findings) -> list[str]:
    table, note = found.everything, "the first must be the control"
    for name in named(table.columns, guessing.ARM):
        values = _values(table, name)
        if found.id and 2 <= len(values) <= 6 and guessing.constant_within(table, name, found.id):
            ordered = guessing.in_order(values, r"contr|ctrl|wait|placebo|usual|\btau\b|sham")
            return ["\n[arm]", _setting("column", name), _setting("values", _groups(ordered, "arm"), note)]
    return ["\n# [arm]", '# column = "arm"', "# " + _setting("values", {"control": 0, "treatment": 1}, note)]


def _values(table: Table, name: str) -> list[str]:
    """A column's values in order of first appearance, by their labels if they have any."""
    column = table[name]
    texts = column.values.take(pd.unique(column.codes[table.rows_filled([name])])).to_pylist()
    return list({column.label(text).casefold(): column.label(text) for text in texts}.values())


def _groups(values: list[str], stem: str) -> dict[str, object]:
    return {f"{stem}{value}" if value.isdigit() else value: value for value in values}


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 108, initial_indent="# ", subsequent_indent="#   ", break_long_words=False)


def _setting(key: str, value: object, note: str = "") -> str:
    return f"{key} = {_toml(value)}" + (f"  # {note}" if note else "")


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        keys = (key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key) for key in value)
        return (
            "{ " + ", ".join(_setting(key, one) for key, one in zip(keys, value.values(), strict=True)) + " }"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    whole = isinstance(value, float) and value.is_integer()
    return json.dumps(int(value) if isinstance(value, float) and whole else value, ensure_ascii=False)

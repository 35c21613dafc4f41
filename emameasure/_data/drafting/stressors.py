"""A draft's section on the stressor question."""

from emameasure._common.array_types import Bools
from emameasure._data.drafting import guessing
from emameasure._data.drafting.guessing import named
from emameasure._data.drafting.inspection import Findings, values_in
from emameasure._data.drafting.toml_text import comment, setting
from emameasure._data.prompts.answers import YES_OR_NO
from emameasure._data.readers.cell_values import Vocabulary
from emameasure._data.readers.tables import Table
from emameasure._data.readers.times import Times

_RULES = "yes/no or 1/0; or add one of: below = 0, above = 1, yes = [...]"


def stressor_lines(found: Findings, times: Times | None) -> list[str]:
    prompts = found.table.rows_filled(item.name for item in found.items) | bool(found.long)
    yes_or_no = _yes_or_no_questions(found, found.table)
    graded = [name for name in found.stress_ratings if name not in yes_or_no and found.table.seen(name)]
    columns = [name for name in yes_or_no if (found.table.rows_filled([name]) & prompts).any()] or yes_or_no
    rating = setting(
        "rating", graded[0] if graded else "stress", "a graded rating, for the slope of the score on it"
    )
    has_days = times is not None or found.export.has("day")
    if not columns and not graded:
        example = ["\n# [stressor]", "# " + setting("columns", ["stressor"], _RULES), "# " + rating]
        return (_other_questionnaire_lines(found) if has_days else []) or example
    lines = [setting("columns", columns, _RULES)] if columns else []
    lines += [rating] if graded else []
    if has_days and _once_a_day(found, columns or graded[:1], prompts):
        lines.append(setting("applies_to", "day", "it is mostly answered on rows without items"))
    return ["\n[stressor]", *lines]


def _yes_or_no_questions(found: Findings, table: Table) -> list[str]:
    codes = Vocabulary((code, True) for item in found.items for code in item.missing)
    return [
        name
        for name in named(table.columns, guessing.STRESSOR)
        if (answers := values_in(table, name))
        and all(YES_OR_NO.meaning(answer) or codes.meaning(answer) for answer in answers)
    ]


def _once_a_day(found: Findings, columns: list[str], prompts: Bools) -> bool:
    given = found.table.rows_filled(columns)
    return 2 * int((given & prompts).sum()) < int(given.sum())


def _other_questionnaire_lines(found: Findings) -> list[str]:
    """Offer a question that people answered repeatedly, but in a questionnaire that the draft leaves out."""
    table, id = found.everything, found.id
    if id is None or not found.where:
        return []
    columns, graded = (
        [name for name in names if not guessing.constant_within(table, name, id)]
        for names in (_yes_or_no_questions(found, table), found.stress_ratings)
    )
    if not columns and not graded:
        return []
    asking = table.take(table.rows_filled([*(columns or graded), *(item.name for item in found.items)]))
    return [
        "",
        *comment(
            "Another questionnaire has a question on stress. If it asks about the same day, you can relate "
            "that day's prompts to it. To do so, replace the line where under [prompts] with this one:"
        ),
        "#     " + setting("where", {name: asking.seen(name) for name in found.where}),
        "#   Then remove the # from the next three lines.",
        "# [stressor]",
        "# " + (setting("columns", columns) if columns else setting("rating", graded[0])),
        "# " + setting("applies_to", "day"),
    ]

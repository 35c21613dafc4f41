"""The answers on each row: items as numbers, and whether there was a stressor."""

from dataclasses import dataclass, replace

import numpy as np

from emameasure._common.array_types import Bools, Floats
from emameasure._common.errors import listed
from emameasure._data.readers.cell_values import Vocabulary, numbers_in
from emameasure._data.readers.columns import Indices, per_row
from emameasure._data.readers.tables import Table
from emameasure._data.study.sections import PromptsSection, StressorSection, each

# In this order, the answer to several questions is the largest of theirs.
UNASKED, CALM, STRESSED = 0, 1, 2

_YES = (1, "yes", "y", "true", "t", "checked", "ja", "oui", "sí", "si", "sì", "sim", "wahr", "waar")
_NO = (0, "no", "n", "false", "f", "unchecked", "nein", "nee", "nej", "non", "não", "falsch", "onwaar")
_NON_ANSWERS = r"(?i:n/?a|null|nan|missing|skipped|no answer|[.?-]|#.*|<.*>)"
YES_OR_NO = Vocabulary([*((word, STRESSED) for word in _YES), *((word, CALM) for word in _NO)])


@dataclass(frozen=True, eq=False)
class Item:
    """Row `i` holds `numbers[codes[i]]`, which is NaN for no answer. One byte a row is usually enough."""

    codes: Indices
    numbers: Floats

    def given(self) -> Bools:
        return per_row(~np.isnan(self.numbers), self.codes)

    def values(self) -> Floats:
        return per_row(self.numbers, self.codes)

    def take(self, rows: Bools | Indices | slice) -> "Item":
        return Item(self.codes[rows], self.numbers)


def read_item(table: Table, name: str, prompts: PromptsSection) -> Item:
    numbers = table.numbers(name, prompts.labels, prompts.range)
    if prompts.range is None:
        table.refuse_stray_codes(name, numbers, "give the scale as range = [lowest, highest]")
    elif name in prompts.reverse:
        numbers = sum(prompts.range) - numbers
    return Item(table[name].codes, numbers)


def read_stressor(table: Table, rule: StressorSection | None, prompts: PromptsSection) -> Indices:
    """For each row UNASKED, CALM or STRESSED."""
    state = np.full(len(table), UNASKED, np.int8)
    if rule is None:
        return state
    table = _with_own_codes(table, rule, prompts)
    for name in rule.columns:
        if rule.below is None and rule.above is None:
            states = _by_words(table, name, rule)
        else:
            states = _by_threshold(table, name, rule, prompts)
        np.maximum(state, per_row(states.astype(np.int8), table[name].codes), out=state)
    return state


def read_rating(table: Table, rule: StressorSection | None, prompts: PromptsSection) -> Floats | None:
    """Each row's graded rating of stress, if the study has one."""
    if rule is None or rule.rating is None:
        return None
    numbers = _numbers(_with_own_codes(table, rule, prompts), rule.rating, rule, prompts)
    return per_row(numbers, table[rule.rating].codes)


def _with_own_codes(table: Table, rule: StressorSection, prompts: PromptsSection) -> Table:
    if rule.missing is None:
        return table
    platform_codes = table.missing[len(each(prompts.missing)) :]
    return replace(table, missing=(*each(rule.missing), *platform_codes))


def _numbers(table: Table, name: str, rule: StressorSection, prompts: PromptsSection) -> Floats:
    numbers = table.numbers(name, prompts.labels if rule.labels is None else rule.labels, rule.range)
    if rule.range is None:
        table.refuse_stray_codes(name, numbers, "give range = [lowest, highest] under [stressor]")
    return numbers


def _by_threshold(table: Table, name: str, rule: StressorSection, prompts: PromptsSection) -> Indices:
    numbers = _numbers(table, name, rule, prompts)
    stressed = numbers < rule.below if rule.below is not None else numbers > (rule.above or 0)
    return np.select([np.isnan(numbers), stressed], [UNASKED, STRESSED], CALM)


def _by_words(table: Table, name: str, rule: StressorSection) -> Indices:
    column, absent = table[name], table.absent(name)
    if rule.yes is None:
        states = np.array(YES_OR_NO.meanings(column, UNASKED), int)
        remedy = "List it in missing, or give a rule under [stressor]: yes = [...], above or below."
        table.refuse(
            name, (states == UNASKED) & ~absent, "is not yes or no, true or false, or 1 or 0.", remedy
        )
        return states
    words = Vocabulary(
        [*((word, STRESSED) for word in each(rule.yes)), *((word, CALM) for word in each(rule.no))]
    )
    states = np.array(words.meanings(column, UNASKED), int)
    others = (states == UNASKED) & ~absent
    if rule.no is not None:
        table.refuse(name, others, "is listed under neither yes nor no.", "Add it to yes, no or missing.")
        return states
    otherwise = "list all the answers that mean no stressor, as no = [...]"
    table.refuse_stray_codes(name, np.where(absent, np.nan, numbers_in(column)), otherwise)
    remedy = f"List it in missing. If it is a real answer, {otherwise}."
    table.refuse(name, others & column.matching(_NON_ANSWERS), "looks like a code for no answer.", remedy)
    return np.where(others, CALM, states)


def unseen_yes_warnings(table: Table, rule: StressorSection | None) -> list[str]:
    """A misspelt yes would turn its stressors into calm prompts."""
    if rule is None or rule.no is not None:
        return []
    unseen = [
        word for word in each(rule.yes) if not any(table.rows_with(c, [word]).any() for c in rule.columns)
    ]
    return (
        [f"No stressor answer is {listed(unseen)}. Check the spelling in [stressor] yes."] if unseen else []
    )

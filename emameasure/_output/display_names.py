"""A run under the names of its study's [names], for the figures and the report."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from emameasure._data.study import Study
from emameasure._data.study.design import waves_of
from emameasure._data.study.sections import Section, WavesSection
from emameasure._output.run_record import RunRecord

_NAMED_COLUMNS = ("item", "wave", "wave2", "arm", "scale", "scale2")
_NAMED_KEYS = (
    "items",
    "reverse",
    "free_intercepts",
    "free_loadings",
    "covariates",
    "cluster",
    "rating",
    "scales",
)


def displayed(record: RunRecord) -> RunRecord:
    """Its `fits` keep the data's own names, so show only its tables, prompts, study and warnings."""
    names, prompts = record.study.names, record.prompts
    if not names:
        return record
    if prompts is not None:
        items, waves = _renamed(prompts.items, names), _renamed(prompts.waves, names)
        prompts = replace(prompts, items=items, waves=waves, people=_table(prompts.people, names))
    return replace(
        record,
        study=_study(record.study),
        tables={name: _table(table, names) for name, table in record.tables.items()},
        scales={names.get(name, name): displayed(scale) for name, scale in record.scales.items()},
        prompts=prompts,
        warnings=_sentences(record.warnings, names, record.scales),
        cautions=_sentences(record.cautions, names, record.scales),
    )


def _renamed(value: Any, names: Mapping[str, str]) -> Any:
    if isinstance(value, dict):
        return {names.get(name, name): content for name, content in value.items()}
    return (
        tuple(names.get(name, name) for name in value)
        if isinstance(value, tuple)
        else names.get(value, value)
    )


def _table(table: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    if list(table)[-2:] == ["about", "note"]:
        table = table.assign(note=_sentences(table["note"], names, ()))
    return table.assign(
        **{
            column: table[column].map(lambda name: names.get(name, name), na_action="ignore")
            for column in _NAMED_COLUMNS
            if column in table
        }
    )


def _study(study: Study) -> Study:
    def section(own: Section, *more: str) -> Section:
        return own.model_copy(
            update={key: _renamed(value, study.names) for key, value in own if key in (*_NAMED_KEYS, *more)}
        )

    sections: dict[str, Any] = {
        name: section(own, *["values"] * (name == "arm")) for name, own in study if isinstance(own, Section)
    }
    sections["scales"] = _renamed({name: section(scale) for name, scale in study.scales.items()}, study.names)
    sections["waves"] = WavesSection.model_construct(bursts=_renamed(waves_of(study).names, study.names))
    return study.model_copy(update=sections | {"names": {}})


def _sentences(warnings: Iterable[str], names: Mapping[str, str], scales: Iterable[str]) -> tuple[str, ...]:
    """Warnings give the study's names in quotes, but for the scales that they start with."""
    quoted = {repr(name): repr(new) for name, new in names.items()}
    scale = "|".join(map(re.escape, sorted(scales, key=len, reverse=True))) or "(?!)"

    def renamed(found: re.Match[str]) -> str:
        return quoted.get(found[0]) or re.sub(scale, lambda one: names.get(one[0], one[0]), found[0])

    pattern = "|".join([*map(re.escape, quoted), f"^({scale})(, ({scale}))*(?=: )"])
    return tuple(re.sub(pattern, renamed, warning) for warning in warnings)

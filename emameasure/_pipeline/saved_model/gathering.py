"""Reading a batch: each file alone, so that a bad one spoils no other, then together if they share people."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from emameasure._common.errors import InputError, counted
from emameasure._data.prompts.column_roles import sections_of
from emameasure._data.prompts.prompts import Prompts, arrays_of
from emameasure._data.prompts.reading import read_prompts
from emameasure._data.readers.exports import OneSource, Source
from emameasure._data.readers.files import find_files
from emameasure._data.study import Study

_HOW_TO_SET = "(To change a setting, pass a study file with --study.)"


@dataclass(eq=False)
class Part:
    """One file or frame, and what became of it."""

    name: str
    source: OneSource
    prompts: Prompts | None = None
    error: InputError | None = None
    copy_of: str | None = None


@dataclass(frozen=True, eq=False)
class Pool:
    """Parts that were read as one export, and the people whom each of them has."""

    prompts: Prompts
    members: tuple[tuple[Part, Prompts], ...]

    def files_by_person(self) -> pd.Series:
        ids = self.prompts.people.index
        files = pd.Series("", ids, object)
        for part, alone in self.members:
            files[ids.isin(alone.people.index)] += f"; {part.name}"
        return files.str.removeprefix("; ")

    def warnings(self) -> Iterator[str]:
        if len(self.members) > 1:
            appearances = Counter(id for _, alone in self.members for id in alone.people.index)
            people = counted(sum(count > 1 for count in appearances.values()), "person")
            yield (
                f"Pooled the prompts of {people} found in more than one of these files. "
                "If the same id means different people, score the files separately."
            )
        yield from self.prompts.warnings
        for reason, count in self.prompts.exclusions.to_numpy():
            yield f"Not scored: {counted(count, 'person')}, {reason}."


def gather(export: Source, study: Study) -> tuple[list[Part], list[Pool]]:
    parts = _parts(export)
    alone, first_with = [], dict[str, str]()
    for part in (part for part in parts if part.error is None):
        try:
            part.prompts = read_prompts(study, part.source)
        except InputError as error:
            part.error = InputError(error.cause, error.place, f"{error.remedy} {_HOW_TO_SET}".strip())
            continue
        for sha256 in part.prompts.sources.values():
            part.copy_of = first_with.get(sha256)
            first_with.setdefault(sha256, part.name)
        if part.copy_of is None:
            alone.append(Pool(part.prompts, ((part, part.prompts),)))
    return parts, [pool for linked in _linked(alone) for pool in _pooled(linked, study)]


def _parts(export: Source) -> list[Part]:
    parts = []
    for number, given in enumerate(export if isinstance(export, list | tuple) else [export], start=1):
        if not isinstance(given, str | os.PathLike):
            parts.append(Part(f"data frame {number}", given))
            continue
        try:
            parts += [Part(file.name, file) for file in find_files(given, Path())]
        except InputError as error:
            parts.append(Part(Path(given).name, given, error=error))
    if not parts:
        raise InputError("There is no file to score.", remedy="Name a file, or pass a data frame.")
    uses = Counter(part.name for part in parts)
    for part in parts:
        name = str(part.source) if uses[part.name] > 1 else part.name
        part.name = name.encode(errors="backslashreplace").decode()
    return parts


def _linked(pools: Sequence[Pool]) -> list[list[Pool]]:
    """The pools in groups, such that nobody is in two groups."""
    groups: list[tuple[set[str], list[Pool]]] = []
    for pool in pools:
        ids = set(pool.prompts.people.index)
        met = [group for group in groups if not ids.isdisjoint(group[0])]
        groups = [group for group in groups if ids.isdisjoint(group[0])]
        members = sorted([pool, *(member for group in met for member in group[1])], key=pools.index)
        groups.append((ids.union(*(group[0] for group in met)), members))
    return sorted((members for _, members in groups), key=lambda members: pools.index(members[0]))


def _pooled(linked: list[Pool], study: Study) -> list[Pool]:
    """One pool. If the files clash, each that clashes with the earlier ones is the bad one."""
    if len(linked) == 1:
        return linked
    try:
        return [_together(linked, study)]
    except InputError:
        pools: list[Pool] = []
    for newcomer in linked:
        [met] = (group for group in _linked([*pools, newcomer]) if newcomer in group)
        try:
            joined = _together(met, study) if len(met) > 1 else newcomer
        except InputError as error:
            newcomer.members[0][0].error = error
        else:
            pools = [*(pool for pool in pools if pool not in met), joined]
    return pools


def _together(pools: Sequence[Pool], study: Study) -> Pool:
    members = tuple(member for pool in pools for member in pool.members)
    prompts = read_prompts(study, [part.source for part, _ in members])
    if not arrays_of(prompts).prompt_key and sections_of(study)[0].duplicates != "keep":
        _refuse_overlap(members)
    return Pool(prompts, members)


def _refuse_overlap(members: Sequence[tuple[Part, Prompts]]) -> None:
    """Without a prompt id or a time, a second download of the same prompts would count them twice."""
    holder: dict[tuple[str, str], Part] = {}
    for part, alone in members:
        for id, wave in alone.compliance.loc[alone.compliance["answered"] > 0, ["id", "wave"]].to_numpy():
            if holder.setdefault((id, wave), part) is not part:
                raise InputError(
                    f"Person {id!r} has prompts at wave {wave!r} in two files, and they may be the same.",
                    f"{holder[id, wave].name} and {part.name}",
                    "Score only the later download. Or, with --study, set prompt_id, time or "
                    'duplicates = "keep" under [prompts].',
                )

"""What goes into the folder of a run."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from emameasure._common.errors import InputError
from emameasure._common.progress import working_on
from emameasure._data.prompts.daily import is_daily
from emameasure._data.prompts.prompts import arrays_of
from emameasure._data.readers.files import find_files
from emameasure._data.study import Study
from emameasure._data.study.design import scale_sections
from emameasure._data.study.sections import each
from emameasure._models.cfa.fit import CFAFit
from emameasure._output.files.catalogue import Described, Naming, catalogue, describe
from emameasure._output.files.csv_text import write_csv
from emameasure._output.files.datapackage import DATAPACKAGE, Json, datapackage
from emameasure._output.files.folder import OutputFolder, Staging
from emameasure._output.files.formats import chosen_formats, table_files, write_tables
from emameasure._output.files.r_script import R_SCRIPT, r_script
from emameasure._output.files.text import json_text
from emameasure._output.number_format import MEASURES
from emameasure._output.run_record import RunRecord, scales_of

Folder = str | os.PathLike[str]
Formats = str | Iterable[str]

MOST_PROMPTS_BY_DEFAULT = 1_000_000
_MODEL, _REPORT = "model.json", "report.html"
_DIALECT_FILES = {"lavaan": "models/{}.lavaan.txt", "semopy": "models/{}.semopy.txt"}
_DATA_FILE = "models/{}.csv"


def check_results_folder(
    folder: Folder,
    study: Study,
    prompts: Sequence[str] | None,
    *,
    report: bool,
    formats: Formats,
    prompt_level: bool | None,
    bootstrap: bool,
) -> None:
    """Refuse, before any analysis, a folder that could not take what this study may give."""
    has = {name for name, section in study if section}
    has |= {
        name for name, on in {"bootstrap": bootstrap, "prompt_level": prompt_level is not False}.items() if on
    }
    tables = (name for name, entry in catalogue().items() if entry.needs <= has)
    names = [*table_files(tables, chosen_formats(formats)), DATAPACKAGE, *([_REPORT] if report else [])]
    if study.prompts:
        measures = ("average", "independent", "stressor") if study.stressor else ("average",)
        stems = [_stem(study, scale, measure) for scale in scale_sections(study) for measure in measures]
        names += [file.format(stem) for stem in stems for file in (*_DIALECT_FILES.values(), _DATA_FILE)]
        names += [_MODEL, R_SCRIPT]
    OutputFolder(folder, "run").check(names, _inputs(study, prompts))


def _stem(study: Study, scale: str, measure: str) -> str:
    """A scale goes by its number where its name would not do for a file on every system."""
    plain = all(re.fullmatch(r"[a-z0-9_]{1,40}", name) for name in study.scales)
    return (
        f"{scale if plain else f'scale{list(study.scales).index(scale) + 1}'}_{measure}" if scale else measure
    )


def _inputs(study: Study, prompts: Sequence[str] | None) -> Iterator[Path]:
    sections = (None if prompts else study.prompts, study.people, study.symptoms)
    patterns = [(file, study.folder) for section in sections if section for file in each(section.file)]
    for pattern, base in (*patterns, *((file, Path()) for file in prompts or ())):
        with suppress(InputError):  # the reader reports it
            yield from find_files(pattern, base)


@working_on("the results folder and the report")
def write_results(
    results: RunRecord,
    model: Json | None,
    folder: Folder,
    *,
    report: bool,
    formats: Formats,
    prompt_level: bool | None,
) -> list[str]:
    """Write a run's folder, and return what the user should hear about it."""
    chosen, target = chosen_formats(formats), OutputFolder(folder, "run")
    tables, notes = _tables(results, prompt_level)
    texts = _texts(results, model, {table.name: table for table in tables}, report)
    with target.replacing(results.sources.values()) as staging:
        staging.notes += notes
        write_tables(staging, tables, chosen)
        scales = scales_of(results).items()
        _write_syntax(
            staging,
            {_stem(results.study, name, m): fit for name, own in scales for m, fit in own.fits.items()},
        )
        staging.write_texts(texts)
        write_datapackage(staging, "Results of emameasure run", tables, results.sources, _about(results))
    return staging.notes


def _tables(results: RunRecord, prompt_level: bool | None) -> tuple[list[Described], list[str]]:
    tables, notes = dict(results.tables), []
    if results.prompts is not None and prompt_level is not False:
        count = len(arrays_of(results.prompts).rows.person)
        if prompt_level or count <= MOST_PROMPTS_BY_DEFAULT:
            tables["prompt_level"] = results.prompt_level
        else:
            notes.append(
                f"prompt_level.csv would have {count:,} rows, and is not written. "
                "Ask for it with --prompt-level (in Python, prompt_level=True)."
            )
    return describe(tables, _naming(results)), notes


def _naming(results: RunRecord) -> Naming:
    naming: dict[str, Sequence[str]] = {"measure": tuple(MEASURES), "scale": tuple(results.scales)}
    if results.components is not None:
        naming["component"] = tuple(results.components.pattern.columns)
    if (prompts := results.prompts) is not None:
        naming |= {"wave": prompts.waves, "item": prompts.items, "covariate": tuple(prompts.covariates)}
    return naming


def _texts(
    results: RunRecord, model: Json | None, tables: Mapping[str, Described], report: bool
) -> dict[str, str]:
    texts = {}
    if model is not None:
        texts[_MODEL] = json_text(model)
    if results.prompts is not None:
        texts[R_SCRIPT] = r_script(
            results.prompts, tables["scores"], tables.get("prompt_level"), is_daily(results.study)
        )
    if report:
        from emameasure._output.report import render_report

        texts[_REPORT] = render_report(results)
    return texts


def _write_syntax(staging: Staging, fits: Mapping[str, CFAFit]) -> None:
    """Each measure's CFA for other programs, also one that did not converge here."""
    staging.write_texts(
        {
            file.format(m): fit.syntax(dialect)
            for m, fit in fits.items()
            for dialect, file in _DIALECT_FILES.items()
        }
    )
    data = {_DATA_FILE.format(measure): fit.syntax_data().reset_index() for measure, fit in fits.items()}
    staging.write({name: partial(write_csv, table) for name, table in data.items()}, together=True)


def _about(results: RunRecord) -> Json:
    paths = {section: {"file"} for section in ("prompts", "people", "symptoms")}
    return {
        "seed": int(results.seed),
        "bootstrap": int(results.bootstrap["replicates"].max()) if len(results.bootstrap) else 0,
        "study": results.study.model_dump(mode="json", exclude_defaults=True, exclude=paths),
        "warnings": results.warnings,
        "cautions": results.cautions,
    }


def write_datapackage(
    staging: Staging, title: str, tables: Sequence[Described], sources: Mapping[str, str], about: Json
) -> None:
    staging.write_texts({DATAPACKAGE: json_text(datapackage(title, tables, staging, sources, about))})

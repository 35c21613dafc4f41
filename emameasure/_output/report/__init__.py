"""The report: one page that opens offline. It shows the results' tables and computes no statistics."""

import re
from functools import partial
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from emameasure._common.errors import counted
from emameasure._common.version import versions
from emameasure._models.cfa import invariance
from emameasure._models.cfa.fit import SALIENT
from emameasure._models.cfa.fit_indices import FIT_VERDICTS
from emameasure._models.multilevel.reliability import LOW_RELIABILITY, WANTED_RELIABILITY
from emameasure._output.number_format import MEASURES, bounded, measure_title, number
from emameasure._output.report import apa
from emameasure._output.report import conclusions as findings
from emameasure._output.report.embedding import embedded
from emameasure._output.report.privacy import Redactor
from emameasure._output.report.tables import effects, measurement, prompt_models, sample, symptoms
from emameasure._output.run_record import RunRecord


def render_report(results: RunRecord) -> str:
    """The text of report.html. The same results give the same text."""
    environment = Environment(
        loader=PackageLoader(__name__), autoescape=True, undefined=StrictUndefined, lstrip_blocks=True
    )
    environment.filters |= apa.FILTERS | {"number": number, "bounded": bounded, "counted": counted}
    environment.filters |= {"measure": MEASURES.get, "measure_title": measure_title}
    environment.tests["known"] = pd.notna
    environment.globals |= _context(results)
    page = environment.get_template("report.html").render()
    return re.sub(r"\n\s*\n(?!\[)", "\n", page) + "\n"


def _context(results: RunRecord) -> dict[str, Any]:
    redactor = Redactor.of(results)
    notes = [warning for warning in results.warnings if warning not in results.cautions]
    return {
        "results": results,
        "study": results.study,
        "tables": results.tables,
        "number": number,
        "bounded": bounded,
        "rows": partial(findings.rows, results),
        "found": findings.Findings.of(results),
        "layouts": {
            "effects": effects,
            "prompt_models": prompt_models,
            "measurement": measurement,
            "sample": sample,
            "symptoms": symptoms,
        },
        "embedded": partial(embedded, results),
        "table_numbers": apa.Numbering(),
        "paper_numbers": apa.Numbering(),
        "figure_numbers": apa.Numbering(),
        "cite": apa.Citations(),
        "cautions": [redactor.warning(caution) for caution in results.cautions],
        "notes": [redactor.warning(note) for note in notes],
        "sources": redactor.sources(),
        "settings": redactor.settings(results.study),
        "versions": versions(),
        "RELIABILITY": {"low": LOW_RELIABILITY, "wanted": WANTED_RELIABILITY},
        "FIT_VERDICTS": FIT_VERDICTS,
        "SALIENT": SALIENT,
        "ALPHA": apa.ALPHA,
        "LADDER": {"alpha": invariance.ALPHA, "cfi_drop": invariance.CFI_DROP},
    }

"""The report: one page that opens offline. It shows the results' tables and computes no statistics."""

import re
from functools import cache, partial
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from emameasure._common.errors import counted
from emameasure._common.version import versions
from emameasure._data.study.design import StudyDesign
from emameasure._models.cfa import invariance
from emameasure._models.cfa.fit_indices import FIT_VERDICTS
from emameasure._models.cfa.problems import SALIENT
from emameasure._models.multilevel.reliability import LOW_RELIABILITY, WANTED_RELIABILITY
from emameasure._output.agreement import SCORINGS, agreement
from emameasure._output.display_names import displayed
from emameasure._output.figures.cfa_plots import MOST_ALL_PAIRS
from emameasure._output.number_format import MEASURES, bounded, measure_title, number
from emameasure._output.report import apa
from emameasure._output.report import conclusions as findings
from emameasure._output.report.pictures import embedded
from emameasure._output.report.privacy import Redactor
from emameasure._output.report.tables import effects, measurement, prompt_models, sample, symptoms
from emameasure._output.report.template_cache import TemplateCache
from emameasure._output.run_record import RunRecord, scales_of
from emameasure._output.summary import NO_CFA, none_converged, nothing_compared

_CONSTANTS = {
    "number": number,
    "bounded": bounded,
    "layouts": {
        "effects": effects,
        "prompt_models": prompt_models,
        "measurement": measurement,
        "sample": sample,
        "symptoms": symptoms,
    },
    "RELIABILITY": {"low": LOW_RELIABILITY, "wanted": WANTED_RELIABILITY},
    "FIT_VERDICTS": FIT_VERDICTS,
    "SALIENT": SALIENT,
    "MOST_ALL_PAIRS": MOST_ALL_PAIRS,
    "NO_CFA": NO_CFA,
    "nothing_compared": nothing_compared,
    "none_converged": none_converged,
    "agreement": agreement,
    "ALPHA": apa.ALPHA,
    "LADDER": {"alpha": invariance.ALPHA, "cfi_drop": invariance.CFI_DROP},
}


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__name__),
        autoescape=True,
        undefined=StrictUndefined,
        lstrip_blocks=True,
        bytecode_cache=TemplateCache(__name__),
        optimized=False,  # folding constants takes longer than it saves
    )
    environment.filters |= apa.FILTERS | {"number": number, "bounded": bounded, "counted": counted}
    environment.filters |= {"measure": MEASURES.get, "measure_title": measure_title, "scoring": SCORINGS.get}
    environment.tests["known"] = pd.notna
    environment.globals |= _CONSTANTS
    return environment


def render_report(results: RunRecord) -> str:
    """The text of report.html. The same results give the same text."""
    shown, redactor = displayed(results), Redactor.of(results)
    common = {
        "whole": shown,
        "table_numbers": apa.Numbering(),
        "paper_numbers": apa.Numbering(),
        "figure_numbers": apa.Numbering(),
        "cite": apa.Citations(),
        "cautions": [redactor.warning(caution) for caution in shown.cautions],
        "notes": [redactor.warning(note) for note in shown.warnings if note not in shown.cautions],
        "sources": redactor.sources(),
        "settings": redactor.settings(results.study),
        "versions": versions(),
    }
    common["per_scale"] = _PerScale(shown, common)
    page = _environment().get_template("report.html").render(common | _context(shown))
    return re.sub(r"\n\s*\n(?!\[)", "\n", page) + "\n"


def _context(results: RunRecord, scale: str = "", key: str = "") -> dict[str, Any]:
    """`scale` goes before the titles of tables and figures, and `key` after their keys."""
    found = findings.Findings.of(results)
    return {
        "results": results,
        "study": results.study,
        "tables": results.tables,
        "design": StudyDesign.of(results.study),
        "words": found.words,
        "rows": partial(findings.rows, results),
        "found": found,
        "embedded": partial(embedded, results),
        "scale": scale,
        "scale_key": key,
    }


class _PerScale:
    """Renders a template for each scale, and says once what is the same for several."""

    def __init__(self, whole: RunRecord, common: dict[str, Any]) -> None:
        self._common = common
        scales = enumerate(scales_of(whole).items())
        self._contexts = {
            name: _context(own, name, f"-{number + 1}" if name else "") for number, (name, own) in scales
        }

    def __call__(self, template: str, heading: str = "") -> Markup:
        """`heading` is the element that names the scales, where their texts differ."""
        scales_with: dict[str, list[str]] = {}
        for name, context in self._contexts.items():
            if text := _environment().get_template(f"{template}.html").render(self._common | context).strip():
                scales_with.setdefault(text, []).append(name)
        title = Markup('<{0} class="scale">{1}</{0}>')
        return Markup("\n").join(
            (title.format(heading, apa.series(names)) if heading and len(names) < len(self._contexts) else "")
            + Markup(text)
            for text, names in scales_with.items()
        )

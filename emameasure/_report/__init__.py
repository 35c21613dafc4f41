"""The report: one page that opens offline. It shows the results' tables and computes no statistics."""

from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined

if TYPE_CHECKING:
    from emameasure._results import Results


def render_report(results: "Results") -> str:
    """The text of report.html."""
    environment = Environment(loader=PackageLoader(__name__), autoescape=True, undefined=StrictUndefined)
    return environment.get_template("report.html").render(summary=results._text(), cautions=results.cautions)

"""Reading a report as its reader would."""

import base64
from dataclasses import replace
from functools import cache
from html.parser import HTMLParser
from unittest import mock
from xml.etree import ElementTree

from emameasure._output.report import render_report
from emameasure._output.report.pictures import Picture


class Page(HTMLParser):
    """The page as a tree. It insists that every element is closed."""

    def __init__(self, source):
        super().__init__()
        self.source = source
        self._builder, self._open = ElementTree.TreeBuilder(), []
        self.feed(source)
        self.root = self._builder.close()

    def handle_starttag(self, tag, attributes):
        self._builder.start(tag, dict(attributes))
        self._open.append(tag)
        if tag in ("meta", "img", "br"):
            self.handle_endtag(tag)

    def handle_endtag(self, tag):
        assert self._open.pop() == tag
        self._builder.end(tag)
        if tag in ("td", "th", "li", "br"):
            self._builder.data(" ")

    def handle_data(self, data):
        if self._open:
            self._builder.data(data)

    def part(self, id):
        return self.root.find(f".//*[@id='{id}']")

    def text(self, id=None):
        return words(self.root.find("body") if id is None else self.part(id))

    def rows(self, table):
        return [[words(cell) for cell in row] for row in self.part(f"table-{table}").iter("tr")]

    @property
    def sections(self):
        return [section.get("id") for section in self.root.iter("section")]

    @property
    def pictures(self):
        """Each picture's SVG."""
        return [base64.b64decode(image.get("src").split(",")[1]).decode() for image in self.root.iter("img")]


def words(element):
    return " ".join("".join(element.itertext()).split())


@cache
def whole_page(results):
    return Page(render_report(results))


@cache
def text_page(results):
    """Without drawing the figures, which takes most of the time."""
    with mock.patch("emameasure._output.report.embedded", return_value=Picture("", 1, 1)):
        return Page(render_report(results))


def altered(results, table, where, **values):
    """The results with other values in the rows of a table that match the query `where`."""
    changed = results.tables[table].copy()
    for column, value in values.items():
        changed.loc[changed.eval(where), column] = value
    return replace(results, tables={**results.tables, table: changed})

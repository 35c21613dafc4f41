"""The report's pictures, read off their own axes as a reader would, show the tables' numbers."""

import re
from xml.etree import ElementTree

import numpy as np
from numpy.testing import assert_allclose

from emameasure._output import figures
from emameasure._output.figures.chart import Chart, Panel
from emameasure._output.plot_style import COLOURS
from emameasure._output.report.pictures.layout import svg_of
from tests.output.report import cases


def numbers(text):
    return np.array(re.findall(r"-?[\d.]+", text), float)


class Reading:
    """A picture with one panel."""

    def __init__(self, chart):
        self.root = ElementTree.fromstring(re.sub(' xmlns=".*?"', "", svg_of(chart)))
        self.labels = [
            (group.get("text-anchor"), numbers(group.get("transform"))[:2], " ".join(group.itertext()))
            for group in self.root.iterfind("g[@text-anchor]")
        ]

    def values(self, points, axis):
        """Where the points lie on the x axis (0) or the y axis (1), going by the labels of its ticks."""
        ticks = [
            (place[axis], float(text.replace("−", "-")))
            for anchor, place, text in self.labels
            if anchor == ("middle", "end")[axis] and re.fullmatch(r"−?[\d.]+", text)
        ]
        return np.polyval(np.polyfit(*zip(*ticks, strict=True), 1), np.asarray(points)[..., axis])

    def markers(self, colour):
        """The markers of one colour, apart from those in the legend."""
        legend = self.labels[0][1][1]
        found = np.array(
            [
                numbers(group.get("transform")) * [float(use.get("x")), float(use.get("y"))]
                for group in self.root.iterfind(f"g[@stroke='{colour}']")
                for use in group
            ]
        )
        return found[np.abs(found[:, 1] - legend) > 1]

    def row_of(self, point):
        rows = [(abs(place[1] - point[1]), text) for anchor, place, text in self.labels if anchor == "end"]
        return min(rows)[1]


def test_the_forest_plot_has_each_estimate_and_interval_in_its_row():
    results = cases.default()
    picture, effects = Reading(figures.effects(results)), results.effects.query("method == 'multilevel'")
    markers = picture.markers(COLOURS[0])
    assert_allclose(picture.values(markers, 0), effects["estimate"], atol=0.001)
    rows = ["Average", "Stressor- independent", "Stressor- present", "Stressor- reactive", "Stressor- rise"]
    assert [picture.row_of(marker) for marker in markers] == rows
    lines = [numbers(path.get("d")) for path in picture.root.iterfind(f"path[@stroke='{COLOURS[0]}']")]
    ends = np.concatenate([line for line in lines if len(line) % 4 == 0]).reshape(-1, 2, 2)
    assert_allclose(picture.values(ends, 0), effects[["ci_low", "ci_high"]], atol=0.001)


def test_the_scree_plot_has_the_eigenvalues():
    results = cases.default()
    picture = Reading(figures.scree(results))
    table = results.eigenvalues
    shown = [*table.index, *table.index[table["kept"]]]  # those that were kept get a second, filled marker
    markers = picture.markers(COLOURS[0])
    assert_allclose(picture.values(markers, 0), table["component"][shown], atol=0.01)
    assert_allclose(picture.values(markers, 1), table["eigenvalue"][shown], atol=0.01)


def test_a_cloud_of_many_dots_keeps_their_places_in_little_space():
    x, panel = np.random.default_rng(0).uniform(10, 20, 50_000), Panel()
    panel.plot(x, x**2, color="red", linestyle="none", marker="o", markersize=3, alpha=0.3, rasterized=True)
    picture = Reading(Chart((4, 3), [panel]))
    cloud = picture.root.find("g[@stroke='red']")
    steps = (numbers(path.get("d").replace("h0", " ")).reshape(-1, 2) for path in cloud)
    dots = np.concatenate([moves.cumsum(axis=0) for moves in steps]) * numbers(cloud.get("transform"))
    assert 100 < len(dots) < 1000
    assert_allclose(np.sqrt(picture.values(dots, 1)), picture.values(dots, 0), atol=0.15)

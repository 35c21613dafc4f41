"""Boxes, ellipses and arrows, placed in inches from the top left corner."""

from emameasure._output.figures.chart import Arc, Arrow, Axis, Chart, Panel, Point, Shape, Text


class Diagram:
    def __init__(self, width: float, height: float) -> None:
        panel = Panel(x=Axis(limits=(0, width)), y=Axis(limits=(height, 0)))
        self.chart, self._marks = Chart((width, height), [panel], bare=True), panel.marks

    def box(self, centre: Point, size: Point, text: str) -> None:
        self._marks += [Shape(centre, size, round=False), Text(centre, text)]

    def ellipse(self, centre: Point, size: Point, text: str) -> None:
        self._marks += [Shape(centre, size, round=True), Text(centre, text)]

    def arrow(self, *corners: Point, weak: bool = False) -> None:
        self._marks.append(Arrow(corners, bool(weak)))

    def arc(self, top: Point, bottom: Point, bulge: float) -> None:
        """A covariance, which bends `bulge` inches to the right."""
        bend = 4 / 3 * bulge
        self._marks.append(Arc([top, (top[0] + bend, top[1]), (bottom[0] + bend, bottom[1]), bottom]))

    def text(self, centre: Point, text: str, *, backed: bool = False) -> None:
        self._marks.append(Text(centre, text, backed=backed))

"""Boxes, ellipses and arrows, placed in inches from the top left corner."""

from typing import TYPE_CHECKING, Any

from emameasure._output.plot_style import COLOURS, GUIDE_COLOUR, new_figure

if TYPE_CHECKING:
    from matplotlib.patches import Patch

Point = tuple[float, float]


class Diagram:
    def __init__(self, width: float, height: float) -> None:
        self.figure, self._axes = new_figure(size=(width, height))
        self.figure.set_layout_engine("none")
        self._axes.set(position=(0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
        self._axes.set_axis_off()

    def box(self, centre: Point, size: Point, text: str) -> None:
        from matplotlib.patches import Rectangle

        corner = centre[0] - size[0] / 2, centre[1] - size[1] / 2
        self._add(Rectangle(corner, *size, facecolor="white", edgecolor="#333333", linewidth=0.8))
        self.text(centre, text)

    def ellipse(self, centre: Point, size: Point, text: str) -> None:
        from matplotlib.patches import Ellipse

        self._add(Ellipse(centre, *size, facecolor="#e3f0f8", edgecolor=COLOURS[0]))
        self.text(centre, text)

    def arrow(self, *corners: Point, weak: bool = False) -> None:
        from matplotlib.patches import FancyArrowPatch
        from matplotlib.path import Path

        look: dict[str, Any] = {"linestyle": "--" if weak else "-", "color": "#333333", "linewidth": 0.7}
        self._add(FancyArrowPatch(path=Path(corners), arrowstyle="-|>", mutation_scale=8, **look))

    def arc(self, top: Point, bottom: Point, bulge: float) -> None:
        """A covariance, which bends `bulge` inches to the right."""
        from matplotlib.patches import FancyArrowPatch
        from matplotlib.path import Path

        bend = 4 / 3 * bulge
        corners = [top, (top[0] + bend, top[1]), (bottom[0] + bend, bottom[1]), bottom]
        path = Path(corners, [Path.MOVETO, *[Path.CURVE4] * 3])
        self._add(
            FancyArrowPatch(
                path=path, arrowstyle="<|-|>", mutation_scale=6, color=GUIDE_COLOUR, linewidth=0.6
            )
        )

    def text(self, centre: Point, text: str, *, backed: bool = False) -> None:
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6} if backed else None
        look = {"ha": "center", "va": "center", "fontsize": 9}
        self._axes.text(*centre, text, bbox=backing, **look)

    def _add(self, patch: "Patch") -> None:
        # Unlike add_patch, this does not work out data limits, which are fixed.
        self._axes.add_artist(patch)

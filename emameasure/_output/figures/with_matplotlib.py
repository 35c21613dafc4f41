"""A chart as a matplotlib figure."""

from typing import TYPE_CHECKING, Any

from emameasure._output.figures import chart as marks
from emameasure._output.figures.chart import OUTLINE_COLOUR, Axis, Chart, Mark, Panel
from emameasure._output.plot_style import COLOURS, GUIDE_COLOUR, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure_of(chart: Chart) -> "Figure":
    from matplotlib.lines import Line2D

    sharing = {"sharex": chart.share_x, "sharey": chart.share_y}
    figure, grid = new_figure(chart.rows, chart.columns, size=chart.size, squeeze=False, **sharing)
    for spare in grid.flat[len(chart.panels) :]:
        spare.remove()
    for position, (axes, panel) in enumerate(zip(figure.axes, chart.panels, strict=True)):
        for mark in panel.marks:
            _draw(axes, mark)
        _finish(axes, panel)
        if chart.is_lowest(position):
            axes.tick_params(labelbottom=True)
    if chart.bare:
        figure.set_layout_engine("none")
        figure.axes[0].set_position((0, 0, 1, 1))
        figure.axes[0].set_axis_off()
    if chart.keys:
        figure.legend(
            [Line2D([], [], **style) for _, style in chart.keys],
            [plain(name) for name, _ in chart.keys],
            loc="outside upper center",
            ncols=chart.key_columns,
            frameon=False,
            handletextpad=0.4,
            columnspacing=1.2,
        )
    return figure


def _draw(axes: Any, mark: Mark) -> None:
    from matplotlib.patches import Ellipse, FancyArrowPatch, Rectangle
    from matplotlib.path import Path

    match mark:
        case marks.Line(x, y, style):
            axes.plot(x, y, **style)
        case marks.Rule(at, upright, style):
            (axes.axvline if upright else axes.axhline)(at, **style)
        case marks.Band(low, high):
            axes.axhspan(low, high, color=marks.BAND_COLOUR, linewidth=0, zorder=0)
        case marks.ErrorBars(marks.Line(x, y, style), reach):
            axes.errorbar(x, y, reach, capsize=3, ecolor=OUTLINE_COLOUR, elinewidth=1, **style)
        case marks.Heat(values):
            axes.pcolormesh(
                values, cmap="RdBu", vmin=-marks.HEAT_LIMIT, vmax=marks.HEAT_LIMIT, edgecolor="white"
            )
        case marks.Text(centre, text, size, backed):
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6} if backed else None
            axes.text(*centre, plain(text), bbox=backing, ha="center", va="center", fontsize=size)
        case marks.Shape(centre, size, True):
            axes.add_artist(Ellipse(centre, *size, facecolor=marks.ELLIPSE_COLOUR, edgecolor=COLOURS[0]))
        case marks.Shape((x, y), (width, height)):
            look: dict[str, Any] = {"facecolor": "white", "edgecolor": OUTLINE_COLOUR, "linewidth": 0.8}
            axes.add_artist(Rectangle((x - width / 2, y - height / 2), width, height, **look))
        case marks.Arrow(corners, weak):
            look = {"linestyle": "--" if weak else "-", "color": OUTLINE_COLOUR, "linewidth": 0.7}
            axes.add_artist(FancyArrowPatch(path=Path(corners), arrowstyle="-|>", mutation_scale=8, **look))
        case marks.Arc(corners):
            path, look = (
                Path(corners, [Path.MOVETO, *[Path.CURVE4] * 3]),
                {"color": GUIDE_COLOUR, "linewidth": 0.6},
            )
            axes.add_artist(FancyArrowPatch(path=path, arrowstyle="<|-|>", mutation_scale=6, **look))


def _finish(axes: Any, panel: Panel) -> None:
    # A given height saves matplotlib from measuring every tick to place the title.
    axes.set_title(plain(panel.title), loc="left", fontsize="medium", y=1.0)
    if not panel.framed:
        axes.spines[:].set_visible(False)
    _set_axis(axes, "x", panel.x)
    _set_axis(axes, "y", panel.y)


def _set_axis(axes: Any, name: str, axis: Axis) -> None:
    own = getattr(axes, f"{name}axis")
    own.set_label_text(axis.label)
    if axis.log:
        axes.set(**{f"{name}scale": "log"})
        axes.minorticks_off()
    if axis.ticks:
        own.set_ticks(axis.ticks[0], [plain(text) for text in axis.ticks[1]])
    elif axis.bins or axis.whole:
        axes.locator_params(axis=name, nbins=axis.bins or "auto", integer=axis.whole)
    if written := axis.written:
        own.set_major_formatter(lambda value, _: written(value))
    if axis.limits != (None, None):
        axes.set(**{f"{name}lim": axis.limits})
    if not axis.strokes:
        own.set_tick_params(length=0)
    if axis.small:
        own.set_tick_params(labelsize="small", labelrotation=90 * axis.turned)
    if axis.grid:
        own.grid(color=marks.GRID_COLOUR)

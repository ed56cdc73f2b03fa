"""Pictures on Matplotlib figures that need no pyplot and no screen."""

from collections.abc import Mapping, Sequence
from io import BytesIO
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from bayeschar.base.messages import InputError
from bayeschar.plots.pictures.chart import Panel
from bayeschar.plots.pictures.colours import BLANK, GREY
from bayeschar.plots.pictures.maps import Map, has_room

LABELLED_COLUMNS = 8  # of a map whose cells hold numbers; more would need a poster
_COLUMNS = 3  # of panels side by side


class NotebookFigure(Figure):
    """A figure that a notebook can show although pyplot has never set up its display."""

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """Sizes are in inches."""
    return NotebookFigure(figsize=(width, height), layout="constrained")


def new_axes(
    given: Any, width: float, height: float, count: int = 1, columns: int = _COLUMNS
) -> list[Axes]:
    """`count` axes: those `given`, or new ones of this size in rows of `columns`."""
    if given is not None:
        axes = list(np.ravel(np.array(given, object)))
        if len(axes) != count:
            raise InputError(f"This plot needs {count} axes; got {len(axes)}.")
        return axes
    columns, rows = min(columns, count), -(-count // columns)
    figure = new_figure(columns * width, rows * height)
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def stacked_axes(given: Any, width: float, height: float, count: int = 1) -> list[Axes]:
    """As `new_axes`, but each is followed by a low one beneath it, for its residuals."""
    if given is not None:
        return new_axes(given, width, height, 2 * count)
    columns, rows, axes = min(_COLUMNS, count), -(-count // _COLUMNS), []
    figure = new_figure(columns * width, rows * height)
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=(3, 1) * rows)
    for row, column in (divmod(place, columns) for place in range(count)):
        top = figure.add_subplot(grid[2 * row, column])
        top.tick_params(labelbottom=False)
        axes += [top, figure.add_subplot(grid[2 * row + 1, column], sharex=top)]
    return axes


def literal(text: str) -> str:
    """A user's text, safe from being read as mathtext."""
    return text.replace("$", r"\$")


def legend(ax: Axes, **placement: Any) -> None:
    """Of all that has a `gid`. Matplotlib would drop a label that starts with an underscore."""
    handles = [artist for artist in (*ax.collections, *ax.lines) if artist.get_gid()]
    labels = [literal(str(artist.get_gid())) for artist in handles]
    if handles:
        ax.legend(handles, labels, frameon=False, fontsize="small", **placement)


def draw(panels: Sequence[Panel], axes: list[Axes], key: Mapping[str, Any] | None = None) -> Figure:
    """Each panel into its axes. `key` places a legend in the first."""
    for panel, ax in zip(panels, axes, strict=True):
        for kind, x, y, colour, style, label in panel.marks:
            look: dict[str, Any] = {"color": colour, "gid": label or None}
            if kind == "band":
                ax.fill_between(x, *np.broadcast_to(y, (2, np.size(x))), alpha=0.2, lw=0, **look)
            elif kind == "bars":
                segments = np.transpose(np.broadcast_arrays(x, y))
                ax.add_collection(LineCollection(list(segments), **look))
            elif np.size(x):
                ax.plot(x, y, style or "-", ms=4, lw=0.8 if colour == GREY else 1.5, **look)
        ax.set(xlabel=literal(panel.x_label), ylabel=panel.y_label)
        ax.set_title(literal(panel.title), fontsize="medium")
        ax.ticklabel_format(useOffset=False)
        ax.locator_params("x", nbins=5)
        for limits, set_limits in ((panel.x_limits, ax.set_xlim), (panel.y_limits, ax.set_ylim)):
            if limits != (None, None):
                set_limits(*limits)
        if panel.rows:
            ax.set_yticks(range(len(panel.rows)), [name for name, *_ in panel.rows])
        if notes := [row[1] for row in panel.rows if len(row) > 1]:
            ax.secondary_yaxis("right").set_yticks(range(len(notes)), notes)
        for row in range(0, len(panel.rows), 2):
            ax.axhspan(row - 0.5, row + 0.5, color="0.96", zorder=0)
    if key is not None:
        legend(axes[0], **key)
    return cast(Figure, axes[0].figure.figure)  # the root, also from within a subfigure


def draw_maps(grids: Sequence[Map], given: Any) -> Figure:
    """Maps of one block, two to a row."""
    block = grids[0].block
    labelled, (rows, columns) = has_room(block, LABELLED_COLUMNS), block.shape
    height, width = (max(3.6, 0.55 * count + 0.9) if labelled else 4.0 for count in block.shape)
    axes = new_axes(given, width + 0.9, height, len(grids), columns=2)
    for ax, grid in zip(axes, grids, strict=True):
        scale, extent = grid.scale, (0.5, columns + 0.5, rows + 0.5, 0.5)
        colours = LinearSegmentedColormap.from_list("", scale.stops).with_extremes(bad=BLANK)
        image = ax.imshow(grid.values, colours, extent=extent, interpolation="nearest")
        image.set_clim(scale.low, scale.high)
        bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
        ticks = np.linspace(scale.low, scale.high, len(scale.labels))
        bar.set_ticks(ticks.tolist(), labels=scale.labels)
        ax.set(xlabel="input", ylabel="output", aspect="equal" if rows == columns else "auto")
        ax.set_title(literal(grid.title), fontsize="medium")
        for axis, ports in ((ax.xaxis, block.inputs), (ax.yaxis, block.outputs)):
            step = -(-len(ports) // 16)  # more labels would run together
            axis.set_ticks(range(step, len(ports) + 1, step), map(str, ports[step - 1 :: step]))
        _, dark = scale.paint(grid.values)
        for (i, j), text in np.ndenumerate(grid.texts) if labelled else ():
            text = text.replace("(", "\n(") if columns > 3 else text
            cell = ax.text(j + 1, i + 1, text, size=8, ha="center", va="center", in_layout=False)
            cell.set_color("white" if dark[i, j] else "black")
    return cast(Figure, axes[0].figure.figure)

"""A circuit's drawing in Matplotlib."""

from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Patch

from bayeschar.plots import canvas
from bayeschar.plots.pictures.circuit import MARGIN, SCALE, SCALE_TITLE, Drawing

__all__: list[str] = []

_PIXELS_AN_INCH, _WIDEST = 72, 30  # the second in inches; a larger circuit is drawn smaller
_KEY_HEIGHT = 62  # pixels


def draw_circuit(drawing: Drawing, given: Axes | None) -> Figure:
    scale = max(_PIXELS_AN_INCH, drawing.width / _WIDEST)
    height = drawing.height + _KEY_HEIGHT * drawing.is_fitted
    (ax,) = canvas.new_axes(given, max(drawing.width / scale, 5.5) + 0.1, height / scale + 0.1)
    size = 9.5 * _PIXELS_AN_INCH / scale
    ax.hlines(drawing.guides, MARGIN - 6, drawing.width - MARGIN + 6, "0.4", lw=0.8, zorder=0)
    for mode, y in enumerate(drawing.guides.tolist(), 1):
        for x in (10, drawing.width - 10):
            ax.text(x, y, str(mode), size=size, weight="bold", ha="center", va="center")
    for box in drawing.boxes:
        edge: Any = {"ec": "black", "lw": 2.2} if box.is_marked else {"ec": "0.4", "lw": 0.6}
        corner, style = (box.x, box.y), "round,pad=0,rounding_size=4"
        ax.add_patch(FancyBboxPatch(corner, box.width, box.height, style, fc=box.fill, **edge))
        middle, level = box.x + box.width / 2, box.y + box.height / 2
        ax.text(
            middle, level, box.text, size=size, color=box.ink, ha="center", va="center_baseline"
        )
        ax.text(middle, box.y - 3, str(box.number), size=0.75 * size, color="0.35", ha="center")
    ax.set(xlim=(0, drawing.width), ylim=(height, 0), aspect="equal")
    ax.set_axis_off()
    if drawing.is_fitted:
        colours = LinearSegmentedColormap.from_list("", SCALE.stops)
        place = (drawing.width / 2 - 185, drawing.height + 4, 190, 8)
        bar = ax.figure.colorbar(
            ScalarMappable(Normalize(SCALE.low, SCALE.high), colours),
            ax.inset_axes(place, transform=ax.transData),
            orientation="horizontal",
        )
        bar.set_ticks(
            np.linspace(SCALE.low, SCALE.high, 5).tolist(), labels=SCALE.labels, size=size
        )
        bar.set_label(SCALE_TITLE, size=0.9 * size)
        ax.legend(
            [Patch(fc=fill, ec="0.4", lw=0.6) for fill in drawing.key.values()],
            list(drawing.key),
            loc="upper left",
            bbox_to_anchor=(drawing.width / 2 + 20, drawing.height - 4),
            bbox_transform=ax.transData,
            frameon=False,
            fontsize=0.9 * size,
        )
    return cast(Figure, ax.figure.figure)

"""Repeated results of one device, side by side."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayeschar.base.messages import InputError
from bayeschar.base.notation import SYMBOLS
from bayeschar.estimate.quantities import ANGLES
from bayeschar.plots import canvas
from bayeschar.plots.pictures.chart import Z_95, Mark, Panel
from bayeschar.plots.pictures.colours import CYCLE, GREY
from bayeschar.result.comparison.repeats import Repeats

__all__: list[str] = []


def agreement(repeats: Repeats, names: Sequence[str], moved: np.ndarray, most: int) -> Figure:
    if most < 1:
        raise InputError(f"most: expected at least 1; got {most}.")
    looks = list(zip(names, cycle(CYCLE), cycle("osD^vPX*")))
    offsets = repeats.value - np.average(repeats.value, 0, repeats.sd.clip(1e-9) ** -2)
    ranked, panels = np.argsort(-abs(repeats.z).max(0)), []
    for quantity, rms in repeats.rms_z(repeats.z).items():
        shown = sorted([n for n in ranked if repeats.parameters[n].quantity == quantity][:most])
        edges = (len(shown) - 0.5, -0.5)
        marks = [Mark("line", [0, 0], edges, GREY)]
        for place, (_, colour, marker) in enumerate(looks):
            x, reach = offsets[place, shown], Z_95 * repeats.sd[place, shown]
            y = np.arange(len(shown)) + (place - (len(names) - 1) / 2) * 0.75 / len(names)
            marks += [
                Mark("bars", [x - reach, x + reach], y, colour),
                Mark("dots", x, y, colour, marker),
            ]
        symbol, unit = SYMBOLS[quantity], " (rad)" * (quantity in ANGLES)
        rows = tuple(
            ("moved  " * int(moved[n]) + "{}[{},{}]".format(symbol, *repeats.parameters[n][1:]),)
            for n in shown
        )
        x_label, title = f"{symbol} − weighted mean{unit}", f"95 % intervals; rms z = {rms:.2g}"
        panels.append(Panel(marks, x_label, title=title, y_limits=edges, rows=rows))
    height = 1.6 + max(len(panel.rows) for panel in panels) * max(0.09 * len(names), 0.24)
    figure = canvas.draw(panels, canvas.new_axes(None, 4.4, height, len(panels)))
    handles = [Line2D([], [], color=colour, marker=marker, ms=4) for _, colour, marker in looks]
    labels = [canvas.literal(name) for name in names]
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure

"""A lab's own intervals beside the posterior's."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayeschar.base.messages import InputError
from bayeschar.base.notation import SYMBOLS
from bayeschar.estimate.quantities import ANGLES
from bayeschar.plots import canvas
from bayeschar.plots.pictures.chart import Mark, Panel
from bayeschar.plots.pictures.colours import CYCLE, GREY
from bayeschar.result.comparison.contrast import labels
from bayeschar.result.comparison.differences import most_different

__all__: list[str] = []


def crosscheck(table: pd.DataFrame, yardstick: str, sentence: str, most: int) -> Figure:
    if most < 1:
        raise InputError(f"most: expected at least 1; got {most}.")
    looks = [("value", "", CYCLE[0], "o"), ("posterior", "posterior_", CYCLE[1], "s")]
    panels = []
    for quantity, all_rows in table[table.quantity != "gamma"].groupby("quantity", sort=False):
        rows = most_different(all_rows, most)
        edges, centre = (len(rows) - 0.5, -0.5), rows.posterior.to_numpy()
        marks = [Mark("line", [0, 0], edges, GREY)]
        for offset, (value, prefix, colour, marker) in zip((-0.18, 0.18), looks, strict=True):
            y = np.arange(len(rows)) + offset
            ends = [rows[prefix + end].to_numpy() - centre for end in ("lower", "upper")]
            marks += [
                Mark("bars", ends, y, colour),
                Mark("dots", rows[value].to_numpy() - centre, y, colour, marker),
            ]
        findings = rows.finding.str.replace("_", " ")
        names = tuple((f"{f}  {n}".strip(),) for f, n in zip(findings, labels(rows), strict=True))
        x_label = f"{SYMBOLS[quantity]} − the posterior's{' (rad)' * (quantity in ANGLES)}"
        panels.append(Panel(marks, x_label, title="95 % intervals", y_limits=edges, rows=names))
    if panels:
        height = 2.1 + 0.26 * max(len(panel.rows) for panel in panels)
        figure = canvas.draw(panels, canvas.new_axes(None, 4.4, height, len(panels)))
        handles = [Line2D([], [], color=colour, marker=mark, ms=4) for *_, colour, mark in looks]
        names_in_key = ["as given", yardstick]
        figure.legend(handles, names_in_key, loc="outside lower center", ncols=2, frameon=False)
    else:
        figure = canvas.new_figure(8.8, 1.0)
    figure.suptitle(canvas.literal(textwrap.fill(sentence, 105)), fontsize="medium")
    return figure

"""Counts of several photons beside their predictions."""

from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayeschar.base.messages import InputError
from bayeschar.plots import canvas
from bayeschar.plots.pictures.colours import BLUE, GREY, INK, VERMILION

__all__: list[str] = []


def validation(table: pd.DataFrame, most: int, tvd: float, noise: float, p_value: float) -> Figure:
    if most < 1:
        raise InputError(f"most: expected at least 1; got {most}.")
    shown = table.loc[table.z.abs().nlargest(most).index].sort_index()
    top, bottom = canvas.stacked_axes(None, max(7.0, 1.5 + 0.17 * len(shown)), 5.0)
    x, has_one_input = np.arange(len(shown)), table.inputs.nunique() == 1
    band = top.bar(x, shown.upper - shown.lower, 0.8, shown.lower, color=BLUE, alpha=0.2)
    predicted = top.hlines(shown.expected, x - 0.4, x + 0.4, BLUE)
    (apart,) = top.plot(x, shown.distinguishable, "x", color=VERMILION, ms=5)
    (counted,) = top.plot(x, shown.counts, "o", color=INK, ms=4, clip_on=False)
    top.set(ylabel="events", xlim=(-0.7, len(shown) - 0.3))
    top.set_ylim(0, 1.05 * shown[["upper", "counts", "distinguishable"]].max(axis=None) + 0.1)
    title = f"Distance {tvd:.3f}, where shot noise gives {noise:.3f}; p = {p_value:.2g}"
    if len(shown) < len(table):
        title += f"\nThe {len(shown)} of {len(table):,} patterns that miss most"
    top.set_title(title, fontsize="medium")

    bottom.axhspan(-2, 2, color=GREY, alpha=0.25, lw=0)
    bottom.axhline(0, color=GREY, lw=0.8)
    bottom.plot(x, shown.z, "o", color=INK, ms=4)
    labels = shown.outputs if has_one_input else shown.inputs + " → " + shown.outputs
    bottom.set_xticks(x, labels, rotation=90, fontsize="small")
    meaning = f"outputs, for inputs {shown.inputs.iloc[0]}" if has_one_input else "inputs → outputs"
    bottom.set(xlabel=meaning, ylabel="miss (sd)")
    figure = cast(Figure, top.figure)
    handles: list[Any] = [counted, (band, predicted), apart]
    figure.legend(
        handles,
        ["counted", "predicted, with 95 % range", "distinguishable photons"],
        loc="outside lower center",
        ncols=3,
        frameon=False,
    )
    return figure

"""A pulsed histogram, and the areas of its peaks."""

import numpy as np
from matplotlib.figure import Figure

from bayeschar.io.readers.histogram import HistogramFile
from bayeschar.plots.canvas import literal, new_figure
from bayeschar.plots.pictures.colours import BLUE, INK, VERMILION
from bayeschar.scans.comb import CORE_REACH
from bayeschar.scans.comb_areas import CENTRE, FAR
from bayeschar.scans.histogram import CombFit

__all__: list[str] = []

_PERIODS_SHOWN = 4.5  # on each side; more would hide the peaks' shapes


def histogram(data: HistogramFile, fit: CombFit, title: str) -> Figure:
    """The counts around the central peak, above the area of every peak."""
    figure = new_figure(6.4, 5.6)
    top, bottom = figure.subplots(2, height_ratios=(3, 2))
    comb, areas = fit.comb, fit.areas
    shown = abs(data.time - fit.centre) < _PERIODS_SHOWN * comb.period
    top.plot(data.time[shown], data.counts[shown], color=INK, lw=0.6, drawstyle="steps-mid")
    top.axhline(areas.background, color=BLUE, label="background")
    low, high = fit.centre + comb.period * CORE_REACH * np.array([-1, 1])
    top.axvspan(low, high, color=VERMILION, alpha=0.15, lw=0)
    top.set_yscale("symlog", linthresh=comb.one_count, linscale=0.4)
    top.set(title=literal(title), xlabel=f"time ({data.unit})", ylabel="counts")
    top.set_ylim(0, 2 * data.counts[shown].max())
    top.locator_params(axis="x", nbins=6)

    number = np.arange(len(areas.kinds)) - fit.central_peak
    bottom.axhline(1, color=INK, lw=0.5)
    for chosen, style, colour, label in (
        (areas.kinds == CENTRE, "D", VERMILION, "central peak"),
        (areas.kinds == FAR, "o", BLUE, "far peaks"),
        (~np.isin(areas.kinds, (CENTRE, FAR)), "x", INK, "other peaks"),
    ):
        bottom.plot(number[chosen], areas.areas[chosen], style, color=colour, ms=4, label=label)
    bottom.update_datalim([(0, 0)])
    bottom.set(xlabel="periods from the centre", ylabel="area over a far peak's")
    bottom.locator_params(axis="x", integer=True)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    return figure

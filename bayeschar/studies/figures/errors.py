"""Drawing Figs. 9 and 10."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeschar.plots.canvas import new_figure
from bayeschar.plots.pictures.colours import BLUE, GREEN, INK, VERMILION
from bayeschar.studies.figures.sweeps import JOINT, LIMIT, Sweep


def plot_sweep(sweep: Sweep, table: pd.DataFrame) -> Figure:
    """The mean error, as in the paper, and the median, which rare wrong signs do not rule."""
    against_mismatch = sweep.axis == "one_minus_gamma"
    figure = new_figure(10.5, 5.4)
    axes = figure.subplots(1, 2, sharey=True)
    for ax, statistic in zip(axes, ("mean", "median"), strict=True):
        _draw_curves(ax, sweep, table, statistic)
        ax.set(yscale="log", title=f"{statistic} over the devices")
        ax.grid(alpha=0.25)
        if against_mismatch:
            ax.set_xscale("symlog", base=2, linthresh=2**-10, linscale=0.5)
            ax.set(xlabel="mode mismatch 1 − γ", xlim=(-(2**-12), 2**-3.7))
        else:
            ax.set(xscale="log", xlabel="far-delay coincidences a point")
    axes[0].set_ylabel("error (half the trace norm of estimate − truth)")
    subject = "mode mismatch" if against_mismatch else "shot noise"
    figure.suptitle(f"Fig. {sweep.name}. Error against {subject}, on simulated 5-mode devices")
    key = axes[0].get_legend_handles_labels()
    figure.legend(*key, loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    return figure


def _draw_curves(ax: Axes, sweep: Sweep, table: pd.DataFrame, statistic: str) -> None:
    good, poor = sweep.series
    styles = {good: (BLUE, "o-"), poor: (VERMILION, "s-"), JOINT: (GREEN, "^-"), LIMIT: (INK, "--")}
    for name, curve in table.groupby("series", sort=False):
        (colour, style), x = styles[name], curve[sweep.axis]
        label = "joint estimate: the unitary mode, not sampled" if name == JOINT else name
        label += f" ({curve['devices'].max():,} devices)"
        ax.plot(x, curve[statistic], style, color=colour, ms=4, lw=1.3, label=label)
        if statistic == "mean" and name != LIMIT:
            # A mean that one device rules has a bar down to zero, which a log axis cannot show.
            bars = curve["mean_se"].clip(upper=0.7 * curve["mean"]), curve["mean_se"]
            ax.errorbar(x, curve["mean"], bars, fmt="none", color=colour, lw=0.7)
        if name in sweep.series:
            theirs, label = curve[f"published_{statistic}"], f"{name}, as published (1,000 devices)"
            ax.plot(x, theirs, f"{style[0]}:", color=colour, mfc="none", lw=0.8, label=label)

"""The picture of a coverage study."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeschar.plots.canvas import legend, literal, new_figure
from bayeschar.plots.pictures.colours import INK, method_colours
from bayeschar.studies.scoring import LEVELS, QUANTITIES

_RANK_BINS = 10


def plot_coverage(summary: pd.DataFrame, runs: pd.DataFrame, entries: pd.DataFrame) -> Figure:
    """From the tables of a `Coverage`."""
    colours = method_colours(list(summary.index)) | {"recommended": INK}
    figure = new_figure(12.5, 4.4)
    errors, intervals, ranks = figure.subplots(1, 3)
    _errors(errors, summary, runs, colours)
    _intervals(intervals, summary, colours)
    entries = entries[entries["quantity"].isin(QUANTITIES)]
    _ranks(ranks, entries[entries["method"].isin(runs.loc[runs["bayesian"], "model"])], colours)
    figure.suptitle(f"{runs['device'].nunique():,} simulated experiments")
    return figure


def _errors(ax: Axes, summary: pd.DataFrame, runs: pd.DataFrame, colours: dict[str, str]) -> None:
    for place, method in enumerate(summary.index):
        errors = runs.loc[runs["method"] == method, "error"]
        places = place + np.linspace(-0.25, 0.25, len(errors) + 2)[1:-1]
        ax.plot(places, errors, ".", color=colours[method], ms=4, alpha=0.6)
        ax.hlines(errors.mean(), place - 0.35, place + 0.35, color=colours[method], lw=2)
    limit = summary["limit"].iloc[0]
    if np.isfinite(limit):
        ax.axhline(limit, color=INK, ls="--", lw=1, gid="mean Cramér–Rao limit")
    ax.set_xticks(range(len(colours)), map(literal, summary.index), rotation=20, ha="right")
    ax.set(yscale="log", ylabel="error of the matrix", title="Each run's error, and the mean")
    legend(ax, loc="upper right")


def _intervals(ax: Axes, summary: pd.DataFrame, colours: dict[str, str]) -> None:
    places = np.arange(len(QUANTITIES))
    shifts = np.linspace(-0.35, 0.35, len(summary) + 2)[1:-1]
    for level, filled in zip(LEVELS, (False, True), strict=True):
        ax.axhline(level, color=INK, ls="--", lw=0.8)
        for shift, (method, row) in zip(shifts, summary.iterrows(), strict=True):
            shares, errors = (
                100 * row[[f"{name}_{level}{part}" for name in QUANTITIES]] for part in ("", "_se")
            )
            colour = colours[method]
            face = colour if filled else "white"
            bars = ax.errorbar(
                places + shift, shares, errors, fmt="o", color=colour, mfc=face, ms=5
            )
            bars.lines[0].set_gid(method if filled else None)
    ax.set_xticks(places, list(QUANTITIES.values()))
    ax.set(xlim=(-0.5, 2.5), ylim=(min(ax.get_ylim()[0] - 12, 45), 102))
    ax.set(
        ylabel="intervals that hold the truth (%)", title="68 % (open) and 95 % (filled) intervals"
    )
    legend(ax, loc="lower center", ncols=3, columnspacing=0.6, handletextpad=0.1)


def _ranks(ax: Axes, posteriors: pd.DataFrame, colours: dict[str, str]) -> None:
    edges = np.linspace(0, 1, _RANK_BINS + 1)
    for method, entries in posteriors.groupby("method", sort=False):
        # The entries of one device move together, so the errors are taken over devices.
        by_device = entries.groupby("device")["rank"]
        heights = np.array([np.histogram(ranks, edges, density=True)[0] for _, ranks in by_device])
        se = heights.std(0) / np.sqrt(max(len(heights) - 1, 1))
        centres, mean = (edges[1:] + edges[:-1]) / 2, heights.mean(0)
        ax.plot(centres, mean, ".-", color=colours[method], gid=method)
        ax.fill_between(centres, mean - se, mean + se, color=colours[method], alpha=0.15, lw=0)
    ax.axhline(1, color=INK, ls="--", lw=0.8)
    ax.set(
        xlim=(0, 1), ylim=(0, max(2, ax.get_ylim()[1])), title="Ranks of γ, α and θ: flat is right"
    )
    ax.set(xlabel="share of the posterior's draws below the truth", ylabel="density")
    legend(ax, loc="lower center", ncols=3)

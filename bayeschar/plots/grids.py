"""Plots over (output, input)."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayeschar.data import ExperimentData
from bayeschar.display import maps
from bayeschar.display.colours import BLANK
from bayeschar.display.intervals import check_name
from bayeschar.messages import InputError
from bayeschar.plots.canvas import figure_of, literal, several_axes
from bayeschar.result import Result
from bayeschar.result.verdict import CROSS_CHECK

_MOST_LABELLED = 8


def matrix(
    result: Result, method: str | None = None, *, axes: Sequence[Axes] | None = None
) -> Figure:
    """The modulus and the phase of the matrix, with their uncertainty.

    Up to 8 modes each cell gives its value and sd. Beyond, the sd has two maps of its own, which
    are left out if only two `axes` are given.
    """
    grids = maps.matrix_maps(result, method)
    crowded = result.experiment.modes > _MOST_LABELLED
    if crowded if axes is None else np.size(np.array(axes, object)) == 4:
        grids += maps.spread_maps(result, method)
    return _draw(grids, axes)


def width_ratios(
    result: Result, quantity: str = "theta", method: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """Posterior sd over bootstrap sd for each entry; by default of `free`, the cross-check."""
    check_name(quantity)
    pairs = result.comparison.pairs
    method = method or (CROSS_CHECK if CROSS_CHECK in pairs else result.recommended)
    if method not in pairs or not pairs[method].ratios().size:
        raise InputError(
            f"There are no width ratios for {method}. They need the method paper with a "
            "bootstrap, and a posterior to compare it with."
        )
    if quantity == "gamma":
        raise InputError("γ is one number, so it has no map. Use plots.densities.")
    return _draw([maps.ratio_map(pairs[method], quantity)], None if ax is None else [ax])


def signs(result: Result, method: str | None = None, *, ax: Axes | None = None) -> Figure:
    """The probability that θ > 0. Grey phases are fixed, or cannot be told from 0 or π."""
    return _draw([maps.sign_map(result, method)], None if ax is None else [ax])


def singles(experiment: ExperimentData, *, ax: Axes | None = None) -> Figure:
    """The share of each input's single counts that reaches each output."""
    return _draw([maps.singles_map(experiment)], None if ax is None else [ax])


def _draw(grids: list[maps.Map], axes: Sequence[Axes] | None) -> Figure:
    modes = len(grids[0].values)
    labelled = modes <= _MOST_LABELLED
    side = max(3.6, 0.55 * modes + 0.9) if labelled else 4.0
    panels = several_axes(axes, len(grids), 2, side + 0.9, side)
    for ax, grid in zip(panels, grids, strict=True):
        scale = grid.scale
        image = ax.imshow(
            grid.values,
            LinearSegmentedColormap.from_list("", scale.stops).with_extremes(bad=BLANK),
            vmin=scale.low,
            vmax=scale.high,
            extent=(0.5, modes + 0.5, modes + 0.5, 0.5),
            interpolation="nearest",
        )
        bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
        bar.set_ticks(np.linspace(scale.low, scale.high, len(scale.labels)).tolist())
        bar.set_ticklabels(scale.labels)
        ax.set(xlabel="input", ylabel="output")
        ax.set_title(literal(grid.title), fontsize="medium")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(12, integer=True, steps=[1, 2, 5, 10]))
        if labelled:
            _label_cells(ax, grid)
    return figure_of(panels[0])


def _label_cells(ax: Axes, grid: maps.Map) -> None:
    _, dark = grid.scale.paint(grid.values)
    for (i, j), text in np.ndenumerate(grid.texts):
        ax.text(
            j + 1,
            i + 1,
            text.replace("(", "\n(") if len(dark) > 3 else text,
            color="white" if dark[i, j] else "black",
            fontsize=8,
            ha="center",
            va="center",
            in_layout=False,
        )

"""One scan with its own fit."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeschar.dip import DipFit, with_sd
from bayeschar.display.colours import BLUE, INK, VERMILION
from bayeschar.plots.canvas import figure_of, literal, new_figure, several_axes
from bayeschar.tables.headers import METRES

_FURTHEST_RESIDUAL = 8.0  # one wild point must not flatten the others


def dip(fit: DipFit, *, axes: Sequence[Axes] | None = None) -> Figure:
    """The points and the curve of `fit_dip`, above the residuals. `axes` are two."""
    if axes is None:
        axes = new_figure(6.4, 4.8).subplots(2, sharex=True, height_ratios=(3, 1))
    top, bottom = several_axes(axes, 2, 1, 0, 0)
    data, dropped = fit.data, fit.outliers
    smooth = np.linspace(data.position[0], data.position[-1], 400)
    if fit.centre is not None and fit.width is not None:
        near = fit.centre + fit.width * np.linspace(-3, 3, 401)
        smooth = np.union1d(smooth, near.clip(smooth[0], smooth[-1]))
    duration = float(np.median(data.duration_s))
    label = f"{fit.shape} fit" if fit.shape else "fit without a dip"
    top.plot(smooth, fit.rate(smooth) * duration, color=BLUE, label=label)
    bottom.axhspan(-2, 2, color=BLUE, alpha=0.2, lw=0)

    residuals = fit.residuals.clip(-_FURTHEST_RESIDUAL, _FURTHEST_RESIDUAL)
    for ax, values in ((top, data.counts * duration / data.duration_s), (bottom, residuals)):
        ax.plot(data.position[~dropped], values[~dropped], ".", color=INK, ms=4, label="measured")
        if dropped.any():
            ax.plot(data.position[dropped], values[dropped], "x", color=VERMILION, label="outlier")

    found = "visibility" if fit.shape else "no dip; visibility"
    name = literal(Path(data.name).name)
    top.set_title(f"{name}\n{found} {with_sd(fit.visibility, fit.visibility_sd)}")
    top.set_ylabel("coincidences" if np.ptp(data.duration_s) == 0 else f"in {duration:g} s")
    if fit.shape:
        top.set_ylim(bottom=0)
    top.legend(frameon=False, fontsize="small")
    reach = 1.15 * abs(residuals).max(initial=3)
    quantity = "position" if fit.unit in METRES else "delay"
    bottom.set(xlabel=f"{quantity} ({fit.unit})", ylabel="miss (sd)", ylim=(-reach, reach))
    bottom.locator_params(axis="x", nbins=6)
    return figure_of(top)

"""One scan with its own fit."""

import numpy as np
from matplotlib.figure import Figure

from bayeschar.display.colours import BLUE, INK, VERMILION
from bayeschar.plots.canvas import literal, new_figure
from bayeschar.tables.headers import METRES

_FURTHEST_RESIDUAL = 8.0  # one wild point must not flatten the others


def dip(
    position: np.ndarray,
    counts: np.ndarray,
    duration_s: np.ndarray,
    *,
    curve: tuple[np.ndarray, np.ndarray],
    residuals: np.ndarray,
    dropped: np.ndarray,
    shape: str | None,
    unit: str,
    title: str,
) -> Figure:
    """N points and the fitted `curve` (positions, counts per second), above the residuals."""
    figure = new_figure(6.4, 4.8)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    duration = float(np.median(duration_s))
    label = f"{shape} fit" if shape else "fit without a dip"
    top.plot(curve[0], curve[1] * duration, color=BLUE, label=label)
    bottom.axhspan(-2, 2, color=BLUE, alpha=0.2, lw=0)

    residuals = residuals.clip(-_FURTHEST_RESIDUAL, _FURTHEST_RESIDUAL)
    for ax, values in ((top, counts * duration / duration_s), (bottom, residuals)):
        ax.plot(position[~dropped], values[~dropped], ".", color=INK, ms=4, label="measured")
        if dropped.any():
            ax.plot(position[dropped], values[dropped], "x", color=VERMILION, label="outlier")

    top.set_title(literal(title))
    top.set_ylabel("coincidences" if np.ptp(duration_s) == 0 else f"in {duration:g} s")
    if shape:
        top.set_ylim(bottom=0)
    top.legend(frameon=False, fontsize="small")
    reach = 1.15 * abs(residuals).max(initial=3)
    quantity = "position" if unit in METRES else "delay"
    bottom.set(xlabel=f"{quantity} ({unit})", ylabel="miss (sd)", ylim=(-reach, reach))
    bottom.locator_params(axis="x", nbins=6)
    return figure

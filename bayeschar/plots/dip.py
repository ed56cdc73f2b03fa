"""One scan with its own fit."""

import numpy as np
from matplotlib.figure import Figure

from bayeschar.io.tables.headers import METRES
from bayeschar.plots import canvas
from bayeschar.plots.pictures import chart
from bayeschar.plots.pictures.colours import BLUE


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
    duration = float(np.median(duration_s))
    label = f"{shape} fit" if shape else "fit without a dip"
    line = chart.Mark("line", curve[0], curve[1] * duration, BLUE, label=label)
    top = chart.Panel(
        [line, *chart.points(position, counts * duration / duration_s, dropped)],
        y_label="coincidences" if np.ptp(duration_s) == 0 else f"in {duration:g} s",
        title=title,
        y_limits=(0 if shape else None, None),
    )
    quantity = "position" if unit in METRES else "delay"
    bottom = chart.residuals(position, residuals, dropped, f"{quantity} ({unit})")
    return canvas.draw([top, bottom], canvas.stacked_axes(None, 6.4, 4.8), {})

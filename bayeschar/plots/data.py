"""The measurements, and what an estimate predicts for them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeschar.data import ExperimentData
from bayeschar.display.colours import BLUE, CYCLE, INK, VERMILION
from bayeschar.display.fits import Z_95, Curve, Fits
from bayeschar.display.spectra import spectrum_curves
from bayeschar.messages import InputError
from bayeschar.optics.ports import sorted_ports
from bayeschar.plots.canvas import figure_of, literal, new_figure, one_axes, several_axes
from bayeschar.result import Result

_BAND: dict[str, Any] = {"color": BLUE, "alpha": 0.2, "lw": 0}


def scan(
    result: Result,
    ports: Iterable[int] | str,
    method: str | None = None,
    *,
    axes: Sequence[Axes] | None = None,
) -> Figure:
    """One scan with the estimate's prediction, its 95 % predictive band, and the residuals.

    `ports` is (input_a, input_b, output_a, output_b), or "calibration"; of repeated scans the first
    is drawn. `axes` are two, for the counts and the residuals.
    """
    fits = Fits(result, method)
    label = ports if isinstance(ports, str) else str(sorted_ports(ports))
    row = next((row for row in range(fits.scan_count) if fits.label(row) == label), None)
    if row is None:
        raise InputError(f"The experiment has no scan for {label}.")
    if axes is None:
        axes = new_figure(5.6, 4.2).subplots(2, sharex=True, height_ratios=(3, 1))
    top, bottom = several_axes(axes, 2, 1, 0, 0)
    _draw_scan(fits.curve(row), top, bottom)
    top.legend(frameon=False, fontsize="small")
    return figure_of(top)


def scans(result: Result, method: str | None = None, *, most: int = 12) -> Figure:
    """All the scans as in `scan`, or the `most` that fit worst."""
    fits = Fits(result, method)
    rows = fits.worst_scans(max(most, 0))
    if not rows:
        raise InputError(
            "There are no scans to plot. For bare visibilities use plots.visibilities."
        )
    columns = min(len(rows), 3)
    lines = -(-len(rows) // columns)
    figure = new_figure(3.6 * columns, 2.9 * lines + 0.3)
    grid = figure.add_gridspec(2 * lines, columns, height_ratios=(3, 1) * lines)
    for place, row in enumerate(rows):
        line, column = divmod(place, columns)
        top = figure.add_subplot(grid[2 * line, column])
        _draw_scan(fits.curve(row), top, figure.add_subplot(grid[2 * line + 1, column], sharex=top))
    title = f"Predictions of {literal(fits.estimate.method)}, with 95 % bands"
    if len(rows) < fits.scan_count:
        title += f": the {len(rows)} scans of {fits.scan_count} that fit worst"
    figure.suptitle(title, fontsize="medium")
    return figure


def _draw_scan(curve: Curve, top: Axes, bottom: Axes) -> None:
    top.fill_between(curve.delay_ps, curve.lower, curve.upper, label="95 % band", **_BAND)
    top.plot(*curve.line, color=BLUE, label="predicted")
    bottom.axhspan(-Z_95, Z_95, **_BAND)
    kept, dropped = ~curve.outliers, curve.outliers
    for ax, values in ((top, curve.measured), (bottom, curve.residual)):
        ax.plot(curve.delay_ps[kept], values[kept], ".", color=INK, ms=4, label="measured")
        if dropped.any():
            ax.plot(curve.delay_ps[dropped], values[dropped], "x", color=VERMILION, label="outlier")
    top.set_title(f"{curve.title}\n{curve.note}", fontsize="small")
    top.set_ylabel(curve.unit)
    top.tick_params(labelbottom=False)
    reach = 1.15 * np.abs(curve.residual).max(initial=3)
    bottom.set(xlabel="delay from the fitted zero (ps)", ylabel="miss (sd)", ylim=(-reach, reach))


def visibilities(result: Result, method: str | None = None, *, ax: Axes | None = None) -> Figure:
    """Each measured visibility, with its sd, against the estimate's prediction."""
    fits = Fits(result, method)
    ax = one_axes(ax, 4.6, 4.4)
    far = np.abs(fits.z) > 3
    for rows, colour, marker in ((~far, BLUE, "o"), (far, VERMILION, "s")):
        if (rows := rows & fits.informative).any():
            label = "within 3 sd" if colour == BLUE else "more than 3 sd off"
            points = fits.predicted[rows], fits.observed[rows], fits.observed_sd[rows]
            ax.errorbar(*points, fmt=marker, color=colour, ms=3, lw=0.8, label=label)
    ax.locator_params(nbins=5)
    ax.axline((0, 0), slope=1, color="0.6", lw=0.8, zorder=0)
    ax.set(
        xlabel=f"visibility predicted by {literal(fits.estimate.method)}",
        ylabel="measured visibility",
    )
    if (far & fits.informative).any():
        ax.legend(frameon=False, fontsize="small")
    return figure_of(ax)


def spectra(experiment: ExperimentData, *, ax: Axes | None = None) -> Figure:
    """The spectrum of each input, as intensity against wavelength."""
    curves = spectrum_curves(experiment)
    if not curves:
        raise InputError("The experiment has no spectra to plot.")
    ax = one_axes(ax, 6.4, 3.4)
    for place, (label, curve) in enumerate(curves.items()):
        lap, turn = divmod(place, len(CYCLE))
        ax.plot(*curve, color=CYCLE[turn], ls=("-", "--", ":", "-.")[lap % 4], label=label)
    ax.set(xlabel="wavelength (nm)", ylabel="intensity (peak = 1)", ylim=(0, 1.05))
    ax.ticklabel_format(useOffset=False)
    columns = -(-len(curves) // 12)
    ax.legend(
        frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), ncols=columns
    )
    return figure_of(ax)

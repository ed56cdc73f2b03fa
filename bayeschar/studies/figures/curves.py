"""Figs. 4, 8 and B1: coincidence curves."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayeschar import optics, paper
from bayeschar.optics import Overlap, Spectrum
from bayeschar.plots.canvas import draw, new_axes, stacked_axes
from bayeschar.plots.pictures.chart import Mark, Panel
from bayeschar.plots.pictures.colours import BLUE, CYCLE, GREY, INK, VERMILION
from bayeschar.simulation import simulate

_DELAY = "delay τ (ps)"
_FAR_COUNTS = 1000  # a point in Fig. B1; few enough for the shot noise to show
_BETAS = {"(a) β = π": np.pi, "(b) β = 0": 0, "(c) β = π/3": np.pi / 3, "(d) β = 2π/3": np.pi / 1.5}


def mode_matching(spectrum: Spectrum, seed: int) -> tuple[Figure, pd.DataFrame]:
    """Fig. 4: the dip of a balanced splitter for several γ."""
    shape, splitter = Overlap(spectrum), optics.fourier(2)
    delays = 2 * shape.fwhm_ps * np.linspace(-1, 1, 201)
    omega, power = 1e-12 * spectrum.omega, spectrum.amplitude**2 * np.gradient(spectrum.omega)
    x = delays * np.sqrt(np.cov(omega, aweights=power, ddof=0))
    table, marks = pd.DataFrame({"delay_ps": delays, "delay_times_spectral_width": x}), []
    for gamma, colour in zip((0, 0.25, 0.5, 0.75, 1), CYCLE, strict=False):
        curve = paper.coincidence(shape, delays, np.abs(splitter), np.angle(splitter), gamma)
        table[f"probability_gamma_{gamma}"] = curve
        marks.append(Mark("line", x, curve, colour, label=f"γ = {gamma}"))
    labels = "delay τ, in units of the inverse rms spectral width", "coincidence probability"
    panel = Panel(marks, *labels, title="Fig. 4. Mode matching on a lossless 50:50 splitter")
    return draw([panel], new_axes(None, 6.4, 4), {"loc": "lower right"}), table


def gaussian_fit(spectrum: Spectrum, seed: int) -> tuple[Figure, pd.DataFrame]:
    """Fig. 8: one simulated dip, fitted by the curve of its spectrum and by a Gaussian."""
    shape = Overlap(spectrum)
    lab: dict = {"spectra": spectrum, "span_ps": 2 * shape.fwhm_ps, "delay_zero_ps": 0}
    simulation = simulate(optics.fourier(2), "published", seed=seed, **lab)
    (scan,) = simulation.experiment.scans
    table = pd.DataFrame({"delay_ps": scan.delay_ps, "counts": scan.counts})
    title, x = "Fig. 8. A Gaussian against the curve of the spectrum", scan.delay_ps
    measured = Mark("dots", x, scan.counts, INK, ".", f"simulated, V = {simulation.gamma}")
    top, bottom = Panel([measured], "", "coincidences", title), Panel([], _DELAY, "residual (sd)")
    bottom.marks.append(Mark("line", x, 0 * x, GREY))
    shapes = ("spectral", shape, BLUE, "-"), ("Gaussian", None, VERMILION, "--")
    for name, overlap, colour, line in shapes:
        fit = paper.fit_scan(scan, overlap)
        table[f"{name.lower()}_fit"] = fit.expected
        label = f"{name} fit, V = {fit.visibility:.3f}"
        top.marks.append(Mark("line", x, fit.expected, colour, line, label))
        residuals = (scan.counts - fit.expected) / np.sqrt(scan.counts.clip(1))
        bottom.marks.append(Mark("line", x, residuals, colour, line))
    return draw([top, bottom], stacked_axes(None, 6.8, 5.6), {"loc": "lower left"}), table


def curve_shapes(spectrum: Spectrum, seed: int) -> tuple[Figure, pd.DataFrame]:
    """Fig. B1: the four kinds of curve that the fit meets."""
    shape, rng = Overlap(spectrum), np.random.default_rng(seed)
    delays, alpha = 2 * shape.fwhm_ps * np.linspace(-1, 1, 61), np.sqrt([[3, 1], [1, 3]]) / 4
    pairs = _FAR_COUNTS / paper.coincidence(shape, [np.inf], alpha, np.zeros((2, 2)))
    axes, panels, tables = new_axes(None, 4, 2.8, len(_BETAS), columns=2), [], []
    for ax, (title, beta) in zip(axes, _BETAS.items(), strict=True):
        expected = pairs * paper.coincidence(shape, delays, alpha, np.diag([0, beta]))
        counts = rng.poisson(expected)
        tables.append({"beta": beta, "delay_ps": delays, "expected": expected, "counts": counts})
        marks = [Mark("dots", delays, counts, INK, "."), Mark("line", delays, expected, BLUE)]
        levels = {"C(0)": expected[len(delays) // 2], "C(∞)": _FAR_COUNTS}
        for name, level in levels.items():
            marks.append(Mark("line", delays[[0, -1]], [level, level], VERMILION, ":"))
            outward = 140 if level == max(levels.values()) else -140
            ax.text(delays[0], level + outward, name, color=VERMILION, va="center")
        panels.append(Panel(marks, _DELAY, "coincidences", title, y_limits=(100, 1900)))
    figure = draw(panels, axes)
    figure.suptitle("Fig. B1. Simulated scans of a block with amplitudes √3/4 and 1/4, at γ = 1")
    return figure, pd.concat(map(pd.DataFrame, tables), ignore_index=True)

"""Figs. 4, 8 and B1: coincidence curves."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayeschar import optics, paper
from bayeschar.optics import Overlap, Spectrum
from bayeschar.pictures.colours import BLUE, CYCLE, INK, VERMILION
from bayeschar.plots.canvas import new_figure
from bayeschar.simulation import simulate

_DELAY = "delay τ (ps)"


def _block_phases(beta: float) -> np.ndarray:
    return np.array([[0, 0], [0, beta]])


def mode_matching(spectrum: Spectrum, seed: int) -> tuple[Figure, pd.DataFrame]:
    """Fig. 4: the dip of a balanced splitter for several γ."""
    shape = Overlap(spectrum)
    delays = 2 * shape.fwhm_ps * np.linspace(-1, 1, 201)
    omega, power = 1e-12 * spectrum.omega, spectrum.amplitude**2 * np.gradient(spectrum.omega)
    width = np.sqrt(np.cov(omega, aweights=power, ddof=0))
    table = pd.DataFrame({"delay_ps": delays, "delay_times_spectral_width": delays * width})

    figure = new_figure(6.4, 4)
    ax = figure.subplots()
    for gamma, colour in zip((0, 0.25, 0.5, 0.75, 1), CYCLE, strict=False):
        curve = paper.coincidence(
            shape, delays, np.full((2, 2), 0.5**0.5), _block_phases(np.pi), gamma
        )
        table[f"probability_gamma_{gamma}"] = curve
        ax.plot(delays * width, curve, color=colour, label=f"γ = {gamma}")
    ax.set(
        xlabel="delay τ, in units of the inverse rms spectral width",
        ylabel="coincidence probability",
    )
    ax.set_title("Fig. 4. Mode matching on a lossless 50:50 splitter")
    ax.legend(frameon=False, loc="lower right")
    return figure, table


def gaussian_fit(spectrum: Spectrum, seed: int) -> tuple[Figure, pd.DataFrame]:
    """Fig. 8: one simulated dip, fitted by the curve of its spectrum and by a Gaussian."""
    shape = Overlap(spectrum)
    simulation = simulate(
        optics.fourier(2),
        "published",
        seed=seed,
        spectra=spectrum,
        span_ps=2 * shape.fwhm_ps,
        delay_zero_ps=0,
    )
    (scan,) = simulation.experiment.scans
    table = pd.DataFrame({"delay_ps": scan.delay_ps, "counts": scan.counts})

    figure = new_figure(6.8, 5.6)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1.2))
    top.plot(
        scan.delay_ps, scan.counts, ".", color=INK, ms=4, label=f"simulated, V = {simulation.gamma}"
    )
    for name, overlap, colour, line in (
        ("spectral", shape, BLUE, "-"),
        ("Gaussian", None, VERMILION, "--"),
    ):
        fit = paper.fit_scan(scan, overlap)
        table[f"{name.lower()}_fit"] = fit.expected
        label = f"{name} fit, V = {fit.visibility:.3f}"
        top.plot(scan.delay_ps, fit.expected, line, color=colour, label=label)
        residuals = (scan.counts - fit.expected) / np.sqrt(scan.counts.clip(1))
        bottom.plot(scan.delay_ps, residuals, "." + line, color=colour, ms=3, lw=0.7)
    top.set(ylabel="coincidences", title="Fig. 8. A Gaussian against the curve of the spectrum")
    top.legend(frameon=False, loc="lower left", fontsize="small")
    bottom.axhline(0, color=INK, lw=0.6)
    bottom.set(xlabel=_DELAY, ylabel="residual (sd)")
    return figure, table


def curve_shapes(spectrum: Spectrum, seed: int) -> tuple[Figure, pd.DataFrame]:
    """Fig. B1: the four kinds of curve that the fit meets."""
    shape, rng = Overlap(spectrum), np.random.default_rng(seed)
    delays = 2 * shape.fwhm_ps * np.linspace(-1, 1, 61)
    alpha = np.array([[3**0.5, 1], [1, 3**0.5]]) / 4
    far = 1000
    pairs = far / paper.coincidence(shape, [np.inf], alpha, _block_phases(0))

    figure, tables = new_figure(8, 5.6), []
    axes = figure.subplots(2, 2, sharex=True, sharey=True)
    betas = {
        "(a) β = π": np.pi,
        "(b) β = 0": 0,
        "(c) β = π/3": np.pi / 3,
        "(d) β = 2π/3": 2 * np.pi / 3,
    }
    for ax, (title, beta) in zip(axes.flat, betas.items(), strict=True):
        expected = pairs * paper.coincidence(shape, delays, alpha, _block_phases(beta))
        columns = {"delay_ps": delays, "expected": expected, "counts": rng.poisson(expected)}
        tables.append(pd.DataFrame({"beta": beta} | columns))
        ax.plot(delays, columns["counts"], ".", color=INK, ms=4)
        ax.plot(delays, expected, color=BLUE)
        middle = expected[len(delays) // 2]
        for name, level, above in (("C(0)", middle, middle > far), ("C(∞)", far, middle < far)):
            ax.axhline(level, color=VERMILION, ls=":", lw=1)
            ax.text(delays[0], level + (140 if above else -140), name, color=VERMILION, va="center")
        ax.set(title=title, xlabel=_DELAY, ylabel="coincidences", ylim=(100, 1900))
        ax.label_outer()
    figure.suptitle("Fig. B1. Simulated scans of a block with amplitudes √3/4 and 1/4, at γ = 1")
    return figure, pd.concat(tables, ignore_index=True)

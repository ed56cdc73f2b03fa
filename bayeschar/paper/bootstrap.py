"""Algorithm 8: replicates of the whole procedure, from resampled residuals and repetitions."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayeschar.base.messages import Progress
from bayeschar.estimate import Devices
from bayeschar.experiment.measurements import TwoPoint
from bayeschar.paper.amplitudes import resample_amplitudes
from bayeschar.paper.calibration import estimate_gamma, reflectivity_of
from bayeschar.paper.curves import CLEAR_DIP, STEPS_PER_WIDTH, CurveFit, gaussians_around, zero_grid
from bayeschar.paper.least_squares import batches, fit_on_grid, share_shape
from bayeschar.paper.places import index
from bayeschar.paper.reconstruction import Options, Reconstruction

_CHUNK_CELLS = 2_000_000  # replicates × measurements, or × delays, held at once
_UNSEEN = 0.5  # the mean of a count that came out as 0, under Jeffreys' prior
_LEAST_CHUNK = 100  # replicates; the test of fit uses the first chunk alone
_ZERO_REACH = 5  # of a replicate's τ₀, in FWHM / √(the dip's gain in χ²): about 10 sd
_LEAST_ZERO_STEPS = 4  # to each side, so that a parabola spans only a few sd
_WIDTH_STEP = 3  # of the log width of a replicate's Gaussian, in 1 / √(gain in χ²): about 2 sd
_LARGEST_WIDTH_STEP = 0.3  # beyond it, a parabola through three widths is too rough


class Replicates(NamedTuple):
    """Replicates of the device, and of each measurement's V, shape (measurements, replicates).

    `classical` is the V that the same noise would give if the photons did not interfere. `gamma` is
    that of the calibration at `reflectivity`, which the devices' own may exceed.
    """

    devices: Devices
    gamma: np.ndarray
    alpha: np.ndarray
    visibility: np.ndarray
    classical: np.ndarray
    reflectivity: np.ndarray


def resample_scan(
    fit: CurveFit,
    replicates: int,
    seed: int | np.random.Generator | None = None,
    *,
    residuals: str = "root",
) -> np.ndarray:
    """Algorithm 8's simulated raw counts, (replicates, delays): the fit plus shuffled residuals.

    Each residual is divided by √C_fit at its own point and multiplied by √C_fit at its new one;
    with ``residuals="printed"``, by C_fit.
    """
    pool, width = _normal_residuals(fit, Options(residuals=residuals).residuals)
    rng, counts = np.random.default_rng(seed), np.empty((replicates, len(pool)))
    for batch in batches(counts):
        pool.take(rng.integers(len(pool), size=batch.shape), out=batch, mode="clip")
        batch *= width
        batch += fit.expected
    return counts


def refit_scans(
    fits: Sequence[CurveFit], counts: Iterable[np.ndarray], *, residuals: str = "root"
) -> np.ndarray:
    """Appendix B on the `counts` that `resample_scan` gives for each fit: V, (fits, replicates).

    The `fits` share a dip shape: one from `fit_scan`, or all from one `fit_gaussians`. If a dip is
    clear, its zero and width are sought only within some standard deviations of the measured ones.
    """
    gains = [_gain_over_noise(fit, residuals) for fit in fits]
    shapes = [fits[0].shape]
    if fits[0].free_width:
        step = min(_WIDTH_STEP / np.sqrt(sum(gains) + 1), _LARGEST_WIDTH_STEP)
        shapes = gaussians_around(shapes[0], step)
    solutions = [
        fit_on_grid(fit.scan, curves, shapes, _zeros_to_try(fit, gain))
        for fit, curves, gain in zip(fits, counts, gains, strict=True)
    ]
    return np.array([solution.visibility for solution in share_shape(solutions)[0]])


def replicate(
    found: Reconstruction, replicates: int, rng: np.random.Generator, progress: Progress
) -> Iterator[Replicates]:
    """Algorithm 8's loop, in chunks of bounded size."""
    measured, singles, options = found.measured, found.experiment.singles, found.options
    delays = [len(fit.scan.counts) for fit in measured.fits]
    cells = max(len(measured.value), singles.block.size, len(singles.counts), *delays)
    size = max(_CHUNK_CELLS // cells, _LEAST_CHUNK)
    for start in range(0, replicates, size):
        count = min(size, replicates - start)
        # Normal noise stays only on the bare visibilities, which have no residuals.
        classical = measured.sd[:, None] * rng.normal(size=(len(measured.sd), count))
        visibility = measured.value[:, None] + classical
        for row, bare in enumerate(found.experiment.visibilities, len(measured.fits)):
            if bare.counts:
                visibility[row], classical[row] = (
                    _two_point(bare.counts, count, rng) / measured.peak[row]
                )
        for done, rows in enumerate(measured.same_width):
            progress("Bootstrap", (start + count * done / len(measured.same_width)) / replicates)
            fits = [measured.fits[row] for row in rows]
            visibility[rows], classical[rows] = _visibilities(fits, count, options.residuals, rng)
        gamma, reflectivity = _resample_gamma(found, visibility, rng)
        alpha = resample_amplitudes(
            singles, count, rng, pooled=options.laing_obrien, border=found.magnitudes.border
        )
        # A sign that the data leave open must widen the error bars, so it falls either way.
        signs = rng.choice([-1.0, 1.0], alpha.shape)
        signs[:, *index(found.signs.pivot)] = 1
        # Nor does a splitter of unknown ratio say how far above its bound γ lies.
        possible = rng.uniform(gamma, 1) if found.matching.is_lower_bound else gamma
        devices = found.devices(visibility, alpha, possible, signs, rng)
        yield Replicates(devices, gamma, alpha, visibility, classical, reflectivity)
        progress("Bootstrap", (start + count) / replicates)


def _two_point(counts: TwoPoint, replicates: int, rng: np.random.Generator) -> np.ndarray:
    """V (2, replicates) of Poisson counts like these, and of such counts without interference."""
    level = max(counts.far, _UNSEEN)
    means = [max(counts.zero, _UNSEEN)], [counts.without_dip]
    return counts.visibility(rng.poisson(means, (2, replicates)), rng.poisson(level, replicates))


def _normal_residuals(fit: CurveFit, residuals: str) -> tuple[np.ndarray, np.ndarray]:
    """The residuals, each divided by the width of the noise at its point, and those widths."""
    width = np.maximum(fit.expected, 1) ** (1 if residuals == "printed" else 0.5)
    pool = (fit.scan.counts - fit.expected) / width
    if residuals == "printed":
        return pool, width
    mean = pool.sum() / len(pool)
    # A fit absorbs part of the noise, which matters in a short scan.
    return mean + (pool - mean) * np.sqrt(len(pool) / fit.dof), width


def _resample_gamma(
    found: Reconstruction, visibility: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    experiment, matching, count = found.experiment, found.matching, visibility.shape[1]
    reflectivity = np.full(count, matching.reflectivity)
    if matching.source != "calibration":
        return np.clip(rng.normal(matching.gamma, matching.sd, count), 0, 1), reflectivity
    if experiment.calibration.singles is not None:
        alpha = resample_amplitudes(experiment.calibration.singles, count, rng)
        reflectivity = reflectivity_of(alpha)
    return estimate_gamma(visibility[len(experiment.scans)], reflectivity), reflectivity


def _visibilities(
    fits: list[CurveFit], count: int, residuals: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """V of `count` replicates of scans that share a shape, and of the same scans made flat."""
    counts = (resample_scan(fit, count, rng, residuals=residuals) for fit in fits)
    visibility = refit_scans(fits, counts, residuals=residuals)
    classical = visibility - [[fit.visibility] for fit in fits]
    for k, fit in enumerate(fits):
        if fit.empty:
            visibility[k] = classical[k] = rng.uniform(-1, 1, count)
        elif _gain_over_noise(fit, residuals) < CLEAR_DIP:
            # Here the freedom of the delay zero matters: it finds a dip in any noise.
            flat = resample_scan(replace(fit, visibility=0.0), count, rng, residuals=residuals)
            classical[k] = refit_scans([replace(fit, gain=0.0, free_width=False)], [flat])[0]
    return visibility, classical


def _gain_over_noise(fit: CurveFit, residuals: str) -> float:
    """The dip's gain in χ², in units of the replicates' noise, or of shot noise if that is more."""
    pool, width = _normal_residuals(fit, residuals)
    centred, count = pool - pool.sum() / len(pool), len(pool)
    noise = centred @ centred / count * (width @ (width / np.maximum(fit.expected, 1))) / count
    return max(fit.gain, 0) / max(float(noise), 1)


def _zeros_to_try(fit: CurveFit, gain: float) -> np.ndarray:
    if gain < CLEAR_DIP:
        return zero_grid(fit.scan, fit.shape)
    reach = _ZERO_REACH / np.sqrt(gain)
    steps = max(int(np.ceil(2 * STEPS_PER_WIDTH * reach)), _LEAST_ZERO_STEPS)
    return fit.delay_zero_ps + fit.shape.fwhm_ps * reach / steps * np.arange(-steps, steps + 1)

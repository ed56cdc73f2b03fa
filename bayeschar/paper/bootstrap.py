"""Algorithm 8: replicates of the whole procedure, from resampled residuals and repetitions."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayeschar.estimate import Devices
from bayeschar.messages import Progress
from bayeschar.paper.amplitudes import resample_amplitudes
from bayeschar.paper.calibration import estimate_gamma, resample_reflectivity
from bayeschar.paper.curves import (
    CLEAR_DIP,
    STEPS_PER_WIDTH,
    CurveFit,
    gaussians_around,
    zero_grid,
)
from bayeschar.paper.least_squares import GridFit, Shape, Solution, share_shape
from bayeschar.paper.reconstruction import Options, Reconstruction

_CHUNK_CELLS = 2_000_000  # replicates × measurements held at once
_CACHE_CELLS = 16_384  # replicates × delays fitted at once; more would fall out of the CPU's cache


class Replicates(NamedTuple):
    """Replicates of the device, and of each measurement's V, shape (measurements, replicates).

    `classical` is the V that the same noise would give if the photons did not interfere.
    """

    devices: Devices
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
    pool = _residual_pool(fit, Options(residuals=residuals).residuals)
    return _shuffled(fit.expected, pool, replicates, residuals, np.random.default_rng(seed))


def replicate(
    found: Reconstruction, replicates: int, rng: np.random.Generator, progress: Progress
) -> Iterator[Replicates]:
    """Algorithm 8, in chunks of bounded size."""
    readings, singles = found.readings, found.readings.experiment.singles
    size = max(
        _CHUNK_CELLS // max(len(readings.ports), singles.block.size, len(singles.counts)), 100
    )
    for start in range(0, replicates, size):
        count = min(size, replicates - start)
        classical = readings.sd[:, None] * rng.normal(size=(len(readings.ports), count))
        visibility = readings.value[:, None] + classical
        for done, rows in enumerate(readings.groups):
            progress("Bootstrap", (start + count * done / len(readings.groups)) / replicates)
            fits = [readings.fits[row] for row in rows]
            visibility[rows], classical[rows] = _refit(fits, count, found.options.residuals, rng)
        gamma, reflectivity = _resample_gamma(found, visibility, rng)
        alpha = resample_amplitudes(
            singles, count, rng, pooled=found.options.laing_obrien, border=found.angles.border
        )
        # A sign that the data leave open must widen the error bars, so it falls either way.
        signs = rng.choice([-1.0, 1.0], alpha.shape)
        signs[:, found.plan.pivot[0] - 1, found.plan.pivot[1] - 1] = 1
        devices = found.devices(visibility, alpha, gamma, signs, rng)
        yield Replicates(devices, alpha, visibility, classical, reflectivity)
        progress("Bootstrap", (start + count) / replicates)


def _residual_pool(fit: CurveFit, residuals: str) -> np.ndarray:
    pool = (fit.scan.counts - fit.expected) / _noise_width(fit.expected, residuals)
    if residuals == "printed":
        return pool
    # A fit absorbs part of the noise, which matters in a short scan.
    return pool.mean() + (pool - pool.mean()) * np.sqrt(len(pool) / fit.dof)


def _shuffled(
    curve: np.ndarray, pool: np.ndarray, count: int, residuals: str, rng: np.random.Generator
) -> np.ndarray:
    drawn = pool.take(rng.integers(len(pool), size=(count, len(pool))))
    return curve + _noise_width(curve, residuals) * drawn


def _noise_width(expected: np.ndarray, residuals: str) -> np.ndarray:
    return np.maximum(expected, 1) ** (1 if residuals == "printed" else 0.5)


def _resample_gamma(
    found: Reconstruction, visibility: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    experiment, matching, count = found.readings.experiment, found.matching, visibility.shape[1]
    reflectivity = np.full(count, matching.reflectivity)
    if matching.source != "calibration":
        return np.clip(rng.normal(matching.gamma, matching.sd, count), 0, 1), reflectivity
    if experiment.calibration.singles is not None:
        reflectivity = resample_reflectivity(experiment.calibration.singles, count, rng)
    return estimate_gamma(visibility[len(experiment.scans)], reflectivity), reflectivity


def _refit(
    fits: list[CurveFit], count: int, residuals: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """V of `count` replicates of scans that share a shape, and of the same scans made flat."""
    clarity = [_clarity(fit, residuals) for fit in fits]
    shapes: list[Shape] = [fits[0].shape]
    if fits[0].free_width:
        shapes = gaussians_around(shapes[0], min(3 / np.sqrt(sum(clarity) + 1), 0.3), 5)
    grids = [_zeros_to_try(fit, clear) for fit, clear in zip(fits, clarity, strict=True)]
    solutions = [
        _solve(fit, fit.expected, GridFit(fit.scan, shapes, grid), count, residuals, rng)
        for fit, grid in zip(fits, grids, strict=True)
    ]
    visibility = np.array([solution.visibility for solution in share_shape(solutions)[0]])
    classical = visibility - [[fit.visibility] for fit in fits]
    for k, fit in enumerate(fits):
        if fit.empty:
            visibility[k] = classical[k] = rng.uniform(-1, 1, count)
        elif clarity[k] < CLEAR_DIP:
            # Here the freedom of the delay zero matters: it finds a dip in any noise.
            flat = replace(fit, visibility=0.0)  # whose residuals keep the bump that was fitted
            solver = GridFit(fit.scan, [fit.shape], grids[k])
            solution = _solve(flat, flat.expected, solver, count, residuals, rng)
            classical[k] = solution.visibility[:, 0]
    return visibility, classical


def _clarity(fit: CurveFit, residuals: str) -> float:
    """The dip's gain in χ², in units of the replicates' noise, or of shot noise if that is more."""
    widths = _noise_width(fit.expected, residuals) ** 2 / np.maximum(fit.expected, 1)
    return max(fit.gain, 0) / max(float(_residual_pool(fit, residuals).var() * widths.mean()), 1)


def _zeros_to_try(fit: CurveFit, clarity: float) -> np.ndarray:
    """The whole scan for a faint dip; else about eight standard deviations to each side."""
    if clarity < CLEAR_DIP:
        return zero_grid(fit.scan, fit.shape)
    reach = 5 / np.sqrt(clarity)
    steps = max(int(np.ceil(2 * STEPS_PER_WIDTH * reach)), 4)
    return fit.delay_zero_ps + fit.shape.fwhm_ps * reach * np.linspace(-1, 1, 2 * steps + 1)


def _solve(
    fit: CurveFit,
    curve: np.ndarray,
    solver: GridFit,
    count: int,
    residuals: str,
    rng: np.random.Generator,
) -> Solution:
    pool, size = _residual_pool(fit, residuals), max(_CACHE_CELLS // len(curve), 16)
    parts = [
        solver(_shuffled(curve, pool, min(size, count - start), residuals, rng))
        for start in range(0, count, size)
    ]
    return Solution(*map(np.concatenate, zip(*parts, strict=True)))

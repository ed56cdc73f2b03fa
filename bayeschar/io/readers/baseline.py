"""Taking a spectrometer's dark offset, noise and spikes out of a spectrum."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

MAD = 1.4826  # a normal distribution's sd, in medians of the absolute deviation
_NEGLIGIBLE = 1e-3  # of the peak
_LEAST_WING_POINTS = 4  # two in each half, to tell a slope by
_CLEAR = 6  # sd, which noise does not reach in thousands of pixels
_FLAT = 0.1  # of a wing's height; a tail of the line falls by more
_SHOULDER = 0.25  # of the peak; a flat stretch above this is light
_WIDEST_SPIKE = 3  # points
_MOST_SPIKED_POINTS = 12  # more are the teeth of a comb


class Cleaned(NamedTuple):
    """The `signal`, never negative. `dark` and `noise` are in its unit; `edge` is the share of the
    peak that is left at the ends."""

    signal: np.ndarray
    dark: float
    noise: float
    edge: float


def clean(axis: np.ndarray, level: np.ndarray, dark: float | None) -> Cleaned:
    """Subtract the `dark` offset, or that of flat wings, and zero what is only noise.

    Clipping noise at zero would leave a pedestal under the whole range, which can hold more power
    than the line. So only the stretches that stand clear of the noise are kept.
    """
    robust = _running(level, 3 if len(level) > 100 else 1, np.median)
    low, high = half_maximum_span(axis, robust - np.quantile(robust, 0.05))
    wings = _wings(axis, low, high)
    noise = float(noise_of(*(level[wing] for wing in wings)))
    # Close to the line, noise can hide the slope of its tail, and so excuses none.
    is_wide = np.ptp(axis) > 3 * (high - low)
    offset = np.full(len(axis), dark or 0.0)
    if dark is None:
        offset = _wing_level(axis, level, wings, noise, is_wide)
    peak = (robust - offset).max()
    if dark is None and abs(offset).max() < _NEGLIGIBLE * peak and level.min() >= 0:
        offset = np.zeros(len(axis))
    signal = level - offset
    if signal.min() < 0 or offset.any():
        signal = _without_noise(signal, noise or float(noise_of(level)))
    ends = max(len(axis) // 100, 1)
    edge = max(signal[:ends].mean(), signal[-ends:].mean()) / peak if peak > 0 else 0.0
    return Cleaned(signal, float(offset.mean()), noise, float(edge))


def without_spikes(level: np.ndarray) -> np.ndarray:
    """Put the running median in place of cosmic rays and hot pixels.

    Only beside a line that is far wider can a spike be told from the light itself.
    """
    window = 2 * _WIDEST_SPIKE + 1
    if len(level) < 4 * window:
        return level
    smooth = _running(level, window, np.median)
    line = smooth - np.quantile(smooth, 0.05)
    top = line > line.max() / 2
    if top.sum() < 2 * window:
        return level
    noise = np.maximum(noise_of(level), noise_of(level[top]))
    spiked = level - smooth > max(0.1 * line.max(), 10 * noise)
    if line.max() < 8 * noise or spiked.sum() > _MOST_SPIKED_POINTS:
        return level
    return np.where(spiked, smooth, level)


def _running(values: np.ndarray, width: int, statistic: Callable[..., np.ndarray]) -> np.ndarray:
    windows = sliding_window_view(np.pad(values, width // 2, mode="reflect"), width)
    return statistic(windows, axis=1)


def half_maximum_span(axis: np.ndarray, level: np.ndarray) -> tuple[float, float]:
    """Where a line first and last crosses half its height, on a rising axis."""
    half = level.max() / 2
    first, last = np.flatnonzero(level >= half)[[0, -1]]
    rise, fall = [max(first - 1, 0), first], [min(last + 1, len(axis) - 1), last]
    return (
        float(np.interp(half, level[rise], axis[rise])),
        float(np.interp(half, level[fall], axis[fall])),
    )


def _wings(axis: np.ndarray, low: float, high: float) -> list[np.ndarray]:
    """On each side of the line, the indices of the outer third of what lies beyond it."""
    left = np.flatnonzero(axis < axis[0] + (low - axis[0]) / 3)
    right = np.flatnonzero(axis > axis[-1] - (axis[-1] - high) / 3)[::-1]
    return [wing for wing in (left, right) if len(wing) >= _LEAST_WING_POINTS]


def noise_of(*stretches: np.ndarray) -> np.ndarray:
    """A point's sd along the last axis, from second differences, which a slope does not reach."""
    bends = np.concatenate([np.diff(stretch, 2) for stretch in stretches] or [np.zeros(1)], axis=-1)
    return MAD * np.median(abs(bends), axis=-1) / np.sqrt(6)


def _wing_level(
    axis: np.ndarray, level: np.ndarray, wings: list[np.ndarray], noise: float, is_wide: bool
) -> np.ndarray:
    """The line through the wings that are flat. One that still falls belongs to the spectrum."""
    places, heights = [], []
    for wing in wings:
        outer, inner = (_typical(half) for half in np.array_split(level[wing], 2))
        height = _typical(level[wing])
        if inner - outer <= max(_CLEAR * is_wide * noise / np.sqrt(len(wing)), _FLAT * abs(height)):
            places.append(axis[wing].mean())
            heights.append(height)
    if not heights:
        return np.zeros(len(axis))
    # A flat stretch far above the lowest points is a shoulder of the spectrum, not its floor.
    floor = np.quantile(level, 0.02)
    ceiling = floor + 4 * noise + _SHOULDER * (level.max() - floor)
    kept = [k for k, height in enumerate(heights) if height <= ceiling]
    if len(kept) == 2:
        return np.polyval(np.polyfit(np.array(places) - axis[0], heights, 1), axis - axis[0])
    return np.full(len(axis), heights[kept[0]] if kept else 0.0)


def _typical(values: np.ndarray) -> float:
    """The mean, without dead and hot pixels."""
    return float(values.clip(*np.quantile(values, [0.1, 0.9])).mean())


def _without_noise(signal: np.ndarray, noise: float) -> np.ndarray:
    across = int(np.sum(signal > np.sort(signal)[-min(3, len(signal))] / 2))
    width = min(across // 12, 50) * 2 + 1
    smooth = _running(signal, width, np.mean)
    lit = smooth > 0.5 * noise / np.sqrt(width)
    stretch = np.cumsum(~lit)
    # Neighbouring pixels share their noise, so the smoothed noise is not counted as much smaller.
    lone = _running(signal, 3 if across > 4 else 1, np.median)
    clear = lit & (_running(lone, width, np.mean) > noise * max(_CLEAR / np.sqrt(width), 3))
    kept = lit & np.isin(stretch, stretch[clear])
    return np.where(kept, np.where(smooth < 3 * noise, smooth, signal), 0).clip(0)

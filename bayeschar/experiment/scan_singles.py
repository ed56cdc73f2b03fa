"""What the singles beside a scan show by themselves, with no fit of its dip.

Interference moves coincidences and leaves the singles nearly level. A change of pump or coupling
moves both, and the coincidences by up to a few times as much, since singles include other light.
"""

from dataclasses import dataclass

import numpy as np

from bayeschar.base.limits import MIN_DELAYS

_MOST_GAIN = 5.0  # relative change of coincidences over singles: an arm gives a fifth of them
_MOST_GAIN_OF_A_HUMP = 20.0  # which, unlike a dip in the singles, bunching cannot mimic
_PRODUCT_GAIN = 2.2  # always allowed: the product of two singles has 2, and bunching at least 3
_LEAST_DROPOUT = 0.1  # of the singles
_DROPOUT_WINDOW = 9  # points, in which a running median passes over up to four
_LEAST_CORRELATION = 0.3  # of neighbouring singles; below it they only flicker
_LEAST_POINTS = 12  # fewer leave nothing to tell a dip from the brightness by
CLEAR = 6.0  # sd
DARKEST = 1e-3


def roughness(values: np.ndarray) -> np.ndarray:
    """A point's sd along the last axis, from second differences, which a slope does not reach."""
    return np.median(abs(np.diff(values, 2)), axis=-1) / (0.6745 * np.sqrt(6))


def unsteadiness(level: np.ndarray) -> float:
    """The range of a positive series about a steady drift, as a share of its mean."""
    index = np.arange(len(level))
    return float(np.ptp(level - np.polyval(np.polyfit(index, level, 1), index)) / level.mean())


@dataclass(frozen=True, eq=False)
class ScanSingles:
    """The `dropouts` among N points, and the singles (K, M) that have a feature at the other M.

    `levels` are relative to their bright parts. `share` is the coincidences over the singles, and
    `most_gain` the most by which a change of brightness moves the former more than the latter.
    """

    dropouts: np.ndarray
    levels: np.ndarray
    share: float
    most_gain: float


def examine_singles(scan: np.ndarray, singles: np.ndarray) -> ScanSingles | None:
    """None if there is too little to judge by.

    `scan` (4, N) has the rising positions, the counts, their durations and their accidentals.
    `singles` (K, N) are counts in the same times.
    """
    position, counts, duration_s, accidentals = scan
    rates = [_without_gaps(row / duration_s) for row in singles if np.nanmedian(row) > 0]
    net = (counts - accidentals) / duration_s
    if not rates or len(position) < _LEAST_POINTS or not np.ptp(position) or net.mean() <= 0:
        return None
    bright = np.quantile(rates, 0.9, axis=1)
    # Two photons at one detector click once, which takes half of a dip's counts from the singles.
    share = max(np.quantile(net, 0.9), net.mean()) / bright.min()
    levels = np.maximum(rates / bright[:, None], DARKEST)
    limit = _MOST_GAIN_OF_A_HUMP if _is_hump(levels.mean(0)) else _MOST_GAIN
    most_gain = float(np.clip(1 / share, _PRODUCT_GAIN, limit))
    dropouts = _dropouts(levels, net, np.maximum(counts, 1) ** -0.5, most_gain)
    x, net, levels = position[~dropouts], net[~dropouts], levels[:, ~dropouts]
    varied = [len(x) >= _LEAST_POINTS and _has_feature(x, net, row, most_gain) for row in levels]
    return ScanSingles(dropouts, levels[varied], min(share, 1), most_gain)


def _without_gaps(values: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known])


def _is_hump(level: np.ndarray) -> bool:
    low, high = np.quantile(level, [0.02, 0.9])
    ends = (np.median(level[:3]) + np.median(level[-3:])) / 2
    return bool(high - ends > max(0.6 * (high - low), CLEAR * roughness(level)))


def _dropouts(
    levels: np.ndarray, net: np.ndarray, shot_noise: np.ndarray, most_gain: float
) -> np.ndarray:
    """Short runs in which singles fall abruptly, and by enough to explain the coincidences."""
    from scipy.ndimage import median_filter

    usual = median_filter(levels, (1, _DROPOUT_WINDOW), mode="nearest")
    fall = 1 - levels / usual
    is_clear = (fall > _LEAST_DROPOUT) & (usual - levels > CLEAR * roughness(levels)[:, None])
    fall = np.where(is_clear, fall, 0).max(0)
    around = median_filter(net, _DROPOUT_WINDOW, mode="nearest")
    lost = 1 - net / np.maximum(around, DARKEST * net.mean())
    is_bunching = np.sum(lost[fall > 0]) > most_gain * fall.sum()
    # Singles that fall alone, as when stray light goes out, have cost no coincidences.
    is_shared = np.sum((lost + 2 * shot_noise)[fall > 0]) > fall.sum() / 2
    found = (fall > 0) & is_shared & ~is_bunching
    return found & (np.sum(~found) >= MIN_DELAYS)


def _has_feature(position: np.ndarray, net: np.ndarray, level: np.ndarray, gain: float) -> bool:
    """Whether singles do more than drift, flicker, and carry a faint copy of the coincidences."""

    def without(terms: np.ndarray) -> tuple[bool, float]:
        sizes = np.linalg.lstsq(terms, level)[0]
        rest = level - terms @ sizes
        return rest[1:] @ rest[:-1] > _LEAST_CORRELATION * (rest @ rest) + 1e-12, sizes[-1]

    line = np.vander((position - position[0]) / (np.ptp(position) or 1), 2)
    is_left, copy = without(np.c_[line, net / np.quantile(net, 0.9).clip(DARKEST * net.max())])
    return bool(without(line)[0] and (is_left or copy > 1 / gain))

"""What a scan's singles say about the light that reached the detectors at each point.

Interference moves coincidences and leaves the singles nearly level. A change of pump or coupling
moves both, and the coincidences by up to a few times as much, since singles include other light.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from bayeschar.layouts.baseline import MAD, noise_of
from bayeschar.limits import MIN_DELAYS

_MOST_GAIN = 5.0  # relative change of coincidences over singles: an arm gives a fifth of them
_MOST_GAIN_OF_A_HUMP = 20.0  # which, unlike a dip in the singles, bunching cannot mimic
_PRODUCT_GAIN = 2.2  # always allowed: the product of two singles has 2, and bunching at least 3
_LEAST_DROPOUT = 0.1  # of the singles
_DROPOUT_WINDOW = 9  # points, in which a running median passes over up to four
_CLEAR = 6.0  # sd
_LEAST_CORRELATION = 0.3  # of neighbouring singles; below it they only flicker
_CHI2_OF_A_DIP = 14.0  # what chance gains with a dip of any place and width, once in 100 scans
_CHI2_OF_FOLLOWING = 10.0  # the same for following the singles, once in 1,000
_UNEXPLAINED = 0.05  # of χ²; bunching leaves a quarter
_LEAST_POINTS = 12  # fewer leave nothing to tell a dip from the brightness by
_DARKEST = 1e-3
_SMOOTH_DEGREE = 6  # of a polynomial that follows a coupling curve, but not a dip

# The logarithm of the level, its slope, the dip, and how the coincidences follow the singles.
_LEVEL, _SLOPE, _DEPTH, _CENTRE, _LOG_WIDTH, _POWER, _GAIN, _STRAIGHTNESS = range(8)
_DIP, _FOLLOWING, _WEIGHTS = slice(_DEPTH, _GAIN), slice(_GAIN, None), slice(8, None)


@dataclass(frozen=True, eq=False)
class Brightness:
    """Each point's `factor` on the true coincidences, and whether it is one of the `dropouts`.

    `visibility_sd` is what the doubt about the factors adds to that of a dip.
    """

    factor: np.ndarray
    dropouts: np.ndarray
    visibility_sd: float = 0.0

    @property
    def change(self) -> float:
        """The range of the factors, as a share of the largest."""
        return float(np.ptp(self.factor) / self.factor.max())


def unsteadiness(level: np.ndarray) -> float:
    """The range of a positive series about a steady drift, as a share of its mean."""
    index = np.arange(len(level))
    return float(np.ptp(level - np.polyval(np.polyfit(index, level, 1), index)) / level.mean())


def find_brightness(
    position: np.ndarray,
    counts: np.ndarray,
    duration_s: np.ndarray,
    accidentals: np.ndarray,
    singles: np.ndarray,
) -> Brightness | None:
    """From N points by rising position, and `singles` (K, N) as counts in the same times.

    None if the coincidences share no feature with the singles. A steady drift is no feature.
    """
    rates = [_without_gaps(row / duration_s) for row in singles if np.nanmedian(row) > 0]
    net = (counts - accidentals) / duration_s
    if not rates or len(position) < _LEAST_POINTS or not np.ptp(position) or net.mean() <= 0:
        return None
    bright = np.quantile(rates, 0.9, axis=1)
    # Two photons at one detector click once, which takes half of a dip's counts from the singles.
    share = max(np.quantile(net, 0.9), net.mean()) / bright.min()
    levels = np.maximum(rates / bright[:, None], _DARKEST)
    limit = _MOST_GAIN_OF_A_HUMP if _is_hump(levels.mean(0)) else _MOST_GAIN
    most_gain = float(np.clip(1 / share, _PRODUCT_GAIN, limit))
    dropouts = _dropouts(levels, net, np.maximum(counts, 1) ** -0.5, most_gain)
    kept = ~dropouts
    x = 2 * (position - position[0]) / np.ptp(position) - 1
    scan = _Points(x[kept], counts[kept], duration_s[kept], accidentals[kept], most_gain)
    followed = None
    if kept.sum() >= _LEAST_POINTS:
        followed = _follow(scan, levels[:, kept], np.flatnonzero(kept), min(share, 1))
    if followed is None:
        return Brightness(np.ones(len(x)), dropouts) if dropouts.any() else None
    factor = np.interp(x, scan.x, followed[0])
    factor[kept] = followed[0]
    return Brightness(factor / factor.mean(), dropouts, followed[1])


def _without_gaps(values: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known])


def _is_hump(level: np.ndarray) -> bool:
    low, high = np.quantile(level, [0.02, 0.9])
    ends = (np.median(level[:3]) + np.median(level[-3:])) / 2
    return bool(high - ends > max(0.6 * (high - low), _CLEAR * noise_of(level)))


def _dropouts(
    levels: np.ndarray, net: np.ndarray, shot_noise: np.ndarray, most_gain: float
) -> np.ndarray:
    """Short runs in which singles fall abruptly, and by enough to explain the coincidences."""
    from scipy.ndimage import median_filter

    usual = median_filter(levels, (1, _DROPOUT_WINDOW), mode="nearest")
    fall = 1 - levels / usual
    is_clear = (fall > _LEAST_DROPOUT) & (usual - levels > _CLEAR * noise_of(levels)[:, None])
    fall = np.where(is_clear, fall, 0).max(0)
    around = median_filter(net, _DROPOUT_WINDOW, mode="nearest")
    lost = 1 - net / np.maximum(around, _DARKEST * net.mean())
    is_bunching = np.sum(lost[fall > 0]) > most_gain * fall.sum()
    # Singles that fall alone, as when stray light goes out, have cost no coincidences.
    is_shared = np.sum((lost + 2 * shot_noise)[fall > 0]) > fall.sum() / 2
    found = (fall > 0) & is_shared & ~is_bunching
    return found & (np.sum(~found) >= MIN_DELAYS)


class _Fit(NamedTuple):
    values: np.ndarray
    chi2: float
    jacobian: np.ndarray


class _Points:
    """Coincidences at `x` from −1 to 1, with a rough model: level × slope × dip × brightness."""

    def __init__(
        self,
        x: np.ndarray,
        counts: np.ndarray,
        duration: np.ndarray,
        accidentals: np.ndarray,
        most_gain: float,
    ) -> None:
        self.x, self.most_gain = x, most_gain
        self.exposure = duration / duration.mean()
        self.counts, self.accidentals = counts / counts.mean(), accidentals / counts.mean()
        self.net = (self.counts - self.accidentals) / self.exposure
        self.noise = max(float(noise_of(_root(self.counts / self.exposure))), 1e-5)

    def fit(self, levels: np.ndarray, start: np.ndarray, *, dip: bool, follow: bool) -> _Fit:
        from scipy.optimize import least_squares

        count, step = len(levels), 2 / len(self.x)
        low = np.r_[-9, -1, -1, -1, np.log(step / 2), 1, 0, 0.25, [0.01] * count]
        high = np.r_[9, 1, 1, 1, 0, 4, self.most_gain, 1, [1] * count]
        # Weak priors settle what the points leave open, and credit a trend to the singles.
        mean = np.r_[0, 0, 0, 0, -2, 2, 1.5, 0.75, [0.5] * count]
        sd = np.r_[9, 0.1, 1, 2, 3, 1, self.most_gain / 2, 0.4, [0.5] * count]
        values, free = start.clip(low, high), np.ones(len(start), bool)
        free[_DIP], free[_FOLLOWING] = dip, follow
        values[[_DEPTH, _GAIN]] *= dip, follow

        def misses(trial: np.ndarray) -> np.ndarray:
            values[free] = trial
            expected = self.baseline(values, levels) * (1 - values[_DEPTH] * self.dip(values))
            gaps = _root(expected * self.exposure + self.accidentals) - _root(self.counts)
            return np.r_[gaps / self.noise, ((values - mean) / sd)[free]]

        bounds = low[free], high[free]
        best = least_squares(
            misses, values[free], bounds=bounds, loss="soft_l1", f_scale=3, ftol=1e-4, max_nfev=60
        )
        values[free] = best.x
        return _Fit(values, 2 * best.cost, best.jac)

    def dip(self, values: np.ndarray) -> np.ndarray:
        distance = abs(self.x - values[_CENTRE]) / np.exp(values[_LOG_WIDTH])
        return np.exp(-(distance ** values[_POWER]))

    def baseline(self, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
        return np.exp(values[_LEVEL] + values[_SLOPE] * self.x) * _factor(values, levels)

    def with_dip(self, levels: np.ndarray, start: np.ndarray, *, follow: bool) -> _Fit:
        """The fit that begins at the dip or peak which best explains what `start` leaves."""
        baseline = self.baseline(start, levels)
        weight = np.sqrt(baseline)
        left = (self.net - baseline) / weight
        centres = np.unique(np.quantile(self.x, np.linspace(0, 1, min(len(self.x), 200))))
        best, values = -1.0, start.copy()
        for width in np.geomspace(2 / len(centres), 0.5, 7):
            dips = np.exp(-(((self.x - centres[:, None]) / width) ** 2)) * weight
            dips -= np.outer(dips @ weight / (weight @ weight), weight)
            depth = -(dips @ left) / np.maximum((dips**2).sum(1), 1e-12)
            gain = -depth * (dips @ left)
            if gain[k := gain.argmax()] > best:
                best, values[_DIP] = gain[k], (depth[k], centres[k], np.log(width), 2)
        return self.fit(levels, values, dip=True, follow=follow)


def _root(counts: np.ndarray) -> np.ndarray:
    """Shot noise is level on this scale. The counts are in units of their mean."""
    return np.sqrt(np.maximum(counts, 0) + 0.02)


def _factor(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """From linear in one detector's singles less other light, to a product of several."""
    mixed = np.exp(values[_WEIGHTS] @ np.log(levels) / values[_WEIGHTS].sum())
    linear = 1 + values[_GAIN] * values[_STRAIGHTNESS] * (mixed - 1)
    return np.maximum(np.maximum(linear, 0) ** (1 / values[_STRAIGHTNESS]), _DARKEST)


def _has_feature(scan: _Points, level: np.ndarray) -> bool:
    """Whether singles do more than drift, flicker, and carry a faint copy of the coincidences."""

    def without(terms: np.ndarray) -> tuple[bool, float]:
        sizes = np.linalg.lstsq(terms, level)[0]
        rest = level - terms @ sizes
        return rest[1:] @ rest[:-1] > _LEAST_CORRELATION * (rest @ rest) + 1e-12, sizes[-1]

    line = legvander(scan.x, 1)
    is_left, copy = without(np.c_[line, scan.net / np.quantile(scan.net, 0.9).clip(_DARKEST)])
    return bool(without(line)[0] and (is_left or copy > 1 / scan.most_gain))


def _smoothed(level: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Less of the singles' own noise, which would blunt the gain. A jump forbids smoothing.

    `places` are the points' numbers in the whole scan, which skip its dropouts.
    """
    from scipy.signal import savgol_coeffs, savgol_filter

    root, options = np.sqrt(level), [(np.inf, level)]
    for window in {int(w) | 1 for w in np.geomspace(7, max(len(level) // 2, 7), 6)}:
        smooth = savgol_filter(np.interp(np.arange(places[-1] + 1), places, root), window, 3)[
            places
        ]
        if abs(root - smooth).max() < _CLEAR * noise_of(root):
            own_share = savgol_coeffs(window, 3)[window // 2]
            options.append((np.std(root - smooth) / (1 - own_share), smooth**2))
    return np.maximum(min(options, key=lambda option: option[0])[1], _DARKEST)


def _follow(
    scan: _Points, levels: np.ndarray, places: np.ndarray, share: float
) -> tuple[np.ndarray, float] | None:
    """The factors and the sd that they add to V, if the coincidences follow the singles."""
    levels = np.array([_smoothed(row, places) for row in levels if _has_feature(scan, row)])
    if not len(levels):
        return None
    start = np.r_[0, 0, 0, 0, -2, 2, 1, 0.75, [0.5] * len(levels)]
    level = scan.fit(levels, start, dip=False, follow=False)
    dip = scan.with_dip(levels, level.values, follow=False)
    followed = scan.fit(levels, start, dip=False, follow=True)
    both = min(
        scan.with_dip(levels, followed.values, follow=True),
        scan.fit(levels, np.r_[dip.values[:_GAIN], start[_FOLLOWING]], dip=True, follow=True),
        key=lambda fit: fit.chi2,
    )
    unit = max(both.chi2 / (len(scan.x) - _STRAIGHTNESS), 0.1)
    explained, left = level.chi2 - followed.chi2, followed.chi2 - both.chi2
    alone = (_factor(followed.values, levels), 0.0)
    if left < _CHI2_OF_A_DIP * unit:
        return alone if explained > _CHI2_OF_FOLLOWING * unit else None
    for _ in range(2):
        cleaned = np.array([_without_bunching(scan, row, both.values, share) for row in levels])
        both = scan.fit(cleaned, both.values, dip=True, follow=True)
    if dip.chi2 - both.chi2 < _CHI2_OF_FOLLOWING * unit:
        # A dip fits as well. It is still none if the singles account for nearly all of it.
        return alone if left < _UNEXPLAINED * explained else None
    fisher = both.jacobian.T @ both.jacobian / unit
    free, fixed = (np.linalg.pinv(f)[_DEPTH, _DEPTH] for f in (fisher, fisher[:_GAIN, :_GAIN]))
    return _factor(both.values, cleaned), float(np.sqrt(max(free - fixed, 0)))


def _without_bunching(
    scan: _Points, level: np.ndarray, values: np.ndarray, share: float
) -> np.ndarray:
    """One detector's singles, less the faint copy of the dip that they carry.

    Steps from point to point are fitted, so that jumps and slow wander count for little.
    """
    form = values[_DEPTH] * scan.dip(values)
    degree = min(_SMOOTH_DEGREE, len(level) // 5)
    steps, terms = (
        np.diff(np.log(level)),
        np.diff(np.c_[-form, legvander(scan.x, degree)[:, 1:]], axis=0),
    )
    weight = np.ones(len(steps))
    for _ in range(5):
        inverse = np.linalg.pinv(terms * weight[:, None])
        sizes = inverse @ (steps * weight)
        misses = steps - terms @ sizes
        noise = MAD * np.median(abs(misses)) + 1e-12
        weight = 1 / np.hypot(1, misses / (3 * noise))
    beyond_doubt = sizes[0] > 3 * noise * np.linalg.norm(inverse[0])
    most = max(min(share, 0.5), beyond_doubt / scan.most_gain)
    return level * np.exp(np.clip(sizes[0], 0, most) * form)

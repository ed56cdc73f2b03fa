"""Dividing out of a scan the changes of brightness that its singles show.

The brightness enters the usual curve as a factor on each point's counting time.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.optimize import least_squares
from scipy.signal import savgol_coeffs, savgol_filter

from bayeschar.experiment import Scan
from bayeschar.experiment.scan_singles import (
    CLEAR,
    DARKEST,
    ScanSingles,
    examine_singles,
    roughness,
)
from bayeschar.scans.curves import DEPTH, LOG_SCALE, SLOPE, ZERO, Curves, refine
from bayeschar.scans.points import Points
from bayeschar.scans.search import first_guess
from bayeschar.scans.shapes import DipShape

_CHI2_OF_A_DIP = 14.0  # what chance gains with a dip of any place and width, once in 100 scans
_CHI2_OF_FOLLOWING = 10.0  # the same for following the singles, once in 1,000
_UNEXPLAINED = 0.05  # of χ²; bunching leaves a quarter
_SMOOTH_DEGREE = 6  # of a polynomial that follows a coupling curve, but not a dip
_SLOPE_SD = 0.1  # a prior that credits a steep trend to the singles
_EXPONENT = np.log(2), 0.5  # the mean and sd of its logarithm, in a dip of any usual shape
_ROUNDS = 5  # of fitting the curve and the brightness in turn
_FITTED = 7  # parameters, roughly

# How the coincidences follow the singles; then comes each detector's weight.
_GAIN, _STRAIGHTNESS, _WEIGHTS = 0, 1, slice(2, None)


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


class _Fit(NamedTuple):
    """`curves` under the brightness that `values` give, and the variance that those add to V."""

    curves: Curves
    values: np.ndarray
    chi2: float
    depth_variance: float = 0.0


def find_brightness(scan: Scan, singles: np.ndarray) -> Brightness | None:
    """From a scan of N points, and `singles` (K, N) as counts in the same times.

    None if the coincidences share no feature with the singles. A steady drift is no feature.
    """
    columns = np.array([scan.delay_ps, scan.counts, scan.duration_s, scan.accidentals])
    if (seen := examine_singles(columns, singles)) is None:
        return None
    kept, followed = ~seen.dropouts, None
    delay, counts, duration, accidentals = columns[:, kept]
    if len(seen.levels) and counts.any():
        # In units that give the values the noise of counts, whatever they are.
        one = max(
            4 * roughness(np.sqrt(counts * duration.mean() / duration)) ** 2, 1e-9 * counts.max()
        )
        rest = Scan(
            scan.ports, delay, counts / one, duration_s=duration, accidentals=accidentals / one
        )
        levels = np.array([_smoothed(row, np.flatnonzero(kept)) for row in seen.levels])
        followed = _follow(rest, replace(seen, levels=levels))
    if followed is None:
        return Brightness(np.ones(len(kept)), seen.dropouts) if seen.dropouts.any() else None
    factor = np.interp(scan.delay_ps, delay, followed[0])
    factor[kept] = followed[0]
    return Brightness(factor / factor.mean(), seen.dropouts, followed[1])


def _follow(scan: Scan, seen: ScanSingles) -> tuple[np.ndarray, float] | None:
    """The factors and the sd that they add to V, if the coincidences follow the singles."""
    start, steady = np.r_[1, 0.75, [0.5] * len(seen.levels)], np.ones(scan.counts.size)
    level, dip = (_first_curves(scan, steady, dip=has_dip) for has_dip in (False, True))
    followed = _fit_brightness(scan, seen, level, start)
    factor = _factor(followed.values, seen.levels)
    both = min(
        _fit_brightness(scan, seen, _first_curves(scan, factor, dip=True), followed.values),
        _fit_brightness(scan, seen, dip, start * (np.arange(len(start)) != _GAIN)),
        key=lambda fit: fit.chi2,
    )
    unit = max(both.chi2 / (scan.counts.size - _FITTED), 0.1)
    explained, left = _chi2(level) - followed.chi2, followed.chi2 - both.chi2
    if left < _CHI2_OF_A_DIP * unit:
        return (factor, 0.0) if explained > _CHI2_OF_FOLLOWING * unit else None
    for _ in range(2):
        levels = np.array([_without_bunching(row, both.curves, seen) for row in seen.levels])
        both = _fit_brightness(scan, replace(seen, levels=levels), both.curves, both.values)
    if _chi2(dip) - both.chi2 < _CHI2_OF_FOLLOWING * unit:
        # A dip fits as well. It is still none if the singles account for nearly all of it.
        return (factor, 0.0) if left < _UNEXPLAINED * explained else None
    return _factor(both.values, levels), float(np.sqrt(both.depth_variance * unit))


def _lit(scan: Scan, factor: np.ndarray) -> Points:
    return Points([replace(scan, duration_s=scan.duration_s * factor)])


def _first_curves(scan: Scan, factor: np.ndarray, *, dip: bool) -> Curves:
    curves = first_guess(_lit(scan, factor), [None]).with_prior(SLOPE, 0.0, _SLOPE_SD)
    if not dip:
        fixed = replace(curves, shape=DipShape.of("gaussian", [None], curves.shape.width))
        return refine(fixed.with_prior(DEPTH, 0.0, 0.0).with_prior(ZERO, curves.zero, 0.0))
    shape = DipShape.of("blunt", [None], curves.shape.width).freed()
    shape.values[1] = shape.prior_mean[1] = _EXPONENT[0]
    shape.prior_sd[1] = _EXPONENT[1]
    return refine(replace(curves, shape=shape))


def _chi2(curves: Curves) -> float:
    """With a loss that a few wild points cannot sway, and the priors."""
    z2 = 2 * curves.half_deviance
    return float(2 * curves.cost - z2.sum() + 18 * np.sum(np.sqrt(1 + z2 / 9) - 1))


def _fit_brightness(scan: Scan, seen: ScanSingles, curves: Curves, values: np.ndarray) -> _Fit:
    """Fit the brightness to what no change of the curve explains, then the curve, and again."""
    count, gain = len(seen.levels), seen.most_gain
    bounds = np.r_[0, 0.25, [0.01] * count], np.r_[gain, 1, [1] * count]
    mean, sd = np.r_[1.5, 0.75, [0.5] * count], np.r_[gain / 2, 0.4, [0.5] * count]

    def change(values: np.ndarray) -> np.ndarray:
        """Of the mean counts, in sd."""
        exposure = scan.duration_s * _factor(values, seen.levels)
        ratio = exposure / exposure.mean() / curves.points.exposure
        return curves.signal * (ratio - 1) / np.sqrt(curves.mean)

    def misses(values: np.ndarray) -> np.ndarray:
        left = np.r_[(curves.counts - curves.mean) / np.sqrt(curves.mean) - change(values), pull]
        return np.r_[left - own @ (response @ left), (values - mean) / sd]

    for _ in range(_ROUNDS):
        by_shape = -curves.baseline * curves.depth * curves.shape_derivatives
        shape, free = curves.shape, curves.prior_sd[0] > 0
        prior_sd = np.r_[curves.prior_sd[0, free], shape.prior_sd[shape.free]]
        away = (
            (curves.prior_mean - curves.values)[0, free],
            (shape.prior_mean - shape.values)[shape.free],
        )
        slopes = np.vstack([curves.jacobian[free], by_shape]) / np.sqrt(curves.mean)
        own, pull = np.vstack([slopes.T * prior_sd, np.eye(len(prior_sd))]), np.r_[away] / prior_sd
        response = np.linalg.pinv(own)
        best = least_squares(
            misses,
            values.clip(*bounds),
            bounds=bounds,
            loss="soft_l1",
            f_scale=3,
            ftol=1e-4,
            max_nfev=30,
        )
        shifts = [
            (change(best.x + step) - change(best.x)) / 1e-6 for step in 1e-6 * np.eye(len(sd))
        ]
        by_values = shifts @ response[DEPTH, : scan.counts.size] * prior_sd[DEPTH]
        values, before = best.x, curves.cost
        curves = refine(replace(curves, points=_lit(scan, _factor(values, seen.levels))))
        curves = curves.with_prior(
            LOG_SCALE, curves.values[:, LOG_SCALE], curves.prior_sd[:, LOG_SCALE]
        )
        if abs(before - curves.cost) < 0.1:
            break
    variance = by_values @ np.linalg.pinv(best.jac.T @ best.jac) @ by_values
    return _Fit(curves, values, _chi2(curves) + np.sum(((values - mean) / sd) ** 2), variance)


def _factor(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """From linear in one detector's singles less other light, to a product of several."""
    mixed = np.exp(values[_WEIGHTS] @ np.log(levels) / values[_WEIGHTS].sum())
    linear = 1 + values[_GAIN] * values[_STRAIGHTNESS] * (mixed - 1)
    return np.maximum(np.maximum(linear, 0) ** (1 / values[_STRAIGHTNESS]), DARKEST)


def _smoothed(level: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Less of the singles' own noise, which would blunt the gain. A jump forbids smoothing.

    `places` are the points' numbers in the whole scan, which skip its dropouts.
    """
    root, options = np.sqrt(level), [(np.inf, level)]
    even = np.interp(np.arange(places[-1] + 1), places, root)
    for window in {int(w) | 1 for w in np.geomspace(7, max(len(level) // 2, 7), 6)}:
        smooth = savgol_filter(even, window, 3)[places]
        if abs(root - smooth).max() < CLEAR * roughness(root):
            own_share = savgol_coeffs(window, 3)[window // 2]
            options.append((np.std(root - smooth) / (1 - own_share), smooth**2))
    return np.maximum(min(options, key=lambda option: option[0])[1], DARKEST)


def _without_bunching(level: np.ndarray, curves: Curves, seen: ScanSingles) -> np.ndarray:
    """One detector's singles, less the faint copy of the dip that they carry.

    Steps from point to point are fitted, so that jumps and slow wander count for little.
    """
    form = curves.depth.clip(-1, 1) * curves.dip
    smooth = legvander(curves.points.trend[0], min(_SMOOTH_DEGREE, len(level) // 5))[:, 1:]
    steps, terms = np.diff(np.log(level)), np.diff(np.c_[-form, smooth], axis=0)
    weight = np.ones(len(steps))
    for _ in range(5):
        inverse = np.linalg.pinv(terms * weight[:, None])
        sizes = inverse @ (steps * weight)
        misses = steps - terms @ sizes
        noise = np.median(abs(misses)) / 0.6745 + 1e-12
        weight = 1 / np.hypot(1, misses / (3 * noise))
    beyond_doubt = sizes[0] > 3 * noise * np.linalg.norm(inverse[0])
    most = max(min(seen.share, 0.5), beyond_doubt / seen.most_gain)
    return level * np.exp(np.clip(sizes[0], 0, most) * form)

"""Points that the curve cannot explain: lone ones, and runs that lead a fit astray."""

from dataclasses import replace

import numpy as np

from bayeschar.scans.curves import DEEPEST_START, DRIFT, ZERO, Curves, refine
from bayeschar.scans.search import zeros_to_try

_OUTLIER_Z2 = 4.0**2  # a miss of 4 sd
CHANCE_OF_AN_OUTLIER = 7e-5  # that a sound point misses by so much
_LEAST_FREEDOM = 0.05  # of its variance, left to a point that the fit passes through
_NEIGHBOURS = 3  # on each side: if they miss too, the curve or the noise is at fault
_NEARBY_Z2, _USUAL_Z2 = 2, 0.7  # medians above which neighbours, and the scan, raise the threshold
_POINTS_FOR_A_MEDIAN, _POINTS_FOR_A_RESTART = 200, 256  # longer scans are thinned, for speed
_STEEP_DRIFT = 0.15  # more than this may be a fit that leans on bad points
_DEPTHS, _STEPS_PER_WIDTH = np.linspace(-1, DEEPEST_START, 23), 10  # the grid of a restart
_GRID_ERROR = 0.03  # of the baseline: what that grid and an ignored drift can cost a good point
_LEAST_FORM, _LEAST_SCALE = 0.01, 1e-3  # keep the scale of each curve on that grid positive
_MOST_OF_A_DIP, _MOST_OF_A_SCAN = 0.7, 1 / 3  # shares of their points that a restart may drop


def _flagged(curves: Curves) -> Curves:
    """Flag the lone points that the others do not predict. Unchanged curves are returned as is."""
    leverage, points = curves.leverage, curves.points
    share = np.where(curves.outliers, 1 + leverage, np.maximum(1 - leverage, _LEAST_FREEDOM))
    z2 = 2 * curves.weight * curves.half_deviance / share
    flagged = np.zeros_like(curves.outliers)
    for index in np.flatnonzero(z2 > _OUTLIER_Z2):
        here = points.slices[points.row[index]]
        start, stop = max(index - _NEIGHBOURS, here.start), min(index + _NEIGHBOURS + 1, here.stop)
        around = np.sort(np.r_[z2[start:index], z2[index + 1 : stop]])
        nearby = 0 if curves.outliers[index] else around[(around.size - 1) // 2] / _NEARBY_Z2
        usual = np.median(z2[here][:: 1 + z2[here].size // _POINTS_FOR_A_MEDIAN]) / _USUAL_Z2
        flagged[index] = z2[index] > _OUTLIER_Z2 * max(nearby, usual)
    return curves if np.array_equal(flagged, curves.outliers) else replace(curves, outliers=flagged)


def refine_without_outliers(curves: Curves) -> Curves:
    """Fit, flag the outliers, and fit again if they have changed."""
    fit = refine(curves)
    flagged = _flagged(fit)
    return fit if flagged is fit else refine(flagged)


def outlier_costs(curves: Curves) -> np.ndarray:
    """Each scan's charge for its outliers, (S,), to compare fits that flag other points."""
    return _OUTLIER_Z2 / 2 * curves.points.total(curves.outliers)


def restart_misled_scans(fitted: Curves, noisy: np.ndarray) -> Curves | None:
    """Search suspect scans with a loss that bad points cannot sway. None if no scan gains by it."""
    points = fitted.points
    suspect = noisy | (fitted.zero < points.first) | (fitted.zero > points.last)
    suspect |= abs(fitted.values[:, DRIFT]).max(1) > _STEEP_DRIFT
    if not suspect.any():
        return None
    curves = fitted.with_noise(fitted.noise, np.ones(len(points)))
    values, outliers = curves.values.copy(), curves.outliers.copy()
    for row in np.flatnonzero(suspect).tolist():
        values[row], outliers[points.slices[row]] = _robust_start(curves, row)
    trial = replace(curves, values=values, outliers=outliers)
    trial = refine(trial.with_prior(ZERO, trial.zero, curves.prior_sd[:, ZERO]))
    for _ in range(2):
        trial = refine(_flagged(trial))

    # A dip of another shape must not be explained away as a run of outliers.
    core = curves.dip > curves.shape.peaks[points.row] / 2
    better = suspect & (points.total(trial.outliers) < _MOST_OF_A_SCAN * points.sizes)
    better &= points.total(core & trial.outliers) <= (_MOST_OF_A_DIP * points.total(core)).clip(2)
    better &= trial.costs + outlier_costs(trial) < curves.costs + outlier_costs(curves) - 1
    if not better.any():
        return None
    return replace(
        fitted,
        values=np.where(better[:, None], trial.values, fitted.values),
        prior_mean=np.where(better[:, None], trial.prior_mean, fitted.prior_mean),
        weight=np.where(better[points.row], trial.weight, fitted.weight),
        outliers=np.where(better[points.row], trial.outliers, fitted.outliers),
    )


def _robust_start(curves: Curves, row: int) -> tuple[np.ndarray, np.ndarray]:
    """The scan's five parameters, from a grid in V and the zero, and the points that they miss."""
    points, here = curves.points, curves.points.slices[row]
    delay, exposure = points.delay[here], points.exposure[here]
    net = points.counts[here] - points.accidentals[here]
    level = max(float(np.median(net / exposure)), 1.0) * exposure
    variance = curves.noise.variance(level + points.accidentals[here], level, level)
    variance = variance + (_GRID_ERROR * level) ** 2
    some = slice(None, None, 1 + delay.size // _POINTS_FOR_A_RESTART)
    zeros = zeros_to_try(delay[0], delay[-1], curves.shape.widths_ps[row], _STEPS_PER_WIDTH)
    dips = curves.shape.curve(delay[some] - zeros[:, None], row)
    best = []
    for depth in _DEPTHS:
        form = (1 - depth * dips).clip(_LEAST_FORM) * exposure[some]
        scales = np.median(net[some] / form, axis=1).clip(_LEAST_SCALE)
        z2 = (net[some] - scales[:, None] * form) ** 2 / variance[some]
        losses = np.minimum(z2, _OUTLIER_Z2).sum(1)
        best.append((losses.min(), depth, scales[losses.argmin()], zeros[losses.argmin()]))
    _, depth, scale, zero = min(best)
    signal = scale * exposure * (1 - depth * curves.shape.curve(delay - zero, row))
    missed = (net - signal) ** 2 > _OUTLIER_Z2 * variance
    return np.array([np.log(scale), depth, 0, 0, zero]), missed & (missed.mean() < 0.5)

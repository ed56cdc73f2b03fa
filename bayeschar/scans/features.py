"""Scans that one dip does not describe: a second feature, or a fall that never comes back.

Such a fit passes its misses off as noise, so the counts are judged by their own roughness.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import find_objects, label, median_filter

from bayeschar.experiment.scan_singles import roughness
from bayeschar.scans.analysis import Analysis
from bayeschar.scans.curves import DEPTH, PSEUDOCOUNT, Curves

_CLEAR = 7.0  # sd: six, which chance does not reach, times what a median of three adds
_RIVAL = 0.5  # of the depth: with a larger miss, V might as well be that of the other feature
_A_DIP = 0.2  # of the baseline: apart from the fitted feature, so much may itself be the dip
_LEAST_POINTS = 12  # fewer leave nothing to tell a feature from the noise by
_FEWEST_IN_A_FEATURE = 3  # points; two are outliers
_ABRUPT = 0.4  # of a run's largest miss, at both its ends: a dip's flanks are gentler
_TURNED = 0.1  # of the depth: a smaller rise beyond the lowest point may be drift
_END = 0.03  # of the points: those that show where the scan ends


class Feature(NamedTuple):
    """A dip (`depth` > 0, of the baseline) or a peak, at `centre_ps` and about `width_ps` wide."""

    depth: float
    centre_ps: float
    width_ps: float


def unfit_scans(analysis: Analysis) -> Iterator[tuple[int, Feature | None]]:
    """The rows whose V would be no visibility, each with its second feature, or None for a step.

    Among many scans, one that shows no clear dip does no harm: its misses widen its error bar.
    """
    curves = analysis.curves
    is_judged = curves.depth**2 > _CLEAR**2 * curves.variances[:, DEPTH]
    if analysis.alone:
        is_judged[0] = analysis.shows_dip([0])
    for row in np.flatnonzero(is_judged & (curves.points.sizes >= _LEAST_POINTS)).tolist():
        here, depth = curves.points.slices[row], curves.depth[row]
        baseline = curves.baseline[here]
        miss = (curves.mean - curves.counts)[here] / baseline
        sd = np.sqrt(curves.points.counts[here] + baseline + PSEUDOCOUNT) / baseline / np.sqrt(2)
        sd *= roughness(miss / sd).clip(1)
        miss = _without_dropouts(curves, row, miss)
        # Other scans, or a spectrum that fits, give a place and a width to half a dip.
        is_known = curves.shape.name == "spectrum" and not curves.shape.free.any()
        is_known |= not analysis.alone and not curves.shape.free[2:].any()
        is_known &= not (analysis.fit.noisy_scans[row] or analysis.misfit)
        second = _largest_feature(curves.points.delay[here], median_filter(miss, 3), sd)
        is_flank = _never_returns(curves.dip[here] + miss / depth, sd / abs(depth))
        level = curves.signal[here] / baseline - miss
        if not is_known and (is_flank or _is_step(level, miss, sd, curves.drift[here])):
            yield row, None
        elif second:
            is_apart = abs(second.centre_ps - curves.zero[row]) > 2 * curves.shape.widths_ps[row]
            if abs(second.depth) > min(_RIVAL * abs(depth), _A_DIP if is_apart else _RIVAL):
                yield row, second


def _without_dropouts(curves: Curves, row: int, miss: np.ndarray) -> np.ndarray:
    """Outliers do not count, unless they have a dip's flanks, or hollow out a far wider peak."""
    here, miss = curves.points.slices[row], miss.copy()
    offset = curves.offset[here] / curves.shape.widths_ps[row]
    for (run,) in find_objects(label(curves.outliers[here])[0]):
        size, where = abs(miss[run]), offset[run]
        is_abrupt = size[[0, -1]].min() > _ABRUPT * size.max()
        is_hollow = curves.depth[row] < 0 and abs(where).max() < 0.25
        if size.size < _FEWEST_IN_A_FEATURE or (is_abrupt and not is_hollow):
            miss[run] = 0
    return miss


def _largest_feature(delay: np.ndarray, miss: np.ndarray, sd: np.ndarray) -> Feature | None:
    """Of the stretches of every length that clearly miss, the one that misses by most."""
    sums, variances = (np.r_[0, np.cumsum(values)] for values in (miss, sd**2))
    best, size = None, _FEWEST_IN_A_FEATURE
    while size <= len(miss) // 2:
        total = sums[size:] - sums[:-size]
        total *= total**2 > _CLEAR**2 * (variances[size:] - variances[:-size])
        start = int(abs(total).argmax())
        if abs(depth := total[start] / size) > (abs(best.depth) if best else 0):
            middle = start + size // 2
            stretches = label(np.convolve(miss, np.ones(size), "same") / size / depth > 0.5)[0]
            inside = delay[stretches == stretches[middle]]
            best = Feature(float(depth), float(delay[middle]), float(np.ptp(inside)))
        size *= 2
    return best


def _is_step(level: np.ndarray, miss: np.ndarray, sd: np.ndarray, drift: np.ndarray) -> bool:
    """Whether two flat levels fit better than the curve, whose `miss` is a share of its `drift`."""
    rate, weight = level * drift, (sd * drift) ** -2.0
    rate = rate - np.average(rate, weights=weight)
    before, total = np.cumsum(weight)[:-1], np.cumsum(weight * rate)[:-1]
    gain = total**2 * (1 / before + 1 / (weight.sum() - before))
    return bool(weight @ rate**2 - gain.max() < np.sum((miss / sd) ** 2))


def _never_returns(height: np.ndarray, sd: np.ndarray) -> bool:
    """Whether the dip, whose `height` is 1 at its centre, is as deep at an end of the scan."""
    count = max(round(_END * len(height)), 1)
    floor = min(median_filter(height, 2 * count + 1, mode="nearest").max(), 1)
    for end in (slice(count), slice(-count, None)):
        left, noise = height[end].mean(), np.linalg.norm(sd[end]) / count
        if left > 0.5 + noise and floor - left < max(_TURNED, 2 * noise):
            return True
    return False

"""A first look for dips: a matched filter slid along each scan."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayeschar.optics import Overlap
from bayeschar.scans.curves import DEEPEST_START, DRIFT, LEAST_MEAN, LOG_SCALE, PSEUDOCOUNT, Curves
from bayeschar.scans.points import Points, binned, log_mean_exp
from bayeschar.scans.shapes import DipShape

STEPS_PER_WIDTH, _ROUGH_STEPS_PER_WIDTH = 12, 4  # zeros tried: to place a dip, and to size it
_FEWEST_ZEROS, _MOST_ZEROS, _MOST_POINTS = 8, 2048, 768  # for speed; longer scans are binned
_MARGIN = 0.25  # in widths: a dip this far beyond a scan's end still shows its flank
_CLEAR_DIP = 6.0  # sd of V: such a dip fixes its delay zero by itself
_DEPTH_SD = 0.6  # V's prior is normal, with the variance of a uniform on ±1
_LOWEST_BASELINE = 0.25  # of the mean rate: a fitted peak must leave a baseline
_OPEN_SCALE, _OPEN_DEPTH, _OPEN_SLOPE = 10.0, 3.0, 0.2  # prior sds that leave the fit to the counts
_FEW_COUNTS, _FEW_POINTS = 5, 10  # with no more than these, a running median erases the dip
_SCANS_FOR_WIDTH = 8  # those that vary most show the width best
_SHORT_SPAN, _USUAL_SPAN, _LONGEST_SPAN = 4, 5, 400  # in dip widths: labs suit the span to the dip
_WIDEST = 0.7  # of the span: a wider dip leaves no baseline
_FEWEST_STEPS = 1.5  # in a width: anything narrower is an outlier
_WIDTH_STEP, _OTHER_WIDTH = 0.4, 0.3  # in log width: between trials, and what a fit cannot mend
_ODDS_AGAINST_USUAL, _ODDS_AGAINST_SPECTRUM = 2, 8  # log odds needed to start at another width


class DipSearch(NamedTuple):
    """One scan's fit at each of the evenly spaced delay `zeros`, in a normal approximation.

    `z2` is (V / sd)², and `log_odds` the log Bayes factor of a dip there against none.
    """

    zeros: np.ndarray
    level: np.ndarray
    depth: np.ndarray
    z2: np.ndarray
    log_odds: np.ndarray

    @property
    def is_clear(self) -> bool:
        return bool(self.z2.max() > _CLEAR_DIP**2)

    def log_odds_at(self, zeros: np.ndarray) -> np.ndarray:
        """Beyond the scan, the odds are even."""
        return np.interp(zeros, self.zeros, self.log_odds, 0, 0)


def zeros_to_try(first: float, last: float, width: float, steps_per_width: int) -> np.ndarray:
    margin = _MARGIN * min(width, last - first)
    steps = np.clip(
        (last - first + 2 * margin) / width * steps_per_width, _FEWEST_ZEROS, _MOST_ZEROS
    )
    return np.linspace(first - margin, last + margin, int(steps) + 1)


class _Rates:
    """One scan's net rates and their weights, with a drifting baseline ready to be fitted."""

    def __init__(
        self, points: Points, row: int, counts: np.ndarray, weight: np.ndarray, drift_sd: np.ndarray
    ) -> None:
        here = points.slices[row]
        exposure, accidentals = points.exposure[here], points.accidentals[here]
        rate = (counts - accidentals) / exposure
        self.level = max(float(np.average(rate, weights=exposure)), 1e-6)
        weight = weight * exposure**2 / (self.level * exposure + accidentals + LEAST_MEAN) + 1e-30
        columns = np.stack([points.delay[here], rate, np.ones_like(rate), *points.trend[:, here]])
        self.weight = binned(weight, _MOST_POINTS)
        if rate.size > _MOST_POINTS:
            columns = binned(columns * weight, _MOST_POINTS) / self.weight
        self.row, self.ends, self.delay = row, (points.first[row], points.last[row]), columns[0]
        basis = columns[2:] * np.append(1, drift_sd * self.level)[:, None]
        self.weighted_basis = basis * self.weight
        self.inverse = np.linalg.inv(self.weighted_basis @ basis.T + np.diag([0, 1, 1]))
        self.smooth = self.inverse @ (self.weighted_basis @ columns[1])
        self.residual = columns[1] - self.smooth @ basis

    def search(self, shape: DipShape, steps_per_width: int = STEPS_PER_WIDTH) -> DipSearch:
        zeros = zeros_to_try(*self.ends, shape.widths_ps[self.row], steps_per_width)
        dip = shape.curve(self.delay - zeros[:, None], self.row)
        shared = dip @ self.weighted_basis.T
        explained = shared @ self.inverse
        information = np.maximum(dip**2 @ self.weight - (shared * explained).sum(1), 0)
        prior = 1 / (_DEPTH_SD * self.level) ** 2
        score = -dip @ (self.weight * self.residual)
        drop = score / (information + prior)
        level = np.maximum(self.smooth[0] + drop * explained[:, 0], _LOWEST_BASELINE * self.level)
        log_odds = (drop * score - np.log1p(information / prior)) / 2
        return DipSearch(zeros, level, drop / level, drop * score, log_odds)


def _despiked(points: Points, row: int, overlap: Overlap | None) -> _Rates:
    """The scan after a running median of three, so that no lone point passes for a dip."""
    here = points.slices[row]
    rate = points.counts[here] / points.exposure[here]
    step = (points.last[row] - points.first[row]) / rate.size
    is_resolved = overlap is None or overlap.fwhm_ps > 2 * step
    if is_resolved and rate.mean() > _FEW_COUNTS and rate.size > _FEW_POINTS:
        middle = np.sort([rate[:-2], rate[1:-1], rate[2:]], axis=0)[1]
        rate = np.concatenate([middle[:1], middle, middle[-1:]])
    counts = rate * points.exposure[here]
    return _Rates(points, row, counts, np.ones_like(rate), np.array([_OPEN_SLOPE, 0]))


def search_dips(curves: Curves) -> list[DipSearch]:
    """In every scan, under the shape, noise, drift and outliers found so far."""
    points = curves.points
    level = np.exp(curves.values[points.row, LOG_SCALE]) * points.exposure
    weight = curves.used_weight / (1 + curves.shift / (level + points.accidentals + PSEUDOCOUNT))
    drift_sd = np.hypot(curves.prior_sd, curves.prior_mean)[:, DRIFT]
    return [
        _Rates(points, row, points.counts[here], weight[here], drift_sd[row]).search(curves.shape)
        for row, here in enumerate(points.slices)
    ]


def first_guess(points: Points, overlaps: Sequence[Overlap | None]) -> Curves:
    """Curves near the best fit, each with a delay zero of its own."""
    rates = [_despiked(points, row, overlap) for row, overlap in enumerate(overlaps)]
    shape = _likeliest_width(rates, overlaps)
    values, prior_sd = np.zeros((2, len(points), 5))
    for row, scan in enumerate(rates):
        found = scan.search(shape)
        best = found.log_odds.argmax()
        depth = min(found.depth[best], DEEPEST_START)
        values[row] = np.log(found.level[best]), depth, 0, 0, found.zeros[best]
        prior_sd[row] = _OPEN_SCALE, _OPEN_DEPTH, _OPEN_SLOPE, 0, shape.widths_ps[row] / 2
    prior_mean, none = values * [1, 0, 0, 0, 1], np.zeros(points.counts.size)
    return Curves(points, shape, values, prior_mean, prior_sd, none + 1, none.astype(bool), none)


def usual_shape(overlaps: Sequence[Overlap | None], span_ps: float) -> DipShape:
    """The dip to expect before one is seen."""
    if overlaps[0]:
        return DipShape.of("spectrum", overlaps)
    return DipShape.of("gaussian", overlaps, span_ps / _USUAL_SPAN)


def _likeliest_width(rates: list[_Rates], overlaps: Sequence[Overlap | None]) -> DipShape:
    """Try widths from the delay step to the whole span on the scans that vary most."""
    liveliest = sorted(rates, key=lambda r: -(r.weight @ r.residual**2))[:_SCANS_FOR_WIDTH]
    span = float(np.median([r.ends[1] - r.ends[0] for r in liveliest]))
    step = float(np.median([np.median(np.diff(np.unique(r.delay))) for r in liveliest]))
    narrowest = np.clip(_FEWEST_STEPS * step, span / _LONGEST_SPAN, span / _SHORT_SPAN)
    widths = np.geomspace(
        narrowest, _WIDEST * span, int(np.log(span / narrowest) / _WIDTH_STEP) + 2
    )
    usual, stated = usual_shape(overlaps, span), overlaps[liveliest[0].row]
    widths /= stated.fwhm_ps if stated else 1

    def log_odds(shape: DipShape) -> float:
        each = [log_mean_exp(r.search(shape, _ROUGH_STEPS_PER_WIDTH).log_odds) for r in liveliest]
        return float(np.logaddexp(0, each).sum())

    best = max((DipShape.of(usual.family, overlaps, width) for width in widths), key=log_odds)
    if stated and abs(np.log(best.width)) <= _OTHER_WIDTH:
        return usual
    needed = _ODDS_AGAINST_SPECTRUM if stated else _ODDS_AGAINST_USUAL
    return best.freed() if log_odds(best) > log_odds(usual) + needed else usual

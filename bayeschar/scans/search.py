"""A first look for dips: a matched filter slid along each scan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeschar.optics import Overlap
from bayeschar.scans.curves import CUSHION, DRIFT, LOG_SCALE, Curves
from bayeschar.scans.points import Points
from bayeschar.scans.shapes import Shape

STEPS_PER_WIDTH = 12
_MOST_POINTS = 768  # a longer scan is searched in bins
_MOST_ZEROS = 2048
_SCANS_FOR_WIDTH = 8
_OPEN_SLOPE = 0.2


@dataclass(frozen=True)
class Sweep:
    """One scan's fit at each of the evenly spaced delay `zeros`, in a normal approximation.

    `strength` is (V / sd)², and `log_odds` the log Bayes factor of a dip there against none.
    """

    zeros: np.ndarray
    level: np.ndarray
    depth: np.ndarray
    strength: np.ndarray
    log_odds: np.ndarray


def zeros_to_try(first: float, last: float, width: float, steps_per_width: int) -> np.ndarray:
    """Across a scan, and a little past its ends, where it would still catch a flank of the dip."""
    margin = min(width, last - first) / 4
    steps = (last - first + 2 * margin) / width * steps_per_width
    return np.linspace(first - margin, last + margin, int(np.clip(steps, 8, _MOST_ZEROS)) + 1)


class _Rates:
    """One scan's net rates and their weights, with a drifting baseline ready to be fitted."""

    def __init__(
        self, points: Points, row: int, counts: np.ndarray, weight: np.ndarray, drift_sd: np.ndarray
    ) -> None:
        here = points.slices[row]
        exposure, accidentals = points.exposure[here], points.accidentals[here]
        rate = (counts - accidentals) / exposure
        self.level = max(float(np.average(rate, weights=exposure)), 1e-6)
        weight = weight * exposure**2 / (self.level * exposure + accidentals + CUSHION / 10) + 1e-30
        columns = np.stack([points.delay[here], rate, np.ones_like(rate), *points.trend[:, here]])
        if rate.size > _MOST_POINTS:
            bins = np.linspace(0, rate.size, _MOST_POINTS, endpoint=False).astype(int)
            sums = np.add.reduceat(columns * weight, bins, axis=1)
            weight = np.add.reduceat(weight, bins)
            columns = sums / weight
        self.row, self.ends = row, (points.first[row], points.last[row])
        self.delay, self.weight = columns[0], weight
        basis = columns[2:] * np.r_[1, drift_sd * self.level][:, None]
        self.weighted_basis = basis * weight
        self.inverse = np.linalg.inv(self.weighted_basis @ basis.T + np.diag([0, 1, 1]))
        self.smooth = self.inverse @ (self.weighted_basis @ columns[1])
        self.residual = columns[1] - self.smooth @ basis

    def sweep(self, shape: Shape, steps_per_width: int = STEPS_PER_WIDTH) -> Sweep:
        zeros = zeros_to_try(*self.ends, shape.widths_ps[self.row], steps_per_width)
        dip = shape.curve(self.delay - zeros[:, None], self.row)[0]
        shared = dip @ self.weighted_basis.T
        explained = shared @ self.inverse
        information = np.maximum(dip**2 @ self.weight - (shared * explained).sum(1), 0)
        prior = 1 / (0.6 * self.level) ** 2  # V is normal, with the variance of a uniform on ±1
        score = -dip @ (self.weight * self.residual)
        drop = score / (information + prior)
        level = np.maximum(self.smooth[0] + drop * explained[:, 0], self.level / 4)
        log_odds = (drop * score - np.log1p(information / prior)) / 2
        return Sweep(zeros, level, drop / level, drop * score, log_odds)


def _despiked(points: Points, row: int, overlap: Overlap | None) -> _Rates:
    """The scan after a running median of three, so that no lone point passes for a dip."""
    here = points.slices[row]
    rate = points.counts[here] / points.exposure[here]
    step = (points.last[row] - points.first[row]) / rate.size
    # A median would erase sparse counts, and a dip that few points fall into.
    if rate.mean() > 5 and (overlap is None or overlap.fwhm_ps > 2 * step) and rate.size > 10:
        middle = np.sort([rate[:-2], rate[1:-1], rate[2:]], axis=0)[1]
        rate = np.concatenate([middle[:1], middle, middle[-1:]])
    counts = rate * points.exposure[here]
    return _Rates(points, row, counts, np.ones_like(rate), np.array([_OPEN_SLOPE, 0]))


def sweeps(curves: Curves) -> list[Sweep]:
    """Every scan's sweep, under the shape, noise, drift and outliers found so far."""
    points, found = curves.points, []
    level = np.exp(curves.values[points.row, LOG_SCALE]) * points.exposure
    weight = curves.used_weight / (1 + curves.shift / (level + points.accidentals + CUSHION))
    for row, here in enumerate(points.slices):
        drift_sd = np.hypot(curves.prior_sd[row, DRIFT], curves.prior_mean[row, DRIFT])
        rates = _Rates(points, row, points.counts[here], weight[here], drift_sd)
        found.append(rates.sweep(curves.shape))
    return found


def first_guess(points: Points, overlaps: Sequence[Overlap | None]) -> Curves:
    """Curves near the best fit, each with a delay zero of its own."""
    rates = [_despiked(points, row, overlap) for row, overlap in enumerate(overlaps)]
    shape = _likeliest_width(rates, overlaps)
    values = np.zeros((len(points), 5))
    for row, scan in enumerate(rates):
        sweep = scan.sweep(shape)
        best = sweep.log_odds.argmax()
        depth = min(sweep.depth[best], 0.98)
        values[row] = np.log(sweep.level[best]), depth, 0, 0, sweep.zeros[best]
    prior_sd = np.tile([10.0, 3.0, _OPEN_SLOPE, 0.0, 0.0], (len(points), 1))
    prior_sd[:, -1] = shape.widths_ps / 2
    size = points.counts.size
    prior_mean = values * [1, 0, 0, 0, 1]
    return Curves(
        points,
        shape,
        values,
        prior_mean,
        prior_sd,
        np.ones(size),
        np.zeros(size, bool),
        np.zeros(size),
    )


def _likeliest_width(rates: list[_Rates], overlaps: Sequence[Overlap | None]) -> Shape:
    """Try widths from the delay step to the whole span on the scans that vary most."""
    liveliest = sorted(rates, key=lambda r: -(r.weight @ r.residual**2))[:_SCANS_FOR_WIDTH]
    span = float(np.median([r.ends[1] - r.ends[0] for r in liveliest]))
    step = float(np.median([np.median(np.diff(np.unique(r.delay))) for r in liveliest]))
    narrowest = min(max(1.5 * step, span / 400), span / 4)
    widths = np.geomspace(narrowest, 0.7 * span, int(np.log(span / narrowest) / 0.4) + 2)
    stated = overlaps[liveliest[0].row]
    name, unit = ("spectrum", stated.fwhm_ps) if stated else ("gaussian", 1.0)
    usual = Shape.of(name, overlaps, 1.0 if stated else span / 5)

    def log_odds(shape: Shape) -> float:
        each = [log_mean_exp(r.sweep(shape, 4).log_odds) for r in liveliest]
        return float(np.logaddexp(0, each).sum())

    best = max((Shape.of(name, overlaps, width / unit) for width in widths), key=log_odds)
    if not stated:
        return best.freed() if log_odds(best) > log_odds(usual) + 2 else usual
    is_far = abs(np.log(best.width)) > 0.3
    return best.freed() if is_far and log_odds(best) > log_odds(usual) + 8 else usual


def log_mean_exp(values: np.ndarray) -> float:
    top = values.max()
    return float(top + np.log(np.exp(values - top).mean()))

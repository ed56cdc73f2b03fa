"""A second start for scans that a run of bad points has led to the wrong curve."""

from dataclasses import replace

import numpy as np

from bayeschar.scans.curves import DRIFT, ZERO, Curves, refine
from bayeschar.scans.noise import (
    OUTLIER_Z,
    Settled,
    charged_costs,
    reweighted,
    settle,
    with_outliers,
)
from bayeschar.scans.search import zeros_to_try

_DEPTHS = np.linspace(-1, 0.98, 23)
_TOLERANCE = 0.03  # of the baseline: what the grid and an ignored drift can cost a good point
_MOST_POINTS = 256
_STEEP_DRIFT = 0.15


def rescue(settled: Settled) -> Settled:
    """Search the suspect scans with a loss that bad points cannot sway, and keep what is better."""
    curves, points = settled.curves, settled.curves.points
    zero = curves.values[:, ZERO]
    suspect = (settled.inflation > 1) | (zero < points.first) | (zero > points.last)
    suspect |= abs(curves.values[:, DRIFT]).max(1) > _STEEP_DRIFT
    if not suspect.any():
        return settled
    curves = reweighted(curves, curves.noise, np.ones(len(points)))
    values, outliers = curves.values.copy(), curves.outliers.copy()
    for row in np.flatnonzero(suspect).tolist():
        values[row], outliers[points.slices[row]] = _robust_start(curves, row)
    trial = replace(curves, values=values, outliers=outliers)
    trial = trial.with_prior(ZERO, values[:, ZERO], curves.prior_sd[:, ZERO])
    for _ in range(2):
        trial = with_outliers(refine(trial))
    trial = refine(trial)

    # A dip of another shape must not be explained away as a run of outliers.
    core = curves.dip[0] > curves.shape.peaks[points.row] / 2
    keeps_dip = points.total(core & trial.outliers) <= np.maximum(0.7 * points.total(core), 2)
    keeps_most = points.total(trial.outliers) < points.sizes / 3
    better = suspect & keeps_dip & keeps_most & (charged_costs(trial) < charged_costs(curves) - 1)
    if not better.any():
        return settled
    return settle(
        replace(
            settled.curves,
            values=np.where(better[:, None], trial.values, curves.values),
            prior_mean=np.where(better[:, None], trial.prior_mean, curves.prior_mean),
            weight=np.where(better[points.row], curves.weight, settled.curves.weight),
            outliers=np.where(better[points.row], trial.outliers, curves.outliers),
        )
    )


def _robust_start(curves: Curves, row: int) -> tuple[np.ndarray, np.ndarray]:
    """The scan's five parameters, from a grid in V and the zero, and the points that they miss."""
    points, here = curves.points, curves.points.slices[row]
    delay, exposure = points.delay[here], points.exposure[here]
    net = points.counts[here] - points.accidentals[here]
    level = max(float(np.median(net / exposure)), 1.0) * exposure
    variance = curves.noise.variance(level + points.accidentals[here], level, level)
    variance = variance + (_TOLERANCE * level) ** 2
    some = slice(None, None, 1 + delay.size // _MOST_POINTS)
    zeros = zeros_to_try(delay[0], delay[-1], curves.shape.widths_ps[row], 10)
    dips = curves.shape.curve(delay[some] - zeros[:, None], row)[0]
    losses, scales = [], []
    for depth in _DEPTHS:
        form = (1 - depth * dips).clip(0.01) * exposure[some]
        scales.append(np.median(net[some] / form, axis=1).clip(1e-3))
        z2 = (net[some] - scales[-1][:, None] * form) ** 2 / variance[some]
        losses.append(np.minimum(z2, OUTLIER_Z**2).sum(1))
    i, j = np.unravel_index(np.argmin(losses), np.shape(losses))
    signal = (
        scales[i][j] * exposure * (1 - _DEPTHS[i] * curves.shape.curve(delay - zeros[j], row)[0])
    )
    missed = (net - signal) ** 2 > OUTLIER_Z**2 * variance
    return np.array([np.log(scales[i][j]), _DEPTHS[i], 0, 0, zeros[j]]), missed & (
        missed.mean() < 0.5
    )

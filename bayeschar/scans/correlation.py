"""Noise that neighbouring points share, as under slow flicker, and so does not average out."""

from dataclasses import replace

import numpy as np

from bayeschar.scans.curves import Noise, refine
from bayeschar.scans.noise import Settled


def allow_for_correlation(settled: Settled) -> Settled:
    """Widen the errors by a factor pooled over the scans; a scan that misfits has its own."""
    curves, points, misfits = settled.curves, settled.curves.points, settled.inflation > 1
    if curves.noise == Noise() and not misfits.any():
        return settled
    z = (curves.counts - curves.mean) * np.sqrt(curves.used_weight / curves.mean)
    kept = ~curves.outliers
    paired = kept & np.roll(kept, 1)
    paired[points.starts] = False
    sums = np.stack(
        [
            points.total(z * z),
            points.total(kept),
            (1 - np.einsum("sii->si", curves.covariance) * curves.precision).sum(1),
            points.total(paired * (z - np.roll(z, 1)) ** 2),
            points.total(paired),
        ]
    )
    # Noise cannot cost more than making one point of all those in the dip.
    most = np.maximum(2 * curves.shape.widths_ps / (points.last - points.first) * points.sizes, 1)
    common = _factor(*sums[:, ~misfits].sum(1), most=float(np.median(most)))
    factor = np.full(len(points), common)
    for row in np.flatnonzero(misfits):
        factor[row] = max(_factor(*sums[:, row], most=most[row]), common)
    if (factor == 1).all():
        return settled
    curves = refine(replace(curves, weight=curves.weight / factor[points.row]))
    return replace(settled, curves=curves, correlation=common)


def _factor(
    squares: float, count: float, fitted: float, jumps: float, pairs: float, *, most: float
) -> float:
    """The variance of a smooth term under first-order autoregression, over that under white noise.

    It is 1 unless Durbin and Watson's test rejects white noise. A smooth fit leaves the jumps
    between neighbours alone, but takes more than its share from the sum of `squares`.
    """
    if count < fitted + 8 or min(pairs, jumps) <= 0:
        return 1.0
    white, local = squares / (count - fitted), jumps / pairs / 2
    if 1 - local / white < 3 / np.sqrt(count):
        return 1.0
    variance = white
    for _ in range(10):
        gain = min(2 * variance / local - 1, most)
        variance = squares / max(count - fitted * gain, 0.7 * (count - fitted))
    return float(max(variance * gain / white, 1.0))

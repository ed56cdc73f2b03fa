"""Whether counts miss their curve because the source is noisy or because the shape is wrong.

Noise is found all along a scan. A wrong shape leaves smooth residuals that die away with the dip,
or that are even about its centre. Each is a Gaussian process, and their evidence is compared.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from bayeschar.scans.curves import DRIFT, PSEUDOCOUNT, Curves
from bayeschar.scans.noise import GAIN_TO_REPORT, NoiseFit
from bayeschar.scans.points import TINY, binned, log_mean_exp
from bayeschar.scans.shapes import bell

_ODDS_OF_A_MISFIT = 3.0  # a log Bayes factor; even odds do for a shape that is already corrected
_MOST_SCANS = 6  # the clearest dips show a shape best
_MOST_POINTS = 128  # a longer scan is judged in bins
_LEAST_POINTS = 12  # fewer leave too little beside the fitted parameters
_LONGEST_DROPOUT = 8  # points; a longer one is two steps in the brightness
_LEVELS, _LENGTHS, _REACHES = 30, 3, 4  # how many are tried: variances of a term, and kernels
_MOST_WHITE = 3  # times the mean squared miss: the most white noise that is tried
_KERNEL_SIZES = 10 * np.geomspace(1e-7, 1, _LEVELS)  # times the largest squared miss
# In dip widths. Features are as fine as the step between points, within these limits, or coarser.
_FINEST, _COARSEST, _SLOW_NOISE = (0.03, 0.25), 0.5, 1.2
_LEAST_REACH, _MOST_REACH = 0.3, 0.2  # of a wrong shape's misses: in widths, and in spans
_ROUGH_MEMORY = 3  # an exponential kernel needs this much more length to look like a Gaussian one
_OVERSAMPLING = 8  # of the periodogram, so that an oscillation keeps its phase along the scan
_TREND = slice(1, 3)  # of the fitted terms


class Misfit(NamedTuple):
    """A dip's departure from every shape, as found in the scans `rows`.

    `size` is the largest miss as a share of the depth. `scatter` is the variance that is left
    beside it, over Poisson's, and 1 unless the excess is well beyond chance. `drifts` is whether
    a drift is left too.
    """

    rows: np.ndarray
    size: float
    scatter: float
    drifts: bool

    @property
    def depth_error(self) -> float:
        """The relative sd of V whose 95 % interval spans the largest miss."""
        return self.size / 2


def find_misfit(fit: NoiseFit) -> Misfit | None:
    """None unless the counts miss their curves and a wrong shape explains that far better."""
    curves, depth, flagged = fit.curves, fit.curves.depth, fit.curves.outliers
    lone = flagged & ~np.roll(flagged, 1) & ~np.roll(flagged, -1)  # a run may belong to the shape
    strength = depth**2 * curves.points.total(curves.baseline * curves.dip**2)
    strength *= curves.points.total(~lone) >= _LEAST_POINTS
    rows = np.argsort(-strength)[: min(_MOST_SCANS, np.count_nonzero(strength))]
    if not (fit.is_noisy or curves.points.total(flagged & ~lone)[rows].any()):
        return None
    scans = [_Residuals(curves, row, ~lone) for row in rows]
    shapes = [scan.explained(scan.shape_kernels()) for scan in scans]
    noise_evidence = sum(scan.explained(scan.noise_kernels()).evidence for scan in scans)
    price = 0.0 if curves.shape.free[2:].any() else _ODDS_OF_A_MISFIT
    if sum(shape.evidence for shape in shapes) < noise_evidence + price:
        return None
    _, miss, scatter, scatter_gain, drift_gain = np.transpose(shapes)
    return Misfit(
        rows,
        float(np.median(miss / abs(depth[rows]))),
        float(scatter.mean()) if scatter_gain.sum() > GAIN_TO_REPORT else 1.0,
        bool((drift_gain - 1).sum() > GAIN_TO_REPORT),  # chance gains ½ for each of two terms
    )


class _Explanation(NamedTuple):
    """Its log `evidence`, and at its best: the miss over the baseline, and what is left."""

    evidence: float
    largest_miss: float
    scatter: float
    scatter_gain: float
    drift_gain: float


class _Residuals:
    """One scan's residuals over its baseline, at distances `x` from its centre in dip widths."""

    def __init__(self, curves: Curves, row: int, kept: np.ndarray) -> None:
        here = np.flatnonzero((curves.points.row == row) & kept)

        def pooled(values: np.ndarray) -> np.ndarray:
            return binned(values[..., here].astype(float), _MOST_POINTS)

        baseline, counts = pooled(curves.baseline), curves.points.counts + PSEUDOCOUNT
        self.x = pooled(curves.baseline * curves.offset) / baseline / curves.shape.widths_ps[row]
        self.miss = pooled(curves.counts - curves.mean) / baseline
        self.signal = pooled(curves.signal) / baseline
        self.flagged = pooled(curves.outliers) > 0
        self.drift = curves.values[row, DRIFT]
        # The curve is in doubt, so the counts have a say in their own variance.
        poisson = pooled(counts + (curves.mean - curves.shift).clip(0)) / 2 / baseline**2
        as_fitted = pooled(curves.mean / curves.weight) / baseline**2
        self.variances = poisson, as_fitted / np.mean(as_fitted / poisson)
        dip, slope = curves.dip, curves.dip_slope
        fitted = [curves.signal, *(curves.signal / curves.drift * curves.points.trend)]
        fitted += [curves.baseline * term for term in (dip, slope, slope * curves.offset)]
        self.fitted = pooled(np.array(fitted)) / baseline
        self.lengths = np.geomspace(
            np.clip(np.ptp(self.x) / self.x.size, *_FINEST), _COARSEST, _LENGTHS
        )
        rates = np.linspace(0, np.pi * self.x.size / np.ptp(self.x), _OVERSAMPLING * self.x.size)
        rate = rates[abs(np.exp(1j * rates[:, None] * self.x) @ self.miss).argmax()]
        self.oscillation = np.cos(rate * (self.x[:, None] - self.x))

    def shape_kernels(self) -> Iterator[np.ndarray]:
        """Smooth features or beats under an envelope, around the dip or around the misses."""
        x = self.x
        apart, mirrored = x[:, None] - x, x[:, None] + x
        middle = np.average(x, weights=self.miss**4 + TINY)  # where the largest misses lie
        for reach in np.geomspace(_LEAST_REACH, max(_MOST_REACH * np.ptp(x), 1), _REACHES):
            central = np.outer(bell(x / reach), bell(x / reach))
            aside = np.outer(bell((x - middle) / reach), bell((x - middle) / reach))
            for length in self.lengths:
                yield central * (bell(apart / length) + bell(mirrored / length))
                yield central * bell(apart / length)
                yield aside * bell(apart / length)
            yield aside * self.oscillation * bell(apart / reach / 2)

    def noise_kernels(self) -> Iterator[np.ndarray]:
        """A brightness that wanders, oscillates, jumps once, or drops out for a while."""
        x, flagged = self.x, self.flagged
        apart = abs(x[:, None] - x)
        lengths = [*self.lengths, _SLOW_NOISE]
        kernels = [bell(apart / n) for n in lengths]
        kernels += [np.exp(-apart / n / _ROUGH_MEMORY) for n in lengths]
        after_jump = np.arange(x.size) > abs(np.diff(self.miss)).argmax()
        kernels += [self.oscillation, np.outer(after_jump, after_jump)]
        lag = np.arange(x.size) - np.arange(x.size)[:, None]
        runs = np.vstack([(lag >= 0) & (lag < n + 1) for n in range(_LONGEST_DROPOUT)])
        dropout = runs[(runs @ self.miss / np.sqrt(runs.sum(1))).argmin()]
        for bad in (dropout, flagged):
            run = np.cumsum(~bad)
            kernels += [np.diag(bad), np.outer(bad, bad) * (run[:, None] == run)]
        return (kernel * np.outer(self.signal, self.signal) for kernel in kernels)

    def explained(self, kernels: Iterator[np.ndarray]) -> _Explanation:
        """By white noise of at least Poisson's variance, plus any multiple of one of `kernels`."""
        bases = [(variance, *self._unfitted(variance)) for variance in self.variances]
        most = max(float(np.mean(self.miss**2 / self.variances[0])), 1.0)
        white = np.geomspace(1, _MOST_WHITE * most, _LEVELS)
        sizes = (self.miss**2).max() * _KERNEL_SIZES
        evidence, at_poisson, best = [], [], []
        for kernel, (variance, basis, constant) in product(kernels, bases):
            roots, axes = np.linalg.eigh(basis.T @ kernel @ basis)
            total = white[:, None, None] + sizes[:, None] * roots.clip(0)
            logp = constant - ((self.miss @ basis @ axes) ** 2 / total + np.log(total)).sum(-1) / 2
            i, j = np.unravel_index(logp.argmax(), logp.shape)
            evidence.append(log_mean_exp(logp))
            at_poisson.append(logp[0].max())
            best.append((logp.max(), white[i], white[i] * variance, sizes[j], kernel))
        top, scatter, variance, size, kernel = max(best, key=lambda fit: fit[0])
        miss, drift_gain = self._refitted(variance, size * kernel)
        evidence_of_all = log_mean_exp(np.array(evidence))
        scatter_gain = top - max(at_poisson)
        return _Explanation(evidence_of_all, miss, float(scatter), scatter_gain, drift_gain)

    def _unfitted(self, variance: np.ndarray) -> tuple[np.ndarray, float]:
        """Combinations of the residuals that no refit changes, whitened, and their log Jacobian."""
        axes = np.linalg.svd(self.fitted)[2][len(self.fitted) :].T
        root = np.linalg.qr(np.sqrt(variance)[:, None] * axes)[1].T
        return np.linalg.solve(root, axes.T).T, -float(np.log(abs(root.diagonal())).sum())

    def _refitted(self, variance: np.ndarray, kernel: np.ndarray) -> tuple[float, float]:
        """The largest miss without its white noise, and the log-likelihood that a drift gains."""
        precision = np.linalg.pinv(np.diag(variance) + kernel, hermitian=True)
        covariance = np.linalg.pinv(self.fitted @ precision @ self.fitted.T, hermitian=True)
        change = covariance @ self.fitted @ precision @ self.miss
        noise = variance * (precision @ (self.miss - change @ self.fitted))
        drift = self.drift + change[_TREND]
        gain = drift @ np.linalg.pinv(covariance[_TREND, _TREND]) @ drift / 2
        return float(abs(self.miss - noise).max()), float(gain)

"""Whether counts miss their curve because the source is noisy or because the shape is wrong.

Noise is found all along a scan. A wrong shape leaves smooth residuals that die away with the dip,
or that are even about its centre. Each is a Gaussian process, and their evidence is compared.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from bayeschar.scans.curves import CUSHION, DEPTH, DRIFT, Curves
from bayeschar.scans.noise import GAIN_TO_REPORT, Settled
from bayeschar.scans.search import log_mean_exp

_ODDS_OF_A_MISFIT = 3.0  # a log Bayes factor; even odds do for a shape that is already corrected
_MOST_SCANS = 6  # the clearest dips show a shape best
_MOST_POINTS = 128  # a longer scan is judged in bins
_LEAST_POINTS = 12  # fewer leave too little beside the fitted parameters
_LONGEST_DROPOUT = 8  # points; a longer one is two steps in the brightness
_LEVELS = 30  # variances tried for each term
_TREND = slice(1, 3)  # of the fitted terms


@dataclass(frozen=True)
class Misfit:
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


def find_misfit(settled: Settled) -> Misfit | None:
    """None unless the counts miss their curves and a wrong shape explains that far better."""
    curves = settled.curves
    depth, lone = curves.values[:, DEPTH], _lone_outliers(curves)
    strength = depth**2 * curves.points.total(curves.baseline * curves.dip[0] ** 2)
    strength *= curves.points.total(~lone) >= _LEAST_POINTS
    rows = np.argsort(-strength)[: min(_MOST_SCANS, np.count_nonzero(strength))]
    if not (settled.is_noisy or curves.points.total(curves.outliers & ~lone)[rows].any()):
        return None
    scans = [_Residuals(curves, row, ~lone) for row in rows]
    shapes = [scan.explained(scan.shape_kernels()) for scan in scans]
    noise_evidence = sum(scan.explained(scan.noise_kernels()).evidence for scan in scans)
    price = 0.0 if curves.shape.is_corrected else _ODDS_OF_A_MISFIT
    if sum(shape.evidence for shape in shapes) < noise_evidence + price:
        return None
    _, miss, scatter, scatter_gain, drift_gain = np.transpose(shapes)
    return Misfit(
        rows,
        float(np.median(miss / abs(depth[rows]))),
        float(scatter.mean()) if scatter_gain.sum() > GAIN_TO_REPORT else 1.0,
        bool((drift_gain - 1).sum() > GAIN_TO_REPORT),  # chance gains ½ for each of two terms
    )


def _lone_outliers(curves: Curves) -> np.ndarray:
    """The outliers with no other beside them, (N,). A run of them may belong to the shape."""
    flagged = curves.outliers
    return flagged & ~np.roll(flagged, 1) & ~np.roll(flagged, -1)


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
        bins = np.linspace(0, here.size, min(here.size, _MOST_POINTS), endpoint=False).astype(int)

        def pooled(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(values[..., here], bins, axis=-1, dtype=float)

        baseline, counts = pooled(curves.baseline), curves.points.counts + CUSHION
        self.x = pooled(curves.baseline * curves.offset) / baseline / curves.shape.widths_ps[row]
        self.miss = pooled(curves.counts - curves.mean) / baseline
        self.signal = pooled(curves.signal) / baseline
        self.flagged = pooled(curves.outliers) > 0
        self.drift = curves.values[row, DRIFT]
        # The curve is in doubt, so the counts have a say in their own variance.
        poisson = pooled(counts + (curves.mean - curves.shift).clip(0)) / 2 / baseline**2
        as_fitted = pooled(curves.mean / curves.weight) / baseline**2
        self.variances = poisson, as_fitted / np.mean(as_fitted / poisson)
        dip, slope = curves.dip
        fitted = [curves.signal, *(curves.signal / curves.drift * curves.points.trend)]
        fitted += [curves.baseline * term for term in (dip, slope, slope * curves.offset)]
        self.fitted = pooled(np.array(fitted)) / baseline
        # Correlation lengths, from the step between points to half the dip's width.
        self.lengths = np.geomspace(np.clip(np.ptp(self.x) / self.x.size, 0.03, 0.25), 0.5, 3)
        rates = np.linspace(0, np.pi * self.x.size / np.ptp(self.x), 8 * self.x.size)
        rate = rates[abs(np.exp(1j * rates[:, None] * self.x) @ self.miss).argmax()]
        self.swing = np.cos(rate * (self.x[:, None] - self.x))

    def shape_kernels(self) -> Iterator[np.ndarray]:
        """Smooth features or beats under an envelope, around the dip or around the misses."""
        x = self.x
        apart, mirrored = x[:, None] - x, x[:, None] + x
        middle = np.average(x, weights=self.miss**4 + 1e-300)
        for reach in np.geomspace(0.3, max(np.ptp(x) / 5, 1), 4):
            central, aside = (
                np.outer(e, e) for e in (_bell(x / reach), _bell((x - middle) / reach))
            )
            for length in self.lengths:
                yield central * (_bell(apart / length) + _bell(mirrored / length))
                yield central * _bell(apart / length)
                yield aside * _bell(apart / length)
            yield aside * self.swing * _bell(apart / reach / 2)

    def noise_kernels(self) -> Iterator[np.ndarray]:
        """A brightness that wanders, swings, jumps once, or drops out for a while."""
        x, flagged = self.x, self.flagged
        apart = abs(x[:, None] - x)
        lengths = [*self.lengths, 1.2]
        kernels = [_bell(apart / n) for n in lengths] + [np.exp(-apart / n / 3) for n in lengths]
        after_jump = np.arange(x.size) > abs(np.diff(self.miss)).argmax()
        kernels += [self.swing, np.outer(after_jump, after_jump)]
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
        white = np.geomspace(1, 3 * most, _LEVELS)
        sizes = 10 * (self.miss**2).max() * np.geomspace(1e-7, 1, _LEVELS)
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


def _bell(z: np.ndarray) -> np.ndarray:
    return np.exp(-np.minimum(z * z, 200) / 2)

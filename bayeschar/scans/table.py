"""Each scan's likelihood of V at the knots, with scale, drift and delay zero integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeschar.scans.curves import DEPTH, DRIFT, Curves
from bayeschar.scans.likelihood import KNOTS, Grid, Likelihood
from bayeschar.scans.points import half_deviance

_MOST_POINTS = 1024  # a longer scan is summed in bins, whose totals are Poisson counts too
_BLOCK = 2**15  # numbers in one working array


@dataclass(frozen=True)
class Quadrature:
    """Delay `zeros` to sum over, and the log of each one's prior probability."""

    zeros: np.ndarray
    log_weight: np.ndarray


def tabulate(curves: Curves, quadratures: Sequence[Quadrature]) -> Likelihood:
    """The likelihood of every scan's V, given the shape, noise and outliers of `curves`."""
    poles = [_Counts(curves, row, q).pole for row, q in enumerate(quadratures)]
    sd = np.sqrt(curves.covariance[:, DEPTH, DEPTH])
    grid = Grid.around(curves.values[:, DEPTH], sd, np.array(poles))
    logp, slope = np.empty((2, len(poles), KNOTS))
    for row, (knots, quadrature) in enumerate(zip(grid.knots, quadratures, strict=True)):
        logp[row], slope[row] = _Counts(curves, row, quadrature).marginal(knots)
    return Likelihood(grid, logp, slope)


class _Counts:
    """One scan as plain Poisson counts: its weights are folded into the counts and the means."""

    def __init__(self, curves: Curves, row: int, quadrature: Quadrature) -> None:
        points, here = curves.points, curves.points.slices[row]
        kept = ~curves.outliers[here]
        weight, delay = curves.weight[here][kept], points.delay[here][kept]
        bins = np.linspace(0, delay.size, min(delay.size, _MOST_POINTS), endpoint=False).astype(int)
        baseline = curves.baseline[here][kept]

        def pooled(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(values * weight, bins, axis=-1)

        self.log_weight = quadrature.log_weight
        self.counts = pooled(points.counts[here][kept] + curves.shift[here][kept])
        self.background = pooled(points.accidentals[here][kept] + curves.shift[here][kept])
        self.baseline = pooled(baseline)
        blocks = _blocks(quadrature.zeros, delay.size)
        dips = (curves.shape.curve(delay - zeros[:, None], row)[0] for zeros in blocks)
        self.dips = np.concatenate([pooled(baseline * dip) for dip in dips]) / self.baseline

        sd = curves.prior_sd[row, DRIFT]
        drifts = sd > 0
        trend = (points.trend[:, here] / curves.drift[here])[drifts][:, kept]
        self.basis = np.vstack([np.ones(bins.size), pooled(baseline * trend) / self.baseline])
        self.precision = np.r_[0, sd[drifts] ** -2]
        self.prior_mean = np.r_[0, (curves.prior_mean - curves.values)[row, DRIFT][drifts]]

    @property
    def pole(self) -> float:
        """The least V at which an expected count, or the whole signal, is zero."""
        share = self.baseline / (self.baseline + self.background)
        whole = (self.dips @ self.baseline).max() / self.baseline.sum()
        return 1 / float(max((self.dips * share).max(), whole, 1e-3))

    def marginal(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log p and its slope at each v, summed over the delay zeros."""
        if self.counts.sum() == 0:
            return np.zeros_like(v), np.zeros_like(v)
        parts = [self._given(v, dips) for dips in _blocks(self.dips, v.size * self.counts.size)]
        logp, slope = np.concatenate(parts, axis=1)
        logp += self.log_weight[:, None]
        top = logp.max(0)
        share = np.exp(logp - top)
        return top + np.log(share.sum(0)), (share * slope).sum(0) / share.sum(0)

    def _given(self, v: np.ndarray, dips: np.ndarray) -> np.ndarray:
        """log p and its slope for each dip (Z, N) and v (V,), as (2, Z, V).

        Maximizing over a Poisson scale equals integrating it under 1/scale. For the drift, whose
        curvature hardly depends on V, it is Laplace's approximation.
        """
        form = 1 - v[:, None] * dips[:, None]
        net = max(self.counts.sum() - self.background.sum(), 1e-3 * self.counts.sum())
        level = self.baseline * (net / np.maximum(form @ self.baseline, 1e-300))[..., None]
        penalty: float | np.ndarray = 0.0
        if len(self.basis) > 1 or self.background.any():
            change = self._best_baseline(level * form)
            level = level * np.exp(change @ self.basis)
            penalty = (change - self.prior_mean) ** 2 @ self.precision / 2
        mean = self._mean(level * form)
        logp = -half_deviance(self.counts, mean).sum(-1) - penalty
        slope = ((1 - self.counts / mean) * level) @ dips[..., None]
        return np.stack([logp, slope[..., 0]])

    def _mean(self, signal: np.ndarray) -> np.ndarray:
        return np.maximum(signal + self.background, 1e-3 * self.background + 1e-100)

    def _best_baseline(self, start: np.ndarray) -> np.ndarray:
        """Scoring steps in the log scale and the drift terms: (Z, V, parameters)."""
        size = len(self.basis)
        products = (self.basis[:, None] * self.basis).reshape(size * size, -1).T
        change, signal = np.zeros((*start.shape[:2], size)), start
        for remaining in (2, 1, 0):
            mean = self._mean(signal)
            share = np.maximum(signal / mean, -1e3)
            score = ((self.counts - mean) * share) @ self.basis.T
            score -= self.precision * (change - self.prior_mean)
            information = ((signal * share) @ products).reshape(*change.shape, size)
            information += np.diag(self.precision + 1e-9)
            step = np.linalg.solve(information, score[..., None])[..., 0]
            change += step / np.maximum(1, abs(step).max(-1, keepdims=True))
            if remaining:
                signal = start * np.exp(change @ self.basis)
        return change


def _blocks(items: np.ndarray, cost_each: int) -> list[np.ndarray]:
    size = max(1, _BLOCK // cost_each)
    return [items[start : start + size] for start in range(0, len(items), size)]

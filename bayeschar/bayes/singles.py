"""Repetitions of the singles, pooled into one count for each entry of the matrix."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, xlogy

from bayeschar.data import Singles

SIGNIFICANCE = 1e-3


@dataclass(frozen=True, eq=False)
class PooledSingles:
    """``counts ~ Poisson(exposure · power + dark)``, all of shape (m, m).

    `exposure` holds durations, source strengths and first guesses of the port efficiencies, so that
    `power`, the estimate of |T|², has unit row and column sums. Where the repetitions scatter by a
    relative `flicker` beyond Poisson, all three are scaled down to the counts that they are worth.
    """

    counts: np.ndarray
    exposure: np.ndarray
    dark: np.ndarray
    power: np.ndarray
    flicker: float

    def transposed(self) -> "PooledSingles":
        return PooledSingles(
            self.counts.T, self.exposure.T, self.dark.T, self.power.T, self.flicker
        )

    def log_likelihood(self, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each entry's log-likelihood, 0 at its best, and its slope, for `power` (..., m, m)."""
        expected = self.exposure * power + self.dark + 1e-100
        ratio = self.counts / expected
        return self.counts - expected - xlogy(self.counts, ratio), self.exposure * (ratio - 1)


def pool_singles(singles: Singles) -> PooledSingles:
    """Sum over repetitions, with the source strength of each as a nuisance."""
    exposure, flicker = singles.duration_s, 0.0
    # Detectors get an efficiency for each repetition only if the sources do not explain the counts.
    for varying in ((1,), (1, 2)):
        exposure, expected, dof = _fit_repetitions(singles, varying)
        if dof < 1 or chdtrc(dof, _pearson(singles.counts, expected, 0.0)) > SIGNIFICANCE:
            break
    else:
        flicker = _flicker(singles.counts, expected, dof)
    total = expected.sum(0)
    worth = 1 / (1 + flicker**2 * (expected**2).sum(0) / np.where(total > 0, total, 1))
    counts, exposure, dark = (
        worth * array.sum(0) for array in (singles.counts, exposure, singles.dark_counts)
    )
    rates = np.maximum(counts - dark, 0.3) / exposure
    power = _unit_sums(rates)
    return PooledSingles(counts, exposure * rates / power, dark, power, flicker)


def _fit_repetitions(
    singles: Singles, varying: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, float]:
    """Exposures, expected counts and degrees of freedom, by proportional fitting.

    `varying` lists the axes along which a repetition's unknown factor is constant.
    """
    net = (singles.counts - singles.dark_counts).clip(0)
    exposure = singles.duration_s.copy()
    for _ in range(50):
        rates = net.sum(0) / exposure.sum(0)
        for axis in varying:
            seen, fitted = (a.sum(axis, keepdims=True) for a in (net, exposure * rates))
            change = (seen + 1e-9) / (fitted + 1e-9)
            exposure *= change
        if np.abs(change - 1).max() < 1e-9:
            break
    expected = exposure * rates + singles.dark_counts
    lit = expected > 1
    parameters = lit.any(0).sum() + sum(lit.any(a).sum() - lit.any((0, a)).sum() for a in varying)
    overlap = (len(varying) - 1) * (len(net) - 1)
    return exposure, expected, float(lit.sum() - parameters + overlap)


def _pearson(counts: np.ndarray, expected: np.ndarray, flicker: float) -> float:
    lit = expected > 1
    mean = expected[lit]
    return float(np.sum((counts[lit] - mean) ** 2 / (mean + (flicker * mean) ** 2)))


def _flicker(counts: np.ndarray, expected: np.ndarray, dof: float) -> float:
    from scipy.optimize import brentq

    def excess(flicker: float) -> float:
        return _pearson(counts, expected, flicker) - dof

    return 10.0 if excess(10.0) > 0 else float(brentq(excess, 0, 10.0))


def _unit_sums(rates: np.ndarray) -> np.ndarray:
    power = rates.copy()
    for _ in range(1000):
        power /= power.sum(1, keepdims=True)
        columns = power.sum(0)
        power /= columns
        if np.abs(columns - 1).max() < 1e-9:
            break
    return power

"""How much more than Poisson counts the points scatter about their curves."""

from itertools import combinations

import numpy as np
from scipy.special import expit

from bayeschar.scans.curves import POISSON, PSEUDOCOUNT, Curves, Noise
from bayeschar.scans.points import TINY

_DISPERSION, _FLICKER = 0, 1  # of the three terms, whose last is the floor
_SUBSETS = [list(terms) for size in (1, 2, 3) for terms in combinations(range(3), size)]
_PRICES = np.array([1.3, 1.3, 3.0])  # the log-likelihood that each term must gain to be used
_HINT_OF_EXCESS = 1.2  # sd of a term's score: with less it cannot gain its price, so is not fitted
_REWEIGHTINGS = 4  # of the regression, whose weights depend on its result
_ODDS_FOR_DISPERSION = 1.0  # log odds against flicker, which would leave a dip's floor too quiet
_NOISY_SCAN_Z = 4.3  # sd of χ², which chance exceeds once in 100,000 scans
_FEWEST_SCANS, _FEWEST_DOF = 3, 2  # to tell a noisy scan from typical ones; dark ones do not count
_LEAST_FREEDOM = 1e-3  # of its variance, left to a point that the fit passes through


class Scatter:
    """Squared residuals, whose mean is the variance times the `freedom` that the fit leaves."""

    def __init__(self, curves: Curves) -> None:
        self.points, self.start = curves.points, curves.noise
        self.signal, self.baseline = curves.signal.clip(0), curves.baseline
        self.mean = self.signal + curves.points.accidentals
        self.freedom = np.clip(1 - curves.leverage, _LEAST_FREEDOM, 1) * ~curves.outliers
        self.square = (curves.points.counts - self.mean) ** 2 * ~curves.outliers

    def chi2(self, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
        """Each scan's Pearson statistic and degrees of freedom, matched to χ² at low counts too."""
        variance = noise.variance(self.mean, self.signal, self.baseline)
        total, raised = self.points.total, variance + PSEUDOCOUNT
        mean = total(self.freedom * variance / raised)
        spread = total(self.freedom * variance * (2 * variance + 1) / raised**2) + TINY
        dof = np.maximum(2 * mean**2 / spread, 1.0)
        return total(self.square / raised) * 2 * mean / spread, dof

    def pooled_noise(self) -> tuple[Noise, float]:
        """The noise of all scans but the few far worse ones, and its log-likelihood gain."""
        noise, gain = self._best_noise(self.freedom > 0)
        chi2, dof = self.chi2(noise)
        lit = dof > _FEWEST_DOF
        if lit.sum() < _FEWEST_SCANS:
            return noise, gain
        typical = np.median((chi2 / dof)[lit])
        odd = (chi2 > largest_chi2(dof) * typical) & (self.chi2(POISSON)[0] > largest_chi2(dof))
        if not odd.any():
            return noise, gain
        return self._best_noise((self.freedom > 0) & ~odd[self.points.row])

    def _best_noise(self, used: np.ndarray) -> tuple[Noise, float]:
        """Regress the squares on each subset of the three terms; keep those worth their price."""
        mean, freedom = self.mean[used], self.freedom[used]
        square = self.square[used] / freedom
        terms = np.stack([mean, self.signal[used] ** 2, self.baseline[used]])

        def weights(variance: np.ndarray) -> np.ndarray:
            """A squared Poisson residual of mean v has the variance v (2v + 1)."""
            return freedom / ((variance + PSEUDOCOUNT) * (2 * (variance + PSEUDOCOUNT) + 1))

        def quasi_likelihood(variance: np.ndarray) -> float:
            """The function whose slope in v is ``weights(v) · (square − v)``."""
            twice = 2 * (variance + PSEUDOCOUNT)
            return -freedom @ ((square + PSEUDOCOUNT) * np.log1p(1 / twice) + np.log1p(twice) / 2)

        score = terms @ (weights(mean) * (square - mean))
        if (score < _HINT_OF_EXCESS * np.sqrt(terms**2 @ weights(mean)) + TINY).all():
            return POISSON, 0.0
        start = self.start.variance(mean, self.signal[used], self.baseline[used])
        sizes, gains = np.zeros((len(_SUBSETS), 3)), np.full(len(_SUBSETS), -quasi_likelihood(mean))
        for n, subset in enumerate(_SUBSETS):
            chosen, variance = terms[subset], start
            for _ in range(_REWEIGHTINGS):
                weighted = chosen * weights(variance)
                normal = weighted @ chosen.T
                normal += np.diag(1e-9 * normal.diagonal() + TINY)  # flat scans make terms alike
                sizes[n, subset] = np.linalg.solve(normal, weighted @ (square - mean)).clip(0)
                variance = mean + sizes[n] @ terms
            gains[n] += quasi_likelihood(variance)
        net = np.nan_to_num(gains, nan=-np.inf) - [_PRICES[subset].sum() for subset in _SUBSETS]
        if net.max() <= 0:
            return POISSON, 0.0
        best = sizes[net.argmax()]
        if net.argmax() == _FLICKER:  # few scans barely tell it from dispersion: blend by the odds
            share = expit(net[_DISPERSION] - net[_FLICKER] + _ODDS_FOR_DISPERSION)
            best = best + share * (sizes[_DISPERSION] - best)
        excess, flicker_squared, floor = best.tolist()
        return Noise(1 + excess, flicker_squared**0.5, floor), float(gains[net.argmax()])


def largest_chi2(dof: np.ndarray) -> np.ndarray:
    """What chance allows a scan, in Wilson and Hilferty's approximation."""
    return dof * (1 - 2 / (9 * dof) + _NOISY_SCAN_Z * np.sqrt(2 / (9 * dof))) ** 3

"""Counts of patterns, fitted with an unknown efficiency for each detector.

Each set of inputs has its own brightness, so its counts are multinomial over the watched patterns.
A pattern's chance is its predicted one times the efficiencies of its detectors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from bayeschar.optics.clicks import Pattern, members

_MOST_STEPS, _SETTLED, _LONGEST_STEP = 40, 1e-3, 1.0  # Newton's, in the log of an efficiency
_LEAST_SD = 1e-4  # stands for detectors that are known exactly
_CHUNK = 2_000_000  # numbers in the curvatures that are built at once


class Fitted(NamedTuple):
    """For each of B fits: the `expected` counts (B, R) and each detector's `log_efficiency`.

    `log_evidence` (B,) has the efficiencies integrated out, and `used` counts those determined.
    """

    expected: np.ndarray
    log_efficiency: np.ndarray
    log_evidence: np.ndarray
    used: np.ndarray


class Tally:
    """R `patterns` of `detectors`, each with the number of its set of inputs in `groups` (R,).

    `sd` is that of the Gaussian prior of each log efficiency.
    """

    def __init__(
        self, patterns: Sequence[Pattern], groups: np.ndarray, detectors: int, sd: float
    ) -> None:
        self.groups, self.detectors, self.sd = groups, detectors, max(sd, _LEAST_SD)
        self._clicks = members(patterns, detectors)
        self._sums = members([(group,) for group in groups], groups.max() + 1)
        rows = list(zip(patterns, groups, strict=True))
        pairs = [tuple(a * detectors + b for a in p for b in p) for p in patterns]
        by_group = [tuple(group * detectors + a for a in p) for p, group in rows]
        self._pairs: sparse.csr_array = members(pairs, detectors**2)
        self._by_group = members(by_group, self._sums.shape[1] * detectors)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """For each row of `values` (..., R), the sum over its group."""
        return (values @ self._sums)[..., self.groups]

    def expected(
        self,
        chances: np.ndarray,
        log_efficiency: np.ndarray,
        counts: np.ndarray,
        weights: np.ndarray | float = 1.0,
    ) -> np.ndarray:
        """(B, R), with the weighted total of `counts` in each group."""
        seen = chances * np.exp(log_efficiency @ self._clicks.T)
        return seen * self.totals(weights * counts) / self.totals(weights * seen)

    def fit(
        self,
        counts: np.ndarray,
        chances: np.ndarray,
        weights: np.ndarray | float = 1.0,
        centre: np.ndarray | None = None,
    ) -> Fitted:
        """`counts` and `chances` broadcast to (B, R). `centre` (B, detectors) moves the prior."""
        counts, chances = np.broadcast_arrays(np.atleast_2d(counts), chances)
        centre = np.zeros((len(counts), self.detectors)) if centre is None else centre
        step = max(_CHUNK // (self._by_group.shape[1] + self.detectors**2), 1)
        parts = [
            self._fit(counts[n : n + step], chances[n : n + step], weights, centre[n : n + step])
            for n in range(0, len(counts), step)
        ]
        return Fitted(*map(np.concatenate, zip(*parts, strict=True)))

    def _fit(
        self,
        counts: np.ndarray,
        chances: np.ndarray,
        weights: np.ndarray | float,
        centre: np.ndarray,
    ) -> Fitted:
        found, prior, size = centre.copy(), self.sd**-2, self.detectors
        totals = ((weights * counts) @ self._sums).clip(1e-100)
        for _ in range(_MOST_STEPS):
            expected = self.expected(chances, found, counts, weights)
            slope = (weights * (counts - expected)) @ self._clicks - prior * (found - centre)
            clicks = ((weights * expected) @ self._by_group).reshape(len(counts), -1, size)
            curvature = ((weights * expected) @ self._pairs).reshape(-1, size, size)
            curvature += prior * np.eye(size) - clicks.swapaxes(1, 2) @ (clicks / totals[..., None])
            step = np.linalg.solve(curvature, slope[..., None])[..., 0]
            if np.sum(step * slope, 1).max() < _SETTLED:
                break
            found += step / (abs(step).max(1, keepdims=True) / _LONGEST_STEP).clip(1)
        cost = deviance(counts, expected, weights) + prior * np.sum((found - centre) ** 2, 1)
        evidence = -(cost + np.linalg.slogdet(curvature / prior)[1]) / 2
        used = size - prior * np.einsum("bii->b", np.linalg.inv(curvature))
        return Fitted(expected, found, evidence, used)

    def distance(self, counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """The total variation distance (B,), averaged over the groups by their events."""
        return abs(counts - expected).sum(-1) / (2 * counts.sum(-1))

    def drawn(
        self, expected: np.ndarray, counts: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Replicas (B, R) in proportion to `expected` (B, R), with the totals of `counts` (R,)."""
        replicas = np.zeros(expected.shape)
        for group, total in enumerate(counts @ self._sums):
            shares = expected[:, (rows := self.groups == group)]
            replicas[:, rows] = rng.multinomial(
                max(round(total), 1), shares / shares.sum(1)[:, None]
            )
        return replicas


def deviance(counts: np.ndarray, expected: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    """Minus twice the log-likelihood from its peak, over the last axis."""
    return 2 * np.sum(weights * (xlogy(counts, counts / expected) - counts + expected), -1)

"""Appendix B's weighted least squares, for many replicates of a scan at once.

At a given delay zero the curve is linear in its other two parameters, so three matrix products
give the best fit at every zero of a grid. A parabola through the best three then finds the optimum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayeschar.experiment import Scan
from bayeschar.paper.rates import DipShape

_LARGEST_VISIBILITY = 2.0  # twice what is physical; only a scan of next to no counts gets there
_LEAST_SEEN = 0.25  # of a dip's depth; one that falls between the delays could be of any depth
_ROUNDING = 1e-14  # relative; the least spread of a dip's values that is not rounding error
_CACHE_CELLS = 50_000  # replicates × delays fitted at once; more would fall out of the CPU's cache
_CELLS_A_DIP = 3  # a trial dip needs about three times the scratch memory of a delay
_LEAST_BATCH = 16  # replicates; with fewer, the matrix products are slow


class Solution(NamedTuple):
    """Fits of ``scale − depth · shape(τ − zero)``. `gain` is the fall in χ² from a flat line."""

    gain: np.ndarray
    scale: np.ndarray
    depth: np.ndarray
    zero: np.ndarray

    @property
    def visibility(self) -> np.ndarray:
        lit = self.scale > 0
        ratio = np.where(lit, self.depth, 0) / np.where(lit, self.scale, 1)
        return np.minimum(np.maximum(ratio, -_LARGEST_VISIBILITY), _LARGEST_VISIBILITY)


class Peak:
    """The maximum of `values`, which lie on an even grid of 3 or more along their last axis."""

    def __init__(self, values: np.ndarray) -> None:
        nodes = values.shape[-1]
        best = values.argmax(-1)
        middle = np.minimum(np.maximum(best, 1), nodes - 2)
        flat = middle + nodes * np.arange(best.size).reshape(best.shape)
        self._indices = np.array([flat - 1, flat, flat + 1])
        left, centre, right = values.take(self._indices)
        bend = 2 * centre - left - right
        vertex = np.divide(right - left, 2 * bend, out=best - middle + 0.0, where=bend > 0)
        t = np.minimum(np.maximum(vertex, -1), 1)
        self._lagrange = np.array([t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2])
        self.position = middle + t

    def of(self, values: np.ndarray) -> np.ndarray:
        """Other `values` on the same grid, interpolated to the maximum."""
        return np.add.reduce(values.take(self._indices) * self._lagrange)


def fit_on_grid(
    scan: Scan, counts: np.ndarray, shapes: Sequence[DipShape], zeros: np.ndarray
) -> Solution:
    """Fit raw `counts` (replicates, delays) to each of `shapes`, over the evenly spaced `zeros`.

    `scan` gives the delays, durations and accidentals. The results are (replicates, shapes).
    """
    dips = np.concatenate([shape(scan.delay_ps - zeros[:, None]) for shape in shapes])
    seen = dips.max(-1) > _LEAST_SEEN * shapes[0].peak
    terms = np.concatenate([dips * scan.duration_s, scan.duration_s[None]]).T
    has_accidentals = np.count_nonzero(scan.accidentals)
    products, squares = terms * scan.duration_s[:, None], terms[:, :-1] ** 2

    def solve(counts: np.ndarray) -> Solution:
        weights = np.maximum(counts, 1.0)
        np.reciprocal(weights, out=weights)
        net = counts - scan.accidentals if has_accidentals else counts
        cross, data = weights @ products, (weights * net) @ terms
        total = cross[:, -1:]
        level, mean_dip = data[:, -1:] / total, cross[:, :-1] / total
        spread = np.maximum(weights @ squares - mean_dip * cross[:, :-1], _ROUNDING * total)
        covariance = level * cross[:, :-1] - data[:, :-1]
        depth = covariance / spread
        gain = depth * covariance * seen
        peak = Peak(gain.reshape(-1, len(shapes), len(zeros)))
        best_depth, zero = peak.of(depth), zeros[0] + peak.position * (zeros[1] - zeros[0])
        return Solution(peak.of(gain), level + best_depth * peak.of(mean_dip), best_depth, zero)

    parts = [solve(batch) for batch in batches(counts, len(dips))]
    return Solution(*map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]


def batches(counts: np.ndarray, dips: int = 0) -> list[np.ndarray]:
    """Views of `counts` (replicates, delays) that stay in the cache while `dips` are tried."""
    size = max(_CACHE_CELLS // (counts.shape[1] + _CELLS_A_DIP * dips), _LEAST_BATCH)
    return [counts[start : start + size] for start in range(0, len(counts), size)]


def share_shape(solutions: Sequence[Solution]) -> tuple[list[Solution], np.ndarray]:
    """Each scan's fit, (replicates,), at the shape best for them all, and that shape's index."""
    if solutions[0].gain.shape[-1] == 1:
        only = [Solution(*(part[:, 0] for part in solution)) for solution in solutions]
        return only, np.zeros(len(only[0].gain))
    peak = Peak(np.sum([solution.gain for solution in solutions], axis=0))
    return [Solution(*map(peak.of, solution)) for solution in solutions], peak.position

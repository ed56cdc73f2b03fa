"""Appendix B's weighted least squares, for many replicates of a scan at once.

At a given delay zero the curve is linear in its other two parameters, so three matrix products
give the best fit at every zero of a grid. A parabola through the best three then finds the optimum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayeschar.data import Scan
from bayeschar.optics import Overlap

_LARGEST_VISIBILITY = 2.0  # twice what is physical; only a scan of next to no counts gets there


@dataclass(frozen=True)
class Gaussian:
    """A Gaussian dip shape, to stand in for an `Overlap`."""

    fwhm_ps: float
    peak: float = 1.0

    def __call__(self, delay_ps: float | np.ndarray) -> np.ndarray:
        return np.exp2(-np.minimum((2 / self.fwhm_ps * np.asarray(delay_ps)) ** 2, 500))


Shape = Overlap | Gaussian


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
        return ratio.clip(-_LARGEST_VISIBILITY, _LARGEST_VISIBILITY)


class Peak:
    """The maximum of `values`, which lie on an even grid of 3 or more along their last axis."""

    def __init__(self, values: np.ndarray) -> None:
        nodes = values.shape[-1]
        best = values.argmax(-1)
        middle = np.minimum(np.maximum(best, 1), nodes - 2)
        flat = middle + nodes * np.arange(best.size).reshape(best.shape)
        self._indices = np.add.outer((-1, 0, 1), flat)
        left, centre, right = values.take(self._indices)
        bend = 2 * centre - left - right
        vertex = np.divide(right - left, 2 * bend, out=best - middle + 0.0, where=bend > 0)
        t = np.minimum(np.maximum(vertex, -1), 1)
        self._lagrange = np.array([t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2])
        self.position = middle + t

    def of(self, values: np.ndarray) -> np.ndarray:
        """Other `values` on the same grid, interpolated to the maximum."""
        return (values.take(self._indices) * self._lagrange).sum(0)


class GridFit:
    """Fits counts at the delays of `scan` to each of `shapes`, over the evenly spaced `zeros`."""

    def __init__(self, scan: Scan, shapes: Sequence[Shape], zeros: np.ndarray) -> None:
        offsets = scan.delay_ps - zeros[:, None]
        dips = np.concatenate([shape(offsets) for shape in shapes])
        # A dip that falls between the measured delays could have any depth.
        self._seen = dips.max(-1) > shapes[0].peak / 4
        self._linear = np.vstack([dips * scan.duration_s, scan.duration_s]).T
        self._cross = self._linear * scan.duration_s[:, None]
        self._square = self._linear[:, :-1] ** 2
        self._accidentals, self._zeros, self._layout = scan.accidentals, zeros, (-1, len(shapes))

    def __call__(self, counts: np.ndarray) -> Solution:
        """Fit raw `counts`, shape (replicates, delays). The results are (replicates, shapes)."""
        weights = 1 / np.maximum(counts, 1)
        cross, data = weights @ self._cross, (weights * (counts - self._accidentals)) @ self._linear
        total = cross[:, -1:]
        level, mean_dip = data[:, -1:] / total, cross[:, :-1] / total
        spread = np.maximum(weights @ self._square - mean_dip * cross[:, :-1], 1e-14 * total)
        covariance = level * cross[:, :-1] - data[:, :-1]
        depth = covariance / spread
        gain = depth * covariance * self._seen
        peak = Peak(gain.reshape(*self._layout, len(self._zeros)))
        best_depth = peak.of(depth)
        zero = self._zeros[0] + peak.position * (self._zeros[1] - self._zeros[0])
        return Solution(peak.of(gain), level + best_depth * peak.of(mean_dip), best_depth, zero)


def share_shape(solutions: Sequence[Solution]) -> tuple[list[Solution], np.ndarray]:
    """Each scan's fit, (replicates,), at the shape best for them all, and that shape's index."""
    if solutions[0].gain.shape[-1] == 1:
        only = [Solution(*(part[:, 0] for part in solution)) for solution in solutions]
        return only, np.zeros(len(only[0].gain))
    peak = Peak(np.sum([solution.gain for solution in solutions], axis=0))
    return [Solution(*map(peak.of, solution)) for solution in solutions], peak.position

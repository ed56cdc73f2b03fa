"""The points of many scans, end to end, so that one array operation treats them all."""

from collections.abc import Sequence

import numpy as np

from bayeschar.experiment import Scan

TINY = 1e-300  # keeps a divisor off zero, and changes no other number


class Points:
    """S scans of any lengths as arrays of N points. `row` gives each point's scan.

    `exposure` is a point's duration over its scan's mean, and `trend` (2, N) holds the linear and
    quadratic terms of a drifting baseline.
    """

    def __init__(self, scans: Sequence[Scan]) -> None:
        self.scans = tuple(scans)
        self.sizes = np.array([scan.counts.size for scan in scans])
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.slices = [slice(a, a + n) for a, n in zip(self.starts, self.sizes, strict=True)]
        self.row = np.repeat(np.arange(len(scans)), self.sizes)
        self.delay = np.concatenate([scan.delay_ps for scan in scans])
        self.counts = np.concatenate([scan.counts for scan in scans])
        self.accidentals = np.concatenate([scan.accidentals for scan in scans])
        self.exposure = np.concatenate([s.duration_s / s.duration_s.mean() for s in scans])
        self.first = self.delay[self.starts]
        self.last = self.delay[self.starts + self.sizes - 1]
        self.trend = trend_terms(self.delay, self.first[self.row], self.last[self.row])

    def __len__(self) -> int:
        return len(self.scans)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Each scan's sum: (..., N) to (..., S)."""
        return np.add.reduceat(values, self.starts, axis=-1, dtype=float)

    def largest(self, values: np.ndarray) -> np.ndarray:
        """Each scan's maximum: (N,) to (S,)."""
        return np.maximum.reduceat(values, self.starts)


def binned(values: np.ndarray, most: int) -> np.ndarray:
    """Sums of neighbours along the last axis, so that at most `most` are left."""
    size = values.shape[-1]
    if size <= most:
        return values
    return np.add.reduceat(values, np.linspace(0, size, most, endpoint=False).astype(int), axis=-1)


def trend_terms(
    delay: np.ndarray, first: float | np.ndarray, last: float | np.ndarray
) -> np.ndarray:
    """The first two Legendre polynomials across a scan, held level outside it: (2, ...)."""
    x = np.clip((2 * delay - first - last) / (last - first), -1, 1)
    return np.stack([x, 1.5 * x * x - 0.5])


def half_deviance(counts: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """−log Poisson(counts | mean), less its least value. It keeps its digits at 1e15 counts."""
    excess = mean - counts
    ratio = np.maximum(excess / np.where(counts > 0, counts, 1), 1e-15 - 1)
    return excess - counts * np.log1p(ratio)


def log_mean_exp(values: np.ndarray) -> float:
    """Much quicker on short arrays than SciPy's logsumexp."""
    top = values.max()
    return float(top + np.log(np.exp(values - top).mean()))

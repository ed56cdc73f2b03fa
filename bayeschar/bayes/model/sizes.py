"""Priors for the size of a flaw. Each has a mass at zero, where the flaw is absent."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

_STATED_REACH = 6.0  # sd, beyond which a stated size is ruled out
_EDGE = 1e-9  # keeps a rank off 0 and 1


@dataclass(frozen=True)
class UnknownSize:
    """Zero with the probability `absent`. Otherwise its density is ∝ 1 / (size + `slight`).

    So every decade from `slight` to `largest` is about equally probable.
    """

    absent: float
    slight: float
    largest: float

    def size(self, rank: np.ndarray) -> np.ndarray:
        """The quantile at each `rank` from 0 to 1."""
        share = np.maximum(rank - self.absent, 0) / (1 - self.absent)
        return self.slight * np.expm1(share * self._span)

    def rank(self, size: np.ndarray) -> np.ndarray:
        """The inverse of `size`."""
        rank = self.absent + (1 - self.absent) * np.log1p(size / self.slight) / self._span
        return np.where(size > 0, rank, self.absent / 2).clip(_EDGE, 1 - _EDGE)

    def log_density(self, size: np.ndarray) -> np.ndarray:
        """At sizes above 0."""
        return np.log((1 - self.absent) / self._span / (size + self.slight))

    @property
    def normal(self) -> tuple[float, float]:
        """Mean and sd of a Gaussian that stands in for it in a fit."""
        return 0.0, self.largest / 4

    @property
    def log_normal(self) -> tuple[float, float]:
        """Median and sd of the logarithm, for the same purpose."""
        return self.slight / 2, self._span / 3

    @cached_property
    def _span(self) -> float:
        return np.log1p(self.largest / self.slight)


@dataclass(frozen=True)
class StatedSize:
    """A Gaussian of this `mean` and `sd`, whose negative part counts as zero."""

    mean: float
    sd: float

    @property
    def absent(self) -> float:
        return float(ndtr(-self.mean / self.sd))

    @property
    def largest(self) -> float:
        return self.mean + _STATED_REACH * self.sd

    def size(self, rank: np.ndarray) -> np.ndarray:
        return np.maximum(self.mean + self.sd * ndtri(rank), 0)

    def rank(self, size: np.ndarray) -> np.ndarray:
        rank = np.where(size > 0, ndtr((size - self.mean) / self.sd), self.absent / 2)
        return rank.clip(_EDGE, 1 - _EDGE)

    def log_density(self, size: np.ndarray) -> np.ndarray:
        return log_gaussian(size, self.mean, self.sd)

    @property
    def normal(self) -> tuple[float, float]:
        return self.mean, self.sd

    @property
    def log_normal(self) -> tuple[float, float]:
        typical = max(self.mean, self.sd / 2)
        return typical, min(self.sd / typical, 1.0)


@dataclass(frozen=True)
class LogNormalSize:
    """Zero with the probability `absent`, and otherwise log-normal."""

    absent: float
    median: float
    log_sd: float

    def size(self, rank: np.ndarray) -> np.ndarray:
        share = np.maximum(rank - self.absent, 0) / (1 - self.absent)
        return self.median * np.exp(self.log_sd * ndtri(share))

    def rank(self, size: np.ndarray) -> np.ndarray:
        share = ndtr(np.log(size / self.median + 1e-300) / self.log_sd)
        rank = np.where(size > 0, self.absent + (1 - self.absent) * share, self.absent / 2)
        return rank.clip(_EDGE, 1 - _EDGE)


Size = UnknownSize | StatedSize


def log_gaussian(x: np.ndarray, mean: np.ndarray | float, sd: np.ndarray | float) -> np.ndarray:
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(np.sqrt(2 * np.pi) * sd)

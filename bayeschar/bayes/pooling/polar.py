"""Coordinates of a matrix that no bench changes: its balanced moduli, and its phases in a gauge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeschar.bayes.model.unseen import generator
from bayeschar.optics.gauge import Gauge
from bayeschar.optics.matrices import balance, wrap
from bayeschar.optics.moduli import tall

_STEP = 1e-7  # of the differences that give slopes; far below the modulus of any dark entry


@dataclass(frozen=True, eq=False)
class Polar:
    """P coordinates near the balanced `reference` (n, k): n·k moduli, and then the free phases.

    The gauge runs through bright entries, so that a dark entry's phase spoils no other. The moduli
    of entries that are not `lit` (n, k) stay as they are when the chip moves.
    """

    reference: np.ndarray
    lit: np.ndarray

    @cached_property
    def gauge(self) -> Gauge:
        return Gauge.brightest(abs(self.reference))

    @cached_property
    def is_phase(self) -> np.ndarray:
        return np.arange(self.reference.size + np.sum(~self.gauge.mask)) >= self.reference.size

    def of(self, balanced: np.ndarray) -> np.ndarray:
        """Those (..., P) of matrices (..., n, k)."""
        moduli = abs(balanced).reshape(*balanced.shape[:-2], -1)
        return np.concatenate(
            [moduli, np.angle(self.gauge.fix(balanced))[..., ~self.gauge.mask]], -1
        )

    def matrix(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `of`."""
        moduli = points[..., ~self.is_phase].reshape(*points.shape[:-1], *self.reference.shape)
        phases = np.zeros(moduli.shape)
        phases[..., ~self.gauge.mask] = points[..., self.is_phase]
        return moduli * np.exp(1j * phases)

    def near(self, points: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """`points`, with each phase within ±π of that of `centre`."""
        return np.where(self.is_phase, centre + wrap(points - centre), points)

    def unwrapped(self, points: np.ndarray) -> np.ndarray:
        """`points` (N, P), with each phase within ±π of its mean direction."""
        return self.near(points, np.angle(np.exp(1j * points).mean(0)))

    @cached_property
    def moves(self) -> np.ndarray:
        """The slopes (2, P, scores) of a unitary turn, and of a change of the internal loss.

        Standard normal scores move each column of the matrix by an rms length of 1.
        """
        columns, ports = tall(self.reference), max(self.reference.shape)
        turns = generator(np.eye(ports**2).reshape(-1, ports, ports)) @ columns / np.sqrt(ports)
        turns = turns if columns.shape == self.reference.shape else turns.swapaxes(1, 2)
        steps = _STEP * np.stack([turns, 1j * turns]) * self.lit
        ahead, behind = self.of(balance(np.stack([self.reference + steps, self.reference - steps])))
        return (self.near(ahead, behind) - behind).swapaxes(1, 2) / (2 * _STEP)

"""A programmable chip's Gaussian posterior, and what it predicts. This needs no PyMC."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from bayeschar.bayes.heaters.chip import Chip, State, matrices, matrix_slopes
from bayeschar.bayes.heaters.readings import Misfit, Readout, Rows
from bayeschar.estimate.quantities import PROBABILITY, Quantity
from bayeschar.optics.matrices import dagger

_UPPER = (1 + PROBABILITY) / 2
_DRAWS = 600
_MOST_HIDDEN = 3.0  # times the error that shows as the chip's; simulated 12-mode meshes hide 1 to 2
_SMALL = 1e-9  # a singular value that is 0 but for rounding


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    """The peak `point` (P,) of a `chip`, and a `root` (P, P) such that root @ root.T is the
    covariance. The model's shared `sizes` and its `noise` (4,) are at the peak of the evidence, and
    give the `prior_sd` (P,).

    `weight` is the share of the rows that count as independent, and `widening` the factor on all
    errors that the settings held out asked for. `ceilings` (O,) are where the detectors clip.
    """

    chip: Chip
    point: np.ndarray
    root: np.ndarray
    prior_sd: np.ndarray
    sizes: dict[str, Any]
    noise: np.ndarray
    ceilings: np.ndarray
    weight: float = 1.0
    widening: float = 1.0

    @cached_property
    def state(self) -> State:
        return State(self.chip, self.point)

    @cached_property
    def sd(self) -> np.ndarray:
        return self.widening * np.linalg.norm(self.root, axis=1).astype(float)

    @cached_property
    def steps(self) -> np.ndarray:
        """Draws (P, n) of the unknowns, less the peak. They are the same each time."""
        scores = np.random.default_rng(0).standard_normal((len(self.root), _DRAWS), np.float32)
        return self.widening * (self.root @ scores).astype(float)

    @cached_property
    def _spread(self) -> np.ndarray:
        if len(self.root) > _DRAWS:
            return self.steps / np.sqrt(_DRAWS)
        return self.widening * self.root.astype(float)

    def linear(self, value: np.ndarray, slopes: np.ndarray) -> Quantity:
        """A `value` (...), whose `slopes` in the unknowns are (..., P)."""
        sd = self.widening * np.linalg.norm(slopes @ self.root, axis=-1)
        return Quantity(value, sd, value - ndtri(_UPPER) * sd, value + ndtri(_UPPER) * sd)

    def shares(self, rows: Rows) -> Quantity:
        """Those (N, O) of new readings of these `rows`."""
        parts = rows.chunks(self.chip.size * len(self.chip.outputs))
        return Quantity(*np.concatenate(list(self._shares(parts)), 1))

    def _shares(self, parts: Iterator[Rows]) -> Iterator[np.ndarray]:
        tail = np.exp(self.noise[3])
        for rows in parts:
            readout = Readout(self.state, rows)
            shares = readout.shares
            slopes = readout.slopes(np.eye(shares.shape[1]) * rows.seen[:, None])
            unsure = np.sum((slopes.reshape(shares.size, -1) @ self._spread) ** 2, 1)
            unsure = unsure.reshape(shares.shape)
            each = Misfit(shares, rows, self.noise).variance * rows.seen * self.widening**2
            noise = each * (1 - 2 * shares) + shares**2 * each.sum(1, keepdims=True)
            half = np.sqrt(stdtrit(tail, _UPPER) ** 2 * noise + ndtri(_UPPER) ** 2 * unsure)
            sd = np.sqrt(noise * tail / (tail - 2) + unsure)
            yield np.array([shares, sd, shares - half, shares + half])

    def matrices(self, amplitudes: np.ndarray, polarization: int = 0) -> np.ndarray:
        """The matrix at the peak and then draws of it, (1 + n, m, m), at the `amplitudes` (H,).

        A draw has the port phases that bring it nearest to the peak. Those phases are not measured,
        and are curved directions in the unknowns, so they are taken out while a draw is small.
        """
        peak = matrices(self.state, amplitudes[None])[polarization, 0]
        moves = np.moveaxis(matrix_slopes(self.state, amplitudes, polarization) @ self.steps, -1, 0)
        ports = np.eye(len(peak))
        gauges = 1j * np.r_[ports[:, :, None] * peak, ports[:, None] * peak].reshape(-1, peak.size)
        flat = moves.reshape(len(moves), -1).copy().view(float)
        flat -= flat @ np.linalg.pinv(gauges.view(float), _SMALL) @ gauges.view(float)
        change = np.linalg.solve(peak, flat.view(complex).reshape(moves.shape))
        change = change + 1j * self._unexplained(len(peak))
        angles, vectors = np.linalg.eigh((change - dagger(change)) / 2j)
        turned = peak @ (vectors * np.exp(1j * angles)[:, None]) @ dagger(vectors)
        return np.r_[peak[None], turned @ (ports + (change + dagger(change)) / 2)]

    def _unexplained(self, modes: int) -> np.ndarray:
        """Draws (n, m, m) of a Hermitian error of the matrix, which the model lacks.

        An error δ of an entry gives its share q the variance 2 |δ|² q, which is the noise's second
        term. But bright entries err more, so that any part of the third term may be the chip's too.
        """
        rng, tail = np.random.default_rng(1), np.exp(self.noise[3])
        real, imaginary = rng.standard_normal((2, _DRAWS, modes, modes))
        linear, square = np.exp(2 * self.noise[1:3])
        hidden = min(square / modes, _MOST_HIDDEN * linear) * rng.random((_DRAWS, 1, 1))
        sizes = np.sqrt((linear + hidden) * tail / rng.chisquare(tail, hidden.shape) / 2)
        return self.widening * sizes * (real + real.mT + 1j * (imaginary - imaginary.mT)) / 2

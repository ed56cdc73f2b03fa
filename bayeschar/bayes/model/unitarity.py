"""The prior that a matrix is nearly unitary, or is a block of a chip that is.

The columns' overlaps E = T†T − 1 are Gaussian, with the variance of `moduli.overlap_variance`. In
a block, T†WT has unknown weights W on the rows, and only its off-diagonal part counts. The weights
enter linearly, so they are integrated out exactly. A wide block is treated as its transpose.
"""

from typing import NamedTuple

import numpy as np

from bayeschar.experiment import Experiment
from bayeschar.optics import moduli
from bayeschar.optics.matrices import dagger


class Overlaps(NamedTuple):
    """`excess` is E, `weighted` is WT, and `cost` (...,) is what the prior of W adds."""

    excess: np.ndarray
    weighted: np.ndarray
    cost: np.ndarray | float
    weights: moduli.Weights | None


class NearlyUnitary:
    """That prior for matrices (..., n, k), given the `departure` (...,) from unitarity.

    A `floor` is added to every departure in quadrature.
    """

    def __init__(self, experiment: Experiment, floor: float) -> None:
        self.floor = floor
        self.block = block = experiment.block
        rates, stated = experiment.singles.rates, experiment.efficiency
        self.prior = None if block.is_whole else moduli.weights_prior(rates, stated)
        self.pairs = min(block.shape) * (min(block.shape) - 1) / 2
        self.conditions = block.size if block.is_whole else 2 * self.pairs

    def variance(self, departure: np.ndarray | float) -> np.ndarray:
        return moduli.overlap_variance(self.block, np.hypot(departure, self.floor))

    def upright(self, tall: np.ndarray) -> np.ndarray:
        """The inverse of `moduli.tall`."""
        return tall if tall.shape[-2:] == self.block.shape else tall.swapaxes(-1, -2)

    def overlaps(self, transfer: np.ndarray, departure: np.ndarray | float) -> Overlaps:
        columns = moduli.tall(transfer)
        identity = np.eye(columns.shape[-1])
        if self.prior is None:
            return Overlaps(dagger(columns) @ columns - identity, columns, 0.0, None)
        form = moduli.overlap_form(columns)
        weights = moduli.given_orthogonality(self.prior, form, self.variance(departure))
        weighted, miss = weights.mean[..., None] * columns, weights.mean - self.prior.mean
        cost = np.sum(miss @ self.prior.precision * miss, -1) / 2
        return Overlaps(dagger(columns) @ weighted * (1 - identity), weighted, cost, weights)

    def misfit(self, overlaps: Overlaps, departure: np.ndarray | float) -> np.ndarray:
        """The χ² of the overlaps."""
        return np.sum(abs(overlaps.excess) ** 2, (-2, -1)) / self.variance(departure)

    def cost(self, transfer: np.ndarray, departure: np.ndarray | float) -> np.ndarray:
        """Minus the log prior, at the best weights and without its normaliser."""
        overlaps = self.overlaps(transfer, departure)
        return self.misfit(overlaps, departure) / 2 + overlaps.cost

    def log_normaliser(self, overlaps: Overlaps, departure: np.ndarray) -> np.ndarray:
        """What integrating over the overlaps and the weights adds, up to a constant."""
        volume = 0 if overlaps.weights is None else np.linalg.slogdet(overlaps.weights.precision)[1]
        return -(self.conditions * np.log(self.variance(departure)) + volume) / 2

    def freedom(self, overlaps: Overlaps) -> np.ndarray | float:
        """The number of conditions, less what the weights take up."""
        if overlaps.weights is None or self.prior is None:
            return self.conditions
        left = np.linalg.solve(overlaps.weights.precision, self.prior.precision)
        return self.conditions - max(self.block.shape) + np.einsum("...ii->...", left)

    def derivatives(
        self, transfer: np.ndarray, departure: np.ndarray | float, directions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Gradient and Gauss–Newton curvature of `cost` at `transfer` (B, n, k).

        They are for real steps of each entry along each of its A `directions` (B, A, n, k), and
        have shapes (B, A·n·k) and (B, A·n·k, A·n·k).
        """
        excess, weighted, _, weights = self.overlaps(transfer, departure)
        steps, count = moduli.tall(directions), len(transfer)
        precision = np.reshape(2 / self.variance(departure), (-1, 1, 1))

        def along(matrices: np.ndarray) -> np.ndarray:
            """The cost's slopes (B, U, A·n·k), were E each of `matrices` (B, U, k, k)."""
            pull = (steps.conj()[:, None] * (weighted[:, None] @ matrices)[:, :, None]).real
            return precision * pull.reshape(*pull.shape[:2], -1)

        # ‖dE‖² = 2 ‖X†dT‖² + 2 Re tr (X†dT)², where X = WT.
        half = steps[..., None] * weighted.conj()[:, None, :, None, :]
        left, right = half[..., None, None, :], np.moveaxis(half, -1, 1)[:, None, None]
        # The curvature outgrows the cache on a large chip, so it is built in place.
        form = left.real.copy() * right.real.copy()
        form -= left.imag.copy() * right.imag.copy()
        rows = (weighted @ dagger(weighted))[:, None, :, None, :, None]
        same_column = steps.conj()[:, :, :, None, None] * rows * steps[:, None, None]
        np.einsum("baijckj->baickj", form)[...] += same_column.real
        curvature = form.reshape(count, steps[0].size, -1)
        curvature *= precision
        if weights is not None and self.prior is not None:
            # The weights and the diagonal of E follow each step, and take up part of it.
            columns, unit = moduli.tall(transfer), np.eye(excess.shape[-1])
            diagonal = np.broadcast_to(unit[:, None] * unit, (count, len(unit), *unit.shape))
            basis = np.concatenate([columns.conj()[..., None] * columns[:, :, None], diagonal], 1)
            flat, cross = basis.reshape(*basis.shape[:2], -1), along(basis)
            own = precision / 2 * (flat @ dagger(flat)).real
            own += np.pad(self.prior.precision, (0, len(unit)))
            curvature -= cross.swapaxes(1, 2) @ np.linalg.solve(own, cross)
        gradient = along(excess[:, None])[:, 0]
        if steps is directions:
            return gradient, curvature
        order = self.upright(np.arange(steps[0].size).reshape(steps.shape[1:])).ravel()
        return gradient[:, order], curvature[:, order][:, :, order]

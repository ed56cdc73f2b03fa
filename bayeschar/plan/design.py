"""Greedy choice of scans on a Gaussian summary of a posterior.

A scan measures one number, its visibility V, with a variance that is known in advance. Near the
estimate V is linear in the device and γ, so the covariance after a scan does not depend on its
outcome. Each step takes the scan that removes the most variance from the reported matrix.
"""

import numpy as np
import xarray as xr

from bayeschar.bayes.model.flaws import FLAWS
from bayeschar.estimate import Estimate, complex_array
from bayeschar.experiment import Singles
from bayeschar.optics import Ports, balance
from bayeschar.optics.gauge import Gauge
from bayeschar.optics.matrices import facing
from bayeschar.optics.photons import visibility_and_slopes
from bayeschar.plan.noise import classical_rate, expected_noise, fitted_ports

MAX_CANDIDATES = 40_000  # all the scans of 20 modes; beyond that, the brightest


class Design:
    """The candidate scans, and the posterior covariance as they are added one by one.

    `ports` lists the candidates. `noise` is the variance of each one's V, for the lab time of a
    typical scan so far, and `brightness` its rate relative to the measured scans' mean.
    """

    def __init__(self, estimate: Estimate, singles: Singles, keep: np.ndarray) -> None:
        """`keep` marks the draws, flattened, that describe the main mode."""
        assert estimate.draws is not None
        self.block, draws = singles.block, estimate.draws
        reference = complex_array(estimate.value, "transfer")
        transfer, matrix = (
            complex_array(draws, name).reshape(-1, *reference.shape)[keep]
            for name in ("transfer", "matrix")
        )
        # No scan sees the port losses, which are far too wide to be linear.
        if not self.block.is_whole:
            reference, transfer, matrix = map(balance, (reference, transfer, matrix))
        # Through bright entries, so that a dim border's phase noise cannot bend the linear map.
        gauge = Gauge.brightest(np.abs(reference) ** 2)
        gamma = draws.gamma.values.ravel()[keep]
        unknowns = np.c_[_real_columns(gauge.fix(facing(transfer, reference))), gamma]
        reported = _real_columns(matrix)
        unknowns, reported = ((a - a.mean(0)) / np.sqrt(len(a)) for a in (unknowns, reported))
        self._covariance, self._cross = unknowns.T @ unknowns, unknowns.T @ reported
        self._variance = np.sum(reported**2, axis=0)
        self._initial = self._variance.sum()

        self.ports = _candidates(singles)
        depth, self._entries, self._slopes = _linearize(
            gauge.fix(reference), float(estimate.value.gamma), self.block.entries(self.ports)
        )
        rates = classical_rate(singles, self.ports)
        fit = estimate.tables["fit"]
        self._shot, self.brightness = expected_noise(fit, singles, rates, depth)
        self._systematic, self._lasting = _bench_errors(draws, self._slopes[:, :-1], self._initial)
        measured = set(map(tuple, fitted_ports(fit)[fit.kind != "calibration"]))
        self._taken = np.array([ports in measured for ports in self.ports], float)

    @property
    def noise(self) -> np.ndarray:
        """A repeat shares the systematic error of the scans before it, and so adds ever less."""
        earlier = self._shot + self._taken * self._systematic
        return earlier * (earlier + self._systematic) / self._shot

    @property
    def error(self) -> float:
        """The matrix's root-mean-square error, as a share of what it was at first."""
        left = max(self._variance.sum() / self._initial, 0)
        return float(np.sqrt(self._lasting + (1 - self._lasting) * left))

    def gains(self) -> np.ndarray:
        """The variance of the matrix that each candidate would remove."""
        total = self._along_slopes(self._covariance).clip(0) + self.noise
        return self._along_slopes(self._cross @ self._cross.T) / total

    def add(self, candidate: int) -> tuple[tuple[int, int], float]:
        """Take a scan; return the (output, input) that gains most, and its share of sd left."""
        entries, slopes = self._entries[candidate], self._slopes[candidate]
        with_unknowns = slopes @ self._covariance[entries]
        with_reported = slopes @ self._cross[entries]
        total = max(with_unknowns[entries] @ slopes, 0) + self.noise[candidate]
        self._covariance -= np.outer(with_unknowns, with_unknowns) / total
        self._cross -= np.outer(with_unknowns, with_reported) / total
        self._taken[candidate] += 1
        removed = with_reported**2 / total
        before, gain = (v.reshape(2, -1).sum(0) for v in (self._variance, removed))
        self._variance = self._variance - removed
        best = int(gain.argmax())
        left = np.sqrt(max(1 - gain[best] / max(before[best], 1e-300), 0))
        return self.block.entry(*divmod(best, len(self.block.inputs))), float(left)

    def _along_slopes(self, form: np.ndarray) -> np.ndarray:
        blocks = form[self._entries[:, :, None], self._entries[:, None, :]]
        return np.einsum("ka,kab,kb->k", self._slopes, blocks, self._slopes)


def _bench_errors(draws: xr.Dataset, slopes: np.ndarray, total: float) -> tuple[np.ndarray, float]:
    """The variance of each V that no counting removes, and such a share of the matrix's `total`."""

    def mean_square(name: str) -> float:
        return float((draws[name] ** 2).mean()) if name in draws else 0.0

    blur = sum(flaw.rms_blur**2 * mean_square(flaw.variable) for flaw in FLAWS)
    shorter, longer = sorted(draws.sizes[side] for side in ("output", "input"))
    of_blur = blur / (2 * longer) * np.sum(slopes**2, 1)
    return mean_square("bench_unexplained") + of_blur, min(blur * shorter / total, 1.0)


def _real_columns(matrices: np.ndarray) -> np.ndarray:
    return np.hstack([matrices.real, matrices.imag]).reshape(len(matrices), -1)


def _candidates(singles: Singles) -> list[Ports]:
    outputs, inputs = (np.transpose(np.triu_indices(count, 1)) for count in singles.block.shape)
    (first, second), (i, i2) = singles.rates.T[inputs.T], outputs.T
    rates = first[:, i] * second[:, i2] + first[:, i2] * second[:, i]
    brightest = np.argsort(-rates, axis=None, kind="stable")[:MAX_CANDIDATES]
    rows, columns = np.divmod(np.sort(brightest[rates.flat[brightest] > 0]), len(outputs))
    return singles.block.ports(np.hstack([inputs[rows], outputs[columns]]) + 1)


def _linearize(
    transfer: np.ndarray, gamma: float, entries: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each scan's V, the nine unknowns that it depends on, and its slopes in them."""
    ideal, slopes = visibility_and_slopes(transfer.ravel()[entries])
    unknowns = np.c_[entries, entries + transfer.size, np.full(len(entries), 2 * transfer.size)]
    return gamma * ideal, unknowns, np.c_[gamma * slopes.real, gamma * slopes.imag, ideal]

"""Greedy choice of scans on a Gaussian summary of a posterior.

A scan measures one number, its visibility V, with a variance that is known in advance. Near the
estimate V is linear in the device and γ, so the covariance after a scan does not depend on its
outcome. Each step takes the scan that removes the most variance from the reported matrix.
"""

from itertools import combinations

import numpy as np

from bayeschar.estimate import Estimate, complex_array
from bayeschar.optics import Ports, visibility
from bayeschar.optics.gauge import Gauge
from bayeschar.optics.matrices import is_mirrored
from bayeschar.optics.photons import path_amplitudes
from bayeschar.plan.noise import classical_rate, unit_variance

MAX_CANDIDATES = 40_000  # all the scans of 20 modes; beyond that, the brightest
_PORT_NAMES = Ports._fields


class Design:
    """The candidate scans, and the posterior covariance as they are added one by one.

    `ports` is (candidates, 4), from 1. `noise` is the variance of each candidate's V, for the lab
    time of a typical scan so far, and `brightness` its rate relative to the measured scans' mean.
    """

    def __init__(self, estimate: Estimate, singles: np.ndarray, keep: np.ndarray) -> None:
        """`keep` marks the draws, flattened, that describe the main mode."""
        assert estimate.draws is not None
        modes, draws = len(singles), estimate.draws
        reference = complex_array(estimate.value, "transfer")
        # Through bright entries, so that a dim border's phase noise cannot bend the linear map.
        gauge = Gauge.brightest(np.abs(reference) ** 2)
        transfer = complex_array(draws, "transfer").reshape(-1, modes, modes)[keep]
        mirrored = is_mirrored(transfer, reference)[:, None, None]
        transfer = gauge.fix(np.where(mirrored, transfer.conj(), transfer)).reshape(-1, modes**2)
        matrix = complex_array(draws).reshape(-1, modes**2)[keep]
        gamma = draws.gamma.values.ravel()[keep]
        unknowns = np.column_stack([transfer.real, transfer.imag, gamma])
        reported = np.column_stack([matrix.real, matrix.imag])
        unknowns, reported = ((a - a.mean(0)) / np.sqrt(len(a)) for a in (unknowns, reported))
        self._covariance, self._cross = unknowns.T @ unknowns, unknowns.T @ reported
        self._variance = np.sum(reported**2, axis=0)
        self._initial = self._variance.sum()

        self.ports = _candidates(singles)
        depth, self._entries, self._slopes = _linearize(
            gauge.fix(reference), float(estimate.value.gamma), self.ports
        )
        self.noise, self.brightness = _noise(estimate, singles, self.ports, depth)

    @property
    def error(self) -> float:
        """The matrix's root-mean-square error, as a share of what it was at first."""
        return float(np.sqrt(max(self._variance.sum() / self._initial, 0)))

    def gains(self) -> np.ndarray:
        """The variance of the matrix that each candidate would remove."""
        return self._along_slopes(self._cross @ self._cross.T) / (
            self._along_slopes(self._covariance).clip(0) + self.noise
        )

    def add(self, candidate: int) -> tuple[tuple[int, int], float]:
        """Take a scan; return the (output, input) that gains most, and its share of sd left."""
        entries, slopes = self._entries[candidate], self._slopes[candidate]
        with_unknowns, with_reported = (
            slopes @ self._covariance[entries],
            slopes @ self._cross[entries],
        )
        total = max(with_unknowns[entries] @ slopes, 0) + self.noise[candidate]
        self._covariance -= np.outer(with_unknowns, with_unknowns) / total
        self._cross -= np.outer(with_unknowns, with_reported) / total
        removed = with_reported**2 / total
        before, gain = (v.reshape(2, -1).sum(0) for v in (self._variance, removed))
        self._variance = self._variance - removed
        best = int(gain.argmax())
        i, j = divmod(best, round(np.sqrt(len(gain))))
        return (i + 1, j + 1), float(np.sqrt(max(1 - gain[best] / max(before[best], 1e-300), 0)))

    def _along_slopes(self, form: np.ndarray) -> np.ndarray:
        blocks = form[self._entries[:, :, None], self._entries[:, None, :]]
        return np.einsum("ka,kab,kb->k", self._slopes, blocks, self._slopes)


def _candidates(singles: np.ndarray) -> np.ndarray:
    pairs = np.array(list(combinations(range(len(singles)), 2)))
    first, second = singles[:, pairs[:, 0]].T, singles[:, pairs[:, 1]].T
    rates = first[:, pairs[:, 0]] * second[:, pairs[:, 1]]
    rates += first[:, pairs[:, 1]] * second[:, pairs[:, 0]]
    brightest = np.argsort(-rates, axis=None, kind="stable")[:MAX_CANDIDATES]
    inputs, outputs = np.divmod(np.sort(brightest[rates.flat[brightest] > 0]), len(pairs))
    return np.hstack([pairs[inputs], pairs[outputs]]) + 1


def _linearize(
    transfer: np.ndarray, gamma: float, ports: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each scan's V, the nine unknowns that it depends on, and its slopes in them."""
    modes = len(transfer)
    j, j2, i, i2 = indices = ports.T - 1
    a, b = path_amplitudes(transfer, indices)
    ideal = visibility(transfer, ports)
    classical = np.maximum(np.abs(a) ** 2 + np.abs(b) ** 2, 1e-300)
    by_a, by_b = (-2 * gamma * (v + ideal * u).conj() / classical for u, v in ((a, b), (b, a)))
    rows, columns = np.array([i, i2, i, i2]), np.array([j, j2, j2, j])
    partner = transfer[rows, columns][[1, 0, 3, 2]]
    weights, flat = np.array([by_a, by_a, by_b, by_b]) * partner, rows * modes + columns
    entries = np.vstack([flat, flat + modes**2, np.full(len(ports), 2 * modes**2)])
    return gamma * ideal, entries.T, np.vstack([weights.real, -weights.imag, ideal]).T


def _noise(
    estimate: Estimate, singles: np.ndarray, ports: np.ndarray, depth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Scaled to the errors that the measured scans reached, and so to their time and noise."""
    assert estimate.draws is not None
    fit = estimate.tables["fit"]
    kinds = fit.kind.values
    has_scans = (kinds == "scan").any()
    used = kinds == ("scan" if has_scans else "visibility")
    measured = classical_rate(singles, np.column_stack([fit[n].values for n in _PORT_NAMES])[used])
    rate = classical_rate(singles, ports)
    brightness = rate / max(measured.mean(), 1e-300)
    variance = fit.observed_sd.values[used] ** 2
    constants = (variance * measured / unit_variance(fit.predicted.values[used]))[measured > 0]
    if not len(constants):
        return unit_variance(depth) * rate.mean() / rate * 1e-4, rate / rate.mean()
    noise = np.median(constants) * unit_variance(depth) / rate
    if not has_scans:
        # Errors of bare visibilities are often systematic, and then brightness does not help.
        noise = np.maximum(noise, variance.min())
    return noise, brightness

"""The full fit near a mode: the matrix, port efficiencies, γ and its offsets, on all the counts."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bayeschar.bayes.data import Data
from bayeschar.bayes.kernels import visibility_and_slopes
from bayeschar.bayes.search import least_squares as ls
from bayeschar.optics.matrices import nearest_unitary

SPREAD, DEPARTURE, NOISE = -3, -2, -1
"""Columns of a state that hold the logarithms of the scales, which a step leaves alone."""


@dataclass(frozen=True)
class Curvature:
    """The gradient, and the parts of the curvature that depend on different scales."""

    gradient: np.ndarray
    total: np.ndarray
    gram: np.ndarray | None
    prior: np.ndarray
    slopes: np.ndarray
    weights: np.ndarray


class JointFit:
    """Minus the log posterior of a `family`: "free", "lossy" or "unitary".

    A state holds Re T, Im T, log output and input efficiencies, logit γ, the offsets of γ, the
    shared errors of the scans, and the scales. Steps move each entry along and across itself.
    "unitary" is "lossy" with a departure far below what the counts can see.
    """

    def __init__(self, data: Data, family: str) -> None:
        self.data, self.family = data, family
        modes, cells = data.modes, data.modes**2
        self.response = np.c_[data.offset_response, data.shape_response]
        self.ports = slice(2 * cells, 2 * cells + 2 * modes)
        self.gamma = self.ports.stop
        self.size = self.gamma + 1 + self.response.shape[1]
        self.errors = slice(self.gamma + 1, self.size)
        self.offsets = slice(self.gamma + 1, self.gamma + 1 + data.offset_response.shape[1])

        touched = np.argsort(self.response == 0, 1, kind="stable")
        touched = touched[:, : np.count_nonzero(self.response, axis=1).max()]
        self._response_slopes = np.take_along_axis(self.response, touched, 1)
        gamma = np.full(len(touched), self.gamma)
        self.columns = np.c_[data.entries, cells + data.entries, gamma, self.gamma + 1 + touched]
        rows, columns = np.divmod(np.arange(cells), modes)
        self._singles_columns = np.c_[np.arange(cells), 2 * cells + np.c_[rows, modes + columns]]
        self._pinned = cells + np.flatnonzero(data.gauge.mask)
        splitter_variance = ~data.on_device * data.splitter[1] ** 2
        self._row_weight = 1 / (1 + splitter_variance / data.sd**2) / data.inflation

    def transfer(self, states: np.ndarray) -> np.ndarray:
        real, imaginary = np.moveaxis(
            states[:, : self.ports.start].reshape(-1, 2, self.data.modes, self.data.modes), 1, 0
        )
        return real + 1j * imaginary

    def store(self, states: np.ndarray, transfer: np.ndarray) -> None:
        transfer = nearest_unitary(transfer) if self.family == "unitary" else transfer
        parts = np.stack([transfer.real, transfer.imag], 1)
        states[:, : self.ports.start] = parts.reshape(len(states), -1)

    def efficiency(self, states: np.ndarray) -> np.ndarray:
        outputs, inputs = np.split(np.exp(states[:, self.ports]), 2, 1)
        return outputs[:, :, None] * inputs[:, None, :]

    def weights(self, states: np.ndarray) -> np.ndarray:
        return self._row_weight * self.data.noise_weight(np.exp(states[:, NOISE]))

    def deviances(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """χ² of each two-photon measurement (B, M) and of each entry's singles (B, m, m)."""
        transfer = self.transfer(states)
        ideal, _, contrast = self._visibilities(states, transfer)
        pairs = self.data.visibility_log_likelihood(ideal * contrast)[0]
        singles = self.data.singles.log_likelihood(self.efficiency(states) * abs(transfer) ** 2)[0]
        return -2 * self.weights(states) * pairs, -2 * singles / self.data.inflation

    def gram_misfit(self, states: np.ndarray) -> np.ndarray:
        excess = ls.gram_excess(self.transfer(states))
        weight = ls.gram_weight(np.exp(states[:, DEPARTURE]), self.data.modes)
        return weight * np.sum(abs(excess) ** 2, (1, 2))

    def cost(self, states: np.ndarray) -> np.ndarray:
        pairs, singles = self.deviances(states)
        total = pairs.sum(1) + singles.sum((1, 2))
        total += np.sum(self._prior_precision(states) * states[:, : self.size] ** 2, 1)
        if self.family != "free":
            total += self.gram_misfit(states)
        return total / 2 + self._gamma_prior(states[:, self.gamma])[0]

    def derivatives(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = self.curvature(states)
        return parts.gradient, parts.total

    def curvature(self, states: np.ndarray) -> Curvature:
        transfer, cells = self.transfer(states), self.data.modes**2
        direction = np.exp(1j * np.angle(transfer))
        pull, slopes, weights, bend = self._two_photon_rows(states, transfer, direction)
        gradient = ls.scatter(self.columns, pull[..., None] * slopes, self.size)
        total = ls.sparse_curvature(self.columns, slopes, weights, self.size)
        total += ls.sparse_curvature(cells + self.data.entries, *bend, self.size)
        self._add_singles(states, abs(transfer), gradient, total)

        prior = self._prior_precision(states)
        gradient += prior * states[:, : self.size]
        _, slope, prior[:, self.gamma] = self._gamma_prior(states[:, self.gamma])
        gradient[:, self.gamma] += slope
        # No phase is less certain than a uniform one, and the gauge's are certain.
        power = abs(transfer).reshape(-1, cells) ** 2 + 1 / self.data.singles.exposure.ravel()
        prior[:, :cells] += 1
        prior[:, cells : 2 * cells] += 0.5 / power
        prior[:, self._pinned] += 1e4 * self.data.singles.exposure.max()
        np.einsum("bii->bi", total)[...] += prior

        gram = None
        if self.family != "free":
            weight = 2 * ls.gram_weight(np.exp(states[:, DEPARTURE]), self.data.modes)
            outward = direction.conj() * (transfer @ ls.gram_excess(transfer))
            outward = weight[:, None] * outward.reshape(-1, cells)
            gradient[:, : 2 * cells] += np.c_[outward.real, outward.imag]
            hermitian, symmetric = ls.gram_forms(transfer, direction)
            plus, minus = hermitian + symmetric, hermitian - symmetric
            gram = np.block([[plus.real, -plus.imag], [minus.imag, minus.real]])
            gram *= weight[:, None, None]
            total[:, : 2 * cells, : 2 * cells] += gram
        return Curvature(gradient, total, gram, prior, slopes, weights)

    def moved(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        transfer, step = self.transfer(states), self.transfer(steps)
        size = abs(transfer)
        turn = step.imag / (size + 1e-300)
        # Turning keeps the modulus that the singles fix; an entry near 0 has no phase to turn.
        local = np.where(abs(turn) < 1, (size + step.real) * np.exp(1j * turn), size + step)
        moved = states.copy()
        moved[:, self.ports.start : self.size] += steps[:, self.ports.start :].clip(-2, 2)
        self.store(moved, local * np.exp(1j * np.angle(transfer)))
        return moved

    def _visibilities(
        self, states: np.ndarray, transfer: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        ideal, slopes = visibility_and_slopes(transfer, self.data.entries)
        ideal = np.where(self.data.on_device, ideal, self.data.splitter[0])
        contrast = expit(states[:, self.gamma, None]) * (
            1 + states[:, self.errors] @ self.response.T
        )
        return ideal, slopes * self.data.on_device[:, None], contrast

    def _two_photon_rows(
        self, states: np.ndarray, transfer: np.ndarray, direction: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
        data, gamma = self.data, expit(states[:, self.gamma, None])
        ideal, slopes, contrast = self._visibilities(states, transfer)
        local = slopes * direction.reshape(len(states), -1)[:, data.entries].conj()
        local *= contrast[..., None]
        visibility = ideal * contrast
        slopes = np.concatenate(
            [
                local.real,
                local.imag,
                (visibility * (1 - gamma))[..., None],
                (ideal * gamma)[..., None] * self._response_slopes,
            ],
            -1,
        )
        value, slope = data.visibility_log_likelihood(visibility)
        secant = np.where(value < -0.05, slope**2 / (-2 * value.clip(None, -0.05)), data.sd**-2)
        weights = self.weights(states)
        # At the top of a cosine that the data overshoot, this is the only curvature there is.
        bend = (weights * slope * visibility * data.on_device).clip(0)
        size = abs(transfer).reshape(len(states), -1) + data.singles.exposure.ravel() ** -0.5
        turns = np.array([1, 1, -1, -1]) / size[:, data.entries]
        return -weights * slope, slopes, weights * secant, (turns, bend)

    def _add_singles(
        self, states: np.ndarray, size: np.ndarray, gradient: np.ndarray, total: np.ndarray
    ) -> None:
        singles, efficiency, count = self.data.singles, self.efficiency(states), len(states)
        slope = singles.log_likelihood(efficiency * size**2)[1]
        pull = (-2 * efficiency * slope / self.data.inflation).reshape(count, -1)
        exposure = singles.exposure * efficiency
        signal = exposure * size**2 + np.sqrt(singles.dark) + 1e-100
        weights = 4 * exposure * signal / (signal + singles.dark) / self.data.inflation
        size = size.reshape(count, -1)
        slopes = np.stack([np.ones_like(size), size / 2, size / 2], -1)
        gradient += ls.scatter(self._singles_columns, (pull * size)[..., None] * slopes, self.size)
        total += ls.sparse_curvature(
            self._singles_columns, slopes, weights.reshape(count, -1), self.size
        )
        cells = size.shape[1]
        is_dark = (singles.counts - singles.dark < 3 + 3 * np.sqrt(singles.dark)).ravel()
        np.einsum("bii->bi", total)[:, cells : 2 * cells] += pull.clip(0) * is_dark

    def _prior_precision(self, states: np.ndarray) -> np.ndarray:
        precision = np.zeros((len(states), self.size))
        # Free amplitudes absorb the efficiencies.
        precision[:, self.ports] = 1e12 if self.family == "free" else 1
        precision[:, self.errors] = 1
        precision[:, self.offsets] = np.exp(-2 * states[:, SPREAD, None])
        return precision

    def _gamma_prior(self, logit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cost, slope and curvature of a uniform γ, and of a stated one."""
        gamma, rate = expit(logit), expit(logit) * expit(-logit)
        mean, sd = self.data.stated_gamma or (0.0, np.inf)
        miss = (gamma - mean) / sd
        curvature = np.maximum(2 * rate, 0.5) + (rate / sd) ** 2
        return miss**2 / 2 - np.log(rate), miss * rate / sd + 2 * gamma - 1, curvature

"""Coordinates in which a deep mesh's posterior is nearly Gaussian.

The data fix some combinations of the elements a hundred times better than others. Along the loose
ones the matrix stays the same only on a curve, so the posterior is a thin, bent valley. The map
here follows it: it shifts the tight combinations by a function of the loose ones, which leaves
volumes unchanged. A poor shift costs time, but does not change the posterior.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import expit, logit

from bayeschar.bayes.circuit.joint import CircuitFit
from bayeschar.bayes.search import Mode

Pullback = Callable[[np.ndarray], np.ndarray]

_LOOSE = 0.2  # a combination is loose if its variance (rad²) is over this times the least sd
_STEPS = 2  # of Newton's method towards the floor; a third gains nothing on 12 modes
_NEAR_EDGE = 4.0  # sd from R = 0 or 1, within which a logit is too bent for a linear shift
_DARK = 1e-30


class Valley:
    """The valley of `fit` around `mode`, for a target with these `slices` of a point."""

    def __init__(self, fit: CircuitFit, mode: Mode, slices: Mapping[str, slice]) -> None:
        self._chip = chip = fit.chip
        angles, self._loss = mode.values["angles"], mode.values["arm_loss"]
        self._places = np.zeros(len(angles), int)
        for name, is_kind in (("splitting", chip.is_coupler), ("phase_shift", ~chip.is_coupler)):
            self._places[is_kind] = np.r_[slices.get(name, slice(0))]
        self._centre = np.where(chip.is_coupler, logit(np.cos(angles) ** 2), angles)
        self._unit = np.where(chip.is_coupler, -np.sin(2 * angles) / 4, 1)  # rad a unit of a point

        room = np.minimum(angles - chip.lower, chip.upper - angles)
        is_held = room < _NEAR_EDGE * np.sqrt(np.diag(fit.covariance(mode)))
        covariance, response = fit.response(mode, is_held)
        variances, axes = np.linalg.eigh(covariance[np.ix_(~is_held, ~is_held)])
        is_loose = variances > _LOOSE * np.sqrt(abs(variances).min(initial=1))
        axes = np.eye(len(angles))[:, ~is_held] @ axes
        self._loose, tight = (axes[:, some] @ axes[:, some].T for some in (is_loose, ~is_loose))
        self._response = response.T @ tight

        transfer, slopes, _ = chip.slopes(angles[None], self._loss)
        self._matrix, cells = transfer.ravel(), transfer.size
        nudged = np.exp(1e-3j * np.eye(cells)).reshape(cells, *chip.block.shape)
        self._turns = np.round(1e3 * np.angle(fit.data.gauge.fix(nudged))).reshape(cells, cells)
        size = abs(self._matrix)
        local = slopes.reshape(cells, -1).T * np.exp(-1j * np.angle(self._matrix))
        self._slopes = np.c_[local.real, local.imag / (size + _DARK) @ self._turns * size]

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """The model's own points (B, size), and the map of its gradient back to these."""
        loose = (points[:, self._places] - self._centre) * self._unit @ self._loose
        shift, steps = np.zeros_like(loose), []
        for _ in range(_STEPS):
            bend, back = self._bend(loose + shift)
            shift = bend @ self._response
            steps.append(back)
        bent = points.copy()
        bent[:, self._places] += shift / self._unit

        def pullback(gradient: np.ndarray) -> np.ndarray:
            on_shift, on_loose = gradient[:, self._places] / self._unit, np.zeros_like(loose)
            for back in reversed(steps):
                on_shift = back(on_shift @ self._response.T)
                on_loose += on_shift
            gradient = gradient.copy()
            gradient[:, self._places] += on_loose @ self._loose * self._unit
            return gradient

        return bent, pullback

    def _bend(self, offsets: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """How far each entry moves along and across itself, beyond the linear term; (B, 2·n·k)."""
        chip, size, own = self._chip, abs(self._matrix), self._centre + offsets / self._unit
        settings = np.tile(chip.design.values, (len(own), 1))
        settings[:, chip.free] = values = np.where(chip.is_coupler, expit(own), own)
        passage = chip.layers.light(settings, self._loss, chip.inputs)
        entries = passage.matrix[:, chip.outputs].reshape(len(own), -1)
        modulus, turns = abs(entries), np.angle(entries * self._matrix.conj()) @ self._turns
        bend = np.concatenate([modulus - size, size * np.sin(turns)], 1) - offsets @ self._slopes

        def pullback(on_bend: np.ndarray) -> np.ndarray:
            along, across = np.split(on_bend, 2, 1)
            on_phases = (across * size * np.cos(turns)) @ self._turns.T
            on_entries = entries * (along * modulus + 1j * on_phases) / (modulus**2 + _DARK)
            on_matrix = np.zeros_like(passage.matrix)
            on_matrix[:, chip.outputs] = on_entries.reshape(-1, *chip.block.shape)
            rate = np.where(chip.is_coupler, values * (1 - values), 1) / self._unit
            return passage.pullback(on_matrix)[0][:, chip.free] * rate - on_bend @ self._slopes.T

        return bend, pullback

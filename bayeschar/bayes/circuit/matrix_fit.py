"""The settings of a circuit that give a matrix, up to the losses and phases of its ports."""

import numpy as np

from bayeschar.bayes.engine.search.least_squares import minimise
from bayeschar.bayes.model.chip import Chip, Priors

_ENTRY_SD = 0.015  # about the error of an entry, which weighs the matrix against the priors
_STEPS, _TOLERANCE = 50, 0.05
_LONGEST_STEP = 1.0  # rad, or in the logarithm of a port's amplitude
_PORT_SD = 1.0, 10.0  # of the logarithm of a port's amplitude, and of its phase
_WHOLE_PORT_SD = 0.1  # the same logarithm on a whole chip, where the matrix is nearly unitary
_PHASING_ROUNDS = 8


class MatrixFit:
    """Least squares for `matrix` (n, k), whose phases have the variance `phase_variance`.

    With None, only the moduli count. A state holds the angles, and then the real and the imaginary
    parts of the logarithm of a factor at each output and input.
    """

    def __init__(
        self,
        chip: Chip,
        priors: Priors,
        matrix: np.ndarray,
        phase_variance: np.ndarray | float | None,
    ) -> None:
        self.chip, self.matrix, self.count = chip, matrix, len(chip.free)
        self._has_phases = phase_variance is not None
        across = (
            np.inf if phase_variance is None else abs(matrix) ** 2 * phase_variance + _ENTRY_SD**2
        )
        self._weights = np.stack(
            np.broadcast_arrays(1 / _ENTRY_SD, np.ones(matrix.shape) * across**-0.5)
        )
        rows, columns = matrix.shape
        self._ports = np.c_[np.eye(rows).repeat(columns, 0), np.tile(np.eye(columns), (rows, 1))]
        port_sd = (_WHOLE_PORT_SD if chip.block.is_whole else _PORT_SD[0], _PORT_SD[1])
        mean, prior_sd = chip.in_angles(priors)
        self._mean = np.r_[mean, np.zeros(2 * (rows + columns))]
        self._precision = np.r_[prior_sd, np.repeat(port_sd, rows + columns)] ** -2

    def solve(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The angles (B, F) that these starts lead to, and their costs."""
        states, cost = minimise(self, self._start(angles), iterations=_STEPS, tolerance=_TOLERANCE)
        return states[:, : self.count], cost

    def cost(self, states: np.ndarray) -> np.ndarray:
        model = self.chip.transfer(states[:, : self.count]) * self._gains(states)
        misses = self._misses(model)[0]
        return (np.sum(misses**2, 1) + (states - self._mean) ** 2 @ self._precision) / 2

    def derivatives(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        misses, slopes = self._linear(states)
        gradient = (misses[:, None] @ slopes)[:, 0] + self._precision * (states - self._mean)
        return gradient, slopes.swapaxes(1, 2) @ slopes + np.diag(self._precision)

    def moved(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        moved = states + steps / (abs(steps).max(1, keepdims=True) / _LONGEST_STEP).clip(1)
        moved[:, : self.count] = self.chip.nearest(moved[:, : self.count], self._mean[: self.count])
        return moved

    def _start(self, angles: np.ndarray) -> np.ndarray:
        """States with the port phases that best match each start."""
        angles = self.chip.nearest(angles, self._mean[: self.count])
        overlap = self.matrix * self.chip.transfer(angles).conj()
        rows = np.ones_like(overlap[..., :1])
        for _ in range(_PHASING_ROUNDS):
            columns = np.exp(1j * np.angle(rows.conj().swapaxes(1, 2) @ overlap))
            rows = np.exp(1j * np.angle(overlap @ columns.conj().swapaxes(1, 2)))
        phases = np.angle(np.c_[rows[..., 0], columns[:, 0]]) * self._has_phases
        return np.c_[angles, np.zeros_like(phases), phases]

    def _gains(self, states: np.ndarray) -> np.ndarray:
        real, imaginary = np.split(states[:, self.count :], 2, 1)
        return np.exp((real + 1j * imaginary) @ self._ports.T).reshape(-1, *self.matrix.shape)

    def _misses(self, model: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Along and across each entry, (B, 2·n·k), and the factors that turn entries that way."""
        turn = np.exp(-1j * np.angle(self.matrix if self._has_phases else model))
        return self._weighted((model * turn - abs(self.matrix))[..., None])[..., 0], turn

    def _weighted(self, local: np.ndarray) -> np.ndarray:
        parts = np.stack([local.real, local.imag], -4) * self._weights[..., None]
        return parts.reshape(*local.shape[:-3], -1, local.shape[-1])

    def _linear(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (transfer, on_angles, _), gains = (
            self.chip.slopes(states[:, : self.count]),
            self._gains(states),
        )
        misses, turn = self._misses(transfer * gains)
        on_ports = transfer[..., None] * self._ports.reshape(*self.matrix.shape, -1)
        slopes = np.concatenate([on_angles, on_ports, 1j * on_ports], -1)
        return misses, self._weighted(slopes * (gains * turn)[..., None])

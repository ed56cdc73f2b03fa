"""The full fit of a circuit near a mode."""

from typing import NamedTuple

import numpy as np

from bayeschar.bayes.engine.search.joint import JointFit
from bayeschar.bayes.engine.search.least_squares import inverted
from bayeschar.bayes.engine.search.modes import Mode
from bayeschar.bayes.model.bench import Distortion
from bayeschar.bayes.model.chip import Chip, Priors, efficiency_priors
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.families import CIRCUIT
from bayeschar.experiment import Unknown

_TIE = 1e10  # ties an entry to the circuit's: far above any data, and far below rounding errors
_DARK = 1e-6  # a power too small to say anything of a port's efficiency


class Spread(NamedTuple):
    """A mode's `matrix`, and the `covariance` (F, F) and `response` (F, 2·n·k) of its angles.

    `log_flaw_volume` is the part of its evidence that comes from the errors of the flaws' sizes.
    """

    matrix: np.ndarray
    covariance: np.ndarray
    response: np.ndarray
    log_flaw_volume: float

    def errors(self, counted: np.ndarray, chip: np.ndarray) -> np.ndarray:
        """How the angles (..., F) of a `chip` differ from those of the `counted` matrix."""
        local = (chip - counted) * np.exp(-1j * np.angle(counted))
        local = local.reshape(*local.shape[:-2], -1)
        return -np.concatenate([local.real, local.imag], -1) @ self.response.T


class CircuitFit(JointFit):
    """A `JointFit` with the further unknowns "angles" and "arm_loss", which set its matrix.

    The matrix stays in the state, and a stiff spring ties its steps to theirs. So all that works
    on a general matrix, such as the average over benches, works here too.
    """

    def __init__(self, data: Data, chip: Chip, priors: Priors) -> None:
        self.chip, self.priors = chip, priors
        super().__init__(data, CIRCUIT)
        self._angles, self._loss = self.places["angles"], self.places["arm_loss"]
        self._lower[self._angles], self._upper[self._angles] = chip.lower, chip.upper

    def _all_unknowns(self) -> dict[str, Unknown]:
        (mean, sd), couplers = self.chip.in_angles(self.priors), len(self.chip.layers.upper)
        loss = Distortion(
            response=np.zeros((0, couplers)),
            scale="loss_spread",
            scale_prior=self.data.prior("loss_spread"),
        )
        angles = Unknown(mean=mean, sd=sd, response=np.zeros((0, len(mean))))
        own = {"angles": angles, "arm_loss": loss}
        return super()._all_unknowns() | efficiency_priors(self.data) | own

    def near(self, general: JointFit, mode: Mode, angles: np.ndarray) -> np.ndarray:
        """A state (1, ·) with these `angles` (F,), and the bench of a `general` fit's `mode`."""
        state = np.r_[self._mean, np.zeros(len(self.scales))]
        for name, place in general.places.items():
            state[self.places[name]] = mode.state[place]
        for name, column in general.scales.items():
            state[self.scales[name]] = mode.state[column]
        spread = max(float(mode.values["departure"]), self.data.prior("loss_spread")[0])
        state[self.scales["loss_spread"]], state[self._angles] = np.log(spread), angles
        states = self.taken_over(state)
        if not self.data.block.is_whole:
            self._match_singles(states)
        return states

    def taken_over(self, state: np.ndarray, mirrored: bool = False) -> np.ndarray:
        """The state of a fit with other priors, or its mirror image, as one (1, ·) of this."""
        states = state[None].copy()
        if mirrored:
            states[:, self._angles] = self.chip.mirrored(states[:, self._angles])
            states[:, self.places.get("fringe_offset", slice(0))] *= -1
        self._store(states, None)
        return states

    def spread(self, mode: Mode) -> Spread:
        covariance, response = self.response(mode.state, [])
        matrix = self.transfer(mode.state[None])[0]
        shifts = [self.places[flaw.shift].start for flaw in self.shifts]
        of_flaws = float(np.linalg.slogdet(covariance[np.ix_(shifts, shifts)])[1]) / 2
        own = self._angles
        return Spread(matrix, covariance[own, own], response[own], of_flaws)

    def response(self, state: np.ndarray, held: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The covariance around `state` if these places are `held`, and the slopes of its peak.

        Those (size, 2·n·k) answer an error of the matrix, along and across each entry.
        """
        total, matrix = self.curvature(state[None]).total, slice(2 * self.cells)
        on_error = total[0, : self._angles.start, matrix].copy()
        np.einsum("ii->i", on_error[matrix])[...] -= _TIE
        np.einsum("ii->i", total[0])[held] *= _TIE
        covariance = inverted(total)[0][0]
        return covariance, -covariance[:, : self._angles.start] @ on_error

    def _match_singles(self, states: np.ndarray) -> None:
        """Set the efficiencies, by least squares on the logarithms of the bright entries."""
        power, singles = abs(self.transfer(states)).ravel() ** 2 + _DARK, self.data.singles
        places = np.r_[tuple(self.places[name] for name in singles.unknowns)]
        ports = np.hstack([np.asarray(unknown.response) for unknown in singles.unknowns.values()])
        weighted = ports.T * np.minimum(power, singles.power.ravel()) / _DARK
        precision = self._sd[places] ** -2
        pull = weighted @ np.log(singles.power.ravel() / power) + precision * self._mean[places]
        states[0, places] = np.linalg.solve(weighted @ ports + np.diag(precision), pull)

    def _device_cost(self, states: np.ndarray) -> float:
        return 0.0

    def _device_normaliser(self, states: np.ndarray) -> float:
        return -float(np.log(self._sd[self._angles]).sum())

    def _add_device(self, states: np.ndarray, gradient: np.ndarray, total: np.ndarray) -> None:
        transfer, *slopes = self.chip.slopes(states[:, self._angles], states[:, self._loss])
        local = np.concatenate(slopes, -1) * np.exp(-1j * np.angle(transfer))[..., None]
        follows = np.stack([local.real, local.imag], 1).reshape(len(states), 2 * self.cells, -1)
        matrix, own = slice(2 * self.cells), slice(self._angles.start, self._loss.stop)
        # The spring starts out loaded, and passes the matrix's gradient on to the elements.
        gradient[:, own] += (gradient[:, None, matrix] @ follows)[:, 0]
        gradient[:, matrix] = 0
        np.einsum("bii->bi", total)[:, matrix] += _TIE
        total[:, matrix, own] -= _TIE * follows
        total[:, own, matrix] -= _TIE * follows.swapaxes(1, 2)
        total[:, own, own] += _TIE * follows.swapaxes(1, 2) @ follows

    def _store(self, states: np.ndarray, transfer: np.ndarray | None) -> None:
        angles = self.chip.nearest(states[:, self._angles], self._mean[self._angles])
        states[:, self._angles] = angles
        self._write(states, self.chip.transfer(angles, states[:, self._loss]))

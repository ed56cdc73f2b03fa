"""Coordinates in which a circuit's posterior is nearly Gaussian.

In a deep mesh, or behind a block, the data fix some combinations of the unknowns a hundred times
better than others. Along the loose ones the data stay the same only on a curve, so the posterior is
a thin, bent valley. The map here follows it. It shifts the tighter combinations by a function of
the looser ones, which leaves volumes unchanged. A poor shift costs time, but not accuracy.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import expit, logit

from bayeschar.bayes.circuit.joint import CircuitFit
from bayeschar.bayes.engine.evidence.linear import ABSENT
from bayeschar.bayes.engine.search import Mode

Pullback = Callable[[np.ndarray], np.ndarray]

_TIGHT = 0.1  # a combination is tight if its variance (rad²) is under this times the least sd
_LOOSE = 60.0  # times that variance; those between the two follow the loose, and lead the tight
_MOST_STEPS = 6  # of Newton's method, for each band; each costs a passage through the circuit
_TRIALS, _FAR = 100, 1.3  # draws that choose the number of steps, and their spread in sd
_NEAR_FLOOR = 6.0, 2.0  # the χ² that the middling and the tight band may be left, in nearly all
_NEAR_EDGE = 4.0  # sd from R = 0 or 1, within which a logit is too bent for a linear shift
_DIM = 0.02  # moduli count by their logarithm, as efficiencies do, down to this size
_FIRM_GAUGE, _DARK = 0.01, 1e-30  # powers
_CHUNK = 96  # points, so all the chains; more would keep too many fields
_OTHERS = ("arm_loss", "output_efficiency", "input_efficiency")


class Valley:
    """The valley of `fit` around `mode`, for a target with these `slices` of a point."""

    @staticmethod
    def suits(fit: CircuitFit, slices: Mapping[str, slice]) -> bool:
        """Whether a model has the variables of `fit`, which a user's may lack, and a firm gauge.

        The map follows phases, and a gauge that rests on a dim entry would bend those itself.
        """
        if fit.data.singles.power[fit.data.gauge.mask].min() < _FIRM_GAUGE:
            return False
        sizes = {name: np.r_[place].size for name, place in slices.items()}
        couplers = int(fit.chip.is_coupler.sum())
        wanted = {name: np.r_[fit.places[name]].size for name in _OTHERS}
        wanted |= {"splitting": couplers, "phase_shift": len(fit.chip.free) - couplers}
        return all(sizes.get(name, 0) == size for name, size in wanted.items())

    def __init__(self, fit: CircuitFit, mode: Mode, slices: Mapping[str, slice]) -> None:
        self._chip, angles = fit.chip, mode.values["angles"]
        chip, count, places = fit.chip, len(angles), np.zeros(len(angles), int)
        for name, is_kind in (("splitting", chip.is_coupler), ("phase_shift", ~chip.is_coupler)):
            places[is_kind] = np.r_[slices.get(name, slice(0))]
        self._places = np.r_[(places, *(slices[name] for name in _OTHERS))]
        in_state = np.r_[tuple(fit.places[name] for name in ("angles", *_OTHERS))]
        self._angles, self._loss = slice(count), slice(count, count + len(chip.layers.upper))
        self._centre, self._unit = mode.state[in_state], np.ones(len(in_state))
        couplers = np.flatnonzero(chip.is_coupler)
        self._centre[couplers] = logit(np.cos(angles[couplers]) ** 2)
        self._unit[couplers] = -np.sin(2 * angles[couplers]) / 4  # rad for a unit of the logit

        room = np.minimum(angles - chip.lower, chip.upper - angles)
        held = np.flatnonzero(room < _NEAR_EDGE * np.sqrt(np.diag(fit.spread(mode).covariance)))
        # The valley is thinnest on a bench without flaws, and that one sets the step.
        flawless = mode.state.copy()
        flawless[[fit.scales[flaw.variable] for flaw in fit.scatters]] = np.log(ABSENT)
        losses = np.r_[self._loss]
        shifts = [fit.places[flaw.shift].start for flaw in fit.shifts]
        covariance, response = fit.response(flawless, [*in_state[np.r_[held, losses]], *shifts])
        self._linearise(fit, mode)

        # The arm losses lead, whatever their spread. The rest is sorted by its sd at given losses.
        identity, response = np.eye(len(in_state)), response[in_state].T
        moving = np.delete(np.arange(len(in_state)), np.r_[held, losses])
        variances, axes = np.linalg.eigh(covariance[np.ix_(in_state[moving], in_state[moving])])
        axes, own = identity[:, moving] @ axes, identity.copy()
        own[losses] = -self._slopes[losses] @ response
        tight = _TIGHT * np.sqrt(abs(variances).min())
        band = np.searchsorted([-_LOOSE * tight, -tight], -variances)
        onto = [axes[:, band == n] @ axes[:, band == n].T for n in (1, 2)]
        self._bands = [identity - own @ sum(onto), *(own @ each for each in onto)]
        self._responses = [response @ sum(onto), response @ onto[1]]
        self._count_steps(axes, variances)

    def _linearise(self, fit: CircuitFit, mode: Mode) -> None:
        chip = fit.chip
        transfer, *slopes = chip.slopes(mode.values["angles"][None], mode.values["arm_loss"])
        self._matrix, cells = transfer.ravel(), transfer.size
        nudged = np.exp(1e-3j * np.eye(cells)).reshape(cells, *chip.block.shape)
        self._turns = np.round(1e3 * np.angle(fit.data.gauge.fix(nudged))).reshape(cells, cells)
        size, local = abs(self._matrix), np.zeros((len(self._places), cells), complex)
        local[: self._loss.stop] = np.concatenate(slopes, -1).reshape(cells, -1).T
        local *= np.exp(-1j * np.angle(self._matrix))
        self._slopes = np.c_[local.real, local.imag / (size + _DARK) @ self._turns * size]

    def _count_steps(self, axes: np.ndarray, variances: np.ndarray) -> None:
        """As few of Newton's steps as leave the far draws of a Gaussian near the floor."""
        white = np.random.default_rng(0).normal(0, _FAR, (_TRIALS, len(variances)))
        offsets = white * np.sqrt(abs(variances)) @ axes.T
        self._steps = [1, _MOST_STEPS]
        for stage, band in enumerate(self._bands[1:]):
            self._steps[stage] = _MOST_STEPS
            best = self._shifted(offsets)[0]
            for count in range(_MOST_STEPS + 1):
                self._steps[stage] = count
                misses = (self._shifted(offsets)[0] - best) @ band @ axes
                if np.quantile(misses**2 @ (1 / abs(variances)), 0.97) < _NEAR_FLOOR[stage]:
                    break

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """The model's own points (B, size), and the map of its gradient back to these."""
        if len(points) > _CHUNK:
            chunks = [slice(n, n + _CHUNK) for n in range(0, len(points), _CHUNK)]
            return np.concatenate(
                [self(points[rows])[0] for rows in chunks]
            ), lambda gradient: np.concatenate(
                [self(points[rows])[1](gradient[rows]) for rows in chunks]
            )
        moved, back = self._shifted((points[:, self._places] - self._centre) * self._unit)
        bent = points.copy()
        bent[:, self._places] += moved / self._unit

        def pullback(gradient: np.ndarray) -> np.ndarray:
            gradient = gradient.copy()
            gradient[:, self._places] += back(gradient[:, self._places] / self._unit) * self._unit
            return gradient

        return bent, pullback

    def _shifted(self, offsets: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """The shift of the middling band given the loose, plus that of the tight given both."""
        placed, stages = offsets @ self._bands[0], []
        moved, shift = np.zeros((2, *offsets.shape))
        for band, response, count in zip(
            self._bands[1:], self._responses, self._steps, strict=True
        ):
            steps = []
            for _ in range(count):
                bend, back = self._bend(placed + shift)
                shift = bend @ response
                steps.append(back)
            own = shift @ band
            moved, placed, shift = moved + own, placed + offsets @ band + own, shift - own
            stages.append((band, response, steps))

        def pullback(on_moved: np.ndarray) -> np.ndarray:
            on_placed, on_offsets, on_shift = np.zeros((3, *offsets.shape))
            for band, response, steps in reversed(stages):
                on_offsets += on_placed @ band.T
                on_shift = on_shift + (on_moved + on_placed - on_shift) @ band.T
                for back in reversed(steps):
                    on_shift = back(on_shift @ response.T)
                    on_placed += on_shift
            return on_offsets + on_placed @ self._bands[0].T

        return moved, pullback

    def _bend(self, offsets: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """How far each entry moves along and across itself, beyond the linear term; (B, 2·n·k)."""
        chip, size, own = self._chip, abs(self._matrix), self._centre + offsets / self._unit
        settings, free = np.tile(chip.design.values, (len(own), 1)), own[:, self._angles]
        settings[:, chip.free] = values = np.where(chip.is_coupler, expit(free), free)
        passage = chip.layers.light(settings, own[:, self._loss], chip.inputs)
        entries = passage.matrix[:, chip.outputs].reshape(len(own), -1)
        modulus, turns = abs(entries), np.angle(entries * self._matrix.conj()) @ self._turns
        scale = np.hypot(size, _DIM)
        growth = scale * (np.arcsinh(modulus / _DIM) - np.arcsinh(size / _DIM))
        bend = np.concatenate([growth, size * np.sin(turns)], 1) - offsets @ self._slopes

        def pullback(on_bend: np.ndarray) -> np.ndarray:
            along, across = np.split(on_bend, 2, 1)
            on_logs = along * scale * modulus / np.hypot(modulus, _DIM)
            on_phases = (across * size * np.cos(turns)) @ self._turns.T
            on_entries = entries * (on_logs + 1j * on_phases) / (modulus**2 + _DARK)
            on_matrix = np.zeros_like(passage.matrix)
            on_matrix[:, chip.outputs] = on_entries.reshape(-1, *chip.block.shape)
            on_settings, on_loss = passage.pullback(on_matrix)
            rate = np.where(chip.is_coupler, values * (1 - values), 1) / self._unit[self._angles]
            on_offsets = -on_bend @ self._slopes.T
            on_offsets[:, self._angles] += on_settings[:, chip.free] * rate
            on_offsets[:, self._loss] += on_loss
            return on_offsets

        return bend, pullback

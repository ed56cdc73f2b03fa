"""Rough solutions: rows of the n·k phases and then γ, with the moduli held at the singles'."""

from functools import cached_property

import numpy as np

from bayeschar.bayes.engine.search.beam import beam_phases
from bayeschar.bayes.engine.search.loops import Loops
from bayeschar.bayes.engine.search.phases import PhaseFit
from bayeschar.bayes.model.data import Data
from bayeschar.optics.matrices import nearest_unitary
from bayeschar.optics.photons import splitter_visibility

_PHASES_A_ROUND, _STARTS = 1600, (4, 64)  # a round then takes about as long at any size
_MOST_RANDOM_PHASES = 64  # beyond 8 modes, random phases lead nowhere
_GAMMA_SLACK, _UNCALIBRATED_SLACK = 0.02, 0.05  # the device's γ may differ from the calibration's
_KNOWN_GAMMA_SD, _OTHER_GAMMAS = 0.06, (-0.8, 0, 0.8)  # a vaguer γ is tried at these sd
_LEAST_GAMMA = 0.1  # to start from; near 0 no phase is seen
_REACH = 25.0  # in cost; the full fit may still prefer a solution this far behind
_SAME_PHASES = 0.12  # rad, over the entries that are lit
_ROBUST_ROUNDS, _NEAR_UNITARY = 2, 0.03  # a robust fit has more minima, and needs a firm guide
_OFF_BORDER = 0.4  # the share of shakes around another entry than the first
_JOLT, _NUDGE = 0.5, 0.1  # rad: into a neighbouring minimum; off a saddle


class RoughSolutions:
    """Ways to make starts for `data`, `count` at a time, and to solve from them.

    A `robust` fit lets a few visibilities be quite wrong.
    """

    def __init__(self, data: Data, *, robust: bool = False) -> None:
        self.data, self.shape, self._robust = data, data.block.shape, robust
        self.loops = Loops.of(data)
        self.count = int(np.clip(_PHASES_A_ROUND // data.block.size, *_STARTS))

    def transfer(self, states: np.ndarray) -> np.ndarray:
        phases = states[:, :-1].reshape(-1, *self.shape)
        return np.sqrt(self.data.singles.power) * np.exp(1j * phases)

    def beam(self, rng: np.random.Generator) -> np.ndarray:
        """Starts that explain the visibilities, without unitarity."""
        mean, sd = self._gamma
        others = np.unique((mean + sd * np.array(_OTHER_GAMMAS)).clip(_LEAST_GAMMA, 1))
        starts = []
        for gamma in [mean] if sd < _KNOWN_GAMMA_SD else others:
            phases = beam_phases(self.data, self.loops, gamma, rng)[: self.count]
            starts.append(np.c_[phases, np.full(len(phases), gamma)])
        return np.concatenate(starts)

    def random(self, rng: np.random.Generator) -> np.ndarray:
        cells = self.data.block.size
        phases = rng.uniform(
            -np.pi, np.pi, (self.count // 2 * (cells <= _MOST_RANDOM_PHASES), cells)
        )
        return np.c_[phases, np.full(len(phases), min(self._gamma[0], 1))]

    def shaken(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Starts near the first `states`: jolted, or with some lines mirrored or drawn afresh."""
        shaken = states[np.minimum(rng.geometric(0.5, self.count // 2), len(states)) - 1]
        for state in shaken:
            phases = state[:-1].reshape(self.shape)
            phases = phases.T if rng.random() < 0.5 else phases
            row, column = rng.integers(phases.shape) * (rng.random() < _OFF_BORDER)
            phases -= phases[row] + phases[:, column, None] - phases[row, column]
            rows = rng.permutation(len(phases))[: rng.integers(1, len(phases) // 2 + 1)]
            kind = rng.choice(["mirror", "redraw", "jolt"])
            if kind == "mirror":
                phases[rows] *= -1
            elif kind == "redraw":
                phases[rows] = rng.uniform(-np.pi, np.pi, phases[rows].shape)
            phases += rng.normal(0, _JOLT if kind == "jolt" else _NUDGE, phases.shape)
        return shaken

    def projected(self, states: np.ndarray) -> np.ndarray:
        """`states` after a few alternating projections on the unitaries and on the moduli."""
        if not self.data.block.is_whole:  # its balanced moduli need not be those of any isometry
            return states
        projected = states.copy()
        for _ in range(2 * self.data.modes):
            unitary = nearest_unitary(self.transfer(projected))
            projected[:, :-1] = np.angle(unitary).reshape(-1, self.data.block.size)
        return projected

    def solve(self, starts: np.ndarray, departure: float, rng: np.random.Generator) -> np.ndarray:
        """Distinct solutions, unitary within `departure`, that could rival the best; best first."""
        states, cost = self._fit(departure).solve(starts, rng)
        reach = _REACH * max(
            1, 2 * cost.min() / len(self.loops.sd)
        )  # a misfit exaggerates every gap
        order = np.argsort(cost)
        return self.new(states[order[cost[order] < cost.min() + reach]])

    def misfit(self, rng: np.random.Generator) -> float:
        """The least cost that the beam reaches, without unitarity."""
        return float(self._fit(np.inf).solve(self.beam(rng), rng)[1].min())

    def best_of_all(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """The `count` best solutions near unitarity, and the best without it."""
        free = self.solve(self.beam(rng), np.inf, rng)
        near = np.r_[free, self.random(rng), self.random(rng)]
        for _ in range(_ROBUST_ROUNDS):
            near = self.solve(np.r_[near, self.projected(near)], _NEAR_UNITARY, rng)[:count]
            near = np.r_[near, self.shaken(near, rng)]
        return np.r_[self.solve(near, _NEAR_UNITARY, rng)[:count], free[:1]]

    def misses(self, states: np.ndarray) -> np.ndarray:
        """Of each visibility of the device, in sd, shape (B, M)."""
        misses = abs(self._fit(np.inf).misses(states)) * self.loops.is_used / self.loops.sd
        return misses[:, self.loops.of_photons]

    def _fit(self, departure: float) -> PhaseFit:
        return PhaseFit(self.data, self.loops, departure, self._gamma, self._robust)

    def new(self, states: np.ndarray, known: int = 0) -> np.ndarray:
        """`states` after the first `known`, less those that repeat or mirror an earlier one."""
        unit = np.exp(1j * np.angle(self.data.gauge.fix(self.transfer(states))))
        unit = unit[:, ~self.data.singles.is_dark]
        kept = list(range(known))
        for n in range(known, len(states)):
            gaps = [abs(unit[kept] - u).max(1, initial=0) for u in (unit[n], unit[n].conj())]
            if np.min(gaps, initial=1) > _SAME_PHASES:
                kept.append(n)
        return states[kept[known:]]

    @property
    def sd(self) -> np.ndarray:
        """The rough errors of the two-photon data."""
        return self.loops.sd[self.loops.of_photons]

    @cached_property
    def _gamma(self) -> tuple[float, float]:
        """Mean and sd of γ: stated, calibrated, or between 1 and what the deepest dip needs."""
        data = self.data
        if data.stated_gamma:
            return data.stated_gamma[0], data.stated_gamma[1] + _GAMMA_SLACK
        is_bound = data.visibilities.is_bound
        for row in np.flatnonzero(~data.on_device & ~is_bound):
            deepest = splitter_visibility(data.visibilities.splitter[0])
            mean, sd = np.array([data.observed[row], data.sd[row]]) / deepest
            return float(np.clip(mean, _LEAST_GAMMA, 1)), float(sd) + _GAMMA_SLACK
        needed = (abs(data.observed) - 2 * self.sd) / (data.largest_visibility + is_bound)
        least = needed.max(initial=_LEAST_GAMMA if needed.size else 1).clip(max=1)
        return (1 + least) / 2, (1 - least) / 2 + _UNCALIBRATED_SLACK

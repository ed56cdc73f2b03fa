"""The drives that bring a chip nearest to a target, up to the phases at its ports."""

from dataclasses import dataclass, replace

import numpy as np

from bayeschar.bayes.engine.search.least_squares import Bounds, minimise
from bayeschar.bayes.heaters.chip import Heating, State
from bayeschar.bayes.heaters.optics import Passage
from bayeschar.optics.matrices import wrap

_STARTS, _ROUNDS = 8, 4
_SCALE = 1e3  # of the cost, which makes the damping of `minimise` small beside it
_EXACT = 1e-5  # an infidelity that no further start need better
_LEAST_POWER = 1e-8  # keeps the slope of an amplitude finite
_UNWRAPPINGS = 30


@dataclass(frozen=True, eq=False)
class Aim:
    """A `target` (n, k) of norm 1, on these zero-based `outputs` and `inputs`.

    A state holds the heaters' powers, the port phases of the outputs and those of the inputs. Where
    `is_free` (H,) is given, it holds those heaters' phases instead, without crosstalk or range.
    """

    state: State
    target: np.ndarray
    outputs: np.ndarray
    inputs: np.ndarray
    is_free: np.ndarray | None = None

    def _phases(self, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those (B, sites) of the heaters' part (B, H) of states, and their slopes in it."""
        if self.is_free is not None:
            sites = self.state.chip.plan.own * self.is_free
            return own @ sites.T, sites[None]
        amplitudes = np.sqrt(own.clip(_LEAST_POWER))
        heating = Heating(self.state, amplitudes)
        net = (np.eye(own.shape[1]) - self.state.losses) / amplitudes[:, None]
        return heating.phases, self.state.response @ ((heating.rate * heating.net)[..., None] * net)

    def _light(self, states: np.ndarray) -> tuple[np.ndarray, ...]:
        """Matrices (B, k, n) of norm 1, the factors that made them so, and what gives slopes."""
        own, after, before = np.split(states, [-sum(self.target.shape), -len(self.inputs)], 1)
        phases, slopes = self._phases(own)
        phases = (self.state.offsets[0] + phases).repeat(len(self.inputs), 0)
        passage = Passage(self.state.layers[0], phases, np.tile(self.inputs, len(states)))
        field = passage.field[:, self.outputs].reshape(len(states), *self.target.T.shape)
        factors = np.exp(1j * (before[..., None] + after[:, None]))
        factors /= np.linalg.norm(field, axis=(1, 2), keepdims=True)
        return field * factors, factors, passage, slopes  # type: ignore[return-value]

    def cost(self, states: np.ndarray) -> np.ndarray:
        """About `_SCALE` / 2 times the infidelity."""
        return _SCALE / 2 * np.sum(abs(self._light(states)[0] - self.target.T) ** 2, (1, 2))

    def derivatives(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        light, factors, passage, slopes = self._light(states)
        (count, k, n), ports = light.shape, np.eye(self.state.chip.plan.modes, dtype=complex)
        through = passage.back(np.tile(ports[self.outputs], (count * k, 1, 1)))  # type: ignore[attr-defined]
        on_own = through.reshape(count, k * n, -1) @ slopes * factors.reshape(count, -1, 1)
        on_ports = np.c_[np.tile(np.eye(n), (k, 1)), np.eye(k).repeat(n, 0)]
        flat = light.reshape(count, -1, 1)
        rates = 1j * np.concatenate([on_own, on_ports * flat], -1)
        rates -= flat * (flat.conj().mT @ rates).real
        misses = flat - self.target.T.reshape(-1, 1)
        back = _SCALE * rates.conj().mT
        return (back @ misses).real[..., 0], (back @ rates).real

    def moved(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return states + steps

    def reached(self, states: np.ndarray, bounds: Bounds | None = None) -> tuple[np.ndarray, ...]:
        """The nearest minima, the best first, and their infidelities."""
        states, cost = minimise(self, states, iterations=150, tolerance=1e-4, bounds=bounds)
        order = np.argsort(cost)
        return states[order], 1 - (1 - cost[order] / _SCALE) ** 2

    def random(self, rng: np.random.Generator) -> np.ndarray:
        size = self.state.response.shape[1] + sum(self.target.shape)
        return rng.uniform(-np.pi, np.pi, (_STARTS, size))

    def best_unbounded(self, is_free: np.ndarray, rng: np.random.Generator) -> float:
        """The least infidelity, if these heaters could give any phase."""
        free = replace(self, is_free=is_free)
        return min(free.reached(free.random(rng))[1][0] for _ in range(2))

    def best_powers(
        self, lowest: np.ndarray, highest: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """Those (H,) within the bounds, and their infidelity."""
        heaters, is_free = np.arange(len(lowest)), highest > lowest
        bounds, found = Bounds(heaters, lowest, highest), []
        free = replace(self, is_free=is_free)
        for number in range(_ROUNDS):
            # Phases go round, so they have few false minima. A short range may want neither end.
            states = free.reached(free.random(rng))[0]
            states[:, heaters] = self._powers(states[:, heaters], lowest, highest)
            if number % 2:
                states[_STARTS // 2 :, heaters] = rng.uniform(
                    lowest, highest, (_STARTS // 2, len(lowest))
                )
            states, infidelities = self.reached(states, bounds)
            found.append((states[0, heaters].clip(lowest, highest), float(infidelities[0])))
            if infidelities[0] < _EXACT:
                break
        return min(found, key=lambda each: each[1])

    def _powers(self, phases: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
        """Those that give the heaters these `phases` (B, H) but for whole turns, if any can."""
        sites = self.state.chip.plan.own.argmax(0)
        slopes = self.state.response[sites, np.arange(len(sites))].clip(0.1)
        powers, middle = np.zeros(phases.shape) + (lowest + highest) / 2, (lowest + highest) / 2
        for _ in range(_UNWRAPPINGS):
            lacking = wrap(phases - Heating(self.state, np.sqrt(powers)).phases[:, sites])
            wanted = powers + lacking / slopes
            turned = middle + wrap((wanted - middle) * slopes) / slopes
            is_outside = (wanted < lowest) | (wanted > highest)
            powers = np.where(is_outside, turned, wanted).clip(lowest, highest)
        return powers

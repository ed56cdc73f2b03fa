"""A start that needs no first guess.

Each unknown phase is a factor z with |z| ≤ 1 on the coherences of its waveguide. With z near 0 the
light only diffuses, and the readings are linear in each z, so that there are few false minima. The
factors grow as stochastic gradients find the heaters, from the edges of the chip inwards.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayeschar.bayes.heaters.chip import Heating, State
from bayeschar.bayes.heaters.fit import Fit
from bayeschar.bayes.heaters.fringes import SLOPES, is_inside, waves
from bayeschar.bayes.heaters.optics import Layer
from bayeschar.bayes.heaters.readings import Rows
from bayeschar.experiment.elements import PHASE
from bayeschar.optics.matrices import dagger, wrap

_BATCH = 128
_RATES = {"slope": 0.06, "law": 0.0005, "turn": 0.03, "gain": 0.01, "second_slope": 0.003}
_RATES |= {"angle": 0.1, "second_share": 0.002, "dark": 0.0003}  # an angle's grows with its sd
_FORGETTING = 0.005  # of the law a step, since some of it could stand in for the slopes
_Z_RATE = 0.04
_HELD = 0.2  # of the steps, before a slope may move
_MEMORY = (0.9, 0.99)  # of Adam's two averages
_LOOKS, _BATCHES_A_LOOK = 8, 24  # at the whole spectrum of each heater that has not been found
_FOUND, _CLEAR = 0.4, 14.0  # a |z|; and the height of a peak over the noise of a spectrum


class Diffusion:
    """Density matrices (m, m, N) through `layers`, with `factors` (L, m, N) before each."""

    def __init__(self, layers: list[Layer], factors: np.ndarray, inputs: np.ndarray) -> None:
        self.layers, self.factors, modes = layers, factors.astype(np.complex64), factors.shape[1]
        self.diagonal = np.arange(modes), np.arange(modes)
        density = np.zeros((modes, modes, len(inputs)), np.complex64)
        density[inputs, inputs, np.arange(len(inputs))] = 1
        self.steps = []
        for layer, factor in zip(layers, self.factors, strict=True):
            damping, matrix = factor[:, None] * factor.conj(), layer.matrix.astype(np.complex64)
            damping[self.diagonal] = 1
            half = matrix.conj() @ (density * damping)
            self.steps.append((matrix, damping, density, half))
            density = (matrix @ half.reshape(modes, -1)).reshape(half.shape)
        self.powers = density[self.diagonal].real.T

    def back(self, on_powers: np.ndarray, on_point: np.ndarray) -> np.ndarray:
        """∂/∂Re + i ∂/∂Im in the factors. The slopes in the layers are added to `on_point`."""
        modes, on_factors = self.factors.shape[1], np.empty_like(self.factors)
        weights = np.zeros((modes, *self.factors.shape[1:]), np.complex64)
        weights[self.diagonal] = on_powers.T
        for n, (matrix, damping, density, half) in reversed(list(enumerate(self.steps))):
            layer, flat = self.layers[n], weights.reshape(modes, -1)
            on_matrix = 2 * flat.conj() @ half.reshape(modes, -1).T
            on_point[layer.places] += (on_matrix[*layer.entries] @ layer.slopes).real
            weights = matrix.T @ (dagger(matrix) @ flat).reshape(weights.shape)
            products = weights * density.conj()
            products[self.diagonal] = 0
            on_factors[n] = 2 * np.sum(products * self.factors[n], 1)
            weights *= damping.conj()
        return on_factors


class Descent:
    """Stochastic gradients from `fit`, whose polarizations start with these `coherences` |z|."""

    def __init__(
        self, fit: Fit, rows: Rows, coherences: list[float], rng: np.random.Generator
    ) -> None:
        chip, plan = fit.chip, fit.chip.plan
        self.fit, self.rows, self.rng, self.chip = fit, rows, rng, chip
        self.point, self.powers = fit.point.copy(), Heating(fit.state, rows.amplitudes).net ** 2
        self.middle = self.powers.mean(0)
        is_open = np.array([bool(row.heater) or row.sd is None for row in plan.of_kind(PHASE)])
        self.sites = np.unique(plan.sites[is_open | (chip.polarizations > 1)])
        self.own, self.laws = plan.own[self.sites], plan.laws[:, self.sites]
        self.z = np.c_[coherences] * np.exp(1j * self.warm_phases(fit.state))
        self.sd, self.rates = fit.prior.moments(fit.sizes)[1], np.zeros(chip.size)
        for name, rate in _RATES.items():
            self.rates[chip.places[name]] = rate
        self.rates[chip.places["angle"]] *= self.sd[chip.places["angle"]] ** 1.5

    def warm_phases(self, state: State) -> np.ndarray:
        """At the mean powers, from which the factors count: a wrong slope then matters least."""
        warming = np.outer(state.ratios, state.response @ self.middle)
        return (state.offsets + warming)[:, self.sites]

    def slopes(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of the squared misses in the point, in z, and in each row's first factors."""
        chip, rows, state = self.chip, self.rows[chosen], State(self.chip, self.point)
        heat, places, values = self.powers[chosen] - self.middle, chip.places, state.values
        phases = state.response[self.sites] @ heat.T
        turning = np.exp(1j * state.ratios[:, None, None] * phases)
        factors = np.exp(1j * state.offsets)[..., None].repeat(len(rows), -1)
        factors[:, self.sites] = self.z[..., None] * turning
        passages = [
            Diffusion(layers, own.reshape(-1, chip.plan.modes, len(rows)), rows.inputs)
            for layers, own in zip(state.layers, factors, strict=True)
        ]
        powers = np.array([passage.powers[:, chip.outputs] for passage in passages])
        gains, weights = np.exp(values["gain"]) * rows.seen, state.weights.mean(1)
        light = gains * np.tensordot(weights, powers, 1)
        total = light.sum(1, keepdims=True) + 1e-6
        background = rows.background + values["dark"] * rows.dimness * rows.seen
        light, lit = light / total, 1 - background.sum(1, keepdims=True)
        miss = lit * light + background - rows.shares
        excess = miss - np.sum(miss * light, 1, keepdims=True)
        on_point, on_powers = np.zeros(chip.size), np.zeros((len(rows), chip.plan.modes))
        on_powers[:, chip.outputs] = lit * excess * gains / total
        back = zip(passages, weights, strict=True)
        on_factors = np.array([passage.back(w * on_powers, on_point) for passage, w in back])
        on_factors = on_factors.reshape(factors.shape)[:, self.sites]
        on_phases = (on_factors * factors[:, self.sites].conj()).imag
        on_response = np.tensordot(state.ratios, on_phases, 1) @ heat
        on_point[places["slope"]] = np.sum(on_response * state.spread[self.sites], 0)
        on_point[places["law"]] = np.tensordot(self.laws, on_response * values["slope"])
        on_point[places["gain"]] = np.sum(lit * excess * light, 0)
        on_point[places["dark"]] = np.sum(excess * rows.dimness * rows.seen, 0)
        on_point[places["second_slope"]] = np.sum(on_phases[-1] * phases)
        on_point[places["second_share"]] = np.vdot(
            on_powers[:, chip.outputs], powers[-1] - powers[0]
        )
        return on_point, np.sum(on_factors * turning.conj(), -1), on_factors[0]

    def look(self) -> None:
        """Give each heater that is not yet found the slope of a clear peak in its spectrum."""
        chosen = self.rng.permutation(len(self.rows))[: _BATCHES_A_LOOK * _BATCH]
        parts = np.array_split(chosen, -(-len(chosen) // _BATCH))
        pulls = np.hstack([self.slopes(part)[2] for part in parts])
        for place, heater in np.argwhere(self.own):
            if abs(self.z[:, place]).max() < _FOUND:
                power = self.powers[chosen, heater]
                pull = pulls[place] * is_inside(power)
                spectrum = abs(pull.conj() @ waves(power)) ** 2
                if spectrum.max() > _CLEAR * np.sum(abs(pull) ** 2):
                    self.point[self.chip.places["slope"][heater]] = SLOPES[spectrum.argmax()]

    def run(self, steps: int, report: Callable[[float], None]) -> Fit:
        """After Kingma and Ba's Adam. The answer has the phases of the factors."""
        size, places = self.chip.size, self.chip.places
        rates = np.r_[self.rates, np.full(2 * self.z.size, _Z_RATE)]
        mean, square = np.zeros((2, len(rates)))
        for step in range(steps):
            if step % (steps // _LOOKS) == 0 and 0 < step < 0.8 * steps:
                report(step / steps)
                self.look()
            on_point, on_z, _ = self.slopes(self.rng.choice(len(self.rows), _BATCH))
            slope = np.r_[on_point, on_z.ravel().view(float)]
            mean += (1 - _MEMORY[0]) * (slope - mean)
            square += (1 - _MEMORY[1]) * (slope**2 - square)
            move = rates * mean / np.sqrt(square / (1 - _MEMORY[1] ** (step + 1)) + 1e-10)
            move *= min(1, 4 * (1 - step / steps))
            # A slope would wander while its heater is not seen.
            move[places["slope"]] *= step > _HELD * steps
            move[places["slope"]] *= (abs(self.z).max(0) @ self.own).clip(max=1)
            self.point -= move[:size]
            self.point[places["law"]] *= 1 - _FORGETTING
            # At a slope of 0, nothing would turn a mixer towards that heater's waveguide.
            self.point[places["slope"]] = self.point[places["slope"]].clip(step < 0.75 * steps)
            for name, most in (("dark", np.inf), ("second_share", 0.9)):
                self.point[places[name]] = self.point[places[name]].clip(0, most)
            self.z -= move[size:].view(complex).reshape(self.z.shape)
            self.z /= abs(self.z).clip(1)
            if places["turn"].size:
                self.chip, self.point = self.chip.centred(self.point)
        lacking = wrap(np.angle(self.z) - self.warm_phases(State(self.chip, self.point)))
        widths = self.sd[places["offset"][0]] * np.equal.outer(self.sites, self.chip.plan.sites)
        self.point[places["offset"][:, widths.argmax(1)]] += lacking
        return replace(self.fit, chip=self.chip, point=self.point).centred()

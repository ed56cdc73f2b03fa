"""A simulated Mach–Zehnder mesh with heaters, which shares no formula with the package."""

import numpy as np

from bayeschar.experiment.heated_circuit import HeatedCircuit
from bayeschar.experiment.programmable import ProgrammableExperiment, Settings

FULL_MA = 20.0


class Mesh:
    """Unknown offsets, couplers of 0.5 ± 0.02, and uneven crosstalk of a few per cent.

    A heater's phase grows with I² R, and R with I². The crosstalk falls as a Lorentzian of the
    distance in mm, which is no sum of the model's shapes, and each pair is 40 % off that.
    """

    def __init__(self, modes, seed, noise=0.01, dead=()):
        rng = self.rng = np.random.default_rng(seed)
        self.modes, self.noise = modes, noise
        cells = [(layer, top) for layer in range(modes) for top in range(layer % 2, modes - 1, 2)]
        self.tops = [top for _, top in cells for _ in range(2)]
        places = np.array([(0.3 * (2 * n + k), 0.2 * top) for n, top in cells for k in range(2)])
        count = self.count = len(places)
        self.offsets = rng.uniform(0, 2 * np.pi, count)
        self.slopes = 2.4 * np.pi / FULL_MA**2 * (1 + 0.08 * rng.standard_normal(count))
        self.slopes[list(dead)] = 0
        self.warming = rng.normal(0.05, 0.015, count) / FULL_MA**2
        self.ratios = rng.normal(0.5, 0.02, count)
        squares = np.sum((places[:, None] - places) ** 2, -1)
        self.crosstalk = 0.06 / (1 + squares / 0.3**2) ** 1.5 * rng.lognormal(0, 0.4, squares.shape)
        np.fill_diagonal(self.crosstalk, 1)
        self.gains = rng.uniform(0.7, 1.3, modes)

    def unitaries(self, currents):
        own = self.slopes * currents**2 * (1 + self.warming * currents**2)
        phases = self.offsets + own @ self.crosstalk.T
        found = np.tile(np.eye(self.modes, dtype=complex), (len(currents), 1, 1))
        for top, phase, ratio in zip(self.tops, phases.T, self.ratios, strict=True):
            upper, lower = found[:, top] * np.exp(1j * phase)[:, None], found[:, top + 1].copy()
            found[:, top] = ratio**0.5 * upper + 1j * (1 - ratio) ** 0.5 * lower
            found[:, top + 1] = ratio**0.5 * lower + 1j * (1 - ratio) ** 0.5 * upper
        return found

    def shares(self, currents, inputs):
        light = (
            self.gains * abs(self.unitaries(currents)[np.arange(len(inputs)), :, inputs - 1]) ** 2
        )
        return light / light.sum(1, keepdims=True)

    def random(self, count):
        """Currents that are uniform in power, and an input for each."""
        currents = FULL_MA * np.sqrt(self.rng.random((count, self.count)))
        return currents, self.rng.integers(1, self.modes + 1, count)

    def read(self, currents, inputs):
        """Each reading is off by `noise` of itself and by a tenth of that of a mean reading."""
        shares = self.shares(currents, inputs)
        errors = self.noise * self.rng.standard_normal((2, *shares.shape))
        source = self.rng.lognormal(0, 0.05, (len(shares), 1))
        return source * shares * (1 + errors[0]) + 0.1 * errors[1] / self.modes

    def settings(self, currents):
        names = tuple(f"H{n + 1}" for n in range(self.count))
        return Settings(np.arange(len(currents)) + 1, names, currents, "current_mA")

    def experiment(self, currents, inputs, readings=None):
        return ProgrammableExperiment(
            circuit=HeatedCircuit.clements(self.modes, coupler_sd=0.02),
            settings=self.settings(currents),
            setting=np.arange(len(inputs)),
            input=inputs,
            outputs=tuple(range(1, self.modes + 1)),
            readings=self.read(currents, inputs) if readings is None else readings,
        )

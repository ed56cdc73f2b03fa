"""The cheap fit that explores: phases and γ alone, with the moduli held at the singles'."""

import numpy as np

from bayeschar.bayes.engine.search import least_squares as ls
from bayeschar.bayes.engine.search.loops import Loops
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.two_photon import LOOP_SIGNS
from bayeschar.optics.moduli import tall

TURNS = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_GAMMA_RANGE = (0.02, 1.1)  # a rough fit may overshoot 1, and loses all phases at 0
_LEAST_GAIN = 0.5  # in cost; a smaller one is within a small step's reach
_TAILS = 6.0  # a wrong scan then costs about as much as a miss of 6 sd
_ROUNDS, _STEPS, _TOLERANCE = 2, 12, 0.02  # enough to rank the starts; the full fit finishes


class PhaseFit:
    """States are (B, n·k + 1): the phases, then γ.

    The `loops` have Gaussian errors; T is unitary to within `departure`, which may be
    infinite. `gamma` is a prior, as (mean, sd). If it is `robust`, the errors have Student's tails.
    """

    def __init__(
        self,
        data: Data,
        loops: Loops,
        departure: float,
        gamma: tuple[float, float],
        robust: bool = False,
    ) -> None:
        self.data, self.gamma, self.departure = data, gamma, departure
        self.loops, self.robust = loops, robust
        self.weight = loops.is_used / loops.sd**2
        self.prior = data.nearly_unitary if np.isfinite(departure) else None
        self.moduli = np.sqrt(data.singles.power)
        self.free = np.r_[~data.gauge.mask.ravel(), True]
        self.columns = np.c_[loops.entries, np.full(len(loops.sd), data.block.size)]

    def transfer(self, states: np.ndarray) -> np.ndarray:
        return self.moduli * np.exp(1j * states[:, :-1]).reshape(-1, *self.moduli.shape)

    def misses(self, states: np.ndarray) -> np.ndarray:
        loops = self.loops
        return loops.observed + loops.reach(states[:, -1:]) * np.cos(loops.angles(states))

    def cost(self, states: np.ndarray) -> np.ndarray:
        chi2 = self.misses(states) ** 2 * self.weight
        chi2 = _TAILS * np.log1p(chi2 / _TAILS) if self.robust else chi2
        total = (chi2.sum(1) + ((states[:, -1] - self.gamma[0]) / self.gamma[1]) ** 2) / 2
        return total + (self.prior.cost(self.transfer(states), self.departure) if self.prior else 0)

    def derivatives(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size, loops = states.shape[1], self.loops
        reach, angles = loops.reach(states[:, -1:]), loops.angles(states)
        cosine = np.cos(angles)
        miss = loops.observed + reach * cosine
        weight = self.weight / (1 + self.weight * miss**2 / _TAILS) if self.robust else self.weight
        along, on_gamma = -reach * np.sin(angles), loops.of_photons * loops.largest * cosine
        slopes = np.concatenate([along[..., None] * LOOP_SIGNS, on_gamma[..., None]], -1)
        gradient = ls.scatter(self.columns, (weight * miss)[..., None] * slopes, size)
        # At the top of a cosine that the data overshoot, this is the only curvature there is.
        bend = loops.entries, LOOP_SIGNS, (-weight * miss * reach * cosine).clip(0)
        curvature = ls.sparse_curvature([(self.columns, slopes, weight), bend], size)
        gradient[:, -1] += (states[:, -1] - self.gamma[0]) / self.gamma[1] ** 2
        curvature[:, -1, -1] += self.gamma[1] ** -2
        if self.prior:
            transfer = self.transfer(states)
            pull, stiffness = self.prior.derivatives(
                transfer, self.departure, 1j * transfer[:, None]
            )
            gradient[:, :-1] += pull
            curvature[:, :-1, :-1] += stiffness
        return gradient[:, self.free], curvature[:, self.free][:, :, self.free]

    def moved(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        moved = states.copy()
        moved[:, self.free] += steps
        moved[:, -1] = moved[:, -1].clip(*_GAMMA_RANGE)
        return moved

    def profiles(self, states: np.ndarray) -> np.ndarray:
        """The change of cost on turning one entry alone by each of `TURNS`, (B, n·k, turns)."""
        loops, cells = self.loops, self.data.block.size
        loop = loops.reach(states[:, -1:]) * np.exp(1j * loops.angles(states))
        change = np.zeros((len(states), cells, len(TURNS)))
        # A squared miss is a sum of two harmonics of the turn.
        for order, term in ((1, loops.observed * loop), (2, loop**2 / 4)):
            term = (self.weight * term)[..., None]
            real = ls.scatter(loops.entries, term.real * LOOP_SIGNS**2, cells)
            harmonic = real + 1j * ls.scatter(loops.entries, term.imag * LOOP_SIGNS, cells)
            if order == 1 and self.prior:
                transfer = self.transfer(states)
                excess, weighted, *_ = self.prior.overlaps(transfer, self.departure)
                power = abs(weighted) ** 2
                others = np.sum(tall(self.moduli) ** 2, 1, keepdims=True) - tall(self.moduli) ** 2
                pull = self.prior.upright(
                    tall(transfer) * (weighted @ excess).conj() - power * others
                )
                harmonic += 2 / self.prior.variance(self.departure) * pull.reshape(-1, cells)
            change += (harmonic[..., None] * (np.exp(1j * order * TURNS) - 1)).real
        return change

    def turned(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """`states` with single entries moved to better minima, which no small step reaches."""
        states = states.copy()
        for _ in range(2 * self.data.modes):
            change = self.profiles(states)
            gain, turn = -change.min(-1), TURNS[change.argmin(-1)]
            if gain.max() < _LEAST_GAIN:
                break
            # Entries of one row or column depend on each other most, so few of them move at once.
            rank = (gain * rng.uniform(0.5, 1, gain.shape)).reshape(-1, *self.moduli.shape)
            leads = (rank == rank.max(1, keepdims=True)) & (rank == rank.max(2, keepdims=True))
            states[:, :-1] += turn * leads.reshape(turn.shape) * (gain > _LEAST_GAIN)
        return states

    def solve(self, states: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Local minima from `states`, and their costs."""
        for _ in range(_ROUNDS):
            turned = self.turned(states, rng)
            if self.robust:  # a turn is chosen by squared misses, and may only please a wrong scan
                turned = np.where((self.cost(turned) < self.cost(states))[:, None], turned, states)
            states, cost = ls.minimise(self, turned, iterations=_STEPS, tolerance=_TOLERANCE)
        return states, cost

"""The cheap fit that explores: phases and γ alone, with the moduli held at the singles'."""

import numpy as np

from bayeschar.bayes.data import LOOP_SIGNS, Data
from bayeschar.bayes.search import least_squares as ls

TURNS = np.linspace(0, 2 * np.pi, 24, endpoint=False)


class PhaseFit:
    """States are (B, m² + 1): the phases, then γ.

    Visibilities have Gaussian errors `sd`; T is unitary to within `departure`, which may be
    infinite. `gamma` is a prior, as (mean, sd).
    """

    def __init__(
        self, data: Data, sd: np.ndarray, departure: float, gamma: tuple[float, float]
    ) -> None:
        self.data, self.gamma = data, gamma
        self.weight = data.on_device / sd**2
        self.gram_weight = float(ls.gram_weight(departure, data.modes))
        self.moduli = np.sqrt(data.singles.power)
        self.free = np.r_[~data.gauge.mask.ravel(), True]
        self.columns = np.c_[data.entries, np.full(len(sd), data.modes**2)]

    def transfer(self, states: np.ndarray) -> np.ndarray:
        return self.moduli * np.exp(1j * states[:, :-1]).reshape(-1, *self.moduli.shape)

    def loops(self, states: np.ndarray) -> np.ndarray:
        """The sum of four phases that each measurement sees, shape (B, M)."""
        return states[:, self.data.entries] @ LOOP_SIGNS

    def cost(self, states: np.ndarray) -> np.ndarray:
        miss = self.data.observed + states[:, -1:] * self.data.swing * np.cos(self.loops(states))
        total = miss**2 @ self.weight + ((states[:, -1] - self.gamma[0]) / self.gamma[1]) ** 2
        if self.gram_weight:
            excess = ls.gram_excess(self.transfer(states))
            total += self.gram_weight * np.sum(np.abs(excess) ** 2, (1, 2))
        return total / 2

    def derivatives(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size, loops, swing = states.shape[1], self.loops(states), self.data.swing
        gamma, cosine = states[:, -1:], swing * np.cos(loops)
        miss = self.data.observed + gamma * cosine
        along = -gamma * swing * np.sin(loops)
        slopes = np.concatenate([along[..., None] * LOOP_SIGNS, cosine[..., None]], -1)
        gradient = ls.scatter(self.columns, (self.weight * miss)[..., None] * slopes, size)
        curvature = ls.sparse_curvature(self.columns, slopes, self.weight, size)
        # At the top of a cosine that the data overshoot, this is the only curvature there is.
        bend = (-self.weight * miss * gamma * cosine).clip(0)
        signs = np.broadcast_to(LOOP_SIGNS, (*bend.shape, 4))
        curvature += ls.sparse_curvature(self.data.entries, signs, bend, size)
        gradient[:, -1] += (states[:, -1] - self.gamma[0]) / self.gamma[1] ** 2
        curvature[:, -1, -1] += self.gamma[1] ** -2
        if self.gram_weight:
            transfer = self.transfer(states)
            pull = (transfer.conj() * (transfer @ ls.gram_excess(transfer))).imag
            gradient[:, :-1] += 2 * self.gram_weight * pull.reshape(len(states), -1)
            hermitian, symmetric = ls.gram_forms(transfer, transfer)
            curvature[:, :-1, :-1] += 2 * self.gram_weight * (hermitian.real - symmetric.real)
        return gradient[:, self.free], curvature[:, self.free][:, :, self.free]

    def moved(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        moved = states.copy()
        moved[:, self.free] += steps
        moved[:, -1] = moved[:, -1].clip(0.02, 1.1)
        return moved

    def profiles(self, states: np.ndarray) -> np.ndarray:
        """The change of cost on turning one entry alone by each of `TURNS`, (B, m², turns)."""
        data, count = self.data, len(states)
        loop = states[:, -1:] * data.swing * np.exp(1j * self.loops(states))
        change = np.zeros((count, data.modes**2, len(TURNS)))
        # A squared miss is a sum of two harmonics of the turn.
        for order, term in ((1, data.observed * loop), (2, loop**2 / 4)):
            term = (self.weight * term)[..., None]
            real = ls.scatter(data.entries, term.real * LOOP_SIGNS**2, data.modes**2)
            imaginary = ls.scatter(data.entries, term.imag * LOOP_SIGNS, data.modes**2)
            harmonic = real + 1j * imaginary
            if order == 1 and self.gram_weight:
                transfer, power = self.transfer(states), self.moduli**2
                others = power.sum(1, keepdims=True) - power
                pull = transfer * (transfer @ ls.gram_excess(transfer)).conj() - power * others
                harmonic += 2 * self.gram_weight * pull.reshape(count, -1)
            change += (harmonic[..., None] * (np.exp(1j * order * TURNS) - 1)).real
        return change

    def turned(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """`states` with single entries moved to better minima, which no small step reaches."""
        states = states.copy()
        modes = self.data.modes
        for _ in range(2 * modes):
            change = self.profiles(states)
            gain, turn = -change.min(-1), TURNS[change.argmin(-1)]
            if gain.max() < 0.5:
                break
            # Entries of one row or column depend on each other most, so few of them move at once.
            rank = (gain * rng.uniform(0.5, 1, gain.shape)).reshape(-1, modes, modes)
            leads = (rank == rank.max(1, keepdims=True)) & (rank == rank.max(2, keepdims=True))
            states[:, :-1] += turn * leads.reshape(turn.shape) * (gain > 0.5)
        return states

    def solve(self, states: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Local minima from `states`, and their costs."""
        for _ in range(2):
            states, cost = ls.minimise(
                self, self.turned(states, rng), iterations=12, tolerance=0.02
            )
        return states, cost

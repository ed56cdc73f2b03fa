"""Markov chains that advance together: Hamiltonian steps within a mode, and jumps between modes."""

import numpy as np

from bayeschar.bayes.sampling.atlas import Atlas
from bayeschar.bayes.sampling.flips import Flips

CHAINS = 8
ACCEPTANCE = 0.88
MOST_STEPS = 48
DIVERGENCE = 1000.0


class Chains:
    """`CHAINS` chains on the target of `atlas`, started in different modes where there are any."""

    def __init__(self, atlas: Atlas, flips: Flips | None, rng: np.random.Generator) -> None:
        self._atlas, self._target, self._rng = atlas, atlas.target, rng
        self._flips = flips if flips and flips.groups else None
        # Rare modes are proposed more often than they are due, so that their share is well known.
        appeal = np.exp(atlas.log_mass / 2) * (1 - np.eye(len(atlas)))
        self._proposal = appeal / (appeal.sum(1, keepdims=True) + 1e-300)
        self._step = np.full(len(atlas), 0.6)
        self._secants: list[tuple[np.ndarray, np.ndarray, np.ndarray]] | None = None
        self._duration = np.pi / 2
        self.gradients = 0

        self.numbers = np.arange(CHAINS) % np.count_nonzero(atlas.log_mass > -5)
        spread = rng.normal(size=(CHAINS, self._target.size))
        self.points = atlas.centres[self.numbers]
        self._value, self._gradient = self._target(self.points)
        self._shares = atlas.log_shares(self.points)
        for size in (0.1, 0.3, 1.0):  # as far out as a typical draw, unless the posterior is bent
            points = atlas.points(self.numbers, size * spread)[0]
            value, gradient = self._target(points)
            is_typical = value > self._value - 2 * self._target.size
            self._accept(is_typical, points, value, gradient, atlas.log_shares(points))

    def warm_up(self, iterations: int, *, reshape: bool) -> None:
        """Tune the step sizes, and then, if `reshape`, the charts."""
        self._secants = [] if reshape else None
        for iteration in range(iterations):
            numbers = self.numbers.copy()
            statistics = self.advance()
            acceptance = statistics["acceptance_rate"] - 4 * statistics["diverging"]
            visits = np.bincount(numbers, minlength=len(self._step))
            surplus = np.bincount(numbers, acceptance - ACCEPTANCE, len(self._step))
            gain = 2.5 / (iteration + 3) ** 0.75
            self._step = (self._step * np.exp(gain * surplus / visits.clip(4))).clip(1e-4, 1.7)
        if self._secants:
            numbers, moves, changes = map(np.concatenate, zip(*self._secants, strict=True))
            for number in np.unique(numbers):
                rows = numbers == number
                self._atlas.charts[number].stretch(*_stretches(moves[rows], changes[rows]))
        self._secants = None

    def take_more_care(self) -> None:
        """Shorter steps and longer paths, for a posterior that is far from Gaussian."""
        self._step *= 0.7
        self._duration = min(1.4 * self._duration, 8.0)

    def advance(self) -> dict[str, np.ndarray]:
        """One iteration of every chain, and its statistics."""
        with np.errstate(all="ignore"):
            statistics = self._hamiltonian()
            if self._flips:
                self._flip(self._flips)
            if len(self._atlas) > 1:
                self.numbers = self._choose(self._shares)
                self._jump(keep_coordinates=True)
                self._jump(keep_coordinates=False)
        return statistics | {"lp": self._value}

    def _hamiltonian(self) -> dict[str, np.ndarray]:
        atlas, rng, numbers = self._atlas, self._rng, self.numbers
        # The count of steps must not depend on the state, or the chains would depend on each other.
        count = self._duration * rng.uniform(0.7, 1.3) / (0.85 * self._step[0])
        count = int(np.clip(count + rng.random(), 1, MOST_STEPS))
        step = self._step[numbers, None] * rng.uniform(0.6, 1.1, (CHAINS, 1))
        step *= np.where(rng.random((CHAINS, 1)) < 0.1, 0.3, 1)  # a way out of narrow places
        position = atlas.coordinates(numbers, self.points)
        _, log_jacobian, pullback = atlas.points(numbers, position)
        force, momentum = pullback(self._gradient), rng.normal(size=position.shape)
        energy = 0.5 * np.sum(momentum**2, 1) - self._value - log_jacobian
        cosine, sine = np.cos(step), np.sin(step)
        for left in reversed(range(count)):
            # A standard normal is followed exactly, and only the rest of the force kicks.
            momentum = momentum + 0.5 * step * (force + position)
            before = position, force
            position, momentum = (
                cosine * position + sine * momentum,
                cosine * momentum - sine * position,
            )
            points, log_jacobian, pullback = atlas.points(numbers, position)
            if left and self._secants is None:
                gradient = self._target.gradient(points)
            else:
                value, gradient = self._target(points)
            force = pullback(gradient)
            momentum += 0.5 * step * (force + position)
            if self._secants is not None:
                sound = 0.5 * np.sum(momentum**2, 1) - value - log_jacobian < energy + 20
                move, change = position - before[0], force - before[1]
                self._secants.append((numbers[sound], move[sound], change[sound]))
        self.gradients += count
        error = 0.5 * np.sum(momentum**2, 1) - value - log_jacobian - energy
        error = np.where(np.isfinite(error), error, np.inf)
        shares = atlas.log_shares(points)
        log_ratio = self._own(shares, numbers) - self._own(self._shares, numbers) - error
        self._accept(self._passes(log_ratio), points, value, gradient, shares)
        return {
            "diverging": error > DIVERGENCE,
            "acceptance_rate": np.exp(-error.clip(0)),
            "energy": energy,
            "step_size": step[:, 0],
        }

    def _flip(self, flips: Flips) -> None:
        points, accounted = flips.propose(self.points, self._rng)
        value, gradient = self._target(points)
        shares = self._atlas.log_shares(points)
        fold = np.logaddexp.reduce(shares, 1) - np.logaddexp.reduce(self._shares, 1)
        passes = self._passes(value - self._value - accounted + fold)
        self._accept(passes, points, value, gradient, shares)

    def _jump(self, *, keep_coordinates: bool) -> None:
        """Propose another mode: the same place in its chart, or the same offset from its centre."""
        atlas, old = self._atlas, self.numbers
        new = self._choose(np.log(self._proposal[old]))
        log_ratio = np.log(self._proposal[new, old] / self._proposal[old, new])
        if keep_coordinates:
            position = atlas.coordinates(old, self.points)
            points, log_jacobian, _ = atlas.points(new, position)
            log_ratio += log_jacobian - atlas.points(old, position)[1]
            has_wrapped = np.abs(points - atlas.centres[new])[:, self._target.periodic] > np.pi
            log_ratio[has_wrapped.any(1)] = -np.inf  # the jump back would not return
        else:
            points = self.points + atlas.centres[new] - atlas.centres[old]
        value, gradient = self._target(points)
        shares = atlas.log_shares(points)
        log_ratio += value + self._own(shares, new) - self._value - self._own(self._shares, old)
        # Some are refused outright, or two equal modes would simply alternate.
        passes = self._passes(log_ratio) & (self._rng.random(CHAINS) < 0.8)
        self._accept(passes, points, value, gradient, shares, new)

    def _accept(
        self,
        passes: np.ndarray,
        points: np.ndarray,
        value: np.ndarray,
        gradient: np.ndarray,
        shares: np.ndarray,
        numbers: np.ndarray | None = None,
    ) -> None:
        self.points = np.where(passes[:, None], points, self.points)
        self._value = np.where(passes, value, self._value)
        self._gradient = np.where(passes[:, None], gradient, self._gradient)
        self._shares = np.where(passes[:, None], shares, self._shares)
        if numbers is not None:
            self.numbers = np.where(passes, numbers, self.numbers)

    def _passes(self, log_ratio: np.ndarray) -> np.ndarray:
        return -self._rng.exponential(size=CHAINS) < log_ratio

    def _choose(self, log_weights: np.ndarray) -> np.ndarray:
        return (log_weights + self._rng.gumbel(size=log_weights.shape)).argmax(1)

    @staticmethod
    def _own(shares: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        return shares[np.arange(CHAINS), numbers]


def _stretches(moves: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Axes and factors that make the `changes` of the gradient as large as the `moves`.

    The solution Σ of Σ·cov(changes)·Σ = cov(moves) is exact for a Gaussian, whatever the sampling
    noise, and does not see the distance between modes.
    """
    ridge = (2 + 0.01 * len(moves)) * np.mean(moves**2) * np.eye(moves.shape[1])
    sizes, axes = np.linalg.eigh(changes.T @ changes + ridge)
    root, inverse_root = (axes * sizes**0.5) @ axes.T, (axes * sizes**-0.5) @ axes.T
    sizes, axes = np.linalg.eigh(root @ (moves.T @ moves + ridge) @ root)
    variances, axes = np.linalg.eigh(inverse_root @ (axes * sizes**0.5) @ axes.T @ inverse_root)
    matters = np.abs(np.log(variances)) > 0.1
    return axes[:, matters], np.sqrt(variances[matters]).clip(0.1, 2)

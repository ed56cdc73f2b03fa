"""Markov chains that advance together: Hamiltonian steps, and jumps between modes and benches."""

import numpy as np

from bayeschar.bayes.sampling.flips import Flips
from bayeschar.bayes.sampling.frames import stretch
from bayeschar.bayes.sampling.mixture import ModeMixture

CHAINS = 8
ACCEPTANCE = 0.88  # high, since a step that is tuned in the bulk must survive the tails
MOST_STEPS = 48
DIVERGENCE = 1000.0  # the error of the energy at which PyMC also calls a path divergent
_FIRST_STEP, _STEP_RANGE = 0.6, (1e-4, 1.7)  # in rad of a standard normal's orbit
_STEP_JITTER, _DURATION_JITTER = (0.6, 1.1), (0.7, 1.3)  # against resonances
_ALONG_A_BEND = 1.25  # longer paths, as a bent valley is longer than its curvature says
_SHORT_SHARE, _SHORT_STEP = 0.1, 0.3  # some paths take short steps, a way out of narrow places
_SHORTER, _LONGER, _LONGEST = 0.7, 1.4, 8.0  # of steps and paths, with each call for more care
_GAIN, _DELAY, _DECAY = 2.5, 3, 0.75  # Robbins and Monro's falling gain, for tuning the step
_DIVERGENCE_PENALTY = 4  # in refusals; it keeps divergences under 1 %
_STARTED_MODES = -5.0  # lighter modes, in log mass, get no chain at first
_START_SIZES = (0.1, 0.3, 1.0)  # as far out as a typical draw, unless the posterior is bent
_SOUND_ENERGY = 20.0  # a path with a larger error says nothing of the posterior's shape
_JUMP_SHARE = 0.8  # the rest are refused outright, or two equal modes would simply alternate
_RIDGE = (2, 0.01)  # moves' worth, fixed and for each move, that pull a stretch towards 1
_LEAST_STRETCH, _STRETCH_RANGE = 0.1, (0.1, 2)  # in log variance; as a factor in one stage


class Chains:
    """`CHAINS` chains on the target of `mixture`, started in its different modes."""

    def __init__(self, mixture: ModeMixture, flips: Flips | None, rng: np.random.Generator) -> None:
        self._mixture, self._target, self._rng = mixture, mixture.target, rng
        self._flips = flips
        # Rare modes are proposed more often than they are due, so that their share is well known.
        appeal = np.exp(mixture.log_mass / 2) * (1 - np.eye(len(mixture)))
        self._proposal = appeal / (appeal.sum(1, keepdims=True) + 1e-300)
        self._step = np.full(len(mixture), _FIRST_STEP)
        self._secants: list[tuple[np.ndarray, np.ndarray, np.ndarray]] | None = None
        self._duration = np.pi / 2 * (_ALONG_A_BEND if self._target.is_bent else 1)
        self.gradients = 0

        self.numbers = np.arange(CHAINS) % np.count_nonzero(mixture.log_mass > _STARTED_MODES)
        self.benches = self._some_benches()
        frame = mixture.frame(self.numbers, self.benches)
        spread = rng.normal(size=(CHAINS, frame.dimension))
        self.points = np.broadcast_to(frame.centre, (CHAINS, self._target.size))
        self._value, self._gradient = self._target(self.points)
        self._shares = mixture.log_shares(self.points)
        for size in _START_SIZES:
            points = frame.points(size * spread)[0]
            value, gradient = self._target(points)
            is_typical = value > self._value - 2 * self._target.size
            self._accept(is_typical, points, value, gradient, mixture.log_shares(points))

    def warm_up(self, iterations: int, *, reshape: bool) -> None:
        """Tune the step sizes, and then, if `reshape`, the modes' coordinates."""
        self._secants = [] if reshape else None
        for iteration in range(iterations):
            numbers = self.numbers.copy()
            statistics = self.advance()
            acceptance = (
                statistics["acceptance_rate"] - _DIVERGENCE_PENALTY * statistics["diverging"]
            )
            visits = np.bincount(numbers, minlength=len(self._step))
            surplus = np.bincount(numbers, acceptance - ACCEPTANCE, len(self._step))
            gain = _GAIN / (iteration + _DELAY) ** _DECAY / visits.clip(CHAINS / 2)
            self._step = (self._step * np.exp(gain * surplus)).clip(*_STEP_RANGE)
        if self._secants:
            numbers, moves, changes = map(np.concatenate, zip(*self._secants, strict=True))
            for number in np.unique(numbers):
                rows = numbers == number
                stretch(self._mixture.frames[number], *_stretches(moves[rows], changes[rows]))
        self._secants = None

    @property
    def count(self) -> int:
        return len(self.numbers)

    def fork(self, branches: int) -> None:
        """Replace each chain by so many, which go on from its state and lie side by side."""
        for name in ("numbers", "benches", "points", "_value", "_gradient", "_shares"):
            setattr(self, name, getattr(self, name).repeat(branches, 0))

    def take_more_care(self) -> None:
        """Shorter steps and longer paths, for a posterior that is far from Gaussian."""
        self._step *= _SHORTER
        self._duration = min(_LONGER * self._duration, _LONGEST)

    def advance(self) -> dict[str, np.ndarray]:
        """One iteration of every chain, and its statistics."""
        with np.errstate(all="ignore"):
            statistics = self._hamiltonian()
            if self._flips:
                self._flip(self._flips)
            if len(self._mixture) > 1:
                self.numbers = self._choose(self._shares)
                # Flips already carry the chains between modes, so one kind of jump is enough then.
                for kind in self._rng.permutation([True, False])[: 1 if self._flips else 2]:
                    self._jump(keep_coordinates=kind)
            if len(self._mixture.bench_weights) > 1:
                self._change_bench()
        return statistics | {"lp": self._value}

    def _hamiltonian(self) -> dict[str, np.ndarray]:
        mixture, rng, numbers = self._mixture, self._rng, self.numbers
        # The count of steps must not depend on the state, or the chains would depend on each other.
        count = (
            self._duration * rng.uniform(*_DURATION_JITTER) / self._step[0] / np.mean(_STEP_JITTER)
        )
        count = int(np.clip(count + rng.random(), 1, MOST_STEPS))
        step = self._step[numbers, None] * rng.uniform(*_STEP_JITTER, (self.count, 1))
        step *= np.where(rng.random((self.count, 1)) < _SHORT_SHARE, _SHORT_STEP, 1)
        frame = mixture.frame(numbers, self.benches)
        position = frame.coordinates(self.points)
        _, log_jacobian, pullback = frame.points(position)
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
            points, log_jacobian, pullback = frame.points(position)
            if left and self._secants is None:
                gradient = self._target.gradient(points)
            else:
                value, gradient = self._target(points)
            force = pullback(gradient)
            momentum += 0.5 * step * (force + position)
            if self._secants is not None:
                sound = 0.5 * np.sum(momentum**2, 1) - value - log_jacobian < energy + _SOUND_ENERGY
                move, change = position - before[0], force - before[1]
                self._secants.append((numbers[sound], move[sound], change[sound]))
        self.gradients += count
        error = 0.5 * np.sum(momentum**2, 1) - value - log_jacobian - energy
        error = np.where(np.isfinite(error), error, np.inf)
        shares = mixture.log_shares(points)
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
        shares = self._mixture.log_shares(points)
        fold = np.logaddexp.reduce(shares, 1) - np.logaddexp.reduce(self._shares, 1)
        passes = self._passes(value - self._value - accounted + fold)
        self._accept(passes, points, value, gradient, shares)

    def _jump(self, *, keep_coordinates: bool) -> None:
        """Propose another mode: the same coordinates, or the same offset from its centre."""
        old = self.numbers
        new = self._choose(np.log(self._proposal[old]))
        log_ratio = np.log(self._proposal[new, old] / self._proposal[old, new])
        self._move_to(new, self.benches, log_ratio, keep_coordinates)

    def _change_bench(self) -> None:
        new, mixture = self._some_benches(), self._mixture
        odds = mixture.offsets - np.log(mixture.bench_weights)
        self._move_to(self.numbers, new, odds[new] - odds[self.benches], keep_coordinates=True)

    def _some_benches(self) -> np.ndarray:
        weights = self._mixture.bench_weights
        if len(weights) == 1:
            return np.zeros(self.count, int)
        return self._choose(np.tile(np.log(weights), (self.count, 1)))

    def _move_to(
        self,
        numbers: np.ndarray,
        benches: np.ndarray,
        log_ratio: np.ndarray,
        keep_coordinates: bool,
    ) -> None:
        mixture = self._mixture
        old, new = mixture.frame(self.numbers, self.benches), mixture.frame(numbers, benches)
        if keep_coordinates:
            position = old.coordinates(self.points)
            points, log_jacobian, _ = new.points(position)
            log_ratio += log_jacobian - old.points(position)[1]
            has_wrapped = np.abs(points - new.centre)[:, self._target.periodic] > np.pi
            log_ratio[has_wrapped.any(1)] = -np.inf  # the jump back would not return
        else:
            points = self.points + new.centre - old.centre
        value, gradient = self._target(points)
        shares = mixture.log_shares(points)
        log_ratio += value + self._own(shares, numbers)
        log_ratio -= self._value + self._own(self._shares, self.numbers)
        passes = self._passes(log_ratio)
        if numbers is not self.numbers:
            passes &= self._rng.random(self.count) < _JUMP_SHARE
        self._accept(passes, points, value, gradient, shares)
        self.numbers = np.where(passes, numbers, self.numbers)
        self.benches = np.where(passes, benches, self.benches)

    def _accept(
        self,
        passes: np.ndarray,
        points: np.ndarray,
        value: np.ndarray,
        gradient: np.ndarray,
        shares: np.ndarray,
    ) -> None:
        self.points = np.where(passes[:, None], points, self.points)
        self._value = np.where(passes, value, self._value)
        self._gradient = np.where(passes[:, None], gradient, self._gradient)
        self._shares = np.where(passes[:, None], shares, self._shares)

    def _passes(self, log_ratio: np.ndarray) -> np.ndarray:
        return -self._rng.exponential(size=self.count) < log_ratio

    def _choose(self, log_weights: np.ndarray) -> np.ndarray:
        return (log_weights + self._rng.gumbel(size=log_weights.shape)).argmax(1)

    @staticmethod
    def _own(shares: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        return shares[np.arange(len(numbers)), numbers]


def _stretches(moves: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Axes and factors that make the `changes` of the gradient as large as the `moves`.

    The solution Σ of Σ·cov(changes)·Σ = cov(moves) is exact for a Gaussian, whatever the sampling
    noise, and does not see the distance between modes.
    """
    ridge = (_RIDGE[0] + _RIDGE[1] * len(moves)) * np.mean(moves**2) * np.eye(moves.shape[1])
    sizes, axes = np.linalg.eigh(changes.T @ changes + ridge)
    root, inverse_root = (axes * sizes**0.5) @ axes.T, (axes * sizes**-0.5) @ axes.T
    sizes, axes = np.linalg.eigh(root @ (moves.T @ moves + ridge) @ root)
    variances, axes = np.linalg.eigh(inverse_root @ (axes * sizes**0.5) @ axes.T @ inverse_root)
    matters = np.abs(np.log(variances)) > _LEAST_STRETCH
    return axes[:, matters], np.sqrt(variances[matters]).clip(*_STRETCH_RANGE)

"""Markov chains that advance together: Hamiltonian steps, and jumps between modes.

Each chain stays on one bench. The benches get their weights from how many of its draws are kept, so
no chain has to find its way from one to another.
"""

from typing import NamedTuple

import numpy as np

from bayeschar.bayes.engine.sampling.flips import Flips
from bayeschar.bayes.engine.sampling.frames import Frame, stretch, stretches
from bayeschar.bayes.engine.sampling.mixture import ModeMixture
from bayeschar.optics.matrices import wrap

CHAINS = 8
ACCEPTANCE = 0.9  # high, since a step that is tuned in the bulk must survive the tails
MOST_STEPS = 48
DIVERGENCE = 1000.0  # the error of the energy at which PyMC also calls a path divergent
_FIRST_STEP, _STEP_RANGE = 0.6, (1e-4, 1.7)  # in rad of a standard normal's orbit
_LONG_STEP = 1.1  # near the longest that a normal allows
_STEP_JITTER, _DURATION_JITTER = (0.6, 1.1), (0.7, 1.3)  # against resonances
_ALONG_A_BEND = 1.25  # longer paths, as a bent valley is longer than its curvature says
_SHORT_SHARE, _SHORT_STEP = 0.1, 0.3  # some paths take short steps, a way out of narrow places
_SHORTER = 0.7  # of steps, with each call for more care
_MEMORY, _LONGEST = (
    0.6,
    8.0,
)  # the autocorrelation that long paths aim for; their most, in short ones
_GAIN, _DELAY, _DECAY = 1.1, 3, 0.75  # Robbins and Monro's falling gain, for tuning the step
_DIVERGENCE_PENALTY = 4  # in refusals; it keeps divergences under 1 %
_STARTED_MODES = -5.0  # lighter modes, in log mass, get no chain at first
_START_SIZES = (0.1, 0.3, 1.0)  # as far out as a typical draw, unless the posterior is bent
_SOUND_ENERGY = 20.0  # a path with a larger error says nothing of the posterior's shape
_JUMP_SHARE = 0.8  # the rest are refused outright, or two equal modes would simply alternate
_LEAST_KEPT = 0.65  # of all draws; a heavy bench gets more chains, so that few are thrown away


class State(NamedTuple):
    """Each chain's mode and point, and there the log density, its gradient and `shares`."""

    numbers: np.ndarray
    points: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    shares: np.ndarray

    @property
    def log_density(self) -> np.ndarray:
        """Of the point together with its mode."""
        return self.value + self.shares[np.arange(len(self.numbers)), self.numbers]


class White(NamedTuple):
    """The same states in the coordinates of their frames."""

    position: np.ndarray
    force: np.ndarray
    log_jacobian: np.ndarray


class Chains:
    """Chains on the target of `mixture`, started in its different modes.

    There are at least `CHAINS`, and each half of them has every bench. Of each chain's draws, its
    entry of `kept_shares` is to be kept.
    """

    def __init__(self, mixture: ModeMixture, flips: Flips | None, rng: np.random.Generator) -> None:
        self._mixture, self._target, self.rng = mixture, mixture.target, rng
        self._flips = flips
        # Rare modes are proposed more often than they are due, so that their share is well known.
        appeal = np.exp(mixture.log_mass / 2) * (1 - np.eye(len(mixture)))
        self._proposal = appeal / (appeal.sum(1, keepdims=True) + 1e-300)
        self._step = np.full(len(mixture), _FIRST_STEP)
        self._secants: list[tuple[np.ndarray, np.ndarray, np.ndarray]] | None = None
        self._duration = np.pi / 2 * (_ALONG_A_BEND if self._target.is_bent else 1)
        self.reach = 1.0
        self._white: White | None = None
        self._last_frame: tuple[np.ndarray, Frame] | None = None
        slots, shares = _strata(mixture.bench_weights)
        copies = 2 * -(-CHAINS // (2 * len(slots)))
        self.benches, self.kept_shares = np.tile(slots, copies), np.tile(shares, copies)
        self.gradients, self.count, self.is_small = 0, len(self.benches), self._target.is_small

        started = np.count_nonzero(mixture.log_mass > _STARTED_MODES)
        numbers = rng.permutation(self.count) % started
        frame = self._frame(numbers)
        spread = rng.normal(size=(self.count, frame.dimension))
        centres = np.broadcast_to(frame.centre, (self.count, self._target.size))
        self.state = self._at(numbers, centres)
        for size in _START_SIZES:
            trial = self._at(numbers, frame.points(size * spread)[0])
            self._accept(trial.value > self.state.value - self._target.size, trial)

    def warm_up(self, iterations: int, *, reshape: bool) -> list[State]:
        """Tune the step sizes, and then, if `reshape`, the modes' coordinates."""
        self._secants = [] if reshape else None
        history = []
        for iteration in range(iterations):
            numbers = self.state.numbers
            statistics = self.advance()
            history.append(self.state)
            refused = 1 - statistics["acceptance_rate"]
            refused += _DIVERGENCE_PENALTY * statistics["diverging"]
            wanted = (1 - ACCEPTANCE) * np.bincount(numbers, minlength=len(self._step))
            found = np.bincount(numbers, refused, len(self._step))
            # Bounded on both sides, so that steps recover from a bad start as fast as they fell.
            surplus = (wanted - found) / (wanted + found + 1 - ACCEPTANCE)
            gain = _GAIN / (iteration + _DELAY) ** _DECAY
            self._step = (self._step * np.exp(gain * surplus)).clip(*_STEP_RANGE)
        if self._secants:
            numbers, moves, changes = map(np.concatenate, zip(*self._secants, strict=True))
            for number in np.unique(numbers):
                rows = numbers == number
                stretch(self._mixture.frames[number], *stretches(moves[rows], changes[rows]))
        self._secants = self._white = self._last_frame = None
        return history

    def fork(self, count: int) -> None:
        """Branch into about `count` chains. The branches of each lie side by side."""
        branches = max(1, round(count / self.count))
        self.state = State(*(array.repeat(branches, 0) for array in self.state))
        self.benches, self.kept_shares = (
            self.benches.repeat(branches),
            self.kept_shares.repeat(branches),
        )
        self.count, self._white = branches * self.count, None

    @property
    def is_nearly_normal(self) -> bool:
        """Whether the coordinates allow steps so long that no reshaping could gain much."""
        return bool(np.median(self._step[self.state.numbers]) > _LONG_STEP)

    def of_scales(self, points: np.ndarray) -> np.ndarray:
        """The coordinates of the scales and fractions, which are nearly always the slowest."""
        return points[..., [*self._target.scales, *self._target.fractions]]

    def take_more_care(self) -> None:
        """Shorter steps, for a posterior that is far from Gaussian."""
        self._step *= _SHORTER

    def lengthen_paths(self, history: list[State]) -> float:
        """Make every other path long enough for the slowest coordinate, and return the gain.

        Along a bent ridge a chain diffuses, by an amount that goes as the square of a path's
        length. The `history` is of successive iterations.
        """
        numbers, points = (
            np.array([s.numbers for s in history]),
            np.array([s.points for s in history]),
        )
        offsets = points - self._mixture.frame_centres[numbers, self.benches]
        offsets = np.where(self._target.periodic, wrap(offsets), offsets)
        # No path would hasten a sign that only flips can change.
        signs = np.flatnonzero(self._target.periodic & bool(self._flips))
        offsets = np.delete(offsets, [*self._target.held, *signs], -1)
        jumps = np.mean(np.diff(offsets, axis=0) ** 2, (0, 1)) / (2 * offsets.var((0, 1)) + 1e-300)
        before = 1 + self.reach**2
        wanted = before * (1 - _MEMORY) / (jumps.min() + 1e-9)
        self.reach = float(np.sqrt(np.clip(wanted, before, 1 + _LONGEST**2) - 1))
        return (1 + self.reach**2) / before

    def advance(self) -> dict[str, np.ndarray]:
        """One iteration of every chain, and its statistics."""
        with np.errstate(all="ignore"):
            statistics = self._hamiltonian()
            if self._flips:
                self._flip(self._flips)
            if len(self._mixture) > 1:
                self._choose_modes()
                # Flips already carry the chains between modes, so one kind of jump is enough then.
                kinds = self.rng.permutation([True, False])[: 1 if self._flips else 2]
                for kind in kinds:
                    self._jump(keep_coordinates=kind)
        return statistics | {"lp": self.state.value}

    def _hamiltonian(self) -> dict[str, np.ndarray]:
        rng, start, white = self.rng, self.state, self._whitened()
        numbers, frame = start.numbers, self._frame(start.numbers)
        # The count of steps must not depend on the state, or the chains would depend on each other.
        duration = self._duration * rng.choice([1, self.reach]) * rng.uniform(*_DURATION_JITTER)
        count = duration / self._step[0] / np.mean(_STEP_JITTER)
        count = int(np.clip(count + rng.random(), 1, MOST_STEPS))
        step = self._step[numbers, None] * rng.uniform(*_STEP_JITTER, (self.count, 1))
        step *= np.where(rng.random((self.count, 1)) < _SHORT_SHARE, _SHORT_STEP, 1)
        # These make a leapfrog step exact for any normal of unit width, wherever its centre is.
        kick, drift = np.tan(step / 2), np.sin(step)
        position, force, log_jacobian = white
        momentum = rng.normal(size=position.shape)
        energy = 0.5 * np.sum(momentum**2, 1) - start.value - log_jacobian
        for number in range(count):
            before = position, force
            momentum += kick * force
            position = position + drift * momentum
            points, log_jacobian, pullback = frame.points(position)
            if number + 1 < count and self._secants is None:
                gradient = self._target.gradient(points)
            else:
                value, gradient = self._target(points)
            force = pullback(gradient)
            momentum += kick * force
            if self._secants is not None:
                sound = 0.5 * np.sum(momentum**2, 1) - value - log_jacobian < energy + _SOUND_ENERGY
                move, change = position - before[0], force - before[1]
                self._secants.append((numbers[sound], move[sound], change[sound]))
        self.gradients += count
        end = State(numbers, points, value, gradient, self._mixture.log_shares(points))
        error = 0.5 * np.sum(momentum**2, 1) - value - log_jacobian - energy
        error = np.where(np.isfinite(error), error, np.inf)
        log_ratio = (end.log_density - end.value) - (start.log_density - start.value) - error
        has_wrapped = self._has_wrapped(points, frame)
        passes = self._passes(log_ratio)
        self._accept(
            passes, end, None if has_wrapped.any() else White(position, force, log_jacobian)
        )
        return {
            "diverging": error > DIVERGENCE,
            "acceptance_rate": np.exp(-error.clip(0)),
            "energy": energy,
            "step_size": step[:, 0],
        }

    def _flip(self, flips: Flips) -> None:
        old = self.state
        points, accounted = flips.propose(old.points, self.rng)
        new = self._at(old.numbers, points)
        fold = np.logaddexp.reduce(new.shares, 1) - np.logaddexp.reduce(old.shares, 1)
        self._accept(self._passes(new.value - old.value - accounted + fold), new)

    def _choose_modes(self) -> None:
        numbers = self._choose(self.state.shares)
        self._accept(numbers != self.state.numbers, self.state._replace(numbers=numbers))

    def _jump(self, *, keep_coordinates: bool) -> None:
        """Propose another mode: the same coordinates, or the same offset from its centre."""
        old, mixture, white = self.state, self._mixture, None
        numbers = self._choose(np.log(self._proposal[old.numbers]))
        odds = self._proposal[numbers, old.numbers] / self._proposal[old.numbers, numbers]
        log_ratio = np.where(self.rng.random(self.count) < _JUMP_SHARE, np.log(odds), -np.inf)
        if keep_coordinates:
            here, frame = self._whitened(), mixture.frame(numbers, self.benches)
            points, log_jacobian, pullback = frame.points(here.position)
            new = self._at(numbers, points)
            white = White(here.position, pullback(new.gradient), log_jacobian)
            log_ratio += log_jacobian - here.log_jacobian
            log_ratio[self._has_wrapped(points, frame)] = -np.inf
        else:
            there, back = (mixture.frame_centres[n, self.benches] for n in (numbers, old.numbers))
            new = self._at(numbers, old.points + there - back)
        self._accept(self._passes(log_ratio + new.log_density - old.log_density), new, white)

    def _at(self, numbers: np.ndarray, points: np.ndarray) -> State:
        value, gradient = self._target(points)
        return State(numbers, points, value, gradient, self._mixture.log_shares(points))

    def _frame(self, numbers: np.ndarray) -> Frame:
        if self._last_frame is None or not np.array_equal(numbers, self._last_frame[0]):
            self._last_frame = numbers, self._mixture.frame(numbers, self.benches)
        return self._last_frame[1]

    def _whitened(self) -> White:
        if self._white is None:
            frame = self._frame(self.state.numbers)
            position = frame.coordinates(self.state.points)
            _, log_jacobian, pullback = frame.points(position)
            self._white = White(position, pullback(self.state.gradient), log_jacobian)
        return self._white

    def _has_wrapped(self, points: np.ndarray, frame: Frame) -> np.ndarray:
        """Where an angle is over π from the centre, so that a jump back would not return."""
        return (abs(points - frame.centre)[:, self._target.periodic] > np.pi).any(1)

    def _accept(self, passes: np.ndarray, new: State, white: White | None = None) -> None:
        """Move the chains that pass. Without their `white` states, all are worked out afresh."""

        def mixed(ours: tuple[np.ndarray, ...], theirs: tuple[np.ndarray, ...]) -> list[np.ndarray]:
            pairs = zip(ours, theirs, strict=True)
            return [np.where(passes[:, None] if a.ndim > 1 else passes, b, a) for a, b in pairs]

        if passes.any():
            self.state = State(*mixed(self.state, new))
            self._white = White(*mixed(self._white, white)) if self._white and white else None

    def _passes(self, log_ratio: np.ndarray) -> np.ndarray:
        return -self.rng.exponential(size=self.count) < log_ratio

    def _choose(self, log_weights: np.ndarray) -> np.ndarray:
        return (log_weights + self.rng.gumbel(size=log_weights.shape)).argmax(1)


def _strata(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A bench for each of some chains, and the share of its draws that gives those `weights`."""
    chains = np.ones(len(weights), int)
    while weights.sum() < _LEAST_KEPT * chains.sum() * np.max(weights / chains):
        if chains.sum() >= 1.5 * len(weights):
            break
        chains[np.argmax(weights / chains)] += 1
    shares = np.repeat(weights / chains, chains)
    return np.repeat(np.arange(len(weights)), chains), shares / shares.max()

"""Warm up, and then draw until there is enough."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from bayeschar.bayes.engine.sampling.chains import CHAINS, Chains, State
from bayeschar.bayes.engine.sampling.convergence import FIXED, Convergence, ranks

GROUPS = 4
"""The chains that are stored. The halves that R-hat compares come from different starts."""
MOST_DIVERGENT = 0.01
"""Divergences as rare as this move no 95 % interval."""
DRAWS = {"small": (3200, 8000), "large": (2400, 4800)}
"""In all, for each size of model: those before the first test, and the most that are stored."""
_HUGE, _IF_HUGE = 800, 1.25  # among so many coordinates, some would fail that test by chance
_RESHAPING, _LAST_TUNING = (15, 20, 30), 20  # iterations; the coordinates start nearly white
_IF_MANY = 0.6  # of those iterations, where the benches bring many chains to learn from
_TRIALS, _TRIAL_DRAWS = 4, 384  # runs that must have at most two divergences, or steps get shorter
_BRANCHES, _EASY_GRADIENTS = 32, 1000  # the chains fork into so many, if warm-up took fewer
_IF_SMALL = 2  # times as many, where arrays are so short that their length hardly counts
_SHORTEST = 60  # iterations of a branch, in which it forgets its fellows
_STRETCH, _FEW_DIVERGENCES = 30, 0.005  # iterations between looks at their share, and its limit
_LEAST_DRAWS = 480  # for any interval at all, whatever the budget
_HOPELESS, _STRUGGLING = 30, 2  # shortfalls: beyond any budget; more than chance
_STUCK = (0.05, 0.005)  # an acceptance, and the share of paths below it that shorter steps may cure
_PATIENCE = 1000  # iterations before a run may be called hopeless
_WARM_UP_SHARE = 0.2  # of the progress bar


@dataclass(frozen=True)
class Trace:
    """`points` (chain, draw, size), and `statistics`, each (chain, draw), with each draw's mode."""

    points: np.ndarray
    statistics: dict[str, np.ndarray]
    convergence: Convergence
    divergences: int
    iterations: int
    gradients: int


def run_chains(
    chains: Chains,
    watched: Callable[[np.ndarray, np.ndarray], np.ndarray],
    least_draws: int,
    most_gradients: int,
    progress: Callable[[float], None],
) -> Trace:
    """Sample until the quantities that `watched` makes of (points, modes) have converged.

    It gives up after `most_gradients` gradients a chain, or once that clearly would not do.

    A step of many chains costs far less than as many steps of few. So after an easy warm-up each
    chain forks, and its branches are stored end to end. R-hat then compares the groups of
    branches, as in Margossian et al., arXiv:2110.13017.
    """
    _warm_up(chains, most_gradients, progress)
    worth, (first, most) = chains.kept_shares.sum(), DRAWS["small" if chains.is_small else "large"]
    first = int(first * (_IF_HUGE if chains.state.points.shape[1] > _HUGE else 1))
    spare = chains.count * (worth < chains.count)  # for the rounding of each chain's share
    least, first = ceil((least_draws + spare) / worth), max(ceil(first / worth), _SHORTEST)
    kept: list[dict[str, np.ndarray]] = []
    recent: list[State] = []
    diverged: list[int] = []
    wanted, thinning, iterations = max(first, least), 1, 0
    while True:
        while wanted // thinning > max(most // worth, 2 * least):
            kept, thinning = kept[1::2], 2 * thinning
        while iterations < wanted:
            statistics, state = chains.advance(), chains.state
            iterations, recent = iterations + 1, [*recent[1 - _STRETCH :], state]
            diverged.append(int(statistics["diverging"].sum()))
            if iterations % thinning == 0:
                kept.append(statistics | {"mode": state.numbers, "points": state.points})
            if iterations == _STRETCH:
                chains.lengthen_paths(recent)
            if iterations % _STRETCH == 0:
                progress(_WARM_UP_SHARE + (1 - _WARM_UP_SHARE) * iterations / (wanted + 1))
                lately, so_far = np.mean(diverged[-_STRETCH:]), np.mean(diverged)
                if min(lately, so_far) > _FEW_DIVERGENCES * chains.count:
                    chains.take_more_care()
            has_least = len(kept) >= least and iterations * worth >= _LEAST_DRAWS
            if has_least and chains.gradients > most_gradients:
                break
        chosen = _Chosen(chains, len(kept))
        stacked = {name: chosen.of([draw[name] for draw in kept]) for name in kept[0]}
        points = stacked.pop("points")
        scales, patience = (
            chains.of_scales(points),
            _HOPELESS if iterations > _PATIENCE else np.inf,
        )
        # The full test is costly, and is put off for as long as the scales alone would fail it.
        convergence = chosen.convergence(scales) if scales.size else Convergence(1.0, np.inf)
        is_spent = chains.gradients > most_gradients or convergence.shortfall > patience
        # Steps have been shortened since, so more of them may outweigh a burst of divergences.
        may_recover = 1 < np.mean(diverged) / chains.count / MOST_DIVERGENT < _STRUGGLING
        if (convergence.is_enough and not may_recover) or is_spent:
            convergence = chosen.convergence(watched(points, stacked["mode"]))
            if convergence.is_enough or is_spent or convergence.shortfall > patience:
                progress(1.0)
                length = iterations * chains.count // GROUPS
                return Trace(points, stacked, convergence, sum(diverged), length, chains.gradients)
        wanted = convergence.longer(iterations)
        is_struggling = convergence.shortfall > _STRUGGLING * chains.lengthen_paths(recent)
        if is_struggling and np.mean(stacked["acceptance_rate"] < _STUCK[0]) > _STUCK[1]:
            chains.take_more_care()


def _warm_up(chains: Chains, most_gradients: int, progress: Callable[[float], None]) -> None:
    """Tune the chains, and fork them."""
    share = _IF_MANY if chains.count > 2 * CHAINS else 1
    for stage, iterations in enumerate(_RESHAPING):
        chains.warm_up(round(share * iterations), reshape=True)
        progress(_WARM_UP_SHARE * (stage + 1) / (len(_RESHAPING) + 1))
        if chains.is_nearly_normal or chains.gradients > most_gradients / _TRIALS:
            break
    chains.lengthen_paths(chains.warm_up(round(share * _LAST_TUNING), reshape=False))
    count = _BRANCHES if chains.gradients < _EASY_GRADIENTS else CHAINS
    chains.fork(count * (_IF_SMALL if chains.is_small else 1))
    for _ in range(_TRIALS):
        steps = range(_TRIAL_DRAWS // chains.count)
        diverged = sum(chains.advance()["diverging"].sum() for _ in steps)
        if diverged <= 2 or chains.gradients > most_gradients / _TRIALS:
            break
        chains.take_more_care()


class _Chosen:
    """Which of the `length` draws of each of `chains` are stored, and where.

    The first half of the chains fills the first half of the `GROUPS`. On one bench they lie end to
    end. The draws of several are shuffled, so that any part of a group has all the benches.
    """

    def __init__(self, chains: Chains, length: int) -> None:
        due = np.outer(chains.kept_shares, np.arange(length + 1))
        is_kept = np.diff(np.floor(due + chains.rng.random((chains.count, 1)))) > 0
        halves = [np.flatnonzero(half) for half in np.split(is_kept, 2)]
        halves[1] += is_kept.size // 2
        if chains.benches.any():
            halves = [chains.rng.permutation(half) for half in halves]
        count = min(map(len, halves)) // 2 * 2
        self._places = np.reshape([half[:count] for half in halves], (GROUPS, -1))
        self._benches, self._length = chains.benches, length

    def of(self, by_iteration: list[np.ndarray]) -> np.ndarray:
        chain, iteration = np.divmod(self._places, self._length)
        return np.array(by_iteration)[iteration, chain]

    def convergence(self, stored: np.ndarray) -> Convergence:
        """Of the draws in their true order, each as a rank among those of its own bench."""
        order = np.argsort(self._places, None)
        chain, iteration = np.divmod(self._places.ravel()[order], self._length)
        draws, benches = stored.reshape(len(order), -1)[order], self._benches[chain]
        varies_somewhere = np.zeros(draws.shape[1], bool)
        for bench in np.unique(benches):
            own = draws[benches == bench]
            varies = np.ptp(own, 0) > FIXED * np.abs(own[0]).clip(1)
            # Ties get random ranks. A stretch of equal ones would pass for a chain that is stuck.
            draws[benches == bench] = ranks(np.where(varies, own, 0).T).T if benches.any() else own
            varies_somewhere |= varies
        draws[:, ~varies_somewhere] = 0
        is_late = (2 * iteration >= self._length).reshape(GROUPS, -1)
        return Convergence.of(draws.reshape(stored.shape), is_late)

"""Warm up, and then draw until there is enough."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeschar.bayes.sampling.chains import CHAINS, Chains
from bayeschar.bayes.sampling.convergence import Convergence

FIRST_DRAWS = 500
MOST_KEPT = 1000
"""Draws stored for each chain. Longer chains are thinned."""
_RESHAPING, _LAST_TUNING = (15, 20, 30), 25  # iterations; the coordinates start nearly white
_TRIALS, _TRIAL_LENGTH = 4, 40  # runs that must have at most one divergence, or steps get shorter
_BRANCHES, _EASY_GRADIENTS, _SMALL_MODEL = 4, 1000, 250  # the last two: in warm-up; unknowns
_LEAST_ITERATIONS = 200  # for any interval at all, whatever the budget
_HOPELESS, _STRUGGLING = 30, 2  # shortfalls: beyond any budget; more than chance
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

    On a small, easy model a step of many chains costs hardly more than one of few. So after the
    warm-up each chain forks, and its branches are stored end to end. R-hat then compares the
    groups of branches, as in Margossian et al., arXiv:2110.13017.
    """
    for stage, iterations in enumerate(_RESHAPING):
        chains.warm_up(iterations, reshape=True)
        progress(_WARM_UP_SHARE * (stage + 1) / (len(_RESHAPING) + 1))
    chains.warm_up(_LAST_TUNING, reshape=False)
    is_easy = chains.gradients < _EASY_GRADIENTS
    branches = _BRANCHES if is_easy else 1
    chains.fork(branches)
    for _ in range(_TRIALS):
        steps = range(_TRIAL_LENGTH // branches)
        diverged = sum(chains.advance()["diverging"].sum() for _ in steps)
        if diverged <= 1 or chains.gradients > most_gradients / _TRIALS:
            break
        chains.take_more_care()

    least, first = -(-least_draws // chains.count), FIRST_DRAWS // branches
    kept: list[dict[str, np.ndarray]] = []
    wanted, thinning, iterations, divergences = max(first, least), 1, 0, 0
    while True:
        while wanted // thinning > max(MOST_KEPT // branches, 2 * least):
            kept, thinning = kept[1::2], 2 * thinning
        while iterations < wanted:
            statistics = chains.advance()
            iterations += 1
            divergences += int(statistics["diverging"].sum())
            if iterations % thinning == 0:
                kept.append(statistics | {"mode": chains.state.numbers, "points": chains.state.points})
            if iterations % 20 == 0:
                progress(_WARM_UP_SHARE + (1 - _WARM_UP_SHARE) * iterations / (wanted + 1))
            has_least = len(kept) >= least and iterations * branches >= _LEAST_ITERATIONS
            if has_least and chains.gradients > most_gradients:
                break
        stacked = {name: np.stack([draw[name] for draw in kept], 1) for name in kept[0]}
        stacked = {name: a.reshape(CHAINS, -1, *a.shape[2:]) for name, a in stacked.items()}
        points = stacked.pop("points")
        convergence = Convergence.of(watched(points, stacked["mode"]))
        is_hopeless = iterations > 2 * FIRST_DRAWS and convergence.shortfall > _HOPELESS
        if convergence.is_enough or is_hopeless or chains.gradients > most_gradients:
            progress(1.0)
            length = iterations * branches
            return Trace(points, stacked, convergence, divergences, length, chains.gradients)
        wanted = convergence.longer(iterations)
        if convergence.shortfall > _STRUGGLING:
            chains.take_more_care()

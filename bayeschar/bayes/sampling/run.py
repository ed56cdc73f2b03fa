"""Warm up, and then draw until there is enough."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeschar.bayes.sampling.chains import CHAINS, Chains
from bayeschar.bayes.sampling.convergence import Convergence

FIRST_DRAWS = 500
MOST_KEPT = 1000
"""Draws stored for each chain. Longer chains are thinned."""


@dataclass(frozen=True)
class Trace:
    """`points` (chain, draw, size), and `statistics`, each (chain, draw), with each draw's mode."""

    points: np.ndarray
    statistics: dict[str, np.ndarray]
    convergence: Convergence
    divergences: int
    iterations: int


def run_chains(
    chains: Chains,
    reported: Callable[[np.ndarray, np.ndarray], np.ndarray],
    least_draws: int,
    most_gradients: int,
    progress: Callable[[float], None],
) -> Trace:
    """Sample until the quantities that `reported` makes of (points, modes) have converged.

    It gives up after `most_gradients` gradients a chain, or once that clearly would not do.
    """
    for stage, iterations in enumerate((15, 20, 30)):
        chains.warm_up(iterations, reshape=True)
        progress(0.05 * (stage + 1))
    chains.warm_up(25, reshape=False)
    for _ in range(4):
        diverged = sum(chains.advance()["diverging"].sum() for _ in range(40))
        if diverged <= 1 or chains.gradients > most_gradients / 4:
            break
        chains.take_more_care()

    least = -(-least_draws // CHAINS)
    kept: list[dict[str, np.ndarray]] = []
    wanted, thinning, iterations, divergences = max(FIRST_DRAWS, least), 1, 0, 0
    while True:
        while wanted // thinning > max(MOST_KEPT, 2 * least):
            kept, thinning = kept[1::2], 2 * thinning
        while iterations < wanted:
            statistics = chains.advance()
            iterations += 1
            divergences += int(statistics["diverging"].sum())
            if iterations % thinning == 0:
                kept.append(statistics | {"mode": chains.numbers, "points": chains.points})
            if iterations % 20 == 0:
                progress(0.2 + 0.75 * iterations / wanted)
            if chains.gradients > most_gradients and len(kept) >= least and iterations >= 200:
                break
        stacked = {name: np.stack([draw[name] for draw in kept], 1) for name in kept[0]}
        points = stacked.pop("points")
        convergence = Convergence.of(reported(points, stacked["mode"]))
        is_hopeless = iterations > 2 * FIRST_DRAWS and convergence.shortfall > 30
        if convergence.is_enough or is_hopeless or chains.gradients > most_gradients:
            progress(1.0)
            return Trace(points, stacked, convergence, divergences, iterations)
        wanted = int(iterations * np.clip(1.2 * convergence.shortfall, 1.4, 3))
        if convergence.shortfall > 2:
            chains.take_more_care()

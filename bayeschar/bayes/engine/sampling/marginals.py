"""What a model's own density says of single variables, and of the places that a target holds."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp, softmax

from bayeschar.bayes.engine.sampling.target import Target
from bayeschar.bayes.engine.sampling.whitening import Whitening

_GRID, _FIRST_REACH, _REACH = np.linspace(-1, 1, 401), 14.0, 9.0  # in a logit or logarithm; in sd


def along(target: Target, point: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Values of a scalar variable, and their weights under `target` with the rest at `point`."""
    place, points = target.slices[name].start, np.tile(point, (len(_GRID), 1))
    middle, reach = point[place], _FIRST_REACH
    for _ in range(3):
        points[:, place] = grid = middle + reach * _GRID
        weights = softmax(target.density(points))
        middle = weights @ grid
        reach = _REACH * np.hypot(np.sqrt(weights @ (grid - middle) ** 2), grid[1] - grid[0])
    return target.values(points, name)[0], weights


def log_evidence(target: Target, modes: Sequence[Whitening], held: np.ndarray) -> np.ndarray:
    """Laplace's integral over all that moves, for each row of `held` (K, held places)."""
    distinct, which = np.unique(held, axis=0, return_inverse=True)
    masses = [[frame.log_mass for frame in mode.at_each(distinct)] for mode in modes]
    return logsumexp(masses, 0)[which.ravel()]

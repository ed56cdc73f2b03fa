"""Levenberg–Marquardt for many starts at once, and the terms that both fits share."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-6  # small beside the curvature of any prior
_RELAXATION = 5.0  # of the damping, after a whole step has succeeded
_MOST_TRIALS, _SHORTENING = 4, 3.0  # a shorter step costs far less than a new solve


class Problem(Protocol):
    """A cost of states (B, N), with local coordinates (B, P) around each."""

    def cost(self, states: np.ndarray) -> np.ndarray: ...

    def derivatives(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gradient (B, P) and positive definite curvature (B, P, P)."""

    def moved(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray: ...


def minimise(
    problem: Problem, states: np.ndarray, *, iterations: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Final states and costs. A start stops once a step promises less than `tolerance`."""
    states, cost = states.copy(), problem.cost(states)
    damping, active = np.full(len(states), _FIRST_DAMPING), np.arange(len(states))
    for _ in range(iterations):
        gradient, curvature = problem.derivatives(states[active])
        np.einsum("bii->bi", curvature)[...] += damping[active, None]
        steps = -np.linalg.solve(curvature, gradient[..., None])[..., 0]
        promised = -0.5 * np.sum(gradient * steps, -1)
        length = np.ones(len(active))
        trying = np.arange(len(active))
        for _ in range(_MOST_TRIALS):
            chosen = active[trying]
            trial = problem.moved(states[chosen], length[trying, None] * steps[trying])
            trial_cost = problem.cost(trial)
            better = trial_cost < cost[chosen]
            states[chosen[better]], cost[chosen[better]] = trial[better], trial_cost[better]
            trying = trying[~better & (promised[trying] > tolerance)]
            if not trying.size:
                break
            length[trying] /= _SHORTENING
        along = 2 * promised / (np.sum(steps**2, -1) + 1e-300)
        raised, relaxed = along * (1 / length - 1) / 2, damping[active] / _RELAXATION
        damping[active] = np.where(length < 1, raised, relaxed) + _LEAST_DAMPING
        active = active[promised > tolerance]
        if not active.size:
            break
    return states, cost


def inverted(curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The covariance (B, P, P), and the logarithm of det(curvature)^(−1/2)."""
    unit = np.einsum("bii->bi", curvature) ** -0.5
    outer = unit[:, :, None] * unit[:, None, :]
    log_volume = np.log(unit).sum(1) - np.linalg.slogdet(curvature * outer)[1] / 2
    return np.linalg.inv(curvature * outer) * outer, log_volume


def scatter(columns: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Sum `values` (B, *columns.shape) into (B, size)."""
    index = columns.ravel() + size * np.arange(len(values))[:, None]
    return np.bincount(index.ravel(), values.ravel(), len(values) * size).reshape(-1, size)


def sparse_curvature(terms: Sequence[tuple[np.ndarray, ...]], size: int) -> np.ndarray:
    """JᵀWJ, shape (B, size, size), summed over `terms` of (columns, slopes, weights).

    A term's rows have their `slopes` (B, R, c) in its `columns` (R, c).
    """
    places, products = [], []
    for columns, slopes, weights in terms:
        outer = (weights[..., None] * slopes)[..., :, None] * slopes[..., None, :]
        places.append((columns[:, :, None] * size + columns[:, None, :]).ravel())
        products.append(outer.reshape(len(outer), -1))
    total = scatter(np.concatenate(places), np.concatenate(products, 1), size * size)
    return total.reshape(-1, size, size)

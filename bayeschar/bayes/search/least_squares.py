"""Levenberg–Marquardt for many starts at once, and the terms that both fits share."""

from typing import Protocol

import numpy as np

from bayeschar.optics.matrices import dagger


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
    damping, active = np.full(len(states), 1e-2), np.arange(len(states))
    for _ in range(iterations):
        gradient, curvature = problem.derivatives(states[active])
        np.einsum("bii->bi", curvature)[...] += damping[active, None]
        steps = -np.linalg.solve(curvature, gradient[..., None])[..., 0]
        promised = -0.5 * np.sum(gradient * steps, -1)
        length = np.ones(len(active))
        trying = np.arange(len(active))
        for _ in range(4):  # a shorter step costs far less than a new solve
            chosen = active[trying]
            trial = problem.moved(states[chosen], length[trying, None] * steps[trying])
            trial_cost = problem.cost(trial)
            better = trial_cost < cost[chosen]
            states[chosen[better]], cost[chosen[better]] = trial[better], trial_cost[better]
            trying = trying[~better & (promised[trying] > tolerance)]
            if not trying.size:
                break
            length[trying] /= 3
        along = 2 * promised / (np.sum(steps**2, -1) + 1e-300)
        damping[active] = np.where(length < 1, along * (1 / length - 1) / 2, damping[active] / 5)
        damping[active] += 1e-6
        active = active[promised > tolerance]
        if not active.size:
            break
    return states, cost


def scatter(columns: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Sum `values` (B, *columns.shape) into (B, size)."""
    index = columns.ravel() + size * np.arange(len(values))[:, None]
    return np.bincount(index.ravel(), values.ravel(), len(values) * size).reshape(-1, size)


def sparse_curvature(
    columns: np.ndarray, slopes: np.ndarray, weights: np.ndarray, size: int
) -> np.ndarray:
    """JᵀWJ, shape (B, size, size), of rows whose `slopes` (B, R, k) lie in `columns` (R, k)."""
    products = (weights[..., None] * slopes)[..., :, None] * slopes[..., None, :]
    places = columns[:, :, None] * size + columns[:, None, :]
    return scatter(places, products, size * size).reshape(-1, size, size)


def gram_excess(transfer: np.ndarray) -> np.ndarray:
    """T†T − 1."""
    return dagger(transfer) @ transfer - np.eye(transfer.shape[-1])


def gram_weight(departure: np.ndarray | float, modes: int) -> np.ndarray:
    """The w in the prior exp(−w ‖T†T − 1‖² / 2), if singular values spread by `departure`."""
    return modes / (4 * np.square(departure))


def gram_forms(transfer: np.ndarray, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A and S, each (B, m², m²), in ‖d(T†T)‖² = 2 z†Az + 2 Re zᵀSz for dT = `direction` · z."""
    count, modes, _ = transfer.shape
    half = direction[:, :, :, None] * transfer.conj()[:, :, None, :]
    symmetric = half[:, :, :, None, :] * half.transpose(0, 3, 1, 2)[:, None]
    hermitian = np.zeros_like(symmetric)
    rows = (transfer @ dagger(transfer))[..., None]
    np.einsum("bijkj->bikj", hermitian)[...] = (
        direction.conj()[:, :, None, :] * rows * direction[:, None, :, :]
    )
    shape = count, modes**2, modes**2
    return hermitian.reshape(shape), symmetric.reshape(shape)

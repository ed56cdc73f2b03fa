"""Levenberg–Marquardt for many starts at once, and the terms that both fits share."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-6  # small beside the curvature of any prior
_RELAXATION = 5.0  # of the damping, after a whole step has succeeded
_MOST_TRIALS, _SHORTENING = 4, 3.0  # a shorter step costs far less than a new solve
_MOST_ACTIVE_SETS = 8  # guesses at which bounds hold; two or three nearly always settle it
_SUDDEN = (10, 0.01)  # in tolerances, and of the step before; after such a gain, none is left
_LARGE = 150  # unknowns, from which Cholesky's factors repay a call for each matrix


class Bounds(NamedTuple):
    """The `lower` and `upper` limits of some `places`, which a state and a step share."""

    places: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Problem(Protocol):
    """A cost of states (B, N), with local coordinates (B, P) around each."""

    def cost(self, states: np.ndarray) -> np.ndarray: ...

    def derivatives(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gradient (B, P) and positive definite curvature (B, P, P)."""

    def moved(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray: ...


def minimise(
    problem: Problem,
    states: np.ndarray,
    *,
    iterations: int,
    tolerance: float,
    bounds: Bounds | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Final states and costs. A start stops once a step promises less than `tolerance`."""
    states, cost = states.copy(), problem.cost(states)
    damping, active = np.full(len(states), _FIRST_DAMPING), np.arange(len(states))
    before = np.zeros(len(states))
    for _ in range(iterations):
        gradient, curvature = problem.derivatives(states[active])
        np.einsum("bii->bi", curvature)[...] += damping[active, None]
        steps = _steps(gradient, curvature, states[active], bounds)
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
        is_last = (length == 1) & (promised < _SUDDEN[0] * tolerance)
        is_last &= promised < _SUDDEN[1] * before[active]
        before[active] = promised
        active = active[(promised > tolerance) & ~is_last]
        if not active.size:
            break
    return states, cost


def _steps(
    gradient: np.ndarray, curvature: np.ndarray, states: np.ndarray, bounds: Bounds | None
) -> np.ndarray:
    """To the minimum of each parabola within the `bounds`, by a primal-dual active set.

    Merely cutting a step off at a bound would leave the rest of it astray, and the fit would stall.
    """
    if bounds is None or not bounds.places.size:
        return -_solve(curvature, gradient[..., None])[..., 0]
    places, count = bounds.places, len(bounds.places)
    sides = np.zeros((*gradient.shape, 1 + count))
    sides[..., 0], sides[:, places, 1 + np.arange(count)] = -gradient, 1
    solved = _solve(curvature, sides)
    free, answer = solved[:, places, 0], solved[:, places, 1:]
    lower, upper = bounds.lower - states[:, places], bounds.upper - states[:, places]
    push, step, before = np.zeros_like(free), free, np.zeros(free.shape, bool)
    for _ in range(_MOST_ACTIVE_SETS):
        unheld = step - push * np.einsum("bii->bi", answer)
        held = (unheld < lower) | (unheld > upper)
        if np.array_equal(held, before):
            break
        system = np.where(held[..., None] & held[:, None], answer, np.eye(count))
        gap = np.where(held, unheld.clip(lower, upper) - free, 0)
        push, before = np.linalg.solve(system, gap[..., None])[..., 0], held
        step = free + (answer @ push[..., None])[..., 0]
    return solved[..., 0] + (solved[..., 1:] @ push[..., None])[..., 0]


def _solve(curvature: np.ndarray, sides: np.ndarray) -> np.ndarray:
    if roots := _cholesky_if_large(curvature):
        return np.array([lapack.dpotrs(r, s)[0] for r, s in zip(roots, sides, strict=True)])
    return np.linalg.solve(curvature, sides)


def _cholesky_if_large(curvature: np.ndarray) -> list[np.ndarray]:
    """Upper factors; none if the matrices are small, or if rounding has left one indefinite."""
    found = [lapack.dpotrf(matrix.T) for matrix in curvature if len(matrix) > _LARGE]
    return [] if any(failure for _, failure in found) else [root for root, _ in found]


def inverted(curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The covariance (B, P, P), and the logarithm of det(curvature)^(−1/2)."""
    if roots := _cholesky_if_large(curvature):
        log_volume = np.array([-np.log(root.diagonal()).sum() for root in roots])
        halves = np.array([lapack.dpotri(root, overwrite_c=True)[0].T for root in roots])
        np.einsum("bii->bi", halves)[...] /= 2
        return halves + halves.swapaxes(1, 2), log_volume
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
    count = len(terms[0][1])
    places, plain, weighted, widths = [], [], [], []
    for columns, slopes, weights in terms:  # each state has its own block of J
        places.append(columns + size * np.arange(count)[:, None, None])
        plain.append(np.broadcast_to(slopes, places[-1].shape))
        weighted.append(weights[..., None] * plain[-1])
        widths.append(np.full(count * len(columns), columns.shape[1]))
    index, starts = np.concatenate(places, None), np.r_[0, np.cumsum(np.concatenate(widths))]
    rows = len(starts) - 1
    left = sparse.csc_array((np.concatenate(weighted, None), index, starts), (count * size, rows))
    right = sparse.csr_array((np.concatenate(plain, None), index % size, starts), (rows, size))
    return (left.tocsr() @ right).toarray().reshape(count, size, size)

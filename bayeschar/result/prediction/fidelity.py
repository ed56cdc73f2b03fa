"""Fidelity to a target matrix, up to what photon counts cannot see."""

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.base.messages import InputError
from bayeschar.estimate import Estimate, complex_array
from bayeschar.estimate.quantities import pooled
from bayeschar.optics import Block
from bayeschar.optics.matrices import dagger

_RANDOM_STARTS = 32  # enough to pass the local maxima that a far target has
_BATCH = 256  # draws at a time, which bounds the memory


def fidelities(
    estimate: Estimate, block: Block, target: ArrayLike
) -> tuple[np.ndarray, np.ndarray | None]:
    """The fidelity of the value, and of each draw."""
    goal = _checked(target, block)
    sides = np.stack([goal, goal.conj()])
    # Far from the target the overlap has local maxima. The value is searched from many starts,
    # and each draw from the value's best and from its own leading singular vector.
    weights = sides * estimate.matrix / np.linalg.norm(estimate.matrix)
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, goal.shape[1], _RANDOM_STARTS))
    starts = np.concatenate([_leading_vector(weights), np.exp(1j * angles)], axis=-1)
    overlaps, phases = _climb(weights, starts)
    value = np.minimum(overlaps.max() ** 2, 1)
    if estimate.draws is None:
        return value, None
    best = np.take_along_axis(phases, overlaps.argmax(-1)[:, None, None], axis=-1)
    draws = pooled(complex_array(estimate.draws))
    found = []
    for batch in np.array_split(draws, -(-len(draws) // _BATCH)):
        weights = sides * (batch / np.linalg.norm(batch, axis=(1, 2), keepdims=True))[:, None]
        own = _leading_vector(weights)
        starts = np.concatenate([own, np.broadcast_to(best, own.shape)], axis=-1)
        found.append(_climb(weights, starts)[0].max((1, 2)))
    return value, np.minimum(np.concatenate(found) ** 2, 1)


def _checked(target: ArrayLike, block: Block) -> np.ndarray:
    whole = (block.modes, block.modes)
    wanted = f"The target must be a finite, non-zero matrix of shape {block.shape}"
    if not block.is_whole:
        wanted += f" for {block}, or the whole chip's design, of shape {whole}"
    try:
        goal = np.array(target, complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{wanted}; got {type(target).__name__}.") from error
    given = goal.shape
    if given == whole:
        goal = goal[np.ix_(block.coords["output"] - 1, block.coords["input"] - 1)]
    if goal.shape != block.shape or not np.isfinite(goal).all() or not goal.any():
        raise InputError(f"{wanted}; got one of shape {given}.")
    return goal / np.linalg.norm(goal)


def _unit(vectors: np.ndarray) -> np.ndarray:
    size = np.abs(vectors)
    return np.where(size > 0, vectors, 1) / np.where(size > 0, size, 1)


def _leading_vector(weights: np.ndarray) -> np.ndarray:
    """Near enough to the leading right singular vector to start from; shape (..., k, 1)."""
    gram = dagger(weights) @ weights
    for _ in range(5):
        gram = gram @ gram
        gram /= np.maximum(np.abs(gram).max((-2, -1), keepdims=True), 1e-300)
    column = np.abs(gram).sum(-2).argmax(-1)
    return _unit(np.take_along_axis(gram, column[..., None, None], axis=-1))


def _climb(weights: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Maximize |r† weights c| over phases r and c in turn, from each column of `inputs`."""
    adjoint, overlap = dagger(weights), np.zeros(1)
    for _ in range(300):
        field = adjoint @ _unit(weights @ inputs)
        previous, overlap, inputs = overlap, np.abs(field).sum(-2), _unit(field)
        # Only each matrix's best start, over both conjugates, has to settle.
        if previous.ndim > 1 and np.all(overlap.max((-2, -1)) - previous.max((-2, -1)) < 1e-12):
            break
    return overlap, inputs

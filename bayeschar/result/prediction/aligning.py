"""An estimate and its draws in a target's port phases, and on its side of U and U*."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.base.messages import InputError
from bayeschar.estimate import complex_array
from bayeschar.estimate.quantities import Quantities, Quantity, pooled
from bayeschar.optics import Block
from bayeschar.optics.alignment import SEARCH_STARTS, aligned, best_order
from bayeschar.result.prediction.curvature import SHARE, summarize_curved

_BATCH = 256  # draws at a time, which bounds the memory
_TIE_BREAK = 1e-5


@dataclass(frozen=True, eq=False)
class Aligned:
    """An estimate as near to a target as its counts allow, entry for entry.

    Attributes
    ----------
    matrix, draws
        Complex, with the shapes (n, k) and (draws, n, k).
    target
        The target, or its part for the ports that were measured.
    outputs, inputs
        The lab's port for each row and for each column.
    """

    matrix: np.ndarray
    draws: np.ndarray
    target: np.ndarray
    outputs: tuple[int, ...]
    inputs: tuple[int, ...]

    @property
    def stack(self) -> np.ndarray:
        """The matrix and then the draws."""
        return np.concatenate([self.matrix[None], self.draws])

    @property
    def fidelities(self) -> np.ndarray:
        """The fidelity to the target of the matrix, and then of each draw."""
        overlaps = np.abs(np.sum(self.target.conj() * self.stack, (1, 2)))
        sizes = np.linalg.norm(self.target) * np.linalg.norm(self.stack, axis=(1, 2))
        return np.minimum(overlaps / sizes, 1) ** 2

    @property
    def fidelity(self) -> Quantity:
        """See `Result.fidelity`."""
        return summarize_curved(self.fidelities, SHARE)


def free_sides(quantities: Quantities) -> np.ndarray | None:
    """The `lit` of `optics.alignment.aligned`."""
    return None if quantities.estimate.knows_side else ~quantities.estimate.dark


def around_value(quantities: Quantities) -> np.ndarray:
    """The value, and then the draws in its phases and on its side: (1 + draws, n, k)."""
    value = quantities.estimate.matrix
    return np.concatenate([[value], _each(_draws(quantities), [value], free_sides(quantities))])


def align(quantities: Quantities, target: ArrayLike, reorder: bool) -> Aligned:
    """See `Result.align`."""
    block, value, lit = quantities.block, quantities.estimate.matrix, free_sides(quantities)
    goal, (rows, columns) = _checked(target, block), map(np.arange, block.shape)
    if reorder:
        rows, columns = best_order(value, goal, lit)
        lit = None if lit is None else lit[rows][:, columns]
    value = aligned(value[rows][:, columns], goal, lit, SEARCH_STARTS)
    # What the target leaves open, such as the side if it is real, follows the value.
    nudged = goal / np.linalg.norm(goal) + _TIE_BREAK * value / np.linalg.norm(value)
    draws = _each(_draws(quantities)[:, rows][..., columns], [value, nudged], lit)
    outputs, inputs = block.coords["output"][rows], block.coords["input"][columns]
    return Aligned(value, draws, goal, tuple(outputs.tolist()), tuple(inputs.tolist()))


def _draws(quantities: Quantities) -> np.ndarray:
    draws = quantities.estimate.draws
    return np.empty((0, *quantities.block.shape)) if draws is None else pooled(complex_array(draws))


def _each(draws: np.ndarray, targets: list[np.ndarray], lit: np.ndarray | None) -> np.ndarray:
    """`draws`, brought to one of the `targets` after another."""
    found = draws.astype(complex)
    for start in range(0, len(draws), _BATCH):
        for target in targets:
            found[start : start + _BATCH] = aligned(found[start : start + _BATCH], target, lit)
    return found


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
    return goal

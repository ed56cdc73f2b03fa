"""Bringing matrices to a target by all that photon counts cannot see."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import bmat, csr_array
from scipy.sparse.csgraph import connected_components

from bayeschar.optics.gauge import Gauge
from bayeschar.optics.matrices import dagger

SEARCH_STARTS = 32  # enough to pass the local maxima that a far target has
_ORDER_STARTS = 400
_MOST_PARTS = 4  # whose sides are tried in every combination
_MOST_STEPS = 300
_TIE = 1e-12


def parts(lit: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Masks of the rows and of the columns of each part that `lit` (n, k) joins; largest first."""
    count, labels = connected_components(bmat([[None, csr_array(lit)], [csr_array(lit.T), None]]))
    members = sorted((labels == part for part in range(count)), key=np.sum, reverse=True)
    return [(member[: len(lit)], member[len(lit) :]) for member in members]


def sides(lit: np.ndarray | None, rows: int) -> list[np.ndarray]:
    """The choices of rows to conjugate that the counts cannot tell apart; None has no choice."""
    if lit is None:
        return [np.zeros(rows, bool)]
    # A part of a unitary needs three modes to be complex.
    others = [own for own, columns in parts(lit)[1:_MOST_PARTS] if min(sum(own), sum(columns)) > 2]
    masks = np.array([np.ones(rows), *others])
    return [np.dot(chosen, masks) % 2 == 1 for chosen in product((0, 1), repeat=len(masks))]


def mirrored_rows(matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`matrices` (..., n, k), conjugated in the `rows` (..., n) that are true."""
    return np.where(rows[..., None], matrices.conj(), matrices)


def unit(numbers: np.ndarray) -> np.ndarray:
    """The phase factor of each number; 1 for a zero."""
    size = np.abs(numbers)
    return np.where(size > 0, numbers, 1) / np.where(size > 0, size, 1)


def with_port_phases(matrices: np.ndarray, target: np.ndarray, starts: int = 0) -> np.ndarray:
    """`matrices` (..., n, k) with the port phases that bring each nearest to `target` (n, k).

    The search begins at the present phases, at those that match the brightest entries, and at
    `starts` random ones, which only a far target needs.
    """
    weights = target.conj() * matrices
    tree = Gauge.brightest(np.abs(weights).reshape(-1, *target.shape).mean(0))
    matching = -tree.of_ports(np.angle(weights))[..., 0, :, None]
    others = np.random.default_rng(0).uniform(0, 2 * np.pi, (target.shape[1], starts))
    others = np.broadcast_to(others, (*matching.shape[:-1], starts))
    inputs = np.exp(1j * np.concatenate([matching, 0 * matching, others], -1))
    adjoint, best = dagger(weights), np.zeros(1)
    for _ in range(_MOST_STEPS):  # the best phases of the outputs and of the inputs, in turn
        field = adjoint @ unit(weights @ inputs)
        overlaps, inputs = np.abs(field).sum(-2), unit(field)
        previous, best = best, overlaps.max(-1)
        if np.all(best - previous <= _TIE * best / 10):
            break
    chosen = (overlaps >= (1 - _TIE) * best[..., None]).argmax(-1)
    inputs = np.take_along_axis(inputs, chosen[..., None, None], -1)
    return unit(weights @ inputs).conj() * matrices * inputs.swapaxes(-1, -2)


def aligned(
    matrices: np.ndarray, target: np.ndarray, lit: np.ndarray | None, starts: int = 0
) -> np.ndarray:
    """As `with_port_phases`, and with each of the `parts` on the target's side of U and U*.

    With None for `lit`, the side is known and stays.
    """
    for number, (rows, columns) in enumerate([] if lit is None else parts(lit)):
        if min(rows.sum(), columns.sum()) < 2:  # no loop, and so no side
            continue
        own, goal = (array[..., rows, :][..., columns] for array in (matrices, target))
        same, mirror = (
            np.sum(goal.conj() * with_port_phases(side, goal, starts), (-2, -1)).real
            for side in (own, own.conj())
        )
        # The largest part takes the others along, which keeps a unitary matrix unitary.
        turned = (mirror > (1 + _TIE) * same)[..., None] & (rows | (number == 0))
        matrices = mirrored_rows(matrices, turned)
    return with_port_phases(matrices, target, starts)


def best_order(
    matrix: np.ndarray, target: np.ndarray, lit: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The order of the rows and of the columns in which `matrix` can come nearest to `target`.

    It is a local search from many starts. Of equally good orders it takes the one that moves the
    fewest ports. `lit` is as in `aligned`.
    """
    found = {(tuple(range(len(matrix))), tuple(range(matrix.shape[1]))): np.inf}
    for side in (mirrored_rows(matrix, rows) for rows in sides(lit, len(matrix))):
        for guess in _guesses(side, target):
            overlap, order = _improved_order(side, target, guess)
            found[order] = max(found.get(order, 0), overlap)

    def moved(order: tuple[tuple[int, ...], ...]) -> int:
        return sum(place != port for ports in order for place, port in enumerate(ports))

    def overlap_in(order: tuple[tuple[int, ...], ...]) -> float:
        at = np.ix_(*order)
        turned = aligned(matrix[at], target, None if lit is None else lit[at], SEARCH_STARTS)
        return round(np.vdot(target, turned).real, 9)

    likely = sorted(found, key=lambda order: (-round(found[order], 6), moved(order)))[:8]
    rows, columns = max(likely, key=lambda order: (overlap_in(order), -moved(order)))
    return np.array(rows), np.array(columns)


def _guesses(matrix: np.ndarray, target: np.ndarray) -> Iterator[np.ndarray]:
    """Guesses (n, k) of the matrix with its columns in the target's order and phases."""
    rng, columns = np.random.default_rng(0), target.shape[1]
    ours, theirs = (np.sort(np.abs(array), 0) for array in (matrix, target))
    by_moduli = linear_sum_assignment(theirs.T @ ours, maximize=True)[1]
    for start in range(_ORDER_STARTS):
        # Given one right row and a few right columns, the other rows fall into place.
        order = rng.permutation(columns) if start % 2 else by_moduli
        used = rng.permutation(columns) < rng.choice([2, 3, columns])
        row, goal = rng.choice(matrix[:, order]), rng.choice(target)
        yield matrix[:, order] * unit(row.conj() * goal) * used


def _improved_order(
    matrix: np.ndarray, target: np.ndarray, guess: np.ndarray
) -> tuple[float, tuple[tuple[int, ...], tuple[int, ...]]]:
    """The best rows for the columns and the best columns for the rows, in turn; and the overlap."""
    overlap = 0.0
    for _ in range(_MOST_STEPS):
        rows, turns, _ = _assigned(guess, target)
        columns, turns, reached = _assigned((turns[:, None] * matrix[rows]).T, target.T)
        if reached <= (1 + 1e-8) * overlap:
            break
        overlap, guess = reached, matrix[:, columns] * turns
    return overlap, (tuple(rows.tolist()), tuple(columns.tolist()))


def _assigned(matrix: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The row of `matrix` for each of the target's, its phase factor, and the overlap."""
    overlaps = target @ dagger(matrix)
    places, rows = linear_sum_assignment(np.abs(overlaps), maximize=True)
    return rows, unit(overlaps[places, rows]), np.abs(overlaps[places, rows]).sum()

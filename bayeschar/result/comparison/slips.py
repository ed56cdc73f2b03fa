"""A table that is right but for a slip: transposed, in other units, or with its ports reordered."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayeschar.base.messages import listing
from bayeschar.optics.matrices import balance
from bayeschar.result.comparison.claim import CARTESIAN, Claim

_MOST_RADIANS = 4 * np.pi  # two turns; a unitary in degrees has phases far beyond
_FAR = 3  # times a draw's distance from the posterior's value; nearer, a slip changes nothing
_DECISIVE = 4  # times nearer to the posterior; a near symmetry of the chip seldom gives that
_MOST_PORTS = 10  # for the search by exchanges, whose cost grows as the seventh power
_FEW = 20  # draws or replicates, for a median
_FLOOR = 1e-3  # of the largest modulus, so that zeros can be balanced


class Slip(NamedTuple):
    """A stable `code`, and a clause on what the table seems to be."""

    code: str
    clause: str


_DEGREES = Slip("degrees", "its angles seem to be in degrees, where radians are expected")
_HALF_TURNS = Slip("units_of_pi", "its angles seem to be in units of π, where radians are expected")
_SQUARED = Slip("squared", "it seems to give powers, where their square roots are expected")
_TRANSPOSED = Slip("transposed", "it seems to be transposed, with outputs and inputs exchanged")


def find_slip(claim: Claim, best: Claim) -> Slip | None:
    """The slip whose mending brings a claim that is far from the `best` posterior near to it."""
    numbers = claim.value if claim.value is not None else claim.replicates
    assert numbers is not None
    if claim.terms != CARTESIAN and np.nanmedian(_widest(numbers[1])) > _MOST_RADIANS:
        return _DEGREES
    target, given = _balanced(best.matrices[0]), _balanced(claim.matrices[:_FEW])
    distances = _distance(given, target)
    far, typical = np.median(distances), np.argsort(distances)[len(distances) // 2]
    if not far > _FAR * np.median(_distance(_balanced(best.matrices[1:_FEW]), target)):
        return None
    mended = [*_in_other_units(claim, typical), *_reordered(given[typical], target, claim)]
    nearness = [_distance(matrix, target) for _, matrix in mended]
    if not mended or not _DECISIVE * min(nearness) < far:
        return None
    # On a symmetric chip several slips fit, and the list has the simplest first.
    return next(s for (s, _), d in zip(mended, nearness, strict=True) if d <= 2 * min(nearness))


def _widest(angles: np.ndarray) -> np.ndarray:
    return abs(np.nan_to_num(angles)).max((-2, -1))


def _balanced(matrices: np.ndarray) -> np.ndarray:
    """Without port losses. The floor is taken after a first scaling, as α may be of any size."""
    sizes = abs(np.nan_to_num(matrices)) + 1e-100
    for axis in (-1, -2) * 3:
        sizes = sizes / sizes.max(axis, keepdims=True)
    return balance(sizes + _FLOOR) * np.exp(1j * np.nan_to_num(np.angle(matrices)))


def _distance(matrices: np.ndarray, target: np.ndarray) -> np.ndarray:
    """In what photons show: the moduli, and the interference in the 2 × 2 blocks.

    So it depends neither on the gauge, nor on the side of any part.
    """
    pairs = np.transpose(list(combinations(range(len(target)), 2))[: _MOST_PORTS**2])

    def interference(matrix: np.ndarray) -> np.ndarray:
        products = matrix[..., pairs[0], :] * matrix[..., pairs[1], :].conj()
        return (products[..., :, None] * products[..., None, :].conj()).real

    moduli = np.sum((abs(matrices) - abs(target)) ** 2, (-2, -1))
    return np.sqrt(
        moduli + np.sum((interference(matrices) - interference(target)) ** 2, (-3, -2, -1))
    )


def _in_other_units(claim: Claim, which: int) -> Iterator[tuple[Slip, np.ndarray]]:
    if claim.terms == CARTESIAN:
        return
    first, second = claim.value if claim.replicates is None else claim.replicates[:, which]  # type: ignore[misc]
    for slip, value in (
        (_HALF_TURNS, [first, np.pi * second]),
        (_SQUARED, [abs(first) ** 0.5, second]),
    ):
        mended = replace(claim, value=np.array(value), replicates=None)
        yield slip, _balanced(mended.matrices[0])


def _reordered(
    given: np.ndarray, target: np.ndarray, claim: Claim
) -> Iterator[tuple[Slip, np.ndarray]]:
    is_square = given.shape == given.T.shape
    if is_square:
        yield _TRANSPOSED, given.T
    for matrix, prefix in [(given, ""), *[(given.T, f"{_TRANSPOSED.clause}, and ")] * is_square]:
        orders = _nearest_order(matrix, target)
        moves = [
            f"its {side}s {listing([str(ports[p]) for p in order[moved]], 12)} seem to be the "
            f"experiment's {listing([str(p) for p in ports[moved]], 12)}"
            for (side, ports), order in zip(claim.block.coords.items(), orders, strict=True)
            if (moved := order != np.arange(len(order))).any()
        ]
        if moves:
            clause = f"{prefix}its ports are in another order: {', and '.join(moves)}"
            yield Slip("port_order", clause), matrix[np.ix_(*orders)]


def _nearest_order(given: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order of the rows and of the columns: from the likely ones, by exchanging two ports."""
    (n, k), by_moduli = given.shape, []
    for ours, theirs in (abs(target), abs(given)), (abs(target.T), abs(given.T)):
        apart = abs(np.sort(ours)[:, None] - np.sort(theirs)).sum(-1)
        by_moduli.append(linear_sum_assignment(apart)[1])
    rows, columns = np.arange(n), np.arange(k)
    starts = [(r, c) for c in (columns, columns[::-1]) for r in (rows, rows[::-1])]
    steps = [(r, columns) for r in _exchanges(n)] + [(rows, c) for c in _exchanges(k)]
    steps += [(r, r) for r in _exchanges(n)] * (n == k)
    steps = [(rows, columns), *steps * (max(n, k) <= _MOST_PORTS)]
    ends = []
    for order in [*starts, (by_moduli[0], by_moduli[1])]:
        step = None
        while step != 0:
            trials = [(order[0][r], order[1][c]) for r, c in steps]
            distances = _distance(np.array([given[np.ix_(*trial)] for trial in trials]), target)
            step = distances.argmin() * (distances.min() < 0.99 * distances[0])
            order = trials[step]
        ends.append((distances[0], order))
    least = min(distance for distance, _ in ends)
    return next(order for distance, order in ends if distance <= 2 * least)


def _exchanges(count: int) -> list[np.ndarray]:
    ports = np.arange(count)
    pairs = combinations(range(count), 2)
    return [np.where(ports == a, b, np.where(ports == b, a, ports)) for a, b in pairs]

"""The phase of a sweep that turns round or jumps back, as polynomials between its breaks.

Whatever the drive does, the readings of all outputs lie on one ellipse. So each reading gets a
phase of its own from its place on that ellipse, and those phases are then cut into smooth pieces.
"""

from itertools import pairwise

import numpy as np

from bayeschar.optics.matrices import wrap
from bayeschar.scans.fringes.sinusoids import Readings, sinusoid_basis

_HALF_TURN = np.linspace(0, np.pi, 360)  # rad; the phases that are tried on each side of an ellipse
_ROUNDS = 12  # of placing the readings and fitting the ellipse to them
_STRAY = 0.02  # the share of the readings that may lie beyond each end of the first ellipse
_MOST_TERMS = 4  # a piece is a cubic at most
_BREAK = 2.0  # the place of a break costs as much as so many terms
_BEND = 0.3  # of a usual step: how much a smooth drive changes its pace from one step to the next


def phases_on_an_ellipse(readings: Readings) -> np.ndarray:
    """A phase (P,) for each row, from no knowledge of the drive."""
    mean = np.average(readings.net, 0, readings.weight + 1e-100)
    white = np.sqrt(readings.weight.mean(0)) * (readings.net - mean) * (readings.weight > 0)
    along, across = np.linalg.svd(white, full_matrices=False)[0].T[:2]
    low, high = np.quantile(along, [_STRAY, 1 - _STRAY])
    cosine = ((2 * along - low - high) / (high - low + 1e-100)).clip(-1, 1)
    chord = np.interp(cosine, [-1, 1], across[[along.argmin(), along.argmax()]])
    phase = np.arccos(cosine) * np.where(across < chord, -1, 1)
    for _ in range(_ROUNDS):
        sides, chi2, _ = _on_each_side(readings, phase)
        phase = np.choose(chi2.argmin(1), sides.T)
    return phase


def smooth_pieces(
    readings: Readings, phase: np.ndarray, progress: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A phase (Q,) at each `progress` that is smooth between breaks, and its terms' shapes (K, Q).

    The ellipse is that of the rough `phase` (P,) of `readings`.
    """
    sides, chi2, information = _on_each_side(readings, phase)
    count = np.count_nonzero(readings.weight)
    dof = max(count - len(phase) - 3 * len(readings.outputs), 1)
    variance = max(chi2.min(1).sum() / dof, np.mean(information) * _HALF_TURN[1] ** 2, 1e-100)
    weight, cost_of_a_term = information / variance + 1e-9, np.log(count)
    path = np.unwrap(_steadiest(sides, chi2 / variance, 1 / weight, _BREAK * cost_of_a_term))
    here = readings.progress
    starts, sizes = _breaks(here, path, weight, cost_of_a_term)
    edges = np.r_[-np.inf, (here[starts[1:] - 1] + here[starts[1:]]) / 2, np.inf]

    def shapes(at: np.ndarray) -> np.ndarray:
        terms = []
        for (low, high), size in zip(pairwise(edges), sizes, strict=True):
            ends = np.clip([low, high], -1, 1)
            local = (2 * at - ends.sum()) / np.ptp(ends)
            terms += [local**power * ((low < at) & (at <= high)) for power in range(size)]
        return np.array(terms)

    root = np.sqrt(weight)
    values = np.linalg.lstsq((shapes(here) * root).T, path * root)[0]
    return values @ shapes(progress), shapes(progress)[1:]  # the contrasts hold the first offset


def _on_each_side(readings: Readings, phase: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each row's nearest phases (P, 2) on the two sides of the ellipse, and their χ² (P, 2).

    The third result (P,) is the curvature of χ² in the phase, over two.
    """
    weight, net = readings.weight, readings.net
    coefficients = readings.solve(sinusoid_basis(phase))[0]
    swing = coefficients[:, 1] + 1j * coefficients[:, 2]
    # The sides meet at the ends of the long axis. A thin ellipse hardly tells them apart.
    grid = np.outer([1, -1], _HALF_TURN) - np.angle(weight.mean(0) @ swing**2) / 2
    curve = coefficients @ sinusoid_basis(grid.ravel()).T
    chi2 = np.sum(weight * net**2, 1)[:, None] - 2 * (weight * net) @ curve + weight @ curve**2
    chi2 = chi2.reshape(len(net), *grid.shape)
    sides = grid[[0, 1], chi2.argmin(2)]
    slopes = (swing * np.exp(1j * sides[..., None])).imag
    return sides, chi2.min(2).clip(0), np.sum(weight[:, None] * slopes**2, 2).min(1)


def _steadiest(
    sides: np.ndarray, chi2: np.ndarray, variance: np.ndarray, most: float
) -> np.ndarray:
    """Of the two `sides` (P, 2), those that fit and keep their pace. No jolt costs over `most`."""
    pace = np.median(abs(wrap(sides[1:, :, None] - sides[:-1, None])).min((1, 2)))
    room = np.convolve(variance.clip(max=1), [1, 4, 1], "valid") + (_BEND * pace) ** 2
    bends = sides[:-2, :, None, None] - 2 * sides[1:-1, None, :, None] + sides[2:, None, None]
    costs = np.minimum(wrap(bends) ** 2 / room[:, None, None, None], most) + chi2[2:, None, None]
    total, before = chi2[0, :, None] + chi2[1], []
    for cost in costs:  # Viterbi's algorithm, over the sides of the last two rows
        ways = total[..., None] + cost
        before.append(ways.argmin(0))
        total = ways.min(0)
    path = [*np.unravel_index(total.argmin(), total.shape)][::-1]
    for choice in reversed(before):
        path.append(choice[path[-1], path[-2]])
    return np.choose(np.array(path[::-1]), sides.T)


def _breaks(
    progress: np.ndarray, phase: np.ndarray, weight: np.ndarray, cost_of_a_term: float
) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each piece and its number of terms, for the least χ² plus their costs."""
    least, last, sizes = np.zeros(len(phase) + 1), [(0, 0)], np.arange(1, _MOST_TERMS + 1)
    for end in range(1, len(phase) + 1):
        # All the pieces that end here are fitted at once, from sums that run backwards.
        powers = (progress[end - 1 :: -1, None] - progress[end - 1]) ** (sizes - 1)
        rows = np.c_[powers, phase[end - 1 :: -1] - phase[end - 1]]
        sums = np.cumsum(weight[end - 1 :: -1, None, None] * rows[..., None] * rows[:, None], 0)
        costs = np.empty((end, _MOST_TERMS))
        for term in range(_MOST_TERMS):
            pivot = sums[:, :1, :1] + 1e-100
            sums = sums[:, 1:, 1:] - sums[:, 1:, :1] * sums[:, :1, 1:] / pivot
            costs[:, term] = sums[:, -1, -1].clip(0)
            costs[: 2 * term, term] = np.inf  # too few rows to check so many terms
        costs += least[end - 1 :: -1, None] + cost_of_a_term * (_BREAK + sizes)
        back, term = map(int, np.unravel_index(costs.argmin(), costs.shape))
        least[end] = costs[back, term]
        last.append((end - 1 - back, term + 1))
    pieces = [last[-1]]
    while pieces[-1][0]:
        pieces.append(last[pieces[-1][0]])
    starts, terms = np.transpose(pieces[::-1])
    return starts, terms

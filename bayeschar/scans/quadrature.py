"""Where each scan's likelihood is summed over its delay zero."""

import numpy as np

from bayeschar.scans.curves import DEPTH, ZERO, Curves
from bayeschar.scans.search import STEPS_PER_WIDTH, Sweep
from bayeschar.scans.table import Quadrature
from bayeschar.scans.zeros import CLEAR_DIP, Belief, Zeros, is_single

_MOST_NODES = 160
_MOST_SHARED_ERRORS = 12


def quadratures(curves: Curves, zeros: Zeros) -> tuple[list[Quadrature], np.ndarray]:
    """Where to sum over each zero, and relative errors of V (S, K) that shared zeros cause.

    A scan that is even about its dip has a V that does not move with the zero. Where several
    lopsided scans share one, they move together: their zero is held, and its error is a column.
    """
    covariance, widths = curves.covariance, curves.shape.widths_ps
    sd = np.sqrt(covariance[:, ZERO, ZERO])
    correlation = covariance[:, DEPTH, ZERO] / sd / np.sqrt(covariance[:, DEPTH, DEPTH])
    tied = (sd < widths / STEPS_PER_WIDTH) & ~zeros.strays & (zeros.jitter_ps == 0)
    lopsided = [g[tied[g]] for g in zeros.groups if (correlation[g[tied[g]]] ** 2 > 0.1).sum() > 1]
    lopsided.sort(key=lambda rows: -(correlation[rows] ** 2).sum())
    errors = np.zeros((len(sd), min(len(lopsided), _MOST_SHARED_ERRORS)))
    held = np.zeros(len(sd), bool)
    for column, rows in zip(errors.T, lopsided, strict=False):
        depth = curves.values[rows, DEPTH]
        moved = covariance[rows, DEPTH, ZERO] / sd[rows]
        column[rows], held[rows] = moved / np.where(abs(depth) > 1e-9, depth, 1), True
    found = []
    for row, (sweep, belief) in enumerate(zip(zeros.sweeps, zeros.beliefs, strict=True)):
        zero = curves.values[row, ZERO]
        if held[row]:
            found.append(Quadrature(np.array([zero]), np.zeros(1)))
            continue
        # The nodes must resolve the zero at a fixed V, or V's likelihood comes out in lumps.
        spacing = 1.5 * sd[row] * np.sqrt(max(1 - correlation[row] ** 2, 1e-6))
        nodes = _nodes(sweep, belief, zero, sd[row], spacing, widths[row])
        found.append(Quadrature(nodes, belief(nodes)))
    return found, errors


def _nodes(
    sweep: Sweep, belief: Belief, zero: float, sd: float, spacing: float, width: float
) -> np.ndarray:
    """Evenly spaced zeros, but for gaps where the zero cannot be."""
    spacing = min(spacing, width / 8)
    log_posterior = sweep.log_odds + belief(sweep.zeros)
    is_clear = sweep.strength.max() > CLEAR_DIP and sd < width / 6
    if belief.sd < width / 8 or (is_clear and is_single(sweep.zeros, log_posterior, width)):
        half = int(min(np.ceil(4.4 * sd / spacing), _MOST_NODES // 2))
        return zero + 4.5 * sd * np.linspace(-1, 1, 2 * half + 1)
    likely = log_posterior > log_posterior.max() - 10
    likely |= abs(sweep.zeros - zero) < 4.5 * min(sd, width / 4)
    likely = np.convolve(likely, np.ones(3), "same") > 0
    step = sweep.zeros[1] - sweep.zeros[0]
    spacing = max(spacing, min(step * likely.sum() / _MOST_NODES, width / 4), step / 64)
    first, last = sweep.zeros[[0, -1]]
    count = int(np.ceil((last - first) / spacing))
    nodes = first + (last - first) * (np.arange(count) + 0.5) / count
    return nodes[likely[np.rint((nodes - first) / step).astype(int)]]

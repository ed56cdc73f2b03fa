"""Each scan's likelihood of V at the knots, with scale, drift and delay zero integrated out."""

import numpy as np

from bayeschar.scans.curves import DEPTH, DRIFT, ZERO, Curves
from bayeschar.scans.likelihood import KNOTS, Grid, Likelihood
from bayeschar.scans.points import TINY, binned, half_deviance
from bayeschar.scans.search import STEPS_PER_WIDTH
from bayeschar.scans.zeros import Zeros, is_anchor

_MOST_POINTS = 1024  # a longer scan is summed in bins, whose totals are Poisson counts too
_MOST_NODES, _MOST_SHARED_ERRORS = 160, 12  # for speed, here and in the sampler
_BLOCK = 2**15  # numbers in one working array, which then fits the processor's cache
_LOPSIDED = 0.1  # the share of V's variance that the zero must explain for it to be shared
_NODE_SD, _FINE, _COARSE = 1.5, 1 / 8, 1 / 4  # the spacing of nodes: in sd, and in dip widths
_MOST_NODES_A_STEP = 64  # of the search, for speed
_REACH_SD, _COUNTED_SD = 4.5, 4.4  # nodes span the first; the second spares a pair at 3 spacings
_UNLIKELY = 10  # log odds against the best zero, beyond which there are no nodes
_LEAST_SHARE = 1e-3  # of a count, dip or background: keeps scales positive where none is seen


def tabulate(curves: Curves, zeros: Zeros) -> tuple[Likelihood, np.ndarray]:
    """The likelihood of every scan's V, and relative errors of V (S, K) that shared zeros cause.

    A scan that is even about its dip has a V that does not move with the zero. Where several
    lopsided scans share one, they move together: their zero is held, and its error is a column.
    """
    sd = np.sqrt(curves.variances)
    moved = curves.covariance[:, DEPTH, ZERO] / sd[:, ZERO]
    explained = (moved / sd[:, DEPTH]) ** 2
    is_sharp = sd[:, ZERO] < curves.shape.widths_ps / STEPS_PER_WIDTH
    tied = [g[(is_sharp & ~zeros.strays)[g]] for g in zeros.groups if zeros.jitter_ps == 0]
    lopsided = [rows for rows in tied if (explained[rows] > _LOPSIDED).sum() > 1]
    lopsided = sorted(lopsided, key=lambda rows: -explained[rows].sum())[:_MOST_SHARED_ERRORS]
    held = np.zeros((len(sd), len(lopsided)), bool)
    for column, rows in enumerate(lopsided):
        held[rows, column] = True
    errors = held * (moved / np.where(abs(curves.depth) > 1e-9, curves.depth, 1))[:, None]

    # The nodes must resolve the zero at a fixed V, or V's likelihood comes out in lumps.
    spacing = _NODE_SD * sd[:, ZERO] * np.sqrt(np.maximum(1 - explained, 1e-6))
    nodes = [
        curves.zero[[row]] if held[row].any() else _nodes(curves, zeros, row, spacing[row])
        for row in range(len(sd))
    ]
    poles = [_Counts(curves, row, at).pole for row, at in enumerate(nodes)]
    grid = Grid.around(curves.depth, sd[:, DEPTH], np.array(poles))
    logp, slope = np.empty((2, len(poles), KNOTS))
    for row, (knots, at, prior) in enumerate(zip(grid.knots, nodes, zeros.priors, strict=True)):
        logp[row], slope[row] = _Counts(curves, row, at).marginal(knots, prior(at))
    return Likelihood(grid, logp, slope), errors


def _nodes(curves: Curves, zeros: Zeros, row: int, spacing: float) -> np.ndarray:
    """Evenly spaced delay zeros to sum over, but for gaps where the zero cannot be."""
    search, prior, width = zeros.searches[row], zeros.priors[row], curves.shape.widths_ps[row]
    zero, sd = curves.zero[row], np.sqrt(curves.variances[row, ZERO])
    spacing = min(spacing, _FINE * width)
    log_posterior = search.log_odds + prior(search.zeros)
    if prior.sd < _FINE * width or is_anchor(search, log_posterior, sd, width):
        half = int(min(np.ceil(_COUNTED_SD * sd / spacing), _MOST_NODES // 2))
        return zero + _REACH_SD * sd * np.linspace(-1, 1, 2 * half + 1)
    likely = log_posterior > log_posterior.max() - _UNLIKELY
    likely |= abs(search.zeros - zero) < _REACH_SD * min(sd, _COARSE * width)
    likely = np.convolve(likely, np.ones(3), "same") > 0
    first, last, step = search.zeros[0], search.zeros[-1], search.zeros[1] - search.zeros[0]
    affordable = min(step * likely.sum() / _MOST_NODES, _COARSE * width)
    count = int(np.ceil((last - first) / max(spacing, affordable, step / _MOST_NODES_A_STEP)))
    nodes = first + (last - first) * (np.arange(count) + 0.5) / count
    return nodes[likely[np.rint((nodes - first) / step).astype(int)]]


class _Counts:
    """One scan as plain Poisson counts: its weights are folded into the counts and the means."""

    def __init__(self, curves: Curves, row: int, nodes: np.ndarray) -> None:
        points, here = curves.points, curves.points.slices[row]
        kept = ~curves.outliers[here]
        weight, delay = curves.weight[here][kept], points.delay[here][kept]
        baseline = curves.baseline[here][kept]

        def pooled(values: np.ndarray) -> np.ndarray:
            return binned(values * weight, _MOST_POINTS)

        self.counts = pooled(points.counts[here][kept] + curves.shift[here][kept])
        self.background = pooled(points.accidentals[here][kept] + curves.shift[here][kept])
        self.baseline = pooled(baseline)
        dips = (curves.shape.curve(delay - z[:, None], row) for z in _blocks(nodes, delay.size))
        self.dips = np.concatenate([pooled(baseline * dip) for dip in dips]) / self.baseline

        sd = curves.prior_sd[row, DRIFT]
        drifts = sd > 0
        trend = (points.trend[:, here] / curves.drift[here])[drifts][:, kept]
        self.basis = np.vstack([self.baseline, pooled(baseline * trend)]) / self.baseline
        self.precision = np.append(0, sd[drifts] ** -2)
        self.prior_mean = np.append(0, (curves.prior_mean[row] - curves.values[row])[DRIFT][drifts])

    @property
    def pole(self) -> float:
        """The least V at which an expected count, or the whole signal, is zero."""
        share = self.baseline / (self.baseline + self.background)
        whole = (self.dips @ self.baseline).max() / self.baseline.sum()
        return 1 / float(max((self.dips * share).max(), whole, _LEAST_SHARE))

    def marginal(self, v: np.ndarray, log_prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log p and its slope at each v, summed over the delay zeros."""
        if self.counts.sum() == 0:
            return np.zeros_like(v), np.zeros_like(v)
        parts = [self._given(v, dips) for dips in _blocks(self.dips, v.size * self.counts.size)]
        logp, slope = np.concatenate(parts, axis=1)
        logp += log_prior[:, None]
        top = logp.max(0)
        share = np.exp(logp - top)
        return top + np.log(share.sum(0)), (share * slope).sum(0) / share.sum(0)

    def _given(self, v: np.ndarray, dips: np.ndarray) -> np.ndarray:
        """log p and its slope for each dip (Z, N) and v (V,), as (2, Z, V).

        Maximizing over a Poisson scale equals integrating it under 1/scale. For the drift, whose
        curvature hardly depends on V, it is Laplace's approximation.
        """
        form = 1 - v[:, None] * dips[:, None]
        net = max(self.counts.sum() - self.background.sum(), _LEAST_SHARE * self.counts.sum())
        level = self.baseline * (net / np.maximum(form @ self.baseline, TINY))[..., None]
        penalty: float | np.ndarray = 0.0
        if len(self.basis) > 1 or self.background.any():
            change = self._best_baseline(level * form)
            level = level * np.exp(change @ self.basis)
            penalty = (change - self.prior_mean) ** 2 @ self.precision / 2
        mean = self._mean(level * form)
        logp = -half_deviance(self.counts, mean).sum(-1) - penalty
        slope = ((1 - self.counts / mean) * level) @ dips[..., None]
        return np.stack([logp, slope[..., 0]])

    def _mean(self, signal: np.ndarray) -> np.ndarray:
        return np.maximum(signal + self.background, _LEAST_SHARE * self.background + 1e-100)

    def _best_baseline(self, start: np.ndarray) -> np.ndarray:
        """Three scoring steps in the log scale and the drift terms: (Z, V, parameters)."""
        size = len(self.basis)
        products = (self.basis[:, None] * self.basis).reshape(size * size, -1).T
        change, signal = np.zeros((*start.shape[:2], size)), start
        for remaining in (2, 1, 0):
            mean = self._mean(signal)
            share = np.maximum(signal / mean, -1 / _LEAST_SHARE)
            score = ((self.counts - mean) * share) @ self.basis.T
            score -= self.precision * (change - self.prior_mean)
            information = ((signal * share) @ products).reshape(*change.shape, size)
            information += np.diag(self.precision + 1e-9)
            step = np.linalg.solve(information, score[..., None])[..., 0]
            change += step / np.maximum(1, abs(step).max(-1, keepdims=True))
            if remaining:
                signal = start * np.exp(change @ self.basis)
        return change


def _blocks(items: np.ndarray, cost_each: int) -> list[np.ndarray]:
    size = max(1, _BLOCK // cost_each)
    return [items[start : start + size] for start in range(0, len(items), size)]

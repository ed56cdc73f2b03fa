"""The fit near one mode, taken as linear, so that its evidence is known for any scales."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack, solve_triangular
from scipy.special import log_ndtr, ndtri_exp

from bayeschar.bayes.engine.search.joint import LEAST_ANGULAR_CURVATURE, JointFit
from bayeschar.bayes.engine.search.modes import NO_PHASE, Mode

ABSENT = 1e-12
"""Stands for a scale of zero, where a state needs its logarithm."""
_CHUNK_ENTRIES = 200_000  # of the curvatures that are factored at once, which then fit the cache
_DIMMEST = 6  # entries, which are the first that a background would exhaust


@dataclass(frozen=True)
class Marginal:
    """The evidence (B,), and the Gaussian posterior of the flaws that shift, and then of γ.

    With z standard normal they are ``mean + root @ z``, and `root` (B, K, K) is lower triangular.
    γ has a flat prior here, even beyond 0 and 1.
    """

    log_evidence: np.ndarray
    mean: np.ndarray
    root: np.ndarray


class LinearFit:
    """`fit`, linear around `mode`. A state differs from the mode's in its scales alone."""

    def __init__(self, fit: JointFit, mode: Mode) -> None:
        self.fit, self.mode, self._state = fit, mode, mode.state[None]
        size, parts = fit.size, fit.curvature(self._state)
        self._gradient, self._total = parts.gradient[0], parts.total[0]
        gamma, place = float(mode.values["gamma"]), fit.places["gamma"].start
        # A step in the logit of γ now counts as one in γ itself, which a flaw can push far.
        self._gradient[place] -= 2 * gamma - 1
        self._total[place, place] += (gamma * (1 - gamma)) ** 2 - LEAST_ANGULAR_CURVATURE
        self.last = [fit.places[flaw.shift].start for flaw in fit.shifts] + [place]
        self._centre = np.r_[mode.state[self.last[:-1]], gamma]
        self.units = np.r_[np.ones(len(fit.shifts)), gamma * (1 - gamma)]

        slopes, outers = [], []
        pairs = [rows.columns[:, :, None] * size + rows.columns[:, None] for rows in parts.rows]
        is_filled = np.zeros(size**2, bool)  # the data's few places in the curvature
        is_filled[np.concatenate(pairs, None)] = True
        self._filled = np.flatnonzero(is_filled)
        for rows, places in zip(parts.rows, pairs, strict=True):
            local = rows.slopes[0]
            slopes.append(_sparse_rows(rows.pulls[0, :, None] * local, rows.columns, size))
            outer = rows.weights[0, :, None, None] * local[:, :, None] * local[:, None]
            outers.append(_sparse_rows(outer, self._filled.searchsorted(places), len(self._filled)))
        self._pulls, self._outers = (sparse.vstack(m).T.tocsr() for m in (slopes, outers))
        self._weights = fit.noise_weights(self._state)
        self._unitarity = fit.unitarity(self._state) if fit.family.infers else None
        quadratic = np.concatenate([r.pulls**2 / (r.weights + 1e-300) for r in parts.rows], 1)
        self._beyond_chi2 = (quadratic - fit.chi2(self._state))[0]

    def states(self, scales: dict[str, np.ndarray]) -> np.ndarray:
        """The mode's state, with each of these `scales` (B,) in place of its own."""
        states = np.tile(self._state, (max(map(np.size, scales.values())), 1))
        for name in scales.keys() & self.fit.scales:
            states[:, self.fit.scales[name]] = np.log(np.maximum(scales[name], ABSENT))
        return states

    def derivatives(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gradient (B, P) and curvature (B, P, P) of the cost."""
        fit, here, matrix = self.fit, self._state, slice(2 * self.fit.cells)
        change = (fit.noise_weights(states) / self._weights - 1).T
        gradient = self._gradient - (self._pulls @ change).T
        gradient += fit.prior_slope(states) - fit.prior_slope(here)
        total = np.tile(self._total, (len(states), 1, 1))
        total.reshape(len(states), -1)[:, self._filled] += (self._outers @ change).T
        np.einsum("bii->bi", total)[...] += fit.prior_precision(states) - fit.prior_precision(here)
        if self._unitarity:
            slope, curvature = self._change_of_unitarity(states, *self._unitarity)
            gradient[:, matrix] += slope
            total[:, matrix, matrix] += curvature
        return gradient, total

    def _change_of_unitarity(
        self, states: np.ndarray, slope: np.ndarray, curvature: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """That of the mode's `slope` and `curvature`, under the departures of `states`."""
        prior, departures = self.fit.data.nearly_unitary, self.fit.values(states)["departure"]
        if prior.block.is_whole:  # no weights follow the departure, so it only scales them
            gain = prior.variance(self.mode.values["departure"]) / prior.variance(departures) - 1
            return gain[:, None] * slope, gain[:, None, None] * curvature
        _, first, which = np.unique(departures, return_index=True, return_inverse=True)
        new = self.fit.unitarity(states[first])
        return (new[0] - slope)[which], (new[1] - curvature)[which]

    def steps(
        self, state: np.ndarray, shifts: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Gaussian steps (1 + count, P) from the mode, for the scales of `state` (1, ·).

        The flaws that shift have the sizes `shifts`. The first step leads to the centre. γ stays
        within 0 and 1, and its place holds the change of γ itself, not that of its logit.
        """
        (gradient,), (total,) = self.derivatives(state)
        np.einsum("ii->i", total)[: 2 * self.fit.cells] += np.tile(self._hold_on_zeros(state), 2)
        held, place, gamma = self.last[:-1], self.last[-1], self._centre[-1]
        free = np.r_[np.setdiff1d(np.arange(self.fit.size), self.last), place]
        steps = np.zeros((1 + count, self.fit.size))
        steps[:, held] = change = shifts - self._centre[:-1]
        root = upper_root(total[np.ix_(free, free)])
        slope = (gradient + total[:, held] @ change)[free]
        white = -solve_triangular(root, slope, trans="T", check_finite=False)
        # The last row of the triangle gives γ alone, which lets its bounds be kept exactly.
        sd = self.units[-1] / root[-1, -1]
        low, high = log_ndtr((np.array([0, 1]) - gamma) / sd - white[-1])
        ranks = np.r_[0.5, rng.random(count)]
        noise = np.r_[np.zeros((1, len(free))), rng.normal(size=(count, len(free)))]
        noise[:, -1] = ndtri_exp(high + np.log(ranks + (1 - ranks) * np.exp(low - high)))
        steps[:, free] = solve_triangular(root, (white + noise).T, check_finite=False).T
        steps[:, place] *= self.units[-1]
        return steps

    def _hold_on_zeros(self, state: np.ndarray) -> np.ndarray:
        """Counts have no slope at a zero, yet keep its power within their noise on this bench."""
        singles = self.fit.data.singles
        further = self.fit.data.observation_of(singles).further_variance(self.fit.values(state))
        noise = np.sqrt(self.fit.data.inflation * (singles.sd**2 + further)).ravel()
        return (singles.exposure * (self.mode.phase_variance >= NO_PHASE)).ravel() / noise

    def transfer(self, steps: np.ndarray) -> np.ndarray:
        """The matrices after `steps`. A circuit's may turn whole ports by large angles."""
        fit, size, steps = self.fit, abs(self.mode.transfer), steps.copy()
        ports = fit.data.gauge.of_ports(fit.transfer(steps).imag / (size + 1e-300))
        steps[:, fit.cells : 2 * fit.cells] -= (ports * size).reshape(len(steps), -1)
        return fit.turned(self._state, steps) * np.exp(1j * ports)

    def covariance_with(self, slopes: np.ndarray) -> np.ndarray:
        """That of a step (Q, P) with the quantities of these `slopes`, on the mode's own bench."""
        free, found = np.setdiff1d(np.arange(self.fit.size), self.last[:-1]), np.zeros_like(slopes)
        root = upper_root(self._total[np.ix_(free, free)])
        found[:, free] = cho_solve((root, False), slopes[:, free].T, check_finite=False).T
        return found

    def log_room(self, states: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """The log chance (N,) that the backgrounds among `shifts` (N, K) fit under the counts.

        A linear fit would let the power of a dim entry fall below 0.
        """
        fit, singles = self.fit, self.fit.data.singles
        dim = np.argsort(singles.power, None)[:_DIMMEST]
        left = (singles.counts - singles.dark).ravel()[dim] + np.zeros((len(shifts), 1))
        for place, counts in fit.backgrounds.items():
            left -= np.outer(shifts[:, self.last.index(place)], counts[dim])
        variance = fit.data.observation_of(singles).further_variance(fit.values(states))
        sd = np.sqrt(variance + singles.sd**2 + np.zeros((len(states), 1)))[:, dim]
        return log_ndtr(left / sd.repeat(len(shifts) // len(states), 0)).sum(1)

    def marginal(self, states: np.ndarray) -> Marginal:
        """Laplace's integral over all else, for the scales of each of `states`."""
        size, count = self.fit.size, len(self.last)
        # Neighbours in this order share a departure, whose curvature is costly.
        rank = np.argsort(states[:, self.fit.scales["departure"]], kind="stable")
        evidence = self.fit.log_normaliser(states) - self.fit.cost(states)
        # A row that gains weight counts as Gaussian, or a step could gain more than it costs.
        evidence -= (
            (self.fit.noise_weights(states) / self._weights - 1).clip(0) @ self._beyond_chi2 / 2
        )
        sides, white = np.zeros((size, count + 1)), np.empty((len(states), size, count + 1))
        sides[self.last, np.arange(count)] = self.units
        chunks = min(len(rank), 1 + len(rank) * size**2 // _CHUNK_ENTRIES)
        for some in np.array_split(rank, chunks):
            for n, gradient, total in zip(some, *self.derivatives(states[some]), strict=True):
                root, sides[:, -1] = upper_root(total), gradient
                white[n] = lapack.dtrtrs(root, sides, trans=1)[0]
                evidence[n] -= np.log(root.diagonal()).sum()
        # The covariance is whiteᵀ white, but forming it would lose the digits of bright data.
        upper = np.linalg.qr(white, "r")
        upper *= np.copysign(1, np.einsum("bii->bi", upper))[..., None]
        root = upper[:, :count, :count].swapaxes(1, 2)
        mean = self._centre - (root @ upper[:, :count, count:])[..., 0]
        return Marginal(evidence + np.sum(white[..., -1] ** 2, 1) / 2, mean, root)


def upper_root(curvature: np.ndarray) -> np.ndarray:
    """Cholesky's factor, which takes the place of the upper half of `curvature`."""
    root, failure = lapack.dpotrf(curvature.T, overwrite_a=True, clean=False)
    if failure:
        raise np.linalg.LinAlgError("The curvature at a mode is not positive definite.")
    return root


def _sparse_rows(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    rows = np.repeat(np.arange(len(values)), values[0].size)
    return sparse.csr_array((values.ravel(), (rows, columns.ravel())), (len(values), width))

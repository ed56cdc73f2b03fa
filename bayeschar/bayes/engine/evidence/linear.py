"""The fit near one mode, taken as linear, so that its evidence is known for any scales."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.special import log_ndtr, ndtri_exp

from bayeschar.bayes.engine.search.joint import LEAST_ANGULAR_CURVATURE, JointFit
from bayeschar.bayes.engine.search.modes import NO_PHASE, Mode

ABSENT = 1e-12
"""Stands for a scale of zero, where a state needs its logarithm."""
_CHUNK_ENTRIES = 200_000  # of the curvatures that are factored at once, which then fit the cache
_DIMMEST = 6  # entries, which are the first that a background would exhaust
_BEYOND_ANY_CHI2 = 1e300  # keeps the bordered curvature positive definite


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
        for rows in parts.rows:
            columns, local = rows.columns, rows.slopes[0]
            slopes.append(_sparse_rows(rows.pulls[0, :, None] * local, columns, size))
            outer = rows.weights[0, :, None, None] * local[:, :, None] * local[:, None]
            outers.append(
                _sparse_rows(outer, columns[:, :, None] * size + columns[:, None], size**2)
            )
        self._pulls, self._outers = (sparse.vstack(m).T.tocsr() for m in (slopes, outers))
        self._weights = fit.noise_weights(self._state)
        self._unitarity = fit.unitarity(self._state)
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
        total = self._total + (self._outers @ change).T.reshape(len(states), fit.size, fit.size)
        np.einsum("bii->bi", total)[...] += fit.prior_precision(states) - fit.prior_precision(here)
        if fit.family.infers:
            departures = states[:, fit.scales["departure"]]
            _, first, which = np.unique(departures, return_index=True, return_inverse=True)
            slope, curvature = fit.unitarity(states[first])
            gradient[:, matrix] += (slope - self._unitarity[0])[which]
            total[:, matrix, matrix] += (curvature - self._unitarity[1])[which]
        return gradient, total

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
        root = cholesky(total[np.ix_(free, free)], check_finite=False)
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
        root = cholesky(self._total[np.ix_(free, free)], check_finite=False)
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
        order = np.r_[np.setdiff1d(np.arange(size), self.last), self.last[::-1]]
        # Neighbours in this order share a departure, whose curvature is costly.
        rank = np.argsort(states[:, self.fit.scales["departure"]], kind="stable")
        evidence = self.fit.log_normaliser(states) - self.fit.cost(states)
        # A row that gains weight counts as Gaussian, or a step could gain more than it costs.
        evidence -= (
            (self.fit.noise_weights(states) / self._weights - 1).clip(0) @ self._beyond_chi2 / 2
        )
        corners = np.empty((len(states), count + 1, count))
        chunks = min(len(rank), 1 + len(rank) * size**2 // _CHUNK_ENTRIES)
        for some in np.array_split(rank, chunks):
            gradient, total = self.derivatives(states[some])
            bordered = np.full((len(some), size + 1, size + 1), _BEYOND_ANY_CHI2)
            bordered[:, :size, :size] = total.take(order, 1).take(order, 2)
            bordered[:, size, :size] = bordered[:, :size, size] = gradient[:, order]
            factor = np.linalg.cholesky(bordered)[:, :, :size]
            evidence[some] += np.sum(factor[:, size] ** 2, 1) / 2
            evidence[some] -= np.log(np.einsum("bii->bi", factor[:, :size])).sum(1)
            corners[some] = factor[:, -count - 1 :, -count:]
        root = np.linalg.inv(corners[:, :-1]).swapaxes(1, 2)[:, ::-1, ::-1] * self.units[:, None]
        mean = self._centre - (root @ corners[:, -1, ::-1, None])[..., 0]
        return Marginal(evidence, mean, root)


def _sparse_rows(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    rows = np.repeat(np.arange(len(values)), values[0].size)
    return sparse.csr_array((values.ravel(), (rows, columns.ravel())), (len(values), width))

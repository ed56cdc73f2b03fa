"""The joint fit of all scans' curves, by Fisher scoring on a weighted Poisson likelihood.

It fixes what V's likelihood is conditioned on (shape, noise, outliers), and where to integrate.
A *cost* is a negative log posterior, or half a χ².
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayeschar.scans.points import Points, half_deviance
from bayeschar.scans.shapes import DipShape

LOG_SCALE, DEPTH, SLOPE, BEND, ZERO = range(5)
DRIFT = slice(SLOPE, BEND + 1)
PSEUDOCOUNT = 0.3  # added to counts and means alike: keeps the fit off zero without biasing it
LEAST_MEAN = PSEUDOCOUNT / 10  # where a trial curve dips below zero
DEEPEST_START = 0.98  # of V: a fit must start with counts expected at the dip's floor

_LEAST_BRIGHTNESS = 0.02  # no drift may turn the baseline negative
_MOST_STEPS = 25  # a fit that creeps on is good enough by then
_CONVERGED = 0.01, 1e-3, 1e-5  # a fall in cost too small to matter: in all, a scan, and relative
_IDLE_STEP, _NO_CHANGE = 1e-4, 1e-3  # in cost: a step not worth trying, and a change to ignore
# How far one step may trust the linear model: in log scale, V, both drifts, and dip widths.
_LONGEST_STEP, _LONGEST_SHAPE_STEP = (1.0, 0.5, 0.3, 0.3, 0.25), 0.5
_BACKTRACKING = 0.4, 0.2, 0.1, 0.0, 0.0  # factors in turn on a step that fails; then none is taken
_SHAPE_BACKTRACKING = 1.0, 0.4, 0.1  # shares of the shape's step to try


class Noise(NamedTuple):
    """A count's variance: ``dispersion · mean + (flicker · signal)² + floor · baseline``.

    The floor is the shot noise of accidentals that were subtracted and not stated.
    """

    dispersion: float = 1.0
    flicker: float = 0.0
    floor: float = 0.0

    def variance(self, mean: np.ndarray, signal: np.ndarray, baseline: np.ndarray) -> np.ndarray:
        return self.dispersion * mean + (self.flicker * signal) ** 2 + self.floor * baseline


POISSON = Noise()


class ShapePosterior(NamedTuple):
    """The `step` to its mean, a `root` of its covariance, the fall in cost, and Occam's factor."""

    step: np.ndarray
    root: np.ndarray
    gain: float
    log_occam: float


@dataclass(frozen=True, eq=False)
class Curves:
    """``scale · exposure · (1 + drift · trend) · (1 − V |G(τ − τ₀)|²) + accidentals``, S times.

    `values` (S, 5) are each scan's log scale, V, two drift terms and τ₀, under normal priors; a
    `prior_sd` of 0 holds one fixed. A point's `weight` is its Poisson variance over its real one,
    and its `shift` the unstated background whose shot noise would be the noise's floor.
    """

    points: Points
    shape: DipShape
    values: np.ndarray
    prior_mean: np.ndarray
    prior_sd: np.ndarray
    weight: np.ndarray
    outliers: np.ndarray
    shift: np.ndarray
    noise: Noise = POISSON

    @property
    def depth(self) -> np.ndarray:
        return self.values[:, DEPTH]

    @property
    def zero(self) -> np.ndarray:
        return self.values[:, ZERO]

    @cached_property
    def offset(self) -> np.ndarray:
        return self.points.delay - self.zero[self.points.row]

    @cached_property
    def dip(self) -> np.ndarray:
        return self.shape.curve(self.offset, self.points.row)

    @cached_property
    def dip_slope(self) -> np.ndarray:
        return self.shape.slope(self.offset, self.points.row)

    @cached_property
    def drift(self) -> np.ndarray:
        terms = np.repeat(self.values[:, DRIFT].T, self.points.sizes, axis=1) * self.points.trend
        return np.maximum(1 + terms[0] + terms[1], _LEAST_BRIGHTNESS)

    @cached_property
    def baseline(self) -> np.ndarray:
        scale = np.exp(self.values[:, LOG_SCALE])
        return scale[self.points.row] * self.points.exposure * self.drift

    @cached_property
    def signal(self) -> np.ndarray:
        return self.baseline * (1 - self.depth[self.points.row] * self.dip)

    @cached_property
    def mean(self) -> np.ndarray:
        """Expected counts, on the same footing as `counts`."""
        raised = self.signal + self.points.accidentals + self.shift + PSEUDOCOUNT
        return np.maximum(raised, LEAST_MEAN)

    @property
    def counts(self) -> np.ndarray:
        return self.points.counts + self.shift + PSEUDOCOUNT

    @cached_property
    def used_weight(self) -> np.ndarray:
        return self.weight * ~self.outliers

    @cached_property
    def precision(self) -> np.ndarray:
        """Of the priors, (S, 5); 1 for a fixed parameter."""
        return np.where(self.prior_sd > 0, self.prior_sd, 1.0) ** -2

    @cached_property
    def half_deviance(self) -> np.ndarray:
        return half_deviance(self.counts, self.mean)

    @cached_property
    def costs(self) -> np.ndarray:
        """Of each scan, (S,)."""
        misfit = self.points.total(self.used_weight * self.half_deviance)
        return misfit + (self.precision * (self.values - self.prior_mean) ** 2).sum(1) / 2

    @cached_property
    def cost(self) -> float:
        shape = self.shape
        z = (shape.values - shape.prior_mean)[shape.free] / shape.prior_sd[shape.free]
        return float(self.costs.sum() + z @ z / 2)

    @cached_property
    def jacobian(self) -> np.ndarray:
        """Of the mean counts, by each scan's own parameters: (5, N)."""
        by_zero = self.baseline * self.depth[self.points.row] * self.dip_slope
        by_drift = self.signal / self.drift * self.points.trend
        columns = np.array([self.signal, -self.baseline * self.dip, *by_drift, by_zero])
        return columns * np.repeat(self.prior_sd.T > 0, self.points.sizes, axis=1)

    def project(self, columns: np.ndarray) -> np.ndarray:
        """Fisher products of the Jacobian with changes (K, N) of the mean counts: (S, 5, K)."""
        weighted = columns * (self.used_weight / self.mean)
        return np.array([self.points.total(weighted * j) for j in self.jacobian]).transpose(2, 0, 1)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of each scan's own parameters, for a fixed shape: (S, 5, 5)."""
        information = self.project(self.jacobian) + self.precision[:, None] * np.eye(5)
        root = np.sqrt(np.einsum("sii->si", information))
        scale = root[:, :, None] * root[:, None, :]
        return np.linalg.inv(information / scale + 1e-12 * np.eye(5)) / scale

    @property
    def variances(self) -> np.ndarray:
        """The diagonal of `covariance`, (S, 5)."""
        return np.einsum("sii->si", self.covariance)

    @cached_property
    def leverage(self) -> np.ndarray:
        """The variance of each fitted mean, as a share of its point's."""
        covariance = self.covariance[self.points.row]
        spread = np.einsum("in,nij,jn->n", self.jacobian, covariance, self.jacobian)
        return spread * self.weight / self.mean

    @cached_property
    def step(self) -> tuple[np.ndarray, np.ndarray]:
        """Each scan's scoring step (S, 5), and the fall in cost that it promises (S,)."""
        score = self.project((self.counts - self.mean)[None])[..., 0]
        score -= self.precision * (self.values - self.prior_mean)
        step = np.einsum("sij,sj->si", self.covariance, score)
        return step, (step * score).sum(1) / 2

    @cached_property
    def shape_derivatives(self) -> np.ndarray:
        return self.shape.derivatives(self.offset, self.points.row, self.dip_slope)

    @cached_property
    def shape_system(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The shape's information (K, K) and score (K,), and how the scans follow it (S, 5, K)."""
        columns = -self.baseline * self.depth[self.points.row] * self.shape_derivatives
        weighted = columns * (self.used_weight / self.mean)
        cross = self.project(columns)
        follow = -self.covariance @ cross
        information = weighted @ columns.T + np.tensordot(cross, follow, ((0, 1), (0, 1)))
        score = weighted @ (self.counts - self.mean) - np.einsum("sik,si->k", cross, self.step[0])
        return information, score, follow

    def shape_posterior(self, prior_sd: np.ndarray | None = None) -> ShapePosterior:
        """Of the free shape parameters, in the linear model, under their own prior or another."""
        shape, (information, score, _) = self.shape, self.shape_system
        sd = (shape.prior_sd if prior_sd is None else prior_sd)[shape.free]
        roots, axes = np.linalg.eigh(information * np.outer(sd, sd))
        roots = 1 + roots.clip(0)
        root = sd[:, None] * axes / np.sqrt(roots)
        white = root.T @ (score - (shape.values - shape.prior_mean)[shape.free] / sd**2)
        return ShapePosterior(root @ white, root, white @ white / 2, -np.log(roots).sum() / 2)

    @property
    def depth_variance_from_shape(self) -> np.ndarray:
        """What the shape's free parameters add to the variance of each V, (S,)."""
        return ((self.shape_system[2][:, DEPTH] @ self.shape_posterior().root) ** 2).sum(1)

    def with_prior(self, which: int, mean: float | np.ndarray, sd: float | np.ndarray) -> "Curves":
        """With another prior on one of the five parameters."""
        means, sds = self.prior_mean.copy(), self.prior_sd.copy()
        means[:, which], sds[:, which] = mean, sd
        values = np.where(sds > 0, self.values, means)
        return replace(self, values=values, prior_mean=means, prior_sd=sds)

    def with_noise(self, noise: Noise, inflation: np.ndarray) -> "Curves":
        """With this noise's weights, and each scan's variance multiplied by its `inflation`."""
        signal = self.signal.clip(0)
        mean = signal + self.points.accidentals + PSEUDOCOUNT
        shift = noise.floor / noise.dispersion * self.baseline
        variance = noise.variance(mean, signal, self.baseline) * inflation[self.points.row]
        return replace(self, noise=noise, weight=(mean + shift) / variance, shift=shift)


def refine(curves: Curves) -> Curves:
    """Climb to the nearest best fit, with the weights, outliers and priors as they are."""
    for _ in range(_MOST_STEPS):
        before = curves.cost
        curves = _step_scans(curves)
        if curves.shape.free.any():
            curves = _step_shape(curves)
        if before - curves.cost < np.dot(_CONVERGED, (1, len(curves.points), curves.cost)):
            break
    return curves


def _trusted(curves: Curves, step: np.ndarray) -> np.ndarray:
    """The steps (S, 5), each shortened to where the linear model can be believed."""
    reach = np.tile(_LONGEST_STEP, (len(step), 1))
    reach[:, DEPTH] *= np.maximum(1, abs(curves.depth))
    reach[:, ZERO] *= curves.shape.widths_ps
    return step / np.maximum(1, (abs(step) / reach).max(1, keepdims=True))


def _step_scans(curves: Curves) -> Curves:
    step, promise = curves.step
    if promise.max() < _IDLE_STEP:
        return curves
    step = _trusted(curves, step)
    for factor in _BACKTRACKING:
        trial = replace(curves, values=curves.values + step)
        worse = trial.costs > curves.costs + _NO_CHANGE
        if not worse.any():
            break
        step[worse] *= factor
    return trial


def _step_shape(curves: Curves) -> Curves:
    step, _, gain, _ = curves.shape_posterior()
    if gain < _NO_CHANGE:
        return curves
    step /= max(1, abs(step).max() / _LONGEST_SHAPE_STEP)
    for share in _SHAPE_BACKTRACKING:
        own = _trusted(curves, share * (curves.shape_system[2] @ step))
        trial = replace(curves, shape=curves.shape.moved(share * step), values=curves.values + own)
        if trial.cost > curves.cost:
            trial = _step_scans(trial)
        if trial.cost < curves.cost:
            return trial
    return curves

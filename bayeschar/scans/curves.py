"""The joint fit of all scans' curves, by Fisher scoring on a weighted Poisson likelihood.

It settles what V's likelihood is conditioned on (shape, noise, outliers), and where to integrate.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayeschar.scans.points import Points, half_deviance
from bayeschar.scans.shapes import Curve, Shape

LOG_SCALE, DEPTH, SLOPE, BEND, ZERO = range(5)
DRIFT = slice(SLOPE, BEND + 1)
CUSHION = 0.3  # added to counts and means alike: keeps the fit off zero without biasing it


@dataclass(frozen=True)
class Noise:
    """A count's variance: ``dispersion · mean + (flicker · signal)² + floor · baseline``.

    The floor is the shot noise of accidentals that were subtracted and not stated.
    """

    dispersion: float = 1.0
    flicker: float = 0.0
    floor: float = 0.0

    def variance(self, mean: np.ndarray, signal: np.ndarray, baseline: np.ndarray) -> np.ndarray:
        return self.dispersion * mean + (self.flicker * signal) ** 2 + self.floor * baseline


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
    shape: Shape
    values: np.ndarray
    prior_mean: np.ndarray
    prior_sd: np.ndarray
    weight: np.ndarray
    outliers: np.ndarray
    shift: np.ndarray
    noise: Noise = field(default_factory=Noise)

    @cached_property
    def offset(self) -> np.ndarray:
        return self.points.delay - self.values[self.points.row, ZERO]

    @cached_property
    def dip(self) -> Curve:
        return self.shape.curve(self.offset, self.points.row)

    @cached_property
    def drift(self) -> np.ndarray:
        terms = self.values[self.points.row, DRIFT].T * self.points.trend
        return np.maximum(1 + terms[0] + terms[1], 0.02)

    @cached_property
    def baseline(self) -> np.ndarray:
        scale = np.exp(self.values[:, LOG_SCALE])
        return scale[self.points.row] * self.points.exposure * self.drift

    @cached_property
    def signal(self) -> np.ndarray:
        return self.baseline * (1 - self.values[self.points.row, DEPTH] * self.dip[0])

    @cached_property
    def mean(self) -> np.ndarray:
        """Expected counts, on the same footing as `counts`."""
        raised = self.signal + self.points.accidentals + self.shift + CUSHION
        return np.maximum(raised, CUSHION / 10)

    @property
    def counts(self) -> np.ndarray:
        """The counts, raised by the cushion and by the shift."""
        return self.points.counts + self.shift + CUSHION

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
        """Each scan's −log posterior."""
        misfit = self.points.total(self.used_weight * self.half_deviance)
        return misfit + (self.precision * (self.values - self.prior_mean) ** 2).sum(1) / 2

    @property
    def cost(self) -> float:
        shape = self.shape
        z = (shape.values - shape.prior_mean)[shape.free] / shape.prior_sd[shape.free]
        return float(self.costs.sum() + z @ z / 2)

    @cached_property
    def jacobian(self) -> np.ndarray:
        """Of the mean counts, by each scan's own parameters: (5, N)."""
        points, (dip, slope) = self.points, self.dip
        by_zero = self.baseline * self.values[points.row, DEPTH] * slope
        by_drift = self.signal / self.drift * points.trend
        columns = np.stack([self.signal, -self.baseline * dip, *by_drift, by_zero])
        return columns * (self.prior_sd > 0).T[:, points.row]

    def project(self, columns: np.ndarray) -> np.ndarray:
        """Fisher products of the Jacobian with changes (K, N) of the mean counts: (S, 5, K)."""
        weighted = columns * (self.used_weight / self.mean)
        return np.stack([self.points.total(weighted * j).T for j in self.jacobian], axis=1)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of each scan's own parameters, for a fixed shape: (S, 5, 5)."""
        return _inverse(self.project(self.jacobian) + self.precision[:, None] * np.eye(5))

    @cached_property
    def step(self) -> tuple[np.ndarray, np.ndarray]:
        """Each scan's scoring step (S, 5), and the fall in cost that it promises (S,)."""
        score = self.project((self.counts - self.mean)[None])[..., 0]
        score -= self.precision * (self.values - self.prior_mean)
        step = np.einsum("sij,sj->si", self.covariance, score)
        return step, (step * score).sum(1) / 2

    @cached_property
    def shape_derivatives(self) -> np.ndarray:
        return self.shape.derivatives(self.offset, self.points.row, self.dip[1])

    @cached_property
    def shape_system(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The shape's information (K, K) and score (K,), and how the scans follow it (S, 5, K)."""
        columns = -self.baseline * self.values[self.points.row, DEPTH] * self.shape_derivatives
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

    def depth_response(self, changes: np.ndarray) -> np.ndarray:
        """The relative change of each scan's fitted V when |G|² changes by (K, N): (S, K)."""
        cross = self.project(self.baseline * changes)
        return np.einsum("si,sik->sk", self.covariance[:, DEPTH], cross)

    def with_prior(self, which: int, mean: float | np.ndarray, sd: float | np.ndarray) -> "Curves":
        """With another prior on one of the five parameters."""
        values, means, sds = self.values.copy(), self.prior_mean.copy(), self.prior_sd.copy()
        means[:, which], sds[:, which] = mean, sd
        return replace(
            self, values=np.where(sds > 0, values, means), prior_mean=means, prior_sd=sds
        )


def _inverse(matrices: np.ndarray) -> np.ndarray:
    root = np.sqrt(np.einsum("sii->si", matrices))
    scale = root[:, :, None] * root[:, None, :]
    return np.linalg.inv(matrices / scale + 1e-12 * np.eye(5)) / scale


def refine(curves: Curves, iterations: int = 25) -> Curves:
    """Climb to the nearest best fit, with the weights, outliers and priors as they are."""
    for _ in range(iterations):
        before = curves.cost
        curves = _step_scans(curves)
        if curves.shape.free.any():
            curves = _step_shape(curves)
        if before - curves.cost < 0.01 + 1e-3 * len(curves.points) + 1e-5 * curves.cost:
            break
    return curves


def _trusted(curves: Curves, step: np.ndarray) -> np.ndarray:
    """The steps (S, 5), each shortened to where the linear model can be believed."""
    reach = np.tile([1.0, 0.5, 0.3, 0.3, 0.0], (len(step), 1))
    reach[:, DEPTH] *= np.maximum(1, abs(curves.values[:, DEPTH]))
    reach[:, ZERO] = curves.shape.widths_ps / 4
    return step / np.maximum(1, (abs(step) / reach).max(1, keepdims=True))


def _step_scans(curves: Curves) -> Curves:
    step, promise = curves.step
    if promise.max() < 1e-4:
        return curves
    step = _trusted(curves, step)
    for shrink in (0.4, 0.2, 0.1, 0.0, 0.0):
        trial = replace(curves, values=curves.values + step)
        worse = trial.costs > curves.costs + 1e-3
        if not worse.any():
            break
        step[worse] *= shrink
    return trial


def _step_shape(curves: Curves) -> Curves:
    step, _, gain, _ = curves.shape_posterior()
    follow = curves.shape_system[2]
    if gain < 1e-3:
        return curves
    step /= max(1, abs(step).max() / 0.5)
    for share in (1.0, 0.4, 0.1):
        own = _trusted(curves, share * (follow @ step))
        trial = replace(curves, shape=curves.shape.moved(share * step), values=curves.values + own)
        if trial.cost > curves.cost:
            trial = _step_scans(trial)
        if trial.cost < curves.cost:
            return trial
    return curves

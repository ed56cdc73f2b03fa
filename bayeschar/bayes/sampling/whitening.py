"""Coordinates in which the posterior near one mode is close to a standard normal.

They whiten the curvature at the mode, and follow how the mode moves and narrows as each scale
parameter changes, which removes the funnels of hierarchical priors.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bayeschar.bayes.sampling.target import Target
from bayeschar.optics.matrices import wrap

_MOST_NEWTON_STEPS, _HALVINGS, _LEAST_GAIN = 25, 10, 0.02  # the search has brought it near
_MOST_RECENTRINGS, _CENTRED = 3, 0.8  # a log scale this near its marginal's mean is left there
_DIFFERENCE = 1e-5  # of the gradient, for the curvature
_NARROWING, _MOST_NARROWINGS = 0.7, 60  # enough to come down from the widest start
_NUDGE = 0.05  # the relative change of 1/scale² that shows what a scale governs
_LEAST_SHARE = 1e-3  # of the curvature; less than this makes no funnel
_FARTHEST = 12.0  # change of a log scale, beyond which only a diverging path goes
_SCALE_GRID = 0.15 * np.sinh(np.linspace(-4, 4, 41))  # fine near the centre, and out to ±4
_QUANTILES, _MOST_SKEW = ndtr([-2, 0, 2]), 0.7  # the map of a log scale must keep rising


@dataclass(frozen=True)
class _Skew:
    """A map from Gaussians of sd `width` to the lopsided marginals of the log scales.

    A scale that the data only bound has a long tail below and a wall above.
    """

    median: np.ndarray
    width: np.ndarray
    lean: np.ndarray

    @classmethod
    def through(cls, low: np.ndarray, median: np.ndarray, high: np.ndarray) -> "_Skew":
        width = (high - low) / 4
        lean = (high + low - 2 * median) / (2 * (np.sqrt(5) - 1) * width)
        return cls(median, width, lean.clip(-_MOST_SKEW, _MOST_SKEW))

    def at(self, even: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The map's value, slope and second derivative."""
        radius = np.hypot(even, self.width)
        ratio = self.lean / radius
        value = self.median + even + self.lean * (radius - self.width)
        return value, 1 + ratio * even, ratio * (self.width / radius) ** 2

    def inverse(self, value: np.ndarray) -> np.ndarray:
        shifted, rest = value - self.median + self.lean * self.width, 1 - self.lean**2
        return (shifted - self.lean * np.sqrt(shifted**2 + rest * self.width**2)) / rest


@dataclass(frozen=True)
class _Funnel:
    """A part of the log density that goes as 1/scale², in whitened coordinates.

    Along `axes` (n, r) it holds this `share` (r,) of the curvature, and has this `slope` (r,).
    """

    axes: np.ndarray
    share: np.ndarray
    slope: np.ndarray

    def at(self, log_change: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The part's factor (B, 1), and the width and centre (B, r) that it leads to."""
        factor = np.exp(-2 * log_change.clip(-_FARTHEST, _FARTHEST))[:, None]
        variance = 1 / (1 + (factor - 1) * self.share)
        return factor, np.sqrt(variance), (factor - 1) * self.slope * variance


class Whitening:
    """An invertible map from coordinates (B, size) to points of `target`, around `start`."""

    _metric: np.ndarray
    _inverse_metric: np.ndarray

    def __init__(self, target: Target, start: np.ndarray) -> None:
        self._target, self._scales = target, np.array(target.scales, int)
        self._rest = np.setdiff1d(np.arange(target.size), self._scales)
        self.centre = start.copy()
        for left in reversed(range(_MOST_RECENTRINGS)):
            self._centre_on_mode()
            self._measure_scales()
            if np.abs(self._skew.median).max(initial=0) < _CENTRED or not left:
                break
            self.centre = self.points(np.zeros((1, target.size)))[0][0]
        self.log_mass = float(target(self.centre[None])[0][0] + self._log_volume)

    def points(
        self, coordinates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """Points, log Jacobians (B,), and the map from the target's gradient to that in these."""
        mixed, count = coordinates @ self._metric, len(self._rest)
        white, (log_change, gain, bend) = mixed[:, :count], self._skew.at(mixed[:, count:])
        log_jacobian, steps = self._log_volume + np.log(gain).sum(1), []
        for n, funnel in enumerate(self._funnels):
            factor, width, centre = funnel.at(log_change[:, n])
            along = white @ funnel.axes
            white = white + ((width - 1) * along + centre) @ funnel.axes.T
            log_jacobian += np.log(width).sum(1)
            steps.append((n, funnel, factor, width, along))
        points = np.empty_like(mixed)
        points[:, self._rest], points[:, self._scales] = white @ self._root, log_change

        def pullback(gradient: np.ndarray) -> np.ndarray:
            on_white, on_scales = gradient[:, self._rest] @ self._root, gradient[:, self._scales]
            for n, funnel, factor, width, along in reversed(steps):
                on_axes, variance = on_white @ funnel.axes, width * width
                rate = funnel.share * (on_axes * along * width + 1)
                rate -= 2 * on_axes * funnel.slope * variance
                on_scales[:, n] += (factor * variance * rate).sum(1)
                on_white = on_white + ((width - 1) * on_axes) @ funnel.axes.T
            return np.concatenate([on_white, on_scales * gain + bend / gain], 1) @ self._metric.T

        return points + self.centre, log_jacobian, pullback

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `points`, with each angle taken within ±π of the centre."""
        offset = np.where(self._target.periodic, wrap(points - self.centre), points - self.centre)
        white, log_change = offset[:, self._rest] @ self._inverse_root, offset[:, self._scales]
        for n, funnel in reversed(list(enumerate(self._funnels))):
            _, width, centre = funnel.at(log_change[:, n])
            along = white @ funnel.axes
            white = white + ((along - centre) / width - along) @ funnel.axes.T
        return np.concatenate([white, self._skew.inverse(log_change)], 1) @ self._inverse_metric

    def sd_steps(self, size: float) -> np.ndarray:
        """Points `size` sd from the centre along each axis, at fixed scales."""
        points = np.tile(self.centre, (len(self._rest), 1))
        points[:, self._rest] += size * self._root
        return points

    def stretch(self, axes: np.ndarray, factors: np.ndarray) -> None:
        """Widen them by `factors` along the orthonormal columns of `axes`."""
        self._metric = self._metric + (axes * (factors - 1)) @ (axes.T @ self._metric)
        self._inverse_metric += (self._inverse_metric @ axes * (1 / factors - 1)) @ axes.T
        self._log_volume += float(np.log(factors).sum())

    def _centre_on_mode(self) -> None:
        """Newton's method at fixed scales, and then the whitening and the funnels there."""
        for _ in range(_MOST_NEWTON_STEPS):
            value, slope, curvature = self._derivatives(self.centre)
            sizes, axes = np.linalg.eigh(curvature)
            sizes = np.maximum(np.abs(sizes), self._target.least_curvature[self._rest] @ axes**2)
            trials, step = np.tile(self.centre, (_HALVINGS, 1)), axes @ (slope @ axes / sizes)
            trials[:, self._rest] += np.outer(0.5 ** np.arange(_HALVINGS), step)
            gain = self._target(trials)[0] - value
            if gain.max() > 0:
                self.centre = trials[gain.argmax()]
            if not gain.max() > _LEAST_GAIN:
                break
        widths = self._probed(axes, sizes**-0.5)
        self._root, self._inverse_root = (axes * widths) @ axes.T, (axes / widths) @ axes.T
        self._log_volume = float(np.log(widths).sum())
        self._metric, self._inverse_metric = np.eye(self._target.size), np.eye(self._target.size)
        self._skew = _Skew(*np.outer([0.0, 1.0, 0.0], np.ones(len(self._scales))))
        _, slope, curvature = self._derivatives(self.centre)
        self._funnels = [self._funnel(place, slope, curvature) for place in self._scales]

    def _derivatives(self, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        step = _DIFFERENCE * np.eye(self._target.size)[self._rest]
        values, gradients = self._target(point + np.r_[step, -step, np.zeros_like(step[:1])])
        ahead, behind = np.split(gradients[:-1, self._rest], 2)
        curvature = (behind - ahead) / (2 * _DIFFERENCE)
        return values[-1], gradients[-1, self._rest], (curvature + curvature.T) / 2

    def _probed(self, axes: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """`widths`, narrowed where the density falls faster than its curvature says."""
        top, doubtful = self._target(self.centre[None])[0][0], np.arange(len(widths))
        for _ in range(_MOST_NARROWINGS):
            steps = np.zeros((len(doubtful), self._target.size))
            steps[:, self._rest] = (axes * widths).T[doubtful]
            drop = top - self._target(self.centre + np.r_[steps, -steps])[0].reshape(2, -1).mean(0)
            doubtful = doubtful[drop > 1]
            if not doubtful.size:
                break
            widths[doubtful] *= _NARROWING
        return widths

    def _funnel(self, place: int, slope: np.ndarray, curvature: np.ndarray) -> _Funnel:
        point = self.centre.copy()
        point[place] -= np.log1p(_NUDGE) / 2
        _, new_slope, new_curvature = self._derivatives(point)
        share, axes = np.linalg.eigh(self._root @ (new_curvature - curvature) @ self._root / _NUDGE)
        axes, share = axes[:, share > _LEAST_SHARE], share[share > _LEAST_SHARE]
        return _Funnel(axes, share.clip(0, 1), (new_slope - slope) @ self._root @ axes / _NUDGE)

    def _measure_scales(self) -> None:
        """Give each log scale the shape of its Laplace marginal."""
        grid, quantiles = _SCALE_GRID, []
        directions = np.eye(self._target.size)[len(self._rest) :]
        for direction in directions:
            points, log_jacobian, _ = self.points(np.outer(grid, direction))
            log_density = self._target(points)[0] + log_jacobian
            weights = np.exp(log_density - log_density.max()) * np.gradient(grid)
            edges = np.r_[grid[0], (grid[1:] + grid[:-1]) / 2, grid[-1]]
            quantiles.append(
                np.interp(_QUANTILES, np.cumsum(np.r_[0, weights]) / weights.sum(), edges)
            )
        self._skew = _Skew.through(*np.reshape(quantiles, (-1, 3)).T)
        self.stretch(directions.T, self._skew.width)

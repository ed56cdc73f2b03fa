"""Climbing to a mode, and measuring the frame in which it is close to a standard normal."""

import numpy as np
from scipy.special import ndtr

from bayeschar.bayes.engine.sampling.frames import Frame, Funnel, Places, Skew
from bayeschar.bayes.engine.sampling.target import Target

_MOST_NEWTON_STEPS, _HALVINGS, _LEAST_GAIN = 25, 10, 0.02  # the search has brought it near
_STEPS_A_CURVATURE = 3  # a gradient costs far less than a curvature, which changes slowly
_MOST_RECENTRINGS, _CENTRED = 8, 0.8  # a log scale within this, and 1 sd, of its median stays
_DIFFERENCE = 1e-5  # of the gradient, for the curvature
_LARGE = 400  # unknowns, from which differences to both sides are worth avoiding
_NARROWING, _MOST_NARROWINGS = 0.7, 60  # enough to come down from the widest start
_LEAST_PROBED, _PROBED_SHARE = 30, 0.25  # of the axes; only the widest reach beyond a parabola
_NUDGE = 0.05  # the relative change of 1/scale² that shows what a scale governs
_LEAST_SHARE = 1e-3  # of the curvature; less than this makes no funnel
_SCALE_GRID = 0.15 * np.sinh(np.linspace(-4, 4, 41))  # fine near the centre, and out to ±4
_QUANTILES = ndtr([-2, 0, 2])
_LEAST_CELLS, _MOST_ZOOMS = 2, 4  # fewer cells would overstate the width of a sharp scale

_Local = tuple[float, np.ndarray, np.ndarray]
"""The log density at a point, its slope and its curvature."""


class Whitening(Frame):
    """The frame of the mode of `target` that `start` climbs to, and Laplace's `log_mass` of it.

    The places that `target` holds stay as they are in `start`. A frame `near` it saves time.
    """

    def __init__(self, target: Target, start: np.ndarray, near: Frame | None = None) -> None:
        rest = np.setdiff1d(np.arange(target.size), [*target.scales, *target.held])
        self._target, self.centre = target, start.copy()
        self.places = Places(
            rest, np.array(target.scales, int), np.array(target.fractions, int), target.periodic
        )
        self.metric = self.inverse_metric = np.eye(self.dimension) if near is None else near.metric
        if near is not None:
            self._climb(near.root @ near.root, *self._changes(start, near.root[:0])[:2])
        for left in reversed(range(_MOST_RECENTRINGS)):
            self._centre_on_mode(near)
            self._measure_scales()
            middle, log_jacobian, _ = self.points(np.zeros((1, self.dimension)))
            if (abs(self.skew.median) < self.skew.width.clip(None, _CENTRED)).all() or not left:
                break
            self.centre = middle[0]
        self.log_mass = float(target(middle)[0][0] + log_jacobian[0])

    def at_each(self, held: np.ndarray) -> list["Whitening"]:
        """The frames of the same mode, for each row of `held` (K, held places)."""
        starts = np.tile(self.centre, (len(held), 1))
        starts[:, self._target.held] = held
        return [Whitening(self._target, start, near=self) for start in starts]

    def _climb(self, covariance: np.ndarray, value: float, slope: np.ndarray) -> float:
        """Newton's steps at fixed scales, from the centre's `value` and `slope`; their gain."""
        rest, first = self.places.rest, value
        for _ in range(_STEPS_A_CURVATURE):
            trials = np.tile(self.centre, (_HALVINGS, 1))
            trials[:, rest] += np.outer(0.5 ** np.arange(_HALVINGS), covariance @ slope)
            values, slopes = self._target(trials)
            best, gain = values.argmax(), values.max() - value
            if gain > 0:
                self.centre, value, slope = trials[best], values[best], slopes[best, rest]
            if not gain > _LEAST_GAIN:
                break
        return float(value - first)

    def _centre_on_mode(self, near: Frame | None) -> None:
        """Climb, and then measure the curvature and the funnels."""
        least = self._target.least_curvature[self.places.rest]
        units = None if near is None else (near.root, near.inverse_root)
        for _ in range(_MOST_NEWTON_STEPS):
            here = self.centre
            value, slope, curvature = self._derivatives(here, units)
            sizes, axes = np.linalg.eigh(curvature)
            sizes = np.maximum(np.abs(sizes), least @ axes**2)
            if not self._climb((axes / sizes) @ axes.T, value, slope) > _LEAST_GAIN:
                break
            if units is None and len(sizes) > _LARGE:
                units = (axes * sizes**-0.5) @ axes.T, (axes * sizes**0.5) @ axes.T
        self.centre = here
        widths = self._probed(axes, sizes**-0.5)
        self.root, self.inverse_root = (axes * widths) @ axes.T, (axes / widths) @ axes.T
        self.log_volume = float(np.log(widths).sum())
        self.skew = Skew(*np.outer([0.0, 1.0, 0.0], np.ones(len(self.places.scales))))
        self.funnels = []
        for n, place in enumerate(self.places.scales):
            known = None if near is None else near.funnels[n].axes.T @ near.root
            self.funnels.append(self._funnel(place, slope, curvature, known))

    def _derivatives(
        self, point: np.ndarray, units: tuple[np.ndarray, np.ndarray] | None
    ) -> _Local:
        """Differences in `units` of the sd, given as a root and its inverse, need only one side."""
        if units is None:
            unit = np.eye(len(self.places.rest))
            value, slope, changes = self._changes(point, np.r_[unit, -unit])
            curvature = np.subtract(*np.split(changes, 2)) / 2
        else:
            value, slope, changes = self._changes(point, units[0])
            curvature = units[1] @ changes
        return value, slope, (curvature + curvature.T) / 2

    def _changes(self, point: np.ndarray, directions: np.ndarray) -> _Local:
        """With the curvature times each row of `directions`, in place of the whole."""
        rest, points = self.places.rest, np.tile(point, (len(directions) + 1, 1))
        points[:-1, rest] += _DIFFERENCE * directions
        values, slopes = self._target(points)
        return values[-1], slopes[-1, rest], (slopes[-1] - slopes[:-1])[:, rest] / _DIFFERENCE

    def _probed(self, axes: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """`widths`, narrowed where the density falls faster than its curvature says."""
        doubtful = np.argsort(-widths)[: max(_LEAST_PROBED, int(_PROBED_SHARE * len(widths)))]
        for _ in range(_MOST_NARROWINGS):
            steps = np.zeros((len(doubtful), self._target.size))
            steps[:, self.places.rest] = (axes * widths).T[doubtful]
            density = self._target.density(self.centre + np.r_[steps, -steps, 0 * steps[:1]])
            doubtful = doubtful[density[-1] - density[:-1].reshape(2, -1).mean(0) > 1]
            if not doubtful.size:
                break
            widths[doubtful] *= _NARROWING
        return widths

    def _funnel(
        self, place: int, slope: np.ndarray, curvature: np.ndarray, known: np.ndarray | None
    ) -> Funnel:
        """That of the scale at `place`. Directions `known` (r, n) to show all of it save time."""
        point = self.centre.copy()
        point[place] -= np.log1p(_NUDGE) / 2
        if known is None:
            units = (self.root, self.inverse_root) if len(slope) > _LARGE else None
            _, new_slope, new_curvature = self._derivatives(point, units)
            share, axes = np.linalg.eigh(
                self.root @ (new_curvature - curvature) @ self.root / _NUDGE
            )
        else:  # Nyström's form of a matrix of low rank
            _, new_slope, changes = self._changes(point, known)
            gained = (changes - known @ curvature) / _NUDGE
            sizes, turn = np.linalg.eigh(gained @ known.T)
            half = (
                (turn / np.sqrt(sizes.clip(_LEAST_SHARE))).T[sizes > _LEAST_SHARE]
                @ gained
                @ self.root
            )
            share, turn = np.linalg.eigh(half @ half.T)
            axes = half.T @ turn / np.sqrt(share.clip(_LEAST_SHARE))
        axes, share = axes[:, share > _LEAST_SHARE], share[share > _LEAST_SHARE]
        return Funnel(axes, share.clip(0, 1), (new_slope - slope) @ self.root @ axes / _NUDGE)

    def _measure_scales(self) -> None:
        """Give each log scale the shape of its Laplace marginal."""
        directions = np.eye(self.dimension)[len(self.places.rest) :]
        quantiles = [self._quantiles(direction, _SCALE_GRID) for direction in directions]
        self.skew = Skew.through(*np.reshape(quantiles, (-1, 3)).T)

    def _quantiles(self, direction: np.ndarray, grid: np.ndarray) -> np.ndarray:
        """Those of the marginal along `direction`, on a finer grid if they lie in few cells."""
        for _ in range(_MOST_ZOOMS):
            edges = np.r_[grid[0], (grid[1:] + grid[:-1]) / 2, grid[-1]]
            points, log_jacobian, _ = self.points(np.outer(grid, direction))
            log_density = self._target.density(points) + log_jacobian
            below = np.cumsum(np.r_[0, np.exp(log_density - log_density.max()) * np.diff(edges)])
            low, middle, high = found = np.interp(_QUANTILES, below / below[-1], edges)
            if np.ptp(np.searchsorted(edges, found)) > _LEAST_CELLS:
                break
            grid = middle + (high - low) * np.linspace(-1.5, 1.5, len(grid))
        return found

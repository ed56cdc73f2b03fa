"""Maps from coordinates that are nearly standard normal to the points of a model.

They follow how a mode moves and narrows as each scale parameter changes, which removes the funnels
of hierarchical priors. `whitening` measures them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayeschar.optics.matrices import wrap

_FARTHEST = 12.0  # change of a log scale, beyond which only a diverging path goes
_MOST_LEAN = 0.7  # the map of a log scale must keep rising

_RIDGE = (2, 0.01)  # moves' worth, fixed and for each move, that pull a stretch towards 1
_LEAST_STRETCH, _STRETCH_RANGE = 0.1, (0.1, 2)  # in log variance; as a factor in one stage


class Skew(NamedTuple):
    """A map from standard normals to the lopsided marginals of the log scales.

    A scale that the data only bound has a long tail below and a wall above.
    """

    median: np.ndarray
    width: np.ndarray
    lean: np.ndarray

    @classmethod
    def through(cls, low: np.ndarray, median: np.ndarray, high: np.ndarray) -> "Skew":
        """The map that takes −2, 0 and 2 sd to these."""
        width = (high - low) / 4
        lean = (high + low - 2 * median) / (2 * (np.sqrt(5) - 1) * width)
        return cls(median, width, lean.clip(-_MOST_LEAN, _MOST_LEAN))

    def at(self, even: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The map's value, slope and second derivative."""
        radius = np.hypot(even, 1)
        ratio = self.lean / radius
        value = self.median + self.width * (even + self.lean * (radius - 1))
        return value, self.width * (1 + ratio * even), self.width * ratio / radius**2

    def inverse(self, value: np.ndarray) -> np.ndarray:
        shifted, rest = (value - self.median) / self.width + self.lean, 1 - self.lean**2
        return (shifted - self.lean * np.sqrt(shifted**2 + rest)) / rest


class Funnel(NamedTuple):
    """A part of the log density that goes as 1/scale², in whitened coordinates.

    Along `axes` (n, r) it holds this `share` (r,) of the curvature, and has this `slope` (r,).
    """

    axes: Any
    share: np.ndarray
    slope: np.ndarray

    def at(self, log_change: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The part's factor (B, 1), and the width and centre (B, r) that it leads to."""
        factor = np.exp(-2 * log_change.clip(-_FARTHEST, _FARTHEST))[:, None]
        variance = 1 / (1 + (factor - 1) * self.share)
        return factor, np.sqrt(variance), (factor - 1) * self.slope * variance

    def padded(self, count: int) -> "Funnel":
        """The same with `count` axes, of which the further ones do nothing."""
        more = count - len(self.share)
        return Funnel(*(np.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, more)]) for a in self))


class Places(NamedTuple):
    """Where in a point the `scales` are, and the `rest` that moves.

    Some of those are logits of `fractions`, and some are `periodic`.
    """

    rest: np.ndarray
    scales: np.ndarray
    fractions: np.ndarray
    periodic: np.ndarray


@dataclass(eq=False)
class Frame:
    """An invertible map from coordinates (B, dimension) to points (B, size) around a `centre`.

    Places that are neither scales nor among the rest stay at the centre's values.
    """

    places: Places
    centre: np.ndarray
    root: Any
    inverse_root: Any
    metric: Any
    inverse_metric: Any
    log_volume: Any
    skew: Skew
    funnels: list[Funnel]

    @classmethod
    def by_row(cls, frames: Sequence["Frame"], chosen: np.ndarray) -> "Frame":
        """One map that takes each row of its coordinates through the frame `chosen` (B,) for it."""
        numbers, which = np.unique(chosen, return_inverse=True)
        frames = [frames[number] for number in numbers]
        if len(frames) == 1:
            return frames[0]

        groups = _grouped(which)

        def stacked(arrays: Sequence[Any]) -> np.ndarray:
            return np.array(arrays)[which]

        def product(matrices: Sequence[np.ndarray]) -> Any:
            if all(matrix is matrices[0] for matrix in matrices):
                return matrices[0]
            return _MatrixByRow(matrices, *groups)

        names = ("root", "inverse_root", "metric", "inverse_metric")
        funnels = []
        for alike in zip(*(frame.funnels for frame in frames), strict=True):
            axes, share, slope = zip(*alike, strict=True)
            funnels.append(Funnel(product(axes), stacked(share), stacked(slope)))
        return cls(
            frames[0].places,
            stacked([frame.centre for frame in frames]),
            **{name: product([getattr(frame, name) for frame in frames]) for name in names},
            log_volume=stacked([frame.log_volume for frame in frames]),
            skew=Skew(*stacked([frame.skew for frame in frames]).swapaxes(0, 1)),
            funnels=funnels,
        )

    @property
    def dimension(self) -> int:
        return len(self.places.rest) + len(self.places.scales)

    def points(
        self, coordinates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """Points, log Jacobians (B,), and the map from the target's gradient to that in these."""
        (rest, scales, fractions, periodic), mixed = self.places, coordinates @ self.metric
        white, (log_change, gain, bend) = mixed[:, : len(rest)], self.skew.at(mixed[:, len(rest) :])
        log_jacobian, steps = self.log_volume + np.log(gain).sum(1), []
        for n, funnel in enumerate(self.funnels):
            factor, width, centre = funnel.at(log_change[:, n])
            along = white @ funnel.axes
            white = white + ((width - 1) * along + centre) @ funnel.axes.T
            log_jacobian += np.log(width).sum(1)
            steps.append((n, funnel, factor, width, along))
        points = np.zeros((len(mixed), len(periodic)))
        points[:, rest], points[:, scales] = white @ self.root, log_change
        # Near 0 or 1, a step inwards is taken in the fraction itself, not in its steep logit.
        side = self._sides()
        inwards = np.maximum(-side * points[:, fractions], 0)
        points[:, fractions] += (inwards - np.log1p(inwards)) / side
        log_jacobian -= np.log1p(inwards).sum(1)

        def pullback(gradient: np.ndarray) -> np.ndarray:
            gradient = gradient.copy()
            gradient[:, fractions] = (gradient[:, fractions] + side * (inwards > 0)) / (1 + inwards)
            on_white, on_scales = gradient[:, rest] @ self.root, gradient[:, scales]
            for n, funnel, factor, width, along in reversed(steps):
                on_axes, variance = on_white @ funnel.axes, width * width
                rate = funnel.share * (on_axes * along * width + 1)
                rate -= 2 * on_axes * funnel.slope * variance
                on_scales[:, n] += (factor * variance * rate).sum(1)
                on_white = on_white + ((width - 1) * on_axes) @ funnel.axes.T
            return np.concatenate([on_white, on_scales * gain + bend / gain], 1) @ self.metric.T

        return points + self.centre, log_jacobian, pullback

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `points`, with each angle taken within ±π of the centre."""
        (rest, scales, fractions, periodic), offset = self.places, points - self.centre
        offset = np.where(periodic, wrap(offset), offset)
        side = self._sides()
        inwards = np.maximum(-side * offset[:, fractions], 0)
        offset[:, fractions] += (inwards - np.expm1(inwards)) / side
        white, log_change = offset[:, rest] @ self.inverse_root, offset[:, scales]
        for n, funnel in reversed(list(enumerate(self.funnels))):
            _, width, centre = funnel.at(log_change[:, n])
            along = white @ funnel.axes
            white = white + ((along - centre) / width - along) @ funnel.axes.T
        return np.concatenate([white, self.skew.inverse(log_change)], 1) @ self.inverse_metric

    def _sides(self) -> np.ndarray:
        """For each fraction at the centre: −1 at 0, 1 at 1, and next to nothing halfway."""
        side = np.tanh(self.centre[..., self.places.fractions] / 2)
        return side + np.copysign(1e-6, side)

    def sd_steps(self, size: float) -> np.ndarray:
        """Points `size` sd from the centre along each axis, at fixed scales."""
        points = np.tile(self.centre, (len(self.root), 1))
        points[:, self.places.rest] += size * self.root
        return points


def stretch(frames: Sequence[Frame], axes: np.ndarray, factors: np.ndarray) -> None:
    """Widen `frames` of one metric by `factors` along the orthonormal columns of `axes`."""
    metric, inverse = frames[0].metric, frames[0].inverse_metric
    metric = metric + (axes * (factors - 1)) @ (axes.T @ metric)
    inverse = inverse + (inverse @ axes * (1 / factors - 1)) @ axes.T
    for frame in frames:
        frame.metric, frame.inverse_metric = metric, inverse
        frame.log_volume += float(np.log(factors).sum())


def stretches(moves: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Axes and factors that make the `changes` of the gradient as large as the `moves`.

    The solution Σ of Σ·cov(changes)·Σ = cov(moves) is exact for a Gaussian, whatever the sampling
    noise, and does not see the distance between modes.
    """
    ridge = (_RIDGE[0] + _RIDGE[1] * len(moves)) * np.mean(moves**2)
    if 2 * len(moves) >= moves.shape[1]:
        return _stretches(moves, changes, ridge)
    span = np.linalg.qr(np.r_[moves, changes].T)[0]  # beyond which nothing stretches
    axes, factors = _stretches(moves @ span, changes @ span, ridge)
    return span @ axes, factors


def _stretches(
    moves: np.ndarray, changes: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray]:
    ridge = least * np.eye(moves.shape[1])
    sizes, axes = np.linalg.eigh(changes.T @ changes + ridge)
    root, inverse_root = (axes * sizes**0.5) @ axes.T, (axes * sizes**-0.5) @ axes.T
    sizes, axes = np.linalg.eigh(root @ (moves.T @ moves + ridge) @ root)
    variances, axes = np.linalg.eigh(inverse_root @ (axes * sizes**0.5) @ axes.T @ inverse_root)
    matters = np.abs(np.log(variances)) > _LEAST_STRETCH
    return axes[:, matters], np.sqrt(variances[matters]).clip(*_STRETCH_RANGE)


def _grouped(which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A table of the rows with each value of `which`, padded to one length, and each row's cell."""
    order, counts = np.argsort(which, kind="stable"), np.bincount(which)
    cells = np.empty_like(which)
    cells[order] = np.arange(len(which)) - (np.cumsum(counts) - counts)[which[order]]
    cells += which * counts.max()
    table = np.zeros(len(counts) * counts.max(), int)
    table[cells] = np.arange(len(which))
    return table.reshape(len(counts), -1), cells


class _MatrixByRow:
    """``rows @ this`` multiplies each row by the one of `matrices` that `_grouped` gives it."""

    __array_ufunc__ = None  # so that NumPy leaves the product to this class

    def __init__(self, matrices: Any, table: np.ndarray, cells: np.ndarray) -> None:
        self._matrices, self._table, self._cells = matrices, table, cells

    @cached_property
    def _stack(self) -> np.ndarray:
        return np.asarray(self._matrices)

    @cached_property
    def T(self) -> "_MatrixByRow":
        return _MatrixByRow(
            np.ascontiguousarray(self._stack.swapaxes(1, 2)), self._table, self._cells
        )

    def __rmatmul__(self, rows: np.ndarray) -> np.ndarray:
        product = rows.take(self._table, 0) @ self._stack
        return product.reshape(self._table.size, product.shape[-1]).take(self._cells, 0)

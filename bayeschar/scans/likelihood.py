"""The scans' likelihoods of V, tabulated as cubic pieces so that a sampler can afford them."""

from typing import NamedTuple

import numpy as np

from bayeschar.scans.points import TINY

KNOTS = 48
_REACH = 1.25  # every table covers at least −this to this, unless a mean count turns negative
_REACH_SD, _WIDEST_MARGIN = 8, 0.05  # and this many sd about the best V, each at most this share
_MOST_SD, _MOST_CENTRE, _MOST_POLE = 0.5, 1.5, 10.0  # keep a blank scan's knots where V can be
_NEAREST_TO_POLE = 1 / 200  # of the way from the best V, since the slope there is infinite
_TAIL = -4  # the log-likelihood below which knots are too sparse to trust their slopes
_LEAST_BEND = 20.0  # of the parabola beyond the table, which turns a sampler back


class Grid(NamedTuple):
    """Knots in V for S scans, even in ``asinh((log(pole − V) − middle) / scale)``.

    They crowd around each scan's best V, and again towards the `pole`, the V at which the expected
    count at the bottom of the dip is zero and the log-likelihood is singular.
    """

    pole: np.ndarray
    middle: np.ndarray
    scale: np.ndarray
    start: np.ndarray
    step: np.ndarray

    @classmethod
    def around(cls, centre: np.ndarray, sd: np.ndarray, pole: np.ndarray) -> "Grid":
        sd = sd.clip(1e-12, _MOST_SD)
        pole = np.minimum(pole, _MOST_POLE)
        centre = np.minimum(centre, np.minimum(pole - sd / 2, _MOST_CENTRE))
        gap = pole - centre
        margin = _REACH_SD * np.minimum(sd, _WIDEST_MARGIN * np.maximum(1, abs(centre)))
        lowest = np.minimum(-_REACH, centre - margin)
        highest = np.minimum(np.maximum(_REACH, centre + margin), pole - _NEAREST_TO_POLE * gap)
        middle, scale = np.log(gap), np.minimum(sd / gap, 1)
        start, end = (np.arcsinh((np.log(pole - v) - middle) / scale) for v in (lowest, highest))
        return cls(pole, middle, scale, start, (end - start) / (KNOTS - 1))

    @property
    def knots(self) -> np.ndarray:
        """Rising, shape (S, KNOTS)."""
        even = self.start + self.step * np.arange(KNOTS)[:, None]
        return (self.pole - np.exp(self.middle + self.scale * np.sinh(even))).T

    def piece(self, v: np.ndarray) -> np.ndarray:
        """The number of knots below each v (..., S)."""
        x = (np.log(np.fmax(self.pole - v, TINY)) - self.middle) / self.scale
        even = np.copysign(np.log(abs(x) + np.sqrt(x * x + 1)), x)  # np.arcsinh is far slower
        return ((even - self.start) / self.step + 1).clip(0, KNOTS).astype(np.intp)


class Likelihood:
    """Each scan's log-likelihood of V. Call it with v (..., S) for (logp, d logp / dv).

    logp is 0 at its maximum, has a continuous slope, and falls as a parabola beyond the table.
    `centre` (S,) is the most likely V and `sd` the root-mean-square distance from it.
    """

    def __init__(self, grid: Grid, logp: np.ndarray, slope: np.ndarray) -> None:
        knots = grid.knots
        logp = logp - logp.max(1, keepdims=True)
        self._grid = grid
        self._offsets = np.arange(len(knots)) * (KNOTS + 1)
        pieces = _cubic_pieces(knots, logp, _without_overshoot(knots, logp, slope))
        self.centre, top = _summit(pieces, knots)
        pieces[1] -= top[:, None]
        self._pieces = pieces.reshape(5, -1)
        self.sd = self._spread(knots)

    def __call__(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        origin, a, b, c, d = self._pieces.take(self._grid.piece(v) + self._offsets, axis=1)
        t = v - origin
        cubic = t * d
        inner = c + cubic
        secant = b + t * inner
        return a + t * secant, secant + t * (inner + cubic)

    def _spread(self, knots: np.ndarray) -> np.ndarray:
        shares = np.array([1, 3, 5, 7])[:, None, None] / 8  # the midpoint rule, four to a piece
        widths = np.diff(knots).T
        v = knots.T[:-1] + shares * widths
        mass = np.exp(self(v)[0]) * widths + TINY
        return np.sqrt((mass * (v - self.centre) ** 2).sum((0, 1)) / mass.sum((0, 1)))


def _without_overshoot(knots: np.ndarray, logp: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Fritsch and Carlson's limit on the slopes, so that no tail bulges into a false mode."""
    secant = abs(np.diff(logp) / np.diff(knots))
    beside = np.pad(secant, ((0, 0), (1, 1)), constant_values=np.inf)
    limit = np.where(logp < _TAIL, 3 * np.minimum(beside[:, :-1], beside[:, 1:]), np.inf)
    return slope.clip(-limit, limit)


def _cubic_pieces(knots: np.ndarray, logp: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Origin and four coefficients of each Hermite piece and of both tails: (5, S, KNOTS + 1)."""
    width = np.diff(knots)
    secant = np.diff(logp) / width
    left, right = slope[:, :-1], slope[:, 1:]
    square, cube = (3 * secant - 2 * left - right) / width, (left + right - 2 * secant) / width**2
    inner = np.stack([knots[:, :-1], logp[:, :-1], left, square, cube])
    tails = []
    for end, outward in ((0, -1), (-1, 1)):
        own = (left - right)[:, end] / width[:, end] / 2
        # A likelihood that still rises at the table's end must turn over before it gains 1/16.
        turning = 4 * np.maximum(outward * slope[:, end], 0) ** 2
        bend = np.maximum(np.maximum(own, turning), _LEAST_BEND)
        tails.append(np.stack([knots[:, end], logp[:, end], slope[:, end], -bend, 0 * bend]))
    return np.concatenate([tails[0][..., None], inner, tails[1][..., None]], axis=2)


def _summit(pieces: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each table is highest, and its value there. A level table has its summit at 0."""
    origin, a, b, c, d = pieces
    low = np.zeros_like(origin)
    low[:, 0] = -np.inf
    high = np.pad(np.diff(knots), ((0, 0), (1, 1)), constant_values=((0, 0), (0, np.inf)))
    below = np.sqrt(np.maximum(c * c - 3 * b * d, 0)) - c
    t = np.divide(b, below, out=np.zeros_like(b), where=below > 0).clip(low, high)
    value = a + t * (b + t * (c + t * d))
    best = np.arange(len(knots)), value.argmax(1)
    level = np.ptp(a, axis=1) < 1e-6
    return np.where(level, 0.0, (origin + t)[best]), value[best]

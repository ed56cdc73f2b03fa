"""Sets of phases that explain the visibilities, built up entry by entry.

Each visibility gives the cosine of a sum of four phases. Once three are known it leaves two values
for the fourth, and a beam of the best partial solutions carries such choices until later
measurements decide them. No order of ports or set of scans is assumed.
"""

import numpy as np

from bayeschar.bayes.engine.search.loops import Loops
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.two_photon import LOOP_SIGNS

GRID = np.linspace(-np.pi, np.pi, 36, endpoint=False)
WIDTH, REACH = 96, 20.0  # partial solutions are kept up to this number, and this far from the best
MOST_LOOPS = 12  # more measurements of one entry add time, and decide nothing more
BRANCHES = 3  # two signs, and one more minimum that noise may have made
_EARLIER_ERROR = 0.07  # rad; the phases that are already set are not exact
_JITTER = 0.3  # of each measurement's worth, so that every run takes the entries in a new order
_SEEN, _SEEN_LATER = 1.0, 4.0  # information that fixes a phase now; that will rank guesses later
_TAILS = 6.0  # degrees of freedom of a miss, so that one wrong measurement cannot decide
_OFF_AXIS = 0.3  # the sine above which a phase tells U from U*
_WORTH_BY_MISSING = np.array([0, 1, 1e-2, 1e-3, 1e-4])  # loops that lack one phase come first


def beam_phases(data: Data, loops: Loops, gamma: float, rng: np.random.Generator) -> np.ndarray:
    """Sets of phases (B, n·k), best first."""
    largest = loops.reach(gamma)
    sd = np.hypot(loops.sd, _EARLIER_ERROR * largest)
    information = (largest / sd) ** 2 * rng.lognormal(0, _JITTER, len(sd))
    known = data.gauge.mask.ravel()
    phases, cost = np.zeros((1, known.size)), np.zeros(1)
    is_real = bool(loops.of_photons.all())  # only they leave the mirror image open
    while not known.all():
        entry, rows = _next_entry(loops.entries, known, information)
        known[entry] = True
        if information[rows].sum() < _SEEN:
            if information[(loops.entries == entry).any(1)].sum() < _SEEN_LATER:
                phases[:, entry] = rng.uniform(-np.pi, np.pi, len(phases))
                continue
            values = np.tile(GRID[::3] + rng.uniform(0, 0.5), (len(phases), 1))
            added = rng.uniform(0, 0.5, values.shape)  # guesses round the circle, in random order
        else:
            loop = loops.angles(phases, rows)
            sign = (loops.entries[rows] == entry) @ LOOP_SIGNS
            cosine = np.cos(loop[:, None, :] + sign * GRID[:, None])
            miss = (loops.observed[rows] + largest[rows] * cosine) / sd[rows]
            values, added = _minima(_TAILS / 2 * np.log1p(miss**2 / _TAILS).sum(-1))
        if is_real and np.abs(np.sin(values[np.isfinite(added)])).max() > _OFF_AXIS:
            added[np.sin(values) < -_OFF_AXIS] = np.inf  # the mirror images
            is_real = False
        total = (cost[:, None] + added).ravel()
        keep = np.argsort(total)[:WIDTH]
        keep = keep[total[keep] < total.min() + REACH]
        phases, cost = phases[keep // values.shape[1]], total[keep]
        phases[:, entry] = values.ravel()[keep]
    return phases


def _next_entry(
    entries: np.ndarray, known: np.ndarray, information: np.ndarray
) -> tuple[int, np.ndarray]:
    """The unknown entry that the known ones tell most about, and the measurements that do so."""
    unknown = ~known[entries]
    missing = unknown.sum(1)
    worth = np.log1p(information) * _WORTH_BY_MISSING[missing]
    score = np.bincount(entries.ravel(), np.repeat(worth, 4), known.size)
    entry = int(np.where(known, -1, score).argmax())
    loops = np.flatnonzero((missing == 1) & (entries == entry).any(1))
    return entry, loops[np.argsort(-information[loops])[:MOST_LOOPS]]


def _minima(profile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Places and depths of the lowest local minima of each row; missing ones are infinite."""
    left, right = np.roll(profile, 1, -1), np.roll(profile, -1, -1)
    shift = (0.5 * (left - right) / np.maximum(left + right - 2 * profile, 1e-12)).clip(-1, 1)
    depth = np.where(
        (profile <= left) & (profile <= right), profile - 0.25 * (left - right) * shift, np.inf
    )
    best = np.argsort(depth, -1)[:, :BRANCHES]
    places = GRID + shift * (GRID[1] - GRID[0])
    return np.take_along_axis(places, best, -1), np.take_along_axis(depth, best, -1)

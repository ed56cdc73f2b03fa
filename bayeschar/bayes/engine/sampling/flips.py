"""Metropolis moves that change the sign of single phases, many at a time.

Without unitarity, k open signs make 2ᵏ modes, too many to list. Turning one entry so that the phase
sum of one measurement changes sign leaves that measurement as it was, preserves volume, and is its
own inverse. Entries that share no measurement are accepted or refused independently.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.two_photon import LOOP_SIGNS
from bayeschar.optics.matrices import wrap

Visibility = Callable[[np.ndarray], np.ndarray]
"""From points (B, size) to the visibilities (B, M) that they predict."""

HOPELESS = -25.0
"""A flip that changes the log-likelihood by less than this at every mode is not tried."""
GROUPS_A_SWEEP = 3  # more would cost more than the Hamiltonian step beside them
_LOOPS_AN_ENTRY, _LEAST_CONTRAST = (
    2,
    2.0,
)  # its sharpest measurements, if they see it at this many sd
_TYPICAL_NOISE = 0.03  # of a visibility without a sigma; a proposal need not know it exactly
_MODES_TRIED, _FLIPS_AT_ONCE = 4, 64
_WALKERS, _WALKS = 32, 4  # enough sweeps to see a share of `_READILY`
_NEAR, _READILY = 2.5, 0.05  # in sd, as modes are told apart; the share of sweeps that end there


class Flips:
    """The flips of the `phases` (indices in a point) that are worth trying near some `centres`."""

    @classmethod
    def near(
        cls,
        centres: np.ndarray,
        data: Data,
        phases: np.ndarray,
        visibility: Visibility,
        is_dark: np.ndarray,
    ) -> "Flips | None":
        """None if no flip could succeed. An entry that `is_dark` is not among the `phases`."""
        can_flip = phases.size and data.on_device.any()
        flips = cls(centres, data, phases, visibility, is_dark) if can_flip else None
        return flips if flips and flips.groups else None

    def __init__(
        self,
        centres: np.ndarray,
        data: Data,
        phases: np.ndarray,
        visibility: Visibility,
        is_dark: np.ndarray,
    ) -> None:
        self._data, self._phases, self._visibility = data, phases, visibility
        cells, free = data.block.size, ~(data.gauge.mask | is_dark).ravel()
        loops = np.zeros((len(data.ports), cells))
        is_lit = data.on_device & ~is_dark.ravel()[data.entries].any(1)
        np.put_along_axis(loops, data.entries, LOOP_SIGNS * is_lit[:, None], 1)
        sd = np.hypot(data.sd, _TYPICAL_NOISE * data.noisy)
        contrast = np.abs(loops.T) * data.largest_visibility / sd
        rows = np.argsort(-contrast, 1)[:, :_LOOPS_AN_ENTRY].ravel()
        entries = np.repeat(np.arange(cells), len(rows) // cells)
        useful = contrast[entries, rows] > _LEAST_CONTRAST
        entries, rows = entries[useful], rows[useful]

        nudged = np.exp(1e-3j * np.eye(cells)).reshape(cells, *data.block.shape)
        turns = np.round(1e3 * np.angle(data.gauge.fix(nudged))).reshape(cells, cells)[:, free]
        self._all_loops, self._loops = csr_array(loops[:, free]), loops[rows][:, free]
        self._turns = -2 * loops[rows, entries, None] * turns[entries]
        self._touched = np.abs(loops.T[entries])
        self.groups = self._independent_groups(self._promising(centres[:_MODES_TRIED]))

    def propose(
        self, points: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """New points by a sweep that is reversible for the two-photon likelihood, and its change.

        The caller accepts them by whatever else in the density has changed.
        """
        phases, reach = points[:, self._phases], self._reach(points)
        before = current = self._pointwise(phases, reach)
        for number in rng.permutation(len(self.groups))[:GROUPS_A_SWEEP]:
            group = self.groups[number]
            trial = self._pointwise(self._flipped(phases, group, 1.0), reach)
            gain = (trial - current) @ self._touched[group].T
            # Barker's rule: with Metropolis's, two equal modes would alternate for ever.
            accepted = rng.logistic(size=gain.shape) < gain
            phases = self._flipped(phases, group, accepted)
            current = np.where(accepted @ self._touched[group] > 0, trial, current)
        flipped = points.copy()
        flipped[:, self._phases] = wrap(phases)
        return flipped, (current - before).sum(1)

    def lead_to(
        self, start: np.ndarray, ends: np.ndarray, sd: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Whether flips alone readily take `start` to each of `ends`. `sd` is each coordinate's."""
        points, near = np.tile(start, (_WALKERS, 1)), _NEAR * sd[self._phases]
        differs = abs(wrap(ends - start))[:, self._phases] > near
        arrivals = np.zeros(len(ends))
        for _ in range(_WALKS):
            points = self.propose(points, rng)[0]
            misses = abs(wrap(ends[:, None] - points))[..., self._phases] > near
            arrivals += np.mean(~(misses & differs[:, None]).any(-1), 1) / _WALKS
        return differs.any(1) & (arrivals > _READILY)

    def _reach(self, points: np.ndarray) -> np.ndarray:
        """The visibilities if all phases were 0, which no flip changes."""
        level = points.copy()
        level[:, self._phases] = 0
        return self._visibility(level)

    def _pointwise(self, phases: np.ndarray, reach: np.ndarray) -> np.ndarray:
        predicted = reach * np.cos(self._all_loops @ phases.T).T
        variance = _TYPICAL_NOISE**2 * self._data.noisy
        return self._data.two_photon.chi2(predicted, variance) / (-2 * self._data.inflation)

    def _flipped(
        self, phases: np.ndarray, flips: np.ndarray, chosen: np.ndarray | float
    ) -> np.ndarray:
        return phases + (phases @ self._loops[flips].T * chosen) @ self._turns[flips]

    def _promising(self, centres: np.ndarray) -> np.ndarray:
        flips = np.arange(len(self._loops))
        promising = np.zeros(len(flips), bool)
        for phases, reach in zip(centres[:, self._phases], self._reach(centres), strict=True):
            least = self._pointwise(phases, reach).sum() + HOPELESS
            for some in np.array_split(flips, 1 + len(flips) // _FLIPS_AT_ONCE):
                flipped = phases + (self._loops[some] @ phases)[:, None] * self._turns[some]
                promising[some] |= self._pointwise(flipped, reach).sum(1) > least
        return flips[promising]

    def _independent_groups(self, flips: np.ndarray) -> list[np.ndarray]:
        groups: list[list[int]] = []
        used: list[np.ndarray] = []
        for flip in flips:
            clashes = [taken @ self._touched[flip] > 0 for taken in used]
            number = [*clashes, False].index(False)
            if number == len(groups):
                groups.append([])
                used.append(np.zeros(self._touched.shape[1]))
            groups[number].append(flip)
            used[number] += self._touched[flip]
        return [np.array(group) for group in groups]

"""Metropolis moves that change the sign of single phases, many at a time.

Without unitarity, k open signs make 2ᵏ modes, too many to list. Turning one entry so that the phase
sum of one measurement changes sign leaves that measurement as it was, preserves volume, and is its
own inverse. Entries that share no measurement are accepted or refused independently.
"""

import numpy as np

from bayeschar.bayes.data import LOOP_SIGNS, Data
from bayeschar.bayes.sampling.target import Target
from bayeschar.optics.matrices import wrap

HOPELESS = -25.0
"""A flip that changes the log-likelihood by less than this at every mode is not tried."""
GROUPS_A_SWEEP = 3


class Flips:
    """The flips worth trying near the `centres` (modes, size) of `target`."""

    def __init__(self, data: Data, target: Target, centres: np.ndarray) -> None:
        self._target, self._phases = target, target.slices["phase"]
        cells, free = data.modes**2, ~data.gauge.mask.ravel()
        loops = np.zeros((len(data.ports), cells))
        np.put_along_axis(loops, data.entries, LOOP_SIGNS * data.on_device[:, None], 1)
        telling = np.abs(loops.T) * data.swing / np.hypot(data.sd, 0.03 * data.noisy)
        rows = np.argsort(-telling, 1)[:, :2].ravel()
        entries = np.repeat(np.arange(cells), len(rows) // cells)
        useful = telling[entries, rows] > 2
        entries, rows = entries[useful], rows[useful]

        nudged = np.exp(1e-3j * np.eye(cells)).reshape(cells, data.modes, data.modes)
        turns = np.round(1e3 * np.angle(data.gauge.fix(nudged))).reshape(cells, cells)[:, free]
        self._loops = loops[rows][:, free]
        self._turns = -2 * loops[rows, entries, None] * turns[entries]
        self._touched = np.abs(loops.T[entries])
        self.groups = self._independent_groups(self._promising(centres[:4]))

    def propose(
        self, points: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """New points by a sweep that is reversible for the two-photon likelihood, and its change.

        The caller accepts them by whatever else in the density has changed.
        """
        before = current = self._pointwise(points)
        for number in rng.permutation(len(self.groups))[:GROUPS_A_SWEEP]:
            group = self.groups[number]
            trial = self._pointwise(self._flipped(points, group, 1.0))
            gain = (trial - current) @ self._touched[group].T
            # Barker's rule: with Metropolis's, two equal modes would alternate for ever.
            accepted = rng.logistic(size=gain.shape) < gain
            points = self._flipped(points, group, accepted)
            current = np.where(accepted @ self._touched[group] > 0, trial, current)
        return points, (current - before).sum(1)

    def _pointwise(self, points: np.ndarray) -> np.ndarray:
        return self._target.values(points, "two_photon")[0]

    def _flipped(
        self, points: np.ndarray, flips: np.ndarray, chosen: np.ndarray | float
    ) -> np.ndarray:
        flipped, phases = points.copy(), points[:, self._phases]
        turn = (phases @ self._loops[flips].T * chosen) @ self._turns[flips]
        flipped[:, self._phases] = wrap(phases + turn)
        return flipped

    def _promising(self, centres: np.ndarray) -> np.ndarray:
        flips = np.arange(len(self._loops))
        promising = np.zeros(len(flips), bool)
        for centre in centres if flips.size else ():
            flipped = self._flipped(np.tile(centre, (len(flips), 1)), flips, np.eye(len(flips)))
            gain = self._pointwise(flipped).sum(1) - self._pointwise(centre[None]).sum()
            promising |= gain > HOPELESS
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

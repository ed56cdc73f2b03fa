"""What the rough search sees of the data: cosines of sums of four phases."""

from dataclasses import dataclass, fields

import numpy as np

from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.fringes import Contrasts
from bayeschar.bayes.model.two_photon import LOOP_SIGNS

# Errors that a rough fit leaves out: offsets of γ, relative; a missing sigma; and the least.
_UNEVEN_GAMMA, _UNSTATED_SD, _LEAST_SD = 0.01, 0.04, 0.002
_FRINGE_SCATTER = 0.03  # rad, between real sweeps


@dataclass(frozen=True, eq=False)
class Loops:
    """L measurements ``observed = −largest · cos(sum of the phases at entries − offset)``.

    The first are the two-photon data. They are `of_photons`, and have a further factor γ. Each
    fringe then adds two, for the cosine and the sine of its phase. The calibration is not used.
    """

    entries: np.ndarray
    largest: np.ndarray
    offset: np.ndarray
    observed: np.ndarray
    sd: np.ndarray
    of_photons: np.ndarray
    is_used: np.ndarray

    @classmethod
    def of(cls, data: Data) -> "Loops":
        parts = [_of_photons(data), *(_of_fringes(data, rows) for rows in data.of_fringes[:1])]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def reach(self, gamma: np.ndarray | float) -> np.ndarray:
        """The size of each cosine at this γ."""
        return self.largest * np.where(self.of_photons, gamma, 1)

    def angles(self, phases: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The arguments of the cosines (B, L), for flat `phases` (B, n·k or more)."""
        return phases[:, self.entries[rows]] @ LOOP_SIGNS - self.offset[rows]


def _of_photons(data: Data) -> Loops:
    """The errors include those that the moduli's shot noise gives the visibilities."""
    singles, largest = data.singles, data.largest_visibility
    relative = (singles.counts + singles.dark + 1) / (singles.exposure * singles.power) ** 2
    variance = largest**2 * (1 - largest**2) * relative.ravel()[data.entries].sum(1) / 4
    variance += (_UNEVEN_GAMMA * largest) ** 2 + _UNSTATED_SD**2 * data.noisy + _LEAST_SD**2
    sd, every = np.sqrt(data.sd**2 + variance), np.ones(len(largest), bool)
    return Loops(data.entries, largest, 0 * sd, data.observed, sd, every, data.on_device)


def _of_fringes(data: Data, contrasts: Contrasts) -> Loops:
    cells = data.block.cells(contrasts.entries)
    rows, size = cells[:, 0] != cells[:, 2], contrasts.size
    sd = np.hypot(contrasts.sd[1::2].repeat(2), _FRINGE_SCATTER * size)
    columns = cells[:, [1, 2, 0, 3]], size, -np.angle(-contrasts.gain), contrasts.observed, sd
    every = np.ones(rows.sum(), bool)
    return Loops(*(column[rows] for column in columns), ~every, every)  # type: ignore[call-arg]

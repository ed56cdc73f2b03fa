"""The scans' far-delay levels, as a second measurement of the amplitudes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeschar.bayes.singles import PooledSingles
from bayeschar.data.likelihood import Measurement, Slopes, Unknown
from bayeschar.optics import Block
from bayeschar.optics.ports import Ports, path_entries
from bayeschar.scans import ScanFit

INCOMPARABLE = 0.25
"""Levels that miss the singles by this typical share were not counted alike, and say nothing."""
_VAGUEST = 0.1  # a level with a larger relative error adds nothing, and is not Gaussian
_STRAY_SD, _STRAY_SHARE = 8.0, 0.15  # a level this far from the rest had another time or detector
_SD_PER_MEDIAN = 1.48  # of the absolute value of a Gaussian


@dataclass(frozen=True, eq=False, kw_only=True)
class Levels(Measurement):
    """Eq. 12 at a large delay: ``gain · (|T₀T₁|² + |T₂T₃|²)`` coincidences a second.

    The detectors have the singles' efficiencies, and each pair of inputs has its own brightness.
    `scans` numbers the rows among the scans. `members` says, for each of those three unknowns,
    which of its values each row takes.
    """

    name = "levels"
    gain: np.ndarray
    scans: np.ndarray
    members: dict[str, np.ndarray]
    labels: tuple[str, ...]

    @cached_property
    def unknowns(self) -> dict[str, Unknown]:
        return {name: Unknown(positive=True, response=r) for name, r in self.members.items()}

    def predict(self, factors: np.ndarray, **unknowns: np.ndarray) -> np.ndarray:
        return self.slopes(factors, **unknowns)[0]

    def slopes(self, factors: np.ndarray, **unknowns: np.ndarray) -> Slopes:
        gain, power = self.gain, factors.real**2 + factors.imag**2
        for value in unknowns.values():
            gain = gain * value
        partner = gain[..., None] * power.take([1, 0, 3, 2], -1)
        level = power[..., 0] * partner[..., 0] + power[..., 2] * partner[..., 2]
        return level, 2 * partner * factors, {name: level / v for name, v in unknowns.items()}

    def describe(self, row: int) -> str:
        return self.labels[row]


def comparable_levels(fits: Sequence[ScanFit], singles: PooledSingles, block: Block) -> Levels | None:
    """The levels that can be compared within a pair of inputs, or None if there are none."""
    if not fits:
        return None
    ports: list[Ports] = [fit.scan.ports for fit in fits]
    level, relative_sd = np.transpose([fit.far_rate for fit in fits])
    cells = block.entries(ports)
    efficiency, power = singles.efficiency.ravel()[cells], singles.power.ravel()[cells]
    gain = efficiency[:, 0] * efficiency[:, 1]
    ratio = np.log(level / gain / (power[:, 0] * power[:, 1] + power[:, 2] * power[:, 3]))
    pairs = np.unique([p.inputs for p in ports], axis=0, return_inverse=True)[1].ravel()

    def with_company(rows: np.ndarray) -> np.ndarray:
        return rows[np.bincount(pairs[rows], minlength=len(pairs))[pairs[rows]] > 1]

    rows = with_company(np.flatnonzero(relative_sd < _VAGUEST))
    if not rows.size:
        return None
    brightness = np.array([np.median(ratio[rows[pairs[rows] == pair]]) for pair in pairs[rows]])
    miss = abs(ratio[rows] - brightness)
    typical = _SD_PER_MEDIAN * np.median(miss[miss > 0]) if miss.any() else 0.0
    gain[rows] *= np.exp(brightness)
    limit = np.maximum(_STRAY_SD * np.maximum(typical, relative_sd[rows]), _STRAY_SHARE)
    rows = with_company(rows[miss < limit])
    if typical > INCOMPARABLE or not rows.size:
        return None

    outputs, inputs = np.divmod(cells[rows, :2], block.shape[1])
    numbers = np.unique(pairs[rows], return_inverse=True)[1]
    return Levels(
        entries=path_entries([ports[row] for row in rows]),
        observed=level[rows],
        sd=(level * relative_sd)[rows],
        gain=gain[rows],
        scans=rows,
        members={
            "output_efficiency": np.eye(block.shape[0])[outputs].sum(1),
            "input_efficiency": np.eye(block.shape[1])[inputs].sum(1),
            "pair_brightness": np.eye(numbers.max() + 1)[numbers],
        },
        labels=tuple(f"the far-delay level of {ports[row]}" for row in rows),
    )

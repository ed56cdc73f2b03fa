"""The scans' far-delay levels, as a second measurement of the amplitudes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayeschar.bayes.model.bench import Distortion
from bayeschar.bayes.model.singles import PooledSingles
from bayeschar.experiment.likelihood import Measurement, Slopes, Unknown
from bayeschar.optics import Block
from bayeschar.optics.ports import path_entries
from bayeschar.scans import ScanFit

INCOMPARABLE = 0.25
"""Levels that miss the singles by this typical share were not counted alike, and say nothing."""
_VAGUEST = 0.1  # a level with a larger relative error adds nothing, and is not Gaussian
_STRAY_SD, _STRAY_SHARE = 8.0, 0.15  # a level this far from the rest had another time or detector
_MATCH_SD = 4.0  # within which a level is another scan's
_SWEEPS, _EXACT = 40, 1e-5  # of a robust fit; the miss of a level that it passes through
_SAME_DETECTORS = 0.3  # in levels: the weight of that belief, which only breaks ties
_SD_PER_MEDIAN = 1.48  # of the absolute value of a Gaussian


@dataclass(frozen=True, eq=False, kw_only=True)
class Levels(Measurement):
    """Eq. 12 at a large delay: ``gain · (|T₀T₁|² + |T₂T₃|²)`` coincidences a second.

    The efficiencies are the singles', and each pair of inputs has its own brightness.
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
        partner = gain[..., None] * power.swapaxes(-1, -2).take([1, 0, 3, 2], -2).swapaxes(-1, -2)
        level = power[..., 0] * partner[..., 0] + power[..., 2] * partner[..., 2]
        return level, (2 * partner) * factors, {name: level / v for name, v in unknowns.items()}

    def describe(self, row: int) -> str:
        return self.labels[row]


class OtherDetectors(Distortion):
    """The scans' detectors need not be the singles'. The errors are the log ratios of the two."""

    def bend(
        self, predicted: np.ndarray, error: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        factor = np.exp(error)
        bent = predicted * factor
        return bent, factor, bent


class LevelCheck:
    """Each scan's level against what the singles and the other scans predict.

    `miss` (S,) is the logarithm of that ratio, once each pair of inputs has its own brightness and
    each detector its own efficiency. It is NaN where there is nothing to compare.
    """

    def __init__(self, fits: Sequence[ScanFit], singles: PooledSingles, block: Block) -> None:
        self._ports, self._block = [fit.scan.ports for fit in fits], block
        self._level, self._sd = np.reshape([fit.far_rate for fit in fits], (-1, 2)).T
        self.miss, self._typical = np.full(len(fits), np.nan), 0.0
        if not fits:
            return
        self._cells = block.entries(self._ports)
        efficiency, power = (a.ravel()[self._cells] for a in (singles.efficiency, singles.power))
        self._gain = efficiency[:, 0] * efficiency[:, 1]
        ratio = np.log(self._level / self._gain / np.sum(power[:, ::2] * power[:, 1::2], 1))
        inputs = [ports.inputs for ports in self._ports]
        self._pairs = np.unique(inputs, axis=0, return_inverse=True)[1].ravel()
        rows = self._with_company(self._sd < _VAGUEST)
        if not rows.size:
            return
        pairs, outputs = self._pairs[rows], self._cells[rows, :2] // block.shape[1]
        brightness, detectors = _gains(ratio[rows], pairs, outputs, block.shape[0])
        self.miss[rows] = ratio[rows] - brightness[pairs] - detectors[outputs].sum(1)
        self._gain[rows] *= np.exp(brightness[pairs])
        # The fit passes through as many levels as it has unknowns.
        unknowns = len(np.unique(pairs)) + len(np.unique(outputs)) - 1
        if (sizes := np.sort(abs(self.miss[rows]))[unknowns:]).size:
            self._typical = _SD_PER_MEDIAN * float(np.median(sizes))

    def comparable(self) -> Levels | None:
        """The levels that were counted alike, if any were."""
        if not np.isfinite(self.miss).any() or self._typical > INCOMPARABLE:
            return None
        if not (rows := self._with_company(abs(self.miss) < self._limit)).size:
            return None
        outputs, inputs = np.divmod(self._cells[rows, :2], self._block.shape[1])
        numbers = np.unique(self._pairs[rows], return_inverse=True)[1]
        return Levels(
            entries=path_entries([self._ports[row] for row in rows]),
            observed=self._level[rows],
            sd=(self._level * self._sd)[rows],
            gain=self._gain[rows],
            scans=rows,
            members={
                "output_efficiency": np.eye(self._block.shape[0])[outputs].sum(1),
                "input_efficiency": np.eye(self._block.shape[1])[inputs].sum(1),
                "pair_brightness": np.eye(numbers.max() + 1)[numbers],
            },
            labels=tuple(f"the far-delay level of {self._ports[row]}" for row in rows),
        )

    def exchanged(self) -> list[int]:
        """Two scans that each have the other's level, while all the rest have their own."""
        rows = np.flatnonzero(abs(self.miss) > self._limit)
        if len(rows) != 2 or self._typical > _STRAY_SHARE / _MATCH_SD:
            return []
        gap = np.log(self._level[rows] / self._level[rows[::-1]])
        tolerance = _MATCH_SD * np.hypot(self._typical, self._sd[rows].max())
        return rows.tolist() if (abs(self.miss[rows] - gap) < tolerance).all() else []

    @property
    def _limit(self) -> np.ndarray:
        return np.maximum(_STRAY_SD * np.maximum(self._typical, self._sd), _STRAY_SHARE)

    def _with_company(self, chosen: np.ndarray) -> np.ndarray:
        """The `chosen` rows, less those that are the only one of their pair of inputs."""
        return np.flatnonzero(chosen & (np.bincount(self._pairs, chosen)[self._pairs] > 1))


def _gains(
    ratio: np.ndarray, pairs: np.ndarray, outputs: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The terms of each pair and of `count` outputs whose sums miss `ratio` least, unsquared."""
    columns, rows = np.c_[outputs, count + pairs], np.arange(len(ratio)).repeat(3)
    design = sparse.csr_array((np.ones(columns.size), (rows, columns.ravel())))
    weights, pulls = np.ones(len(ratio)), np.full(design.shape[1], _EXACT)
    pulls[:count] = _SAME_DETECTORS
    for _ in range(_SWEEPS):
        weighted = design.T * weights
        terms = np.linalg.solve((weighted @ design).toarray() + np.diag(pulls), weighted @ ratio)
        weights = 1 / (abs(ratio - design @ terms) + _EXACT)
        pulls[:count] = _SAME_DETECTORS / (abs(terms[:count]) + _EXACT)
    return terms[count:], terms[:count]

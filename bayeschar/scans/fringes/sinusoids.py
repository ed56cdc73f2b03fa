"""Sinusoids of one phase for all the outputs of a sweep, and the search for that phase."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeschar.experiment import Sweep

SEARCHED_POINTS = 400
"""A longer sweep is searched on so many of its points."""
_MOST_PERIODS = 50  # in a sweep of steps; each further one costs the search 12 trials
_LEAST_TURN, _TURN_STEP = np.pi / 2, 0.25  # rad from the middle of a sweep to its end
_TURNS, _CHIRPS = np.linspace(0.5, 1.6, 23), np.linspace(-0.5, 0.5, 21)  # 0.5 is a heater's square
_RIDGE = 1e-12  # keeps a fit solvable where the phases coincide


@dataclass(frozen=True, eq=False)
class Readings:
    """A sweep as a table: the `net` power (P, n) at each `setting` (P,) and each of `outputs`.

    `weight` (P, n) is 0 where nothing was read. A setting that was repeated has several rows.
    """

    outputs: np.ndarray
    setting: np.ndarray
    net: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, sweep: Sweep) -> "Readings":
        outputs, column = np.unique(sweep.output, return_inverse=True)
        is_new = np.r_[True, (np.diff(sweep.setting) != 0) | (np.diff(column) != 0)]
        repeat = np.arange(len(column)) - np.flatnonzero(is_new)[np.cumsum(is_new) - 1]
        keys, row = np.unique(np.c_[sweep.setting, repeat], axis=0, return_inverse=True)
        net, weight = np.zeros((2, len(keys), len(outputs)))
        net[row.ravel(), column], weight[row.ravel(), column] = sweep.power - sweep.dark, 1
        return cls(outputs, keys[:, 0], net, weight)

    @cached_property
    def progress(self) -> np.ndarray:
        """The settings, from −1 to 1."""
        return 2 * (self.setting - self.setting[0]) / np.ptp(self.setting) - 1

    def by_setting(self) -> "Readings":
        """With the rows of each repeated setting averaged."""
        setting, first = np.unique(self.setting, return_index=True)
        weight, total = (np.add.reduceat(a, first) for a in (self.weight, self.weight * self.net))
        return Readings(self.outputs, setting, total / (weight + 1e-300), weight)

    def at(self, rows: np.ndarray) -> "Readings":
        return Readings(self.outputs, *(a[rows] for a in (self.setting, self.net, self.weight)))

    def solve(
        self, basis: np.ndarray, net: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each output's coefficients (..., n, 3) of `basis` (..., P, 3), and their curvature."""
        products = (basis[..., :, None] * basis[..., None, :]).reshape(*basis.shape[:-1], 9)
        curvature = (self.weight.T @ products).reshape(*basis.shape[:-2], -1, 3, 3)
        curvature = curvature + _RIDGE * (curvature[..., :1, :1] + 1e-100) * np.eye(3)
        weighted = self.weight * (self.net if net is None else net)
        pull = weighted.swapaxes(-1, -2) @ basis
        return np.linalg.solve(curvature, pull[..., None])[..., 0], curvature

    def misses(self, basis: np.ndarray) -> np.ndarray:
        """The weighted residuals (..., P, n) of the best fit to `basis`."""
        return np.sqrt(self.weight) * (self.net - basis @ self.solve(basis)[0].swapaxes(-1, -2))


def sinusoid_basis(phase: np.ndarray) -> np.ndarray:
    """With it, the coefficients of ``level + Re(z exp(iφ))`` are (level, Re z, Im z)."""
    return np.stack([np.ones_like(phase), np.cos(phase), -np.sin(phase)], -1)


def likeliest_turn(readings: Readings) -> np.ndarray:
    """The rising phase ``a u + b u²`` that fits best, as (a, b), where u is the `progress`."""
    count = len(readings.setting)
    some = np.sort(np.random.default_rng(0).permutation(count)[:SEARCHED_POINTS])
    few = readings.at(some)
    powers = np.stack([readings.progress[some], readings.progress[some] ** 2])

    def best_of(trials: np.ndarray) -> np.ndarray:
        return trials[np.sum(few.misses(sinusoid_basis(trials @ powers)) ** 2, (1, 2)).argmin()]

    # At two points a period or fewer, a faster phase would give the same readings.
    most = np.pi * min(_MOST_PERIODS, 0.45 * (len(np.unique(readings.setting)) - 1))
    turns = np.arange(_LEAST_TURN, most, _TURN_STEP)
    even = best_of(np.c_[turns, 0 * turns])
    turn, chirp = (grid.ravel() for grid in np.meshgrid(even[0] * _TURNS, _CHIRPS))
    slow_enough = turn * (1 + 2 * abs(chirp)) < most / 0.9
    return best_of(np.r_[even[None], np.c_[turn, turn * chirp][slow_enough]])

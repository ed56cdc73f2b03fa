"""One sweep, reduced to a level and a complex contrast for each output.

All outputs see ``level · (1 + Re(contrast · exp(iφ)))`` with one φ. A stated phase is seldom quite
right, and a step gives none, so φ has a polynomial of the setting added, and the source may drift.
The Bayesian information criterion decides how many of those terms the sweep needs.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeschar.data import Sweep
from bayeschar.data.powers import ASSUMED_ERROR
from bayeschar.fringes.sinusoids import Readings, likeliest_turn, sinusoid_basis
from bayeschar.limits import MIN_STEPS

CLEAR_FRINGE = 6.0
"""A fringe of so many sd is none that the search for a period could have found in noise."""
_LAWS = [list(range(n)) for n in range(4)]  # the terms that may correct the phase
_DRIFT = 3  # the place of the source's drift among the terms
_FLOORS = (1e-3, 0.03, 0.3, 3.0, 100.0)  # a detector's own variance, against that of a mean power
_STEADY = (
    0.3,
    0.1,
)  # of an output's level; a dark fringe is no quieter, as no model is exact there
_LEAST_DOF, _LEAST_ERROR = 3, 1e-5  # fewer residuals say nothing; rounding leaves so much
_OUTLIER_SD, _SD_PER_MEDIAN = 6.0, 1.48
_MOST_MEMORY = 0.5  # the correlation of neighbouring residuals; the other sweeps tell the rest
_FAR_BETTER = 0.5  # in χ²; only then is a stated phase given up


@dataclass(frozen=True, eq=False)
class Phasors:
    """The `level` (n,) and complex `contrast` (n,) of `outputs`, with light in two `inputs`.

    `sd` (3, n) holds the errors of the level, and of the contrast along and across itself. The
    contrasts share an unknown phase. If the sweep `is_oriented`, it is known which way φ ran.
    """

    inputs: tuple[int, int]
    outputs: np.ndarray
    level: np.ndarray
    contrast: np.ndarray
    sd: np.ndarray
    is_oriented: bool

    @property
    def clarity(self) -> np.ndarray:
        """Each fringe's size in sd: the inverse of the error of its phase."""
        return abs(self.contrast) / self.sd[2]

    @property
    def has_fringe(self) -> bool:
        return bool(self.clarity.max() > CLEAR_FRINGE)

    def reversed(self) -> "Phasors":
        return replace(self, contrast=self.contrast.conj())


@dataclass(frozen=True, eq=False)
class SweepFit:
    """The fit of `sweep`. The `terms` add u, u² and u³ to the `stated` phase, and then a drift.

    `readings` has the weights of the noise that was found, and `free` lists the fitted terms.
    """

    sweep: Sweep
    readings: Readings
    stated: np.ndarray
    terms: np.ndarray
    free: list[int]

    @classmethod
    def of(cls, sweep: Sweep) -> "SweepFit":
        readings = Readings.of(sweep)
        readings = replace(readings, weight=readings.weight / (np.mean(readings.net**2) or 1.0))
        starts = []
        if sweep.phase_rad is not None:
            starts.append(cls(sweep, readings, readings.setting, np.zeros(4), [])._best_law())
        if len(np.unique(readings.setting)) >= MIN_STEPS:
            terms = np.r_[likeliest_turn(readings), 0, 0]
            starts.append(cls(sweep, readings, 0 * readings.setting, terms, [0])._best_law())
        is_better = (
            starts[-1]._chi2 < _FAR_BETTER * starts[0]._chi2 and starts[-1].phasors.has_fringe
        )
        return starts[-1 if is_better else 0]._reweighted()._best_law()._reweighted()

    def phase(self, terms: np.ndarray | None = None) -> np.ndarray:
        """φ in rad at each row of the readings."""
        terms = self.terms if terms is None else terms
        return self.stated + np.polyval(np.r_[terms[_DRIFT - 1 :: -1], 0], self.readings.progress)

    def basis(self, terms: np.ndarray | None = None) -> np.ndarray:
        drift = (self.terms if terms is None else terms)[_DRIFT] * self.readings.progress
        return (1 + drift)[:, None] * sinusoid_basis(self.phase(terms))

    @cached_property
    def misses(self) -> np.ndarray:
        return self.readings.misses(self.basis())

    @property
    def dof(self) -> int:
        readings = self.readings
        return int(np.count_nonzero(readings.weight)) - 3 * len(readings.outputs) - len(self.free)

    @property
    def is_assumed(self) -> bool:
        """Whether there are too few readings to judge their noise."""
        return self.dof < _LEAST_DOF

    @cached_property
    def phasors(self) -> Phasors:
        coefficients, curvature = self.readings.solve(self.basis())
        level, contrast = _phasors(coefficients)
        covariance = self.variance * np.linalg.inv(curvature)
        along, zero = np.exp(1j * np.angle(contrast)), np.zeros_like(level)
        slopes = np.array(
            [
                [1 + zero, zero, zero],
                [-abs(contrast), along.real, along.imag] / _divisor(level),
                [zero, -along.imag, along.real] / _divisor(level),
            ]
        )
        variance = np.einsum("kan,nab,kbn->kn", slopes, covariance, slopes)
        sd = np.sqrt(variance + self._of_the_law(level, contrast, variance))
        ports = self.sweep.inputs, self.readings.outputs
        return Phasors(*ports, level, contrast, sd, self.sweep.phase_rad is not None)

    @property
    def _chi2(self) -> float:
        return float(np.sum(self.misses**2)) + 1e-20

    @cached_property
    def variance(self) -> float:
        """Of a reading of weight 1. Residuals that wander count as fewer independent ones."""
        if self.is_assumed:
            return ASSUMED_ERROR**2
        memory = np.sum(self.misses[1:] * self.misses[:-1]) / self._chi2 - self.dof**-0.5
        memory = np.clip(memory, 0, _MOST_MEMORY)
        return float(max(self._chi2 / self.dof, _LEAST_ERROR**2) * (1 + memory) / (1 - memory))

    def _misses_at(self, values: np.ndarray) -> np.ndarray:
        return self.readings.misses(self.basis(self._with(values))).ravel()

    def _with(self, values: np.ndarray) -> np.ndarray:
        terms = self.terms.copy()
        terms[self.free] = values
        return terms

    def _fitted(self, free: list[int]) -> "SweepFit":
        start = replace(self, terms=np.where(np.isin(range(4), free), self.terms, 0), free=free)
        if not free:
            return start
        from scipy.optimize import least_squares

        found = least_squares(start._misses_at, start.terms[free], ftol=1e-5, max_nfev=30)
        return replace(start, terms=start._with(found.x))

    def _best_law(self) -> "SweepFit":
        count, settings = np.count_nonzero(self.readings.weight), len(np.unique(self.sweep.setting))

        def criterion(fit: SweepFit) -> float:
            return count * np.log(fit._chi2) + len(fit.free) * np.log(count)

        # A sinusoid takes three of the settings, and one is left to check the rest.
        laws = [law for law in _LAWS[not self.stated.any() :] if len(law) <= max(settings - 4, 0)]
        best = min(map(self._fitted, laws), key=criterion)
        if len(best.free) < settings - 5:
            best = min(best, best._fitted([*best.free, _DRIFT]), key=criterion)
        return best

    def _reweighted(self) -> "SweepFit":
        """With the mix of relative and constant noise that the residuals show, less outliers."""
        readings, basis = self.readings, self.basis()
        coefficients, seen = readings.solve(basis)[0], readings.weight > 0
        fitted = basis @ coefficients.T
        squares = (readings.net - fitted)[seen] ** 2
        level, typical = coefficients[:, 0], np.mean(fitted**2) or 1.0
        shapes = [
            (fitted**2 + (steady * level) ** 2 + floor * typical) / (1 + floor)
            for steady in _STEADY
            for floor in _FLOORS
        ]
        costs = [
            np.log(np.mean(squares / s[seen]) + 1e-30) + np.log(s[seen]).mean() for s in shapes
        ]
        variance = shapes[1 if self.is_assumed else int(np.argmin(costs))]
        sizes = abs(readings.net - fitted) / np.sqrt(variance)
        limit = _OUTLIER_SD * max(_SD_PER_MEDIAN * np.median(sizes[seen]), _LEAST_ERROR)
        kept = seen & (sizes < limit)
        kept = np.where(kept.sum(0) >= np.maximum(MIN_STEPS, 0.8 * seen.sum(0)), kept, seen)
        return replace(self, readings=replace(readings, weight=kept / variance))._fitted(self.free)

    def _of_the_law(
        self, level: np.ndarray, contrast: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        """The variance (3, n) that the errors of the terms add, less what all outputs share."""
        if not self.free:
            return np.zeros_like(variance)
        values, step = self.terms[self.free], 1e-6
        nudged = values + step * np.eye(len(values))
        slopes = np.array([self._misses_at(v) - self.misses.ravel() for v in nudged]) / step
        # No term is less certain than a radian.
        covariance = np.linalg.inv(slopes @ slopes.T / self.variance + np.eye(len(values)))
        levels, contrasts = _phasors(
            self.readings.solve(np.array([self.basis(self._with(v)) for v in nudged]))[0]
        )
        turned = (contrasts - contrast) * np.exp(-1j * np.angle(contrast))
        changes = np.stack([levels - level, turned.real, turned.imag]) / step
        shared = np.stack([level, abs(contrast), abs(contrast)])[:, None]
        weight = shared / variance[:, None]
        changes -= (
            shared
            * np.sum(weight * changes, -1, keepdims=True)
            / (np.sum(weight * shared, -1, keepdims=True) + 1e-100)
        )
        return np.einsum("kan,ab,kbn->kn", changes, covariance, changes)


def _phasors(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    level = coefficients[..., 0]
    return level, (coefficients[..., 1] + 1j * coefficients[..., 2]) / _divisor(level)


def _divisor(level: np.ndarray) -> np.ndarray:
    """A dark output has a level near 0, of either sign."""
    return np.maximum(abs(level), 1e-9 * abs(level).max(-1, keepdims=True) + 1e-100)

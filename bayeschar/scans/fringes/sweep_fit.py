"""One sweep, reduced to a level and a complex contrast for each output.

All outputs see ``level · (1 + Re(contrast · exp(iφ)))`` with one φ. A stated phase is seldom quite
right, and a step gives none, so φ has a polynomial of the setting added, and the source may drift.
If that leaves more than noise, φ is tried in pieces, which follow a drive that turns or jumps back.
The Bayesian information criterion decides how many terms the sweep needs.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, ndtr

from bayeschar.base.limits import MIN_STEPS
from bayeschar.experiment import Sweep
from bayeschar.experiment.powers import ASSUMED_ERROR
from bayeschar.scans.fringes.pieces import phases_on_an_ellipse, smooth_pieces
from bayeschar.scans.fringes.sinusoids import (
    SEARCHED_POINTS,
    Readings,
    likeliest_turn,
    sinusoid_basis,
)

CLEAR_FRINGE = 6.0
"""A fringe of so many sd is none that the search for a period could have found in noise."""
_FAR_SCALE, _SCALE_SD = 0.25, 0.05  # a phase shifter's calibration is seldom worse; and usually is
_LEAST_RANGE = 0.999 * np.pi  # rad; less of a period hardly tells a fringe's size from its level
_LAWS = [list(range(n)) for n in range(4)]  # the terms that may correct the phase
_FLOORS = (1e-3, 0.03, 0.3, 3.0, 100.0)  # a detector's own variance, against that of a mean power
# Of an output's level: a dark fringe is no quieter, as no model is exact there.
_STEADY = (0.3, 0.1)
_LEAST_DOF, _LEAST_ERROR = 3, 1e-5  # fewer residuals say nothing; rounding leaves so much
_OUTLIER_SD, _SD_PER_MEDIAN = 6.0, 1.48
_MOST_WIDENING, _INDEPENDENT = 3.0, 16  # of a variance; or as if so many rows were independent
_FAR_BETTER = 0.5  # in χ²; only then is a stated phase given up
_NO_NOISE = 1e-3  # the p-value below which residuals are more than noise
_MOST_UNEXPLAINED = 0.03  # of a fringe's variance; a real bench leaves up to 0.005
_UNSTEADY = 0.2  # a source may swing by up to about this contrast, which is no fringe and no misfit
_PASSES, _MOST_TERMS = 3, 100  # of cutting the phase into pieces, and of all the pieces
_BACKWARDS = 0.05  # the share of its way that a phase must run back to have no one direction


@dataclass(frozen=True, eq=False)
class Phasors:
    """The `level` (n,) and complex `contrast` (n,) of `outputs`, with light in two `inputs`.

    `sd` (3, n) holds the errors of the level, and of the contrast along and across itself. The
    contrasts share an unknown phase. If the sweep `is_oriented`, it is known which way φ ran.
    If it `turns`, φ ran both ways. Unless it `is_described` by its fit, the figures mean nothing.
    """

    inputs: tuple[int, int]
    outputs: np.ndarray
    level: np.ndarray
    contrast: np.ndarray
    sd: np.ndarray
    is_oriented: bool
    turns: bool
    is_described: bool

    @property
    def clarity(self) -> np.ndarray:
        """Each fringe's size in sd: the inverse of the error of its phase."""
        return abs(self.contrast) / self.sd[2]

    @property
    def has_fringe(self) -> bool:
        """A slight swing that all outputs share is that of the source."""
        shared = np.average(self.contrast, weights=self.sd[2] ** -2)
        differs = np.any(
            abs(self.contrast - shared) > (abs(shared) + CLEAR_FRINGE * self.sd[2]) / 2
        )
        return bool(self.clarity.max() > CLEAR_FRINGE and (differs or abs(shared) > _UNSTEADY))

    @property
    def is_usable(self) -> bool:
        return self.has_fringe and self.is_described

    @property
    def has_direction(self) -> bool:
        """Whether reversing it matters: not if all its fringes are in phase or opposed."""
        weighted = (self.clarity * np.exp(1j * np.angle(self.contrast))) ** 2
        return bool(2 * (abs(weighted).sum() - abs(weighted.sum())) > CLEAR_FRINGE**2)

    def reversed(self) -> "Phasors":
        return replace(self, contrast=self.contrast.conj())


@dataclass(frozen=True, eq=False)
class SweepFit:
    """The fit of `sweep`. The `terms` add their `shapes` (K, P) to the phase `base` (P,).

    One more term is the source's drift.
    `readings` has the weights of the noise that was found, and `free` lists the fitted terms.
    """

    sweep: Sweep
    readings: Readings
    base: np.ndarray
    shapes: np.ndarray
    terms: np.ndarray
    free: list[int]

    @classmethod
    def of(cls, sweep: Sweep) -> "SweepFit":
        readings = Readings.of(sweep)
        readings = replace(readings, weight=readings.weight / (np.mean(readings.net**2) or 1.0))
        powers = readings.progress ** np.c_[1:4]
        stated, starts = cls(sweep, readings, readings.setting, powers, np.zeros(4), []), []
        if sweep.phase_rad is not None:
            starts.append(stated._best_law())
        if can_search := len(np.unique(readings.setting)) >= MIN_STEPS:
            terms = np.r_[likeliest_turn(readings), 0, 0]
            starts.append(replace(stated, base=0 * stated.base, terms=terms)._best_law())
        is_better = (
            starts[-1]._chi2 < _FAR_BETTER * starts[0]._chi2 and starts[-1].phasors.has_fringe
        )
        best = starts[-1 if is_better else 0]._reweighted()._best_law()._reweighted()
        is_whole = np.count_nonzero(best.readings.weight) == np.count_nonzero(readings.weight)
        if can_search and (best.unexplained or not is_whole or not best.phasors.has_fringe):
            return best._or_in_pieces(readings)
        return best

    def phase(self, terms: np.ndarray | None = None) -> np.ndarray:
        """φ in rad at each row of the readings."""
        terms = self.terms if terms is None else terms
        return self.base + terms[:-1] @ self.shapes

    def basis(self, terms: np.ndarray | None = None) -> np.ndarray:
        drift = (self.terms if terms is None else terms)[-1] * self.readings.progress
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

    @property
    def is_in_pieces(self) -> bool:
        return not self.shapes[:, [0, -1]].all()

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
        # A short arc lies on many ellipses, and only a phase that is known picks one.
        is_described = not self.is_misfit and (self.follows_stated or not self.is_short)
        return Phasors(*ports, level, contrast, sd, self._is_oriented, self._turns, is_described)

    @property
    def scale(self) -> float:
        """The fitted range of the phase, over that of the settings."""
        return float(np.ptp(self.phase()) / np.ptp(self.readings.setting))

    @property
    def follows_stated(self) -> bool:
        return self._is_oriented and abs(self.scale - 1) <= _FAR_SCALE

    @property
    def _turns(self) -> bool:
        return abs(self._forwards - 0.5) < 0.5 - _BACKWARDS

    @property
    def _is_oriented(self) -> bool:
        return self.sweep.phase_rad is not None and not self._turns

    @property
    def is_short(self) -> bool:
        around = np.sort(self.phase() % (2 * np.pi))
        return bool(2 * np.pi - np.diff(around, append=around[0] + 2 * np.pi).max() < _LEAST_RANGE)

    @property
    def is_misfit(self) -> bool:
        return self.unexplained > _MOST_UNEXPLAINED

    @cached_property
    def unexplained(self) -> float:
        """The residuals that are no noise, as a share of the fringes' variance.

        Such residuals are shared by neighbouring settings, or by the outputs.
        """
        if self.is_assumed:
            return 0.0
        readings, basis = self.readings, self.basis()
        coefficients = readings.solve(basis)[0]
        left = replace(readings, net=readings.net - basis @ coefficients.T).by_setting()
        misses = np.sqrt(left.weight) * left.net
        squares = np.sum(misses**2, 0) + 1e-100
        swing = np.sum(readings.weight @ (coefficients**2 @ [_UNSTEADY**2, 0.5, 0.5])) + 1e-100
        memory = np.sum(misses[1:] * misses[:-1], 0)
        wanders = ndtr(-memory / squares * np.sqrt(len(misses))) < _NO_NOISE / len(squares)
        first, second = np.triu_indices(len(squares), 1)
        products = np.sum(misses[:, first] * misses[:, second], 0)
        chance = np.sum(misses[:, first] ** 2 * misses[:, second] ** 2, 0) + 1e-300
        is_shared = chdtrc(len(first), np.sum(products**2 / chance)) < _NO_NOISE
        shared = np.sqrt(2 * np.sum(products**2 - chance).clip(0)) * is_shared
        return float(max(memory.sum() * wanders.any(), shared, 0) / swing)

    @property
    def _forwards(self) -> float:
        """The share of its way that the phase runs forwards, jumps between pieces apart."""
        is_within = ~np.diff(self.shapes != 0).any(0) | (not self.is_in_pieces)
        steps = np.diff(self.phase())[is_within]
        return float(steps.clip(0).sum() / (abs(steps).sum() + 1e-100))

    @property
    def _chi2(self) -> float:
        return float(np.sum(self.misses**2)) + 1e-20

    @cached_property
    def variance(self) -> float:
        """Of a reading of weight 1. Residuals that wander count as fewer independent ones."""
        if self.is_assumed:
            return ASSUMED_ERROR**2
        memory = np.sum(self.misses[1:] * self.misses[:-1]) / self._chi2 - self.dof**-0.5
        most = max(_MOST_WIDENING, len(self.misses) / _INDEPENDENT)
        widening = np.clip((1 + memory) / (1 - memory), 1, most)
        return float(max(self._chi2 / self.dof, _LEAST_ERROR**2) * widening)

    def _misses_at(self, values: np.ndarray) -> np.ndarray:
        return self.readings.misses(self.basis(self._with(values))).ravel()

    def _with(self, values: np.ndarray) -> np.ndarray:
        terms = self.terms.copy()
        terms[self.free] = values
        return terms

    def _fitted(self, free: list[int]) -> "SweepFit":
        start = replace(self, terms=self.terms * np.isin(range(len(self.terms)), free), free=free)
        if not free:
            return start
        from scipy.optimize import least_squares

        found = least_squares(start._misses_at, start.terms[free], ftol=1e-5, max_nfev=30)
        return replace(start, terms=start._with(found.x))

    def _criterion(self) -> float:
        count = np.count_nonzero(self.readings.weight)
        return float(count * np.log(self._chi2) + len(self.free) * np.log(count))

    def _best_law(self) -> "SweepFit":
        settings = len(np.unique(self.sweep.setting))
        # A sinusoid takes three of the settings, and one is left to check the rest.
        laws = [law for law in _LAWS[not self.base.any() :] if len(law) <= max(settings - 4, 0)]
        best = min(map(self._fitted, laws), key=SweepFit._criterion)
        return best._or_drifting() if len(best.free) < settings - 5 else best

    def _or_drifting(self) -> "SweepFit":
        return min(self, self._fitted([*self.free, len(self.shapes)]), key=SweepFit._criterion)

    def _or_in_pieces(self, given: Readings) -> "SweepFit":
        """This fit, unless a phase in pieces suits the `given` readings far better."""
        typical = np.average(given.net**2, 0, given.weight)
        typical += _FLOORS[0] * typical.mean() + 1e-100
        readings = replace(given, weight=(given.weight > 0) / typical)
        first = np.unique(readings.setting, return_index=True)[1]
        some = np.unique(np.linspace(0, len(first) - 1, SEARCHED_POINTS).round().astype(int))
        phase, found = phases_on_an_ellipse(readings.by_setting().at(some)), []
        for _ in range(_PASSES):
            base, shapes = smooth_pieces(readings.by_setting().at(some), phase, readings.progress)
            if len(shapes) > min(_MOST_TERMS, len(some) / 2):
                break
            fit = replace(self, readings=readings, base=base, shapes=shapes)
            fit = replace(fit, terms=np.zeros(len(shapes) + 1))._fitted([*range(len(shapes))])
            found.append(fit._reweighted())
            phase = found[-1].phase()[first[some]]
            readings = replace(given, weight=(given.weight > 0) / found[-1]._noise())
        if not found:
            return self
        best = min((replace(f, readings=readings) for f in found), key=SweepFit._criterion)
        best = best._or_drifting()._reweighted()
        rival = replace(self, readings=best.readings)._fitted(self.free)
        if best._criterion() > rival._criterion() or best._chi2 > _FAR_BETTER * rival._chi2:
            return self
        if best._forwards < 0.5:
            return replace(best, base=-best.base, shapes=-best.shapes)
        return best

    def _noise(self) -> np.ndarray:
        """The variances (P, n), up to a factor: the mix of relative and constant that fits best."""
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
        return shapes[1 if self.is_assumed else int(np.argmin(costs))]

    def _reweighted(self) -> "SweepFit":
        """With the noise that the residuals show, less outliers."""
        readings, basis, variance = self.readings, self.basis(), self._noise()
        seen = readings.weight > 0
        sizes = abs(readings.net - basis @ readings.solve(basis)[0].T) / np.sqrt(variance)
        limit = _OUTLIER_SD * max(_SD_PER_MEDIAN * np.median(sizes[seen]), _LEAST_ERROR)
        kept = seen & (sizes < limit)
        kept = np.where(kept.sum(0) >= np.maximum(MIN_STEPS, 0.8 * seen.sum(0)), kept, seen)
        return replace(self, readings=replace(readings, weight=kept / variance))._fitted(self.free)

    def _of_the_law(
        self, level: np.ndarray, contrast: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        """The variance (3, n) that the errors of the terms add, less what all outputs share."""
        # No term is less certain than a radian. A scale that needed no correction is not exact.
        sds = {0: _SCALE_SD * np.ptp(self.base) / 2} | dict.fromkeys(self.free, 1.0)
        step = 1e-6
        bases = [self.basis(t) for t in self.terms + step * np.eye(len(self.terms))[[*sds]]]
        slopes = np.array([(self.readings.misses(b) - self.misses).ravel() for b in bases]) / step
        prior = np.diag(np.array([*sds.values()]) ** -2.0)
        covariance = np.linalg.inv(slopes @ slopes.T / self.variance + prior)
        levels, contrasts = _phasors(self.readings.solve(np.array(bases))[0])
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

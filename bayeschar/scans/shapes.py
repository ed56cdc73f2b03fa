"""Dip shapes: that of the measured spectra or one of a few families, stretched and corrected."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayeschar.optics import Overlap

Curve = tuple[np.ndarray, np.ndarray]
"""Values, and their slopes."""

_LN2 = float(np.log(2))
_SINC_HALF = 2.783115  # (sin y / y)² is ½ at y = this / 2
_RINGING_HALF = 3.790989  # and so is sin y / y


def _gaussian(x: np.ndarray, softness: float) -> Curve:
    """Softness gives it heavier tails: those of a Lorentzian at 1."""
    if softness > 1e-9:
        rate = 4 * np.expm1(_LN2 * min(softness, 20))
        value = np.exp(-np.log1p(rate * x * x) / min(softness, 20))
        return value, -2 * rate * x / (1 + rate * x * x) / min(softness, 20) * value
    value = np.exp(-4 * _LN2 * np.minimum(x * x, 100))
    return value, -8 * _LN2 * x * value


def _blurred_sinc(x: np.ndarray, softness: float, rate: float, power: int) -> Curve:
    """From a rectangular pass band whose edges are blurred by a Gaussian."""
    share = softness / (1 + softness)
    rate = rate * np.sqrt(1 - share)
    y = np.where(abs(x) < 1e-6, 1e-6, x) * rate
    sinc = np.sin(y) / y
    value, slope = sinc**power, power * sinc ** (power - 1) * (np.cos(y) - sinc) / y * rate
    blur, blur_slope = _gaussian(x * np.sqrt(share), 0)
    return value * blur, slope * blur + value * blur_slope * np.sqrt(share)


def _flat_top(x: np.ndarray, softness: float) -> Curve:
    return _blurred_sinc(x, softness, _SINC_HALF, 2)


def _ringing(x: np.ndarray, softness: float) -> Curve:
    """The same band under a narrow pump, whose photons' frequencies are anticorrelated."""
    return _blurred_sinc(x, softness, _RINGING_HALF, 1)


def _power_law(x: np.ndarray, exponent: float) -> Curve:
    """exp(−|x|^exponent), from a cusp at 1 through the Gaussian to a flat floor."""
    exponent, square = min(exponent, 20), 4 * x * x + 1e-12
    decay = _LN2 * np.minimum(square ** (exponent / 2), 400)
    value = np.exp(-decay)
    return value, -4 * exponent * x / square * decay * value


def _rounded_distance(x: np.ndarray, softness: float) -> Curve:
    """|x| with its corner rounded, still ½ at x = ½."""
    radius = 0.15 * softness + 1e-9
    root, norm = np.hypot(x, radius), 2 * (np.hypot(0.5, radius) - radius)
    return (root - radius) / norm, x / root / norm


def _triangle(x: np.ndarray, softness: float) -> Curve:
    distance, slope = _rounded_distance(x, softness)
    return np.maximum(1 - distance, 0), -slope * (distance < 1)


def _exponential(x: np.ndarray, softness: float) -> Curve:
    distance, slope = _rounded_distance(x, softness)
    value = np.exp(-2 * _LN2 * np.minimum(distance, 200))
    return value, -2 * _LN2 * slope * value


class Family(NamedTuple):
    """A `profile` of height 1 and, to a few percent, a full width at half maximum of 1.

    It is reported under `name`. Its second argument, the softness, has a log-normal prior of this
    median and log sd, and is held at 0 in the plain form unless the family `is_soft`.
    """

    name: str
    profile: Callable[[np.ndarray, float], Curve]
    softness: tuple[float, float] = (0.3, 1.2)
    is_soft: bool = False


FAMILIES = {
    "gaussian": Family("gaussian", _gaussian),
    "flat-top": Family("flat-top", _flat_top, is_soft=True),
    "ringing": Family("flat-top", _ringing, (0.1, 1.5)),
    "triangle": Family("triangle", _triangle),
    "exponential": Family("exponential", _exponential),
    # The depth is far from linear in the exponent, so each side of the Gaussian is fitted apart.
    "blunt": Family("gaussian", _power_law, (3.0, 0.25), is_soft=True),
    "sharp": Family("gaussian", _power_law, (1.4, 0.2), is_soft=True),
}
_EXPONENT_OF_A_CUSP = 1.4  # below it, a power law is nearer the exponential than the Gaussian
_NO_SOFTNESS = -30.0  # its logarithm

# Corrections are even pairs of Gaussian bumps, placed in units of the dip's width.
_BUMP_AT = np.array([0.17, 0.34, 0.52, 0.72, 0.95, 1.2, 1.5, 1.85, 2.25, 2.7, 3.3])
_BUMP_SD = np.gradient(_BUMP_AT)
_BUMP_SIZE = 1 / (1 + _BUMP_AT**2)


@dataclass(frozen=True, eq=False)
class Shape:
    """The dip |G|² of every scan, with the parameters that they share.

    `family` is "spectrum" or one of `FAMILIES`. `values` holds the logarithms of the width and of
    the softness, then the heights of the corrections. The width is in ps for a family, and a
    factor for the spectrum. `prior_sd` is 0 for a parameter that is held at its `prior_mean`.
    """

    family: str
    overlaps: Sequence[Overlap | None]
    values: np.ndarray
    prior_mean: np.ndarray
    prior_sd: np.ndarray

    @classmethod
    def of(cls, family: str, overlaps: Sequence[Overlap | None], width: float = 1.0) -> "Shape":
        """The plain shape, with nothing free."""
        values = np.zeros(2 + len(_BUMP_AT))
        values[:2] = np.log(width), _NO_SOFTNESS
        return cls(family, overlaps, values, values, np.zeros_like(values))

    def freed(self, *, soft: bool = False, correction: float = 0.0) -> "Shape":
        """With a free width, a free softness if `soft`, and corrections of about this size."""
        mean, sd = self.prior_mean.copy(), np.r_[1.0, 0.0, correction * _BUMP_SIZE]
        family = FAMILIES.get(self.family)
        mean[1] = _NO_SOFTNESS
        if family and (soft or family.is_soft):
            mean[1], sd[1] = np.log(family.softness[0]), family.softness[1]
        values = np.where((sd > 0) & (self.prior_sd > 0), self.values, mean)
        return replace(self, values=values, prior_mean=mean, prior_sd=sd)

    @property
    def name(self) -> str:
        if self.family == "sharp" and self.values[1] < np.log(_EXPONENT_OF_A_CUSP):
            return "exponential"
        return FAMILIES[self.family].name if self.family in FAMILIES else self.family

    @property
    def free(self) -> np.ndarray:
        return self.prior_sd > 0

    @property
    def is_pure(self) -> bool:
        """Neither rounded nor corrected; a flat top's soft edges belong to its family."""
        return not self.free[2 if self.family == "flat-top" else 1 :].any()

    @property
    def is_corrected(self) -> bool:
        return bool(self.free[2:].any())

    @property
    def width(self) -> float:
        return float(np.exp(self.values[0]))

    @cached_property
    def widths_ps(self) -> np.ndarray:
        """Each scan's nominal full width at half maximum, before any correction."""
        measured = self.name == "spectrum"
        return self.width * np.array([o.fwhm_ps if o and measured else 1 for o in self.overlaps])

    @cached_property
    def peaks(self) -> np.ndarray:
        return np.array([overlap.peak if overlap else 1.0 for overlap in self.overlaps])

    def moved(self, step: np.ndarray) -> "Shape":
        """With `step` added to the free parameters."""
        values = self.values.copy()
        values[self.free] += step
        return replace(self, values=values)

    def curve(self, offset_ps: np.ndarray, row: int | np.ndarray) -> Curve:
        """|G|² and its slope per ps, at distances from the delay zero of the scans `row`."""
        value, slope = self._uncorrected(offset_ps, row)
        for index in np.flatnonzero(self.values[2:]).tolist():
            bump, bump_slope = self._bump(index, offset_ps, row)
            height = self.values[2 + index]
            value, slope = value + height * bump, slope + height * bump_slope
        return value, slope

    def derivatives(self, offset_ps: np.ndarray, row: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """Of |G|², by each free parameter: (K, N)."""
        columns = [-offset_ps * slope] if self.free[0] else []
        if self.free[1]:
            nudge = 1e-4 * (np.arange(self.values.size) == 1)
            up, down = (replace(self, values=self.values + sign * nudge) for sign in (1, -1))
            change = up._uncorrected(offset_ps, row)[0] - down._uncorrected(offset_ps, row)[0]
            columns.append(change / 2e-4)
        columns += [
            self._bump(k, offset_ps, row)[0] for k in np.flatnonzero(self.free[2:]).tolist()
        ]
        return np.reshape(columns, (len(columns), offset_ps.size))

    def fwhm_ps(self, row: int) -> float:
        """The full width at half maximum of the curve as it is."""
        offset = np.linspace(0, 2, 801) * self.widths_ps[row]
        value = self.curve(offset, row)[0] / self.peaks[row]
        below = max(int(np.argmax(value < 0.5)), 1)
        return 2 * float(np.interp(0.5, value[[below, below - 1]], offset[[below, below - 1]]))

    def _uncorrected(self, offset_ps: np.ndarray, row: int | np.ndarray) -> Curve:
        x = offset_ps / self.width
        if self.name != "spectrum":
            value, slope = FAMILIES[self.family].profile(x, float(np.exp(self.values[1])))
            return value * self.peaks[row], slope * (self.peaks[row] / self.width)
        distinct, kinds = self._distinct_overlaps
        if np.ndim(row) == 0 or len(distinct) == 1:
            value, slope = distinct[np.ravel(kinds[row])[0]].with_slope(x)
            return value, slope / self.width
        value, slope, kind = np.empty_like(x), np.empty_like(x), kinds[row]
        edges = np.r_[0, np.flatnonzero(np.diff(kind)) + 1, kind.size]
        for run in map(slice, edges[:-1], edges[1:]):
            value[run], slope[run] = distinct[kind[run.start]].with_slope(x[run])
        return value, slope / self.width

    @cached_property
    def _distinct_overlaps(self) -> tuple[list[Overlap], np.ndarray]:
        numbers: dict[Overlap, int] = {}
        kinds = [numbers.setdefault(o, len(numbers)) for o in self.overlaps if o]
        return list(numbers), np.array(kinds)

    def _bump(self, index: int, offset_ps: np.ndarray, row: int | np.ndarray) -> Curve:
        """One correction. It is 0 at zero delay, so that V keeps its meaning."""
        at, sd, width = _BUMP_AT[index], _BUMP_SD[index], self.widths_ps[row]
        x = np.clip(offset_ps / width, -8, 8)
        value, slope = np.zeros_like(x), np.zeros_like(x)
        for centre, height in ((at, 1), (-at, 1), (0, -2 * np.exp(-0.5 * (at / sd) ** 2))):
            z = (x - centre) / sd
            bump = height * np.exp(-0.5 * np.minimum(z * z, 200))
            value += bump
            slope -= z / sd * bump
        return value * self.peaks[row], slope * (self.peaks[row] / width)

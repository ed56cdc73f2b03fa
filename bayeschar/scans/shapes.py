"""Dip shapes: that of the measured spectra or one of a few families, stretched and corrected."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from bayeschar.optics import Overlap

_SINC_SQUARED_HALF = 2.783115  # (sin y / y)² is ½ at y = this / 2
_SINC_HALF = 3.790989  # and so is sin y / y
_MOST_HALVINGS = 144  # a tail is level from 2^−this on, since underflow is slow
_MOST_SOFTNESS = 20  # beyond it, powers overflow and the curve hardly changes
_TIP_RADIUS = 0.15  # in widths, of a pointed dip with a softness of 1
_EXPONENT_OF_A_CUSP = 1.4  # below it, a power law is nearer the exponential than the Gaussian
_NO_SOFTNESS = -30.0  # its logarithm in a plain shape
_DELAY_STEP, _SOFTNESS_STEP = 1e-6, 1e-4  # of central differences, in widths and in the logarithm

# Corrections are even pairs of Gaussian bumps, in dip widths: dense and large where the dip is.
_BUMP_AT = np.array([0.17, 0.34, 0.52, 0.72, 0.95, 1.2, 1.5, 1.85, 2.25, 2.7, 3.3])
_BUMP_SD = np.gradient(_BUMP_AT)
_BUMP_SIZE = 1 / (1 + _BUMP_AT**2)


def _halved(times: np.ndarray) -> np.ndarray:
    return np.exp2(-np.minimum(times, _MOST_HALVINGS))


def bell(z: np.ndarray) -> np.ndarray:
    """exp(−z² / 2)."""
    return _halved(z * z / np.log(4))


def _gaussian(x: np.ndarray, softness: float = 0.0) -> np.ndarray:
    """Softness gives it heavier tails: those of a Lorentzian at 1."""
    if softness < 1e-9:
        return _halved(4 * x * x)
    softness = min(softness, _MOST_SOFTNESS)
    return np.exp(-np.log1p(4 * np.expm1(np.log(2) * softness) * x * x) / softness)


def _blurred_sinc(x: np.ndarray, softness: float, rate: float, power: int) -> np.ndarray:
    """From a rectangular pass band whose edges are blurred by a Gaussian."""
    blur = softness / (1 + softness)
    return np.sinc(x * (rate * np.sqrt(1 - blur) / np.pi)) ** power * _gaussian(x * np.sqrt(blur))


def _power_law(x: np.ndarray, exponent: float) -> np.ndarray:
    """exp(−|x|^exponent), from a cusp at 1 through the Gaussian to a flat floor."""
    return _halved((4 * x * x + 1e-12) ** (min(exponent, _MOST_SOFTNESS) / 2))


def _rounded_abs(x: np.ndarray, softness: float) -> np.ndarray:
    """|x| with its corner rounded, still ½ at x = ½."""
    radius = _TIP_RADIUS * softness + 1e-9
    return (np.hypot(x, radius) - radius) / (2 * (np.hypot(0.5, radius) - radius))


class Family(NamedTuple):
    """A `profile` of height 1 and, to a few percent, a full width at half maximum of 1.

    It is reported under `name`. Its second argument, the softness, has a log-normal prior of this
    median and log sd, and is held at 0 in the plain form unless the family `is_soft`.
    """

    name: str
    profile: Callable[[np.ndarray, float], np.ndarray]
    softness: tuple[float, float] = (0.3, 1.2)
    is_soft: bool = False


FAMILIES = {
    "gaussian": Family("gaussian", _gaussian),
    "flat-top": Family(
        "flat-top", lambda x, s: _blurred_sinc(x, s, _SINC_SQUARED_HALF, 2), is_soft=True
    ),
    # The same band under a narrow pump, whose photons' frequencies are anticorrelated.
    "ringing": Family("flat-top", lambda x, s: _blurred_sinc(x, s, _SINC_HALF, 1), (0.1, 1.5)),
    "triangle": Family("triangle", lambda x, s: np.maximum(1 - _rounded_abs(x, s), 0)),
    "exponential": Family("exponential", lambda x, s: _halved(2 * _rounded_abs(x, s))),
    # The depth is far from linear in the exponent, so each side of the Gaussian is fitted apart.
    "blunt": Family("gaussian", _power_law, (3.0, 0.25), is_soft=True),
    "sharp": Family("gaussian", _power_law, (1.4, 0.2), is_soft=True),
}


@dataclass(frozen=True, eq=False)
class DipShape:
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
    def of(cls, family: str, overlaps: Sequence[Overlap | None], width: float = 1.0) -> "DipShape":
        """The plain shape, with nothing free."""
        values = np.r_[np.log(width), _NO_SOFTNESS, 0 * _BUMP_AT]
        return cls(family, overlaps, values, values, np.zeros_like(values))

    def freed(self, *, soft: bool = False, correction: float = 0.0) -> "DipShape":
        """With a free width, a free softness if `soft`, and corrections of about this size."""
        mean, sd = self.prior_mean.copy(), np.r_[1.0, 0.0, correction * _BUMP_SIZE]
        family = FAMILIES.get(self.family)
        mean[1] = _NO_SOFTNESS
        if family and (soft or family.is_soft):
            mean[1], sd[1] = np.log(family.softness[0]), family.softness[1]
        values = np.where((sd > 0) & self.free, self.values, mean)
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
    def width(self) -> float:
        return float(np.exp(self.values[0]))

    @cached_property
    def widths_ps(self) -> np.ndarray:
        """Each scan's nominal full width at half maximum, before any correction."""
        measured = self.family == "spectrum"
        return self.width * np.array([o.fwhm_ps if o and measured else 1 for o in self.overlaps])

    @cached_property
    def peaks(self) -> np.ndarray:
        return np.array([overlap.peak if overlap else 1.0 for overlap in self.overlaps])

    @property
    def fwhm_ps(self) -> float:
        """The first scan's full width at half maximum, with the corrections."""
        offset = np.linspace(0, 2, 801) * self.widths_ps[0]
        value = self.curve(offset, 0) / self.peaks[0]
        below = max(int(np.argmax(value < 0.5)), 1)
        return 2 * float(np.interp(0.5, value[[below, below - 1]], offset[[below, below - 1]]))

    def moved(self, step: np.ndarray) -> "DipShape":
        """With `step` added to the free parameters."""
        values = self.values.copy()
        values[self.free] += step
        return replace(self, values=values)

    def curve(self, offset_ps: np.ndarray, row: int | np.ndarray) -> np.ndarray:
        """|G|² at distances from the delay zero of one scan, or of each point's scan `row`."""
        value = self.uncorrected(offset_ps, row)
        for k in np.flatnonzero(self.values[2:]).tolist():
            value = value + self.values[2 + k] * self._bump(k, offset_ps, row)
        return value

    def slope(self, offset_ps: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Of |G|², per ps."""
        step = _DELAY_STEP * self.widths_ps[row]
        after, before = self.curve(np.array([offset_ps + step, offset_ps - step]), row)
        return (after - before) / (2 * step)

    def derivatives(self, offset_ps: np.ndarray, row: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """Of |G|², by each free parameter: (K, N)."""
        columns = [-offset_ps * slope] if self.free[0] else []
        if self.free[1]:
            step = _SOFTNESS_STEP * (np.arange(self.values.size) == 1)
            up, down = (replace(self, values=self.values + sign * step) for sign in (1, -1))
            change = up.uncorrected(offset_ps, row) - down.uncorrected(offset_ps, row)
            columns.append(change / (2 * _SOFTNESS_STEP))
        columns += [self._bump(k, offset_ps, row) for k in np.flatnonzero(self.free[2:]).tolist()]
        return np.reshape(columns, (len(columns), offset_ps.size))

    def uncorrected(self, offset_ps: np.ndarray, row: int | np.ndarray) -> np.ndarray:
        x = offset_ps / self.width
        if self.family != "spectrum":
            return FAMILIES[self.family].profile(x, np.exp(self.values[1])) * self.peaks[row]
        overlaps = cast(Sequence[Overlap], self.overlaps)
        if np.ndim(row) == 0:
            return overlaps[int(row)](x)
        # Neighbouring scans mostly share their spectra, and are then evaluated together.
        changes = [k for k in range(1, len(overlaps)) if overlaps[k] is not overlaps[k - 1]]
        runs = zip([0, *changes], np.split(x, np.searchsorted(row, changes), -1), strict=True)
        return np.concatenate([overlaps[k](part) for k, part in runs], -1)

    def _bump(self, k: int, offset_ps: np.ndarray, row: int | np.ndarray) -> np.ndarray:
        """One correction. It is 0 at zero delay, so that V keeps its meaning."""
        z, at = offset_ps / (self.widths_ps[row] * _BUMP_SD[k]), _BUMP_AT[k] / _BUMP_SD[k]
        return (bell(z - at) + bell(z + at) - 2 * bell(at) * bell(z)) * self.peaks[row]

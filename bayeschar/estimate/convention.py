"""What the data leave free in a matrix, and how it is fixed: dark entries, gauge and sides."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayeschar.experiment import Singles
from bayeschar.optics.block import Block
from bayeschar.optics.gauge import Gauge
from bayeschar.optics.matrices import is_mirrored, real_bordered, roughly_balanced

_SEEN_SD, _FIT_FOR_GAUGE_SD = 3.0, 4.0  # of an entry's singles above its dark counts
# Of the mean power. The phase of a dimmer entry is so loose that it would blur its whole row.
_FIT_FOR_GAUGE = 1e-3
_BRIGHT = 0.3  # of the mean power. Brighter entries count alike, so noise does not pick the gauge
_WORTH_A_CHANGE = np.log(3)  # by how much another tree's entries must outshine the border's
# The lower end of a modulus's interval over its median. Around a true zero it is 0.2, and up to
# 0.6 if the singles happen to lie nearly 3 sd above their dark counts.
_NEAR_ZERO, _NEAR_ZERO_IF_UNSEEN = 1 / 3, 0.7
_MOST_DRAWS = 1000
_CLEAR_SD = 2.5  # a Gaussian around 0, folded, has its mean at only 1.3 sd
_FAR_SINE = 0.3  # this far from the real axis, a wrong sign matters however broad the phase is
_SD_WITHOUT_DRAWS = 0.02  # rad; the usual error of a phase
_ROUNDING = 1e-6  # the phases that the gauge fixes are 0 to within this


def has_sign(phases: np.ndarray) -> np.ndarray:
    """Where `phases` (draws, n, k), in rad, do not merely straddle 0 or π; shape (n, k)."""
    off_axis = np.abs(np.sin(phases))
    sd = off_axis.std(0) if len(phases) > 1 else _SD_WITHOUT_DRAWS
    return (off_axis.mean(0) > _CLEAR_SD * sd + _ROUNDING) | (np.median(off_axis, 0) > _FAR_SINE)


@dataclass(frozen=True, eq=False)
class Convention:
    """The entries (n, k) that are `dark`, and so may be 0, and a `gauge` that avoids them.

    Where only dark entries join two parts of a chip, the gauge's tree passes through one of them.
    That turns no lit entry.
    """

    dark: np.ndarray
    gauge: Gauge

    @classmethod
    def of(cls, singles: Singles, draws: np.ndarray | None = None) -> Convention:
        """The paper's gauge if all its border is well lit, or else one on the brightest entries.

        `draws` (..., n, k) of the device know more than the singles, whose light may be background.
        """
        counts, dark_counts = singles.as_counts.counts.sum(0), singles.as_counts.dark_counts.sum(0)
        light = (counts - dark_counts) / np.sqrt(counts + 1) * (singles.rates > 0)
        dark = light < _SEEN_SD
        if draws is not None:
            dark = _may_be_zero(draws, np.where(dark, _NEAR_ZERO_IF_UNSEEN, _NEAR_ZERO))
        power = roughly_balanced(singles.rates)
        is_fit = ~dark & (light > _FIT_FOR_GAUGE_SD) & (power > _FIT_FOR_GAUGE)
        worth = power.clip(_FIT_FOR_GAUGE, _BRIGHT)
        border = Gauge.bordered(np.ones(dark.shape))
        bright = Gauge.brightest(power.clip(max=_BRIGHT) + is_fit - dark)
        gain = np.log(worth[bright.mask]).mean() - np.log(worth[border.mask]).mean()
        return cls(dark, border if is_fit[border.mask].all() and gain < _WORTH_A_CHANGE else bright)

    @classmethod
    def stored(cls, attrs: dict[Any, Any], value: np.ndarray, draws: np.ndarray) -> Convention:
        """That of an estimate. Formats 1 and 2 hold only its `value` and `draws`."""
        if "dark" in attrs:
            dark, real = (np.reshape(attrs[name], value.shape) > 0 for name in ("dark", "real"))
        else:
            dark, real = _may_be_zero(draws, _NEAR_ZERO), (value.imag == 0) & (value.real > 0)
            real = real + Gauge.bordered(abs(value)).mask / 2
        return cls(dark, Gauge.brightest(1.0 * real))

    def attrs(self, block: Block) -> dict[str, Any]:
        """As netCDF can hold it."""
        masks = {"dark": self.dark, "real": self.gauge.mask}
        flat = {name: mask.ravel().astype(np.int8) for name, mask in masks.items()}
        return {"gauge": self.gauge.in_words(block, self.dark), **flat}

    @property
    def free(self) -> np.ndarray:
        """The entries that have a phase of their own."""
        return ~(self.dark | self.gauge.mask)

    @cached_property
    def parts(self) -> list[np.ndarray]:
        """Masks (n, k) of the sets of lit entries that loops of lit entries join; largest first.

        Photon counts see only the phases around loops, so each part may be conjugated by itself.
        """
        return self.gauge.parts(self.free)

    def complex_parts(self, matrices: np.ndarray) -> list[np.ndarray]:
        """The `parts` that differ from their conjugates, judged by `matrices` (..., n, k)."""
        signed = has_sign(np.angle(self.gauge.fix(_some(matrices)))) & self.free
        return [part for part in self.parts if (part & signed).any()]

    def is_conventional(self, matrix: np.ndarray) -> bool:
        """Whether it is the one of U and U* with θ₂₂ ≥ 0, or else with the first free phase so."""
        if not self.dark[:2, :2].any():
            return bool(real_bordered(matrix)[1, 1].imag >= 0)
        return not np.any(self.gauge.fix(matrix)[self.free][:1].imag < 0)

    def mirrored(self, matrices: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The entries of `matrices` (..., n, k) to conjugate, to put each part beside `reference`.

        The largest part that is complex takes the rest along, which keeps a matrix unitary.
        """
        turned = np.zeros(matrices.shape, bool)
        parts = self.complex_parts(matrices) if len(self.parts) > 1 else []
        if not parts:
            return turned | is_mirrored(matrices, reference)[..., None, None]
        for number, part in enumerate(parts):
            own: Any = (..., *np.ix_(part.any(1), part.any(0)))
            is_other = is_mirrored(matrices[own], reference[own])[..., None, None]
            turned = np.where(part | (number == 0), is_other, turned)
        return turned

    def oriented(self, matrices: np.ndarray, mirrored: np.ndarray | bool) -> np.ndarray:
        """`matrices` (..., n, k) in the gauge, and conjugated where `mirrored`."""
        fixed = self.gauge.fix(matrices)
        return np.where(mirrored, fixed.conj(), fixed)

    def beside(self, matrices: np.ndarray, reference: np.ndarray, keeps_side: bool) -> np.ndarray:
        """`matrices` (..., n, k) in the gauge, with each part on the side of `reference`."""
        return self.oriented(matrices, not keeps_side and self.mirrored(matrices, reference))


def _some(matrices: np.ndarray) -> np.ndarray:
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    return flat[:: len(flat) // _MOST_DRAWS + 1]


def _may_be_zero(draws: np.ndarray, near_zero: np.ndarray | float) -> np.ndarray:
    moduli = np.sqrt(roughly_balanced(abs(_some(draws)) ** 2))
    lower, median = np.quantile(moduli, [0.025, 0.5], 0)
    return lower <= near_zero * median + _ROUNDING

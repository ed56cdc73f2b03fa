"""Two estimates of one device, and how they differ."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from bayeschar.estimate import QUANTITIES, Estimate, complex_array
from bayeschar.estimate.quantities import ANGLES, Quantities, Quantity
from bayeschar.optics.matrices import is_mirrored, wrap

ODD_UNDER_CONJUGATION = (*ANGLES, "matrix_im")
GROUPS = {
    "gamma": ("gamma",),
    "alpha": ("alpha",),
    "theta": ("theta",),
    "matrix": ("matrix_re", "matrix_im"),
}


def assumes_gamma(estimate: Estimate) -> bool:
    """Whether its γ was taken as exact, or rests on a guess of the calibration splitter's ratio."""
    guesses = ("uncalibrated", "assumed_gamma", "assumed_reflectivity")
    return any(notice.code in guesses for notice in estimate.notices)


class Pair:
    """The estimate `other`, brought to the side of `reference`, and how the two differ.

    Each method puts θ₂₂ ≥ 0, so that with θ₂₂ near 0 or π they may report opposite conjugates.
    """

    def __init__(self, other: Quantities, reference: Quantities) -> None:
        self.other, self.reference = other, reference
        clear = other.has_sign & reference.has_sign
        same = other["theta"].value * reference["theta"].value > 0
        devices = (complex_array(q.estimate.value, "transfer") for q in (other, reference))
        # The side with fewer disputed signs. By distance, one bright wrong sign can outweigh the
        # rest, and the verdict would then name all the right ones.
        self.mirrored = bool(same[clear].mean() < 0.5 if clear.any() else is_mirrored(*devices))
        self.mirrored &= not (other.estimate.knows_side and reference.estimate.knows_side)
        self.opposite_signs = clear & (same == self.mirrored)

    def flips(self, name: str) -> bool:
        return self.mirrored and name in ODD_UNDER_CONJUGATION

    def aligned(self, name: str) -> Quantity:
        """A quantity of `other` on the reference's side, an angle within ±π of the reference's."""
        value, sd, lower, upper = (
            self.other[name].negated() if self.flips(name) else self.other[name]
        )
        turns = 0.0
        if name in ANGLES:
            gap = value - self.reference[name].value
            turns = np.nan_to_num(wrap(gap) - gap)
        return Quantity(value + turns, sd, lower + turns, upper + turns)

    def shift(self, name: str) -> np.ndarray:
        """The reference's value less the other's."""
        return self.reference[name].value - self.aligned(name).value

    def shift_in_sd(self, name: str) -> np.ndarray:
        """The shift over the two standard deviations in quadrature; NaN for fixed entries."""
        sd = np.hypot(self.other[name].sd, self.reference[name].sd)
        return self.shift(name) / np.where(sd > 0, sd, np.nan)

    def holds(self, name: str) -> np.ndarray:
        """Where the other's 95 % interval holds the reference's value."""
        other, value = self.aligned(name), self.reference[name].value
        if name in ANGLES:
            value = other.lower + (value - other.lower) % (2 * np.pi)
        return (other.lower <= value) & (value <= other.upper)

    def width_ratio(self, name: str) -> np.ndarray:
        """The reference's sd over the other's: NaN where fixed, ∞ where only the other's is 0."""
        top, bottom = self.reference[name].sd, self.other[name].sd
        if name == "gamma" and bottom == 0:  # assumed, not estimated
            return np.array(np.nan)
        with np.errstate(divide="ignore"):
            return np.where(top > 0, top, np.nan) / bottom

    def ratios(self, names: tuple[str, ...] = QUANTITIES) -> np.ndarray:
        """The width ratios of all the entries that have one, flat."""
        ratios = np.concatenate([np.ravel(self.width_ratio(name)) for name in names])
        return ratios[~np.isnan(ratios)]

    def entries_over(self, limit: float, arrays: Mapping[str, np.ndarray]) -> dict[str, float]:
        """The entries of these quantities that pass `limit`, by their labels; worst first."""
        found = {
            self.other.label(name, *index): float(array[*index])
            for name, array in arrays.items()
            for index in np.argwhere(array > limit)
        }
        return dict(sorted(found.items(), key=lambda item: -item[1]))

    def columns(self, name: str) -> dict[str, np.ndarray]:
        """One quantity's part of `Comparison.table`."""
        shift = self.shift(name)
        sides = {"bootstrap": self.aligned(name), "posterior": self.reference[name]}
        return {f"{side}_{f}": v for side, q in sides.items() for f, v in q._asdict().items()} | {
            "width_ratio": self.width_ratio(name),
            "shift": shift,
            "shift_in_sd": self.shift_in_sd(name),
            "opposite_sign": self.opposite_signs if name == "theta" else np.zeros_like(shift, bool),
        }

    @cached_property
    def median_ratios(self) -> dict[str, float]:
        """The median width ratio of γ, α, θ and the matrix; NaN where there is none."""
        groups = {group: self.ratios(names) for group, names in GROUPS.items()}
        return {g: float(np.median(r)) if r.size else np.nan for g, r in groups.items()}

"""The bootstrap of the paper's procedure against each posterior."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayeschar.estimate import QUANTITIES, complex_array
from bayeschar.optics.matrices import is_mirrored, wrap
from bayeschar.result.statistics import ANGLES, Quantity, Summary

if TYPE_CHECKING:
    import pandas as pd

    from bayeschar.result.verdict import Verdict

ODD_UNDER_CONJUGATION = (*ANGLES, "matrix_im")
GROUPS = {
    "gamma": ("gamma",),
    "alpha": ("alpha",),
    "theta": ("theta",),
    "matrix": ("matrix_re", "matrix_im"),
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """Whether the bootstrap's estimate and error bars hold up against the posteriors.

    `status`, `verdict` and `explanation` give the outcome, and `table()` the numbers behind it.
    """

    _summaries: Mapping[str, Summary]
    _recommended: str
    _not_unitary: bool

    @property
    def baseline(self) -> str | None:
        """The method with a bootstrap, if it ran."""
        return next((m for m, s in self._summaries.items() if not s.estimate.bayesian), None)

    @property
    def posteriors(self) -> list[str]:
        return [method for method, s in self._summaries.items() if s.estimate.bayesian]

    @property
    def status(self) -> str:
        """The gravest finding: "sign_disagreement", "shifted", "too_narrow", "wider", "agree",
        or "not_compared"."""
        return self._verdict.status

    @property
    def verdict(self) -> str:
        """The outcome in a sentence."""
        return self._verdict.sentence

    @property
    def explanation(self) -> tuple[str, ...]:
        """Why the widths differ: a sentence or two for each posterior."""
        return self._verdict.explanation

    def table(self) -> "pd.DataFrame":
        """Each parameter's bootstrap and posterior, their width ratio and the shift between them.

        Indexed by (method, parameter). The bootstrap's columns are for whichever of U and U* is on
        the posterior's side. Angles are in rad, and their shift is the shorter way round.
        """
        from bayeschar.result.tables import comparison_frame

        return comparison_frame(self)

    def __str__(self) -> str:
        return self.verdict

    def __repr__(self) -> str:
        return f"<Comparison {self.status}: {self.verdict}>"

    @cached_property
    def pairs(self) -> dict[str, "Pair"]:
        """The bootstrap beside each posterior, by the posterior's name."""
        if self.baseline is None:
            return {}
        bootstrap = self._summaries[self.baseline]
        return {method: Pair(bootstrap, self._summaries[method]) for method in self.posteriors}

    @cached_property
    def _verdict(self) -> "Verdict":
        from bayeschar.result.verdict import judge

        return judge(
            self.pairs,
            self._recommended,
            has_baseline=self.baseline is not None,
            not_unitary=self._not_unitary,
        )


class Pair:
    """The estimate `other`, brought to the side of `reference`, and how the two differ.

    Each method puts θ₂₂ ≥ 0, so that with θ₂₂ near 0 or π they may report opposite conjugates.
    """

    def __init__(self, other: Summary, reference: Summary) -> None:
        self.other, self.reference = other, reference
        meaningful = other.has_sign & reference.has_sign
        same = other["theta"].value * reference["theta"].value > 0
        direct, mirrored = meaningful & ~same, meaningful & same
        if meaningful.any():
            self.mirrored = bool(mirrored.sum() < direct.sum())
        else:
            devices = (complex_array(s.estimate.value, "transfer") for s in (other, reference))
            self.mirrored = bool(is_mirrored(*devices))
        self.opposite_signs: np.ndarray = mirrored if self.mirrored else direct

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

    @cached_property
    def median_ratios(self) -> dict[str, float]:
        """The median width ratio of γ, α, θ and the matrix; NaN where there is none."""
        groups = {group: self.ratios(names) for group, names in GROUPS.items()}
        return {g: float(np.median(r)) if r.size else np.nan for g, r in groups.items()}

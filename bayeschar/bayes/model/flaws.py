"""The flaws that a bench may have: the prior of each, what it does, and what to do about it.

A flaw shifts measurements in a known pattern, scatters them at random, or both. The patterns come
from the singles, which give |T|² far better than a correction of a few per cent needs.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeschar.bayes.model.bench import Background, Dilution, Distortion
from bayeschar.bayes.model.fringes import Contrasts, FringeLevels
from bayeschar.bayes.model.levels import Levels
from bayeschar.bayes.model.singles import MOST_STRAY_LIGHT, PooledSingles
from bayeschar.bayes.model.sizes import Size, StatedSize, UnknownSize
from bayeschar.bayes.model.two_photon import Visibilities
from bayeschar.experiment.bench import Bench
from bayeschar.optics.photons import from_one_input, splitter_visibility, unwanted_share

FLAW_RANKS = "bench_rank"
"""The variable of a model that holds each flaw's rank, from 0 to 1, in its prior."""
OTHER_POLARIZATION = 0.5
"""How far, in rad, the matrix for the other polarization is taken to lie from the chip's."""
ANGLE_LOG_SD = 0.5
"""The sd of the logarithm of that angle, which on a real chip may be a third of it or thrice."""
IMBALANCE_SD = 0.03
"""The prior sd of the size of `Patterns.imbalance`, which is at most that of g²(0)."""
_SPECKLE_SHOWN = 0.5  # the measurements share it, so a fit takes up the rest; found by simulation
_UNEVEN_STRAY = 0.2  # its relative sd from entry to entry
_DIM = 0.1  # a faint fringe or a dim output still scatters, as one of this size would
_EXACT = 1e-3  # the relative error of a size that is stated to have none

Effects = list[tuple[str, Distortion | np.ndarray]]
"""Measurements by name, each with a shift, or each row's sd, that a flaw of size 1 would cause."""


@dataclass(frozen=True)
class Patterns:
    """What each kind of flaw does to these measurements. `cells` (M, 4) are the visibilities'."""

    singles: PooledSingles
    visibilities: Visibilities
    cells: np.ndarray
    levels: Levels | None
    contrasts: Contrasts | None = None
    fringe_levels: FringeLevels | None = None

    def coupling(self) -> Effects:
        return [("singles", (self.singles.exposure * self.singles.power).ravel())]

    def dead_time(self) -> Effects:
        # n / (1 + kn) is n (1 − kn′), where n′ is the count that was recorded.
        return [("singles", Distortion(response=-self.singles.load.ravel()))]

    def stray_light(self) -> Effects:
        # It meets a port's detector but not its fibre, and so about half of the port's losses.
        outputs = self.singles.efficiency.mean(1, keepdims=True) / self.singles.efficiency.mean()
        light = (self.singles.exposure / np.sqrt(outputs)).ravel()
        effects: Effects = [("singles", Background(response=light))]
        if self.singles.has_zeros:  # they show the light bare, and so how uneven it is
            effects.append(("singles", _UNEVEN_STRAY * light))
        return effects

    def dark_counts(self) -> Effects:
        rate = np.mean(self.singles.efficiency * self.singles.power)
        return [("singles", Background(response=rate * self.singles.duration.ravel()))]

    def crosstalk(self) -> Effects:
        return [("singles", self.singles.exposure.ravel() / self._modes)]

    def g2(self) -> Effects:
        return self._diluted(unwanted_share(self._from_one_input(), g2=1.0))

    def accidentals(self) -> Effects:
        return self._diluted(unwanted_share(self._from_one_input(), accidentals=1.0))

    def imbalance(self) -> Effects:
        """How `g2` and `accidentals` change, if all of the inputs' imbalance counts or none."""
        change = (self._from_one_input(1.0) - self._from_one_input(0.0)) / 2
        # A dim scan would be swamped by such counts, and changes only by their share.
        change /= 1 + IMBALANCE_SD * self._from_one_input()
        return self._diluted(change) if change.any() else []

    def drift(self) -> Effects:
        return [("singles", self._by_drift)]

    def polarization(self) -> Effects:
        if not self.visibilities.on_device.any():
            return []  # a laser's is easily set, and what is left shows as scatter between sweeps
        # To first order the two polarizations look like one matrix between theirs. What shows is
        # the second order: light in each entry that does not interfere, which scatters as speckle
        # does. One part in `modes` of the angle only turns the ports' phases.
        floor, power = OTHER_POLARIZATION**2 * (self._modes - 1) / self._modes**2, self._power
        share = floor * self.visibilities.on_device / np.sum(power[:, ::2] * power[:, 1::2], 1)
        of_level = share * np.linalg.norm(power, axis=1) * self.visibilities.observed
        of_dip = share * np.sqrt(2 * np.sum(power[:, :2] * power[:, 2:], 1))
        background = floor * self.singles.exposure.ravel()
        of_singles, of_dip = _SPECKLE_SHOWN * background, _SPECKLE_SHOWN * of_dip
        if self.is_pinned_by_laser:  # then the first order shows too, as a drift would
            of_singles = np.hypot(of_singles, OTHER_POLARIZATION * self._by_drift)
            of_dip = np.hypot(of_dip, OTHER_POLARIZATION * self.visibilities.on_device)
        return [
            *self._diluted(share * power.sum(1)),
            ("singles", Background(response=background)),
            ("singles", of_singles),
            ("two_photon", np.hypot(of_dip, of_level)),
        ]

    def level_scatter(self) -> Effects:
        return [] if self.levels is None else [("levels", self.levels.observed)]

    def unexplained(self) -> Effects:
        return [("two_photon", 1.0 * ~self.visibilities.is_bound)] if len(self.cells) else []

    def fringe_phase(self) -> Effects:
        rows = self.contrasts
        return [] if rows is None else [(rows.name, rows.size * rows.is_across)]

    def fringe_contrast(self) -> Effects:
        rows = self.contrasts
        return [] if rows is None else [(rows.name, np.maximum(rows.size * ~rows.is_across, _DIM))]

    def fringe_level(self) -> Effects:
        rows = self.fringe_levels
        return (
            []
            if rows is None
            else [(rows.name, np.hypot(rows.observed, _DIM * rows.observed.mean()))]
        )

    @property
    def is_pinned_by_laser(self) -> bool:
        """Whether fringes reach every entry, and so give the matrix without the photons."""
        rows = self.fringe_levels
        return (
            rows is not None
            and len(np.unique(rows.entries.reshape(-1, 2), axis=0)) == self.singles.power.size
        )

    def _diluted(self, share: np.ndarray) -> Effects:
        """Coincidences that do not interfere, as this `share` of each far-delay level."""
        effects: Effects = [("two_photon", Dilution(response=share))] if len(share) else []
        if self.levels is not None:
            effects.append(("levels", Distortion(response=share[self.levels.scans])))
        return effects

    @property
    def _by_drift(self) -> np.ndarray:
        return (self.singles.exposure * np.sqrt(2 * self.singles.power / self._modes)).ravel()

    @property
    def _modes(self) -> int:
        return max(self.singles.power.shape)

    @cached_property
    def _power(self) -> np.ndarray:
        return self.singles.power.ravel()[self.cells]

    def _from_one_input(self, believed: float = 0.5) -> np.ndarray:
        """The singles' source need not be the scans', so its imbalance is partly believed."""
        efficiency = self.singles.efficiency.ravel()[self.cells]
        same = from_one_input(self._power, (efficiency[:, 0] / efficiency[:, 2]) ** believed)
        splitter = splitter_visibility(self.visibilities.splitter[0])
        return np.where(self.visibilities.on_device, same, splitter)


@dataclass(frozen=True)
class Flaw:
    """One kind of flaw. `unit` follows "a size of 3 %", and `stated_as` is its key in [bench].

    If the chip that was measured is not quite the one to report, a column of the one is `blur`
    times the size away from the other's; if it `has_angle`, that is the median over the angle. If
    all the measurements may share a part of the flaw, each power is off by `lasting` times the
    size. One that `is_ordinary` is too common for a warning.
    One that `is_always` allowed for is part of a measurement's error, even on an ideal bench.
    """

    name: str
    title: str
    unit: str
    prior: Size
    effects: Callable[[Patterns], Effects]
    remedy: str
    stated_as: str = ""
    blur: float = 0.0
    has_angle: bool = False
    lasting: float = 0.0
    is_ordinary: bool = False
    is_always: bool = False

    @property
    def variable(self) -> str:
        """The name of its size in a model and in the draws."""
        return f"bench_{self.name}"

    @property
    def shift(self) -> str:
        """The name of its size where it shifts. A search fits that apart from its scatter's."""
        return f"{self.variable}_shift"

    @property
    def rms_blur(self) -> float:
        return self.blur * float(np.exp(self.has_angle * ANGLE_LOG_SD**2))

    @property
    def is_stated(self) -> bool:
        return isinstance(self.prior, StatedSize)


FLAWS = (
    Flaw(
        "coupling",
        "scatter of the fibre coupling",
        "of each count of singles",
        UnknownSize(0.7, 0.002, 0.3),
        Patterns.coupling,
        "Count all the outputs of an input at once, without moving a fibre.",
        "singles_error",
    ),
    Flaw(
        "dead_time",
        "dead time of the detectors",
        "of the brightest count of singles",
        UnknownSize(0.7, 0.003, 0.4),
        Patterns.dead_time,
        "Count the singles with a dimmer source, or state dead_time_ns under [bench].",
        "dead_time_ns",
    ),
    Flaw(
        "stray_light",
        "stray light",
        "of an input's light on each detector",
        UnknownSize(0.75, 1e-4, MOST_STRAY_LIGHT),
        Patterns.stray_light,
        "Count with the input's fibre moved off its waveguide, and give that as dark_counts.",
        "stray_light",
    ),
    Flaw(
        "dark_counts",
        "dark counts that are not stated",
        "of the mean count of singles",
        UnknownSize(0.85, 0.002, 0.3),
        Patterns.dark_counts,
        "Measure dark counts with the source blocked, and give them as dark_counts.",
    ),
    Flaw(
        "crosstalk",
        "uneven background in the singles",
        "of the mean count of singles",
        UnknownSize(0.9, 0.004, 0.1),
        Patterns.crosstalk,
        "Measure the background of each input at each detector, and give it as dark_counts.",
    ),
    Flaw(
        "g2",
        "multi-photon emission",
        "as g²(0)",
        UnknownSize(0.55, 0.01, 0.3),
        Patterns.g2,
        "Lower the pump power, or measure g²(0) and state g2 under [bench].",
        "g2",
    ),
    Flaw(
        "accidentals",
        "accidentals that are not stated",
        "of the far-delay level on a 50:50 splitter",
        UnknownSize(0.5, 0.01, 0.3),
        Patterns.accidentals,
        "Count coincidences in a delayed window, and give them as accidentals.",
        "accidentals",
    ),
    Flaw(
        "drift",
        "drift of the chip",
        "of a column of the matrix",
        UnknownSize(0.85, 0.02, 0.2),
        Patterns.drift,
        "Hold the chip's temperature steady, and count the singles between the scans.",
        "drift",
        blur=1.0,
    ),
    Flaw(
        "polarization",
        "light in the other polarization",
        "of the light",
        UnknownSize(0.6, 0.03, 0.15),  # polarization controllers commonly leave 1 to 3 %
        Patterns.polarization,
        "Put polarizers before and after the chip.",
        "polarization",
        blur=OTHER_POLARIZATION,
        has_angle=True,
    ),
    Flaw(
        "level_scatter",
        "scatter of the scans' far-delay levels",
        "of each level",
        UnknownSize(0.5, 0.003, 0.4),
        Patterns.level_scatter,
        "Count the scans of a pair of inputs together, or give their true durations.",
        is_ordinary=True,
    ),
    Flaw(
        "unexplained",
        "errors that no known flaw explains",
        "in each visibility",
        UnknownSize(0.8, 0.003, 0.03),
        Patterns.unexplained,
        "Repeat a few scans, to see whether their visibilities repeat.",
    ),
    *(
        Flaw(
            f"fringe_{part}",
            f"scatter of the fringes' {part}s",
            unit,
            UnknownSize(0.5, 0.01, largest),
            effects,
            "Sweep more pairs of inputs, and repeat the sweeps after coupling the light anew.",
            # Coupling that wanders between sweeps also wanders from day to day, and by as much.
            lasting=float(part == "level"),
            is_ordinary=True,
            is_always=True,
        )
        for part, unit, largest, effects in (
            ("phase", "of a radian", 0.3, Patterns.fringe_phase),
            ("contrast", "of each contrast", 0.2, Patterns.fringe_contrast),
            ("level", "of each level", 0.3, Patterns.fringe_level),
        )
    ),
)
"""Each prior reaches from what the standard counts cannot see to what any lab would notice."""


def possible_flaws(
    bench: Bench, patterns: Patterns, is_ideal: bool, priors: Mapping[str, tuple[float, ...]]
) -> dict[Flaw, Effects]:
    """The flaws that these measurements can have, with the `priors` given or stated in `bench`."""
    found = {}
    for flaw in (flaw for flaw in FLAWS if flaw.is_always or not is_ideal):
        if given := priors.get(flaw.variable):
            flaw = replace(flaw, prior=(StatedSize if len(given) == 2 else UnknownSize)(*given))
        elif stated := flaw.stated_as and bench.stated(flaw.stated_as):
            unit = 1e-9 * patterns.singles.brightest_rate if flaw.name == "dead_time" else 1.0
            mean, sd = unit * stated[0], unit * max(stated[1], _EXACT * stated[0])
            if not sd:
                continue
            flaw = replace(flaw, prior=StatedSize(mean, sd))
        if flaw.name == "polarization" and patterns.is_pinned_by_laser:
            flaw = replace(flaw, blur=0.0)
        if effects := flaw.effects(patterns):
            found[flaw] = effects
    return found

"""The lab that a simulation imitates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from types import MappingProxyType
from typing import Any

from bayeschar.base.limits import (
    MAX_MODES,
    MAX_REPETITIONS,
    MAX_SWEEP_POINTS,
    MIN_DELAYS,
    MIN_PHASES,
)
from bayeschar.base.messages import InputError
from bayeschar.experiment.bench import LARGEST_SHARE
from bayeschar.optics import Spectrum

_LARGEST = 1e14  # counts this large are still exact in floating point
_FRACTIONS = "gamma gamma_drop port_variation source_variation drift outliers reflectivity"
_FRACTIONS += " power_noise phase_scale_error least_contrast fringe_scatter"
_RANGES = dict.fromkeys(_FRACTIONS.split(), (0, 1)) | {
    "delays": (MIN_DELAYS, _LARGEST),
    "repetitions": (1, MAX_REPETITIONS),
    "phases": (MIN_PHASES, MAX_SWEEP_POINTS // MAX_MODES),
    "singles": (1, _LARGEST),
    "span_ps": (1e-6, _LARGEST),
}
# Each flaw may be as large as `record_bench` can state it.
_FLAWS = {
    "coupling": (0, LARGEST_SHARE["singles_error"]),
    "dead_time": (0, 0.5),  # nearer to saturation, shot noise would give impossible rates
    "stray_light": (0, LARGEST_SHARE["stray_light"]),
    "unstated_dark_counts": (0, _LARGEST),
    "g2": (0, LARGEST_SHARE["g2"]),
    "unstated_accidentals": (0, LARGEST_SHARE["accidentals"]),
    "chip_drift": (0, LARGEST_SHARE["drift"]),
    "polarization": (0, LARGEST_SHARE["polarization"]),
}


@dataclass(frozen=True, kw_only=True)
class Setting:
    """Counts and imperfections of a simulated lab. The defaults are the standard setting.

    Attributes
    ----------
    gamma, gamma_drop
        Mode matching. Each input pair loses a uniform share of `gamma_drop`; calibration does not.
    delays, span_ps, delay_zero_ps
        Each scan has `delays` points over ±`span_ps`. Each input pair's zero is within
        ±`delay_zero_ps`.
    counts, equal_counts
        Mean far-delay coincidences a point: in every scan if `equal_counts`, else on average, and
        in proportion to each scan's classical probability.
    singles, repetitions
        Photons detected for each input, in all the repetitions together.
    port_variation, source_variation
        Port efficiencies, and the source's strength in each repetition, vary uniformly by ± this.
    calibration, reflectivity, calibration_singles
        Whether a splitter of this power reflectivity is scanned. With `calibration_singles`
        photons an input, its singles are recorded and its reflectivity is not stated.
    spectra, record_spectra
        One spectrum, or one for each input; by default `Spectrum.flat_top()`. Whether the
        experiment holds them.
    shot_noise
        False gives the expected counts themselves.
    flicker, drift, outliers
        Relative sd of each point's brightness; the largest relative change from the middle of a
        scan to its end; the share of points that drop out to between 0 and half their counts.
    accidentals, dark_counts
        Stated backgrounds: a share of each scan's far-delay counts, and of the mean singles count.
    coupling, dead_time, stray_light, unstated_dark_counts
        Flaws of the singles: the relative sd of each entry's own factor; the share that the
        brightest count loses; the share of an input's light on every detector; and a background,
        as a share of the mean count.
    g2, unstated_accidentals
        Coincidences that do not interfere: of two photons from one input, and of unrelated photons.
        Each is a share of the far-delay level on a 50:50 splitter.
    chip_drift, polarization
        The rms change of a column between the singles and the scans; the share of each photon that
        sees a matrix 0.5 rad away.
    record_bench
        Whether the experiment's `Bench` states the flaws that are on, except the dark counts.
    two_point
        Whether each pair of outputs is counted at two delays only, in place of a scan.
    sweeps, phases, record_phase
        Laser sweeps of "all" pairs of inputs, of the "first" input with each other one, or "none".
        Each has `phases` settings over one period, recorded as phases or else as steps.
    power_noise, phase_scale_error, least_contrast, fringe_scatter
        The relative sd of a power; that of each sweep's range of phase; the low end of the uniform
        coherence of a sweep; and the sd (rad) of each output's phase from sweep to sweep.
    """

    gamma: float = 0.98
    gamma_drop: float = 0.0
    delays: int = 41
    span_ps: float = 1.5
    delay_zero_ps: float = 0.1
    counts: float = 1000.0
    equal_counts: bool = False
    singles: float = 1e6
    repetitions: int = 10
    port_variation: float = 0.3
    source_variation: float = 0.3
    calibration: bool = True
    reflectivity: float = 0.5
    calibration_singles: float = 0.0
    spectra: Spectrum | Sequence[Spectrum] | None = None
    record_spectra: bool = True
    shot_noise: bool = True
    flicker: float = 0.0
    drift: float = 0.0
    outliers: float = 0.0
    accidentals: float = 0.0
    dark_counts: float = 0.0
    coupling: float = 0.0
    dead_time: float = 0.0
    stray_light: float = 0.0
    unstated_dark_counts: float = 0.0
    g2: float = 0.0
    unstated_accidentals: float = 0.0
    chip_drift: float = 0.0
    polarization: float = 0.0
    record_bench: bool = False
    two_point: bool = False
    sweeps: str = "none"
    phases: int = 41
    record_phase: bool = True
    power_noise: float = 0.01
    phase_scale_error: float = 0.03
    least_contrast: float = 0.85
    fringe_scatter: float = 0.0

    def __post_init__(self) -> None:
        if self.sweeps not in ("none", "first", "all"):
            raise InputError(f"Setting sweeps: expected none, first or all; got {self.sweeps!r}.")
        check_fields(self, _RANGES | _FLAWS, otherwise=(0, _LARGEST))

    @property
    def flaws(self) -> dict[str, float]:
        """The size of each flaw of the bench that is on."""
        return {name: float(getattr(self, name)) for name in _FLAWS if getattr(self, name)}

    def without_flaws(self) -> "Setting":
        """The same lab on a flawless bench."""
        return changed(self, dict.fromkeys(_FLAWS, 0.0))


def check_number(name: str, value: Any, low: float, high: float, *, whole: bool = False) -> None:
    """Refuse a `value` that is no number, or lies outside its range."""
    if not (isinstance(value, Integral if whole else Real) and low <= float(value) <= high):
        raise InputError(
            f"{name}: expected a {'whole ' * whole}number from {low:g} to {high:g}; got {value!r}."
        )


def check_fields(
    setting: Any, ranges: Mapping[str, tuple[float, float]], otherwise: tuple[float, float]
) -> None:
    """Refuse a dataclass that has a number outside its range."""
    for field in fields(setting):
        if field.type in (int, float):
            value, limits = getattr(setting, field.name), ranges.get(field.name, otherwise)
            check_number(f"Setting {field.name}", value, *limits, whole=field.type is int)


SETTINGS: Mapping[str, Setting] = MappingProxyType(
    {
        "standard": Setting(),
        # The first point of the paper's Fig. 9.
        "published": Setting(
            delays=100, counts=1e4, equal_counts=True, singles=8.37e6, repetitions=1
        ),
    }
)


def resolve_setting(setting: str | Setting, **changes: Any) -> Setting:
    """A named or given setting, with some of its fields changed."""
    if isinstance(setting, str):
        if setting not in SETTINGS:
            raise InputError(f"Unknown setting {setting!r}. Use one of: {', '.join(SETTINGS)}.")
        setting = SETTINGS[setting]
    return changed(setting, changes)


def changed(setting: Any, changes: Mapping[str, Any]) -> Any:
    """`dataclasses.replace`, with a refusal that lists the fields."""
    known = [field.name for field in fields(setting)]
    for name in set(changes) - set(known):
        raise InputError(f"A setting has no field {name!r}. Use one of: {', '.join(known)}.")
    return replace(setting, **changes)

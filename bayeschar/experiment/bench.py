"""What a lab has measured of its own bench."""

from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from bayeschar.base.messages import InputError
from bayeschar.experiment.singles import Singles
from bayeschar.optics.block import port_list
from bayeschar.optics.moduli import Efficiency

UNSTATED_ERROR = 0.1
"""The relative error of a figure that comes without one: about its second digit."""
LARGEST_SHARE = {
    "g2": 0.5,  # beyond this a source does not give single photons
    "singles_error": 0.5,
    "stray_light": 0.1,  # on each detector, so that this is all the light of a 10-mode chip
    "accidentals": 0.5,
    "drift": 0.5,
    "polarization": 0.5,  # beyond this the other polarization is the main one
}
"""Flaws are small corrections. A larger figure than these is most likely a percentage."""
_LONGEST_DEAD_TIME_NS = 1e9  # a second; the singles' rates set the real limit
_EFFICIENCY_RANGE = 1e-100, 1e100  # any unit will do, as long as squares stay finite


@dataclass(frozen=True, kw_only=True)
class Bench:
    """Flaws whose size is known. Each has an optional `_sd`; one that is left out is inferred.

    All but the first and the last are fractions. A value of 0 says that the flaw is absent.

    Attributes
    ----------
    dead_time_ns
        Of the detectors. It acts on counts per second, so the singles' durations must be true.
    g2
        g²(0) of the sources.
    singles_error
        The relative sd of each entry of the singles that repeating them does not show, as from
        fibre coupling.
    stray_light
        The share of an input's light that reaches each detector whatever the chip does.
    accidentals
        Coincidences of unrelated photons that no scan states, as a share of the far-delay level on
        a 50:50 splitter.
    drift
        By how much the chip changes between measurements: the rms length of a column's change.
    polarization
        The share of the light that crosses the chip in another polarization, along other paths.
    detector_efficiency
        One for each watched output, with that output's coupling loss, in any one unit. A single
        number says that all are equal. The sd is one number in that unit.
    """

    dead_time_ns: float | None = None
    dead_time_ns_sd: float | None = None
    g2: float | None = None
    g2_sd: float | None = None
    singles_error: float | None = None
    singles_error_sd: float | None = None
    stray_light: float | None = None
    stray_light_sd: float | None = None
    accidentals: float | None = None
    accidentals_sd: float | None = None
    drift: float | None = None
    drift_sd: float | None = None
    polarization: float | None = None
    polarization_sd: float | None = None
    detector_efficiency: tuple[float, ...] | float | None = None
    detector_efficiency_sd: float | None = None

    def __post_init__(self) -> None:
        for key, given in self.to_dict().items():
            name = key.removesuffix("_sd")
            if getattr(self, name) is None:
                raise InputError(f"{key} needs {name}. Add that, or remove {key}.")
            value = _efficiencies(given) if key == "detector_efficiency" else _size(key, given)
            object.__setattr__(self, key, value)
        efficiency, sd = self.detector_efficiency, self.detector_efficiency_sd
        if efficiency and sd and sd >= np.max(efficiency):
            raise InputError(
                f"detector_efficiency_sd is {sd:g}, which is as large as the efficiencies. Give it "
                "in their unit."
            )

    def to_dict(self) -> dict[str, Any]:
        """The fields that are stated, as under ``[bench]`` in experiment.toml."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {key: value for key, value in values.items() if value is not None}

    def stated(self, name: str) -> tuple[float, float] | None:
        """The value and sd of a flaw. Without a stated sd, it is `UNSTATED_ERROR` of the value."""
        value, sd = getattr(self, name), getattr(self, f"{name}_sd")
        return None if value is None else (value, UNSTATED_ERROR * value if sd is None else sd)


def stated_efficiency(bench: Bench, singles: Singles) -> Efficiency | None:
    """Each output's efficiency, if stated. Its sd includes the noise of the singles it divides."""
    if bench.detector_efficiency is None:
        return None
    counts, net = singles.counts.sum((0, 2)), (singles.rates * singles.duration_s.sum(0)).sum(1)
    value, sd = np.full(len(counts), bench.detector_efficiency), bench.detector_efficiency_sd
    error = UNSTATED_ERROR if sd is None else sd / value
    return Efficiency(value, np.hypot(error, np.sqrt(counts) / net))


def check_bench(bench: Bench, singles: Singles) -> None:
    """Refuse a bench that cannot have counted these singles."""
    listed, outputs = bench.detector_efficiency, singles.block.outputs
    if isinstance(listed, tuple) and len(listed) != len(outputs):
        raise InputError(
            f"detector_efficiency is a list of {len(listed)}, but the singles have the "
            f"{len(outputs)} outputs {port_list(outputs)}. Give one number for each, in that order."
        )
    if bench.dead_time_ns and singles.is_power:
        raise InputError(
            "dead_time_ns is for photon counts, but the singles are powers. Remove it."
        )
    if bench.dead_time_ns:
        timed = singles.duration_s > 0
        rate = (singles.counts[timed] / singles.duration_s[timed]).max()
        if rate * bench.dead_time_ns >= 1e9:
            raise InputError(
                f"With a dead_time_ns of {bench.dead_time_ns:g}, a detector counts less than "
                f"{1e9 / bench.dead_time_ns:.3g} photons a second, but the singles reach "
                f"{rate:.3g}. Give the dead time in ns, and the singles their true duration_s."
            )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _size(key: str, value: Any) -> float:
    name = key.removesuffix("_sd")
    if name in LARGEST_SHARE:
        most, remedy = LARGEST_SHARE[name], "Give a fraction, such as 0.02 for 2 %."
    elif name == "dead_time_ns":
        most, remedy = _LONGEST_DEAD_TIME_NS, "Give it in ns."
    else:
        most, remedy = _EFFICIENCY_RANGE[1], "Give one sd for all detectors."
    if not (_is_number(value) and 0 <= value <= most):
        wanted = "0 or more" if name == "detector_efficiency" else f"from 0 to {most:g}"
        raise InputError(f"{key} must be a number, {wanted}; got {value!r:.40}. {remedy}")
    return float(value) + 0.0  # −0 would hash differently


def _efficiencies(given: Any) -> tuple[float, ...] | float:
    given = given.tolist() if hasattr(given, "tolist") else given
    is_list, (low, high) = isinstance(given, list | tuple), _EFFICIENCY_RANGE
    values = given if is_list else [given]
    if not values or not all(_is_number(value) and low <= value <= high for value in values):
        raise InputError(
            f"detector_efficiency must hold positive numbers; got {given!r:.80}. List one for each "
            "watched output, such as [0.8, 0.65, 0.7], or give one number for all."
        )
    return tuple(map(float, values)) if is_list else float(given)


NOTHING_STATED = Bench()

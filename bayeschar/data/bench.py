"""What a lab has measured of its own bench."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Bench:
    """Flaws whose size is known. Each has an optional `_sd`; one that is left out is inferred.

    Attributes
    ----------
    dead_time_ns
        Of the detectors. It acts on the singles' counts per second, so their durations must be true.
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
        One for each watched output, in any one unit. Its sd is one number in that unit.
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
    detector_efficiency: tuple[float, ...] | None = None
    detector_efficiency_sd: float | None = None

    def stated(self, name: str) -> tuple[float, float] | None:
        """The value and sd of a flaw. Without a stated sd, it is `UNSTATED_ERROR` of the value."""
        value, sd = getattr(self, name), getattr(self, f"{name}_sd")
        return None if value is None else (value, UNSTATED_ERROR * value if sd is None else sd)


UNSTATED_ERROR = 0.1
"""The relative error of a figure that comes without one: about its second digit."""
NOTHING_STATED = Bench()

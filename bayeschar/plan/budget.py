"""The paper's measurements for a device not yet measured, and the time that they take."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from bayeschar.base.limits import MAX_MODES
from bayeschar.base.messages import InputError
from bayeschar.optics import Block
from bayeschar.optics.block import port_list
from bayeschar.plan.noise import unit_variance
from bayeschar.plan.steps import Step, paper_steps
from bayeschar.simulation.device import chosen_block, stored_header
from bayeschar.simulation.settings import check_number


@dataclass(frozen=True, kw_only=True)
class Checklist:
    """What Algorithm 6 needs. ``print`` shows it as a list to tick off.

    `one_by_one_s` and `scattershot_s` are the times to reach the target under the `assumptions`.
    `block` holds the ports in use, or is None if they all are.
    """

    modes: int
    scans: tuple[Step, ...]
    one_by_one_s: float
    scattershot_s: float
    assumptions: dict[str, float]
    block: Block | None = None

    @property
    def preparation(self) -> tuple[str, ...]:
        """The measurements other than the device's scans."""
        ports = f"each of {self.modes} inputs to each output"
        if self.block:
            ports = (
                f"inputs {port_list(self.block.inputs)} to outputs {port_list(self.block.outputs)}"
            )
        return (
            "Spectrum of each source (spectra.csv)",
            "Calibration scan on a splitter of known reflectivity (calibration.csv)",
            f"Singles from {ports}, repeated (singles.csv)",
        )

    def to_dict(self) -> dict[str, Any]:
        """What ``bayeschar plan --modes M --json`` prints."""
        return {
            **stored_header(self.block),
            "modes": self.modes,
            "preparation": list(self.preparation),
            "scans": [step.to_dict() for step in self.scans],
            "time_s": {"one_by_one": self.one_by_one_s, "scattershot": self.scattershot_s},
            "assumptions": dict(self.assumptions),
        }

    def __str__(self) -> str:
        given = self.assumptions
        return "\n".join(
            [
                f"The paper's measurements for {self.block or Block.whole(self.modes)}",
                *(f"  [ ] {item}" for item in self.preparation),
                f"\nDelay scans: {len(self.scans)} (coincidences.csv)",
                *(f"  [ ] {step.ports}   {step.reason}" for step in self.scans),
                f"\nTime to reach ±{given['precision']:g} in the visibility of an average scan",
                f"  One by one:   {_readable(self.one_by_one_s)}",
                f"  Scattershot:  {_readable(self.scattershot_s)}",
                f"  at {given['pair_rate_hz']:g} pairs/s and {given['single_rate_hz']:g} singles/s "
                f"over all outputs, and {given['switch_time_s']:g} s to change ports",
            ]
        )


def checklist(
    modes: int,
    *,
    inputs: Iterable[int] | None = None,
    outputs: Iterable[int] | None = None,
    precision: float = 0.01,
    pair_rate_hz: float = 100.0,
    single_rate_hz: float = 10_000.0,
    switch_time_s: float = 0.0,
) -> Checklist:
    """The 2(n−1)(k−1) − 1 scans of Algorithm 6, and the lab time of the two schemes of section 5.

    Parameters
    ----------
    inputs, outputs
        The k ports that will be lit and the n that will be watched, by default all the `modes`.
    precision
        The standard deviation of an average scan's visibility, which is about that of its phase in
        radians, and the relative one of an average amplitude.
    pair_rate_hz, single_rate_hz
        Photon pairs detected from one pair of sources, and photons from one, at all the outputs
        together, watched or not. Both schemes are given the same rates.
    switch_time_s
        The time to move sources and detectors between measurements, when taken one by one.
    """
    if modes not in range(2, MAX_MODES + 1):
        raise InputError(f"modes: expected a whole number from 2 to {MAX_MODES}; got {modes}.")
    given = {
        "precision": precision,
        "pair_rate_hz": pair_rate_hz,
        "single_rate_hz": single_rate_hz,
        "switch_time_s": switch_time_s,
    }
    for name, value in given.items():
        low, high = 0 if name == "switch_time_s" else 1e-9, 1 if name == "precision" else 1e12
        check_number(name, value, low, high)

    modes = int(modes)
    block = chosen_block((modes, modes), inputs, outputs)
    scans = paper_steps(block)
    # On average over Haar-random devices, a scan gets 2/(m² − 1) of the pairs.
    scan = float(unit_variance(0.0)) / precision**2 / (pair_rate_hz * 2 / (modes**2 - 1))
    count = 1 / (2 * precision) ** 2 / (single_rate_hz / modes)
    return Checklist(
        modes=modes,
        scans=scans,
        one_by_one_s=len(scans) * (scan + switch_time_s) + block.size * (count + switch_time_s),
        scattershot_s=max(min(len(block.inputs) - 1, 2) * scan, count),
        assumptions={name: float(value) for name, value in given.items()},
        block=None if block.is_whole else block,
    )


def _readable(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.3g} s"

"""What was measured on a programmable chip: the readings of single inputs at many settings."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bayeschar.base.limits import MAX_HEATED_MODES, MAX_SETTINGS
from bayeschar.base.messages import InputError, Notice, listing
from bayeschar.experiment.experiment import Experiment
from bayeschar.experiment.heated_circuit import HeatedCircuit

POWER = "power_mW"
UNITS = ("current_mA", "voltage_V", POWER, "drive")


def _freeze(owner: object, name: str, kind: type) -> None:
    array: np.ndarray = np.array(getattr(owner, name), kind)
    array.flags.writeable = False
    object.__setattr__(owner, name, array)


@dataclass(frozen=True, eq=False)
class Settings:
    """The `drives` (settings, heaters), in a `unit` that is one of `UNITS`."""

    labels: np.ndarray
    heaters: tuple[str, ...]
    drives: np.ndarray
    unit: str

    def __post_init__(self) -> None:
        _freeze(self, "labels", str)
        _freeze(self, "drives", float)
        if self.unit not in UNITS:
            raise InputError(f"Unknown unit {self.unit!r}. Use one of {', '.join(UNITS)}.")
        if self.drives.shape != (len(self.labels), len(self.heaters)):
            raise InputError(
                f"Expected drives for {len(self.labels):,} settings by {len(self.heaters)} "
                f"heaters; got the shape {self.drives.shape}."
            )
        if not np.isfinite(self.drives).all() or (self.unit == POWER and (self.drives < 0).any()):
            raise InputError("Every drive must be a finite number, and no power may be negative.")
        if len(np.unique(self.labels)) < len(self.labels):
            raise InputError("Two settings have the same label. Give each its own.")
        if len(self.labels) > MAX_SETTINGS:
            raise InputError(
                f"There are {len(self.labels):,} settings, and the limit is {MAX_SETTINGS:,}. "
                "Use fewer."
            )

    def of(self, heaters: Sequence[str]) -> "Settings":
        """With a column for each of a chip's `heaters`. One that is not listed is off."""
        if unknown := [name for name in self.heaters if name not in heaters]:
            raise InputError(
                f"The circuit has no heater {listing(unknown)}. Its heaters are {listing(heaters)}."
            )
        drives = np.zeros((len(self.labels), len(heaters)))
        drives[:, [heaters.index(name) for name in self.heaters]] = self.drives
        return replace(self, heaters=tuple(heaters), drives=drives)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProgrammableExperiment:
    """R rows of `readings` (R, outputs), each of one input at one setting, in the order of time.

    `setting` (R,) counts the rows of `settings` from 0, and `input` (R,) and `outputs` are ports.
    A reading is NaN where it was not taken, and includes the stated background `dark`. The
    experiments of `interference` hold the scans, visibilities and fringes of some settings.
    """

    circuit: HeatedCircuit
    settings: Settings
    setting: np.ndarray
    input: np.ndarray
    outputs: tuple[int, ...]
    readings: np.ndarray
    dark: np.ndarray | float = 0.0
    is_power: bool = True
    modes: int = 0
    interference: tuple[Experiment, ...] = ()
    name: str = ""
    notices: tuple[Notice, ...] = field(default=())

    def __post_init__(self) -> None:
        object.__setattr__(self, "settings", self.settings.of(self.circuit.heaters))
        for name, kind in (("setting", int), ("input", int), ("readings", float)):
            _freeze(self, name, kind)
        rows, highest = self.setting.shape, max(*self.outputs, *self.inputs, self.circuit.modes)
        if self.input.shape != rows or self.readings.shape != (*rows, len(self.outputs)):
            raise InputError("Expected a setting, an input and a reading of each output in a row.")
        object.__setattr__(self, "dark", np.broadcast_to(self.dark, self.readings.shape))
        _freeze(self, "dark", float)
        object.__setattr__(self, "modes", self.modes or self.circuit.modes)
        if not highest <= self.modes <= MAX_HEATED_MODES or min(*self.outputs, *self.inputs) < 1:
            raise InputError(
                f"The ports and the circuit reach mode {highest}, but the chip has {self.modes}. "
                f"Correct the port, or state modes (at most {MAX_HEATED_MODES}) under [device]."
            )
        if not (np.isfinite(self.readings).sum(1) > 1).any():
            raise InputError(
                "No input was read at two outputs. The source may drift, so only the ratios "
                "between outputs count. Add the readings of another output."
            )
        labels = self.settings.labels
        others = [each.setting for each in self.interference]
        if unknown := sorted(set(others) - set(labels.tolist())):
            raise InputError(f"Setting {listing(unknown)} was measured, but has no drives.")
        unread = ~np.isin(np.arange(len(labels)), self.setting) & ~np.isin(labels, others)
        if unread.any():
            raise InputError(
                f"Setting {listing(labels[unread].tolist())} has no readings. Add them, or remove "
                "it from the settings."
            )
        if not np.ptp(self.drives, axis=0).any():
            raise InputError("No heater's drive changes between the readings. Add more settings.")

    @property
    def inputs(self) -> tuple[int, ...]:
        """The ports that were lit."""
        return tuple(np.unique(self.input).tolist())

    @property
    def drives(self) -> np.ndarray:
        """Those of each row, (R, heaters)."""
        return self.settings.drives[self.setting]

    def save(self, folder: str | Path) -> None:
        """Write the tidy tables into a folder that holds no other experiment."""
        from bayeschar.io.readers.programmable import save_programmable

        save_programmable(self, folder)

    def __repr__(self) -> str:
        return (
            f"<ProgrammableExperiment: {self.modes} modes, {len(self.circuit.heaters)} heaters, "
            f"{len(self.settings.labels):,} settings>"
        )

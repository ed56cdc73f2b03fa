"""All the measurements of one device, checked against each other."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from bayeschar.base.limits import MAX_SWEEPS, MAX_SWEPT_PAIRS
from bayeschar.base.messages import InputError, Notice
from bayeschar.experiment.bench import NOTHING_STATED, Bench, check_bench, stated_efficiency
from bayeschar.experiment.circuit import Circuit, as_circuit, check_circuit
from bayeschar.experiment.digest import digest
from bayeschar.experiment.likelihood import Measurement
from bayeschar.experiment.measurements import Calibration, Scan, Visibility
from bayeschar.experiment.singles import Singles
from bayeschar.experiment.sweep import Sweep
from bayeschar.optics import Block, Overlap, Spectrum
from bayeschar.optics.block import port_list
from bayeschar.optics.moduli import Efficiency


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Experiment:
    """The data of one characterization. It cannot be changed; `dataclasses.replace` makes a copy.

    `singles`, `scans`, `visibilities`, `sweeps`, `spectra` and `circuit` may each be a DataFrame
    with the columns of its file in an experiment folder.

    Parameters
    ----------
    singles
        `Singles`, or counts of shape (n, k) as ``[output, input]``, or (repetitions, n, k).
    scans, visibilities, sweeps
        Any set of two-photon measurements and of laser fringes, at least one in all. Stored in
        order of their ports; the same ports may appear more than once.
    calibration
        What is known of γ from outside the device.
    spectra
        One `Spectrum` for all inputs, or one for each: a sequence, or a mapping from the input.
        Stored as a tuple of k, which is empty if there are none.
    device_modes
        The chip's number of ports. If it is not stated, it may be more than the highest in use.
    extra
        Measurements of your own kinds, which the posteriors use too; see `Measurement`.
    bench
        A `Bench`, with what the lab has measured of its detectors, sources and other flaws.
    circuit
        The chip's design: a `Circuit`, or a Perceval circuit, which gets the default priors of
        `Circuit.from_perceval`. With it, `characterize` also infers each coupler and phase.
    setting, day
        Labels of the condition of the device, and of the bench, where it was measured under
        several; see `Series`. At a setting, singles alone are enough.
    name, notices
        Where the data came from, and what reading them brought up. Neither affects equality.
    """

    singles: Singles
    scans: tuple[Scan, ...]
    visibilities: tuple[Visibility, ...]
    calibration: Calibration
    spectra: tuple[Spectrum, ...]
    device_modes: int | None = None
    extra: tuple[Measurement, ...] = ()
    bench: Bench = NOTHING_STATED
    sweeps: tuple[Sweep, ...] = ()
    circuit: Circuit | None = None
    setting: str = ""
    day: str = ""
    name: str = field(default="", compare=False)
    notices: tuple[Notice, ...] = field(default=(), compare=False)

    def __init__(
        self,
        singles: Singles | ArrayLike,
        *,
        scans: Iterable[Scan] = (),
        visibilities: Iterable[Visibility] = (),
        calibration: Calibration | None = None,
        spectra: Spectrum | Mapping[int, Spectrum] | Iterable[Spectrum] | None = None,
        device_modes: int | None = None,
        extra: Iterable[Measurement] = (),
        bench: Bench | None = None,
        sweeps: Iterable[Sweep] = (),
        circuit: Any = None,
        setting: str = "",
        day: str = "",
        name: str = "",
        notices: Iterable[Notice] = (),
    ) -> None:
        heard, labels = list(notices), {str(setting)}

        def unless_frame(given: Any, part: str, block: Block | None = None) -> Any:
            if not hasattr(given, "columns"):
                return given
            from bayeschar.io.readers.folder import read_frame

            found, its_notices, label = read_frame(given, part, device_modes, block)
            heard.extend(its_notices)
            labels.add(label)
            return found

        singles = unless_frame(singles, "singles")
        counted = singles if isinstance(singles, Singles) else Singles(singles)
        block = Block.of(counted.block.outputs, counted.block.inputs, device_modes)
        scans = unless_frame(scans, "scans", block)
        visibilities = unless_frame(visibilities, "visibilities", block)
        spectra = unless_frame(spectra, "spectra", block)
        sweeps = unless_frame(sweeps, "sweeps", block)
        circuit = as_circuit(unless_frame(circuit, "circuit", block))
        if len(labels - {""}) > 1:
            raise InputError(
                f"These tables are of different settings: {', '.join(sorted(labels - {''}))}. "
                "Make an Experiment for each."
            )
        calibration = _all_of(Calibration, [calibration or Calibration()])[0]
        if calibration.inputs == (1, 2):  # the default, which stands for the first two
            calibration = replace(calibration, inputs=(block.inputs[0], block.inputs[1]))
        self.__dict__.update(
            singles=counted,
            scans=tuple(sorted(_all_of(Scan, scans), key=lambda s: s.ports)),
            visibilities=tuple(
                sorted(_all_of(Visibility, visibilities), key=lambda v: (v.ports, v.value))
            ),
            calibration=calibration,
            spectra=_one_for_each_input(spectra, block.inputs),
            device_modes=None if device_modes is None else block.modes,
            extra=_checked(_all_of(Measurement, extra), block),
            bench=_all_of(Bench, [NOTHING_STATED if bench is None else bench])[0],
            sweeps=_checked_sweeps(_all_of(Sweep, sweeps)),
            circuit=circuit,
            setting=max(labels),
            day=str(day),
            name=name,
            notices=tuple(heard),
        )
        check_bench(self.bench, counted)
        if circuit is not None:
            check_circuit(circuit, block.modes)
        if not self.setting:
            self.require_interference()
        named: list[tuple[str, Any, Any]] = [
            (f"{kind} {item.ports}", item.ports.inputs, item.ports.outputs)
            for kind, items in (("Scan", self.scans), ("Visibility", self.visibilities))
            for item in items
        ]
        named += [(f"Sweep of {s}", s.inputs, s.output.tolist()) for s in self.sweeps]
        named += [("Calibration inputs", calibration.inputs, ())]
        for what, inputs, outputs in named:
            for side, used, known in (
                ("inputs", inputs, block.inputs),
                ("outputs", outputs, block.outputs),
            ):
                if unknown := set(used) - set(known):
                    raise InputError(
                        f"{what}: port {max(unknown)} is unknown, as the singles have {side} "
                        f"{port_list(known)}. Correct the port, or add its singles."
                    )

    def require_interference(self) -> None:
        """Refuse data that give no matrix by themselves, as those at one setting may be."""
        if not (self.scans or self.visibilities or self.sweeps):
            raise InputError(
                "There are no two-photon data or fringes. Give scans, visibilities or sweeps."
            )
        if self.setting and not self.singles.is_measured:
            raise InputError(f"There are no singles at the setting {self.setting}. Add them.")

    @classmethod
    def from_frames(cls, singles: Any, **tables: Any) -> "Experiment":
        """From DataFrames with the columns of an experiment folder; see `io.from_frames`."""
        from bayeschar.io.readers.folder import read_frames

        name, settings = tables.pop("name", ""), tables.pop("settings", None)
        parts = read_frames({"singles": singles, **tables}, settings)
        return Experiment(**parts | {"name": name or parts["name"]})

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write an experiment folder, which `bayeschar.load` reads back without loss."""
        from bayeschar.io.readers.saving import save

        save(self, folder, overwrite=overwrite)

    def _repr_html_(self) -> str:
        from bayeschar.plots.report import experiment_html

        return experiment_html(self)

    @cached_property
    def block(self) -> Block:
        """The lit `inputs`, the watched `outputs` and the chip's `modes`."""
        modes, is_stated = (
            self.device_modes or self.singles.modes,
            self.device_modes or self.circuit,
        )
        return replace(self.singles.block, modes=modes, may_be_larger=not is_stated)

    @property
    def modes(self) -> int:
        """The number of the chip's ports, used or not."""
        return self.block.modes

    @property
    def efficiency(self) -> Efficiency | None:
        """The `value` and `relative_sd` of each watched output's efficiency, if they are stated."""
        return stated_efficiency(self.bench, self.singles)

    @property
    def has_photon_pairs(self) -> bool:
        """Whether there are two-photon data of the device."""
        return bool(self.scans or self.visibilities)

    def overlap(self, inputs: tuple[int, int]) -> Overlap | None:
        """The dip shape for this pair of inputs, or None without spectra."""
        if not self.spectra:
            return None
        first, second = (self.spectra[self.block.inputs.index(port)] for port in sorted(inputs))
        pair = first, second
        if pair not in self._overlaps:
            self._overlaps[pair] = Overlap(*pair)
        return self._overlaps[pair]

    @cached_property
    def _overlaps(self) -> dict[tuple[Spectrum, Spectrum], Overlap]:
        return {}

    @cached_property
    def findings(self) -> dict[str, Any]:
        """Costly facts about these data, which the code that works them out keeps here."""
        return {}

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the measurements, whatever files they came from."""
        # Stored hashes hold the size of the chip only where it exceeds the highest port.
        return digest(self, ["device_modes"] * (self.device_modes == self.singles.modes))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Experiment) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return (
            f"<Experiment {self.name!r}: {self.block}, {len(self.scans)} scans, "
            f"{len(self.visibilities)} visibilities"
            + f", {len(self.sweeps)} sweeps" * bool(self.sweeps)
            + ">"
        )


def _all_of(kind: type, items: Iterable[Any]) -> list[Any]:
    if not isinstance(items, Iterable):
        raise InputError(
            f"Expected a list of bayeschar.{kind.__name__}; got {type(items).__name__}."
        )
    listed = list(items)
    for item in listed:
        if not isinstance(item, kind):
            raise InputError(f"Expected a bayeschar.{kind.__name__}; got {type(item).__name__}.")
    return listed


def _checked_sweeps(sweeps: list[Sweep]) -> tuple[Sweep, ...]:
    pairs = {frozenset(sweep.inputs) for sweep in sweeps}
    if len(sweeps) > MAX_SWEEPS or len(pairs) > MAX_SWEPT_PAIRS:
        raise InputError(
            f"There are {len(sweeps):,} sweeps of {len(pairs):,} pairs of inputs, and the limits "
            f"are {MAX_SWEEPS:,} and {MAX_SWEPT_PAIRS}. Use fewer."
        )
    return tuple(sorted(sweeps, key=lambda sweep: sweep.inputs))


def _checked(extra: list[Measurement], block: Block) -> tuple[Measurement, ...]:
    taken = {"singles", "two_photon", "stated_gamma", "levels", "fringes", "fringe_levels"}
    for measurement in extra:
        if not measurement.name.isidentifier() or measurement.name in taken:
            raise InputError(
                f"{type(measurement).__name__} has the name {measurement.name!r}. Give each kind "
                "of measurement a name of its own, in one word, and all its rows in one object."
            )
        taken.add(measurement.name)
        for name, array in measurement.content.items():
            if array.dtype.kind not in "biufU":
                raise InputError(
                    f"Measurement {measurement.name}: its field {name} cannot be stored with a "
                    "result. Give it real numbers or text."
                )
        for row, entries in enumerate(measurement.entries.tolist()):
            if not all(i in block.outputs and j in block.inputs for i, j in entries):
                raise InputError(
                    f"The entries of {measurement.describe(row)} are {entries}, but the singles "
                    f"have {block}. Give each as (output, input), counted from 1."
                )
    return tuple(sorted(extra, key=lambda measurement: measurement.name))


def _one_for_each_input(spectra: Any, inputs: tuple[int, ...]) -> tuple[Spectrum, ...]:
    if isinstance(spectra, Spectrum):
        return (spectra,) * len(inputs)
    if isinstance(spectra, Mapping):
        by_input = dict(spectra)
    else:
        listed = _all_of(Spectrum, () if spectra is None else spectra)
        ports = inputs if len(listed) == len(inputs) else range(1, len(listed) + 1)
        by_input = dict(zip(ports, listed, strict=True))
    if not by_input:
        return ()
    if set(by_input) != set(inputs):
        raise InputError(
            f"Spectra are given for inputs {sorted(by_input)}, but the device has inputs "
            f"{port_list(inputs)}. Give one for each input, or one for all."
        )
    return tuple(_all_of(Spectrum, (by_input[port] for port in inputs)))

"""A chip's design: its couplers and phases, with what is known of each before measuring."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.base.files import staged
from bayeschar.base.limits import MAX_ELEMENTS, MAX_MODES
from bayeschar.base.messages import InputError, listing
from bayeschar.experiment.elements import (
    COUPLER,
    PHASE,
    UNKNOWN_SD,
    Element,
    checked_element,
    mesh_rows,
    mesh_target,
)
from bayeschar.optics import meshes
from bayeschar.optics.layers import Layers

COUPLER_SD, PHASE_SD = 0.03, 0.3
"""The default priors: a foundry's usual scatter of R, and that of a roughly calibrated phase."""
_UNIFORM_SD = {COUPLER: 1 / np.sqrt(12), PHASE: np.pi / np.sqrt(3)}


@dataclass(frozen=True, init=False, repr=False)
class Circuit:
    """A chip's couplers and phases, in the order that light meets them. It cannot be changed.

    `elements` are rows (element, mode, value, sd), as in circuit.csv. A "coupler" is
    ``[[√R, i√(1−R)], [i√(1−R), √R]]`` on `mode` and the next one, with R as its value. A "phase" is
    ``exp(i · value)`` on `mode`, in rad. `sd` is that of a Gaussian prior: 0 fixes the element, and
    None means that it is unknown. Modes count from 1.
    """

    elements: tuple[Element, ...]

    def __init__(self, elements: Iterable[Any]) -> None:
        if not isinstance(elements, Iterable) or isinstance(elements, str):
            raise InputError(
                "Expected a list of (element, mode, value, sd); got "
                f"{type(elements).__name__}. Read a file with Circuit.read."
            )
        rows = list(elements)
        if len(rows) > MAX_ELEMENTS:
            raise InputError(
                f"The circuit has {len(rows):,} elements, and the limit is {MAX_ELEMENTS:,}. "
                "Leave out the part of the chip that no light crosses."
            )
        checked = tuple(checked_element(row, f"Element {n}") for n, row in enumerate(rows, 1))
        if not any(row.element == COUPLER for row in checked):
            raise InputError("The circuit has no coupler, so no light interferes in it. Add them.")
        object.__setattr__(self, "elements", checked)

    def __len__(self) -> int:
        return len(self.elements)

    @property
    def modes(self) -> int:
        """The highest mode that an element touches."""
        return max(row.mode + (row.element == COUPLER) for row in self.elements)

    @cached_property
    def is_coupler(self) -> np.ndarray:
        return _frozen([row.element == COUPLER for row in self.elements])

    @cached_property
    def values(self) -> np.ndarray:
        """The design's R or phase (rad) of each element, (E,); 0.5 or 0 where it has none."""
        middle = {COUPLER: 0.5, PHASE: 0.0}
        return _frozen([middle[e.element] if e.value is None else e.value for e in self.elements])

    @cached_property
    def sds(self) -> np.ndarray:
        """The sd of each element's Gaussian prior, (E,). An unknown element's is 2π."""
        return _frozen([UNKNOWN_SD if row.sd is None else row.sd for row in self.elements])

    def matrix(self, modes: int | None = None) -> np.ndarray:
        """The unitary ``[output, input]`` at the design's values, on a chip of so many `modes`."""
        if modes is not None and modes not in range(self.modes, MAX_MODES + 1):
            raise InputError(f"modes: expected {self.modes} to {MAX_MODES}; got {modes!r}.")
        return layers_of(self, modes or self.modes).light(self.values).matrix

    def with_values(self, values: ArrayLike) -> Self:
        """The same layout and sds with other `values`, one for each element."""
        given = np.asarray(values)
        if given.shape != (len(self),):
            raise InputError(f"Expected {len(self)} values, one an element; got {given.shape}.")
        rows = zip(self.elements, given.tolist(), strict=True)
        return type(self)(row._replace(value=value) for row, value in rows)

    @classmethod
    def clements(
        cls,
        device: int | ArrayLike,
        *,
        layers: int | None = None,
        mzi: bool = False,
        coupler_sd: float | None = COUPLER_SD,
        phase_sd: float | None = PHASE_SD,
    ) -> "Circuit":
        """A rectangular mesh, with a phase on the upper arm before each coupler.

        `device` is a number of modes, for 50:50 cells with phases of 0; the mesh then has as many
        `layers` as modes, unless that is given. Or it is a unitary ``[output, input]``, which the
        mesh makes up to the phases at its outputs. With `mzi`, each cell is a Mach–Zehnder
        interferometer: a phase, a 50:50 coupler, a phase and another 50:50 coupler.
        """
        modes, unitary = mesh_target(device)
        if layers is not None and (unitary is not None or layers not in range(1, 4 * MAX_MODES)):
            raise InputError(
                "layers: expected a whole number from 1, and a number of modes as the device. A "
                "unitary needs as many layers as it has modes."
            )
        tops = meshes.brickwork(modes, layers or modes)
        cells = None if unitary is None else meshes.rectangular_cells(unitary)
        return cls(mesh_rows(tops, cells, mzi, coupler_sd, phase_sd))

    @classmethod
    def reck(
        cls,
        device: int | ArrayLike,
        *,
        mzi: bool = False,
        coupler_sd: float | None = COUPLER_SD,
        phase_sd: float | None = PHASE_SD,
    ) -> "Circuit":
        """A triangular mesh, whose long side is on modes 1 and 2. See `clements` for the rest."""
        modes, unitary = mesh_target(device)
        cells = None if unitary is None else meshes.triangular_cells(unitary)[0]
        return cls(mesh_rows(meshes.triangle(modes), cells, mzi, coupler_sd, phase_sd))

    @classmethod
    def from_perceval(
        cls,
        circuit: Any,
        *,
        coupler_sd: float | None = COUPLER_SD,
        phase_sd: float | None = PHASE_SD,
    ) -> "Circuit":
        """From a `perceval.Circuit`, whose mode 0 becomes mode 1.

        Each `BS` becomes a coupler and each `PS` a phase, with these sds; one whose parameter has
        no value is unknown, and may not share that parameter. All else becomes fixed elements: the
        phases of a splitter's convention, a `PERM`, a `Unitary`, or an idle last mode.
        """
        from bayeschar.io.storage import perceval_circuits

        return cls(perceval_circuits.from_perceval(circuit, coupler_sd, phase_sd))

    @classmethod
    def read(cls, path: str | Path) -> "Circuit":
        """From a table with the columns element, mode, value and sd."""
        from bayeschar.io.readers.circuit import CIRCUIT
        from bayeschar.io.readers.source import Source

        source = Source(kind=CIRCUIT)
        return cls(CIRCUIT.read([(source.read(path), source, {})]).elements)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write it as a .csv file. Under the name circuit.csv, an experiment folder uses it."""
        from bayeschar.io.readers.circuit import CIRCUIT
        from bayeschar.io.readers.saving import csv_text

        path, text = Path(path), csv_text(CIRCUIT, CIRCUIT.write(self, None))  # type: ignore[arg-type]
        if path.suffix.lower() != ".csv":
            raise InputError(f"Cannot save a circuit as {path}. End its name in .csv.")
        if path.is_file() and not overwrite and path.read_bytes() != text.encode():
            raise InputError(f"{path} already exists. Use another name, or pass overwrite=True.")
        with staged(path.parent, lambda _: overwrite) as scratch:
            (scratch / path.name).write_bytes(text.encode())

    def to_perceval(self, modes: int | None = None) -> Any:
        """A `perceval.Circuit` of so many `modes`, with a `BS` a coupler and a `PS` a phase."""
        from bayeschar.io.storage import perceval_circuits

        return perceval_circuits.to_perceval(self, len(self.matrix(modes)))

    def fabricated(self, seed: int | np.random.Generator | None = None) -> "Circuit":
        """A simulated chip of this design, with each value drawn from its prior."""
        return self.with_values(drawn_values(self, np.random.default_rng(seed)))

    def _repr_html_(self) -> str:
        from bayeschar.plots.report import circuit_html

        return circuit_html(self)

    def __repr__(self) -> str:
        couplers = int(self.is_coupler.sum())
        return f"<Circuit: {self.modes} modes, {couplers} couplers, {len(self) - couplers} phases>"


def layers_of(circuit: Circuit, modes: int) -> Layers:
    return Layers(circuit.is_coupler, [row.mode - 1 for row in circuit.elements], modes)


def prior_spread(circuit: Circuit) -> np.ndarray:
    """`sds`, but no wider than the whole range of R or the whole circle is."""
    return np.minimum(circuit.sds, [_UNIFORM_SD[row.element] for row in circuit.elements])


def drawn_values(circuit: Circuit, rng: np.random.Generator) -> np.ndarray:
    """A draw (E,) from the priors."""
    values = rng.normal(circuit.values, circuit.sds)
    while (outside := circuit.is_coupler & (abs(values - 0.5) > 0.5)).any():
        values[outside] = rng.normal(circuit.values[outside], circuit.sds[outside])
    return values


def element_name(circuit: Circuit, index: int) -> str:
    """Such as "coupler 12 (modes 3 and 4)". Elements are numbered in their order, from 1."""
    kind, mode, *_ = circuit.elements[index]
    place = f"modes {mode} and {mode + 1}" if kind == COUPLER else f"mode {mode}"
    return f"{kind} {index + 1} ({place})"


def check_circuit(circuit: Circuit, modes: int) -> None:
    """Refuse a circuit that cannot be fitted to a chip of so many `modes`."""
    if not circuit.sds.any():
        raise InputError("Every sd of the circuit is 0, so there is nothing to infer. State them.")
    if circuit.modes > modes:
        beyond = [
            element_name(circuit, n)
            for n, row in enumerate(circuit.elements)
            if row.mode + (row.element == COUPLER) > modes
        ]
        raise InputError(
            f"The chip has {modes} modes, too few for {listing(beyond, 2)}. Correct the mode; or, "
            f"if some ports were not used, state modes = {circuit.modes} under [device] in "
            "experiment.toml (device_modes in Python)."
        )


def as_circuit(given: Any) -> Circuit | None:
    """What `Experiment` takes as its circuit: ours, Perceval's, a list of rows or a file."""
    if given is None or isinstance(given, Circuit):
        return given
    if type(given).__module__.partition(".")[0] == "perceval":
        return Circuit.from_perceval(given)
    if isinstance(given, str | Path):
        return Circuit.read(given)
    return Circuit(given)


def _frozen(values: list[Any]) -> np.ndarray:
    array = np.array(values)
    array.flags.writeable = False
    return array

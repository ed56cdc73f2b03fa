"""A chip's design as its user holds it, with ways to make, read, save and show one."""

from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.data.circuit import COUPLER, CircuitData, drawn_values
from bayeschar.files import staged
from bayeschar.layouts.circuit import CIRCUIT
from bayeschar.layouts.saving import csv_text
from bayeschar.layouts.source import Source
from bayeschar.limits import MAX_MODES
from bayeschar.messages import InputError
from bayeschar.optics import meshes
from bayeschar.optics.layers import coupler_matrix
from bayeschar.optics.matrices import dagger, nearest_unitary
from bayeschar.storage import perceval_circuits

COUPLER_SD, PHASE_SD = 0.03, 0.3
"""The default priors: a foundry's usual scatter of R, and that of a roughly calibrated phase."""
_UNITARY_WITHIN = 1e-3  # a target that was typed with a few digits will do


class Circuit(CircuitData):
    """A chip's couplers and phases, in the order that light meets them. It cannot be changed.

    `elements` are rows (element, mode, value, sd), as in circuit.csv. A "coupler" is
    ``[[√R, i√(1−R)], [i√(1−R), √R]]`` on `mode` and the next one, with R as its value. A "phase" is
    ``exp(i · value)`` on `mode`, in rad. `sd` is that of a Gaussian prior: 0 fixes the element, and
    None means that it is unknown. Modes count from 1.
    """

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
        modes, unitary = _target(device)
        if layers is not None and (unitary is not None or layers not in range(1, 4 * MAX_MODES)):
            raise InputError(
                "layers: expected a whole number from 1, and a number of modes as the device. A "
                "unitary needs as many layers as it has modes."
            )
        tops = meshes.brickwork(modes, layers or modes)
        cells = None if unitary is None else meshes.rectangular_cells(unitary)
        return cls(_mesh(tops, cells, mzi, coupler_sd, phase_sd))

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
        modes, unitary = _target(device)
        cells = None if unitary is None else meshes.triangular_cells(unitary)[0]
        return cls(_mesh(meshes.triangle(modes), cells, mzi, coupler_sd, phase_sd))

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
        return cls(perceval_circuits.from_perceval(circuit, coupler_sd, phase_sd))

    @classmethod
    def read(cls, path: str | Path) -> "Circuit":
        """From a table with the columns element, mode, value and sd."""
        source = Source(kind=CIRCUIT)
        return cls(CIRCUIT.read([(source.read(path), source, {})]).elements)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write it as a .csv file. Under the name circuit.csv, an experiment folder uses it."""
        path, text = Path(path), csv_text(CIRCUIT, CIRCUIT.write(self, None))  # type: ignore[arg-type]
        if path.suffix.lower() != ".csv":
            raise InputError(f"Cannot save a circuit as {path}. End its name in .csv.")
        if path.is_file() and not overwrite and path.read_bytes() != text.encode():
            raise InputError(f"{path} already exists. Use another name, or pass overwrite=True.")
        with staged(path.parent, lambda _: overwrite) as scratch:
            (scratch / path.name).write_bytes(text.encode())

    def to_perceval(self, modes: int | None = None) -> Any:
        """A `perceval.Circuit` of so many `modes`, with a `BS` a coupler and a `PS` a phase."""
        return perceval_circuits.to_perceval(self, len(self.matrix(modes)))

    def fabricated(self, seed: int | np.random.Generator | None = None) -> "Circuit":
        """A simulated chip of this design, with each value drawn from its prior."""
        return self.with_values(drawn_values(self, np.random.default_rng(seed)))

    def _repr_html_(self) -> str:
        from bayeschar.report import circuit_html

        return circuit_html(self)


def as_circuit(given: Any) -> Circuit | None:
    """What `Experiment` takes as its circuit: ours, Perceval's, a list of rows or a file."""
    if given is None or isinstance(given, Circuit):
        return given
    if type(given).__module__.partition(".")[0] == "perceval":
        return Circuit.from_perceval(given)
    if isinstance(given, str | Path):
        return Circuit.read(given)
    return Circuit(given.elements if isinstance(given, CircuitData) else given)


def _target(device: Any) -> tuple[int, np.ndarray | None]:
    if isinstance(device, Integral) and 2 <= int(device) <= MAX_MODES:
        return int(device), None
    try:
        matrix = np.array(device, complex)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    is_square = matrix.ndim == 2 and 2 <= len(matrix) == matrix.shape[1] <= MAX_MODES
    if not (
        is_square and np.allclose(dagger(matrix) @ matrix, np.eye(len(matrix)), 0, _UNITARY_WITHIN)
    ):
        raise InputError(
            f"Expected a number of modes from 2 to {MAX_MODES}, or a unitary matrix. "
            "optics.nearest_unitary makes one of a matrix that is nearly so."
        )
    return len(matrix), nearest_unitary(matrix)


def _mesh(
    tops: list[int],
    cells: list[meshes.Cell] | None,
    mzi: bool,
    coupler_sd: float | None,
    phase_sd: float | None,
) -> list[tuple[Any, ...]]:
    if cells is None:  # each cell on its own, so that no phase is carried from one to the next
        even, _ = meshes.as_rows([(0, coupler_matrix(0.5))], 2, mzi)
        rows = [(kind, top + 1, value) for top in tops for kind, _, value in even]
    else:
        rows, _ = meshes.as_rows(cells, max(tops) + 2, mzi)
    return [(*row, coupler_sd if row[0] == COUPLER else phase_sd) for row in rows]

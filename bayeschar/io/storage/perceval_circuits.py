"""A circuit's elements from a Perceval circuit, and back."""

from collections import Counter
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from bayeschar.base.messages import InputError, listing
from bayeschar.experiment.circuit import Circuit
from bayeschar.experiment.elements import COUPLER, PHASE, Element
from bayeschar.optics import meshes
from bayeschar.optics.matrices import wrap

_DISTRIBUTIONS = {"perceval": "perceval-quandela", "lightworks": "lightworks"}
_NO_PHASE = 1e-9  # rad; what rounding leaves of a phase of 0


def optional_library(name: str) -> ModuleType:
    """Perceval or Lightworks, or an error that says how to install it."""
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This export needs {name}: pip install {_DISTRIBUTIONS[name]}", name=name
        ) from error


def to_perceval(circuit: Circuit, modes: int) -> Any:
    perceval = optional_library("perceval")
    built = perceval.Circuit(modes)
    for row, value in zip(circuit.elements, circuit.values.tolist(), strict=True):
        if row.element == COUPLER:
            built.add(row.mode - 1, perceval.BS.Rx(2 * np.arccos(np.sqrt(value))))
        else:
            built.add(row.mode - 1, perceval.PS(value % (2 * np.pi)))
    return built


def from_perceval(circuit: Any, coupler_sd: float | None, phase_sd: float | None) -> list[Element]:
    perceval = optional_library("perceval")
    if isinstance(circuit, perceval.ACircuit) and not isinstance(circuit, perceval.Circuit):
        circuit = perceval.Circuit(circuit.m).add(0, circuit)
    if not isinstance(circuit, perceval.Circuit) or circuit.requires_polarization:
        raise InputError(
            f"Expected a perceval.Circuit without polarization; got {type(circuit).__name__}. "
            + _remedy(perceval, circuit)
        )
    symbols = Counter(s.name for _, part in circuit for s in part.get_parameters() if not s.defined)
    for name in [name for name, uses in symbols.items() if uses > 1][:1]:
        raise InputError(
            f"The parameter {name!r} has no value and is used {symbols[name]} times, but each "
            "element is fitted on its own. Give it a value, or give each element its own parameter."
        )
    elements = list(_elements(perceval, circuit, coupler_sd, phase_sd))
    if all(row.mode + (row.element == COUPLER) < circuit.m for row in elements):
        elements.append(Element(PHASE, circuit.m, 0.0, 0.0))  # so that an idle last mode counts
    return elements


def _remedy(perceval: ModuleType, given: Any) -> str:
    parts = (
        [part for _, part in given.flatten()]
        if hasattr(given, "flatten") and hasattr(given, "m")
        else [given]
    )
    if not all(isinstance(part, perceval.AComponent) for part in parts):
        return "Of a Processor, pass linear_circuit()."
    unfit = {
        p.name for p in parts if not isinstance(p, perceval.ACircuit) or p.requires_polarization
    }
    if not unfit:
        return (
            "Pass its linear_circuit()."
            if hasattr(given, "linear_circuit")
            else "Pass its unitary_circuit()."
        )
    return (
        f"Build a perceval.Circuit without {listing(sorted(unfit))}, and pass that. Losses need "
        "not be given, since they are inferred."
    )


def _elements(
    perceval: ModuleType, circuit: Any, coupler_sd: float | None, phase_sd: float | None
) -> Iterator[Element]:
    for modes, part in circuit:
        if isinstance(part, perceval.PS):
            value = float(wrap(np.array(float(part.param("phi"))))) if part.defined else None
            yield Element(PHASE, modes[0] + 1, value, None if value is None else phase_sd)
        elif isinstance(part, perceval.BS):
            yield from _splitter(perceval, part, modes[0], coupler_sd)
        elif part.defined:
            yield from _fixed(np.array(part.compute_unitary(), complex), modes[0])
        else:
            raise InputError(f"Perceval's {part.name} has parameters without values. Set them.")


def _splitter(perceval: ModuleType, part: Any, top: int, sd: float | None) -> Iterator[Element]:
    """A coupler, between the fixed phases that make up for the splitter's convention."""
    phases = {name: part.param(name) for name in ("phi_tl", "phi_bl", "phi_tr", "phi_br")}
    if not all(phase.defined for phase in phases.values()):
        raise InputError("A BS has a phase without a value. Set it, or make it a PS of its own.")
    theta = float(part.param("theta")) if part.param("theta").defined else None
    # The phases are those of any angle in the same quadrant, and a 50:50 splitter shows them all.
    halfway = np.pi * (0.5 + max(np.ceil((theta or 0) / np.pi) - 1, 0))
    stated = {name: float(phase) for name, phase in phases.items()}
    even = perceval.BS(halfway, convention=part.convention, **stated).compute_unitary()
    for row in _fixed(np.array(even, complex), top):
        if row.element == PHASE:
            yield row
        elif theta is None:
            yield Element(COUPLER, row.mode)
        else:
            yield Element(COUPLER, row.mode, round(np.cos(theta / 2) ** 2, 14), sd)


def _fixed(unitary: np.ndarray, top: int) -> Iterator[Element]:
    """Elements with an sd of 0 that make this matrix, such as that of a crossing."""
    cells, outputs = meshes.triangular_cells(unitary)
    rows, left = meshes.as_rows(cells, len(unitary))
    rows += [(PHASE, mode, phase) for mode, phase in enumerate(np.angle(left * outputs), 1)]
    for kind, mode, value in rows:
        if value < 1 if kind == COUPLER else abs(value) > _NO_PHASE:
            yield Element(kind, top + mode, float(value), 0.0)

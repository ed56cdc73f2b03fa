"""A chip's design: its couplers and phases, with what is known of each before measuring."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.limits import MAX_ELEMENTS, MAX_MODES
from bayeschar.messages import InputError, listing
from bayeschar.optics.layers import Layers

COUPLER, PHASE = "coupler", "phase"
SINGLY, COMBINATION, PRIOR = "singly", "combination", "prior"
AMBIGUOUS, FIXED, REJECTED = "ambiguous", "fixed", "rejected"
STATUS_WORDS = {
    SINGLY: "measured",
    COMBINATION: "only in a combination",
    PRIOR: "not measured",
    AMBIGUOUS: "more than one value fits",
    FIXED: "fixed by the design",
    REJECTED: "the layout does not fit",
}
"""What the data say of an element."""
UNKNOWN_SD = 2 * np.pi
"""A Gaussian this wide is flat both around the circle and from R = 0 to 1."""
_UNIFORM_SD = {COUPLER: 1 / np.sqrt(12), PHASE: np.pi / np.sqrt(3)}
_LARGEST_PHASE = 8 * np.pi  # heaters seldom reach four turns; a larger number is likely in degrees
_LEAST_SD = 1e-6  # no measurement sees less, and a tighter prior is ill conditioned


class Element(NamedTuple):
    """A "coupler" on `mode` and the next one, or a "phase" on `mode`; modes count from 1.

    `value` is the design's R, or its phase in rad, and `sd` is that of its Gaussian prior. An `sd`
    of 0 fixes the element. With None it is unknown, and needs no `value`.
    """

    element: str
    mode: int
    value: float | None = None
    sd: float | None = None


@dataclass(frozen=True, init=False, repr=False)
class CircuitData:
    """The fields of `bayeschar.Circuit`, which documents them."""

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

    def __repr__(self) -> str:
        couplers = int(self.is_coupler.sum())
        return f"<Circuit: {self.modes} modes, {couplers} couplers, {len(self) - couplers} phases>"


def layers_of(circuit: CircuitData, modes: int) -> Layers:
    return Layers(circuit.is_coupler, [row.mode - 1 for row in circuit.elements], modes)


def prior_spread(circuit: CircuitData) -> np.ndarray:
    """`sds`, but no wider than the whole range of R or the whole circle is."""
    return np.minimum(circuit.sds, [_UNIFORM_SD[row.element] for row in circuit.elements])


def drawn_values(circuit: CircuitData, rng: np.random.Generator) -> np.ndarray:
    """A draw (E,) from the priors."""
    values = rng.normal(circuit.values, circuit.sds)
    while (outside := circuit.is_coupler & (abs(values - 0.5) > 0.5)).any():
        values[outside] = rng.normal(circuit.values[outside], circuit.sds[outside])
    return values


def element_name(circuit: CircuitData, index: int) -> str:
    """Such as "coupler 12 (modes 3 and 4)". Elements are numbered in their order, from 1."""
    kind, mode, *_ = circuit.elements[index]
    place = f"modes {mode} and {mode + 1}" if kind == COUPLER else f"mode {mode}"
    return f"{kind} {index + 1} ({place})"


def check_circuit(circuit: CircuitData, modes: int) -> None:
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


def checked_element(row: Any, where: str) -> Element:
    """`row` as an `Element` of plain numbers, or an error that begins with `where`."""
    try:
        kind, mode, value, sd = Element(*row)
    except TypeError:
        raise InputError(
            f"{where}: expected (element, mode, value, sd); got {row!r:.60}."
        ) from None
    if kind not in (COUPLER, PHASE):
        raise InputError(f"{where}: {kind!r:.40} is no kind of element. Use coupler or phase.")
    highest = MAX_MODES - (kind == COUPLER)
    if isinstance(mode, bool) or not isinstance(mode, Real) or mode not in range(1, highest + 1):
        raise InputError(f"{where}: the mode must be a whole number from 1 to {highest}.")
    value, sd = _optional(value, "value", where), _optional(sd, "sd", where)
    if value is None and sd is not None:
        raise InputError(f"{where}: there is an sd but no value. Give the value, or neither.")
    if sd is not None and (sd < 0 or 0 < sd < _LEAST_SD):
        raise InputError(f"{where}: the sd is {sd:g}. Give 0, or a number from {_LEAST_SD:g} up.")
    if kind == COUPLER and not (0 <= (value or 0) <= 1 and (sd or 0) <= 1):
        raise InputError(
            f"{where}: a coupler's value and sd are shares of the power, from 0 to 1. Write 0.5 "
            "for 50 %."
        )
    if kind == PHASE and (abs(value or 0) > _LARGEST_PHASE or (sd or 0) > UNKNOWN_SD):
        raise InputError(
            f"{where}: this phase or its sd is too large to be in radians. Convert degrees to "
            "radians, and leave the sd blank if the phase is unknown."
        )
    return Element(str(kind), int(mode), value, sd)  # type: ignore[call-overload]


def _optional(number: Any, name: str, where: str) -> float | None:
    if number is None or number != number:
        return None
    if isinstance(number, bool) or not isinstance(number, Real) or np.isinf(float(number)):
        raise InputError(f"{where}: the {name} must be a number or blank; got {number!r:.40}.")
    return float(number) + 0.0  # −0 would hash differently


def _frozen(values: list[Any]) -> np.ndarray:
    array = np.array(values)
    array.flags.writeable = False
    return array

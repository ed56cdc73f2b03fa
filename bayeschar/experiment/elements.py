"""The couplers and phases of a design, one by one and as the rows of a mesh."""

from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from bayeschar.base.limits import MAX_MODES
from bayeschar.base.messages import InputError
from bayeschar.optics import meshes
from bayeschar.optics.layers import coupler_matrix
from bayeschar.optics.matrices import dagger, nearest_unitary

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
_LARGEST_PHASE = 8 * np.pi  # heaters seldom reach four turns; a larger number is likely in degrees
_UNITARY_WITHIN = 1e-3  # a target that was typed with a few digits will do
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


def mesh_target(device: Any) -> tuple[int, np.ndarray | None]:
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


def mesh_rows(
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

"""The design of a programmable chip: its couplers, its unknown mixers and its heaters."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from bayeschar.base.limits import MAX_ELEMENTS, MAX_HEATED_MODES, MAX_HEATERS, MAX_MIXER_ENTRIES
from bayeschar.base.messages import InputError
from bayeschar.experiment.circuit import COUPLER_SD, Circuit
from bayeschar.experiment.elements import COUPLER, PHASE, checked_element

MIXER = "mixer"


class HeatedElement(NamedTuple):
    """An `Element`, or a "mixer": an unknown unitary on `mode` to `last_mode`.

    A "phase" that names a `heater` grows with its power. Its `value` and `sd` then concern the
    phase with all heaters off.
    """

    element: str
    mode: int
    value: float | None = None
    sd: float | None = None
    heater: str = ""
    last_mode: int | None = None

    @property
    def modes(self) -> range:
        """Those that it acts on, from 0."""
        return range(self.mode - 1, self.last_mode or self.mode + (self.element == COUPLER))


def checked_heated_element(row: Any, where: str) -> HeatedElement:
    """`row` as a `HeatedElement` of plain values, or an error that begins with `where`."""
    try:
        kind, mode, value, sd, heater, last = HeatedElement(*row)
    except TypeError:
        fields = ", ".join(HeatedElement._fields)
        raise InputError(f"{where}: expected ({fields}); got {row!r:.60}.") from None
    plain = checked_element((PHASE if kind == MIXER else kind, mode, value, sd), where)
    last = None if last != last else last
    if heater and kind != PHASE:
        raise InputError(
            f"{where}: only a phase can have a heater. Write a tunable coupler as a coupler, a "
            "phase and another coupler."
        )
    if kind != MIXER:
        if last not in (None, plain.mode + (kind == COUPLER)):
            raise InputError(f"{where}: this {kind} cannot end on mode {last:g}. Leave that blank.")
        return HeatedElement(*plain, str(heater or ""))
    if last is None or last not in range(plain.mode + 1, MAX_HEATED_MODES + 1):
        raise InputError(
            f"{where}: a mixer needs a last_mode above its mode, and at most {MAX_HEATED_MODES}."
        )
    if plain.value is not None:
        raise InputError(f"{where}: a mixer is unknown. Leave its value and sd blank.")
    return HeatedElement(MIXER, plain.mode, last_mode=int(last))


@dataclass(frozen=True, init=False, repr=False)
class HeatedCircuit:
    """Rows (element, mode, value, sd, heater, last_mode), in the order that light meets them."""

    elements: tuple[HeatedElement, ...]

    def __init__(self, elements: Iterable[Any]) -> None:
        rows = [checked_heated_element(row, f"Element {n}") for n, row in enumerate(elements, 1)]
        object.__setattr__(self, "elements", tuple(rows))
        if not self.heaters:
            raise InputError("No phase of the circuit names a heater. Add the column heater.")
        if all(row.element == PHASE for row in rows):
            raise InputError("The circuit has no coupler or mixer, so no light interferes in it.")
        entries = sum(len(row.modes) ** 2 for row in rows if row.element == MIXER)
        for size, limit, what in (
            (len(rows), MAX_ELEMENTS, "elements"),
            (self.modes, MAX_HEATED_MODES, "modes"),
            (len(self.heaters), MAX_HEATERS, "heaters"),
            (entries, MAX_MIXER_ENTRIES, "entries in its mixers"),
        ):
            if size > limit:
                raise InputError(
                    f"The circuit has {size:,} {what}, and the limit with heaters is {limit:,}. "
                    "Calibrate a part of the chip at a time."
                )

    @property
    def modes(self) -> int:
        """The highest mode that an element touches."""
        return max(row.modes.stop for row in self.elements)

    @property
    def heaters(self) -> tuple[str, ...]:
        """Their names, in the order that light meets them."""
        return tuple(dict.fromkeys(row.heater for row in self.elements if row.heater))

    @classmethod
    def clements(cls, modes: int, *, coupler_sd: float = COUPLER_SD) -> "HeatedCircuit":
        """A rectangular mesh of Mach–Zehnder cells, with heaters H1, H2, … of unknown offset."""
        rows: list[HeatedElement] = []
        for row in Circuit.clements(modes, mzi=True, coupler_sd=coupler_sd).elements:
            heated = HeatedElement(PHASE, row.mode, heater=f"H{len(rows) // 2 + 1}")
            rows.append(heated if row.element == PHASE else HeatedElement(*row))
        return cls(rows)

    def __repr__(self) -> str:
        return f"<HeatedCircuit: {self.modes} modes, {len(self.heaters)} heaters>"

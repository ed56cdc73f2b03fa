"""circuit.csv: the chip's couplers and phases, in the order that light meets them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from bayeschar.base.limits import MAX_ELEMENTS
from bayeschar.base.messages import InputError
from bayeschar.experiment.circuit import Circuit
from bayeschar.experiment.elements import COUPLER, PHASE, Element
from bayeschar.experiment.heated_circuit import MIXER, HeatedElement, checked_heated_element
from bayeschar.io.readers import quantities
from bayeschar.io.readers.by_setting import plain_label
from bayeschar.io.readers.columns import Part, refuse_text_rows, split_into_parts
from bayeschar.io.readers.settings import HEATER_SPELLINGS
from bayeschar.io.readers.source import Columns, Input, Kind, located
from bayeschar.io.readers.units import stated_units
from bayeschar.io.tables.headers import squashed
from bayeschar.io.tables.log import some, span
from bayeschar.io.tables.request import too_large
from bayeschar.io.tables.table import TEXT
from bayeschar.io.tables.units import RADIANS, split_suffix, unit_of, with_column
from bayeschar.optics import Block

_KINDS = dict.fromkeys(("coupler", "directionalcoupler", "dc", "beamsplitter", "bs"), COUPLER)
_KINDS |= dict.fromkeys(("phase", "phaseshift", "phaseshifter", "ps"), PHASE)
_KINDS |= dict.fromkeys(("mixer", "unitary", "mmi"), MIXER)
_PAIR = re.compile(r"[(\[]?(\d\d?)(?: ?[-–/&+:;] ?|, | and | )(\d\d?)[)\]]?")
_SPELLINGS = {
    "element": ("element elements component type kind", [""]),
    "mode": ("mode modes waveguide", [""]),
    "value": ("value values design designvalue nominal", ["", "percent", *RADIANS]),
    "sd": ("sd sigma σ std stdev priorsd uncertainty", ["", "percent", *RADIANS]),
    "heater": (HEATER_SPELLINGS, [""]),
    "last_mode": ("lastmode tomode endmode", [""]),
    "remark": ("name label", [""]),
}


def read_elements(inputs: Iterable[Input]) -> list[HeatedElement]:
    elements: list[HeatedElement] = []
    for table, source, fields in inputs:
        for part in split_into_parts(table, source, fields):
            if len(elements) + len(table) > MAX_ELEMENTS:
                remedy = "Leave out the part of the chip that no light crosses"
                raise too_large(table.name, f"{MAX_ELEMENTS:,} elements", remedy)
            elements += _elements(part)
    return elements


def _read(inputs: Iterable[Input]) -> Circuit:
    tables = list(inputs)
    elements = read_elements(tables)
    with located(tables[-1][0].name):
        if any(row.heater or row.element == MIXER for row in elements):
            raise InputError(
                "a circuit with heaters or mixers is calibrated from one folder that has a "
                "settings.csv, and cannot be used here. Add that file, or remove those."
            )
        return Circuit(row[: len(Element._fields)] for row in elements)


def _elements(part: Part) -> Iterator[HeatedElement]:
    table, column = part.table, part.need("element").index
    refuse_text_rows(table, "is no element")
    for last in table.log.dropped.get(table.name, {}).get("the last row is cut off", []):
        raise table.error(
            f"row {last} is no element. Correct it, or begin it with # if it is a note."
        )
    kinds = [_KINDS.get(squashed(text), "") for text in table.text(column).tolist()]
    remedy = "Write coupler, phase or mixer, or begin the row with # if it is a note."
    table.refuse(column, np.equal(kinds, ""), f"is no kind of element. {remedy}")
    is_coupler = np.equal(kinds, COUPLER)
    modes = quantities.read_port(_with_upper_modes(part, is_coupler), "mode").tolist()
    values, sds = (_numbers(part, name, is_coupler) for name in ("value", "sd"))
    if part.source.first_port == 0:
        table.note("its modes count from 0; results count them from 1")
    heaters, lasts = [""] * len(table), np.full(len(table), np.nan)
    if "heater" in part.columns:
        heaters = list(map(plain_label, table.text(part.columns["heater"].index).tolist()))
    if "last_mode" in part.columns:
        lasts = table.numbers(part.columns["last_mode"].index) + 1 - part.source.first_port
    for index, row in enumerate(zip(kinds, modes, values, sds, heaters, lasts, strict=True)):
        yield checked_heated_element(row, table.where(index))


def _with_upper_modes(part: Part, is_coupler: np.ndarray) -> Part:
    """A coupler may name both its modes, as in "2-3"."""
    table, column = part.table, part.need("mode").index
    cells = table.text(column).copy()
    for index, cell in enumerate(cells.tolist()):
        if pair := _PAIR.fullmatch(cell):
            first, second = sorted(map(int, pair.groups()))
            if not is_coupler[index] or second != first + 1:
                fault = "is not one mode, or a coupler's two neighbouring modes. Correct it."
                raise table.bad_cell(column, index, fault)
            cells[index] = str(first)
    return replace(part, table=with_column(table, column, cells))


def _numbers(part: Part, name: str, is_coupler: np.ndarray) -> list[float]:
    """A column that may be blank throughout, but must be there; as shares and radians."""
    table, names = part.table, map(part.source.kind.vocabulary.name_of, part.table.header)
    if name not in part.columns and name in names:
        return [np.nan] * len(table)
    column = part.need(name).index
    cells, stated = np.transpose([split_suffix(cell) for cell in table.text(column).tolist()])
    for rows, sizes in ((is_coupler, {"percent": 0.01}), (~is_coupler, RADIANS)):
        beside = stated_units(part, name, sizes)
        fitting = np.array(unit_of(table.header[column])) if beside is None else beside
        is_bare = rows & (stated == "") & np.isin(fitting, list(sizes))
        stated = np.where(is_bare & ~np.strings.endswith(cells, "%"), fitting, stated)
        table.refuse(column, rows & ~np.isin(stated, ["", *sizes]), "has a wrong unit. Correct it.")
    values = with_column(table, column, cells.astype(TEXT)).numbers(column, percent=True)
    return (values * [(RADIANS | {"percent": 0.01}).get(unit, 1) for unit in stated]).tolist()


def _is_entry(cells: list[str]) -> bool:
    """A row with a kind of element or a mode is never taken for a remark, however short it is."""
    has_mode = any(re.fullmatch(r"\d\d?", cell) or _PAIR.fullmatch(cell) for cell in cells[:3])
    return (has_mode and len(cells) > 1) or any(squashed(cell) in _KINDS for cell in cells)


def _write(circuit: Circuit, _: Block | None = None) -> Columns:
    kinds, *numbers = zip(*circuit.elements, strict=True)
    columns = [np.array(kinds), *(np.array(column, float) for column in numbers)]
    return dict(zip(Element._fields, columns, strict=True))


def _describe(circuit: Circuit, _: Block) -> Iterator[str]:
    for kind, symbol, unit in ((COUPLER, "R", ""), (PHASE, "phase", " rad")):
        rows = [row for row in circuit.elements if row.element == kind]
        stated, parts = [row for row in rows if row.sd], [some(len(rows), kind)]
        if stated:
            values, sds = (span(column, ".3g") for column in np.transpose([r[2:] for r in stated]))
            parts.append(f"{symbol} is {values}{unit}, with an sd of {sds}")
        for sd, word in ((0, "fixed"), (None, "unknown")):
            if count := sum(row.sd == sd for row in rows):
                parts.append(f"{count:,} {word}")
        yield "; ".join(parts)
    yield "R is the share of the light that stays in its mode"


CIRCUIT = Kind(
    name="circuit",
    part="circuit",
    quantities=HeatedElement._fields,
    optional=("heater", "last_mode"),
    spellings=_SPELLINGS,
    is_entry=_is_entry,
    required=Element._fields,
    read=_read,
    write=_write,
    describe=_describe,
)

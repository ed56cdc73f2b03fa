"""circuit.csv: the chip's couplers and phases, in the order that light meets them."""

from collections.abc import Iterable, Iterator

import numpy as np

from bayeschar.data.circuit import COUPLER, PHASE, CircuitData, Element, checked_element
from bayeschar.layouts import quantities
from bayeschar.layouts.columns import Part, refuse_text_rows, split_into_parts
from bayeschar.layouts.source import Columns, Input, Kind, located
from bayeschar.limits import MAX_ELEMENTS
from bayeschar.optics import Block
from bayeschar.tables.headers import squashed
from bayeschar.tables.log import some, span
from bayeschar.tables.request import too_large

_KINDS = dict.fromkeys(("coupler", "directionalcoupler", "dc", "beamsplitter", "bs"), COUPLER)
_KINDS |= dict.fromkeys(("phase", "phaseshift", "phaseshifter", "ps"), PHASE)
_SPELLINGS = {
    "element": ("element elements component type kind", [""]),
    "mode": ("mode modes waveguide", [""]),
    "value": ("value values design designvalue nominal", [""]),
    "sd": ("sd sigma σ std stdev priorsd uncertainty", [""]),
    "remark": ("name label", [""]),
}


def _read(inputs: Iterable[Input]) -> CircuitData:
    elements: list[Element] = []
    for table, source, fields in inputs:
        for part in split_into_parts(table, source, fields):
            if len(elements) + len(table) > MAX_ELEMENTS:
                remedy = "Leave out the part of the chip that no light crosses"
                raise too_large(table.name, f"{MAX_ELEMENTS:,} elements", remedy)
            elements += _elements(part)
    with located(table.name):
        return CircuitData(elements)


def _elements(part: Part) -> Iterator[Element]:
    table, column = part.table, part.need("element").index
    refuse_text_rows(table, "is no element")
    kinds = [_KINDS.get(squashed(text), "") for text in table.text(column).tolist()]
    table.refuse(column, np.equal(kinds, ""), "is no kind of element. Write coupler or phase.")
    modes = quantities.read_port(part, "mode").tolist()
    values, sds = (_numbers(part, name) for name in ("value", "sd"))
    if part.source.first_port == 0:
        table.note("its modes count from 0; results count them from 1")
    for index, row in enumerate(zip(kinds, modes, values, sds, strict=True)):
        yield checked_element(row, table.where(index))


def _numbers(part: Part, name: str) -> list[float]:
    """A column that may be blank throughout, but must be there."""
    table, names = part.table, map(part.source.kind.vocabulary.name_of, part.table.header)
    if name not in part.columns and name in names:
        return [np.nan] * len(table)
    return table.numbers(part.need(name).index, percent=True).tolist()


def _write(circuit: CircuitData, _: Block | None = None) -> Columns:
    kinds, *numbers = zip(*circuit.elements, strict=True)
    columns = [np.array(kinds), *(np.array(column, float) for column in numbers)]
    return dict(zip(Element._fields, columns, strict=True))


def _describe(circuit: CircuitData, _: Block) -> Iterator[str]:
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
    quantities=Element._fields,
    spellings=_SPELLINGS,
    required=Element._fields,
    read=_read,
    write=_write,
    describe=_describe,
)

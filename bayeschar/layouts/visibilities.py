"""visibilities.csv."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bayeschar.data import Visibility
from bayeschar.layouts.columns import Part
from bayeschar.layouts.quantities import PAIR_KEYS
from bayeschar.layouts.records import read_records
from bayeschar.layouts.source import Columns, Input, Kind, located
from bayeschar.layouts.vocabulary import SCAN_PORTS
from bayeschar.limits import MAX_SCANS
from bayeschar.optics import Block
from bayeschar.tables.log import span
from bayeschar.tables.request import too_large
from bayeschar.tables.table import Table

_COLUMNS = (*SCAN_PORTS, "visibility", "sigma")


def _read_part(part: Part, found: Columns) -> Columns:
    table, source, column = part.table, part.source, part.need("visibility")
    percent = source.percent or column.unit == "percent"
    values = _fractions(table, column.index, percent)
    sigma = np.full(len(table), (source.sigma or np.nan) / (100 if percent else 1))
    if spread := part.columns.get("sigma"):
        own = _fractions(table, spread.index, percent or spread.unit == "percent")
        complaint = "is not positive. Correct it, or leave it blank if it is unknown."
        table.refuse(spread.index, own <= 0, complaint)
        sigma = np.where(np.isnan(own), sigma, own)
    table.refuse(
        column.index,
        abs(values) > 1 + np.fmax(0.5, 5 * sigma.clip(max=1)),
        "is out of range: (C(∞) − C(0)) / C(∞) lies between −1 and 1. Correct it; or, for "
        "percentages, give the setting percent = true.",
    )
    if percent and abs(values).max() <= 0.01:
        message = f"{table.name}: the visibilities are said to be in percent, but none exceeds 1."
        table.log.warn("doubtful_unit", message, "Remove the percent if they are fractions.")
    return found | {"visibility": values, "sigma": sigma}


def _fractions(table: Table, column: int, percent: bool) -> np.ndarray:
    values = table.numbers(column, percent=True)
    if not percent:
        return values
    table.note(f"{table.label(column)} is in percent")
    return np.where(np.strings.endswith(table.text(column), "%"), values, values / 100)


def _read(inputs: Iterable[Input]) -> list[Visibility]:
    records = read_records(inputs, _read_part)
    records = records.without(records.repeats(*SCAN_PORTS, "visibility"))
    if len(records) > MAX_SCANS:
        raise too_large(records.file(), f"{MAX_SCANS:,} visibilities")
    for index in np.flatnonzero(records.repeats(*SCAN_PORTS))[:1]:
        if not records.source(index).keep_duplicates:
            first = records.where(records.first_alike(*SCAN_PORTS)[index])
            records.log.warn(
                "repeated_ports",
                f"{records.where(index)} has the same ports as {first}, and another visibility. "
                "Both are used, as separate measurements.",
                "Check the ports of these rows.",
            )
    visibilities = []
    rows = zip(*(records[name].tolist() for name in _COLUMNS), strict=True)
    for index, (*ports, value, sigma) in enumerate(rows):
        with located(records.where(index)):
            visibilities.append(Visibility(ports, value, None if np.isnan(sigma) else sigma))
    return visibilities


def _write(visibilities: Sequence[Visibility], _: Block) -> Columns:
    rows = np.array([(*v.ports, v.value, v.sigma) for v in visibilities], float)
    return dict(zip(_COLUMNS, rows.T, strict=True))


def _describe(visibilities: Sequence[Visibility], _: Block) -> Iterator[str]:
    values = [v.value for v in visibilities]
    with_sigma = sum(v.sigma is not None for v in visibilities)
    yield f"{len(values):,} values, {span(values, '.3f')}; {with_sigma:,} have a sigma"
    yield "each is (C(∞) − C(0)) / C(∞), so a dip is positive"


VISIBILITIES = Kind(
    name="visibilities",
    part="visibilities",
    ports=SCAN_PORTS,
    quantities=("input", "output", "visibility", "sigma"),
    keys=(*PAIR_KEYS, "rows", "percent", "sigma", "keep_duplicates"),
    aliases=("visibility",),
    read=_read,
    write=_write,
    describe=_describe,
    copies=SCAN_PORTS,
)

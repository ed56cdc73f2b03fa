"""visibilities.csv."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayeschar.base.limits import MAX_SCANS
from bayeschar.base.messages import InputError
from bayeschar.experiment import Visibility
from bayeschar.experiment.measurements import TwoPoint
from bayeschar.io.readers.columns import Part
from bayeschar.io.readers.quantities import PAIR_KEYS, filled, read_background
from bayeschar.io.readers.records import read_records
from bayeschar.io.readers.source import Columns, Input, Kind, located
from bayeschar.io.readers.vocabulary import SCAN_PORTS
from bayeschar.io.tables.headers import SECONDS
from bayeschar.io.tables.log import span
from bayeschar.io.tables.request import too_large
from bayeschar.io.tables.table import Table
from bayeschar.optics import Block

_COLUMNS = (*SCAN_PORTS, "visibility", "sigma")
_ACCIDENTALS = ("accidentals_zero", "accidentals_far")
_TWO_POINT = ("counts_zero", "counts_far", "duration_zero_s", "duration_far_s", *_ACCIDENTALS)
_BACKGROUNDS = ("accidentals", "accidental_rate")
_SPELLINGS = {
    "counts_zero": ("countszero zerocounts coincidenceszero", [""]),
    "counts_far": ("countsfar farcounts coincidencesfar", [""]),
    "duration_zero": ("durationzero timezero", ["", *SECONDS]),
    "duration_far": ("durationfar timefar", ["", *SECONDS]),
    "accidentals_zero": ("accidentalszero zeroaccidentals acczero", [""]),
    "accidentals_far": ("accidentalsfar faraccidentals accfar", [""]),
}


def _read_part(part: Part, found: Columns) -> Columns:
    """A row that has both counts and a visibility is taken by its counts."""
    table = part.table
    found |= {name: np.full(len(table), np.nan) for name in ("visibility", "sigma", *_TWO_POINT)}
    if not set(_SPELLINGS) & set(part.columns):
        found |= _read_values(part)
        _refuse_accidentals(part)
        return found
    found |= _read_counts(part) | (_read_values(part) if "visibility" in part.columns else {})
    is_blank = np.isnan(found["counts_zero"]) & np.isnan(found["visibility"])
    table.refuse(part.need("counts_zero").index, is_blank, "is missing. Fill or remove the row.")
    return found


def _read_counts(part: Part) -> Columns:
    table, columns = part.table, [part.need(name).index for name in _TWO_POINT[:2]]
    for name in _TWO_POINT[:2]:
        if part.columns[name].unit:
            fault = f"{table.label(part.columns[name].index)} holds rates"
            raise table.error(f"{fault}. Give the counts themselves, and their durations.")
    zero, far = (table.numbers(column, whole=True) for column in columns)
    is_counted = ~(np.isnan(zero) & np.isnan(far))
    counted, values = table.take(is_counted), np.ones((6, is_counted.sum()))
    for row, column in zip(values, columns, strict=False):
        row[:] = filled(counted, column, whole=True)
        complaint = "is no raw count. Give the counts themselves, with nothing subtracted."
        counted.refuse(column, (row < 0) | (row != row.round()), complaint)
    if {"duration_zero", "duration_far"} & set(part.columns):
        times = [part.columns.get(name) for name in ("duration_zero", "duration_far")]
        if len({bool(time.unit) for time in times if time}) > 1:
            raise table.error("only one of the durations has a unit. Give both theirs.")
        for row, time in zip(values[2:4], times, strict=True):
            if time is None:
                raise table.error(
                    "it has only one duration. Add duration_zero_s and duration_far_s."
                )
            row[:] = filled(counted, time.index) * SECONDS[time.unit or "s"]
            counted.refuse(time.index, row <= 0, "is not positive. Correct it.")
    else:
        table.note("the two counts of a row are taken to have lasted equally long")
    values[4:] = _read_accidentals(replace(part, table=counted), values[2:4])
    found = np.full((6, len(table)), np.nan)
    found[:, is_counted] = values
    return dict(zip(_TWO_POINT, found, strict=True))


def _read_accidentals(part: Part, seconds: np.ndarray) -> np.ndarray:
    """The expected accidentals in both counts of each row, (2, rows) like their `seconds`."""
    table, columns = part.table, part.columns
    if columns.keys() & _ACCIDENTALS:
        for name in columns.keys() & _BACKGROUNDS:
            raise table.error(f"{table.label(columns[name].index)} gives them again. Remove it.")
        return np.array([filled(table, part.need(name).index) for name in _ACCIDENTALS])
    if "accidental_rate" in columns:
        is_timed = "duration_zero" in columns and columns["duration_zero"].unit
        if not is_timed:
            fault = f"{table.label(columns['accidental_rate'].index)} is a rate"
            raise table.error(f"{fault}. Add the columns duration_zero_s and duration_far_s.")
        return read_background(part, np.ones(len(table))) * seconds
    each = read_background(part, None)
    for index in np.flatnonzero((each > 0) & (seconds[0] != seconds[1]))[:1]:
        raise InputError(
            f"{table.where(index)}: the two counts lasted differently long, so they have different "
            "accidentals. Give accidentals_zero and accidentals_far, or accidental_rate."
        )
    return np.array([each, each])


def _refuse_accidentals(part: Part) -> None:
    """Without the counts, nothing says how much they fill the dip, or if they were subtracted."""
    given = [part.columns[name].index for name in _BACKGROUNDS if name in part.columns]
    remedy = "Give counts_zero and counts_far; or correct the visibilities yourself, and"
    if given:
        raise part.table.error(
            f"{part.table.label(given[0])} cannot be used without the counts. {remedy} skip it "
            f"with the setting ignore = [{given[0] + 1}]."
        )
    if part.source.accidentals:
        raise part.table.error(f"the setting accidentals needs the counts. {remedy} remove it.")


def _read_values(part: Part) -> Columns:
    table, source, column = part.table, part.source, part.need("visibility")
    percent = column.unit == "percent" if source.percent is None else source.percent
    values = _fractions(table, column.index, percent)
    sigma = np.full(len(table), (source.sigma or np.nan) / (100 if percent else 1))
    if spread := part.columns.get("sigma"):
        in_percent = percent or (spread.unit == "percent" and source.percent is None)
        own = _fractions(table, spread.index, in_percent)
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
        if source.percent is None:  # a spreadsheet shows 0.93 as 93 %, and its owner heads it so
            remedy = "Give the setting percent = false if they are fractions, or else true."
            raise InputError(f"{message} {remedy}")
        table.log.warn("doubtful_unit", message, "Remove the percent if they are fractions.")
    return {"visibility": values, "sigma": sigma}


def _fractions(table: Table, column: int, percent: bool) -> np.ndarray:
    values = table.numbers(column, percent=True)
    if not percent:
        return values
    table.note(f"{table.label(column)} is in percent")
    return np.where(np.strings.endswith(table.text(column), "%"), values, values / 100)


def _read(inputs: Iterable[Input]) -> list[Visibility]:
    records = read_records(inputs, _read_part)
    measured = {name: np.nan_to_num(records[name], nan=-2) for name in ("visibility", *_TWO_POINT)}
    copies = replace(records, columns=records.columns | measured).repeats(*SCAN_PORTS, *measured)
    records = records.without(copies)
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
    rows = zip(*(records[name].tolist() for name in (*_COLUMNS, *_TWO_POINT)), strict=True)
    for index, row in enumerate(rows):
        ports, (value, sigma), counts = row[:4], row[4:6], TwoPoint(*row[6:])
        with located(records.where(index)):
            visibilities.append(
                Visibility(ports, value, None if np.isnan(sigma) else sigma)
                if np.isnan(counts.zero)
                else Visibility(ports, value, counts=counts)
            )
    return visibilities


def _write(visibilities: Sequence[Visibility], _: Block) -> Columns:
    none = (None,) * len(_TWO_POINT)
    rows = [
        (*v.ports, *((None, None, *v.counts) if v.counts else (v.value, v.sigma, *none)))
        for v in visibilities
    ]
    columns = dict(zip((*_COLUMNS, *_TWO_POINT), np.array(rows, float).T, strict=True))
    counts = [v.counts for v in visibilities if v.counts]
    unneeded = _TWO_POINT[2:4] * all(each[2:4] == (1, 1) for each in counts)
    unneeded += _ACCIDENTALS * (not any(any(each[4:]) for each in counts))
    return {name: values for name, values in columns.items() if name not in unneeded}


def _describe(visibilities: Sequence[Visibility], _: Block) -> Iterator[str]:
    values = [v.value for v in visibilities]
    with_sigma = sum(v.sigma is not None for v in visibilities)
    yield f"{len(values):,} values, {span(values, '.3f')}; {with_sigma:,} have a sigma"
    if far := [v.counts.far for v in visibilities if v.counts]:
        yield f"{len(far):,} are counted at two delays, with {span(far, ',.0f')} far counts"
    if accidentals := sum(v.counts.far_accidentals for v in visibilities if v.counts):
        yield f"accidentals are {accidentals / max(sum(far), accidentals):.2%} of the far counts"
    yield "each is (C(∞) − C(0)) / C(∞), so a dip is positive"


VISIBILITIES = Kind(
    name="visibilities",
    part="visibilities",
    ports=SCAN_PORTS,
    quantities=("input", "output", *_SPELLINGS, *_BACKGROUNDS, "visibility", "sigma"),
    spellings=_SPELLINGS,
    keys=(*PAIR_KEYS, "rows", "percent", "sigma", "accidentals", "keep_duplicates"),
    forms=("visibility", "both counts_zero and counts_far"),
    optional=(*_SPELLINGS, *_BACKGROUNDS, "visibility"),
    aliases=("visibility",),
    read=_read,
    write=_write,
    describe=_describe,
    copies=SCAN_PORTS,
)

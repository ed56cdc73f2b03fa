"""coincidences.csv, and calibration.csv for the splitter's one scan."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayeschar.base.limits import MAX_SCANS, MIN_DELAYS
from bayeschar.experiment import Scan
from bayeschar.experiment.scan_singles import examine_singles, unsteadiness
from bayeschar.io.readers import instruments, quantities, scan_columns
from bayeschar.io.readers.columns import Part, column_setting, split_into_parts
from bayeschar.io.readers.records import Records, read_records
from bayeschar.io.readers.source import Columns, Input, Kind, Source, located
from bayeschar.io.readers.vocabulary import SCAN_PORTS
from bayeschar.io.tables.log import some, span
from bayeschar.io.tables.request import too_large
from bayeschar.io.tables.table import Table
from bayeschar.optics import Block

_SWEEP = ("group", "origin")
_NOTABLE = 0.1  # of the brightness; less than this is within the drift that the fit allows for
_BEYOND_CHANCE = 8  # sd of the number of repeated points that agree


def _split(table: Table, source: Source, fields: Mapping[str, Any]) -> list[Part]:
    """The parts of a table, less what an instrument has added."""
    table = instruments.name_qucr_columns(instruments.upright(table))
    if instruments.is_qucr(table):
        columns = {"rate" if key == "counts" else key: v for key, v in source.columns.items()}
        if not any(key.startswith("rate") for key in columns):
            position, setting = scan_columns.find_position(table), column_setting(source, "rate")
            columns["rate"] = scan_columns.find_counts(table, position, setting) + 1
        source = replace(source, columns=columns)
    parts = split_into_parts(table, source, fields)
    if "delay" not in (first := parts[0].columns):
        return parts
    if not source.columns and "counts" in first:
        scan_columns.refuse_singles(parts[0], column_setting(source, "counts"))
    counted = [c.index for p in parts for k, c in p.columns.items() if k in ("counts", "rate")]
    has_ports = {"input_a", "input", "output_a", "output"} & set(first)
    if (source.file or source.columns) and counted and not has_ports:
        table = instruments.without_padding(table, first["delay"].index, counted)
    return [replace(part, table=table) for part in parts]


def _read_part(part: Part, found: Columns) -> Columns:
    found |= quantities.read_counted(part)
    is_open = found["background"].any() and not part.source.subtracted
    if is_open and scan_columns.are_subtracted(part, has_accidentals=True):
        part.table.note("it says that the accidentals were subtracted, so they are added back")
        found["counts"] = found["counts"] + found["background"]
    _, step, size = quantities.delay_scale(part)
    found["delay"] = quantities.filled(part.table, part.need("delay").index) * step * size
    found["group"] = quantities.read_group(part, "sweep")
    idle, dropouts = found["duration"] == 0, _check_singles(part, found)
    part.table.drop(idle, "the counting time is 0")
    part.table.drop(dropouts, "the singles and the coincidences drop out together")
    return {key: values[~idle & ~dropouts] for key, values in found.items()}


def _check_singles(part: Part, found: Columns) -> np.ndarray:
    """The mask of the dropouts. It warns of the first scan that otherwise follows its singles."""
    columns, dropouts = (
        scan_columns.find_singles(part, guess=False),
        np.zeros(len(part.table), bool),
    )
    if not (detectors := quantities.read_singles(part, columns, found["duration"])):
        return dropouts
    singles, unsteady = np.array(list(detectors.values())), []
    keys = np.array([found[key] for key in (*part.source.kind.ports, "group")])
    order = np.lexsort([found["delay"], *keys])
    order = order[(found["duration"][order] > 0) & np.isfinite(singles[:, order]).all(0)]
    for rows in np.split(order, np.flatnonzero(np.diff(keys[:, order]).any(0)) + 1):
        scan = np.array([found[key][rows] for key in ("delay", "counts", "duration", "background")])
        if len(rows) >= MIN_DELAYS and (seen := examine_singles(scan, singles[:, rows])):
            dropouts[rows] = seen.dropouts
            rate = (scan[1] / scan[2])[~seen.dropouts]
            unsteady += [rows.min() for level in seen.levels if _follows(rate, level)]
    for row in unsteady[:1]:
        part.table.log.warn(
            "singles_vary",
            f"{part.table.where(row)}: the coincidences of the scan that begins here rise or fall "
            "with its singles. That is not interference, but can pass for it.",
            "Steady the pump and the coupling, and scan again. If those columns are not singles, "
            f"give the setting ignore = {[k + 1 for k in columns]}.",
        )
    return dropouts


def _follows(rate: np.ndarray, level: np.ndarray) -> bool:
    """Whether the singles change notably, and the coincidences at least half as much with them."""
    gain = np.polyfit(level, rate / np.quantile(rate, 0.9).clip(1e-300), 1)[0]
    return bool(gain > 0.5 and unsteadiness(level) * min(gain, 2) > _NOTABLE)


def _copied_points(records: Records, scan: tuple[str, ...]) -> np.ndarray:
    """Rows that repeat another's delay and counts, in scans where chance cannot explain that."""
    if not (repeats := records.repeats(*scan, "delay")).any():
        return repeats
    copies = records.repeats(*scan, "delay", "counts", "duration")
    _, number = np.unique(records.first_alike(*scan), return_inverse=True)
    point = records.first_alike(*scan, "delay")
    # Two Poisson counts of mean n agree with a chance of about 1/√(4πn).
    chance = (np.bincount(point)[point] - 1) / np.sqrt(1 + 4 * np.pi * abs(records["counts"]))
    expected = np.bincount(number, chance.clip(max=1) * repeats)
    most = expected + _BEYOND_CHANCE * np.sqrt(expected)
    return copies & (np.bincount(number, copies) > most)[number]


def _copied_scans(records: Records) -> np.ndarray:
    """The rows of sweeps or files that repeat another scan of the same ports, point for point."""
    copies, seen = np.zeros(len(records), bool), set()
    for group in records.groups(*SCAN_PORTS, *_SWEEP):
        points = np.sort(records["delay"][group] + 1j * records["counts"][group])
        key = (*(records[name][group[0]] for name in SCAN_PORTS), points.tobytes())
        copies[group] = key in seen and np.count_nonzero(points.imag) >= MIN_DELAYS
        seen.add(key)
    return copies


def _read(inputs: Iterable[Input]) -> list[Scan]:
    """One scan for each set of ports, file and sweep."""
    records, keys = read_records(inputs, _read_part, _split), (*SCAN_PORTS, *_SWEEP)
    if np.sum(~records.repeats(*keys)) > MAX_SCANS:
        raise too_large(records.file(), f"{MAX_SCANS:,} scans", "Check its port and sweep columns")
    records = records.without(_copied_points(records, keys) | _copied_scans(records))
    return [
        _scan(records, group, [int(records[name][group[0]]) for name in SCAN_PORTS])
        for group in records.groups(*keys)
    ]


def _read_calibration(inputs: Iterable[Input]) -> Scan:
    records = read_records(inputs, _read_part, _split)
    records = records.without(_copied_points(records, _SWEEP))
    if (sweeps := len(records.groups(*_SWEEP))) > 1:
        note = f"{sweeps} sweeps are merged into one scan of one brightness"
        records.log.note(records.file(), note)
    return _scan(records, np.arange(len(records)), [1, 2, 1, 2])


def _scan(records: Records, group: np.ndarray, ports: list[int]) -> Scan:
    counts, accidentals = records.raw(group)
    delay, duration = records["delay"][group], records["duration"][group]
    with located(records.where(group[0])):
        return Scan(ports, delay, counts, duration_s=duration, accidentals=accidentals)


def _points(scan: Scan, _: Block) -> Columns:
    return {key: getattr(scan, key) for key in ("delay_ps", "counts", "duration_s", "accidentals")}


def _write(scans: Sequence[Scan], block: Block) -> Columns:
    keys, sweep = [], 0
    for k, scan in enumerate(scans):
        sweep = sweep + 1 if k and scan.ports == scans[k - 1].ports else 1
        keys.append((*scan.ports, sweep))
    repeated = np.repeat(keys, [len(scan.counts) for scan in scans], axis=0)
    return dict(zip((*SCAN_PORTS, "sweep"), repeated.T, strict=True)) | {
        name: np.concatenate([getattr(scan, name) for scan in scans])
        for name in _points(scans[0], block)
    }


def _describe(scans: Sequence[Scan], _: Block) -> Iterator[str]:
    yield (
        f"{some(len(scans), 'scan')} of {span([len(s.counts) for s in scans])} points, over "
        f"{span([np.ptp(s.delay_ps) for s in scans], ',.4g')} ps, with a median of "
        f"{span([np.median(s.counts) for s in scans], ',.0f')} counts a point"
    )
    if repeats := len(scans) - len({scan.ports for scan in scans}):
        yield f"further sweeps of the same ports, each with its own brightness: {repeats:,}"
    if accidentals := sum(scan.accidentals.sum() for scan in scans):
        share = accidentals / max(sum(scan.counts.sum() for scan in scans), accidentals)
        yield f"accidentals are {share:.2%} of the counts"


CALIBRATION = Kind(
    name="calibration",
    part="calibration.scan",
    quantities=("delay", *quantities.COUNTED, "accidentals", "accidental_rate"),
    keys=(*quantities.COUNTING_KEYS, "passes", "unit", "step", "accidentals", "axes"),
    read=_read_calibration,
    write=_points,
    describe=lambda scan, block: _describe([scan], block),
    copies=("delay_ps", "counts"),
)
COINCIDENCES = Kind(
    name="coincidences",
    part="scans",
    ports=SCAN_PORTS,
    quantities=("input", "output", "sweep", *CALIBRATION.quantities),
    keys=(*CALIBRATION.keys, *quantities.PAIR_KEYS),
    read=_read,
    write=_write,
    describe=_describe,
    copies=(*SCAN_PORTS, *CALIBRATION.copies),
)

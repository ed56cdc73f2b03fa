"""From lists of measurements to the parts of an experiment."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bayeschar.data import Scan, Singles, Visibility
from bayeschar.layouts.layout import SCAN_PORTS
from bayeschar.layouts.quantities import restore_background
from bayeschar.layouts.records import Records
from bayeschar.limits import MAX_REPETITIONS, MAX_SCANS, MAX_SINGLES_CELLS
from bayeschar.messages import InputError
from bayeschar.tables.log import Log


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put a place before the message of an error that knows nothing of files."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def _raw(records: Records, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Counts and background of these rows, with any that was subtracted put back."""
    counts, background = records["counts"][chosen], records["background"][chosen]
    origins = records["origin"][chosen]
    for origin in np.unique(origins):
        if records.origins[origin][1].subtracted:
            own = origins == origin
            counts[own], background[own] = restore_background(counts[own], background[own])
    return counts, background


def _drop_copies(records: Records, copies: np.ndarray, log: Log) -> Records:
    kept = np.array([source.keep_duplicates for _, source in records.origins])
    copies = copies & ~kept[records["origin"]]
    for origin in np.unique(records["origin"][copies]):
        name, source = records.origins[origin]
        rows = records["row"][copies & (records["origin"] == origin)]
        advice = f"If they are real, give {source.setting('keep_duplicates = true')}."
        if "singles" in source.role:
            advice = "If they are real, tell them apart with a repetition column."
        log.drop(name, rows, "exact duplicates of other rows", advice)
    return records.take(~copies) if copies.any() else records


def build_singles(records: Records, log: Log) -> Singles:
    cell = ("group", "input", "output")
    own = np.arange(len(records))
    records = _drop_copies(records, records.first_alike(*cell, "counts", "duration") != own, log)
    first = records.first_alike(*cell)
    for index in np.flatnonzero(first != np.arange(len(records)))[:1]:
        raise InputError(
            f"{records.where(index)}: input {records['input'][index]} → output "
            f"{records['output'][index]} is a duplicate of {records.where(first[index])}. Remove "
            "one, or tell them apart with a repetition column."
        )
    modes = _count_modes(records)
    labels, repetition = np.unique(records["group"], return_inverse=True)
    if len(labels) > MAX_REPETITIONS or len(labels) * modes**2 > MAX_SINGLES_CELLS:
        raise InputError(
            f"{records.file()} has {len(labels):,} repetitions, and the limit is "
            f"{min(MAX_REPETITIONS, MAX_SINGLES_CELLS // modes**2):,}. Sum neighbouring ones."
        )
    cubes = np.zeros((3, len(labels), modes, modes))
    at = repetition, records["output"] - 1, records["input"] - 1
    cubes[0][at], cubes[1][at] = _raw(records, np.arange(len(records)))
    cubes[2][at] = records["duration"]
    measured = (cubes[2] > 0).sum(1)
    for r, port in np.argwhere((measured > 0) & (measured < modes))[:1]:
        if (cubes[2].sum(0) > 0).all() and (measured == modes).any():
            log.warn(
                "missing_rows",
                f"{records.file()}: repetition {r + 1} of input {port + 1} lacks some outputs, "
                "which count as not measured.",
                "Add their rows if they were measured as 0.",
            )
    with located(records.file()):
        return Singles(cubes[0], dark_counts=cubes[1], duration_s=cubes[2])


def _count_modes(records: Records) -> int:
    ports = np.maximum(records["input"], records["output"])
    both = np.intersect1d(records["input"], records["output"])
    modes = int(ports.max())
    if modes > len(both):
        lacking = min(set(range(1, modes + 1)) - set(both.tolist()))
        side = "output" if lacking in records["input"] else "input"
        raise InputError(
            f"{records.where(ports.argmax())} names port {modes}, but there are no singles for "
            f"{side} {lacking}. Number the ports 1 to m, and give every input with every output."
        )
    return modes


def _check_ports(records: Records, modes: int) -> None:
    highest = np.maximum(records["input_b"], records["output_b"])
    for index in np.flatnonzero(highest > modes)[:1]:
        raise InputError(
            f"{records.where(index)}: port {highest[index]} is unknown, as the singles have "
            f"{modes} ports. Correct the port, or add its singles."
        )


def _groups(records: Records, *keys: str) -> list[np.ndarray]:
    if np.unique(records.first_alike(*keys)).size > MAX_SCANS:
        raise InputError(
            f"{records.file()} has more than the limit of {MAX_SCANS:,} scans. Check its port and "
            "sweep columns."
        )
    return records.groups(*keys)


def _copied_points(records: Records, scan: tuple[str, ...]) -> np.ndarray:
    """Rows that repeat another's delay and counts, in scans where chance cannot explain that."""
    own = np.arange(len(records))
    repeats = records.first_alike(*scan, "delay") != own
    if not repeats.any():
        return repeats
    copies = records.first_alike(*scan, "delay", "counts", "duration") != own
    _, number = np.unique(records.first_alike(*scan), return_inverse=True)
    point = records.first_alike(*scan, "delay")
    # Two Poisson counts of mean n agree with a chance of about 1/√(4πn).
    chance = (np.bincount(point)[point] - 1) / np.sqrt(1 + 4 * np.pi * abs(records["counts"]))
    expected = np.bincount(number, chance.clip(max=1) * repeats)
    return copies & (np.bincount(number, copies) > expected + 8 * np.sqrt(expected))[number]


def _copied_scans(records: Records, groups: list[np.ndarray], ports: tuple[str, ...]) -> np.ndarray:
    """The rows of sweeps or files that repeat another scan of the same ports, point for point."""
    copies, seen = np.zeros(len(records), bool), set()
    for group in groups:
        points = np.sort(records["delay"][group] + 1j * records["counts"][group])
        key = (*(records[name][group[0]] for name in ports), points.tobytes())
        copies[group] = key in seen and np.count_nonzero(points.imag) > 4
        seen.add(key)
    return copies


def build_scans(records: Records, modes: int, log: Log) -> list[Scan]:
    """One scan for each set of ports, file and sweep."""
    _check_ports(records, modes)
    keys = (*SCAN_PORTS, "group", "origin")
    copies = _copied_points(records, keys) | _copied_scans(
        records, _groups(records, *keys), SCAN_PORTS
    )
    records = _drop_copies(records, copies, log)
    return [
        _scan(records, group, [int(records[name][group[0]]) for name in SCAN_PORTS])
        for group in records.groups(*keys)
    ]


def build_calibration_scan(records: Records, log: Log) -> Scan:
    records = _drop_copies(records, _copied_points(records, ("group", "origin")), log)
    if len(sweeps := records.groups("group", "origin")) > 1:
        log.note(records.file(), f"{len(sweeps)} sweeps are merged into one scan of one brightness")
    return _scan(records, np.arange(len(records)), [1, 2, 1, 2])


def _scan(records: Records, group: np.ndarray, ports: list[int]) -> Scan:
    counts, accidentals = _raw(records, group)
    delay, duration = records["delay"][group], records["duration"][group]
    with located(records.where(group[0])):
        return Scan(ports, delay, counts, duration_s=duration, accidentals=accidentals)


def build_visibilities(records: Records, modes: int, log: Log) -> list[Visibility]:
    _check_ports(records, modes)
    copies = records.first_alike(*SCAN_PORTS, "visibility") != np.arange(len(records))
    records = _drop_copies(records, copies, log)
    if len(records) > MAX_SCANS:
        raise InputError(f"{records.file()} has more than the limit of {MAX_SCANS:,} visibilities.")
    first = records.first_alike(*SCAN_PORTS)
    for index in np.flatnonzero(first != np.arange(len(records)))[:1]:
        if not records.source(index).keep_duplicates:
            log.warn(
                "repeated_ports",
                f"{records.where(index)} has the same ports as {records.where(first[index])}, and "
                "another visibility. Both are used, as separate measurements.",
                "Check the ports of these rows.",
            )
    visibilities = []
    columns = (records[name].tolist() for name in (*SCAN_PORTS, "visibility", "sigma"))
    for index, (*ports, value, sigma) in enumerate(zip(*columns, strict=True)):
        with located(records.where(index)):
            visibilities.append(Visibility(ports, value, None if np.isnan(sigma) else sigma))
    return visibilities

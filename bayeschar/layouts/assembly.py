"""From lists of measurements to the parts of an experiment."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bayeschar.data import Scan, Singles, Visibility
from bayeschar.layouts.layout import SCAN_PORTS, Source
from bayeschar.layouts.quantities import restore_background
from bayeschar.layouts.records import Records
from bayeschar.limits import MAX_MODES, MAX_REPETITIONS, MAX_SCANS, MAX_SINGLES_CELLS
from bayeschar.messages import InputError
from bayeschar.optics import Block
from bayeschar.optics.block import port_list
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
    block = _block_of(records, log)
    labels, repetition = np.unique(records["group"], return_inverse=True)
    if len(labels) > MAX_REPETITIONS or len(labels) * block.size > MAX_SINGLES_CELLS:
        raise InputError(
            f"{records.file()} has {len(labels):,} repetitions, and the limit is "
            f"{min(MAX_REPETITIONS, MAX_SINGLES_CELLS // block.size):,}. Sum neighbouring ones."
        )
    cubes = np.zeros((3, len(labels), *block.shape))
    at = repetition, *(np.searchsorted(block.coords[side], records[side]) for side in block.coords)
    cubes[0][at], cubes[1][at] = _raw(records, np.arange(len(records)))
    cubes[2][at] = records["duration"]
    measured, outputs = (cubes[2] > 0).sum(1), len(block.outputs)
    for r, port in np.argwhere((measured > 0) & (measured < outputs))[:1]:
        if (cubes[2].sum(0) > 0).all() and (measured == outputs).any():
            log.warn(
                "missing_rows",
                f"{records.file()}: repetition {r + 1} of input {block.inputs[port]} lacks some "
                "outputs, which count as not measured.",
                "Add their rows if they were measured as 0.",
            )
    with located(records.file()):
        return Singles(
            cubes[0],
            dark_counts=cubes[1],
            duration_s=cubes[2],
            outputs=block.outputs,
            inputs=block.inputs,
        )


def _block_of(records: Records, log: Log) -> Block:
    """The ports that the singles name. Each input must have each output."""
    seen = np.zeros((MAX_MODES + 1, MAX_MODES + 1), bool)
    seen[records["output"], records["input"]] = True
    outputs, inputs = np.flatnonzero(seen.any(1)), np.flatnonzero(seen.any(0))
    seen = seen[np.ix_(outputs, inputs)]
    if not seen.all():  # the port with the fewest entries is the likeliest slip
        i, j = min(
            np.argwhere(~seen), key=lambda at: min(seen[at[0]].mean(), seen[:, at[1]].mean())
        )
        is_output = seen[i].mean() < seen[:, j].mean()
        side, port = ("output", outputs[i]) if is_output else ("input", inputs[j])
        raise InputError(
            f"{records.where(np.argmax(records[side] == port))} names port {port} as an {side}, "
            f"but there are no singles for input {inputs[j]} → output {outputs[i]}. Every lit "
            "input needs every watched output. Add the counts, even if they are 0, or correct "
            "the port."
        )
    source, highest = records.source(), np.maximum(records["input"], records["output"])
    if highest.max() > (source.modes or MAX_MODES):
        raise InputError(
            f"{records.where(highest.argmax())} names port {highest.max()}, but "
            f"{_modes_setting(source)} is {source.modes}. Correct one of them."
        )
    with located(records.file()):
        block = Block.of(outputs.tolist(), inputs.tolist(), source.modes)
    for name, source in records.origins:
        _check_stated_ports(name, source, block)
    if block.hidden and source.modes is None and source.role == "singles":
        log.warn(
            "assumed_modes",
            f"{records.file()}: the ports have gaps, so they are taken as {block}, of which the "
            "others were not used.",
            f"Confirm or change that with {_modes_setting(source)}. If all the chip's ports were "
            "used, number its inputs from 1, and its outputs too.",
        )
    return block


def _modes_setting(source: Source) -> str:
    return replace(source, role="device", inputs=None, outputs=None).setting("modes")


def _check_stated_ports(name: str, source: Source, block: Block) -> None:
    """Refuse a block that only a wrong or a missing setting has made."""
    if source.first_port == 0 and not source.modes and 1 not in (*block.inputs, *block.outputs):
        raise InputError(
            f"{name} has no port 0, though first_port is 0. Remove that setting; or, if the first "
            f"ports were not used, give {_modes_setting(source)}."
        )
    in_turn = [*(source.axes or ())]
    in_turn += ["output"] * any(isinstance(given, list) for given in source.columns.values())
    for side, ports in block.coords.items():
        stated = getattr(source, f"{side}s")
        if stated and sorted(stated) != ports.tolist():
            raise InputError(
                f"{name}: the singles have {side}s {port_list(getattr(block, f'{side}s'))}, but "
                f"{source.setting(f'{side}s')} is {list(stated)}. Correct one of them."
            )
        if side in in_turn and not (stated or block.is_whole or len(ports) == source.modes):
            raise InputError(
                f"{name} does not say which ports its {len(ports)} {side}s are, and the singles "
                f"cover only part of a chip. List them in order with {source.setting(f'{side}s')}."
            )


def _check_ports(records: Records, block: Block) -> None:
    for name in SCAN_PORTS:
        side = f"{name[:-2]}s"
        for index in np.flatnonzero(~np.isin(records[name], getattr(block, side)))[:1]:
            raise InputError(
                f"{records.where(index)}: port {records[name][index]} is unknown, as the singles "
                f"have {side} {port_list(getattr(block, side))}. Correct the port, or add its "
                "singles."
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


def build_scans(records: Records, block: Block, log: Log) -> list[Scan]:
    """One scan for each set of ports, file and sweep."""
    _check_ports(records, block)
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


def build_visibilities(records: Records, block: Block, log: Log) -> list[Visibility]:
    _check_ports(records, block)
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

"""A run recorded as time tags: the toml that describes it, and the tally of its files."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from bayeschar.base.formats import check_format
from bayeschar.base.messages import InputError, Progress
from bayeschar.io.readers.source import located
from bayeschar.io.tables.log import Log, listed, quoted
from bayeschar.io.tables.toml import Kind, check_keys, read_toml
from bayeschar.optics import Block
from bayeschar.scattershot.tagfiles import TIME_UNITS, tag_chunks
from bayeschar.scattershot.tagsorter import MAX_CHANNEL, SortedTags, Wiring, sort_tags
from bayeschar.scattershot.tally import Tally

_KEYS: dict[str, Kind] = {
    "format": int,
    "heralds": list,
    "outputs": list,
    "input_ports": list,
    "output_ports": list,
    "ignore": list,
    "window_ns": float,
    "shift_ns": float,
    "out_of_order_ns": float,
    "offsets_ns": dict,
    "time_unit": str,
    "tick_ps": float,
    "files": list,
}
_FILE_KEYS: dict[str, Kind] = {
    "path": str,
    "delay_1_ps": float,
    "delay_2_ps": float,
    "repetition": int,
}
# A microsecond is a whole number of pulses at any whole number of MHz, and outlasts dead times.
_DEFAULTS = {"shift_ns": 1000.0, "out_of_order_ns": 1000.0}
_LONGEST_NS = 1e9  # a second: anything longer is a slip of the unit
_MOST_DRAWN_OUT = 0.02  # with a right window, only rare chance tags draw an event out


def read_time_tags(path: Path, log: Log, progress: Progress) -> Tally:
    """Sort every file that the toml at `path` lists."""
    setup = _DEFAULTS | read_toml(path)
    check_format(setup.get("format", 1), path)
    check_keys(setup, _KEYS, str(path))
    for key in ("heralds", "outputs", "window_ns", "files"):
        if not setup.get(key):
            raise InputError(
                f"{path}: {key} is missing. Time tags need the channels of the heralds and of the "
                "outputs, window_ns, and one [[files]] entry for each delay setting."
            )
    wiring, block = _wiring(setup, path), _block(setup, path)
    unit, files = _unit(setup, path), _files(setup, path, log)
    results = []
    for file in files:
        results.append(sort_tags(tag_chunks(file, unit, log), wiring, str(file)))
        if not results[-1].events:
            raise InputError(f"{file} holds no tags. Record it again, or remove it from {path}.")
        progress("Sorting time tags", len(results) / len(files))
    _check_window(results, log)
    return _tally(results, list(files.values()), block)


def _wiring(setup: dict[str, Any], path: Path) -> Wiring:
    heralds, outputs, ignore = setup["heralds"], setup["outputs"], setup.get("ignore", [])
    channels = [*heralds, *outputs, *ignore]
    for channel in channels:
        if type(channel) is not int or abs(channel) > MAX_CHANNEL:
            raise InputError(
                f"{path}: channel {quoted(channel)} is not a whole number within ±{MAX_CHANNEL}."
            )
        if channels.count(channel) > 1:
            raise InputError(f"{path}: channel {channel} is mapped twice. Give it one role.")
    offsets = setup.get("offsets_ns", {})
    check_keys(offsets, dict.fromkeys(map(str, channels), float), f"{path}, [offsets_ns]")
    ranges = [
        ("window_ns", setup["window_ns"], 0.001),
        ("shift_ns", setup["shift_ns"], 4 * setup["window_ns"]),
        ("out_of_order_ns", setup["out_of_order_ns"], 0),
        *((f"the offset of channel {c}", value, -_LONGEST_NS) for c, value in offsets.items()),
    ]
    for name, value, low in ranges:
        if not low <= value <= _LONGEST_NS:
            raise InputError(f"{path}: {name} must be {low:g} to {_LONGEST_NS:g}; got {value:g}.")
    return Wiring(
        heralds=heralds,
        outputs=outputs,
        ignore=ignore,
        offsets_ps={int(channel): round(1000 * value) for channel, value in offsets.items()},
        window_ps=round(1000 * setup["window_ns"]),
        shift_ps=round(1000 * setup["shift_ns"]),
        out_of_order_ps=round(1000 * setup["out_of_order_ns"]),
    )


def _block(setup: dict[str, Any], path: Path) -> Block:
    """The port of each channel, which by default count from 1."""
    sides = []
    for channels, key in (("outputs", "output_ports"), ("heralds", "input_ports")):
        count = len(setup[channels])
        sides.append(setup.get(key, range(1, count + 1)))
        if len(sides[-1]) != count or not all(type(port) is int for port in sides[-1]):
            raise InputError(
                f"{path}: {key} must list one port for each of the {count} {channels}."
            )
    with located(str(path)):
        return Block.of(sides[0], sides[1])


def _unit(setup: dict[str, Any], path: Path) -> str | float | None:
    if "time_unit" in setup and ("tick_ps" in setup or setup["time_unit"] not in TIME_UNITS):
        raise InputError(f"{path}: give either tick_ps, or a time_unit of {', '.join(TIME_UNITS)}.")
    if not 0 < setup.get("tick_ps", 1) < 1e12:
        raise InputError(f"{path}: tick_ps must be a positive number of picoseconds.")
    return setup.get("time_unit", setup.get("tick_ps"))


def _files(setup: dict[str, Any], path: Path, log: Log) -> dict[Path, dict[str, Any]]:
    """Each file with its entry, all checked before any is read."""
    files: dict[Path, dict[str, Any]] = {}
    seen = set()
    for number, entry in enumerate(setup["files"], 1):
        where = f"{path}, [[files]] entry {number}"
        if not isinstance(entry, dict) or "path" not in entry:
            raise InputError(f"{where}: expected a table with path, delay_1_ps and delay_2_ps.")
        check_keys(entry, _FILE_KEYS, where)
        for key in ("delay_1_ps", "delay_2_ps"):
            if key not in entry:
                raise InputError(
                    f"{where}: the delay setting {key} of {quoted(entry['path'])} is missing. "
                    "Give both delays for every file, also the one at rest."
                )
        file = path.parent / entry["path"].replace("\\", "/")
        if not file.is_file():
            raise InputError(
                f"{where}: the file {file} of the delay setting ({entry['delay_1_ps']:g}, "
                f"{entry['delay_2_ps']:g}) ps is missing. Correct the path, or remove the entry."
            )
        if file.resolve() in seen:
            raise InputError(f"{where}: {file} is listed twice. List each file once.")
        seen.add(file.resolve())
        files[file] = entry
    _warn_of_unlisted(list(files), path, log)
    return files


def _warn_of_unlisted(files: list[Path], path: Path, log: Log) -> None:
    """Files named like the listed ones, but for their numbers."""

    def family(file: Path) -> tuple[Path, str]:
        return file.parent, "".join(filter(str.isalpha, file.name))

    families, known = set(map(family, files)), set(files)
    nearby = (file for folder in {file.parent for file in files} for file in folder.iterdir())
    if unlisted := sorted(f.name for f in nearby if f not in known and family(f) in families):
        message = f"{path} gives no delay setting for {listed(unlisted, 5)}, left unread."
        log.warn("missing_delay", message, "Add a [[files]] entry for each file of this run.")


def _check_window(results: list[SortedTags], log: Log) -> None:
    share = sum(r.drawn_out for r in results) / sum(r.events.total() for r in results)
    if share > _MOST_DRAWN_OUT:
        message = f"{share:.0%} of the events last over two windows, so unrelated tags are merged."
        log.warn("wide_window", message, "Lower window_ns, and check the unit of the times.")


def _tally(results: list[SortedTags], entries: list[dict[str, Any]], block: Block) -> Tally:
    settings = []
    for entry, result in zip(entries, results, strict=True):
        masks = np.array([*result.events], np.uint64)
        counts = np.array([*result.events.values()], float)
        delays = entry["delay_1_ps"], entry["delay_2_ps"]
        settings.append((delays, entry.get("repetition", 1), *masks.T, counts))
    shifted = sum((result.shifted for result in results), Counter())
    stray = np.array([shifted[0, 1 << bit] for bit in range(len(block.outputs))])
    seconds = sum(result.span_ps for result in results) * 1e-12
    odds = stray / max(shifted[0, 0], 1)
    return Tally.of_settings(settings, block=block, duration_s=seconds, stray_odds=odds)

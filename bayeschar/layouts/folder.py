"""Reading an experiment from a folder or from DataFrames."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from bayeschar.data import Calibration, ExperimentData
from bayeschar.layouts import assembly, discovery, matrices
from bayeschar.layouts.columns import field_names, parse_fields
from bayeschar.layouts.layout import PORTS, TOML, Layout, Source, parse_layout
from bayeschar.layouts.records import Records, read_blocks
from bayeschar.layouts.spectrum import build_spectra
from bayeschar.limits import MAX_FILE_BYTES, MAX_ROWS
from bayeschar.messages import InputError, Notice
from bayeschar.optics import Block, Spectrum
from bayeschar.tables import advice, arrays, patterns
from bayeschar.tables.log import Log, listed
from bayeschar.tables.reader import parse_table
from bayeschar.tables.table import Table, frame_table
from bayeschar.tables.text import read_bytes
from bayeschar.tables.toml import read_toml

Input = tuple[Table, Source, dict[str, Any]]
"""A table, how to read it, and the ports or sweep that its file's name gives."""
File = tuple[str, Source, dict[str, Any]]
Tables = Callable[[Block | None], Iterable[Input]]
"""The tables of one kind, given the ports of the singles if those are known."""

_SETTINGS = "settings"  # the argument of `from_frames` that stands for the TOML file
_READING_ORDER = (
    "singles",
    "coincidences",
    "visibilities",
    "spectra",
    "calibration",
    "calibration_singles",
)


@dataclass(frozen=True)
class Reading:
    """An experiment, with the files of each kind of table and how they were understood."""

    experiment: ExperimentData
    files: dict[str, list[str]]
    unread: list[str]
    log: Log


def read_folder(folder: str | Path) -> Reading:
    """An experiment folder, with the account that `bayeschar check` gives."""
    log = Log()
    path, names, layout = _open_folder(folder)
    if discovery.SCATTERSHOT in names:
        names.remove(discovery.SCATTERSHOT)
        discovery.repeat_warnings(path / discovery.SCATTERSHOT, log)
    files = _find_files(path, names, layout, log)
    used = {role: list(dict.fromkeys(name for name, *_ in found)) for role, found in files.items()}
    unread = _unread_files(path, names, layout, used, log)
    _require_tables(folder, used, layout, unread)
    inputs = {
        role: partial(_read_files, path, found, log) for role, found in files.items() if found
    }
    name = path.resolve().name if layout.name is None else layout.name
    return Reading(ExperimentData(**_assemble(inputs, layout, log), name=name), used, unread, log)


def read_parts(
    folder: str | Path, *, roles: Collection[str] = tuple(PORTS), modes: Block | int | None = None
) -> dict[str, Any]:
    """The arguments of `Experiment` that the tables of these `roles` in an unfinished folder give.

    Tables with ports are read only if the singles or `modes` give the ports of the device.
    """
    log = Log()
    path, names, layout = _open_folder(folder)
    files = _find_files(path, names, layout, log)
    inputs = {role: partial(_read_files, path, files[role], log) for role in roles if files[role]}
    return _assemble(inputs, layout, log, Block.whole(modes) if isinstance(modes, int) else modes)


def _open_folder(folder: str | Path) -> tuple[Path, list[str], Layout]:
    """The folder, its files and its layout. The path of a TOML file stands for its folder."""
    path, toml = Path(folder), None
    try:
        if path.suffix.lower() == ".toml" and path.is_file():
            path, toml = path.parent, path.name
        names = discovery.list_files(path)
    except OSError as error:
        remedy = "Give the folder that holds singles.csv or experiment.toml."
        raise InputError(f"Cannot read the folder {folder}: {error.strerror}. {remedy}") from error
    toml = toml or discovery.find_toml(names)
    layout = parse_layout(read_toml(path / toml, toml), toml) if toml else parse_layout({})
    names = [n for n in names if n != toml and not discovery.is_ignored(n, layout.ignore)]
    return path, names, layout


def _find_files(folder: Path, names: list[str], layout: Layout, log: Log) -> dict[str, list[File]]:
    files: dict[str, list[File]] = {role: [] for role in PORTS}
    for role, sources in layout.sources.items():
        for source in (source for source in sources if source.file):
            found = patterns.matching_files(
                folder, source.file or "", field_names(role), source.section
            )
            files[role] += [
                (name, source, source.stated_ports | parse_fields(fields, source))
                for name, fields in found
                if name == source.file or not discovery.is_ignored(name, layout.ignore)
            ]
    claimed = {name for found in files.values() for name, *_ in found}
    free = [name for name in names if name not in claimed]
    for role, (source, *_) in layout.sources.items():
        if not source.file and (name := discovery.find_table_file(role, free, log)):
            files[role] = [(name, source, source.stated_ports)]
    return files


def _unread_files(
    folder: Path, names: list[str], layout: Layout, used: dict[str, list[str]], log: Log
) -> list[str]:
    read = {name for found in used.values() for name in found}
    unread = [name for name in names if name not in read]
    discovery.report_unread(unread, [role for role in PORTS if not used[role]], log)
    for role, sources in layout.sources.items():
        if not any(patterns.has_fields(source.file) for source in sources):
            continue
        starts = tuple({re.split(r"\d", name)[0][:200].lower() for name in used[role]})
        others = set(discovery.passed_over(folder, set(used[role]))) - read
        others = {name for name in others if not discovery.is_ignored(name, layout.ignore)}
        unread += sorted(others - set(unread))
        if near := sorted(n for n in others if "/" in n or n.lower().startswith(starts)):
            message = f"The pattern for the {role} does not match {listed(near, 5)}."
            log.warn(
                "unread_file",
                message,
                f"Correct the names, or list them in ignore at the top of {TOML}.",
            )
    return unread


def _require_tables(
    folder: str | Path, used: dict[str, list[str]], layout: Layout, unread: list[str]
) -> None:
    lacking = [role for role in PORTS if role in layout.declared and not used[role]]
    lacking += ["singles"] * (not used["singles"])
    lacking += ["coincidences"] * (not used["coincidences"] and not used["visibilities"])
    for role in lacking[:1]:
        either = " or visibilities.csv" if role == "coincidences" else ""
        holds = f" It holds {listed(unread, 8)}." if unread else ""
        raise InputError(
            f"{folder} has no {role}.csv{either}.{holds} Add it, or name your own file under "
            f"[{role}] in {TOML}."
        )


def _read_files(folder: Path, files: list[File], log: Log, block: Block | None) -> Iterator[Input]:
    """The tables one at a time, so that only their numbers stay in memory."""
    size = 0
    for name, stated, fields in files:
        source = replace(stated, block=block)
        data = read_bytes(folder / name, name)
        size += len(data)
        if size > MAX_FILE_BYTES:
            raise _too_much(source, f"{MAX_FILE_BYTES // 2**20} MB")
        if source.axes is None:
            options = source.sheet, source.variable, source.delimiter, source.decimal
            yield parse_table(data, name, log, *options, source.encoding), source, fields
        elif arrays.holds_arrays(data, name):
            table = matrices.unfold_array(arrays.read_arrays(data, name), name, source, log)
            yield table, replace(source, columns={}, file=None), fields
        else:
            raise InputError(
                f"{source.section}: axes is for .mat, .npz and .npy files, and {name} is none. "
                "Use rows or columns."
            )


def _too_much(source: Source, limit: str) -> InputError:
    return InputError(
        f"The files of the {source.role} together exceed the limit of {limit}. Use fewer, or sum "
        "repeated points."
    )


def _records(inputs: Iterable[Input]) -> Records:
    blocks, rows = [], 0
    for table, source, fields in inputs:
        tidy = matrices.unfold_matrix(table, source) if source.rows else table
        for block in read_blocks(tidy, source, fields):
            blocks.append((table.name, source, block))
            rows += len(block["row"])
            if rows > MAX_ROWS:
                raise _too_much(source, f"{MAX_ROWS:,} rows")
    if not rows:
        raise InputError(f"{table.name} has no row with a measured value. Fill it or remove it.")
    return Records.join(blocks)


@contextmanager
def _advising(role: str, layout: Layout, log: Log) -> Iterator[None]:
    """Word the advice on one kind of table for the place where its settings are made."""
    file = layout.sources[role][0].section.rpartition(", [")[0]
    as_keys = advice.as_keys(role, TOML)

    def wording(text: str) -> str:
        text = advice.without_axes(text) if not PORTS[role] else text
        text = as_keys(text).replace(f"] in {TOML}", f"] in {file}")
        if file != _SETTINGS:
            return text
        text = re.sub(
            rf"under \[(\w+)\] in {file}", rf'under "\1" in from_frames({file}=...)', text
        )
        return text.replace("= true", "= True")

    with advice.refusals_worded(wording):
        yield
    log.reword(wording)


def _assemble(
    inputs: Mapping[str, Tables], layout: Layout, log: Log, block: Block | None = None
) -> dict[str, Any]:
    parts: dict[str, Any] = {"device_modes": layout.modes}
    splitter = dict(layout.calibration)
    for role in (role for role in _READING_ORDER if role in inputs):
        tables = inputs[role](None if "singles" in role else block)
        with _advising(role, layout, log):
            if role == "singles":
                parts["singles"] = singles = assembly.build_singles(_records(tables), log)
                block = replace(singles.block, modes=layout.modes or singles.modes)
            elif role == "calibration":
                splitter["scan"] = assembly.build_calibration_scan(_records(tables), log)
            elif role == "calibration_singles":
                splitter["singles"] = assembly.build_singles(_records(tables), log)
            elif block and role == "coincidences":
                parts["scans"] = assembly.build_scans(_records(tables), block, log)
            elif block and role == "visibilities":
                parts[role] = assembly.build_visibilities(_records(tables), block, log)
            elif block:
                parts[role] = build_spectra(tables, block)
    with assembly.located(layout.sources["calibration"][0].section):
        return parts | {"calibration": Calibration(**splitter), "notices": log.notices}


def _read_frame(frame: Any, source: Source, log: Log, block: Block | None) -> list[Input]:
    table = replace(frame_table(frame, source.role, log), decimal=source.decimal)
    return [(table, replace(source, block=block), source.stated_ports)]


def read_frame(
    frame: Any, role: str, block: Block | None, modes: int | None
) -> tuple[Any, tuple[Notice, ...]]:
    """The argument of `Experiment` that one DataFrame holds, and the warnings about it."""
    layout, log = parse_layout({"device": {"modes": modes} if modes else {}}, _SETTINGS), Log()
    tables = partial(_read_frame, frame, layout.sources[role][0], log)
    parts = _assemble({role: tables}, layout, log, block)
    return parts["scans" if role == "coincidences" else role], log.notices


def from_frames(
    singles: Any,
    *,
    coincidences: Any = None,
    visibilities: Any = None,
    calibration: Any = None,
    calibration_singles: Any = None,
    spectra: Any = None,
    settings: Mapping[str, Any] | None = None,
    name: str = "",
) -> ExperimentData:
    """An experiment from DataFrames with the columns of the folder's files of the same names.

    `settings` holds what experiment.toml would, such as ``{"calibration": {"reflectivity": 0.5}}``.
    `spectra` may also be a `Spectrum`. Messages count a frame's rows from 1.
    """
    given = singles, coincidences, visibilities, calibration, calibration_singles, spectra
    frames = {role: frame for role, frame in zip(PORTS, given, strict=True) if frame is not None}
    if "singles" not in frames:
        raise InputError("singles: expected a DataFrame; got None.")
    ready = frames.pop("spectra") if isinstance(spectra, Spectrum) else None
    layout, log = parse_layout(settings or {}, _SETTINGS), Log()
    inputs = {
        role: partial(_read_frame, frame, layout.sources[role][0], log)
        for role, frame in frames.items()
    }
    parts: dict[str, Any] = {"spectra": ready} | _assemble(inputs, layout, log)
    return ExperimentData(**parts, name=name or layout.name or "")

"""Reading an experiment from a folder or from DataFrames."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from bayeschar.base.limits import MAX_FILE_BYTES
from bayeschar.base.messages import InputError, Notice
from bayeschar.experiment import Calibration, Experiment
from bayeschar.experiment.bench import check_bench
from bayeschar.experiment.circuit import check_circuit
from bayeschar.io.readers import matrices
from bayeschar.io.readers.discovery import File, Folder, open_folder
from bayeschar.io.readers.kinds import KINDS
from bayeschar.io.readers.layout import Layout, parse_layout
from bayeschar.io.readers.source import TOML, Input, Kind, Source, located
from bayeschar.io.tables import advice
from bayeschar.io.tables.log import Log
from bayeschar.io.tables.request import too_large
from bayeschar.io.tables.table import Table, frame_table
from bayeschar.io.tables.text import read_bytes
from bayeschar.io.tables.units import without_suffixes
from bayeschar.optics import Block, Spectrum

Tables = Callable[[Block | None], Iterable[Input]]
"""The tables of one kind, given the ports of the singles if those are known."""

_SETTINGS = "settings"  # the argument of `from_frames` that stands for the TOML file


@dataclass(frozen=True)
class Reading:
    """An experiment, with the files of each kind of table and how they were understood."""

    experiment: Experiment
    files: dict[Kind, list[str]]
    unread: list[str]
    log: Log


def read_folder(path: str | Path) -> Reading:
    """An experiment folder, with the account that `bayeschar check` gives."""
    folder = open_folder(path)
    folder.repeat_warnings()
    unread = folder.account_for_files()
    parts, name = _read_kinds(folder, KINDS, None), folder.layout.name
    experiment = Experiment(**parts, name=folder.path.resolve().name if name is None else name)
    return Reading(experiment, folder.used, unread, folder.log)


def read_parts(
    folder: str | Path, *, roles: Collection[str] = (), modes: Block | int | None = None
) -> dict[str, Any]:
    """The arguments of `Experiment` in an unfinished folder, from all its tables or these `roles`.

    Tables with ports are read only if the singles or `modes` give the ports of the device.
    """
    kinds = [kind for kind in KINDS if kind.name in roles or not roles]
    block = Block.whole(modes) if isinstance(modes, int) else modes
    return _read_kinds(open_folder(folder), kinds, block)


def read_frames(
    frames: Mapping[str, Any], settings: Mapping[str, Any] | None, block: Block | None = None
) -> dict[str, Any]:
    """The arguments of `Experiment` in DataFrames, which are named like the files of a folder."""
    layout, log = parse_layout(settings or {}, _SETTINGS), Log()
    for name in frames.keys() - {kind.name for kind in KINDS}:
        raise TypeError(f"from_frames() got an unexpected keyword argument {name!r}")
    if block is None and frames.get("singles") is None:
        raise InputError("singles: expected a DataFrame; got None.")
    ready = {name: given for name, given in frames.items() if isinstance(given, Spectrum)}
    tables = {
        kind: partial(_from_frame, frames[kind.name], layout.sources[kind][0], log)
        for kind in KINDS
        if frames.get(kind.name) is not None and kind.name not in ready.keys() & {"spectra"}
    }
    return ready | _assemble(tables, layout, log, block) | {"name": layout.name or ""}


def _read_kinds(folder: Folder, kinds: list[Kind], block: Block | None) -> dict[str, Any]:
    tables = {k: partial(_from_files, folder, folder.files[k]) for k in kinds if folder.files[k]}
    return _assemble(tables, folder.layout, folder.log, block)


def _from_frame(frame: Any, source: Source, log: Log, block: Block | None) -> Iterator[Input]:
    table = frame_table(frame, source.kind.name, log, labelled=bool(source.rows))
    source = replace(source, block=block)
    table = without_suffixes(replace(table, decimal=source.decimal))
    yield *_tidy(table, source), source.stated_ports


def _from_files(folder: Folder, files: list[File], block: Block | None) -> Iterator[Input]:
    """The tables one at a time, so that only their numbers stay in memory."""
    size = 0
    for name, stated, fields in files:
        source, data = replace(stated, block=block), read_bytes(folder.path / name, name)
        size += len(data)
        if size > MAX_FILE_BYTES:
            limit, remedy = (
                f"{MAX_FILE_BYTES // 2**20} MB",
                "Use fewer files, or sum repeated points",
            )
            raise too_large(f"The set of {source.kind.name}", limit, remedy)
        if source.axes is None:
            yield *_tidy(source.parse(data, name, folder.log), source), fields
        else:
            table = matrices.unfold_array(data, name, source, folder.log)
            yield table, replace(source, columns={}, file=None), fields


def _tidy(table: Table, source: Source) -> tuple[Table, Source]:
    if not source.rows:
        return table, source
    return matrices.unfold_matrix(table, source), replace(source, ignore=[])


def _worded(kind: Kind, file: str, text: str) -> str:
    """Advice on one kind of table, for the place where its settings are made."""
    text = text if "axes" in kind.keys else advice.without_axes(text)
    text = advice.as_keys(kind.name, TOML)(text).replace(f"] in {TOML}", f"] in {file}")
    if file != _SETTINGS:
        return text
    text = re.sub(rf"under \[(\w+)\] in {file}", rf'under "\1" in from_frames({file}=...)', text)
    return text.replace("= true", "= True")


def _assemble(
    tables: Mapping[Kind, Tables], layout: Layout, log: Log, block: Block | None
) -> dict[str, Any]:
    parts: dict[str, Any] = {"device_modes": layout.modes, "bench": layout.bench}
    splitter = dict(layout.splitter)
    for kind, read_tables in tables.items():
        wording = partial(_worded, kind, layout.file)
        of_splitter, _, field = kind.part.rpartition(".")
        with advice.refusals_worded(wording):
            if of_splitter:
                splitter[field] = kind.read(read_tables(None))
            elif field == "singles":
                parts[field] = singles = kind.read(read_tables(None))
                block = replace(singles.block, modes=layout.modes or singles.modes)
            elif block:
                parts[field] = kind.read(read_tables(block))
        log.reword(wording)
    if "singles" in parts:
        with located(f"{layout.file}, [bench]"):
            check_bench(layout.bench, parts["singles"])
    if "singles" in parts and "circuit" in parts:
        with located("The circuit's table"):
            check_circuit(parts["circuit"], layout.modes or parts["singles"].modes)
    with located(f"{layout.file}, [calibration]"):
        return parts | {"calibration": Calibration(**splitter), "notices": log.notices}


def read_frame(
    frame: Any, part: str, modes: int | None, block: Block | None
) -> tuple[Any, Sequence[Notice]]:
    """One `part` of an experiment from a DataFrame, and what reading it brought up."""
    table = next(kind.name for kind in KINDS if kind.part == part)
    parts = read_frames({table: frame}, {"device": {"modes": int(modes)}} if modes else {}, block)
    return parts[part], parts["notices"]

"""Reading an experiment from a folder or from DataFrames."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from bayeschar.base.limits import MAX_FILE_BYTES
from bayeschar.base.messages import InputError, Notice
from bayeschar.experiment import Calibration, Experiment, Series, Singles
from bayeschar.experiment.bench import check_bench
from bayeschar.experiment.circuit import check_circuit
from bayeschar.io.readers import matrices
from bayeschar.io.readers.by_setting import (
    SeveralSettings,
    at_one_setting,
    by_label,
    split_by_setting,
)
from bayeschar.io.readers.discovery import File, Folder, open_folder
from bayeschar.io.readers.kinds import KINDS
from bayeschar.io.readers.manifest import Manifest, parse_manifest
from bayeschar.io.readers.source import TOML, Input, Kind, Source, located
from bayeschar.io.tables import advice
from bayeschar.io.tables.log import Log, listed, quoted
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
    """What a folder holds, with the files of each kind of table and how they were understood."""

    series: Series
    files: dict[Kind, list[str]]
    unread: list[str]
    log: Log

    @property
    def experiment(self) -> Experiment:
        """The one experiment of a folder that has no more than one setting."""
        if len(self.series) > 1:
            raise InputError(
                f"{self.series[0].name} holds {len(self.series):,} settings "
                f"({listed(self.series.settings)}), and only one can be used here. Keep the rows "
                "of one."
            )
        return self.series[0]


def read_folder(path: str | Path) -> Reading:
    """An experiment folder, with the account that `bayeschar check` gives."""
    folder = open_folder(path)
    folder.repeat_warnings()
    unread = folder.account_for_files(needs_interference=False)
    try:
        parts = _read_kinds(folder, KINDS, None)
    except SeveralSettings:
        return Reading(Series(read_series(folder)), folder.used, unread, folder.log)
    folder.account_for_files(needs_interference=not parts["setting"])
    series = Series([Experiment(**parts, name=name_of(folder))])
    return Reading(series, folder.used, unread, folder.log)


def read_series(folder: Folder, block: Block | None = None) -> list[Experiment]:
    """An experiment for each setting. Given the chip's ports, it leaves the singles unread."""
    is_own = {kind: bool(kind.ports) and "." not in kind.part for kind in KINDS}
    found: dict[str, dict[str, Any]] = {}
    for kind in (kind for kind in KINDS if is_own[kind] and folder.files[kind]):
        if block and kind.part == "singles":
            continue
        with advice.refusals_worded(partial(_worded, kind, folder.manifest.file)):
            tables = by_label(from_files(folder, folder.files[kind], block))
        for label, inputs in tables.items():
            with located(f"Setting {quoted(label)}"):
                parts = _assemble(
                    {kind: partial(_ready, inputs)}, folder.manifest, folder.log, block
                )
            found.setdefault(label, {})[kind.part] = parts[kind.part]
        block = block or _all_ports(
            [own["singles"] for own in found.values()], folder.manifest.modes
        )
    assert block is not None
    shared = _read_kinds(folder, [k for k in KINDS if not is_own[k] and k.part != "circuit"], block)
    shared |= {"name": name_of(folder), "device_modes": block.modes}
    spectra, experiments = shared.pop("spectra", None), []
    for label, own in found.items():
        singles = own.pop("singles", None) or Singles.unmeasured(block)
        lit = spectra
        if isinstance(spectra, Mapping):
            lit = {port: spectra[port] for port in singles.block.inputs if port in spectra}
        own |= {"setting": label, "spectra": lit}
        with located(f"Setting {quoted(label)}"):
            experiments.append(Experiment(singles, **shared | own))
    return experiments


def name_of(folder: Folder) -> str:
    return folder.path.resolve().name if folder.manifest.name is None else folder.manifest.name


def _ready(inputs: list[Input], _: Block | None) -> list[Input]:
    return inputs


def _all_ports(singles: list[Singles], modes: int | None) -> Block:
    outputs, inputs = (
        sorted({port for each in singles for port in getattr(each.block, side)})
        for side in ("outputs", "inputs")
    )
    return Block.of(outputs, inputs, modes)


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
    manifest, log = parse_manifest(settings or {}, _SETTINGS), Log()
    for name in frames.keys() - {kind.name for kind in KINDS}:
        raise TypeError(f"from_frames() got an unexpected keyword argument {name!r}")
    if block is None and frames.get("singles") is None:
        raise InputError("singles: expected a DataFrame; got None.")
    ready = {name: given for name, given in frames.items() if isinstance(given, Spectrum)}
    tables = {
        kind: partial(_from_frame, frames[kind.name], manifest.sources[kind][0], log)
        for kind in KINDS
        if frames.get(kind.name) is not None and kind.name not in ready.keys() & {"spectra"}
    }
    return ready | _assemble(tables, manifest, log, block) | {"name": manifest.name or ""}


def _read_kinds(folder: Folder, kinds: list[Kind], block: Block | None) -> dict[str, Any]:
    tables = {k: partial(from_files, folder, folder.files[k]) for k in kinds if folder.files[k]}
    return _assemble(tables, folder.manifest, folder.log, block)


def _from_frame(frame: Any, source: Source, log: Log, block: Block | None) -> Iterator[Input]:
    table = frame_table(frame, source.kind.name, log, labelled=bool(source.rows))
    source = replace(source, block=block)
    table = without_suffixes(replace(table, decimal=source.decimal))
    yield from _tidy(table, source, source.stated_ports)


def from_files(folder: Folder, files: list[File], block: Block | None) -> Iterator[Input]:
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
            yield from _tidy(source.parse(data, name, folder.log), source, fields)
        else:
            table = matrices.unfold_array(data, name, source, folder.log)
            yield from split_by_setting(table, replace(source, columns={}, file=None), fields)


def _tidy(whole: Table, stated: Source, shared: dict[str, Any]) -> Iterator[Input]:
    for table, source, fields in split_by_setting(whole, stated, shared):
        if source.rows:
            table, source = matrices.unfold_matrix(table, source), replace(source, ignore=[])
        yield table, source, fields


def _worded(kind: Kind, file: str, text: str) -> str:
    """Advice on one kind of table, for the place where its settings are made."""
    text = text if "axes" in kind.keys else advice.without_axes(text)
    text = advice.as_keys(kind.name, TOML)(text).replace(f"] in {TOML}", f"] in {file}")
    if file != _SETTINGS:
        return text
    text = re.sub(rf"under \[(\w+)\] in {file}", rf'under "\1" in from_frames({file}=...)', text)
    return text.replace("= true", "= True")


def _assemble(
    tables: Mapping[Kind, Tables], manifest: Manifest, log: Log, block: Block | None
) -> dict[str, Any]:
    parts: dict[str, Any] = {"device_modes": manifest.modes, "bench": manifest.bench}
    splitter = dict(manifest.splitter)
    seen = {manifest.setting: manifest.file} if manifest.setting else {}
    for kind, read_tables in tables.items():
        wording = partial(_worded, kind, manifest.file)
        of_splitter, _, field = kind.part.rpartition(".")
        with advice.refusals_worded(wording):
            if of_splitter:
                splitter[field] = kind.read(at_one_setting(read_tables(None), {}))
            elif field == "singles":
                parts[field] = singles = kind.read(at_one_setting(read_tables(None), seen))
                block = replace(singles.block, modes=manifest.modes or singles.modes)
            elif block:
                parts[field] = kind.read(at_one_setting(read_tables(block), seen))
        log.reword(wording)
    if "singles" in parts:
        with located(f"{manifest.file}, [bench]"):
            check_bench(manifest.bench, parts["singles"])
    if "singles" in parts and "circuit" in parts:
        with located("The circuit's table"):
            check_circuit(parts["circuit"], manifest.modes or parts["singles"].modes)
    parts |= {"setting": next(iter(seen), ""), "day": manifest.day}
    with located(f"{manifest.file}, [calibration]"):
        return parts | {"calibration": Calibration(**splitter), "notices": log.notices}


def read_frame(
    frame: Any, part: str, modes: int | None, block: Block | None
) -> tuple[Any, Sequence[Notice], str]:
    """One `part` of an experiment from a DataFrame, what reading it brought up, and its setting."""
    table = next(kind.name for kind in KINDS if kind.part == part)
    parts = read_frames({table: frame}, {"device": {"modes": int(modes)}} if modes else {}, block)
    return parts[part], parts["notices"], parts["setting"]

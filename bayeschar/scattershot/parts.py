"""The tables of a folder that is not yet a whole experiment."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from bayeschar.experiment import Calibration
from bayeschar.io import assembly, discovery
from bayeschar.io.folder import _find_files, _read_files, _records
from bayeschar.io.layout import PORTS, parse_layout
from bayeschar.io.log import Log
from bayeschar.io.spectrum import build_spectra
from bayeschar.io.toml import read_toml
from bayeschar.messages import InputError


def read_parts(
    folder: str | Path, *, roles: Collection[str] = tuple(PORTS), modes: int | None = None
) -> dict[str, Any]:
    """The arguments of `Experiment` that the folder's tables of these `roles` provide."""
    path, log = Path(folder), Log()
    if not path.is_dir():
        raise InputError(f"Cannot read the folder {folder}: there is none. Check the path.")
    names = discovery.list_files(path)
    toml = discovery.find_toml(names)
    layout = parse_layout(read_toml(path / toml, toml), toml) if toml else parse_layout({})
    names = [n for n in names if n != toml and not discovery.is_ignored(n, layout.ignore)]
    files = _find_files(path, names, layout, log)
    inputs = {role: _read_files(path, files[role], log) for role in roles if files[role]}
    parts: dict[str, Any] = {}
    if "singles" in inputs:
        parts["singles"] = assembly.build_singles(_records(inputs["singles"]), log)
        modes = parts["singles"].modes
    if modes and "coincidences" in inputs:
        parts["scans"] = assembly.build_scans(_records(inputs["coincidences"]), modes, log)
    if modes and "visibilities" in inputs:
        records = _records(inputs["visibilities"])
        parts["visibilities"] = assembly.build_visibilities(records, modes, log)
    if modes and "spectra" in inputs:
        parts["spectra"] = build_spectra(inputs["spectra"], modes)
    splitter = dict(layout.calibration)
    if "calibration" in inputs:
        splitter["scan"] = assembly.build_calibration_scan(_records(inputs["calibration"]), log)
    if "calibration_singles" in inputs:
        splitter["singles"] = assembly.build_singles(_records(inputs["calibration_singles"]), log)
    return parts | {"calibration": Calibration(**splitter), "notices": log.notices}

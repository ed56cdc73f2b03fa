"""The manifest, experiment.toml: where an experiment's files are, and what their numbers mean."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, get_args, get_origin

from bayeschar.base.formats import check_format
from bayeschar.base.limits import MAX_FILES
from bayeschar.base.messages import InputError
from bayeschar.experiment import Bench
from bayeschar.io.readers.kinds import KINDS
from bayeschar.io.readers.source import TOML, Kind, Source, is_pair, located
from bayeschar.io.tables.toml import check_keys

# The sections whose keys hold for every table that can use them.
_SHARED = {
    "files": ("delimiter", "decimal", "encoding", "first_port"),
    "delay": ("passes", "unit", "step"),
    "device": ("modes",),
}
_ANY_TABLE = (*_SHARED["files"], "file", "sheet", "variable", "columns", "ignore")
SPLITTER = {"reflectivity": float, "gamma": float, "gamma_sd": float, "inputs": list}
"""The keys under [calibration] that are fields of `Calibration`, and not ways to read its scan."""
_BENCH = {field.name: float for field in fields(Bench)} | {"detector_efficiency": (list, float)}


@dataclass(frozen=True)
class Manifest:
    """The whole TOML file, which is named `file`. Every kind of table has at least one source."""

    file: str
    sources: dict[Kind, list[Source]]
    declared: list[Kind]
    splitter: dict[str, Any]
    name: str | None
    ignore: list[str]
    modes: int | None
    bench: Bench
    setting: str
    day: str


def parse_manifest(values: Mapping[str, Any], where: str = TOML) -> Manifest:
    """Check the contents of a TOML file, and apply its shared sections to each source."""
    check_format(values.get("format", 1), where)
    for name, keys in (_SHARED | {"calibration": tuple(SPLITTER), "bench": tuple(_BENCH)}).items():
        for key in values.keys() & keys:
            raise InputError(f"{where}: unknown key {key!r} here. Put it below a line [{name}].")
    top: dict[str, Any] = {"format": int, "name": str, "ignore": list, "setting": str, "day": str}
    top |= dict.fromkeys((*_SHARED, "bench"), dict)
    check_keys(values, top | {k.name: (dict, list) for k in KINDS} | {"calibration": dict}, where)
    shared: dict[str, Any] = {}
    for name, keys in _SHARED.items():
        check_keys(values.get(name, {}), _types(keys), f"{where}, [{name}]")
        Source(kind=KINDS[0], section=f"{where}, [{name}]", **values.get(name, {}))
        shared |= values.get(name, {})
    sources = {kind: _sources(kind, values.get(kind.name, {}), shared, where) for kind in KINDS}
    splitter = {k: v for k, v in values.get("calibration", {}).items() if k in SPLITTER}
    if not is_pair(splitter.get("inputs", [1, 2])):
        raise InputError(f"{where}, [calibration]: inputs must be two ports, such as [1, 2].")
    ignore = values.get("ignore", [])
    if not all(isinstance(name, str) for name in ignore):
        raise InputError(f"{where}: ignore must be a list of file names.")
    stated = {"calibration": splitter}
    declared = [k for k in KINDS if values.get(k.name) and values[k.name] != stated.get(k.name)]
    check_keys(values.get("bench", {}), _BENCH, f"{where}, [bench]")
    with located(f"{where}, [bench]"):
        bench = Bench(**values.get("bench", {}))
    title, modes = values.get("name"), shared.get("modes")
    labels = values.get("setting", ""), values.get("day", "")
    return Manifest(where, sources, declared, splitter, title, ignore, modes, bench, *labels)


def _types(keys: Iterable[str]) -> dict[str, Any]:
    """What TOML must give for these fields of `Source`."""
    hints: dict[str, Any] = {field.name: field.type | None for field in fields(Source)}  # type: ignore[operator]
    return {key: tuple(get_origin(t) or t for t in get_args(hints[key])[:-1]) for key in keys}


def _sources(kind: Kind, given: Any, shared: dict[str, Any], where: str) -> list[Source]:
    name, sections = kind.name, given if isinstance(given, list) else [given]
    section = f"{where}, [{name}]"
    if not 0 < len(sections) <= MAX_FILES or not all(isinstance(s, dict) for s in sections):
        raise InputError(f"{where}: {name} must be a section, [{name}], or several, [[{name}]].")
    splitter = SPLITTER if name == "calibration" else {}
    usable = _SHARED["files"] + _SHARED["delay"] * ("passes" in kind.keys)
    usable += _SHARED["device"] * (not kind.part.startswith("calibration"))
    types, sources = splitter | _types((*_ANY_TABLE, *kind.keys)), []
    for keys in sections:
        check_keys(keys, types, section)
        if len(sections) > 1 and "file" not in keys:
            raise InputError(f"{section}: each of several sections needs a file. Add one.")
        own = {key: value for key, value in keys.items() if key not in splitter}
        taken = {k: shared[k] for k in usable if k in shared and (k != "step" or "unit" not in own)}
        sources.append(Source(kind=kind, section=section, **taken | own))
    return sources

"""experiment.toml: where an experiment's files are, and what their numbers mean."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bayeschar.formats import check_format
from bayeschar.limits import MAX_COLUMNS, MAX_FILES, MAX_MODES
from bayeschar.messages import InputError
from bayeschar.optics import Block
from bayeschar.tables.log import quoted
from bayeschar.tables.toml import check_keys

TOML = "experiment.toml"
SCAN_PORTS = ("input_a", "input_b", "output_a", "output_b")
PORTS: dict[str, tuple[str, ...]] = {
    "singles": ("input", "output"),
    "coincidences": SCAN_PORTS,
    "visibilities": SCAN_PORTS,
    "calibration": (),
    "calibration_singles": ("input", "output"),
    "spectra": (),
}
"""Each kind of table, with the port columns that it needs."""

_FILES: dict[str, Any] = {"delimiter": str, "decimal": str, "encoding": str, "first_port": int}
_DELAY: dict[str, Any] = {"passes": float, "unit": str, "step": float}
_DEVICE: dict[str, Any] = {"modes": int}
_SPLITTER: dict[str, Any] = dict.fromkeys(("reflectivity", "gamma", "gamma_sd"), float)
_SPLITTER |= {"inputs": list}
_TABLE: dict[str, Any] = _FILES | {"file": str, "sheet": (str, int), "variable": str}
_TABLE |= {"columns": dict, "ignore": list}
_COUNTED: dict[str, Any] = _TABLE | {
    "duration_s": float,
    "subtracted": bool,
    "keep_duplicates": bool,
}
_PAIRS: dict[str, Any] = dict.fromkeys(
    ("inputs", "outputs", "input_pairs", "output_pairs", "axes"), list
)
_SINGLES: dict[str, Any] = _COUNTED | {
    "input": int,
    "inputs": list,
    "outputs": list,
    "dark_counts": float,
    "rows": str,
    "axes": list,
}
_KEYS: dict[str, dict[str, Any]] = {
    "singles": _SINGLES,
    "coincidences": _COUNTED | _DELAY | _PAIRS | {"accidentals": float},
    "visibilities": _TABLE
    | _PAIRS
    | {"rows": str, "percent": bool, "sigma": float, "keep_duplicates": bool},
    "calibration": _SPLITTER | _COUNTED | _DELAY | {"accidentals": float},
    "calibration_singles": _SINGLES,
    "spectra": _TABLE | {"input": int, "unit": str, "quantity": str, "dark": float},
}
_TOP: dict[str, Any] = {"format": int, "name": str, "ignore": list, "files": dict, "delay": dict}
_TOP |= dict.fromkeys(PORTS, (dict, list)) | {"calibration": dict, "device": dict}


@dataclass(frozen=True, kw_only=True)
class Source:
    """One section of the TOML file: the files of one kind of table, and how to read them.

    `modes` is the chip's stated size, and `block` has the singles' ports once those are read.
    """

    role: str
    file: str | None = None
    sheet: str | int | None = None
    variable: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    first_port: int = 1
    columns: Mapping[str, Any] = field(default_factory=dict)
    ignore: Sequence[str | int] = ()
    input: int | None = None
    inputs: Sequence[int] | None = None
    outputs: Sequence[int] | None = None
    input_pairs: Sequence[Sequence[int]] | None = None
    output_pairs: Sequence[Sequence[int]] | None = None
    rows: str | None = None
    axes: Sequence[str] | None = None
    duration_s: float | None = None
    accidentals: float | None = None
    dark_counts: float | None = None
    subtracted: bool = False
    keep_duplicates: bool = False
    passes: float = 1
    unit: str | None = None
    step: float | None = None
    percent: bool = False
    sigma: float | None = None
    quantity: str | None = None
    dark: float | None = None
    section: str = ""
    modes: int | None = None
    block: Block | None = None

    def __post_init__(self) -> None:
        for key in ("duration_s", "passes", "step", "sigma"):
            value = getattr(self, key)
            self._require(key, value is None or 0 < value < 1e15, "a positive number")
        for key in ("accidentals", "dark_counts"):
            self._require(key, 0 <= (getattr(self, key) or 0) < 1e15, "a count, 0 or more")
        self._require("first_port", self.first_port in (0, 1), "0 or 1")
        self._require("decimal", self.decimal in (None, ".", ","), '"." or ","')
        self._require("rows", self.rows in (None, "inputs", "outputs"), '"inputs" or "outputs"')
        self._require("rows", not (self.rows and self.axes), "left out where axes are given")
        self._require("file", self.file != "" and "\0" not in (self.file or ""), "a file's name")
        self._require("input", self.input is None or _is_port(self.input), "a port, from 1")
        self._require("ignore", all(map(_is_column, self.ignore)), "a list of columns")
        self._require("axes", all(isinstance(a, str) for a in self.axes or ()), "a list of names")
        for key in ("inputs", "outputs"):
            pair, pairs = getattr(self, key), getattr(self, f"{key[:-1]}_pairs")
            if pair is not None and "singles" in self.role:
                self._require(key, _are_ports(pair), "different ports from 1, such as [1, 3, 5]")
            elif pair is not None:
                self._require(key, _is_pair(pair), "two ports from 1, such as [1, 2]")
            are_pairs = pairs is None or (
                0 < len(pairs) <= MAX_COLUMNS and all(map(_is_pair, pairs))
            )
            self._require(
                f"{key[:-1]}_pairs", are_pairs, "pairs of ports, such as [[1, 2], [1, 3]]"
            )
        for value in self.columns.values():
            several = value if isinstance(value, list) and value else [value]
            self._require("columns", all(map(_is_column, several)), "headers or column numbers")

    def _require(self, key: str, holds: bool, wanted: str) -> None:
        if not holds:
            where = f"{self.section}: " if self.section else "The setting "
            raise InputError(f"{where}{key} must be {wanted}; got {quoted(getattr(self, key))}.")

    def setting(self, text: str) -> str:
        """How to tell a user to make this setting."""
        return f"{text} under [{self.role}] in {TOML}" if self.section else f"the setting {text}"

    @property
    def stated_ports(self) -> dict[str, float]:
        ports: dict[str, float] = {} if self.input is None else {"input": self.input}
        if "singles" not in self.role:
            ports |= zip(SCAN_PORTS[:2], self.inputs or (), strict=False)
            ports |= zip(SCAN_PORTS[2:], self.outputs or (), strict=False)
        return ports

    def ports_in_turn(self, side: str, count: int, file: str) -> list[int]:
        """The ports that `count` unlabelled rows, columns or layers stand for."""
        stated = getattr(self, f"{side}s") if "singles" in self.role else None
        if count > MAX_MODES:
            raise InputError(f"{file} has {count:,} {side} ports, and the limit is {MAX_MODES}.")
        if stated and len(stated) != count:
            raise InputError(
                f"{file} has {count} {side}s, but {self.setting(f'{side}s')} lists {len(stated)}. "
                "Correct the list, or check which way round the file is."
            )
        known = stated or getattr(self.block, f"{side}s", ())
        return list(known if len(known) == count else range(1, count + 1))


@dataclass(frozen=True)
class Layout:
    """The whole TOML file. Every kind of table has at least one source."""

    sources: dict[str, list[Source]]
    calibration: dict[str, Any]
    declared: frozenset[str]
    name: str | None
    ignore: list[str]
    modes: int | None


def parse_layout(values: Mapping[str, Any], where: str = TOML) -> Layout:
    """Check the contents of a TOML file, and apply its shared sections to each source."""
    check_format(values.get("format", 1), where)
    _refuse_keys_without_section(values, where)
    check_keys(values, _TOP, where)
    check_keys(values.get("device", {}), _DEVICE, f"{where}, [device]")
    modes = values.get("device", {}).get("modes")
    if modes is not None and not 2 <= modes <= MAX_MODES:
        raise InputError(f"{where}, [device]: modes must be from 2 to {MAX_MODES}; got {modes}.")
    shared = {"device": {"modes": modes}}
    for name, kinds in (("files", _FILES), ("delay", _DELAY)):
        check_keys(values.get(name, {}), kinds, f"{where}, [{name}]")
        Source(role=name, section=f"{where}, [{name}]", **values.get(name, {}))
        shared[name] = values.get(name, {})
    splitter = {k: v for k, v in values.get("calibration", {}).items() if k in _SPLITTER}
    sources = {role: _sources(role, values.get(role, {}), shared, where) for role in PORTS}
    if not _is_pair(splitter.get("inputs", [1, 2])):
        raise InputError(f"{where}, [calibration]: inputs must be two ports, such as [1, 2].")
    if not all(isinstance(name, str) for name in values.get("ignore", [])):
        raise InputError(f"{where}: ignore must be a list of file names.")
    declared = {role for role in PORTS if values.get(role)} - {"calibration"}
    if set(values.get("calibration", {})) - set(splitter):
        declared.add("calibration")
    return Layout(
        sources, splitter, frozenset(declared), values.get("name"), values.get("ignore", []), modes
    )


def _refuse_keys_without_section(values: Mapping[str, Any], where: str) -> None:
    sections = {"delay": _DELAY, "calibration": _SPLITTER, "files": _FILES, "device": _DEVICE}
    for section, kinds in sections.items():
        for key in kinds.keys() & values.keys():
            raise InputError(f"{where}: unknown key {key!r} here. Put it below a line [{section}].")


def _sources(role: str, given: Any, shared: dict[str, Any], where: str) -> list[Source]:
    sections = given if isinstance(given, list) else [given]
    section = f"{where}, [{role}]"
    if not 0 < len(sections) <= MAX_FILES or not all(isinstance(s, dict) for s in sections):
        raise InputError(f"{where}: {role} must be a section, [{role}], or several, [[{role}]].")
    defaults = shared["files"] | (shared["delay"] if "passes" in _KEYS[role] else {})
    defaults |= {} if role.startswith("calibration") else shared["device"]
    sources = []
    for keys in sections:
        check_keys(keys, _KEYS[role], section)
        if len(sections) > 1 and "file" not in keys:
            raise InputError(f"{section}: each of several sections needs a file. Add one.")
        own = {k: v for k, v in keys.items() if role != "calibration" or k not in _SPLITTER}
        inherited = {k: v for k, v in defaults.items() if k != "step" or "unit" not in own}
        sources.append(Source(role=role, section=section, **inherited | own))
    return sources


def _is_port(value: object) -> bool:
    return type(value) is int and 1 <= value <= MAX_MODES


def _are_ports(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) and all(map(_is_port, value))
    return is_list and 2 <= len(value) == len(set(value))


def _is_pair(value: Any) -> bool:
    return _are_ports(value) and len(value) == 2


def _is_column(value: object) -> bool:
    return type(value) in (str, int)

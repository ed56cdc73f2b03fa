"""Which file of a folder holds which table, and which files nobody reads."""

import json
from collections.abc import Collection, Iterable
from fnmatch import fnmatch
from itertools import islice
from pathlib import Path, PurePosixPath

from bayeschar.formats import check_format
from bayeschar.layouts.layout import TOML
from bayeschar.limits import MAX_FILES, MAX_TOML_BYTES
from bayeschar.messages import InputError
from bayeschar.tables.headers import squashed
from bayeschar.tables.log import Log, listed, nearest
from bayeschar.tables.patterns import is_litter
from bayeschar.tables.text import read_bytes

SCATTERSHOT = "scattershot.json"

_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".ods",
    ".mat",
    ".npz",
    ".gz",
)
_ROLES = {
    "singles": "singles",
    "coincidences": "coincidences",
    "visibilities": "visibilities",
    "visibility": "visibilities",
    "calibration": "calibration",
    "calibrationsingles": "calibration_singles",
    "spectra": "spectra",
    "spectrum": "spectra",
}


def list_files(folder: Path) -> list[str]:
    paths = islice(folder.iterdir(), 5 * MAX_FILES)
    return sorted(path.name for path in paths if not is_litter(path.name) and not path.is_dir())


def _stem(name: str) -> str | None:
    """The name without its suffixes, of which Windows hides one; None if it is not a table's."""
    stem = name.lower()
    while stem.endswith(_SUFFIXES):
        stem = stem.rpartition(".")[0]
    return None if stem == name.lower() else squashed(stem)


def role_of(name: str) -> str | None:
    """The table that a file of this name is taken for, where the TOML file names none."""
    return _ROLES.get(_stem(name) or "")


def is_ignored(name: str, ignore: Iterable[str]) -> bool:
    return any(name == pattern or fnmatch(name, pattern) for pattern in ignore)


def find_toml(names: Collection[str]) -> str | None:
    for name in sorted(names, key=lambda name: name != TOML):
        if name.lower() in (TOML, f"{TOML}.txt"):
            return name
    for name in names:
        if nearest(name.lower(), [TOML], 0.85):
            raise InputError(f"{name} is not read, but resembles {TOML}. Rename or remove it.")
    return None


def find_table_file(role: str, names: Collection[str], log: Log) -> str | None:
    """The file with this table's name, in any letter case and format."""
    found = [name for name in names if role_of(name) == role]
    if len(found) > 1 and f"{role}.csv" not in found:
        raise InputError(
            f"{listed(found)} could each hold the {role}. Remove all but one, or name it as file "
            f"under [{role}] in {TOML}."
        )
    if len(found) > 1:
        found.remove(f"{role}.csv")
        message = f"{role}.csv is read, and not {listed(found)}."
        log.warn("unread_file", message, f"Remove one, or list it in ignore at the top of {TOML}.")
        return f"{role}.csv"
    return found[0] if found else None


def report_unread(unread: Iterable[str], absent: Collection[str], log: Log) -> None:
    """Refuse what looks like a misspelling of a missing table, and warn of what may be one."""
    stems = {stem: role for stem, role in _ROLES.items() if role in absent}
    remedy = f"Rename it, name it as file under [{{}}] in {TOML}, or list it in ignore at the top."
    for name in unread:
        if not (stem := _stem(name)) or "/" in name:
            continue
        close = nearest(stem, (known for known in _ROLES if not stem.startswith(known)), 0.85)
        if close in stems:
            role = stems[close]
            raise InputError(f"{name} is not read, but resembles {role}.csv. {remedy.format(role)}")
        for role in {role for word, role in stems.items() if word[:5] in stem} - {
            "calibration_singles"
        }:
            message = f"{name} is not read, though there are no {role} data."
            log.warn("unread_file", message, remedy.format(role))


def repeat_warnings(path: Path, log: Log) -> None:
    """Carry on the warnings that `bayeschar scattershot` left with the folder that it wrote."""
    data = read_bytes(path, path.name, MAX_TOML_BYTES)
    try:
        account = json.loads(data)
        check_format(account.get("format", 1), path.name)
        for warning in account["warnings"]:
            log.warn(str(warning["code"]), str(warning["message"]), str(warning.get("advice", "")))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        log.warn("unread_file", f"{path.name} is damaged, so any warnings in it are lost.")


def passed_over(folder: Path, matched: Collection[str]) -> list[str]:
    """The other files of the same type in the folders where a pattern found its own."""
    kinds = {(PurePosixPath(name).parent, PurePosixPath(name).suffix) for name in matched}
    return [
        str(parent / name)
        for parent, suffix in sorted(kinds)
        for name in list_files(folder / parent)
        if name.endswith(suffix) and str(parent / name) not in matched
    ]

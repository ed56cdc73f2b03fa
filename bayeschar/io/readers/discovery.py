"""Which file of a folder holds which table, and which files nobody reads."""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cached_property
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

from bayeschar.base.formats import check_format
from bayeschar.base.limits import MAX_FILES, MAX_TOML_BYTES
from bayeschar.base.messages import InputError
from bayeschar.io.readers.columns import field_names, parse_fields
from bayeschar.io.readers.kinds import KINDS
from bayeschar.io.readers.manifest import Manifest, parse_manifest
from bayeschar.io.readers.source import TOML, Kind, Source
from bayeschar.io.tables import patterns
from bayeschar.io.tables.headers import squashed
from bayeschar.io.tables.log import Log, listed, nearest
from bayeschar.io.tables.text import read_bytes
from bayeschar.io.tables.toml import read_toml

SCATTERSHOT = "scattershot.json"
File = tuple[str, Source, dict[str, Any]]
"""A file's name, how to read it, and the ports or sweep that its name gives."""

_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|xls[xm]?|ods|mat|npz|gz))+$")  # Windows hides one
_MISSPELT = 0.85  # the likeness from which a name is taken for a slip


def list_files(folder: Path) -> list[str]:
    paths = islice(folder.iterdir(), 5 * MAX_FILES)
    return sorted(p.name for p in paths if not patterns.is_litter(p.name) and not p.is_dir())


def stem_of(name: str) -> str:
    """The name without its suffixes, or "" if it is not a table's."""
    stem, found = _SUFFIXES.subn("", name.lower())
    return squashed(stem) if found else ""


def _roles() -> dict[str, str]:
    return {squashed(stem): kind.name for kind in KINDS for stem in (kind.name, *kind.aliases)}


def role_of(name: str) -> str | None:
    """The table that a file of this name is taken for, where the TOML file names none."""
    return _roles().get(stem_of(name))


@dataclass(frozen=True)
class Folder:
    """An experiment folder. `names` are its files, but for the TOML file."""

    path: Path
    names: list[str]
    manifest: Manifest
    log: Log

    def is_ignored(self, name: str) -> bool:
        return any(name == pattern or fnmatch(name, pattern) for pattern in self.manifest.ignore)

    @cached_property
    def files(self) -> dict[Kind, list[File]]:
        """Those that the manifest names; and where it names none, the one with the table's name."""
        files: dict[Kind, list[File]] = {kind: [] for kind in KINDS}
        for kind, sources in self.manifest.sources.items():
            for source in (source for source in sources if source.file):
                pattern, allowed = source.file or "", field_names(kind, in_file=True)
                files[kind] += [
                    (name, source, source.stated_ports | parse_fields(fields, source))
                    for name, fields in patterns.matching_files(
                        self.path, pattern, allowed, source.section
                    )
                    if name == source.file or not self.is_ignored(name)
                ]
        claimed = {name for found in files.values() for name, *_ in found}
        free = [(n, role_of(n)) for n in self.names if n not in claimed and not self.is_ignored(n)]
        for kind, (source, *_) in self.manifest.sources.items():
            if not source.file and (found := [name for name, role in free if role == kind.name]):
                files[kind] = [(self._choose(kind.name, found), source, source.stated_ports)]
        return files

    @property
    def used(self) -> dict[Kind, list[str]]:
        return {k: list(dict.fromkeys(n for n, *_ in found)) for k, found in self.files.items()}

    def _choose(self, role: str, found: list[str]) -> str:
        if len(found) == 1:
            return found[0]
        if f"{role}.csv" not in found:
            raise InputError(
                f"{listed(found)} could each hold the {role}. Remove all but one, or name it as "
                f"file under [{role}] in {TOML}."
            )
        message = f"{role}.csv is read, and not {listed(n for n in found if n != f'{role}.csv')}."
        advice = f"Remove one, or list it in ignore at the top of {TOML}."
        self.log.warn("unread_file", message, advice)
        return f"{role}.csv"

    def account_for_files(self, *, needs_interference: bool = True) -> list[str]:
        """The unread files. Those that may matter are reported, and so is a lacking table."""
        used = self.used
        read = {SCATTERSHOT, *(name for found in used.values() for name in found)}
        unread = [name for name in self.names if name not in read and not self.is_ignored(name)]
        absent = [kind.name for kind in KINDS if not used[kind]]
        self._report_lookalikes(unread, absent)
        for kind, sources in self.manifest.sources.items():
            if any(patterns.has_fields(source.file) for source in sources):
                unread += sorted(self._passed_over(kind.name, used[kind], read) - set(unread))
        needed = [*(kind.name for kind in self.manifest.declared), "singles"]
        lacks_pairs = needs_interference and {"visibilities", "fringes"} <= set(absent)
        for role in [*needed, *["coincidences"] * lacks_pairs]:
            if role in absent:
                either = ", visibilities.csv or fringes.csv" * (role == "coincidences")
                holds = f" It holds {listed(unread, 8)}." if unread else ""
                raise InputError(
                    f"{self.path} has no {role}.csv{either}.{holds} Add it, or name your own file "
                    f"under [{role}] in {TOML}."
                )
        return unread

    def _report_lookalikes(self, unread: list[str], absent: Collection[str]) -> None:
        """Refuse what looks like a misspelling of a missing table, and warn of what may be one."""
        known = _roles()
        stems = {stem: role for stem, role in known.items() if role in absent}
        remedy = (
            f"Rename it, name it as file under [{{}}] in {TOML}, or list it in ignore at the top."
        )
        for name in unread:
            stem = stem_of(name)
            close = nearest(stem, (word for word in known if not stem.startswith(word)), _MISSPELT)
            if role := stems.get(close or ""):
                message = f"{name} is not read, but resembles {role}.csv."
                raise InputError(f"{message} {remedy.format(role)}")
            for word, role in stems.items():
                if word[:5] in stem and role != "calibration_singles":
                    message = f"{name} is not read, though there are no {role} data."
                    self.log.warn("unread_file", message, remedy.format(role))

    def _passed_over(self, role: str, matched: list[str], read: set[str]) -> set[str]:
        """The other files of the same type in the folders where a pattern found its own."""
        places = {(PurePosixPath(name).parent, PurePosixPath(name).suffix) for name in matched}
        others = {
            str(parent / name)
            for parent, suffix in places
            for name in list_files(self.path / parent)
            if name.endswith(suffix)
        }
        others = {name for name in others - read if not self.is_ignored(name)}
        starts = tuple({re.split(r"\d", name)[0][:200].lower() for name in matched})
        if near := sorted(
            name for name in others if "/" in name or name.lower().startswith(starts)
        ):
            message = f"The pattern for the {role} does not match {listed(near, 5)}."
            advice = f"Correct the names, or list them in ignore at the top of {TOML}."
            self.log.warn("unread_file", message, advice)
        return others

    def repeat_warnings(self) -> None:
        """Carry on the warnings that `bayeschar scattershot` left with the folder that it wrote."""
        if SCATTERSHOT not in self.names or self.is_ignored(SCATTERSHOT):
            return
        data = read_bytes(self.path / SCATTERSHOT, SCATTERSHOT, MAX_TOML_BYTES)
        try:
            account = json.loads(data)
            check_format(account.get("format", 1), SCATTERSHOT)
            for said in account["warnings"]:
                self.log.warn(str(said["code"]), str(said["message"]), str(said.get("advice", "")))
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            message = f"{SCATTERSHOT} is damaged, so any warnings in it are lost."
            self.log.warn("unread_file", message)


def open_folder(folder: str | Path) -> Folder:
    """The path of a TOML file stands for its folder."""
    path, toml = Path(folder), None
    try:
        if path.suffix.lower() == ".toml" and path.is_file():
            path, toml = path.parent, path.name
        names = list_files(path)
    except OSError as error:
        remedy = "Give the folder that holds singles.csv or experiment.toml."
        raise InputError(f"Cannot read the folder {folder}: {error.strerror}. {remedy}") from error
    toml = toml or _find_toml(names)
    manifest = parse_manifest(read_toml(path / toml, toml), toml) if toml else parse_manifest({})
    return Folder(path, [name for name in names if name != toml], manifest, Log())


def _find_toml(names: Collection[str]) -> str | None:
    for name in sorted(names, key=lambda name: name != TOML):
        if name.lower() in (TOML, f"{TOML}.txt"):
            return name
    for name in names:
        if nearest(name.lower(), [TOML], _MISSPELT):
            raise InputError(f"{name} is not read, but resembles {TOML}. Rename or remove it.")
    return None

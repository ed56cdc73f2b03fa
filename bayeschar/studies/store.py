"""A folder of finished tasks, from which an interrupted study resumes."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayeschar.base.files import staged
from bayeschar.base.formats import FORMAT, check_format
from bayeschar.base.messages import InputError, listing
from bayeschar.base.version import __version__
from bayeschar.experiment.digest import hashed_fields

_MANIFEST = "study.json"


class Store:
    """`study.json`, with the settings, and one JSON file for each finished task.

    A folder that holds anything else, or a study with other settings, is refused. A store of an
    earlier release opens; a setting that it lacks is taken to have had its value in `defaults`.
    """

    def __init__(
        self,
        folder: str | Path,
        settings: Mapping[str, Any],
        defaults: Mapping[str, Any] | None = None,
    ) -> None:
        self._folder = Path(folder)
        if (self._folder / _MANIFEST).exists():
            self._check(_plain(settings), _plain(defaults or {}))
        elif any(not path.name.startswith(".") for path in self._folder.glob("*")):
            raise InputError(f"{folder} holds files, but no study. Choose a new or empty folder.")
        else:
            self._write(_MANIFEST, {"format": FORMAT, "bayeschar": __version__} | _plain(settings))

    @staticmethod
    def is_of_format_1(folder: str | Path) -> bool:
        manifest = _read(Path(folder) / _MANIFEST)
        return isinstance(manifest, dict) and manifest.get("format") == 1

    def get(self, key: str) -> Any:
        """The task's result, or None if it is missing or damaged and has to be run."""
        return _read(self._folder / f"{key}.json")

    def put(self, key: str, result: Any) -> None:
        self._write(f"{key}.json", result)

    def _check(self, wanted: dict[str, Any], defaults: dict[str, Any]) -> None:
        found = _read(self._folder / _MANIFEST)
        if not isinstance(found, dict) or "bayeschar" not in found:
            raise InputError(
                f"{self._folder / _MANIFEST} is damaged, or is not a study's. Choose a new folder."
            )
        check_format(found.get("format"), self._folder / _MANIFEST)
        found = defaults | found
        differences = [
            f"{name} is {found.get(name)} there and {wanted.get(name)} here"
            for name in wanted | found
            if found.get(name) != wanted.get(name) and name not in ("format", "bayeschar")
        ]
        if differences:
            raise InputError(
                f"{self._folder} holds a different study: {listing(differences)}. "
                "Choose another folder, or delete that one to start again."
            )

    def _write(self, name: str, content: Any) -> None:
        # The folder was empty when the study took it, so a task's file can only be the study's.
        with staged(self._folder, lambda path: True) as scratch:
            (scratch / name).write_text(json.dumps(content), encoding="utf-8")


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return None


def _plain(item: Any) -> Any:
    """`item` as JSON would return it, with a digest in place of each array or block of bytes."""
    if isinstance(item, np.ndarray):
        # Single precision hides the last bits, in which machines differ.
        return _plain((np.round(item, 9) + 0.0).astype("<c8").tobytes())
    if isinstance(item, bytes):
        return f"#{hashlib.sha256(item).hexdigest()[:16]}"
    if is_dataclass(item):
        return _plain(hashed_fields(item))
    if isinstance(item, Mapping):
        return {str(name): _plain(value) for name, value in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(value) for value in item]
    return item.item() if isinstance(item, np.generic) else item

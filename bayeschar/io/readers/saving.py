"""Writing an experiment as a tidy folder."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from bayeschar.base.files import check_writable, first_bytes, staged
from bayeschar.base.formats import FORMAT
from bayeschar.base.limits import MAX_CELLS, MAX_FILE_BYTES, MAX_ROWS
from bayeschar.base.messages import InputError
from bayeschar.experiment import Experiment
from bayeschar.io.readers import discovery
from bayeschar.io.readers.folder import read_folder
from bayeschar.io.readers.kinds import KINDS
from bayeschar.io.readers.manifest import SPLITTER
from bayeschar.io.readers.source import TOML, Columns, Kind
from bayeschar.io.tables.log import listed
from bayeschar.io.tables.numbers import unambiguous

_DEFAULTS = {"repetition": 1, "sweep": 1, "duration_s": 1, "dark_counts": 0, "accidentals": 0}
_DEFAULTS |= {"dark": 0}


def save(experiment: Experiment, folder: str | Path, *, overwrite: bool = False) -> None:
    """Write the tidy folder that `load` reads back as an equal experiment.

    A folder that holds another experiment is refused. With `overwrite`, that experiment's tables
    and experiment.toml are replaced or removed, and other files stay. Those that this package did
    not write are kept in a new subfolder, ``replaced-1``.
    """
    files, earlier = experiment_files(experiment), replaceable_occupants(folder)
    if all(_holds(Path(folder, name), files.get(name)) for name in earlier):
        write_folder(files, folder, earlier)
    elif overwrite:
        ours = written_here(folder)
        write_folder(files, folder, {*earlier, *ours}, keep=set(earlier) - ours)
    else:
        raise InputError(
            f"{folder} already holds an experiment: {listed(earlier)}. Use a new folder, or pass "
            "overwrite=True."
        )


def experiment_files(experiment: Experiment) -> dict[str, str]:
    """The text of each file of the tidy folder."""
    if extra := getattr(experiment, "extra", ()):
        kinds = listed(dict.fromkeys(type(item).__name__ for item in extra))
        raise InputError(
            f"An experiment folder has no table for measurements of your own ({kinds}), so they "
            "would be lost. Save dataclasses.replace(experiment, extra=()), and keep those apart."
        )
    if not experiment.singles.is_measured:
        raise InputError("An experiment folder needs singles, and this experiment has none.")
    tables = {k: k.write(k.of(experiment), experiment.block) for k in KINDS if k.of(experiment)}
    files = {f"{kind.name}.csv": csv_text(kind, columns) for kind, columns in tables.items()}
    return files | {TOML: tomli_w.dumps(_settings(experiment, tables))}


def occupants(folder: str | Path) -> list[str]:
    """The files in a folder that `load` would take for part of an experiment."""
    names = discovery.list_files(Path(folder)) if Path(folder).is_dir() else []
    return [name for name in names if discovery.role_of(name) or name.lower().startswith(TOML)]


def replaceable_occupants(folder: str | Path) -> list[str]:
    """`occupants`, if all have names that `save` writes: a workbook may be a lab's original."""
    check_writable(folder)
    earlier = occupants(folder)
    if foreign := [n for n in earlier if n not in (TOML, *(f"{k.name}.csv" for k in KINDS))]:
        fault = f"{folder} holds {listed(foreign)} of another experiment"
        raise InputError(f"{fault}. Use a new folder.")
    return earlier


def written_here(folder: str | Path) -> set[str]:
    """The files of an experiment folder that this package wrote, and that nobody has changed.

    They are, byte for byte, what it writes for the data that they hold. A lab's tidy table may be
    so by chance, so the whole folder must be, or else `scattershot` must have left its account.
    """
    account = Path(folder, discovery.SCATTERSHOT)
    accounts = {account.name} if account.is_file() and _is_account(account) else set()
    try:
        experiment = read_folder(folder).experiment
    except InputError:
        return accounts
    same = {
        name
        for named in (experiment, replace(experiment, name=""))
        for name, text in experiment_files(named).items()
        if _holds(Path(folder, name), text)
    }
    return same | accounts if accounts or same == {TOML, *occupants(folder)} else set()


def write_folder(
    files: Mapping[str, str],
    folder: str | Path,
    earlier: Collection[str],
    keep: Collection[str] = (),
) -> None:
    """Put `files` in place of the `earlier` ones, of which those in `keep` go to a subfolder."""
    with staged(folder, lambda path: path.name in earlier, remove=earlier, keep=keep) as scratch:
        for name, text in files.items():
            (scratch / name).write_bytes(text.encode())


def _is_account(path: Path) -> bool:
    return bool(re.match(rb'\{\s*"format": \d+,\s*"modes": \d+,', first_bytes(path, 64)))


def _holds(path: Path, text: str | None) -> bool:
    if text is None or not path.is_file() or path.stat().st_size != len(text.encode()):
        return False
    # The number of an older format is no difference of content.
    return re.sub(rb"\Aformat = \d", b"format = %d" % FORMAT, path.read_bytes()) == text.encode()


def _settings(experiment: Experiment, tables: dict[Kind, Columns]) -> dict[str, Any]:
    name = experiment.name.encode(errors="replace").decode()
    settings: dict[str, Any] = {"format": FORMAT} | ({"name": name} if name else {})
    settings |= {"setting": experiment.setting, "day": experiment.day}
    calibration, block = experiment.calibration, experiment.block
    settings["device"] = {"modes": experiment.device_modes} if experiment.device_modes else {}
    settings["bench"] = experiment.bench.to_dict()
    stated = {key: getattr(calibration, key) for key in SPLITTER}
    stated["inputs"] = None if calibration.inputs == block.inputs[:2] else list(calibration.inputs)
    settings["calibration"] = {key: value for key, value in stated.items() if value is not None}
    for kind, columns in tables.items():
        rows = np.transpose([columns[name] for name in kind.copies if name in columns])
        if len(rows) and len(np.unique(rows, axis=0)) < len(rows):
            settings.setdefault(kind.name, {})["keep_duplicates"] = True
    return {key: value for key, value in settings.items() if value}


def csv_text(kind: Kind, columns: Columns) -> str:
    needed = {
        name: values
        for name, values in columns.items()
        if name in kind.required
        or not (np.isnan(values) | (values == _DEFAULTS.get(name, np.nan))).all()
    }
    rows = len(next(iter(needed.values())))
    text = ""
    if rows <= MAX_ROWS and rows * len(needed) <= MAX_CELLS:
        lines = map(",".join, zip(*map(_cells, needed.values()), strict=True))
        text = "\n".join([",".join(needed), *lines, ""])
    if not 0 < len(text) <= MAX_FILE_BYTES:
        raise InputError(
            f"{kind.name}.csv would have {rows:,} rows, too large to be read back: the limits are "
            f"{MAX_ROWS:,} rows and {MAX_FILE_BYTES // 2**20} MB. Use fewer points."
        )
    return text


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "U":
        return values.tolist()
    if (values == values.round()).all() and abs(values).max() <= 1e15:
        return list(map(str, values.astype(np.int64).tolist()))
    return ["" if value != value else unambiguous(value) for value in values.tolist()]

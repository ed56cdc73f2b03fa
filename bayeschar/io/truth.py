"""A simulated experiment as a folder, with its truth beside it."""

import hashlib
from pathlib import Path

import numpy as np
import tomli_w

from bayeschar.io.layout import FORMAT
from bayeschar.io.log import listed
from bayeschar.io.saving import experiment_files, occupants, write_folder
from bayeschar.io.text import read_bytes
from bayeschar.io.toml import read_toml
from bayeschar.messages import InputError
from bayeschar.simulation import Simulation

_RECORD = "truth.toml"
_MATRIX = ("truth_re.txt", "truth_im.txt")


def check_replaceable(folder: Path) -> None:
    """Refuse a folder that holds any data but an earlier simulation's, unchanged."""
    written = {}
    if (folder / _RECORD).exists():
        written = read_toml(folder / _RECORD).get("sha256", {})
    present = occupants(folder) + [name for name in _MATRIX if (folder / name).exists()]
    foreign = [
        name
        for name in present
        if not isinstance(written, dict)
        or name not in written
        or written[name] != _digest(read_bytes(folder / name, name))
    ]
    if foreign or (not written and (folder / _RECORD).exists()):
        raise InputError(
            f"{folder} already holds {listed(foreign or [_RECORD])}, which a simulation would "
            "replace. Use a new folder."
        )


def save_simulation(simulation: Simulation, folder: Path, seed: int) -> list[str]:
    """Write the folder in place of any earlier simulation, and return the names of its files."""
    check_replaceable(folder)
    files = experiment_files(simulation.experiment)
    parts = simulation.matrix.real, simulation.matrix.imag
    files |= dict(zip(_MATRIX, map(_matrix_text, parts), strict=True))
    record = {
        "format": FORMAT,
        "seed": seed,
        "gamma": simulation.gamma,
        "pair_gamma": {f"{a}-{b}": float(v) for (a, b), v in simulation.pair_gamma.items()},
        "delay_zero_ps": {f"{a}-{b}": float(v) for (a, b), v in simulation.delay_zero_ps.items()},
        "sha256": {name: _digest(text.encode()) for name, text in files.items()},
    }
    files[_RECORD] = tomli_w.dumps(record)
    write_folder(files, folder, overwrite=True)
    return list(files)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _matrix_text(matrix: np.ndarray) -> str:
    return "".join(" ".join(map(repr, row)) + "\n" for row in matrix.tolist())

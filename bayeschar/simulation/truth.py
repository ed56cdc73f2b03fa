"""A simulated experiment as a folder, with its truth beside it."""

import hashlib
from pathlib import Path

import numpy as np
import tomli_w

from bayeschar.files import file_hash
from bayeschar.formats import check_format
from bayeschar.layouts.saving import experiment_files, occupants, write_folder
from bayeschar.messages import InputError
from bayeschar.simulation.device import stored_header
from bayeschar.simulation.lab import Simulation
from bayeschar.tables.log import listed
from bayeschar.tables.toml import read_toml

_RECORD = "truth.toml"
_MATRIX = ("truth_re.txt", "truth_im.txt")


def check_replaceable(folder: Path) -> set[str]:
    """The files of an earlier simulation. A folder with any other data is refused."""
    ours = unchanged_files(folder / _RECORD)
    present = occupants(folder) + [n for n in (*_MATRIX, _RECORD) if (folder / n).exists()]
    if foreign := [name for name in present if name not in ours]:
        raise InputError(
            f"{folder} already holds {listed(foreign)}, which a simulation would replace. Use a "
            "new folder."
        )
    return set(present)


def unchanged_files(record: Path) -> set[str]:
    """The `record` of a simulation, and the files beside it that still match its hashes."""
    values = read_toml(record) if record.is_file() else {}
    if not isinstance(hashes := values.get("sha256"), dict):
        return set()
    check_format(values.get("format"), record)
    beside = (path for path in record.parent.iterdir() if path.name in hashes and path.is_file())
    return {record.name, *(path.name for path in beside if file_hash(path) == hashes[path.name])}


def save_simulation(simulation: Simulation, folder: Path, seed: int) -> list[str]:
    """Write the folder in place of any earlier simulation, and return the names of its files."""
    earlier = check_replaceable(folder)
    files = experiment_files(simulation.experiment)
    parts = simulation.matrix.real, simulation.matrix.imag
    files |= dict(zip(_MATRIX, map(_matrix_text, parts), strict=True))
    record = {
        **stored_header(simulation.experiment.block),
        "seed": seed,
        "gamma": simulation.gamma,
        "pair_gamma": {f"{a}-{b}": float(v) for (a, b), v in simulation.pair_gamma.items()},
        "delay_zero_ps": {f"{a}-{b}": float(v) for (a, b), v in simulation.delay_zero_ps.items()},
        "sha256": {name: hashlib.sha256(text.encode()).hexdigest() for name, text in files.items()},
    }
    if not simulation.experiment.block.is_whole:
        record |= {"alpha": simulation.alpha.tolist(), "theta": simulation.theta.tolist()}
    files[_RECORD] = tomli_w.dumps(record)
    write_folder(files, folder, earlier)
    return list(files)


def _matrix_text(matrix: np.ndarray) -> str:
    return "".join(" ".join(map(repr, row)) + "\n" for row in matrix.tolist())

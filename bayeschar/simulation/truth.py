"""A simulated experiment as a folder, with its truth beside it."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w

from bayeschar.base.files import file_hash, staged
from bayeschar.base.formats import check_format
from bayeschar.base.messages import InputError
from bayeschar.base.seals import has_changed, seal
from bayeschar.io.readers.saving import experiment_files, occupants
from bayeschar.io.tables.log import listed
from bayeschar.io.tables.toml import read_toml
from bayeschar.simulation.device import stored_header
from bayeschar.simulation.lab import Simulation

_RECORD = "truth.toml"
_MATRIX = ("truth_re.txt", "truth_im.txt")


def check_replaceable(folder: Path) -> set[str]:
    """The files of an earlier simulation. A folder with any other data is refused."""
    ours = _unchanged_files(folder / _RECORD)
    present = occupants(folder) + [n for n in (*_MATRIX, _RECORD) if (folder / n).exists()]
    if foreign := [name for name in present if name not in ours]:
        raise InputError(
            f"{folder} already holds {listed(foreign)}, which a simulation would replace. Use a "
            "new folder."
        )
    return set(present)


def _unchanged_files(record: Path) -> set[str]:
    """The `record` of a simulation, and the files beside it that still match its hashes."""
    values = read_toml(record) if record.is_file() else {}
    if not isinstance(hashes := values.get("sha256"), dict):
        return set()
    check_format(values.get("format"), record)
    beside = (path for path in record.parent.iterdir() if path.name in hashes and path.is_file())
    same = {path.name for path in beside if file_hash(path) == hashes[path.name]}
    return same if has_changed(record) else {record.name, *same}


@contextmanager
def recorded(record: Path, values: dict[str, Any], remove: Collection[str] = ()) -> Iterator[Path]:
    """`staged` beside `record`, which holds hashes so that only simulated files are replaced."""
    earlier = _unchanged_files(record)
    with staged(record.parent, lambda path: path.name in earlier, remove=remove) as scratch:
        yield scratch
        kept = (record.with_name(name) for name in earlier - {record.name, *remove})
        hashes = {path.name: file_hash(path) for path in [*kept, *scratch.iterdir()]}
        text = tomli_w.dumps(values | {"sha256": dict(sorted(hashes.items()))})
        (scratch / record.name).write_bytes(text.encode())
        seal(scratch / record.name)


def save_simulation(simulation: Simulation, folder: Path, seed: int) -> list[str]:
    """Write the folder in place of any earlier simulation, and return the names of its files."""
    earlier = check_replaceable(folder)
    files = experiment_files(simulation.experiment)
    for name, part in zip(_MATRIX, (simulation.matrix.real, simulation.matrix.imag), strict=True):
        files[name] = "".join(" ".join(map(repr, row)) + "\n" for row in part.tolist())
    record = {
        **stored_header(simulation.experiment.block),
        "seed": seed,
        "gamma": simulation.gamma,
        "pair_gamma": {f"{a}-{b}": float(v) for (a, b), v in simulation.pair_gamma.items()},
        "delay_zero_ps": {f"{a}-{b}": float(v) for (a, b), v in simulation.delay_zero_ps.items()},
    }
    if not simulation.experiment.block.is_whole:
        record |= {"alpha": simulation.alpha.tolist(), "theta": simulation.theta.tolist()}
    if flaws := simulation.setting.flaws:
        record |= {"flaws": flaws, "bench": simulation.bench.to_dict()}
    with recorded(folder / _RECORD, record, remove=earlier) as scratch:
        for name, text in files.items():
            (scratch / name).write_bytes(text.encode())
    return [*files, _RECORD]

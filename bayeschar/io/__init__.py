"""Reading and writing experiments: one tolerant table reader, and the readers built on it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayeschar.experiment import Experiment
from bayeschar.io.readers.coincidences import COINCIDENCES
from bayeschar.io.readers.discovery import open_folder
from bayeschar.io.readers.folder import read_folder
from bayeschar.io.readers.programmable import is_programmable, read_programmable
from bayeschar.io.readers.saving import save
from bayeschar.io.readers.scan import ScanFile, read_scan
from bayeschar.io.readers.source import Source, located
from bayeschar.io.readers.spectrum import SpectrumFile, read_spectrum
from bayeschar.io.tables.table import Table

__all__ = [
    "ScanFile",
    "SpectrumFile",
    "Table",
    "from_frames",
    "load",
    "read_scan",
    "read_spectrum",
    "read_table",
    "save",
]


def load(folder: str | Path) -> Any:
    """Read an experiment folder: tidy tables, or a lab's own files as experiment.toml declares.

    Whatever was dropped or is doubtful is among the experiment's `notices`. Tables with more than
    one `setting` give a `Series`, with an experiment for each. A chip with heaters and a
    settings.csv gives a `ProgrammableExperiment`.

    Examples
    --------
    >>> import bayeschar as bc
    >>> bc.simulate(3, seed=1).experiment.save("tritter")
    >>> bc.load("tritter").block.inputs
    (1, 2, 3)
    """
    if is_programmable(opened := open_folder(folder)):
        return read_programmable(opened)
    series = read_folder(folder).series
    return series if len(series) > 1 else series[0]


def load_runs(folders: Sequence[str | Path]) -> list[Experiment]:
    """One experiment for each folder. Where their names are alike, the paths are the names."""
    runs = []
    for folder in folders:
        with located(str(folder)):
            runs.append(read_folder(folder).experiment)
    if len({run.name for run in runs}) == len(runs):
        return runs
    return [replace(run, name=str(folder)) for run, folder in zip(runs, folders, strict=True)]


def from_frames(
    singles: Any,
    *,
    coincidences: Any = None,
    visibilities: Any = None,
    calibration: Any = None,
    calibration_singles: Any = None,
    spectra: Any = None,
    fringes: Any = None,
    circuit: Any = None,
    settings: Mapping[str, Any] | None = None,
    name: str = "",
) -> Experiment:
    """An experiment from DataFrames with the columns of the folder's files of the same names.

    `settings` holds what experiment.toml would, such as ``{"calibration": {"reflectivity": 0.5}}``.
    `spectra` may also be a `Spectrum`. Messages count a frame's rows from 1.
    """
    return Experiment.from_frames(**locals())


def read_table(
    path: str | Path,
    *,
    sheet: str | int | None = None,
    variable: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read the table in a text file, an .xlsx workbook, or a .mat, .npz or .npy file.

    The format, encoding, delimiter, decimal mark and header are found from the contents. The
    options settle what is ambiguous: `sheet` is a name or a number from 1, and `variable` names
    a two-dimensional array. The table's `log` lists every row that was left out.
    """
    return Source.from_keywords(COINCIDENCES, locals()).read(path)

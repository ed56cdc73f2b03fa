"""A lab's own matrix, with its standard deviations or its bootstrap replicates."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayeschar.base.messages import InputError, Notice
from bayeschar.experiment import Experiment
from bayeschar.io.readers import quantities
from bayeschar.io.readers.columns import Part, meaning_in, refuse_text_rows, split_into_parts
from bayeschar.io.readers.source import Kind, Source
from bayeschar.io.readers.units import stated_unit
from bayeschar.io.readers.vocabulary import ending
from bayeschar.io.tables.headers import unit_named, words
from bayeschar.io.tables.log import Log
from bayeschar.io.tables.table import Table, frame_table
from bayeschar.io.tables.units import RADIANS
from bayeschar.optics import Block
from bayeschar.optics.block import port_list
from bayeschar.result.comparison.claim import CARTESIAN, POLAR, RATIOS, Claim, lit_entries

LEAST_REPLICATES = 20
"""Fewer leave an sd uncertain by over 16 %, and have no 95 % interval."""
_LARGEST = 1e50  # keeps every product finite
_FORMS = {RATIOS: RATIOS, POLAR: POLAR, CARTESIAN: ("re", "im")}
_NEEDS = (
    "It needs output and input; alpha and theta, or modulus and phase_rad, or re and im; and the "
    "sd of each, such as alpha_sd, or else a column replicate."
)
_SD = "sd std stdev stddev sigma σ se stderr err error unc uncertainty"
_NAMES = {
    "alpha": "alpha α",
    "theta": "theta θ thetarad thetadeg",
    "modulus": "modulus mod abs magnitude amplitude",
    "phase": "phase arg angle phi φ phaserad phasedeg",
    "re": "re real matrixre",
    "im": "im imag imaginary matrixim",
}
_UNITS = {name: ["", *RADIANS] if name in ("theta", "phase") else [""] for name in _NAMES}
_SPELLINGS = {name: (stems, _UNITS[name]) for name, stems in _NAMES.items()} | {
    f"{name}_sd": (f"{ending(stems, _SD)} {ending(f'{_SD} d δ', stems)}", _UNITS[name])
    for name, stems in _NAMES.items()
}
_SPELLINGS |= {
    "replicate": ("replicate replica rep repetition draw sample resample bootstrap boot", [""]),
    "remark": (ending(" ".join(_NAMES.values()), "lower upper"), ["", *RADIANS]),
}
_KIND = Kind(
    name="error bars",
    part="",
    ports=("output", "input"),
    quantities=tuple(name for name in _SPELLINGS if name != "remark"),
    spellings=_SPELLINGS,
    read=list,
    write=lambda *_: {},
    describe=lambda *_: (),
)


def read_error_bars(given: Any, experiment: Experiment) -> tuple[Claim, list[Notice]]:
    """From a file, a DataFrame, or complex replicates (count, n, k); and the file's warnings."""
    source = Source(kind=_KIND, first_port=0)  # so that a port 0 reaches the check of the ports
    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".npy":
        return _from_array(_load(Path(given)), experiment, str(given)), []
    if isinstance(given, str | os.PathLike):
        table = source.read(Path(given))
    elif hasattr(given, "columns") or isinstance(given, Mapping):
        table = frame_table(given, "The table", Log())
    else:
        return _from_array(given, experiment, "The replicates"), []
    refuse_text_rows(table, "is no entry of the matrix")
    unused = [k + 1 for k, name in enumerate(table.header) if not meaning_in(_KIND, name)]
    (part,) = split_into_parts(table, replace(source, ignore=[*unused]), {})
    return _from_table(part, experiment), list(table.log.notices)


def _load(path: Path) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r")
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path} cannot be read as an array of numbers: {error}") from error


def _from_array(given: Any, experiment: Experiment, name: str) -> Claim:
    block = experiment.block
    wanted = "complex matrices of shape (replicates, {}, {})".format(*block.shape)
    try:
        matrices = np.array(given, complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: expected a file, a DataFrame, or {wanted}.") from error
    if matrices.shape[1:] != block.shape:
        raise InputError(f"{name}: expected {wanted}, as [output, input]; got {matrices.shape}.")
    _require_enough(len(matrices), name)
    is_number = abs(matrices) < _LARGEST
    for count, *entry in np.argwhere(~is_number & _needed(experiment, CARTESIAN))[:1]:
        where = "output {}, input {}".format(*block.entry(*entry))
        raise InputError(f"{name}: {where} of matrix {count + 1} is no number. Leave that one out.")
    matrices[~is_number] = np.nan
    return Claim(block=block, terms=CARTESIAN, replicates=np.array([matrices.real, matrices.imag]))


def _require_enough(count: int, name: str) -> None:
    if count < LEAST_REPLICATES:
        raise InputError(
            f"{name}: {count} replicates are too few for error bars. Give at least "
            f"{LEAST_REPLICATES}, and better some hundreds."
        )


def _needed(experiment: Experiment, terms: tuple[str, str]) -> np.ndarray:
    """The entries that must have numbers: the lit ones, unless a dark reference undefines them."""
    lit = lit_entries(experiment.singles)
    return lit & lit[:1] & lit[:, :1] & lit[0, 0] if terms == RATIOS else lit


def _from_table(part: Part, experiment: Experiment) -> Claim:
    table, block, has_replicates = part.table, experiment.block, "replicate" in part.columns
    suffixes = [""] if has_replicates else ["", "_sd"]
    forms = {terms: [n + end for end in suffixes for n in pair] for terms, pair in _FORMS.items()}
    lacking = {
        terms: [name for name in (*_KIND.ports, *names) if name not in part.columns]
        for terms, names in forms.items()
    }
    terms = min(forms, key=lambda terms: len(lacking[terms]))
    for name in lacking[terms]:
        raise InputError(f"{table.name} has no column {name}. {table.contents()} {_NEEDS}")

    ports = [quantities.read_port(part, side) - 1 for side in _KIND.ports]
    # A table of α and θ may leave out the border, where they are 1 and 0.
    inner = [list(block.outputs[1:]), list(block.inputs[1:])]
    is_inner = terms == RATIOS and [np.unique(side).tolist() for side in ports] == inner
    if not is_inner:
        _check_ports(table, ports, block)
    cells, needed = block.cells(np.transpose(ports)), _needed(experiment, terms).ravel()
    groups = quantities.read_group(part, "replicate")
    _, firsts, replicate = np.unique(groups, return_index=True, return_inverse=True)
    if has_replicates:
        _require_enough(len(firsts), table.name)

    places = replicate * block.size + cells
    _refuse_repeats(table, places, has_replicates)
    numbers = np.full((len(forms[terms]), len(firsts), *block.shape), np.nan)
    if is_inner:
        numbers[..., 0, :] = numbers[..., 0] = np.eye(len(numbers))[0][:, None, None]
    for array, name in zip(numbers, forms[terms], strict=True):
        array.flat[places] = _column(part, name, needed[cells])
    for count, *entry in np.argwhere(np.isnan(numbers[0]) & needed.reshape(block.shape))[:1]:
        where = "output {}, input {}".format(*block.entry(*entry))
        where += f" in the replicate of row {table.rows[firsts[count]]}" * has_replicates
        raise InputError(f"{table.name} has no row for {where}. Add it.")
    if has_replicates:
        return Claim(block=block, terms=terms, replicates=numbers)
    return Claim(block=block, terms=terms, value=numbers[:2, 0], sd=numbers[2:, 0])


def _check_ports(table: Table, ports: list[np.ndarray], block: Block) -> None:
    outputs, inputs = (tuple(np.unique(side).tolist()) for side in ports)
    if (outputs, inputs) == (block.outputs, block.inputs):
        return
    remedy = "Give a row for each entry, or check that it is the right result."
    if (inputs, outputs) == (block.outputs, block.inputs):
        remedy = "It seems to be transposed, so exchange the two columns."
    elif 0 in (*outputs, *inputs):
        remedy = "Count the ports from 1."
    raise InputError(
        f"{table.name} has outputs {port_list(outputs)} and inputs {port_list(inputs)}, but the "
        f"result has outputs {port_list(block.outputs)} and inputs {port_list(block.inputs)}. "
        f"{remedy}"
    )


def _refuse_repeats(table: Table, places: np.ndarray, has_replicates: bool) -> None:
    _, firsts, which = np.unique(places, return_index=True, return_inverse=True)
    for row in np.flatnonzero(firsts[which] != np.arange(len(places)))[:1]:
        remedy = "Remove one" + ", or add a column replicate" * (not has_replicates)
        raise InputError(
            f"{table.where(row)} gives the same entry as row {table.rows[firsts[which[row]]]}. "
            f"{remedy}."
        )


def _column(part: Part, name: str, needed: np.ndarray) -> np.ndarray:
    """The numbers of a column, with angles in rad."""
    table, column = part.table, part.columns[name].index
    values = table.numbers(column)
    table.refuse(column, np.isnan(values) & needed, "is no number, but that entry is lit. Fill it.")
    table.refuse(column, abs(values) > _LARGEST, "is too large. Correct it.")
    if name.endswith("_sd") or name in ("alpha", "modulus"):
        kind = "a standard deviation" if name.endswith("_sd") else "an amplitude"
        table.refuse(column, values < 0, f"is negative, which {kind} cannot be. Correct it.")
    if (angle := name.removesuffix("_sd")) not in ("theta", "phase"):
        return values
    return values * RADIANS[_angle_unit(part, name) or _angle_unit(part, angle) or "rad"]


def _angle_unit(part: Part, name: str) -> str:
    table, (column, unit) = part.table, part.columns[name]
    inside = [unit for unit in map(unit_named, words(table.header[column])) if unit in RADIANS]
    return unit or next(iter(inside), None) or stated_unit(table, column, RADIANS)

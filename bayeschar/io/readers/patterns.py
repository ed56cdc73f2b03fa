"""Counts of several photons: how often each pattern of outputs clicked, for each set of inputs."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from bayeschar.base.limits import MAX_MODES
from bayeschar.base.messages import InputError
from bayeschar.experiment.patterns import Pattern, PatternCounts
from bayeschar.io.readers import quantities
from bayeschar.io.readers.columns import Part, refuse_text_rows, split_into_parts
from bayeschar.io.readers.source import Kind, Source
from bayeschar.io.readers.units import with_stated_units
from bayeschar.io.tables.log import Log
from bayeschar.io.tables.numbers import is_missing
from bayeschar.io.tables.table import Table, frame_table
from bayeschar.optics import Block
from bayeschar.optics.block import port_list

_COLUMNS = "It needs the columns inputs, outputs and counts, with ports such as 1 2 3."
_NOT_FULL = "their clicks are not as many as their photons"
_KIND = Kind(
    name="counts",
    part="",
    quantities=("inputs", "outputs", "counts", "rate", "duration"),
    spellings={
        "inputs": ("inputs input in inputports heralds", [""]),
        "outputs": ("outputs output out outputports pattern clicks", [""]),
    },
    read=list,
    write=lambda *_: {},
    describe=lambda *_: (),
)


def port_lists(table: Table, column: int) -> tuple[list[list[int]], np.ndarray]:
    """The distinct lists of ports in a column, such as "1 2 3", and which of them each row has."""
    import pandas as pd

    code, cells = pd.factorize(table.text(column).astype(object))
    lists = []
    for k, cell in enumerate(cells):
        words = [] if is_missing(cell) else re.findall(r"[^\s,;()\[\]']+", cell)
        lists.append([int(float(w)) if re.fullmatch(r"\d{1,3}(\.0+)?", w) else 0 for w in words])
        if not all(1 <= port <= MAX_MODES for port in lists[-1]):
            complaint = f"is not a list of ports from 1 to {MAX_MODES}, separated by spaces."
            raise table.bad_cell(column, np.argmax(code == k), complaint + " Correct it.")
    return lists, code


def read_patterns(given: Any, block: Block) -> PatternCounts:
    """From a file or a DataFrame. Rows of one pattern are summed; sets without events left out."""
    source = Source(kind=_KIND)
    is_file = isinstance(given, str | Path)
    table = source.read(given) if is_file else frame_table(given, "The counts", Log())
    refuse_text_rows(table, "has no count")
    (part,) = split_into_parts(table, source, {})
    for names in (["inputs"], ["outputs"], ["counts", "rate"]):
        if not part.columns.keys() & names:
            fault = f"has no column {names[0]}. {table.contents()}"
            raise InputError(f"{table.name} {fault} {_COLUMNS}")
    inputs, outputs = (_ports(part, side, block) for side in ("inputs", "outputs"))
    few = np.array([len(ports) < 2 for ports in inputs])
    table.refuse(
        part.columns["inputs"].index, few, "has under two ports. List one for each photon."
    )
    counted = quantities.read_counted(with_stated_units(part))

    is_full = np.array([len(a) == len(b) for a, b in zip(inputs, outputs, strict=True)])
    advice = "They depend on losses that the result does not know, so they are not tested."
    table.log.drop(table.name, table.rows[~is_full].tolist(), _NOT_FULL, advice)
    sums: dict[tuple[Pattern, Pattern], np.ndarray] = defaultdict(lambda: np.zeros(2))
    events: dict[Pattern, float] = defaultdict(float)
    for n in np.flatnonzero(is_full & (counted["duration"] > 0)):
        sums[inputs[n], outputs[n]] += counted["counts"][n], counted["duration"][n]
        events[inputs[n]] += counted["counts"][n]
    if not (rows := sorted(row for row in sums if events[row[0]] > 0)):
        raise InputError(
            f"{table.name} has no event in which as many outputs clicked as photons were sent. "
            "Check the inputs and the counts."
        )
    counts, exposure = np.transpose([sums[row] for row in rows])
    if "duration" not in part.columns:  # a pattern that stands twice was not watched for longer
        exposure = np.ones(len(rows))
    lit, clicked = map(list, zip(*rows, strict=True))
    return PatternCounts(table.name, lit, clicked, counts, exposure, table.log.notices)


def _ports(part: Part, side: str, block: Block) -> list[Pattern]:
    table, column, known = part.table, part.columns[side].index, getattr(block, side)
    lists, code = port_lists(table, column)
    unknown = np.array([not set(ports) <= set(known) for ports in lists])
    remedy = f"The result has the {side} {port_list(known)}; separate them by spaces."
    table.refuse(column, unknown[code], f"names a port that was not characterized. {remedy}")
    repeats = np.array([len(set(ports)) < len(ports) for ports in lists])
    reason = "Each input takes one photon" if side == "inputs" else "A detector clicks only once"
    table.refuse(column, repeats[code], f"repeats a port. {reason}, so correct or remove the row.")
    patterns = [tuple(sorted(ports)) for ports in lists]
    return [patterns[k] for k in code]

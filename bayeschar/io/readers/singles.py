"""singles.csv, and calibration_singles.csv for the splitter."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayeschar.base.limits import MAX_MODES, MAX_REPETITIONS, MAX_ROWS, MAX_SINGLES_CELLS
from bayeschar.base.messages import InputError
from bayeschar.experiment import Singles
from bayeschar.io.readers import powers, quantities, readings
from bayeschar.io.readers.columns import Part
from bayeschar.io.readers.records import Records, read_records
from bayeschar.io.readers.source import TOML, Columns, Input, Kind, Source, located
from bayeschar.io.tables.log import some, span
from bayeschar.optics.block import Block, port_list

_CELL = ("group", "input", "output")
_MODES = f"modes under [device] in {TOML}"


def read_part(part: Part, found: Columns) -> Columns:
    is_power = "power" in part.columns
    found |= powers.read_power(part) if is_power else quantities.read_counted(part)
    found |= {"is_power": np.full(len(part.table), is_power)}
    found.setdefault("unit", np.zeros(len(part.table), int))
    found |= {"group": quantities.read_group(part, "repetition")}
    # A counter's log has singles for fixed ports, and a row for each time that it was read.
    if not {"input", "output", "repetition"} & set(part.columns) and len(part.all_rows) > 1:
        part.table.note("each row is a repetition")
        place = np.searchsorted(part.all_rows, found["row"])
        found["group"] = found["group"] % 1e8 * MAX_ROWS + place
    return found


def _read(inputs: Iterable[Input]) -> Singles:
    records = read_records(inputs, read_part)
    is_power = bool(records["is_power"][0])
    for index in np.flatnonzero(records["is_power"] != is_power)[:1]:
        raise InputError(
            f"Of {records.file()} and {records.file(index)}, one holds counts and the other "
            "powers. Use one kind for the singles."
        )
    records = powers.in_one_unit(records, "group", "input")
    remedy = "tell them apart with a repetition column"
    records = records.without(records.repeats(*_CELL, "counts", "duration"), remedy)
    for index in np.flatnonzero(records.repeats(*_CELL))[:1]:
        raise InputError(
            f"{records.where(index)}: input {records['input'][index]} → output "
            f"{records['output'][index]} is a duplicate of "
            f"{records.where(records.first_alike(*_CELL)[index])}. Remove one, or {remedy}."
        )
    block = _block_of(records)
    labels, repetition = np.unique(records["group"], return_inverse=True)
    if len(labels) > (most := min(MAX_REPETITIONS, MAX_SINGLES_CELLS // block.size)):
        raise InputError(
            f"{records.file()} has {len(labels):,} repetitions, and the limit is {most:,}. Sum "
            "neighbouring ones."
        )
    counts, dark, duration = np.zeros((3, len(labels), *block.shape))
    at = repetition, *(np.searchsorted(block.coords[side], records[side]) for side in block.coords)
    counts[at], dark[at] = records.raw(np.arange(len(records)))
    duration[at] = records["duration"]
    places = np.full(counts.shape, -1)
    places[at] = np.arange(len(records))
    raw = {"counts": counts[at], "background": dark[at]}
    readings.check_singles(replace(records, columns=records.columns | raw), places, is_power)
    is_full = duration.all(1)
    for r, place in np.argwhere(duration.any(1) & ~is_full)[:1]:
        if duration.any(0).all() and is_full.any():
            records.log.warn(
                "missing_rows",
                f"{records.file()}: repetition {r + 1} of input {block.inputs[place]} lacks some "
                "outputs, which count as not measured.",
                "Add their rows if they were measured as 0.",
            )
    ports: dict[str, Any] = {"outputs": block.outputs, "inputs": block.inputs}
    with located(records.file()):
        return Singles(counts, dark_counts=dark, duration_s=duration, is_power=is_power, **ports)


def _block_of(records: Records) -> Block:
    """The ports that the singles name. Each input must have each output."""
    outputs, rows = np.unique(records["output"], return_inverse=True)
    inputs, columns = np.unique(records["input"], return_inverse=True)
    seen = np.zeros((len(outputs), len(inputs)), bool)
    seen[rows, columns] = True
    if not seen.all():  # the port with the fewest entries is the likeliest slip
        i, j = min(np.argwhere(~seen), key=lambda k: min(seen[k[0]].mean(), seen[:, k[1]].mean()))
        is_output = seen[i].mean() < seen[:, j].mean()
        side, port = ("output", outputs[i]) if is_output else ("input", inputs[j])
        raise InputError(
            f"{records.where(np.argmax(records[side] == port))} names port {port} as an {side}, "
            f"but there are no singles for input {inputs[j]} → output {outputs[i]}. Every lit "
            "input needs every watched output. Add the counts, even if they are 0, or correct "
            "the port."
        )
    source, highest = records.source(), np.maximum(records["input"], records["output"])
    if highest.max() > (source.modes or MAX_MODES):
        raise InputError(
            f"{records.where(highest.argmax())} names port {highest.max()}, but {_MODES} is "
            f"{source.modes}. Correct one of them."
        )
    with located(records.file()):
        block = Block.of(outputs.tolist(), inputs.tolist(), source.modes)
    for origin in records.origins:
        _check_stated_ports(*origin, block)
    if block.hidden and source.modes is None:
        records.log.warn(
            "assumed_modes",
            f"{records.file()}: the ports have gaps, so the chip is taken to have at least "
            f"{block.modes} modes, and the error bars allow for more.",
            f"State {_MODES} to narrow them. If all the chip's ports were used, number its "
            "inputs from 1, and its outputs too.",
        )
    return block


def _check_stated_ports(name: str, source: Source, block: Block) -> None:
    """Refuse a block that only a wrong or a missing setting has made."""
    if source.first_port == 0 and not source.modes and 1 not in (*block.inputs, *block.outputs):
        raise InputError(
            f"{name} has no port 0, though first_port is 0. Remove that key; or, if the first "
            f"ports were not used, give {_MODES}."
        )
    is_listed = any(isinstance(given, list) for given in source.columns.values())
    unnamed = [*(source.axes or ()), *["output"] * is_listed]
    for side, ports in (("output", block.outputs), ("input", block.inputs)):
        stated = getattr(source, f"{side}s")
        if stated and tuple(sorted(stated)) != ports:
            raise InputError(
                f"{name}: the singles have {side}s {port_list(ports)}, but the setting {side}s is "
                f"{stated}. Correct one of them."
            )
        if side in unnamed and not (stated or block.is_whole or len(ports) == source.modes):
            raise InputError(
                f"{name} does not say which ports its {len(ports)} {side}s are, and the singles "
                f"cover only part of a chip. List them in order with the setting {side}s."
            )


def _write(singles: Singles, _: Block) -> Columns:
    axes = np.arange(len(singles.counts)) + 1, singles.block.inputs, singles.block.outputs
    repetition, inputs, outputs = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
    values = {name: getattr(singles, name) for name in ("counts", "duration_s", "dark_counts")}
    columns = {"input": inputs, "output": outputs, "repetition": repetition}
    columns |= {name: cube.transpose(0, 2, 1).ravel() for name, cube in values.items()}
    if not singles.is_power:
        return columns
    seen = columns.pop("duration_s") > 0
    columns |= {"power": columns.pop("counts"), "dark": columns.pop("dark_counts")}
    return {name: column[seen] for name, column in columns.items()}


def _describe(singles: Singles, _: Block) -> Iterator[str]:
    if singles.is_power:
        noise = singles.noise
        sizes = span(singles.rates.ravel(), ".3g")
        yield f"{some(len(singles.counts), 'repetition')} of powers, {sizes}"
        origin = "is taken to be" if noise.is_assumed else "is, by their scatter,"
        yield f"the error of a reading {origin} {noise.of_a_typical(singles.rates):.2%}"
        return
    totals = singles.counts.sum((0, 1))
    yield f"{some(len(singles.counts), 'repetition')}, {span(totals, ',.0f')} counts an input"
    if singles.dark_counts.any():
        yield f"dark counts are {singles.dark_counts.sum() / totals.sum():.2%} of the counts"


SINGLES = Kind(
    name="singles",
    part="singles",
    ports=("input", "output"),
    quantities=("repetition", *quantities.COUNTED, "power", "dark_counts", "dark_rate"),
    spellings=powers.SPELLINGS,
    keys=(
        *quantities.COUNTING_KEYS,
        "input",
        "inputs",
        "outputs",
        "dark_counts",
        "rows",
        "axes",
        "quantity",
        "unit",
    ),
    forms=("counts (of photons)", "rate (per second)", "power (of a laser)"),
    read=_read,
    write=_write,
    describe=_describe,
)
CALIBRATION_SINGLES = replace(SINGLES, name="calibration_singles", part="calibration.singles")

"""fringes.csv: laser light in two inputs, while the phase between them is swept."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bayeschar.base.limits import MAX_SWEEPS, MAX_SWEPT_PAIRS
from bayeschar.base.messages import InputError
from bayeschar.experiment import Sweep
from bayeschar.io.readers import powers, quantities, readings
from bayeschar.io.readers.columns import Part
from bayeschar.io.readers.records import read_records
from bayeschar.io.readers.source import Columns, Input, Kind, located
from bayeschar.io.tables.log import some, span
from bayeschar.io.tables.request import too_large
from bayeschar.io.tables.units import RADIANS
from bayeschar.optics import Block

_SWEEP = ("input_a", "input_b", "group")
_LONE = 10  # times every other reading of a sweep, whose outputs share one source
_SPELLINGS = powers.SPELLINGS | {
    "phase": ("phase phases phi φ phaseshift", ["", *RADIANS]),
    "step": ("step steps stepnumber phasestep", [""]),
}


def _read_part(part: Part, found: Columns) -> Columns:
    table = part.table
    for index in np.flatnonzero(found["input_a"] == found["input_b"])[:1]:
        raise InputError(
            f"{table.where(index)}: both inputs are port {found['input_a'][index]}, but a fringe "
            "needs two different ones. Correct the row, or move it to the singles."
        )
    column = part.columns.get("step") or part.need("phase")
    setting, by_step = quantities.filled(table, column.index), "step" in part.columns
    if by_step:
        table.note(f"{table.label(column.index)} gives no phase, so the phase is fitted")
    elif not column.unit:
        raise table.error(
            f"{table.label(column.index)} has no unit. Name it phase_rad or phase_deg; or step, if "
            "the phase is not calibrated."
        )
    else:
        table.note(f"{table.label(column.index)} is the phase that is added to input_b")
    return (
        found
        | powers.read_power(part)
        | {
            "setting": setting * RADIANS.get(column.unit, 1),
            "by_step": np.full(len(table), int(by_step)),
            "group": quantities.read_group(part, "sweep"),
        }
    )


def _read(inputs: Iterable[Input]) -> list[Sweep]:
    records = powers.in_one_unit(read_records(inputs, _read_part), *_SWEEP)
    records = records.without(records.repeats(*_SWEEP, "output", "setting", "counts"))
    groups = records.groups(*_SWEEP, "by_step")
    pairs = {frozenset((records["input_a"][g[0]], records["input_b"][g[0]])) for g in groups}
    if len(groups) > MAX_SWEEPS or len(pairs) > MAX_SWEPT_PAIRS:
        limit = f"{MAX_SWEEPS:,} sweeps of {MAX_SWEPT_PAIRS} pairs of inputs"
        raise too_large(records.file(), limit, "Use fewer")
    for index in np.flatnonzero(records.repeats(*_SWEEP, "output", "setting"))[:1]:
        if not records.source(index).keep_duplicates:
            records.log.warn(
                "repeated_points",
                f"{records.where(index)} repeats an earlier setting of the phase. Both readings "
                "count as one sweep, with one offset of the phase.",
                "If they are separate sweeps, tell them apart with a sweep column.",
            )
    sweeps = []
    for rows in groups:
        first = rows[0]
        setting = {"step" if records["by_step"][first] else "phase_rad": records["setting"][rows]}
        pair = records["input_a"][first], records["input_b"][first]
        output, power, dark = (records[key][rows] for key in ("output", "counts", "background"))
        with located(records.where(first)):
            sweeps.append(Sweep(pair, output, power, dark=dark, **setting))
        readings.refuse_lone_power(records, rows, _LONE)
        if (power < dark).all():
            readings.refuse_negative(records, np.sort(rows), is_power=True)
    return sweeps


def _write(sweeps: Sequence[Sweep], _: Block) -> Columns:
    if len({sweep.phase_rad is None for sweep in sweeps}) > 1:
        raise InputError(
            "fringes.csv has room for phase_rad or for step, but these sweeps have some of each. "
            "Save each kind in a folder of its own."
        )
    seen: Counter[tuple[int, int]] = Counter()
    tables = []
    for sweep in sweeps:
        seen[sweep.inputs] += 1
        ports = (*sweep.inputs, seen[sweep.inputs], sweep.output)
        tables.append(np.broadcast_arrays(*ports, sweep.setting, sweep.power, sweep.dark))
    setting = "step" if sweeps[0].phase_rad is None else "phase_rad"
    names = ("input_a", "input_b", "sweep", "output", setting, "power", "dark")
    return dict(zip(names, np.concatenate(tables, 1), strict=True))


def _describe(sweeps: Sequence[Sweep], _: Block) -> Iterator[str]:
    pairs = {frozenset(sweep.inputs) for sweep in sweeps}
    settings = [len(np.unique(sweep.setting)) for sweep in sweeps]
    yield (
        f"{some(len(sweeps), 'sweep')} of {some(len(pairs), 'pair')} of inputs, with "
        f"{span(settings)} settings of the phase"
    )
    if ranges := [np.ptp(sweep.setting) for sweep in sweeps if sweep.step is None]:
        yield f"a sweep covers {span(ranges, '.3g')} rad"


FRINGES = Kind(
    name="fringes",
    part="sweeps",
    ports=("input_a", "input_b", "output"),
    quantities=("input", "sweep", "phase", "step", "dark_counts", "power"),
    spellings=_SPELLINGS,
    keys=("inputs", "outputs", "dark_counts", "keep_duplicates", "axes", "unit"),
    forms=("phase_rad", "step (a voltage, or any other setting)", "phase_deg"),
    aliases=("fringe",),
    read=_read,
    write=_write,
    describe=_describe,
    copies=("input_a", "input_b", "sweep", "output", "phase_rad", "step"),
)

"""spectra.csv, from tidy tables and from spectrometers' files."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayeschar.base.limits import MAX_SPECTRUM_POINTS
from bayeschar.base.messages import InputError, Notice
from bayeschar.io.readers import baseline, spectral_axis
from bayeschar.io.readers.columns import (
    SPECTRAL_AXES,
    SPECTRAL_LEVELS,
    Column,
    Part,
    column_setting,
    meaning_in,
    split_into_parts,
)
from bayeschar.io.readers.instruments import upright
from bayeschar.io.readers.quantities import read_port
from bayeschar.io.readers.source import Columns, Input, Kind, Source, located
from bayeschar.io.readers.spectral_axis import NM_RAD_S, is_ocean_optics
from bayeschar.io.readers.units import with_stated_units
from bayeschar.io.tables.headers import METRES, words
from bayeschar.io.tables.log import quoted
from bayeschar.io.tables.table import Table
from bayeschar.io.tables.units import DECIBELS, LOSS
from bayeschar.optics.block import Block, port_list
from bayeschar.optics.spectra import Spectrum

_QUANTITIES = (*SPECTRAL_LEVELS, "db")
_CUT_OFF = 0.03  # of the peak; a higher edge makes the dip ring


@dataclass(frozen=True, eq=False)
class SpectrumFile:
    """A spectrum as read, the middle and width of its half maximum, and how it was understood."""

    spectrum: Spectrum
    centre_nm: float
    fwhm_nm: float
    notes: tuple[str, ...]
    notices: tuple[Notice, ...]


def read_spectrum(
    path: str | Path,
    *,
    unit: str | None = None,
    quantity: str | None = None,
    dark: float | None = None,
    column: str | int | None = None,
    axis: str | int | None = None,
    sheet: str | int | None = None,
    variable: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> SpectrumFile:
    """Read one spectrum from any table that `read_table` takes.

    `unit` is that of the axis: nm, um, m, THz, GHz, Hz, rad/s, rad/ps, rad/fs, 1/cm, eV or meV.
    `quantity` is "intensity", "amplitude", "transmission" or "db". The file supplies both where it
    can. `dark` is the offset to subtract, by default that of the flat wings. `column` and `axis`
    choose the columns of the values and of the axis, by header or by number from 1.
    """
    source = Source.from_keywords(SPECTRA, locals())
    table, columns = upright(source.read(path)), {} if axis is None else {"wavelength": axis}
    if column is not None:
        known = meaning_in(SPECTRA, table.header[table.select(column)])
        is_counted = _is_counted(table, table.select(column))
        is_level = known and known.name in SPECTRAL_LEVELS and not is_counted
        columns[known.name if known and is_level else "intensity"] = column
    source = replace(source, columns=columns)
    spectra = {spectrum for _, spectrum in _table_spectra(table, source, {})}
    if len(spectra) > 1:
        raise InputError(f"{table.name} holds the spectra of several inputs. Give a file with one.")
    spectrum = spectra.pop()
    return SpectrumFile(spectrum, *centre_and_width(spectrum), table.log.lines(), table.log.notices)


def centre_and_width(spectrum: Spectrum) -> tuple[float, float]:
    """The middle and the full width of the half maximum of the intensity per wavelength, in nm."""
    omega, amplitude = spectrum.omega[::-1], spectrum.amplitude[::-1]
    low, high = baseline.half_maximum_span(NM_RAD_S / omega, (amplitude * omega) ** 2)
    return (low + high) / 2, high - low


def _read(inputs: Iterable[Input]) -> Spectrum | dict[int, Spectrum]:
    """One spectrum for all inputs, or one for each."""
    found: dict[int, Spectrum] = {}
    for table, source, fields in inputs:
        for port, spectrum in _table_spectra(upright(table), source, fields):
            if port in found or (found and 0 in (port, *found)):
                raise InputError(
                    f"{table.name} gives a second spectrum for the same input. Give one for all "
                    "inputs, or say which input each belongs to."
                )
            found[port] = spectrum
    if 0 in found or (block := source.block) is None:
        return found[0]
    if not set(block.inputs) <= set(found) or max(found) > block.modes:
        raise table.error(
            f"there are spectra for inputs {sorted(found)}, but the singles have "
            f"inputs {port_list(block.inputs)}. Give one for each, or one for all with no input."
        )
    if unlit := tuple(sorted(set(found) - set(block.inputs))):
        table.note(f"the spectra of unlit inputs are not used: {port_list(unlit)}")
    return {port: found[port] for port in block.inputs}


def _distinct(spectra: Sequence[Spectrum]) -> Sequence[Spectrum]:
    return spectra[:1] if len(set(spectra)) == 1 else spectra


def _write(spectra: Sequence[Spectrum], block: Block) -> Columns:
    spectra = _distinct(spectra)
    inputs = np.repeat(block.inputs[: len(spectra)], [len(s.omega) for s in spectra])
    return ({"input": inputs} if len(spectra) > 1 else {}) | {
        "angular_frequency_rad_s": np.concatenate([s.omega for s in spectra]),
        "amplitude": np.concatenate([s.amplitude for s in spectra]),
    }


def _describe(spectra: Sequence[Spectrum], block: Block) -> Iterator[str]:
    spectra = _distinct(spectra)
    for port, (centre, width) in zip(block.inputs, map(centre_and_width, spectra), strict=False):
        owner = f"input {port}" if spectra[1:] else "all inputs"
        yield f"{owner}: centre {centre:.1f} nm, {width:.3g} nm wide at half maximum"


SPECTRA = Kind(
    name="spectra",
    part="spectra",
    quantities=("input", *SPECTRAL_AXES, *SPECTRAL_LEVELS),
    keys=("input", "unit", "quantity", "dark", "axes"),
    aliases=("spectrum",),
    read=_read,
    write=_write,
    describe=_describe,
)


def _table_spectra(
    table: Table, source: Source, fields: Mapping[str, Any]
) -> Iterator[tuple[int, Spectrum]]:
    """Each spectrum with its input, which is 0 for all."""
    if source.quantity is not None and source.quantity.lower() not in _QUANTITIES:
        remedy = f"Give the setting quantity as one of: {', '.join(_QUANTITIES)}."
        raise InputError(f"Unknown quantity {quoted(source.quantity)}. {remedy}")
    for part in split_into_parts(table, source, fields):
        x, kind, y = _axis_and_level(part)
        part = replace(part, table=table.filled_in([x.index, y.index]))
        has_ports = "input" in part.columns or "input" in part.fields
        if not len(part.table):
            raise InputError(f"{table.name} has no row with both a frequency and a value.")
        part, x, y = _with_units(part, x, y)
        ports = read_port(part, "input") if has_ports else np.zeros(len(part.table), int)
        for port in np.unique(ports):
            yield int(port), _spectrum(part.table.take(ports == port), x, y, kind, source)


def _with_units(part: Part, x: Column, y: Column) -> tuple[Part, Column, Column]:
    """The axis and the values with any unit that a title or a column of units gives them."""
    is_known = part.source.unit or spectral_axis.declared_axis(part.table, x.index)[0]
    columns = {"intensity": y} | ({} if is_known else {"wavelength": x})
    stated = with_stated_units(replace(part, columns=columns))
    x, y = stated.columns.get("wavelength", x), stated.columns["intensity"]
    return replace(part, table=stated.table), x, y


def _axis_and_level(part: Part) -> tuple[Column, str, Column]:
    """The columns that headers or settings name, or else the only two that hold numbers."""
    table, source = part.table, part.source
    x = next((part.columns[name] for name in SPECTRAL_AXES if name in part.columns), None)
    kind = next((name for name in SPECTRAL_LEVELS if name in part.columns), "")
    y = part.columns.get(kind)
    for column in part.spare if x is None or y is None else ():
        known = meaning_in(SPECTRA, table.header[column])
        if known and (x if known.name in SPECTRAL_AXES else y) is None and known.name != "input":
            table.require_numbers(column)
    free = [k for k in part.spare if table.is_numeric(k)]
    numbering = [k for k in free if table.is_index(k)]
    free = [k for k in free if k not in numbering]
    if len(free) > (x is None) + (y is None):
        free = [k for k in free if np.unique(table.text(k)).size > 1]
    if x is None:
        x = Column(_find_axis(table, free, numbering, y is None, source))
        free.remove(x.index)
    spectral_axis.refuse_other_axes(table, x.index)
    if y is None and len(free) != 1:
        raise _undecided(table, "spectrum", "intensity", source)
    y = y or Column(free[0])
    said = set(words(table.header[y.index]))
    if _is_counted(table, y.index) and not (kind and source.columns):
        kind = "intensity"
    if source.quantity is None and (said & {"od", "absorbance"} or {"optical", "density"} <= said):
        remedy = "Give the transmission, which is 10^(−OD)."
        raise table.error(f"{table.label(y.index)} is an optical density. {remedy}")
    return x, kind, y


def _is_counted(table: Table, column: int) -> bool:
    """Whatever a spectrometer calls its counts, they measure power."""
    return bool({"counts", "cts"} & set(words(table.header[column])))


def _find_axis(
    table: Table, free: list[int], numbering: list[int], needs_level: bool, source: Source
) -> int:
    """Of the `free` columns, the one that runs one way. Those in `numbering` count the rows."""
    steady = [k for k in free if _runs_one_way(table, k)]
    for column in numbering if not steady else ():
        spectral_axis.refuse_other_axes(table, column)
    if len(free) == 1 + needs_level:
        return (steady or free)[0]
    if len(steady) != 1 or len(free) == 1:
        raise _undecided(table, "spectrum's axis", "wavelength", source)
    return steady[0]


def _undecided(table: Table, what: str, quantity: str, source: Source) -> InputError:
    return table.error(
        f"cannot tell which column holds the {what}. {table.contents()} Name the "
        f"columns like wavelength_nm and intensity, or choose with "
        f"{column_setting(source, quantity)}."
    )


def _runs_one_way(table: Table, column: int) -> bool:
    try:
        values = table.numbers(column, percent=True)
    except InputError:  # the fault is reported if the column is used
        return False
    values = values[~np.isnan(values)]
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def _spectrum(table: Table, x: Column, y: Column, kind: str, source: Source) -> Spectrum:
    if not 3 <= len(table) <= MAX_SPECTRUM_POINTS:
        raise table.error(
            f"a spectrum needs from 3 points to the limit of "
            f"{MAX_SPECTRUM_POINTS:,}; got {len(table):,}. Export the range around the line."
        )
    axis, level = _sorted_points(table, x.index, y.index)
    level = -level if y.unit == LOSS else level
    unit = spectral_axis.axis_unit(table, x.index, x.unit, float(axis[level.argmax()]), source)
    omega = spectral_axis.omega_of(axis, unit)
    kind = kind or ("transmission" if y.unit == LOSS else "intensity" * bool(y.unit))
    kind = (source.quantity or "").lower() or kind or _unstated_quantity(table, omega, level)
    in_db = kind == "db" or y.unit in DECIBELS
    label, remedy = table.label(y.index), 'If it is in dB, give the setting quantity = "db"'
    if in_db:
        level = 10 ** ((level - level.max()) / 10)
    elif level.max() <= 0 and source.dark is None:
        raise table.error(f"{label} has no positive value. {remedy}.")
    elif np.median(level) < -level.max() / 2 and source.dark is None and source.quantity is None:
        remedy += '; if not, give the setting quantity = "intensity"'
        raise table.error(f"{label} is mostly far below 0. {remedy}.")
    described = "intensity in dB" if kind == "db" else kind + " in dB" * in_db
    table.note(f"{table.label(x.index)} is in {unit}; {label} is {described}")
    if kind != "amplitude" or level.min() < 0 or source.dark is not None:
        level = _without_baseline(table, axis, _without_spikes(table, axis, level, unit), source)
    amplitude = level if kind == "amplitude" and not in_db else np.sqrt(level)
    # A grating's counts are per wavelength under any label; a share has no Jacobian.
    if (unit in METRES or is_ocean_optics(table)) and kind != "transmission":
        amplitude = amplitude * (axis if unit in METRES else NM_RAD_S / omega)
    with located(table.name):
        return Spectrum(omega, amplitude)


def _sorted_points(table: Table, x: int, y: int) -> tuple[np.ndarray, np.ndarray]:
    axis, level = table.numbers(x), table.numbers(y, percent=True)
    is_light = (axis > 1e-30) & (axis < 1e30)
    table.refuse(x, ~is_light, "is not a wavelength or a frequency. Correct or remove it.")
    table.refuse(y, abs(level) > 1e100, "is too large. Correct or remove it.")
    distinct, place = np.unique(axis, return_inverse=True)
    if len(distinct) < 3:
        raise table.error(f"{table.label(x)} has fewer than 3 different values.")
    if repeats := len(axis) - len(distinct):
        table.log.warn(
            "repeated_points",
            f"{table.name}: {repeats:,} rows repeat a value of {table.label(x)}, and are averaged.",
            "If they are the spectra of different inputs, give each a file of its own.",
        )
    return distinct, np.bincount(place, level) / np.bincount(place)


def _unstated_quantity(table: Table, omega: np.ndarray, level: np.ndarray) -> str:
    if is_ocean_optics(table):
        table.note("an Ocean Optics export")
        return "intensity"
    is_amplitude = abs(abs(np.trapezoid(level**2, omega)) - 1) < 0.02 and level.max() < 1e-4
    kind = "amplitude" if is_amplitude else "intensity"
    reason = "since ∫ f² dω = 1" if is_amplitude else "as spectrometers record"
    table.log.warn(
        "assumed_quantity",
        f"{table.name} does not say what its values are. They are taken as {kind}, {reason}.",
        "Confirm or change that with the setting quantity: intensity or amplitude.",
    )
    return kind


def _without_spikes(table: Table, axis: np.ndarray, level: np.ndarray, unit: str) -> np.ndarray:
    smoothed = baseline.without_spikes(level)
    if (places := axis[smoothed != level]).size:
        table.log.warn(
            "spectrum_spikes",
            f"{table.name}: the values at {', '.join(f'{x:.6g}' for x in places)} {unit} stand far "
            "above their neighbours, as cosmic rays and hot pixels do, and are left out.",
            "If they are light, record the spectrum in finer steps.",
        )
    return smoothed


def _without_baseline(
    table: Table, axis: np.ndarray, level: np.ndarray, source: Source
) -> np.ndarray:
    signal, dark, noise, edge = baseline.clean(axis, level, source.dark)
    if not signal.any():
        raise table.error(
            f"no line stands above the dark offset of {dark:.4g} and the noise. "
            f"Check the file, or give the setting dark."
        )
    if dark:
        origin = "from the flat wings" if source.dark is None else "as set"
        table.note(f"a dark offset of {dark:.4g} is subtracted, {origin}")
    if dark or level.min() < 0:
        table.note(f"what is only noise (sd {noise:.2g}) is set to 0")
    if edge > _CUT_OFF:
        table.log.warn(
            "spectrum_cut_off",
            f"{table.name}: the spectrum is still at {edge:.0%} of its peak where it ends, which "
            "distorts the dip's shape.",
            "Record a wider range; or, if that is an offset, give the setting dark.",
        )
    if noise > 0 and np.sum(level == level.max()) > 3 and dark:
        message = (
            f"{table.name}: the spectrum's top is clipped at {level.max():g}, so it is too wide."
        )
        table.log.warn("spectrum_saturated", message, "Record it with a shorter exposure.")
    return signal

"""The folder of a programmable chip: its circuit, its settings, and the readings at those."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from bayeschar.base.files import first_bytes
from bayeschar.base.formats import FORMAT
from bayeschar.base.messages import InputError, listing
from bayeschar.experiment.heated_circuit import HeatedCircuit, HeatedElement
from bayeschar.experiment.programmable import ProgrammableExperiment, Settings
from bayeschar.io.readers import powers
from bayeschar.io.readers.by_setting import SETTING, plain_label, setting_column, setting_labels
from bayeschar.io.readers.circuit import CIRCUIT, read_elements
from bayeschar.io.readers.columns import Part
from bayeschar.io.readers.discovery import Folder, stem_of
from bayeschar.io.readers.folder import from_files, name_of, read_series
from bayeschar.io.readers.records import Records, read_records
from bayeschar.io.readers.saving import occupants, write_folder
from bayeschar.io.readers.settings import SETTINGS, read_settings
from bayeschar.io.readers.singles import SINGLES, read_part
from bayeschar.io.readers.source import TOML, Columns, Input, Source, located
from bayeschar.io.tables.log import Log, some, span
from bayeschar.io.tables.numbers import unambiguous
from bayeschar.io.tables.text import read_bytes
from bayeschar.optics import Block
from bayeschar.optics.block import port_list

_CELL = (SETTING, "input", "output")


def _settings_files(folder: Folder) -> list[str]:
    return [n for n in folder.names if stem_of(n) == SETTINGS.name and not folder.is_ignored(n)]


def _elements(folder: Folder) -> list[HeatedElement]:
    return read_elements(from_files(folder, folder.files[CIRCUIT], None))


def is_programmable(folder: Folder) -> bool:
    """Whether it has settings and heaters. Any lab's folder may hold the settings of its tools."""
    if not (names := _settings_files(folder)):
        return False
    is_tidy = re.match(rb"(?i)\W*setting\W+heater\W", first_bytes(folder.path / names[0], 64))
    return bool(is_tidy) or any(row.heater for row in _elements(replace(folder, log=Log())))


def read_heated_circuit(folder: Folder) -> HeatedCircuit:
    if not (elements := _elements(folder)):
        raise InputError(f"{folder.path} has no circuit.csv to say where the heaters lie. Add it.")
    with located(listing(folder.used[CIRCUIT])):
        return HeatedCircuit(elements)


def read_programmable(folder: Folder) -> ProgrammableExperiment:
    name, *others = _settings_files(folder)
    if others:
        raise InputError(f"{listing([name, *others])} could each hold the settings. Keep one.")
    folder.account_for_files(needs_interference=False)
    circuit, shared = read_heated_circuit(folder), folder.manifest.sources[CIRCUIT][0]
    form = {key: getattr(shared, key) for key in ("delimiter", "decimal", "encoding")}
    source = Source(kind=SETTINGS, **form)  # type: ignore[arg-type]
    table = source.parse(read_bytes(folder.path / name, name), name, folder.log)
    settings = _by_number(read_settings(table, circuit.heaters))
    readings = _readings(_records(folder, settings, name))
    modes = folder.manifest.modes or max(circuit.modes, *readings["outputs"], *readings["input"])
    with located(f"{name} and {listing(folder.used[SINGLES])}"):
        experiment = ProgrammableExperiment(
            circuit=circuit,
            settings=settings,
            modes=int(modes),
            interference=tuple(read_series(folder, Block.whole(int(modes)))),
            name=name_of(folder),
            notices=tuple(folder.log.notices),
            **readings,
        )
    return experiment


def _by_number(settings: Settings) -> Settings:
    """Numbered settings were measured in the order of their numbers."""
    if not np.strings.isdecimal(settings.labels).all():
        return settings
    order = np.argsort(settings.labels.astype(float))
    return replace(settings, labels=settings.labels[order], drives=settings.drives[order])


def _records(folder: Folder, settings: Settings, settings_file: str) -> Records:
    numbers = {label: number for number, label in enumerate(settings.labels.tolist())}
    columns: dict[str, int] = {}

    def whole_tables() -> Iterator[Input]:
        """Not one for each setting, of which there are thousands."""
        for name, source, fields in folder.files[SINGLES]:
            if source.rows or source.axes or SETTING in fields:
                yield from from_files(folder, [(name, source, fields)], None)
                continue
            table = source.parse(read_bytes(folder.path / name, name), name, folder.log)
            if (column := setting_column(table, source)) is not None:
                columns[name], named = column, {**source.columns}
                named.pop(SETTING, None)
                source = replace(source, columns=named, ignore=[*source.ignore, column + 1])
            yield table, source, fields

    def read(part: Part, found: Columns) -> Columns:
        table = part.table
        if table.name in columns:
            labels = setting_labels(table, columns[table.name])
        elif SETTING in part.fields:
            labels = np.full(len(table), plain_label(part.fields[SETTING]))
        else:
            raise table.error(f"it has no column {SETTING}. Say at which each row was taken.")
        number = np.array([numbers.get(label, -1) for label in labels.tolist()])
        for index in np.flatnonzero(number < 0)[:1]:
            raise InputError(
                f"{table.where(index)}: setting {labels[index]} is not in {settings_file}. Add "
                "its drives there, with 0 for one heater if all are off."
            )
        # With a setting and an input in each, the rows of a wide table are no repetitions.
        group = {} if "repetition" in {*part.columns, *part.fields} else {"group": 0 * number}
        return read_part(part, found) | {SETTING: number} | group

    records = powers.in_one_unit(read_records(whole_tables(), read), SETTING, "input")
    remedy = "tell them apart with a repetition column"
    records = records.without(records.repeats(*_CELL, "group", "counts", "duration"), remedy)
    for index in np.flatnonzero(records.repeats(*_CELL, "group"))[:1]:
        raise InputError(
            f"{records.where(index)} has the setting and the ports of "
            f"{records.where(records.first_alike(*_CELL, 'group')[index])}. Remove one, or "
            f"{remedy}."
        )
    if np.ptp(records["is_power"].astype(int)):
        raise InputError("The singles hold both counts and powers. Use one kind.")
    return records


def _readings(records: Records) -> dict[str, Any]:
    """Repetitions are pooled, and the counts of a row are brought to one counting time."""
    rows, row = np.unique([records[SETTING], records["input"]], axis=1, return_inverse=True)
    outputs, column = np.unique(records["output"], return_inverse=True)
    counts, dark, time = totals = np.zeros((3, rows.shape[1], len(outputs)))
    values = *records.raw(np.arange(len(records))), records["duration"]
    for total, value in zip(totals, values, strict=True):
        np.add.at(total, (row, column), value)
    time[time == 0] = np.nan
    is_power = bool(records["is_power"][0])
    scale = (1 if is_power else np.fmin.reduce(time, 1, keepdims=True)) / time
    if lacking := int(np.isnan(time).sum()):
        records.log.warn(
            "missing_rows",
            f"{records.file()}: {some(lacking, 'reading')} of a lit input are not listed, and "
            "count as not measured.",
            "Add their rows if they were measured as 0.",
        )
    return {
        SETTING: rows[0],
        "input": rows[1],
        "outputs": tuple(outputs.tolist()),
        "readings": counts * scale,
        "dark": np.nan_to_num(dark * scale),
        "is_power": is_power,
    }


def describe_programmable(experiment: ProgrammableExperiment) -> Iterator[str]:
    """The lines that `bayeschar check` prints."""
    settings, circuit, drives = experiment.settings, experiment.circuit, experiment.drives
    kinds = [row.element for row in circuit.elements]
    yield f"{experiment.name}: a programmable chip of {experiment.modes} modes"
    yield "Circuit: " + ", ".join(some(kinds.count(k), k) for k in dict.fromkeys(kinds))
    yield f"Heaters: {len(circuit.heaters)}, named {listing(circuit.heaters, 6)}"
    yield f"Settings: {len(settings.labels):,}, with {settings.unit} {span(drives.ravel(), '.4g')}"
    yield (
        f"Singles: {some(len(drives), 'row')} of {'powers' if experiment.is_power else 'counts'}, "
        f"from inputs {port_list(experiment.inputs)} to outputs {port_list(experiment.outputs)}"
    )
    if others := [each.setting for each in experiment.interference]:
        yield f"Scans, visibilities or fringes: at setting {listing(others)}"
    still = [name for name, own in zip(circuit.heaters, drives.T, strict=True) if not np.ptp(own)]
    unlit = sorted(set(range(1, experiment.modes + 1)) - set(experiment.inputs))
    missing = [f"other drives of {listing(still)}"] * bool(still)
    missing += [f"light in inputs {port_list(tuple(unlit))}"] if unlit else []
    yield f"Missing: {'; '.join(missing) or 'nothing'}"


def table_text(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    text = StringIO()
    cells = ([unambiguous(c) if isinstance(c, float) else c for c in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows([header, *cells])
    return text.getvalue()


def programmable_files(experiment: ProgrammableExperiment) -> dict[str, str]:
    """The text of each file of the tidy folder."""
    if experiment.interference:
        raise InputError("Only readings of single inputs are saved. Keep the other tables apart.")
    settings, is_power = experiment.settings, experiment.is_power
    drives = zip(settings.labels.tolist(), settings.drives.tolist(), strict=True)
    row, output = np.nonzero(np.isfinite(experiment.readings))
    singles = {
        SETTING: settings.labels[experiment.setting[row]],
        "input": experiment.input[row],
        "output": np.array(experiment.outputs)[output],
        "power" if is_power else "counts": experiment.readings[row, output],
    }
    if experiment.dark.any():  # type: ignore[union-attr]
        singles["dark" if is_power else "dark_counts"] = experiment.dark[row, output]  # type: ignore[index]
    return {
        "circuit.csv": table_text(HeatedElement._fields, experiment.circuit.elements),
        "settings.csv": table_text(
            (SETTING, "heater", settings.unit),
            ((s, *each) for s, own in drives for each in zip(settings.heaters, own, strict=True)),
        ),
        "singles.csv": table_text(
            singles, zip(*(c.tolist() for c in singles.values()), strict=True)
        ),
        TOML: tomli_w.dumps({"format": FORMAT, "device": {"modes": experiment.modes}}),
    }


def save_programmable(experiment: ProgrammableExperiment, folder: str | Path) -> None:
    files = programmable_files(experiment)
    if others := [name for name in occupants(folder) if name not in files]:
        raise InputError(
            f"{folder} holds {listing(others)} of another experiment. Use a new folder."
        )
    write_folder(files, folder, ())

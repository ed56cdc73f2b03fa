"""settings.csv: the drive of each heater at each setting, in rows or in a column for each."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayeschar.base.messages import InputError, listing
from bayeschar.experiment.programmable import POWER, UNITS, Settings
from bayeschar.io.readers.by_setting import plain_label, setting_column, setting_labels
from bayeschar.io.readers.columns import refuse_text_rows
from bayeschar.io.readers.source import Kind, Source, located
from bayeschar.io.tables.headers import squashed, words
from bayeschar.io.tables.log import Log
from bayeschar.io.tables.table import Table, frame_table

HEATER_SPELLINGS = "heater heaters heatername heaterid channel"
SETTINGS = Kind(
    name="settings",
    part="settings",
    quantities=("setting", "heater", *UNITS),
    spellings={"heater": (HEATER_SPELLINGS, [""])},
    read=list,
    write=lambda *_: {},
    describe=lambda *_: (),
)
_UNIT_OF = {squashed(unit): unit for unit in UNITS}
_UNIT_OF |= {"ima": UNITS[0], "ma": UNITS[0], "vv": UNITS[1], "v": UNITS[1]}
_UNIT_OF |= {"pmw": POWER, "mw": POWER}
_FORMS = f"It needs the columns setting, heater and one of {', '.join(UNITS)}"


def as_settings(given: Any, heaters: Sequence[str], unit: str) -> Settings:
    """`Settings`, a file, a DataFrame, a mapping from heaters to drives, or an array of those."""
    if isinstance(given, str | Path):
        return read_settings(Source(kind=SETTINGS).read(given), heaters, unit)
    if isinstance(given, dict):
        given = {name: np.atleast_1d(drives) for name, drives in given.items()}
    if isinstance(given, list | tuple | np.ndarray):
        drives = np.atleast_2d(given)
        given = Settings(np.arange(len(drives)) + 1, tuple(heaters), drives, unit)
    if not isinstance(given, Settings):
        return read_settings(frame_table(given, "settings", Log()), heaters, unit)
    if given.unit != unit:
        raise InputError(f"settings: {_other_unit(given.unit, unit)}")
    return given.of(heaters)


def read_settings(table: Table, heaters: Sequence[str], unit: str = "") -> Settings:
    """In the order of the table. If the `unit` is known, the table need not name it."""
    refuse_text_rows(table, "is no setting")
    for last in table.log.dropped.get(table.name, {}).get("the last row is cut off", []):
        raise table.error(f"row {last} is cut off. Complete it, or its heater would count as off.")
    column, named = (
        setting_column(table, Source(kind=SETTINGS)),
        table.find(*HEATER_SPELLINGS.split()),
    )
    if column is None and (named is not None or not unit):
        raise table.error(f"there is no column setting. {table.contents()} {_FORMS}.")
    rows = np.arange(len(table)) + 1 if column is None else setting_labels(table, column)
    labels, first, setting = np.unique(rows, return_index=True, return_inverse=True)
    others = [k for k in table.others([column, named]) if squashed(table.header[k]) != "input"]  # type: ignore[list-item]
    others = [k for k in others if table.header[k] or not (table.is_index(k) or table.is_empty(k))]
    if named is None:
        stated, heater, drives = _in_columns(table, others, heaters)
    else:
        stated, heater, drives = _in_rows(table, named, others, heaters)
    if unit and stated and stated != unit:
        raise table.error(_other_unit(stated, unit))
    found = np.zeros((len(labels), len(heaters)))
    found[setting[:, None], heater] = drives
    for row, _ in np.argwhere(found[setting[:, None], heater] != drives)[:1]:
        raise table.error(
            f"row {table.rows[row]} and a later one give a heater two drives at setting "
            f"{rows[row]}. Remove one, or give it a setting of its own."
        )
    order = np.argsort(first)
    with located(table.name):
        return Settings(labels[order], tuple(heaters), found[order], stated or unit or "drive")


def _other_unit(stated: str, unit: str) -> str:
    return f"the drives are given as {stated}, but the chip was calibrated in {unit}. Convert them."


def _unit(text: str) -> str:
    """No other unit is converted, since `program` answers in this one and a slip burns a heater."""
    return _UNIT_OF.get(re.sub("^(current|voltage|power)in", r"\1", squashed(text)), "")


def _unknown(heaters: Sequence[str]) -> str:
    return f"is no heater of the circuit, which has {listing(heaters)}. Correct its name."


def _in_rows(
    table: Table, named: int, others: list[int], heaters: Sequence[str]
) -> tuple[str, np.ndarray, np.ndarray]:
    """The unit; and each row's heater, by number, and its drive, both (rows, 1)."""
    driven = [k for k in others if _unit(table.header[k]) and not table.is_empty(k)]
    if len(driven) != 1:
        raise table.error(f"{len(driven)} columns give the drive. {table.contents()} {_FORMS}.")
    names, codes = np.unique(table.text(named), return_inverse=True)
    places = {name: number for number, name in enumerate(heaters)}
    heater = np.array([places.get(plain_label(name), -1) for name in names.tolist()])[codes]
    table.refuse(named, heater < 0, _unknown(heaters))
    unit, drives = _unit(table.header[driven[0]]), table.numbers(driven[0])
    table.refuse(driven[0], np.isnan(drives), "is no drive. Write 0 for a heater that is off.")
    table.refuse(driven[0], (drives < 0) & (unit == POWER), "is a negative power. Correct it.")
    return unit, heater[:, None], drives[:, None]


def _in_columns(
    table: Table, columns: list[int], heaters: Sequence[str]
) -> tuple[str, np.ndarray, np.ndarray]:
    """As `_in_rows`, with a column for each heater. Its header may end in the unit."""
    places, found, units = {squashed(name): n for n, name in enumerate(heaters)}, [], set()
    for column in columns:
        parts = words(table.header[column])
        splits = [("".join(parts[:n]), " ".join(parts[n:])) for n in range(len(parts), 0, -1)]
        known = [
            (name, rest) for name, rest in splits if name in places and (_unit(rest) or not rest)
        ]
        if not known:
            units_hint = "A header may end in mA, V or mW, and in no other unit."
            raise table.error(f"{table.label(column)} {_unknown(heaters)} {units_hint}")
        name = table.header[column]
        found.append(heaters.index(name) if name in heaters else places[known[0][0]])
        units.add(_unit(known[0][1]))
    if len(units) != 1 or len(set(found)) < len(found):
        raise table.error(
            f"it needs one column for each heater, all in one unit. {table.contents()}"
        )
    drives = np.transpose([table.numbers(column) for column in columns])
    return units.pop(), np.array([found]), np.nan_to_num(drives)

"""The unit of each column in use, wherever the file or the settings state it."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from bayeschar.io.readers.columns import Column, Part, meaning_in
from bayeschar.io.readers.vocabulary import RATE_OF
from bayeschar.io.tables import units
from bayeschar.io.tables.headers import HERTZ, METRES, PICOSECONDS, SECONDS, squashed, words
from bayeschar.io.tables.log import quoted
from bayeschar.io.tables.numbers import is_missing
from bayeschar.io.tables.table import TEXT, Table
from bayeschar.io.tables.units import DECIBELS, POWERS, RADIANS, spelt, symbol, unit_of

# The quantities that one statement of a unit may be about, and the units that they may have.
_GROUPS: dict[tuple[str, ...], Collection[str]] = {
    ("counts", "rate", "power", "counts_zero", "counts_far"): (*HERTZ, *POWERS),
    ("dark_counts", "dark_rate", "accidentals", "accidental_rate"): (*HERTZ, *POWERS),
    ("intensity", "transmission", "amplitude"): POWERS,
    ("delay",): (*PICOSECONDS, *METRES),
    ("duration", "duration_zero", "duration_far"): SECONDS,
    ("phase",): RADIANS,
    ("visibility",): ("percent",),
    ("sigma",): ("percent",),
    ("wavelength", "frequency", "angular_frequency"): ("nm", "um", "m", "hz", "ghz", "thz"),
    ("value", "sd"): (*RADIANS, "percent"),
}
_GROUP_OF = {name: group for group in _GROUPS for name in group}
_SIGNALS, _BACKGROUNDS, _LEVELS, *_ = _GROUPS
_ONLY_READINGS = {*units.WATTS, *DECIBELS} - {"w", "db"}
_UNIT_WORDS = {"unit", "units", "einheit", "unité", "uom"}
_FILLERS = _UNIT_WORDS.union(
    words("all the are is in of as and given measured data value values readings numbers entries"),
    words("everything matrix table y transmission"),
)
# What else on a bench has a power or a rate.
_OTHERS = set(words("laser pump source launch reference ref monitor attenuator heater bias"))
_OTHERS |= set(words("range gain sensitivity noise threshold offset resolution step window"))
_OTHERS |= set(words("repetition trigger clock sample sampling"))


def with_stated_units(part: Part) -> Part:
    """The part with a unit for each column that has one. Counts may turn out rates or powers."""
    table, columns = part.table, dict(part.columns)
    followed = None
    for name in [name for name in _GROUP_OF if name in part.columns]:
        index, headed = part.columns[name].index, _headed_unit(part, name)
        stated = stated_units(part, name)
        if name in _BACKGROUNDS and stated is None and not headed:
            stated = followed
        if stated is not None:
            table, headed = _in_one_unit(replace(part, table=table), index, stated)
            followed = stated if name in _SIGNALS else followed
        del columns[name]
        columns[_name_for(part, name, headed)] = Column(index, headed)
    return replace(part, table=table, columns=columns)


def stated_units(part: Part, name: str, only: Collection[str] = ()) -> np.ndarray | None:
    """Each row's unit of a quantity, where something else than its header states that.

    With `only`, titles that speak of other units are passed over.
    """
    table, index, headed = part.table, part.columns[name].index, _headed_unit(part, name)
    if (column := _unit_column(part, name, headed)) is not None:
        found = _symbols(table, column)
        is_other = ~np.isin(found, ["", *([headed] if headed else _admitted(part, name))])
        wrong = f"contradicts {table.label(index)}" if headed else "is no unit"
        wrong += f" of {table.label(index)}" * (not headed)
        remedy = f"Correct it, or skip the column with the setting ignore = [{column + 1}]."
        table.refuse(column, is_other, f"{wrong}. {remedy}")
        if not headed:
            table.note(f"{table.label(column)} gives the unit of {table.label(index)}")
            return found
    unit = _titled_unit(part, name, headed, only or _admitted(part, name))
    return np.full(len(table), unit, TEXT) if unit else None


def _admitted(part: Part, name: str) -> Collection[str]:
    is_counted = name in (*_SIGNALS, *_BACKGROUNDS) and "power" not in part.source.kind.columns
    return HERTZ if is_counted else _GROUPS[_GROUP_OF[name]]


def _headed_unit(part: Part, name: str) -> str:
    """From the header, or from the key of `columns` that chose it."""
    table, (index, keyed) = part.table, part.columns[name]
    if "wavelength" in _GROUP_OF[name]:  # `spectral_axis` knows more of these
        return keyed
    own = unit_of(table.header[index])
    if own not in _GROUPS[_GROUP_OF[name]] or (name in _SIGNALS[:2] and own in ("v", "w")):
        keys = (key for key in part.source.columns if _is_about(part, key, name))
        return next((u for u in map(unit_of, keys) if u in POWERS), keyed)
    if keyed not in ("", "steps", own) and not (keyed == "db" and own in DECIBELS):
        fault = f"{table.label(index)} is in {spelt(own)}, but its key in the setting columns says"
        raise table.error(f"{fault} {spelt(keyed)}. Correct one.")
    return keyed if keyed == "steps" else own


def _name_for(part: Part, name: str, unit: str) -> str:
    if unit in HERTZ and "power" not in part.columns:
        return RATE_OF.get(name, name)
    if unit in POWERS and name in _SIGNALS and "power" in part.source.kind.columns:
        return "power"
    is_power = "power" in part.columns or name in _LEVELS or name == "dark_counts"
    if (unit in POWERS and not is_power) or (unit in HERTZ and name in _BACKGROUNDS):
        wanted = "counts" if unit in POWERS else "powers"
        fault = f"{part.table.label(part.columns[name].index)} is in {spelt(unit)}"
        raise part.table.error(f"{fault}, where {wanted} are needed. Check the column.")
    return name


def _in_one_unit(part: Part, index: int, stated: np.ndarray) -> tuple[Table, str]:
    table, distinct = part.table, set(np.unique(stated).tolist())
    if len(distinct) == 1:
        return table, distinct.pop()
    table.refuse(index, stated == "", "has no unit, though other rows have one. Add it.")
    unit, all_units = units.common_unit(distinct), ", ".join(map(spelt, sorted(distinct)))
    if unit is None:
        raise table.error(f"{table.label(index)} mixes {all_units}, which do not convert. Use one.")
    if part.source.dark_counts and unit in POWERS:
        fault = f"the setting dark_counts has no one unit beside readings in {all_units}"
        raise table.error(f"{fault}. Give a column dark instead.")
    table.note(f"{table.label(index)} is converted from {all_units}")
    values = units.converted(table.numbers(index), stated, unit)
    return units.with_column(table, index, values), unit


def is_unit_column(table: Table, column: int) -> bool:
    """By its header, or by cells such as "mW"; but a column of V may be a polarization."""
    cells = table.columns[column]
    if cells.dtype != TEXT:
        return False
    if _UNIT_WORDS & set(words(table.header[column])):
        return not table.is_numeric(column)
    if not (symbol(cells[0]) or is_missing(cells[0])) or re.search(r"\d\d", cells[0]):
        return False
    found = set(np.unique(_symbols(table, column)).tolist()) - {""}
    return "?" not in found and any(len(unit) > 1 or not table.header[column] for unit in found)


def _symbols(table: Table, column: int) -> np.ndarray:
    """The unit in each cell: "" for none, and "?" for an unknown one."""
    cells, codes = np.unique(table.text(column), return_inverse=True)
    found = ("" if is_missing(cell) and cell != "nA" else symbol(cell) for cell in cells.tolist())
    return np.array(["?" if unit is None else unit for unit in found], TEXT)[codes]


def _unit_column(part: Part, name: str, headed: str) -> int | None:
    """The column that is named after this quantity, or else the next one with units that fit."""
    table, index = part.table, part.columns[name].index
    others = {unit for n in part.columns if n in _GROUP_OF for unit in _admitted(part, n)}
    fitting = []
    for column in (k for k in part.spare if is_unit_column(table, k)):
        subject = [word for word in words(table.header[column]) if word not in _UNIT_WORDS]
        if subject and _is_named(part, " ".join(subject), name):
            return column
        found = set(np.unique(_symbols(table, column)).tolist()) - {""}
        follows = column == index + 1
        if not found or any(
            _names_column(part, " ".join(subject), k) for k in table.others([column])
        ):
            continue
        if follows and not found & others:
            return column
        if found & set(_admitted(part, name)) and (follows or not headed):
            fitting += [column] * (follows or _is_shared(part, column - 1, name))
    if len(fitting) > 1 and fitting[-1] < index:
        fault = f"cannot tell which column gives the unit of {table.label(index)}"
        raise table.error(f"{fault}. Put each unit after its values.")
    return next((column for column in fitting if column > index), next(iter(fitting), None))


def _is_shared(part: Part, neighbour: int, name: str) -> bool:
    """Whether the unit after this `neighbour` may be that of the quantity too."""
    rivals = {"step", "delay", "duration"} - {name}
    index = {part.columns[rival].index for rival in rivals & part.columns.keys()}
    return neighbour not in index


def _is_named(part: Part, text: str, name: str) -> bool:
    return _is_about(part, text, name) or _names_column(part, text, part.columns[name].index)


def _names_column(part: Part, text: str, column: int) -> bool:
    return bool(text) and squashed(text) == squashed(part.table.header[column])


def _is_about(part: Part, text: str, name: str) -> bool:
    known = meaning_in(part.source.kind, text)
    return known is not None and known.name in _GROUP_OF[name]


def _titled_unit(part: Part, name: str, headed: str, admitted: Collection[str]) -> str:
    """The unit that the settings or the text around the table give, unless the header has one."""
    table, source, index = part.table, part.source, part.columns[name].index
    is_set = source.unit is not None and name in (*_SIGNALS, "delay")
    is_set &= (name == "delay") == ("delay" in source.kind.columns)
    chosen = symbol(source.unit or "") if is_set else ""
    if is_set and name != "delay" and chosen not in ("", *_admitted(part, name)):
        remedy = 'Use one such as "mW", "dBm", "dB loss" or "kHz".'
        raise table.error(f"the setting unit is {quoted(source.unit)}, which is unknown. {remedy}")
    unit, origin = (headed, table.label(index)) if headed else (chosen, "the setting unit")
    for row, line, said, is_plain in _statements(part, name, admitted):
        where = f"row {row} ({quoted(line.strip())})" if row else quoted(line.strip())
        if not is_plain and not (unit or is_set or _are_counts(part, name)):
            key = "quantity" if name in _LEVELS else "unit"
            settings = '"db" or "intensity"' if name in _LEVELS else '"dBm" or "mW"'
            if name not in _LEVELS or source.quantity is None:
                raise table.error(
                    f"{where} speaks of decibels, but not plainly of {table.label(index)}. Say "
                    f"what that holds with the setting {key}, as {settings}."
                )
        elif not is_plain or _agree(unit, said) or (name == "delay" and source.step):
            continue
        elif unit and not any(unit_of(header) == said for header in table.header):
            fault = f"{where} says {spelt(said)}, but {origin} says {spelt(unit)}"
            raise table.error(f"{fault}. Correct one.")
        elif not unit and table.rows[0] < row < table.rows[-1]:
            fault = f"{where} gives a unit among the data, so it may hold for only some"
            raise table.error(f"{fault}. Give each row its own in a column unit.")
        elif not unit:
            unit, origin = said, where
            table.note(f"{table.label(index)} is in {spelt(unit)}, as {where} says")
    return "" if headed or (is_set and name == "delay") else unit or ""


def _agree(unit: str | None, said: str) -> bool:
    """A title may well speak of the delay in ps above positions in mm."""
    if unit in DECIBELS and said in DECIBELS:
        return said == "db" or (unit == units.LOSS) == (said == units.LOSS)
    is_other_kind = (unit in METRES) != (said in METRES) or unit == "steps"
    return unit == said or (bool(unit) and is_other_kind)


def _are_counts(part: Part, name: str) -> bool:
    values = part.table.numbers(part.columns[name].index, whole=True) if name != "power" else None
    return name not in _LEVELS and values is not None and not np.nansum(values % 1 + (values < 0))


def _statements(
    part: Part, name: str, admitted: Collection[str]
) -> Iterator[tuple[int, str, str, bool]]:
    """The row, text and unit of each title that may be about this quantity; and if plainly so."""
    is_reading = name in (*_SIGNALS, *_LEVELS)
    others = "input power|" + ("coinc" if "power" in part.source.kind.columns else "single")
    table = part.table
    own = table.header[part.columns[name].index]
    spare = [table.header[k] for k in part.spare if table.captions and not is_unit_column(table, k)]
    for row, line in table.captions:
        for said, unit, is_plain in units.mentions(line):
            if unit not in admitted:
                continue
            text = re.sub(r"\w+ (subtracted|corrected)", "", " ".join(said))
            named = name if _begins(said, own) else _subject(part, text.split())
            is_another = bool(named) and named not in _GROUP_OF[name]
            is_spare = not _begins(said, own) and any(_begins(said, header) for header in spare)
            if is_spare or (is_another and part.columns.keys() & _GROUP_OF[named]):
                continue
            is_other = is_another or _OTHERS & set(said) or re.search(others, text)
            # Nothing else in the table can be in such a unit.
            is_alone = name in ("value", "sd") or (is_reading and unit in _ONLY_READINGS)
            if is_plain and not is_other and (named or set(said) <= _FILLERS or is_alone):
                yield row, line, unit, True
            elif is_reading and unit in DECIBELS:
                yield row, line, unit, False


def _subject(part: Part, said: list[str]) -> str:
    """The quantity that these words name first."""
    for start in range(len(said)):
        for size in (3, 2, 1):
            text = " ".join(said[start : start + size])
            known = meaning_in(part.source.kind, text) or meaning_in(part.source.kind, text[:-1])
            if known and known.name in _GROUP_OF and len(text) > 2:
                return known.name
    return ""


def _begins(said: Iterable[str], header: str) -> bool:
    """Whether these words begin by naming the column with this header."""
    subject = [word for word in said if word not in _FILLERS]
    return bool(subject) and words(header)[:1] == subject[:1]


def stated_unit(table: Table, column: int, admitted: Collection[str]) -> str:
    """The one of these units that a column's header gives, or else a title; or "".

    It is for a column that is no quantity of an experiment, such as a histogram's times.
    """
    if (unit := unit_of(table.header[column])) in admitted:
        return unit
    found = {
        unit
        for _, line in table.captions
        for said, unit, is_plain in units.mentions(line)
        if is_plain and unit in admitted
        if _begins(said, table.header[column]) or set(said) <= _FILLERS
    }
    return found.pop() if len(found) == 1 else ""

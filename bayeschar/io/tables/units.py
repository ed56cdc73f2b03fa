"""The unit that a cell, a header or a line of text states, and conversion between units."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from math import pi
from typing import NamedTuple

import numpy as np

from bayeschar.io.tables.headers import (
    HERTZ,
    METRES,
    PICOSECONDS,
    SECONDS,
    squashed,
    unit_named,
    words,
)
from bayeschar.io.tables.numbers import are_missing, is_number
from bayeschar.io.tables.table import TEXT, Table

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
WATTS, VOLTS, AMPERES = ({p + unit: size for p, size in _PREFIXES.items()} for unit in "wva")
RADIANS = {"rad": 1.0, "deg": pi / 180, "pi": pi}
LOSS = "db loss"
DECIBELS = {"dbm": 1e-3, "dbw": 1.0, "db": 0.0, LOSS: 0.0}
"""The watts that 0 dB stands for; 0 where it is any reference."""
POWERS = (*WATTS, *VOLTS, *AMPERES, *DECIBELS)
_TIMES = SECONDS | {unit: size * 1e-12 for unit, size in PICOSECONDS.items() if unit != "s"}
_FAMILIES = (WATTS, VOLTS, AMPERES, RADIANS, METRES, _TIMES, HERTZ | {"ghz": 1e9, "thz": 1e12})

_SYMBOLS = {unit: unit for unit in POWERS if unit not in ("a", "fa", "pa", "na")}
_SYMBOLS |= {"dbmnm": "dbm", "dbloss": LOSS, "æw": "uw"}
_SYMBOLS |= {"decibel": "db", "decibels": "db"}
_SYMBOLS |= {
    f"{word}{name}{plural}": prefix + name[0]
    for word, prefix in {"": "", "milli": "m", "micro": "u", "nano": "n", "pico": "p"}.items()
    for name in ("watt", "volt")
    for plural in ("", "s")
}
_CURRENTS = {"nA": "na", "pA": "pa"}  # in another letter case these are words
_LOSSES = {"loss", "losses", "attenuation", "il"}
_SUFFIXED = re.compile(r"(.*\d) ?([^\d\s.,%]{1,12})")
_WORD = re.compile(r"(?:counts?|cts|1) ?(?:/|per) ?s(?:ec(?:ond)?)?\b|[^\W\d_]+|%|°(?![CF])", re.I)
_VALUE = r"[-+−]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
_AFTER_A_VALUE = re.compile(
    rf"(?<![^\W_])[\d.,]*\d[ _-]*$|[:=,;\t][\s\"]*{_VALUE}\"?(?:[,;\t]|\s*[(\[])\"?$"
)
_BEFORE_A_VALUE = re.compile(rf"[)\]\"]*(?:\s*[:=]\s*|[,;\t])\"?{_VALUE}(?:$|[\s\",;])")
# In prose, a number beyond a comma may be the unit's value, or a year.
_NEAR_A_VALUE = re.compile(rf"[:=,;]\s*{_VALUE}[,;] +\0|\0[)\]]?[,;] +{_VALUE}\s*$")
_NO_WORD = re.compile(r"(?i:db[mw])|[muμnpf]W")
_OPENS = re.compile(r"(^|\b(in|of|units?)|[(\[/:=,;\t_])[\s\"]*$", re.I)
_CLOSES = re.compile(r"\s*($|[^\w\s/^-]|and\b)")


class Mention(NamedTuple):
    """A unit in a line of text, and the words of its clause before it."""

    subject: tuple[str, ...]
    unit: str
    is_plain: bool


@lru_cache(maxsize=4096)
def symbol(text: str) -> str | None:
    """The unit that is all of this text, such as "uw" for "µW"; "" for arbitrary units."""
    found = _CURRENTS.get(text.strip("()[] ")) or _SYMBOLS.get(squashed(text))
    return found or unit_named(text)


@lru_cache(maxsize=4096)
def unit_of(header: str) -> str:
    """The unit in a header of any wording, or ""."""
    parts = words(header)
    bracketed = map(symbol, re.findall(r"[(\[]([^()\[\]]+)[)\]]", header[:200]))
    endings = (symbol(" ".join(parts[-n:])) for n in (2, 1) if parts)
    anywhere = (unit for unit in map(symbol, parts) if _is_unmistakable(unit))
    joined = ["dbm"] * "".join(parts).endswith("dbm")
    unit = next(filter(None, (*bracketed, *anywhere, *endings, *joined)), "")
    return LOSS if unit == "db" and _LOSSES & set(parts) else unit


def without_unit(label: str) -> str:
    """Less a unit in brackets, so that "Out 2 (1/s)" has only one number."""
    return re.sub(r"[(\[][^()\[\]]*[)\]]", lambda found: found[0] * (not symbol(found[0])), label)


def _is_unmistakable(unit: str | None) -> bool:
    return unit in DECIBELS or (unit in WATTS and unit != "w")


@lru_cache(maxsize=4096)
def mentions(line: str) -> tuple[Mention, ...]:
    """What a title says is in which unit, as in "powers in dBm", but not "pump: 10 dBm"."""
    text = re.sub(r"^[\s\"#%!/]*", "", unicodedata.normalize("NFKC", line[:300]))
    return tuple(_mentions(text))


def _mentions(text: str) -> Iterator[Mention]:
    start = 0
    for word in _WORD.finditer(text):
        unit, before, after = symbol(word[0]), text[: word.start()], text[word.end() :]
        if not unit or unit == "steps":
            continue
        opens, closes = bool(_OPENS.search(before)), bool(_CLOSES.match(after))
        is_meant = opens and closes and bool(before or word[0][1:])
        is_meant = is_meant or (unit == "db" and (closes or (opens and bool(before))))
        if _AFTER_A_VALUE.search(before) or _BEFORE_A_VALUE.match(after):
            start = word.end()
        elif is_meant or _NO_WORD.fullmatch(word[0]) or (unit == "hz" and word[0][2:]):
            clause = words(re.split(r"[,;\t|]|\. ", before[start:].rstrip(',;\t "'))[-1])
            is_loss = unit == "db" and _LOSSES & {*words(text)} and not re.search("(?i)power", text)
            is_plain = before.endswith("in ") or not _NEAR_A_VALUE.search(f"{before}\0{after}")
            yield Mention(tuple(clause), LOSS if is_loss else unit, is_plain)
            start = word.end()


def common_unit(units: set[str]) -> str | None:
    """The unit to which all of these convert, if there is one."""
    if len(units) == 1:
        return next(iter(units))
    linear = {"w" if DECIBELS.get(unit) else unit for unit in units}
    family = next((family for family in _FAMILIES if linear <= family.keys()), None)
    return min(linear, key=family.__getitem__) if family else None


def converted(values: np.ndarray, units: np.ndarray, wanted: str) -> np.ndarray:
    """Values that each have their own unit, in the `wanted` one of the same family."""
    family, values = next((f for f in _FAMILIES if wanted in f), {}), values.copy()
    for unit in set(np.unique(units).tolist()) - {wanted}:
        own = units == unit
        if unit in DECIBELS:
            values[own] = 10 ** (values[own].clip(max=1000) / 10)
        values[own] *= (family | DECIBELS)[unit] / family[wanted]
    return values


def with_column(table: Table, column: int, cells: np.ndarray) -> Table:
    return replace(table, columns=(*table.columns[:column], cells, *table.columns[column + 1 :]))


def without_suffixes(table: Table) -> Table:
    """Where cells such as "1.5 mW" carry their unit, move it to the header."""
    for k, cells in enumerate(table.columns):
        if cells.dtype != TEXT:
            continue
        places = np.flatnonzero(np.strings.rstrip(cells, "0123456789.%") == cells)
        places = places[~are_missing(cells[places])]
        if not places.size or not split_suffix(cells[places[0]])[1]:
            continue
        values, units = cells.copy(), np.full(len(table), unit_of(table.header[k]), TEXT)
        values[places], units[places] = np.transpose([split_suffix(c) for c in cells[places]])
        stated = set(units[~are_missing(cells)].tolist())
        if "" in stated or not (unit := common_unit(stated)):
            continue  # such cells are refused if the column is used
        table, header = with_column(table, k, values), list(table.header)
        if len(stated) > 1:
            units[units == ""] = unit
            table = with_column(table, k, converted(table.numbers(k), units, unit))
        name = re.sub(r"\s*[(\[][^()\[\]]*[)\]]$|[ _/][^ _/]+$", "", header[k])
        header[k] = f"{name if unit_of(header[k]) else header[k]} ({spelt(unit)})".strip()
        table = table.headed(header)
        table.note(f"the cells of {table.label(k)} carry their unit")
    return table


def split_suffix(cell: str) -> tuple[str, str]:
    found = _SUFFIXED.fullmatch(cell[:100])
    unit = symbol(found[2]) if found and is_number(found[1]) else None
    return (found[1], unit) if found and unit else (cell, "")


def has_suffix(cell: str) -> bool:
    return bool(split_suffix(cell.strip())[1])


def spelt(unit: str) -> str:
    """A unit in its usual letter case."""
    if unit in DECIBELS:
        return unit.replace("db", "dB").replace("w", "W")
    if unit in POWERS:
        return unit[:-1] + unit[-1].upper()
    return {"mhz": "MHz", "ghz": "GHz", "thz": "THz"}.get(unit, unit.replace("hz", "Hz"))

"""The words and units of a header, in any letter case, spacing and usual spelling."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from math import pi
from typing import NamedTuple

PICOSECONDS = {"fs": 1e-3, "ps": 1.0, "ns": 1e3, "s": 1e12}
METRES = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6}
RADIANS_PER_SECOND = {"hz": 2 * pi, "ghz": 2e9 * pi, "thz": 2e12 * pi}
RADIANS_PER_SECOND |= {"rad/s": 1.0, "rad/ps": 1e12, "rad/fs": 1e15}

_UNIT_SPELLINGS = {  # æ is what Windows makes of the µ of a DOS program
    "fs": "fsec femtosecond femtoseconds",
    "ps": "psec picosecond picoseconds",
    "ns": "nsec nanosecond nanoseconds",
    "us": "usec microsecond microseconds",
    "ms": "msec millisecond milliseconds",
    "s": "sec secs second seconds",
    "min": "minute minutes",
    "nm": "nanometer nanometers nanometre nanometres",
    "um": "mum æm micron microns micrometer micrometers micrometre micrometres",
    "mm": "millimeter millimeters millimetre millimetres",
    "cm": "centimeter centimeters centimetre centimetres",
    "m": "meter meters metre metres",
    "steps": "step microsteps ticks",
    "hz": "hertz pers 1pers cps countspers persec persecond countspersecond",
    "khz": "kcps",
    "ghz": "gigahertz",
    "thz": "terahertz",
    "rad/s": "rads radpers",
    "rad/ps": "radps",
    "rad/fs": "radfs",
    "percent": "pct",
    "db": "dbm dbmnm dbw",
    "": "au arb arbu arbunit arbunits arbitraryunits counts count cts raw no nr number index id "
    "w mw uw nw pw",
    "rad": "radian radians",
    "deg": "degree degrees",
    "pi": "π πrad pirad",
}
_UNITS = {unit: unit for unit in (*PICOSECONDS, *METRES, *SECONDS, *HERTZ, *RADIANS_PER_SECOND)}
_UNITS |= {word: unit for unit, words in _UNIT_SPELLINGS.items() for word in (unit, *words.split())}


class Meaning(NamedTuple):
    """A quantity, and its unit if the header gives one."""

    name: str
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The headers that a caller knows. `meanings` are by squashed spelling and unit.

    Of their names, `settings` may also be stated once above the table, `optional` ones may be
    lacking at the end of a row, and `labels` are never counted, so "input counts" is two columns.
    In a table that is mostly words, `is_entry` tells which rows are data.
    """

    meanings: Mapping[tuple[str, str], Meaning]
    settings: frozenset[str] = frozenset()
    optional: frozenset[str] = frozenset()
    labels: frozenset[str] = frozenset()
    is_entry: Callable[[list[str]], bool] | None = None

    @lru_cache(maxsize=4096)  # noqa: B019 (vocabularies are few, and last)
    def meaning(self, header: str) -> Meaning | None:
        """What this header names, or None if that is unknown."""
        parts = words(header)
        whole = "".join(parts)
        # One letter is a unit only as a word of its own: "delay_s" is in seconds, "delays" is not.
        splits = [("".join(parts[:k]), "".join(parts[k:])) for k in range(len(parts) - 1, 0, -1)]
        splits += [(whole, "")] + [(whole[:-n], whole[-n:]) for n in range(2, 7)]
        for stem, ending in splits:
            unit = _UNITS.get(ending, _UNITS.get(ending.removeprefix("in")) or "?")
            if (stem, unit) in self.meanings:
                return self.meanings[stem, unit]
        return None

    def name_of(self, header: str) -> str:
        return (self.meaning(header) or Meaning("")).name

    def count(self, cells: list[str]) -> int:
        """How many of a row's first cells are known headers."""
        return sum(self.meaning(cell) is not None for cell in cells[:50])

    def units_of(self, name: str) -> set[str]:
        return {known.unit for known in self.meanings.values() if known.name == name}

    def is_one_name(self, parts: list[str]) -> bool:
        name = self.name_of(" ".join(parts))
        return bool(name) and not (name in self.labels and parts[-1].lower().startswith("count"))


def words(header: str) -> list[str]:
    """The lower-case words of a header, with symbols of units spelt out."""
    text = unicodedata.normalize("NFKC", header[:200]).replace("−", "-").replace("%", " percent ")
    # A µ that was lost in saving must not turn µm into m.
    text = re.sub(r"[?\ufffd]+(?=[msWVA]\b)", "lost", text.replace("°", " deg "))
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold().replace("μ", "u")
    text = re.sub(r"(?<![a-z])s\^?[({]?-1", " pers ", text)
    text = re.sub(r"(counts?|cts|coinc[a-z]*|cc|singles|rad|1)\s*/\s*s(ec)?\b", r"\1 pers ", text)
    return re.findall(r"[^\W_]+", text)


def squashed(header: str) -> str:
    return "".join(words(header))


def unit_named(text: str) -> str | None:
    """The usual symbol of a unit, such as "um" for "µm"; "" for arbitrary units."""
    return _UNITS.get(squashed(text))


def unit_in(header: str, units: Iterable[str]) -> str:
    """The one of these units that a header of any wording ends in or has in brackets, or ""."""
    parts = words(header)
    endings = (_UNITS.get("".join(parts[-n:])) for n in (2, 1) if len(parts) > n)
    bracketed = map(unit_named, re.findall(r"[(\[]([^()\[\]]+)[)\]]", header[:200]))
    return next((unit for unit in (*endings, *bracketed) if unit and unit in units), "")


def has_factor(header: str) -> bool:
    """Whether a number scales the unit, as in "x (10^-3 mm)" or "x / 0.1 um"."""
    text = unicodedata.normalize("NFKC", header[:200])
    return bool(re.search(r"[(\[/×*]\s*[x×*]?\s*\d[-−+\d.,^eE{} ]*[a-zμ]{1,2}[)\]\s]*$", text))


def may_be_time(header: str) -> bool:
    """Whether this could head a counting time, though it could also head a clock."""
    parts = words(header)
    return bool({"t", "time", "zeit", "gate"} & set(parts) or unit_in(header, SECONDS))

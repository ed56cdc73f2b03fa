"""Which column of a table holds which quantity."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayeschar.base.limits import MAX_MODES
from bayeschar.base.messages import InputError, listing
from bayeschar.io.readers.by_setting import refuse_several
from bayeschar.io.readers.source import Kind, Source
from bayeschar.io.readers.vocabulary import SCAN_PORTS, meaning, name_of, resembles, units_of
from bayeschar.io.tables import patterns
from bayeschar.io.tables.headers import Meaning, may_be_time, squashed, unit_in, words
from bayeschar.io.tables.log import quoted
from bayeschar.io.tables.table import TEXT, Table
from bayeschar.io.tables.units import without_unit

SPECTRAL_AXES = ("wavelength", "frequency", "angular_frequency")
SPECTRAL_LEVELS = ("intensity", "amplitude", "transmission")
# What a word means in a table that has no use for its first meaning.
_SECOND_MEANINGS = {
    "repetition": ("sweep",),
    "sweep": ("repetition",),
    "background": ("accidentals", "dark_counts"),
    "background_rate": ("accidental_rate", "dark_rate"),
    "counts": ("intensity",),
    "rate": ("intensity",),
}
_RIVALS = [
    {"counts", "rate", "power"},
    {"accidentals", "accidental_rate"},
    {"dark_counts", "dark_rate"},
]
_RIVALS += [{"phase", "step"}, set(SPECTRAL_AXES), set(SPECTRAL_LEVELS)]
_EXAMPLES = {
    "delay": "delay_ps or position_mm",
    "counts": "counts or rate",
    "duration": "duration_s",
}
_EXAMPLES |= {"wavelength": "wavelength_nm", "frequency": "frequency_thz"}
_BACKGROUND_WORDS = ("dark", "background", "bg", "bkg", "accid", "random")
_DERIVED = {"subtracted", "corrected", "net", "minus", "ratio", "sd", "std", "error", "err"}
_SCALES = {"gain", "attenuation", "attenuator", "efficiency", "multiplier", "factor", "nd", "od"}
_STATED_VALUE = re.compile(
    r'\W*([^\d:=,;\t"]{2,40})"?[:=,;\t]["\s]*([-+−]?\d[\d.,]*?(?:[eE][-+]?\d+)?)[\s,;"]*([^\d,;"]*)[\s,;"]*'
)


class Column(NamedTuple):
    index: int  # type: ignore[assignment]
    unit: str = ""


@dataclass(frozen=True)
class Part:
    """Columns of a table that make one list of measurements, and what all its rows share.

    `fields` are ports, counted from 1, and labels of sweeps or repetitions. `all_rows` are those
    of the table before any were dropped.
    """

    table: Table
    source: Source
    columns: Mapping[str, Column]
    fields: Mapping[str, Any]
    all_rows: np.ndarray

    @property
    def counted(self) -> Column:
        return self.columns.get("rate") or self.need("counts")

    @property
    def spare(self) -> list[int]:
        """The columns that are neither used nor ignored."""
        taken = [column.index for column in self.columns.values()]
        return self.table.others([*taken, *map(self.table.select, self.source.ignore)])

    def need(self, name: str) -> Column:
        if name in self.columns:
            return self.columns[name]
        table = self.table
        source, lacking, keys = self.source, _EXAMPLES.get(name, name), [name]
        if name in (names := _in_forms(source)) and not self.columns.keys() & names:
            lacking = " or ".join(source.kind.forms)
            keys = names
        settings = [column_setting(source, keys[0]), *(f"columns.{key}" for key in keys[1:])]
        remedy = "Add or rename a column" if any(table.header) else "Add a header"
        remedy += f", or point to it with {settings[0]}"
        remedy += f"; likewise {listing(settings[1:])}." if keys[1:] else "."
        if "rows" in self.source.kind.keys and len(table.header) >= len(table):
            remedy += ' For a bare matrix, set rows = "inputs" or rows = "outputs" there.'
        raise InputError(f"{table.name} has no column {lacking}. {table.contents()} {remedy}")


def _in_forms(source: Source) -> list[str]:
    """The quantities that the forms of a table name."""
    said = re.findall(r"\w+", re.sub(r"\(.*?\)", "", " ".join(source.kind.forms)))
    return [*dict.fromkeys(known.name for w in said if (known := meaning_in(source.kind, w)))]


def field_names(kind: Kind, *, in_file: bool = False) -> list[str]:
    """What the pattern of a column's name, or of a file's, may hold for this kind of table."""
    ports = kind.ports or ["input"] * ("input" in kind.keys)
    groups = [group for group in patterns.GROUPS if group in kind.columns]
    return [*ports, *groups, *["setting"] * (in_file and bool(kind.ports))]


def parse_fields(texts: Mapping[str, str], source: Source) -> dict[str, Any]:
    return {
        key: text if key in patterns.GROUPS else float(text) + 1 - source.first_port
        for key, text in texts.items()
    }


def meaning_in(kind: Kind, header: str) -> Meaning | None:
    found = kind.vocabulary.meaning(header)
    options = (found.name, *_SECOND_MEANINGS.get(found.name, ())) if found else ()
    name = next((option for option in options if option in kind.columns), None)
    return Meaning(name, found.unit) if found and name else None


def column_setting(source: Source, quantity: str) -> str:
    """How to tell a user to choose the column of this quantity."""
    if source.section:
        return f"the setting columns.{quantity}"
    keywords = dict.fromkeys(SPECTRAL_AXES, "axis") | dict.fromkeys(SPECTRAL_LEVELS, "column")
    return "the setting " + (keywords | {"delay": "position"}).get(quantity, quantity)


def stated_meaning(source: Source, key: str) -> Meaning:
    """What a key of the setting `columns` stands for."""
    found = meaning_in(source.kind, key)
    if found is None:
        raise InputError(
            f"{source.section or 'Settings'}: unknown key {quoted(key)} in columns. Use a column "
            f"name of {source.kind.name}.csv, such as {source.kind.columns[-1]}."
        )
    return found


def refuse_text_rows(table: Table, fault: str) -> None:
    """For tables in which a row that is left out would change the meaning of the rest."""
    for row in table.log.dropped.get(table.name, {}).get("text among the data", [])[:1]:
        raise table.error(f"row {row} {fault}. Correct it, or begin it with # if it is a note.")


def split_into_parts(table: Table, source: Source, fields: Mapping[str, Any]) -> list[Part]:
    """One part, or one for each column where ports or sweeps have a column each."""
    plain: dict[str, Column] = {}
    wide: dict[str, dict[tuple[tuple[str, Any], ...], Column]] = {}
    for key, given in source.columns.items():
        name, unit = stated_meaning(source, key)
        units = {*units_of(name), *source.kind.vocabulary.units_of(name)}
        if name in plain or name in wide:
            raise InputError(f"{source.section}: columns names {name} twice. Remove one.")
        if isinstance(given, list) or patterns.has_fields(given):
            wide[name] = {
                tuple(sorted(own.items())): _column(table, index, units, unit)
                for own, index in _several(table, source, given, fields)
            }
        else:
            plain[name] = _column(table, table.select(given), units, unit)
    taken = {c.index for c in plain.values()} | {c.index for g in wide.values() for c in g.values()}
    if len(taken) < len(plain) + sum(map(len, wide.values())):
        where = f"{source.section}: columns" if source.section else f"{table.name}: the choice"
        raise InputError(f"{where} uses a column twice. Correct it.")
    taken |= {table.select(column) for column in source.ignore}
    plain |= _by_header(table, source, taken, {*plain, *wide})
    if not wide:
        return [Part(table, source, plain, fields, table.rows)]
    keys = list(next(iter(wide.values())))
    if any(set(group) != set(keys) for group in wide.values()):
        fault = f"the columns of {' and '.join(wide)} are not for the same ports"
        raise table.error(f"{fault}. Give one of each for all.")
    own = [(plain | {name: wide[name][key] for name in wide}, dict(key)) for key in keys]
    return [Part(table, source, columns, {**fields, **more}, table.rows) for columns, more in own]


def _column(table: Table, index: int, units: Iterable[str], unit: str) -> Column:
    return Column(index, unit or unit_in(table.header[index], units))


def _several(
    table: Table, source: Source, given: Any, fields: Mapping[str, Any]
) -> Iterator[tuple[dict[str, Any], int]]:
    if isinstance(given, list):
        meant = _listed_fields(table, source, len(given), fields)
        return zip(meant, map(table.select, given), strict=True)
    tight = re.sub(r"\s", "", given)
    expression = patterns.compile_pattern(tight, field_names(source.kind), source.section)
    found = [
        (parse_fields(match.groupdict(), source), index)
        for index, header in enumerate(table.header)
        if (match := _matched(expression, re.sub(r"\s", "", header[:200])))
    ]
    if len({tuple(own.values()) for own, _ in found}) != max(len(found), 1):
        fault = "several columns have the same ports in" if found else "no column matches"
        raise table.error(f"{fault} {quoted(given)}. {table.contents()}")
    return iter(found)


def _matched(expression: re.Pattern[str], header: str) -> re.Match[str] | None:
    """A pattern need not repeat the unit in a header."""
    return expression.fullmatch(header) or expression.fullmatch(without_unit(header))


def _listed_fields(
    table: Table, source: Source, count: int, fields: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """What the columns of a list stand for, in turn."""
    for side in [side for side in ("output", "input") if side in field_names(source.kind)][:1]:
        return [{side: port} for port in source.ports_in_turn(side, count, table.name)]
    if source.output_pairs is None and (not source.has_pairs or "output_a" in fields):
        return [{"sweep": k + 1} for k in range(count)]
    if len(source.output_pairs or ()) != count:
        raise InputError(
            f"{source.section}: columns lists {count} columns, so output_pairs must list their "
            f"{count} pairs of outputs, such as [[1, 2], [1, 3]]."
        )
    return [{"output_a": a, "output_b": b} for a, b in source.output_pairs or ()]


def _by_header(
    table: Table, source: Source, taken: set[int], stated: set[str]
) -> dict[str, Column]:
    """The other columns, by their headers. Those that are not understood are reported."""
    found: dict[str, Column] = {}
    unknown = []
    for index in table.others(taken):
        known = meaning_in(source.kind, table.header[index])
        if known is None or _rivals(known.name) & stated or holds_singles(table, index):
            unknown.append(index)
        elif table.is_empty(index):
            table.note(f"{table.label(index)} is empty")
        elif clash := _rivals(known.name) & set(found):
            other = clash.pop()
            loser = _less_apt(table, source, {other: found[other].index}, (known.name, index))
            unknown.append(loser)
            if loser != index:
                del found[other]
                found[known.name] = Column(index, known.unit)
        else:
            found[known.name] = Column(index, known.unit)
    for index in unknown:
        _report_unused(table, source, index, stated | set(found))
    return found


def holds_singles(table: Table, index: int) -> bool:
    """Whether a column such as "Detector 1" has that detector's counts, and not a port's number."""
    if name_of(table.header[index]) not in SCAN_PORTS or not table.is_numeric(index):
        return False
    values = table.numbers(index, whole=True)
    return bool(np.unique(values).size > 3 and np.mean(values > MAX_MODES) > 0.5)


def may_be_duration(table: Table, index: int) -> bool:
    """Whether a column of unknown meaning has times that differ, and do not run as a clock's do."""
    header = table.header[index]
    if (
        meaning(header)
        or not may_be_time(re.sub(r"\w\(t\)", "", header))
        or not table.is_numeric(index)
    ):
        return False
    try:
        times = table.numbers(index).clip(max=1e100)
    except InputError:
        return False
    if not times.min() > 0 or times.max() < 1.05 * times.min():
        return False
    steps = np.diff(times)
    return bool(np.mean(steps > 0) < 0.6 and ((steps < 0).any() or np.count_nonzero(steps) < 3))


def _rivals(name: str) -> set[str]:
    return next((group for group in _RIVALS if name in group), {name})


def _less_apt(table: Table, source: Source, first: dict[str, int], second: tuple[str, int]) -> int:
    """Of two columns for one quantity, the one to ignore, if that is beyond doubt."""
    both = [*first.items(), second]
    is_scan = "delay" in source.kind.columns

    def aptness(name: str, index: int) -> tuple[bool, ...]:
        text = squashed(table.header[index])
        is_other_count = "single" in text if is_scan else text.startswith(("coin", "cc"))
        is_row_number = len(text) < 2 or text in ("step", "steps")
        return name != "power", not is_other_count, not is_row_number, name not in ("rate", "step")

    ranks = [aptness(*option) for option in both]
    if ranks[0] == ranks[1]:
        remedy = f"choose one with {column_setting(source, second[0])}"
        if source.section:
            remedy = "name the one to skip with the setting ignore"
        rivals = f"{table.label(both[0][1])} and {table.label(second[1])}"
        raise table.error(f"{rivals} both give the {second[0]}. Remove one, or {remedy}.")
    return both[ranks[1] < ranks[0]][1]


def _report_unused(table: Table, source: Source, index: int, present: set[str]) -> None:
    refuse_several(table, index)
    header, label = table.header[index], table.label(index)
    absent = [name for name in source.kind.columns if not _rivals(name) & present]
    absent = [
        name for name in absent if not source.is_pair(name) and name not in source.kind.spellings
    ]
    remedy = f"or skip it with the setting ignore = [{index + 1}]"
    known = meaning(header)
    close = None if known else resembles(header, absent)
    if not source.section:  # a spectrum on its own, whose columns are chosen and not skipped
        remedy = f"or name the spectrum's column with {column_setting(source, 'intensity')}"
        close = None if source.columns else close
    is_spectrum = "wavelength" in source.kind.columns
    if close and not source.columns and not (is_spectrum and len(table.header) == 2):
        meant = _EXAMPLES.get(close, close)
        needs = f" The table needs {' or '.join(source.kind.forms)}." * (close in _in_forms(source))
        fault = f"{label} is not understood, but resembles {meant}.{needs}"
        raise table.error(f"{fault} Rename it, {remedy}.")
    if not header and table.is_empty(index):
        return
    is_index = table.is_index(index)
    is_complete = present & set(SPECTRAL_AXES) and present & set(SPECTRAL_LEVELS)
    if is_spectrum and not is_index and not is_complete:
        return  # it may yet be taken, since a spectrum's two columns need no names
    table.note(f"{label} {'numbers the rows' if is_index else 'is not used'}")
    is_harmless = is_index or not header or header.startswith("Unnamed") or known == ("remark", "")
    if role := _possible_role(table, source, index, present):
        raise table.error(
            f"{label} may be {role[0]}, which would change the result. If so, {role[1]}; if not, "
            f"skip it with the setting ignore = [{index + 1}]."
        )
    if close or (not is_harmless and not source.columns and table.is_numeric(index)):
        message = f"{table.name}: {label} is not used."
        table.log.warn("ignored_column", message, f"Rename it if it matters, {remedy}.")


def _possible_role(
    table: Table, source: Source, index: int, present: set[str]
) -> tuple[str, str] | None:
    """What an unused column may be that the readings depend on, and how to say that it is."""
    said, columns = set(words(table.header[index])), source.kind.columns
    key = next((name for name in ("dark_counts", "accidentals") if name in columns), "")
    if not key or said & _DERIVED or not table.is_numeric(index):
        return None
    values = np.unique(table.text(index))
    is_given = {*_rivals(key), "accidentals_far"} & present or getattr(source, key) is not None
    is_own = not (key == "accidentals" and any(word.startswith("dark") for word in said))
    short = {"offset", "zero"} if key == "dark_counts" else {"acc"}
    is_background = any(
        re.sub(r"\d", "", w) in short or w.startswith(_BACKGROUND_WORDS) for w in said
    )
    if is_background and is_own and not is_given and any(re.search("[1-9]", v) for v in values):
        return "a background in the readings", f"point to it with {column_setting(source, key)}"
    is_timed = "duration" in present or source.duration_s is not None or "power" in present
    if "duration" in columns and not is_timed and may_be_duration(table, index):
        return "the counting time", "name it duration_s"
    if said & _SCALES and values.size > 1:
        return "a factor in the readings", "apply it to them"
    return None


def with_stated_background(part: Part) -> Part:
    """A line such as "Dark counts: 200" counts as a column with that value in every row."""
    table, source = part.table, part.source
    for row, line in table.captions:
        found = _STATED_VALUE.fullmatch(line[:200])
        known = (
            meaning_in(source.kind, header := f"{found[1]} {found[3]}".strip()) if found else None
        )
        key = next(
            (k for k in ("dark_counts", "accidentals") if known and known.name in _rivals(k)), ""
        )
        if not (found and known and key) or not re.search("[1-9]", found[2]):
            continue
        if _rivals(key) & set(part.columns) or getattr(source, key) is not None:
            continue
        if sum(squashed(text).startswith(squashed(found[1])) for _, text in table.captions) > 1:
            fault = f"row {row} and others state a background, but not for which rows"
            raise table.error(f"{fault}. Give it as a column, or with the setting {key}.")
        cells = np.full(len(table), found[2], TEXT)
        table = replace(table, header=(*table.header, header), columns=(*table.columns, cells))
        table.note(f"row {row} gives the background of every reading")
        column = Column(len(table.header) - 1, known.unit)
        part = replace(part, table=table, columns={**part.columns, known.name: column})
    return part

"""The column `setting`, which any table of measurements may have."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import Decimal

import numpy as np

from bayeschar.base.messages import InputError
from bayeschar.io.readers.source import Input, Source
from bayeschar.io.tables import numbers
from bayeschar.io.tables.headers import squashed
from bayeschar.io.tables.log import listed, nearest
from bayeschar.io.tables.table import Table

SETTING = "setting"
_HEADERS = [
    before + SETTING + after
    for before in ("", "heater", "chip")
    for after in ("", "s", "id", "no", "nr", "number", "index", "name", "label")
]
_ERROR = re.compile(r"#[A-Z/0]+[!?]")  # a spreadsheet's, such as #DIV/0!
_MISSPELT = 0.85  # the likeness from which a header is taken for a slip


class SeveralSettings(InputError):
    """The tables hold more than the one setting that an `Experiment` can."""


def setting_column(table: Table, source: Source) -> int | None:
    """The column that the manifest names as the setting, or else the one whose header says so."""
    if SETTING in source.columns:
        return table.select(source.columns[SETTING])
    named = [*source.ignore, *source.columns.values()]
    taken = {squashed(str(each)) for one in named for each in np.ravel(np.array(one, object))}
    headers = {k: squashed(table.header[k]) for k in table.others()}
    free = {k: text for k, text in headers.items() if not {text, str(k + 1)} & taken}
    found = [k for k, text in free.items() if text in _HEADERS and not table.is_empty(k)]
    if len(found) > 1:
        both = " and ".join(map(table.label, found[:2]))
        raise table.error(f"{both} both give the setting. Remove one.")
    for k, text in free.items():
        if not found and text not in _HEADERS and nearest(text, [SETTING], _MISSPELT):
            raise table.error(
                f"{table.label(k)} is not understood, but resembles {SETTING}. Rename it, or skip "
                f"it with the setting ignore = [{k + 1}]."
            )
    return found[0] if found else None


def setting_labels(table: Table, column: int) -> np.ndarray:
    """Each row's label, as text. Those that a spreadsheet may have made of one number are one."""
    labels, codes = np.unique(table.text(column), return_inverse=True)
    given = labels.tolist()
    is_void = [(numbers.is_missing(t) and t.lower() != "none") or _ERROR.match(t) for t in given]
    table.refuse(
        column, np.array(is_void, bool)[codes], "is blank or missing. Name a setting in every row."
    )
    plain = [plain_label(label) for label in given]
    spellings = Counter(label for label in plain if "." in label)
    complaint = "is another row's number, spelt differently. Spell them alike, or rename one."
    table.refuse(column, np.array([spellings[label] > 1 for label in plain])[codes], complaint)
    return np.array(plain)[codes]


def plain_label(label: str) -> str:
    """The text "3" for "03", "3.0" and "3E+00"; "2.5" for "2,50"; and any other as it is."""
    text = numbers.plain(label).replace(",", ".")
    if re.fullmatch(r"[-+]?[0-9]{1,20}(\.[0-9]{0,20})?(e[-+][0-9]{1,2})?", text):
        return format(Decimal(text).normalize(), "f")
    return label


def split_by_setting(table: Table, source: Source, fields: dict) -> Iterator[Input]:
    """A table for each setting, in order of appearance. Its `fields` hold the label."""
    if not source.kind.ports or (column := setting_column(table, source)) is None:
        named = {SETTING: plain_label(fields[SETTING])} if SETTING in fields else {}
        yield table, source, fields | named
        return
    labels, others = setting_labels(table, column), dict(source.columns)
    if SETTING in fields:
        complaint = "is not the one that the file's name gives. Correct one of them."
        table.refuse(column, labels != plain_label(fields[SETTING]), complaint)
    others.pop(SETTING, None)
    source = replace(source, columns=others, ignore=[*source.ignore, column + 1])
    for label in dict.fromkeys(labels.tolist()):
        yield table.take(labels == label), source, fields | {SETTING: label}


def refuse_several(table: Table, column: int) -> None:
    """For a table that cannot be split, whose rows at different settings would be merged."""
    if squashed(table.header[column]) in _HEADERS and len(np.unique(table.text(column))) > 1:
        raise table.error(
            f"{table.label(column)} has more than one setting, and only one can be used here. Keep "
            "the rows of one, or remove the column."
        )


def at_one_setting(inputs: Iterable[Input], seen: dict[str, str]) -> Iterator[Input]:
    """`inputs`, if they and the labels `seen` so far name one setting at most."""
    for table, source, fields in inputs:
        if SETTING in fields:
            seen.setdefault(fields[SETTING], table.name)
        if len(seen) > 1:
            raise SeveralSettings(
                f"{listed(dict.fromkeys(seen.values()))}: there are rows at more than one setting "
                f"({listed(seen)}), and only one can be used here. Keep the rows of one."
            )
        yield table, source, fields


def by_label(inputs: Iterable[Input]) -> dict[str, list[Input]]:
    """The tables of each setting, where there are several."""
    found: dict[str, list[Input]] = {}
    for table, source, fields in inputs:
        if SETTING not in fields:
            raise table.error(
                f"it has no column {SETTING}, but the chip was measured at several. Add one, to "
                "say at which each row was taken."
            )
        found.setdefault(fields[SETTING], []).append((table, source, fields))
    return found

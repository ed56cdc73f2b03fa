"""Reading ``events.csv``, with one row for each event or for each tallied pattern."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from bayeschar.base.limits import MAX_COUNTS, MAX_MODES, MAX_ROWS
from bayeschar.base.messages import InputError
from bayeschar.io.readers.patterns import port_lists
from bayeschar.io.readers.source import located
from bayeschar.io.tables.headers import PICOSECONDS, squashed
from bayeschar.io.tables.log import Log, nearest
from bayeschar.io.tables.stream import TextStream
from bayeschar.io.tables.table import Table, frame_table
from bayeschar.optics import Block
from bayeschar.scattershot.tally import Tally, mask_of, ports_of

_KEYS = ["delay_1_ps", "delay_2_ps", "repetition", "heralds", "outputs"]
_COLUMNS = (
    "The columns are delay_1_ps and delay_2_ps, for the first two inputs in use, heralds and "
    "outputs; optional counts, repetition."
)
_READ = re.compile(r"delay[12][fpn]?s|heralds?|outputs?|repetition")
_MAX_PATTERNS = 5 * MAX_ROWS  # each is held in memory
_CLOCK_FALLS = 0.1  # a clock or a running number falls in fewer rows than this; counts, in half
_EVEN_TALLY = 4  # in a real list, the commonest pattern outnumbers the median one by far more
_MISSPELT = 0.65  # the likeness from which a header is taken for a slip, as "cuonts" is
_HEADERS = ("heralds", "herald", "outputs", "delay1ps")


def read_events(source: Path | pd.DataFrame, log: Log) -> Tally:
    """The events of a file of any length, or of a DataFrame with the same columns."""
    name = str(source) if isinstance(source, Path) else "events"
    total, unknown = None, ""
    for table, copies in _tables(source, log):
        rows = pd.concat([total, _rows(table, copies)])
        unknown = unknown or _possible_counts(table)
        total = rows.groupby(_KEYS, as_index=False, sort=False).sum()
        if len(total) > _MAX_PATTERNS:
            raise InputError(
                f"{name} has over {_MAX_PATTERNS:,} different rows. Give each setting's nominal "
                "delay rather than a reading for every event."
            )
    if total is None or not total.counts.any():
        raise InputError(f"{name} holds no events. Check that it is the right file.")
    _check_counts(name, total.counts.to_numpy(), unknown, log)
    (heralds, lit), (outputs, watched) = (_in_use(total[side].to_numpy()) for side in _KEYS[3:])
    with located(name):
        block = Block.of(watched, lit)
    return Tally(
        block=block,
        delays_ps=total[_KEYS[:2]].to_numpy(),
        repetition=total.repetition.to_numpy(),
        heralds=heralds,
        outputs=outputs,
        counts=total.counts.to_numpy(),
    )


def _in_use(masks: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Masks over all ports as masks over those that they name, and those ports."""
    ports = ports_of(np.bitwise_or.reduce(masks), range(1, MAX_MODES + 1))
    bits = ((masks >> (port - 1) & 1) << place for place, port in enumerate(ports))
    return sum(bits, np.zeros_like(masks)), ports


def _possible_counts(table: Table) -> str:
    """With no column `counts`, the label of an unread one that is no clock or running number."""
    if _optional(table, "counts") is not None:
        return ""
    for k, header in enumerate(table.header):
        if not _READ.fullmatch(squashed(header)) and table.is_numeric(k):
            with suppress(InputError):
                values = table.numbers(k, whole=True)
                if (values % 1 == 0).all() and np.mean(np.diff(values) < 0) > _CLOCK_FALLS:
                    return table.label(k)
    return ""


def _check_counts(name: str, counts: np.ndarray, unknown: str, log: Log) -> None:
    advice = "If it says how often each row happened, name it counts; if not, remove it."
    if unknown and counts.max() <= _EVEN_TALLY * np.median(counts):
        raise InputError(
            f"{name} has no column counts, and its patterns stand there about equally often, as "
            f"in a tally. Its {unknown} is not understood. {advice}"
        )
    if unknown:
        log.warn("ignored_column", f"{name}: {unknown} is not used; each row is one event.", advice)
    if (counts != counts.round()).any():
        message = f"{name}: the counts are not whole. Error bars assume raw counts."
        log.warn("fractional_counts", message, "Multiply rates by their counting time.")


def _tables(source: Path | pd.DataFrame, log: Log) -> Iterator[tuple[Table, np.ndarray | int]]:
    """Tables of distinct rows, with how often each row stands in the file."""
    if not isinstance(source, Path):
        yield frame_table(source, "events", log), 1
        return
    stream = TextStream.open(source, _HEADERS, log)
    # Some programs leave out the delimiter before an empty last cell.
    least = len(stream.header) - (squashed(stream.header[-1]) == "outputs")
    for first, lines in stream.blocks():
        row_of = dict(zip(reversed(lines), range(first + len(lines) - 1, 0, -1), strict=False))
        copies = Counter(lines)
        table = stream.table(list(copies), [row_of[line] for line in copies], least)
        if len(table):
            yield table, np.array([copies[lines[row - first]] for row in table.rows])


def _rows(table: Table, copies: np.ndarray | int) -> pd.DataFrame:
    columns = {f"delay_{port}_ps": _delays(table, port) for port in (1, 2)}
    columns |= {name: _masks(table, name) for name in ("heralds", "outputs")}
    counts, repetition = _optional(table, "counts"), _optional(table, "repetition")
    labels = np.ones(len(table)) if repetition is None else table.text(repetition).astype(object)
    if repetition is not None and table.is_numeric(repetition):
        labels = _filled(table, repetition, "is missing. Give the repetition's number.")
    weights = np.ones(len(table))
    if counts is not None:
        weights = _filled(table, counts, "is missing. Give a count, or remove the row.", True)
        wrong = (weights < 0) | (weights > MAX_COUNTS)
        table.refuse(counts, wrong, f"is not a count from 0 to {MAX_COUNTS:g}.")
    return pd.DataFrame(columns | {"repetition": labels, "counts": weights * copies})


def _optional(table: Table, name: str) -> int | None:
    """A misspelt `counts` must not make every row count once."""
    column = table.find(name, name.removesuffix("s"))
    for k, header in enumerate(table.header if column is None else ()):
        if nearest(word := squashed(header), [name], _MISSPELT) and not _READ.fullmatch(word):
            raise InputError(f"{table.name}: {table.label(k)} is unknown. Did you mean {name}?")
    return column


def _missing_column(table: Table, name: str) -> InputError:
    return InputError(f"{table.name} has no column {name}. {table.contents()} {_COLUMNS}")


def _filled(table: Table, column: int, complaint: str, whole: bool = False) -> np.ndarray:
    values = table.numbers(column, whole=whole)
    table.refuse(column, np.isnan(values), complaint)
    return values


def _delays(table: Table, port: int) -> np.ndarray:
    for unit, picoseconds in PICOSECONDS.items():
        if (column := table.find(f"delay_{port}_{unit}")) is not None:
            complaint = "is missing. Give both delay settings in every row, also the one at rest."
            return _filled(table, column, complaint) * picoseconds + 0.0
    raise _missing_column(table, f"delay_{port}_ps")


def _masks(table: Table, name: str) -> np.ndarray:
    column = table.find(name, name.removesuffix("s"))
    if column is None:
        raise _missing_column(table, name)
    lists, code = port_lists(table, column)
    return np.array([mask_of(set(ports)) for ports in lists], np.uint64)[code]

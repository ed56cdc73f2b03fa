"""A kind of table, and the settings with which some files of that kind are read."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from bayeschar.base.limits import MAX_COLUMNS, MAX_COUNTS, MAX_MODES
from bayeschar.base.messages import InputError
from bayeschar.io.readers.vocabulary import LAB, SCAN_PORTS, Spellings, meanings_of
from bayeschar.io.tables import advice
from bayeschar.io.tables.headers import Meaning, Vocabulary, squashed
from bayeschar.io.tables.log import Log, quoted
from bayeschar.io.tables.reader import parse_table
from bayeschar.io.tables.request import Options, Request
from bayeschar.io.tables.table import Table
from bayeschar.io.tables.text import read_bytes
from bayeschar.optics import Block

TOML = "experiment.toml"
Columns = dict[str, np.ndarray]
Input = tuple[Table, "Source", Mapping[str, Any]]
"""A table, how to read it, and the ports or sweep that its file's name gives."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Kind:
    """All that `load`, `save` and `bayeschar check` know of one kind of table."""

    name: str  # of its file, without the suffix, and of its section of the TOML file
    part: str  # the field of the experiment that it fills
    ports: tuple[str, ...] = ()  # the columns of ports that it needs
    quantities: tuple[str, ...]  # its other columns; those in `vocabulary` have many spellings
    spellings: Spellings = field(default_factory=dict)  # those that hold in this table alone
    keys: tuple[str, ...] = ()  # the fields of `Source` in its section, beyond those of any table
    aliases: tuple[str, ...] = ()  # other names for its file
    read: Callable[[Iterable[Input]], Any]  # the part, from its tables
    write: Callable[[Any, Block], Columns]  # the reverse
    describe: Callable[[Any, Block], Iterable[str]]  # its lines in `bayeschar check`
    copies: tuple[str, ...] = ()  # saved columns in which equal rows would be read as copies
    required: tuple[str, ...] = ()  # columns that are saved even if they are blank throughout
    forms: tuple[str, ...] = ()  # the columns of which it needs one, as a message lists them
    optional: tuple[str, ...] = ()  # the columns that a row may leave out at its end
    is_entry: Callable[[list[str]], bool] | None = None  # see `Vocabulary`

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.ports, *self.quantities)

    @cached_property
    def vocabulary(self) -> Vocabulary:
        own = {(squashed(c), ""): Meaning(c) for c in self.columns if not LAB.units_of(c)}
        own |= meanings_of(self.spellings)
        meanings, optional = {**LAB.meanings, **own}, LAB.optional.union(self.optional)
        return replace(LAB, meanings=meanings, optional=optional, is_entry=self.is_entry)

    def of(self, experiment: object) -> Any:
        """Its part of an experiment, which is None or empty if there is none."""
        return attrgetter(self.part)(experiment)


@dataclass(frozen=True, kw_only=True)
class Source(Options):
    """One `section` of the TOML file, or a reader's keywords; docs/lab-files.md has every key.

    `modes` is the chip's stated size, and `block` has the singles' ports once those are read.
    """

    kind: Kind
    section: str = ""
    modes: int | None = None
    block: Block | None = None
    file: str | None = None
    first_port: int = 1
    columns: dict[str, Any] = field(default_factory=dict)
    ignore: list[str | int] = field(default_factory=list)
    input: int | None = None
    inputs: list[int] | None = None
    outputs: list[int] | None = None
    input_pairs: list[list[int]] | None = None
    output_pairs: list[list[int]] | None = None
    rows: str | None = None
    axes: list[str] | None = None
    duration_s: float | None = None
    accidentals: float | None = None
    dark_counts: float | None = None
    subtracted: bool = False
    keep_duplicates: bool = False
    passes: float = 1
    unit: str | None = None
    step: float | None = None
    percent: bool | None = None
    sigma: float | None = None
    quantity: str | None = None
    dark: float | None = None

    def __post_init__(self) -> None:
        def require(keys: str, holds: Callable[[Any], object], wanted: str) -> None:
            for key in keys.split():
                if (value := getattr(self, key)) is not None and not holds(value):
                    where = f"{self.section}: " if self.section else "The setting "
                    raise InputError(f"{where}{key} must be {wanted}; got {quoted(value)}.")

        require("duration_s passes step sigma", lambda v: 0 < v < MAX_COUNTS, "a positive number")
        require("accidentals", lambda v: 0 <= v < MAX_COUNTS, "a count, 0 or more")
        require("dark_counts", lambda v: abs(v) < MAX_COUNTS, "a count or a power")
        require("first_port", lambda v: v in (0, 1), "0 or 1")
        require("modes", lambda v: 2 <= v <= MAX_MODES, f"from 2 to {MAX_MODES}")
        require("decimal", lambda v: v in (".", ","), '"." or ","')
        require("delimiter", lambda v: len(v) == 1 and v not in '"\r\n', "one character")
        require("rows", lambda v: v in ("inputs", "outputs"), '"inputs" or "outputs"')
        require("rows", lambda v: not self.axes, "left out where axes are given")
        require("file", lambda v: v and "\0" not in v, "a file's name")
        require("input", _is_port, "a port, from 1")
        require("ignore", _are_columns, "a list of columns")
        require("columns", lambda v: all(map(_are_chosen, v.values())), "headers or column numbers")
        require("axes", lambda v: all(isinstance(axis, str) for axis in v), "a list of names")
        require("input_pairs output_pairs", _are_pairs, "pairs of ports, such as [[1, 2], [1, 3]]")
        for side in filter(self.is_pair, ("input", "output")):
            require(f"{side}s", is_pair, "two ports from 1, such as [1, 2]")
        require("inputs outputs", _are_ports, "different ports from 1, such as [1, 3, 5]")

    @classmethod
    def from_keywords(cls, kind: Kind, keywords: Mapping[str, Any]) -> "Source":
        """From the arguments of a function that reads one file. Those that are no key are left."""
        return cls(
            kind=kind, **{f.name: keywords[f.name] for f in fields(cls) if f.name in keywords}
        )

    @property
    def has_pairs(self) -> bool:
        return self.kind.ports == SCAN_PORTS

    def is_pair(self, side: str) -> bool:
        """Whether a measurement has two ports on this side."""
        return f"{side}_a" in self.kind.ports

    def parse(self, data: bytes, name: str, log: Log) -> Table:
        given = (g if isinstance(g, list) else [g] for g in self.columns.values())
        wanted = tuple(column for each in given for column in each if isinstance(column, str))
        return parse_table(data, Request(name, log, self.kind.vocabulary, self, wanted))

    @advice.refusals_worded(advice.as_keywords)
    def read(self, path: str | Path) -> Table:
        """The table in a file on its own."""
        return self.parse(read_bytes(Path(path), str(path)), str(path), Log())

    @property
    def stated_ports(self) -> dict[str, float]:
        ports: dict[str, float] = {} if self.input is None else {"input": self.input}
        for side in filter(self.is_pair, ("input", "output")):
            ports |= zip((f"{side}_a", f"{side}_b"), getattr(self, f"{side}s") or (), strict=False)
        return ports

    def ports_in_turn(self, side: str, count: int, file: str) -> list[int]:
        """The ports that `count` unlabelled rows, columns or layers stand for."""
        stated = None if self.is_pair(side) else getattr(self, f"{side}s")
        if count > MAX_MODES:
            raise InputError(f"{file} has {count:,} {side} ports, and the limit is {MAX_MODES}.")
        if stated and len(stated) != count:
            raise InputError(
                f"{file} has {count} {side}s, but the setting {side}s lists {len(stated)}. "
                "Correct the list, or check which way round the file is."
            )
        known = stated or getattr(self.block, f"{side}s", ())
        return list(known if len(known) == count else range(1, count + 1))


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put a place before the message of an error that knows nothing of files."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def _is_port(value: object) -> bool:
    return type(value) is int and 1 <= value <= MAX_MODES


def _are_ports(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) and all(map(_is_port, value))
    return is_list and 2 <= len(value) == len(set(value))


def is_pair(value: Any) -> bool:
    return _are_ports(value) and len(value) == 2


def _are_pairs(pairs: list[Any]) -> bool:
    return 0 < len(pairs) <= MAX_COLUMNS and all(map(is_pair, pairs))


def _are_columns(values: list[Any]) -> bool:
    return all(type(value) in (str, int) for value in values)


def _are_chosen(value: Any) -> bool:
    return _are_columns(value if isinstance(value, list) and value else [value])

"""What every reader is told: the file's name, its possible columns, and the user's options."""

from dataclasses import dataclass

from bayeschar.base.limits import MAX_ROWS
from bayeschar.base.messages import InputError
from bayeschar.io.tables.headers import Vocabulary
from bayeschar.io.tables.log import Log


@dataclass(frozen=True, kw_only=True)
class Options:
    """What settles an ambiguous file; see `bayeschar.io.read_table`."""

    sheet: str | int | None = None
    variable: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class Request:
    """One file to read. The `vocabulary` tells its header from its other lines.

    `wanted` are the columns that the user has named, which in a file of arrays are variables.
    """

    name: str
    log: Log
    vocabulary: Vocabulary
    options: Options = Options()
    wanted: tuple[str, ...] = ()

    def note(self, text: str) -> None:
        self.log.note(self.name, text)


def too_large(name: str, limit: str, remedy: str = "Check that it is the right file") -> InputError:
    return InputError(f"{name} is too large: the limit is {limit}. {remedy}.")


def check_rows(name: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise too_large(name, f"{MAX_ROWS:,} rows", "Check the file, or sum repeated points")


def no_numbers(name: str) -> InputError:
    return InputError(f"{name} holds no rows of numbers. Check that it is the right file.")

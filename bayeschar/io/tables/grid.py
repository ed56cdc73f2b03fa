"""The sniffer: where among rows of cells the data begin, and which row names their columns."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, zip_longest

from bayeschar.base.limits import MAX_CELLS, MAX_COLUMNS, MAX_TEXT_ROWS
from bayeschar.base.messages import InputError
from bayeschar.io.tables.log import quoted
from bayeschar.io.tables.numbers import is_missing, is_number
from bayeschar.io.tables.request import Request, no_numbers, too_large
from bayeschar.io.tables.units import POWERS, has_suffix, symbol, unit_of

COMMENT = re.compile(r"""\s*"?(#(?!N/A|DIV|VALUE|REF|NUM|NAME)|%|//|!)+\s?""")

_HEADER_REACH = 30  # rows above the data; instruments list their settings farther up
_TOP_ROWS = 60  # all of which are sampled, since a header is among them
_START_OF_DATA = re.compile(r"\W*(begin|start)\b[\w ]*data\W*$|\W*\[data\]\W*$", re.IGNORECASE)
_SWITCH = re.compile(r"yes|no|true|false|on|off|enabled|disabled|none", re.IGNORECASE)


@dataclass(frozen=True)
class UsualRow:
    """How wide the usual row of data is, and where it has numbers."""

    width: int
    numeric: tuple[int, ...]

    def fits(self, cells: list[str]) -> bool:
        return len(cells) > self.numeric[-1] and all(is_number(cells[k]) for k in self.numeric)


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a sheet, each cut into cells only when it is asked for."""

    request: Request
    length: int
    cells: Callable[[int], list[str]]
    line: Callable[[int], str]
    as_names: Callable[[int], Iterable[list[str]]]  # ways to cut a row into names, likeliest first
    delimiter: str = ""
    # A short cut: the cells of a range of rows if each is a full row of plain numbers, else none.
    plain_cells: Callable[[range, int], list[str]] = field(default=lambda span, width: [])
    ends_whole: bool = True  # false where the last line has no end, and so may be cut off

    def trimmed(self, row: int) -> list[str]:
        return trim(self.cells(row))

    def known(self, cells: list[str]) -> int:
        return self.request.vocabulary.count(cells)

    def check_size(self, width: int, length: int) -> None:
        if width > MAX_COLUMNS or width * length > MAX_CELLS:
            limit = f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells"
            raise too_large(self.request.name, limit, "Remove the columns that are not needed")

    @cached_property
    def usual(self) -> UsualRow:
        sample = []
        for row in sample_rows(self.length):
            sample.append(self.trimmed(row))
            self.check_size(len(sample[-1]), 1)
        names = next((k for k, cells in enumerate(sample[:_TOP_ROWS]) if self.known(cells) > 1), -1)
        # With no header to go by, a long list of settings must not outvote a short table.
        for part, power in ((sample[names + 1 :], 0 if names >= 0 else 2), (sample, 2)):
            votes: Counter[UsualRow] = Counter()
            for cells in part:
                numeric = tuple(k for k, cell in enumerate(cells) if is_number(cell))
                if numeric and not COMMENT.match(cells[0]):
                    votes[UsualRow(len(cells), numeric)] += len(numeric) ** power
            if votes:
                return votes.most_common(1)[0][0]
        for cell in (cell for cells in sample for cell in cells if has_suffix(cell)):
            raise InputError(
                f"{self.request.name} has no row of bare numbers, but cells such as "
                f"{quoted(cell)}. Give their unit in the header instead."
            )
        raise no_numbers(self.request.name)

    def is_setting(self, cells: list[str]) -> bool:
        """Whether these are the words of a line such as "Dark spectrum: yes", and not names."""
        bare = [re.sub(r"[(\[][^()\[\]]*[)\]]", "", cell[:200]).strip() for cell in cells]
        keys = [cell.endswith((":", "=")) for cell in bare]
        if (any(keys[:-1]) and not keys[-1]) or _SWITCH.fullmatch(re.split("[:=] ?", bare[-1])[-1]):
            return True
        known = self.request.vocabulary
        return len(cells) == 2 and is_number(cells[1]) and known.name_of(cells[0]) in known.settings


def sample_rows(length: int) -> Sequence[int]:
    """The first rows, where a header is, and some from all over."""
    return sorted({*range(min(length, _TOP_ROWS)), *range(0, length, length // 120 + 1)})


def trim(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_header(grid: Grid) -> tuple[list[str], list[int], int]:
    """The names; their rows, which are two if the units have their own; and the next row.

    Without a header, that is the first row of data.
    """
    first, width = _first_data_row(grid), grid.usual.width
    above = [row for row in range(max(first - _HEADER_REACH, 0), first) if grid.trimmed(row)]
    worded = [row for row in above if re.search(r"\w", grid.line(row))]
    marker = max((row for row in worded if _START_OF_DATA.match(grid.line(row)[:200])), default=-1)
    worded = [row for row in worded if row != marker]
    options = []
    for row in worded:
        for rank, names in enumerate(map(trim, grid.as_names(row))):
            names = _without_side_notes(grid, names)
            hits, lead = grid.known(names), names[grid.usual.numeric[0] :][:1]
            if not lead or is_number(lead[0]) or (not hits and _is_damaged_row(names)):
                continue
            is_blank_last = not rank and grid.usual.numeric[-1] < len(names) < len(grid.cells(row))
            exact = len(names) == width or (is_blank_last and len(grid.cells(row)) == width)
            if any(word == "in" and symbol(unit) for word, unit in pairwise(names)):
                continue  # a title such as "powers in dBm" may have a word for each column
            if grid.is_setting(names) or (row < marker and not (exact and hits > 1)):
                continue
            is_near = row in worded[-2:] and (hits or (rank < 3 and row == worded[-1]))
            if (hits > 1 and 2 * hits >= len(names)) or (exact and is_near):
                is_sound, is_last = not _is_damaged_row(names), row == worded[-1] and not rank
                is_plain = hits > 1 or (hits > 0 and exact and is_sound and is_last)
                merit = is_plain, exact, is_sound, hits, row, -rank
                options.append((merit, row, names))
    if not options:
        return [], [], first
    _, row, names = max(options)
    if row != worded[0] and _are_units(names):
        upper = worded[worded.index(row) - 1]
        own = trim(next(iter(grid.as_names(upper))))
        fits = upper > marker and len(names) <= len(own) == width
        if fits and not grid.is_setting(own) and not any(map(is_number, own)):
            row, names = upper, own
    if len(names) < width <= len(grid.cells(row)) == len(grid.cells(first)):
        names += [""] * (width - len(names))
    for below in worded[worded.index(row) + 1 :][:1]:
        units = grid.trimmed(below)
        has_units = any(map(symbol, units)) and not any(map(is_number, units))
        if has_units and len(units) <= len(names):
            pairs = zip_longest(names, units, fillvalue="")
            return [_with_unit(grid.request, *pair) for pair in pairs], [row, below], below + 1
    return names, [row], row + 1


def _first_data_row(grid: Grid) -> int:
    """The first usual row, unless it is a stray one, such as a date, above the header."""
    found: list[int] = []
    for row in range(min(grid.length, MAX_TEXT_ROWS)):
        cells = grid.trimmed(row)
        if grid.usual.fits(cells) and not COMMENT.match(cells[0]):
            found.append(row)
        elif grid.known(cells) > 1 and found:
            above = range(max(found[0] - _HEADER_REACH, 0), found[0])
            found = found if any(grid.known(grid.trimmed(k)) > 1 for k in above) else []
        plain = sum(all(map(is_number, filter(None, grid.trimmed(k)))) for k in found)
        if plain == 3 or len(found) == 10:  # too many to be strays
            break
    if not found:
        raise no_numbers(grid.request.name)
    first = found[0]
    while first and _has_gaps(grid.trimmed(first - 1), grid.usual.width):
        first -= 1
    return first


def _are_units(cells: list[str]) -> bool:
    """Whether a row such as "[nm]; [counts]" holds only the units of the names above it."""
    are_bracketed = [cell.startswith(("[", "(")) and cell.endswith(("]", ")")) for cell in cells]
    return all(are_bracketed) and any(map(symbol, cells))


def _without_side_notes(grid: Grid, cells: list[str]) -> list[str]:
    """A spreadsheet often has sums and remarks beyond an empty column."""
    width = grid.usual.width
    is_apart = len(cells) > width and cells[width - 1] and not cells[width]
    has_names = grid.known(cells[width:]) and not any(map(is_number, cells[width:]))
    return cells[:width] if is_apart and not has_names else cells


def _with_unit(request: Request, name: str, cell: str) -> str:
    """A header joined with the unit below it."""
    vocabulary = request.vocabulary
    known, unit = vocabulary.meaning(name), symbol(cell)
    own = unit_of(name) if not known or known.unit in ("", "db") else known.unit
    is_unit = own in POWERS or (known and unit in vocabulary.units_of(known.name))
    if unit and own not in ("", unit) and is_unit:
        raise InputError(
            f"{request.name}: {quoted(name)} has the unit {quoted(cell)} below it. Correct one."
        )
    is_named = unit == "" and not known and vocabulary.meaning(cell)
    is_news = is_named or (unit and own != unit and not (known and known.unit))
    return f"{name} ({cell.strip('()[]')})".lstrip() if is_news else name


def _is_damaged_row(cells: list[str]) -> bool:
    """Whether a would-be header is rather a row of measurements that lacks its first."""
    found = [cell for cell in cells if is_number(cell)]
    are_labels = len(set(found)) == len(found) > 1 and all(len(cell) < 3 for cell in found)
    return bool(found) and not are_labels


def _has_gaps(cells: list[str], width: int) -> bool:
    """Whether this is a row of data with values missing, and not the labels above a matrix."""
    return (
        any(map(is_number, cells))
        and (bool(cells[0]) or _is_damaged_row(cells))
        and abs(len(cells) - width) <= 1
        and all(is_number(cell) or is_missing(cell) for cell in cells)
    )

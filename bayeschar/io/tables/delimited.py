"""From text to rows of cells: CSV, TSV, semicolons, bars or white space."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import zip_longest

from bayeschar.base.limits import MAX_COLUMNS, MAX_LINE_LENGTH, MAX_ROWS, MAX_TEXT_ROWS
from bayeschar.base.messages import InputError
from bayeschar.io.tables.body import find_table
from bayeschar.io.tables.grid import COMMENT, Grid, sample_rows
from bayeschar.io.tables.headers import Vocabulary
from bayeschar.io.tables.log import quoted
from bayeschar.io.tables.numbers import is_number
from bayeschar.io.tables.request import Request, check_rows, too_large
from bayeschar.io.tables.table import Table
from bayeschar.io.tables.text import decode

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

_TRAILING_COMMENT = re.compile(r"(?<=[\d\s])\s#\s.*")
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t]+)')
_LABVIEW_SEGMENT = re.compile(
    r"(Channels|Samples|Date|Time|Notes|[XY]_Unit_Label|[XY]_Dimension|X0|Delta_X)[\t,]|\*\*\*End_"
)
_LINES_IN_A_CELL = 8  # quotes farther apart are stray ones
_MOST_LONG_ROWS = 4  # times, counts, and perhaps an index or normalized counts


def read_text(data: bytes, request: Request) -> Table:
    text, codec = decode(data, request.name, request.options.encoding)
    if not text or text.isspace():
        raise InputError(f"{request.name} is empty. Fill it or remove it.")
    text = _long_rows_as_columns(text, request) or text
    grid = text_grid(text, request)
    request.note(
        f"{codec} text, separated by {DELIMITERS.get(grid.delimiter, repr(grid.delimiter))}"
    )
    table = find_table(grid)
    if not text.endswith("\n") and table.rows[-1] == grid.length:
        _warn_if_cut_off(table)
    return table


def text_grid(text: str, request: Request) -> Grid:
    """The lines of the text, with the delimiter that is stated or that suits them best."""
    lines, mark = _split_lines(text, request.name), request.options.delimiter
    if lines[0].startswith("LabVIEW Measurement"):  # its segment headers look like rows of data
        lines = [f"# {line}" if _LABVIEW_SEGMENT.match(line) else line for line in lines]
    if stated := re.match(r'"?sep=([,;|\t])', lines[0], re.IGNORECASE):  # Excel's convention
        mark = mark or stated[1]
    mark = mark or _choose_delimiter(
        [lines[k] for k in sample_rows(len(lines))], request.vocabulary
    )
    return Grid(
        request,
        len(lines),
        lambda row: split(lines[row], mark),
        lines.__getitem__,
        lambda row: _as_names(lines[row], mark, request.vocabulary),
        mark,
        lambda span, width: _plain_cells(lines[span.start : span.stop], mark, width),
        text.endswith("\n"),
    )


def _long_rows_as_columns(text: str, request: Request) -> str | None:
    """The text transposed, if its numbers stand in a few rows too long for a table."""
    lines = text.split("\n") if text.count("\n") <= MAX_COLUMNS else []
    long = [line for line in lines if len(line) > 2 * MAX_COLUMNS]
    if not 2 <= len(long) <= _MOST_LONG_ROWS:
        return None
    mark = _choose_delimiter(long, request.vocabulary)
    if max(line.count(mark) for line in long) > MAX_ROWS:
        return None
    rows = [split(line, mark) for line in long]
    if max(map(len, rows)) <= MAX_COLUMNS and max(map(len, long)) <= MAX_LINE_LENGTH:
        return None
    request.note("each quantity is a row of the file, so rows and columns are swapped")
    others = [k for k, line in enumerate(lines, 1) if line.strip() and line not in long]
    request.log.skip(request.name, others, "text beside the long rows")
    between = "\t" if mark == " " else mark
    return "".join(between.join(cells) + "\n" for cells in zip_longest(*rows, fillvalue=""))


def _warn_if_cut_off(table: Table) -> None:
    """A file that stops within its last number leaves a row that looks complete."""
    cells = table.columns[-1][-6:].tolist()
    if len(cells) < 4 or not all(map(is_number, cells)):
        return
    *digits, last_digits = (len(re.split("[.,]", cell.lstrip("-"))[0]) for cell in cells)
    *sizes, last = (float(re.sub(r"\D", "", re.split("[.,eE]", cell)[0]) or 0) for cell in cells)
    if last_digits < min(digits) and 3 * last < min(sizes):
        message = f"{table.where(-1)}: the file ends in {quoted(cells[-1])}, which may be cut off."
        table.note("the last number may be cut off")
        table.log.warn("cut_off", message, "If the value is right, end the file with a new line.")


def _split_lines(text: str, name: str) -> list[str]:
    """The lines. A quoted cell that spans several is joined, and blank lines keep the numbering."""
    check_rows(name, text.count("\n") - MAX_TEXT_ROWS)
    lines = text.removesuffix("\n").split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        row = next(k for k, line in enumerate(lines, 1) if len(line) > MAX_LINE_LENGTH)
        remedy = "Check that this is the right file, with one measurement a row"
        raise too_large(f"{name}, row {row}", f"{MAX_LINE_LENGTH:,} characters", remedy)
    odd = [k for k, line in enumerate(lines) if line.count('"') % 2] if '"' in text else []
    for start, end in zip(odd[::2], odd[1::2], strict=False):
        opens = re.search(r'(^|[,;\t])"[^"]*$', lines[start].replace('""', ""))
        closes = re.match(r'[^"]*"($|[,;\t])', lines[end].replace('""', ""))
        if end - start < _LINES_IN_A_CELL and opens and closes:
            lines[start : end + 1] = [" ".join(lines[start : end + 1])] + [""] * (end - start)
    return lines


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line, which may still have white space around them."""
    if "#" in line and not COMMENT.match(line) and '"' not in line:
        line = _TRAILING_COMMENT.sub("", line)
    if delimiter == " ":
        if '"' in line or not line.isascii():  # a no-break space groups digits
            return [inside or bare for inside, bare in _SPACED_CELL.findall(line)]
        return line.split()
    if '"' not in line:
        return line.split(delimiter)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)
    return [cell[2:-1] if cell.startswith('="') else cell for cell in cells]


def _plain_cells(lines: list[str], delimiter: str, width: int) -> list[str]:
    """All the cells of these lines if each has `width` bare numbers, and otherwise none."""
    between = "[ \t]++" if delimiter == " " else re.escape(delimiter)
    number = r"[-+]?+[0-9][0-9.eE+-]*+" if delimiter == "," else r"[-+]?+[0-9][0-9.,eE+-]*+"
    row = re.compile(f" *+{number}(?:{between} *+{number}){{{width - 1}}} *+")
    if delimiter not in DELIMITERS or not all(map(row.fullmatch, lines)):
        return []
    return delimiter.join(lines).replace(delimiter, " ").split()


def _as_names(line: str, delimiter: str, vocabulary: Vocabulary) -> Iterator[list[str]]:
    """Ways to cut a line into names, likeliest first. Names may hold spaces, or be commented."""
    bare = COMMENT.sub("", line, 1) if COMMENT.match(line) and '"' not in line else line
    bare = re.sub(r"^\s*(columns?|fields)\s*:", "", bare, flags=re.IGNORECASE)
    if delimiter != " " and len(own := [cell.strip() for cell in split(bare, delimiter)]) > 1:
        yield own
        if delimiter == "\t":  # names are often lined up with further tabs
            yield [name for name in own if name]
        return
    for mark in dict.fromkeys([delimiter, *DELIMITERS]):
        if mark == " ":
            yield re.split(r"\s{2,}|\t", bare.strip())
            yield _join_words(split(bare, " "), vocabulary)
        yield [cell.strip() for cell in split(bare, mark)]


def _join_words(parts: list[str], vocabulary: Vocabulary) -> list[str]:
    names = []
    parts = parts[:MAX_COLUMNS]
    while parts:
        size = next((n for n in (4, 3, 2) if vocabulary.is_one_name(parts[:n])), 1)
        size += parts[size:] != [] and parts[size][:1] in ("(", "[")
        names.append(" ".join(parts[:size]))
        parts = parts[size:]
    return names


def _choose_delimiter(sample: list[str], vocabulary: Vocabulary) -> str:
    """The delimiter that cuts these lines into the most regular rows of numbers."""
    lines = [line for line in sample if line.strip()]
    best = max(DELIMITERS, key=lambda delimiter: _merit(lines, delimiter, vocabulary))
    return "\t" if best == " " and _has_regular_tabs(lines) else best


def _has_regular_tabs(lines: list[str]) -> bool:
    """Whether tabs alone part the numbers. Read as white space, they would lose empty cells."""
    data = [line for line in lines if re.match(r"\s*[-+]?\d", line)]
    tabs = Counter(line.rstrip().count("\t") for line in data)
    if not data or any(re.search(r"\d +[-+]?\d", line) for line in data[len(data) // 2 :][:3]):
        return False
    count, rows = tabs.most_common(1)[0]
    return count > 0 and rows > 0.8 * len(data) and not any("\t\t" in line for line in data[-2:])


def _merit(lines: list[str], delimiter: str, vocabulary: Vocabulary) -> tuple[float, ...]:
    if not any(delimiter in line or (delimiter == " " and "\t" in line) for line in lines):
        return False, False, 0, 0
    rows = [
        [cell.strip() for cell in split(COMMENT.sub("", line[:2000], 1), delimiter)]
        for line in lines
    ]
    counts = [sum(is_number(cell, spaces=delimiter != ",") for cell in row) for row in rows]
    data = [(row, n) for row, n in zip(rows, counts, strict=True) if n and len(row) > 1]
    # A named table with few numbers must not lose to the spaces within its cells.
    headers = [k for k, n in enumerate(counts) if not n and vocabulary.count(rows[k]) > 1]
    is_table = any(_is_regular(rows[k:]) for k in headers[:1])
    if not data:
        return is_table, is_table, 0, 0
    width, regular = Counter(len(row) for row, _ in data).most_common(1)[0]
    with_digits = sum(bool(re.match(r"\W*\d", line)) for line in lines)
    is_named = any(len(rows[k]) == width for k in headers)
    share = sum(n for _, n in data) / sum(sum(map(bool, row)) for row, _ in data)
    is_numeric = 2 * len(data) >= with_digits
    return is_numeric or is_table, is_named, round(share, 1), round(regular / len(data), 1)


def _is_regular(rows: list[list[str]]) -> bool:
    return len(rows) > 1 and len(set(map(len, rows))) == 1

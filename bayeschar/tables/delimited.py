"""From text to rows of cells: CSV, TSV, semicolons, bars or white space."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from bayeschar.limits import MAX_COLUMNS, MAX_LINE_LENGTH, MAX_ROWS, MAX_TEXT_ROWS
from bayeschar.messages import InputError
from bayeschar.tables.headers import meaning
from bayeschar.tables.numbers import is_number

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
COMMENT = re.compile(r"""\s*"?(#(?!N/A|DIV|VALUE|REF|NUM|NAME)|%|//|!)+\s?""")

_TRAILING_COMMENT = re.compile(r"(?<=[\d\s])\s#\s.*")
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t]+)')
_LINES_IN_A_CELL = 8


def split_lines(text: str, name: str) -> list[str]:
    """The lines. A quoted cell that spans several is joined, and blank lines keep the numbering."""
    if text.count("\n") > MAX_ROWS + MAX_TEXT_ROWS:
        raise too_many_rows(name)
    lines = text.removesuffix("\n").split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        row = next(k for k, line in enumerate(lines, 1) if len(line) > MAX_LINE_LENGTH)
        raise InputError(
            f"{name}, row {row} is longer than the limit of {MAX_LINE_LENGTH:,} characters. "
            "Check that this is the right file, with one measurement a row."
        )
    odd = [k for k, line in enumerate(lines) if line.count('"') % 2] if '"' in text else []
    for start, end in zip(odd[::2], odd[1::2], strict=False):
        opens = re.search(r'(^|[,;\t])"[^"]*$', lines[start].replace('""', ""))
        closes = re.match(r'[^"]*"($|[,;\t])', lines[end].replace('""', ""))
        if end - start < _LINES_IN_A_CELL and opens and closes:
            lines[start : end + 1] = [" ".join(lines[start : end + 1])] + [""] * (end - start)
    return lines


def too_many_rows(name: str) -> InputError:
    return InputError(
        f"{name} has more than the limit of {MAX_ROWS:,} rows. Check that it is the right file, or "
        "sum repeated points."
    )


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


def plain_cells(lines: list[str], delimiter: str, width: int) -> list[str]:
    """All the cells of these lines if each has `width` bare numbers, and otherwise none."""
    between = "[ \t]++" if delimiter == " " else re.escape(delimiter)
    number = r"[-+]?+[0-9][0-9.eE+-]*+" if delimiter == "," else r"[-+]?+[0-9][0-9.,eE+-]*+"
    row = re.compile(f" *+{number}(?:{between} *+{number}){{{width - 1}}} *+")
    if delimiter not in DELIMITERS or not all(map(row.fullmatch, lines)):
        return []
    return delimiter.join(lines).replace(delimiter, " ").split()


def header_readings(line: str, delimiter: str) -> Iterator[list[str]]:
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
            yield _join_words(split(bare, " "))
        yield [cell.strip() for cell in split(bare, mark)]


def _join_words(parts: list[str]) -> list[str]:
    names = []
    parts = parts[:MAX_COLUMNS]
    while parts:
        size = next((n for n in (4, 3, 2) if _is_one_name(parts[:n])), 1)
        size += parts[size:] != [] and parts[size][:1] in ("(", "[")
        names.append(" ".join(parts[:size]))
        parts = parts[size:]
    return names


def _is_one_name(parts: list[str]) -> bool:
    whole = meaning(" ".join(parts))
    # In "input counts" the second word is a column, though in "dark counts" it is not.
    return whole is not None and not (
        parts[-1].lower().startswith("count") and whole.name.startswith(("in", "out", "rep", "del"))
    )


def choose_delimiter(sample: list[str]) -> str:
    """The delimiter that cuts these lines into the most regular rows of numbers."""
    lines = [line for line in sample if line.strip()]
    best = max(DELIMITERS, key=lambda delimiter: _merit(lines, delimiter))
    return "\t" if best == " " and _has_regular_tabs(lines) else best


def _has_regular_tabs(lines: list[str]) -> bool:
    """Whether tabs alone part the numbers. Read as white space, they would lose empty cells."""
    data = [line for line in lines if re.match(r"\s*[-+]?\d", line)]
    tabs = Counter(line.rstrip().count("\t") for line in data)
    if not data or any(re.search(r"\d +[-+]?\d", line) for line in data[len(data) // 2 :][:3]):
        return False
    count, rows = tabs.most_common(1)[0]
    return count > 0 and rows > 0.8 * len(data) and not any("\t\t" in line for line in data[-2:])


def _merit(lines: list[str], delimiter: str) -> tuple[bool, bool, float, float]:
    if not any(delimiter in line or (delimiter == " " and "\t" in line) for line in lines):
        return False, False, 0, 0
    rows = [
        [cell.strip() for cell in split(COMMENT.sub("", line[:2000], 1), delimiter)]
        for line in lines
    ]
    counts = [sum(is_number(cell, spaces=delimiter != ",") for cell in row) for row in rows]
    data = [(row, n) for row, n in zip(rows, counts, strict=True) if n and len(row) > 1]
    if not data:
        return False, False, 0, 0
    width, regular = Counter(len(row) for row, _ in data).most_common(1)[0]
    with_digits = sum(bool(re.match(r"\W*\d", line)) for line in lines)
    names = (row for row, n in zip(rows, counts, strict=True) if not n and len(row) == width)
    is_named = any(sum(meaning(cell) is not None for cell in row) > 1 for row in names)
    share = sum(n for _, n in data) / sum(sum(map(bool, row)) for row, _ in data)
    return 2 * len(data) >= with_digits, is_named, round(share, 1), round(regular / len(data), 1)

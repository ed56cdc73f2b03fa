"""Text that has a row for each quantity, with more values than a table may have columns."""

from itertools import zip_longest

from bayeschar.limits import MAX_COLUMNS, MAX_LINE_LENGTH, MAX_ROWS
from bayeschar.tables import delimited
from bayeschar.tables.log import Log

__all__: list[str] = []

_MOST_LONG_ROWS = 4  # times, counts, and perhaps an index or normalized counts


def long_rows_as_columns(text: str, name: str, log: Log) -> str | None:
    """The text transposed, if its numbers stand in a few rows too long for a table."""
    if text.count("\n") > MAX_COLUMNS:
        return None
    lines = text.split("\n")
    long = [line for line in lines if len(line) > 2 * MAX_COLUMNS]
    if not 2 <= len(long) <= _MOST_LONG_ROWS:
        return None
    mark = delimited.choose_delimiter(long)
    if max(line.count(mark) for line in long) > MAX_ROWS:
        return None
    rows = [delimited.split(line, mark) for line in long]
    if max(map(len, rows)) <= MAX_COLUMNS and max(map(len, long)) <= MAX_LINE_LENGTH:
        return None
    log.note(name, "each quantity is a row of the file, so rows and columns are swapped")
    others = [k for k, line in enumerate(lines, 1) if line.strip() and line not in long]
    log.skip(name, others, "text beside the long rows")
    between = "\t" if mark == " " else mark
    return "".join(between.join(cells) + "\n" for cells in zip_longest(*rows, fillvalue=""))

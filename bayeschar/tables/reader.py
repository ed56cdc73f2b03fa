"""The one tolerant reader of tables."""

import re
from pathlib import Path

import numpy as np

from bayeschar.messages import InputError
from bayeschar.tables import advice, arrays, delimited, workbook
from bayeschar.tables.grid import Grid, sample_rows
from bayeschar.tables.log import Log, quoted
from bayeschar.tables.long_rows import long_rows_as_columns
from bayeschar.tables.numbers import is_number
from bayeschar.tables.structure import find_table
from bayeschar.tables.table import Table
from bayeschar.tables.text import decode, read_bytes

_UNREAD_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it",
    b"%PDF": "a PDF. Export the numbers as CSV",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "a Python pickle, which is never opened because it can run code. Save it as CSV or .npz",
    ),
}
_LABVIEW_SEGMENT = re.compile(
    r"(Channels|Samples|Date|Time|Notes|[XY]_Unit_Label|[XY]_Dimension|X0|Delta_X)[\t,]|\*\*\*End_"
)


def read_table(
    path: str | Path,
    *,
    sheet: str | int | None = None,
    variable: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read the table in a text file, an .xlsx workbook, or a .mat, .npz or .npy file.

    The format, encoding, delimiter, decimal mark and header are found from the contents. The
    options settle what is ambiguous: `sheet` is a name or a number from 1, and `variable` names
    a two-dimensional array. The table's `log` lists every row that was left out.
    """
    data = read_bytes(Path(path), str(path))
    with advice.refusals_worded(advice.as_keywords):
        return parse_table(data, str(path), Log(), sheet, variable, delimiter, decimal, encoding)


def parse_table(
    data: bytes,
    name: str,
    log: Log,
    sheet: str | int | None = None,
    variable: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """`read_table` for the contents of the file `name`."""
    if decimal not in (None, ".", ","):
        raise InputError(f'The setting decimal must be "." or ","; got {quoted(decimal)}.')
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"The setting delimiter must be one character; got {quoted(delimiter)}.")
    for start, what in _UNREAD_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{name} is {what}.")
    if arrays.holds_arrays(data, name):
        return arrays.as_table(arrays.read_arrays(data, name), name, log, variable)
    if data.startswith(b"PK\x03\x04"):
        return workbook.read_sheet(data, name, log, sheet, decimal)
    text, codec = decode(data, name, encoding)
    return _text_table(text, name, codec, log, delimiter, decimal)


def _text_table(
    text: str, name: str, codec: str, log: Log, delimiter: str | None, decimal: str | None
) -> Table:
    if not text or text.isspace():
        raise InputError(f"{name} is empty. Fill it or remove it.")
    text = long_rows_as_columns(text, name, log) or text
    lines = delimited.split_lines(text, name)
    if lines[0].startswith("LabVIEW Measurement"):  # its segment headers look like rows of data
        lines = [f"# {line}" if _LABVIEW_SEGMENT.match(line) else line for line in lines]
    if stated := re.match(r'"?sep=([,;|\t])', lines[0], re.IGNORECASE):  # Excel's convention
        delimiter = delimiter or stated[1]
    mark = delimiter or delimited.choose_delimiter([lines[k] for k in sample_rows(len(lines))])
    log.note(name, f"{codec} text, separated by {delimited.DELIMITERS.get(mark, repr(mark))}")
    grid = Grid(
        name,
        len(lines),
        lambda row: delimited.split(lines[row], mark),
        lines.__getitem__,
        lambda row: delimited.header_readings(lines[row], mark),
        mark,
        lambda span, width: delimited.plain_cells(lines[span.start : span.stop], mark, width),
    )
    table = find_table(grid, log, decimal)
    if not text.endswith("\n") and table.rows[-1] == len(lines):
        _warn_if_cut_off(table)
    return table


def _warn_if_cut_off(table: Table) -> None:
    """A file that stops within its last number leaves a row that looks complete."""
    cells = table.columns[-1][-6:].tolist()
    if len(cells) < 4 or not all(map(is_number, cells)):
        return
    digits = np.array([len(re.split("[.,]", cell.lstrip("-"))[0]) for cell in cells])
    sizes = np.array([float(re.sub(r"\D", "", re.split("[.,eE]", cell)[0]) or 0) for cell in cells])
    if digits[-1] < digits[:-1].min() and 3 * sizes[-1] < sizes[:-1].min():
        message = f"{table.where(-1)}: the file ends in {quoted(cells[-1])}, which may be cut off."
        table.log.note(table.name, "the last number may be cut off")
        table.log.warn("cut_off", message, "If the value is right, end the file with a new line.")

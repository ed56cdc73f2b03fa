"""The one tolerant reader of tables. A new file format is one more row of `FORMATS`."""

from collections.abc import Callable
from pathlib import PurePath

from bayeschar.base.messages import InputError
from bayeschar.io.tables import arrays, delimited, workbook
from bayeschar.io.tables.request import Request
from bayeschar.io.tables.table import Table
from bayeschar.io.tables.units import without_suffixes

FORMATS: list[tuple[Callable[[bytes, str], bool], Callable[[bytes, Request], Table]]] = [
    (arrays.holds_arrays, arrays.read_as_table),
    (lambda data, name: data.startswith(arrays.ZIP), workbook.read_sheet),
]
"""How each format is known by a file's contents and name, and its reader. All else is text."""

_UNREAD_FORMATS: dict[bytes | tuple[bytes, ...], str] = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it",
    b"%PDF": "a PDF. Export the numbers as CSV",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a Python pickle, which is never opened because it can run code. Save it as CSV or .npz"
    ),
}


def parse_table(data: bytes, request: Request) -> Table:
    """The table in the contents of a file of any format."""
    for start, what in _UNREAD_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{request.name} is {what}.")
    readers = (read for is_one, read in FORMATS if is_one(data, request.name))
    table = next(readers, delimited.read_text)(data, request)
    return without_suffixes(table).captioned(PurePath(request.name).stem)

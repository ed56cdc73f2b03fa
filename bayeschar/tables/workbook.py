"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from typing import Any

from bayeschar.limits import MAX_CELLS, MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS
from bayeschar.messages import InputError
from bayeschar.tables.grid import Grid, no_numbers
from bayeschar.tables.headers import meaning
from bayeschar.tables.log import Log, listed, quoted
from bayeschar.tables.numbers import is_number
from bayeschar.tables.structure import find_table
from bayeschar.tables.table import Table, cell_text

_MOST_PARTS = 1000
_LAST_ROW = 2**20
_CELLS_FOR_A_ROW = 4
_MOST_TAGS_OF_STYLE = 200_000


def read_sheet(
    data: bytes, name: str, log: Log, sheet: str | int | None, decimal: str | None
) -> Table:
    """The table on the given sheet, or on the only one that has a table."""
    try:
        _check_size(data, name)
        sheets = _read_sheets(data, name, sheet)
    except InputError:
        raise
    except Exception as error:  # the ZIP and XML parsers raise many kinds for a damaged file
        raise InputError(
            f"{name} cannot be opened as an .xlsx workbook: it is damaged, or in another format. "
            "Save it again as .xlsx or CSV."
        ) from error
    title = _choose_sheet(sheets, name)
    rows = sheets[title]
    log.note(name, f"workbook, sheet {quoted(title)}")
    if others := [other for other in sheets if other != title and sheets[other]]:
        log.note(name, f"sheets not read: {listed(others)}")
    grid = Grid(name, len(rows), rows.__getitem__, lambda k: " ".join(rows[k]), lambda k: [rows[k]])
    return find_table(grid, log, decimal)


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} is too large: the limits for a workbook are {MAX_WORKBOOK_CELLS:,} cells and "
        f"{MAX_WORKBOOK_BYTES // 2**20} MB unpacked. Save the table as CSV."
    )


def _check_size(data: bytes, name: str) -> None:
    """A small archive can unpack to any size, so measure it before it is parsed."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if len(parts) > _MOST_PARTS or sum(part.file_size for part in parts) > MAX_WORKBOOK_BYTES:
            raise _too_large(name)
        tags = cells = other_tags = 0
        for part in parts:
            if "/media/" in part.filename:
                continue
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("unusual compression")
            with archive.open(part) as stream:
                content = stream.read(part.file_size).replace(b"\0", b"")
            if b"<!DOCTYPE" in content:
                raise zipfile.BadZipFile("no workbook defines entities")
            if re.search("worksheets/|sharedStrings|calcChain|charts/", part.filename):
                tags += content.count(b"<")
                cells += len(re.findall(rb"<(?:\w+:)?(?:c|si)[\s/>]", content))
            else:
                other_tags += content.count(b"<")
    if max(cells, tags / 6) > MAX_WORKBOOK_CELLS or other_tags > _MOST_TAGS_OF_STYLE:
        raise _too_large(name)


def _read_sheets(data: bytes, name: str, wanted: str | int | None) -> dict[str, list[list[str]]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
        sheets = book.worksheets
        if wanted is not None:
            text = str(wanted).casefold()
            named = [sheet for sheet in sheets if sheet.title.casefold() == text]
            sheets = named or [sheet for k, sheet in enumerate(sheets, 1) if str(k) == text]
        if not sheets:
            raise InputError(
                f"{name} has no sheet {quoted(wanted)}. Its sheets are {listed(book.sheetnames)}."
            )
        found, room = {}, MAX_CELLS
        for sheet in sheets:
            found[sheet.title], room = _read_rows(sheet, name, room)
        return found


def _read_rows(sheet: Any, name: str, room: int) -> tuple[list[list[str]], int]:
    """The rows, and the `room` that is left. Gaps use it up too, though the file omits them."""
    sheet.reset_dimensions()  # the stated ones are often wrong
    rows: list[list[str]] = []
    for number, values in enumerate(sheet.iter_rows(values_only=True)):
        room -= len(values) + _CELLS_FOR_A_ROW
        if room < 0 or number > _LAST_ROW:
            raise _too_large(name)
        if values and values.count(None) < len(values):
            rows += [[]] * (number - len(rows))
            rows.append(["" if value is None else cell_text(value) for value in values])
    return rows, room


def _choose_sheet(sheets: dict[str, list[list[str]]], name: str) -> str:
    def has_table(rows: list[list[str]]) -> bool:
        return any(sum(map(is_number, row[:50])) > 1 for row in rows[:1000])

    def has_header(rows: list[list[str]]) -> bool:
        return any(sum(meaning(cell) is not None for cell in row[:50]) > 1 for row in rows[:100])

    filled = [title for title, rows in sheets.items() if has_table(rows)]
    if not filled:
        raise no_numbers(name)
    # A few numbers among notes are not a rival to a table with known column names.
    rivals = [title for title in filled if has_header(sheets[title]) or len(sheets[title]) > 10]
    if len(rivals or filled) > 1:
        raise InputError(
            f"{name} has tables on several sheets: {listed(rivals or filled)}. Choose one with "
            "the setting sheet."
        )
    return (rivals or filled)[0]

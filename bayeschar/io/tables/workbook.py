"""Excel workbooks."""

import io
import re
import warnings
from typing import Any

from bayeschar.base.limits import MAX_CELLS, MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS
from bayeschar.base.messages import InputError
from bayeschar.io.tables.arrays import unzipped
from bayeschar.io.tables.body import find_table
from bayeschar.io.tables.grid import Grid
from bayeschar.io.tables.log import listed, quoted
from bayeschar.io.tables.numbers import is_number
from bayeschar.io.tables.request import Request, no_numbers, too_large
from bayeschar.io.tables.table import Table, cell_text

# Bounds on what a small file can make the parser do.
_MOST_PARTS = 1000
_LAST_ROW = 2**20
_CELLS_FOR_A_ROW = 4
_MOST_TAGS_OF_STYLE = 200_000


def read_sheet(data: bytes, request: Request) -> Table:
    """The table on the given sheet, or on the only one that has a table."""
    name = request.name
    try:
        _check_size(data)
        sheets = _read_sheets(data, name, request.options.sheet)
    except InputError:
        raise
    except OverflowError as error:
        limit = f"{MAX_WORKBOOK_CELLS:,} cells and {MAX_WORKBOOK_BYTES // 2**20} MB unpacked"
        raise too_large(name, limit, "Save the table as CSV") from error
    except Exception as error:  # the ZIP and XML parsers raise many kinds for a damaged file
        raise InputError(
            f"{name} cannot be opened as an .xlsx workbook: it is damaged, or in another format. "
            "Save it again as .xlsx or CSV."
        ) from error
    title = _choose_sheet(sheets, request)
    rows = sheets[title]
    request.note(f"workbook, sheet {quoted(title)}")
    if others := [other for other in sheets if other != title and sheets[other]]:
        request.note(f"sheets not read: {listed(others)}")
    cells = rows.__getitem__
    grid = Grid(request, len(rows), cells, lambda k: "\t".join(rows[k]), lambda k: [rows[k]])
    return find_table(grid).captioned(title)


def _check_size(data: bytes) -> None:
    tags = cells = other_tags = 0
    for part, content in unzipped(data, _MOST_PARTS, MAX_WORKBOOK_BYTES, "(?!.*/media/)"):
        content = content.replace(b"\0", b"")
        if b"<!DOCTYPE" in content:
            raise ValueError("no workbook defines entities")
        if re.search("worksheets/|sharedStrings|calcChain|charts/", part):
            tags += content.count(b"<")
            cells += len(re.findall(rb"<(?:\w+:)?(?:c|si)[\s/>]", content))
        else:
            other_tags += content.count(b"<")
    if max(cells, tags / 6) > MAX_WORKBOOK_CELLS or other_tags > _MOST_TAGS_OF_STYLE:
        raise OverflowError


def _read_sheets(data: bytes, name: str, wanted: str | int | None) -> dict[str, list[list[str]]]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        file = io.BytesIO(data)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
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
            found[sheet.title], room = _read_rows(sheet, room)
        return found


def _read_rows(sheet: Any, room: int) -> tuple[list[list[str]], int]:
    """The rows, and the `room` that is left. Gaps use it up too, though the file omits them."""
    sheet.reset_dimensions()  # the stated ones are often wrong
    rows: list[list[str]] = []
    for number, values in enumerate(sheet.iter_rows(values_only=True)):
        room -= len(values) + _CELLS_FOR_A_ROW
        if room < 0 or number > _LAST_ROW:
            raise OverflowError
        if values and values.count(None) < len(values):
            rows += [[]] * (number - len(rows))
            rows.append(list(map(cell_text, values)))
    return rows, room


def _choose_sheet(sheets: dict[str, list[list[str]]], request: Request) -> str:
    def has_table(rows: list[list[str]]) -> bool:
        return any(sum(map(is_number, row[:50])) > 1 for row in rows[:1000])

    def has_header(rows: list[list[str]]) -> bool:
        return any(request.vocabulary.count(row) > 1 for row in rows[:100])

    filled = [title for title, rows in sheets.items() if has_table(rows)]
    if not filled:
        raise no_numbers(request.name)
    # A few numbers among notes are not a rival to a table with known column names.
    rivals = [title for title in filled if has_header(sheets[title]) or len(sheets[title]) > 10]
    if len(rivals or filled) > 1:
        raise InputError(
            f"{request.name} has tables on several sheets: {listed(rivals or filled)}. Choose one "
            "with the setting sheet."
        )
    return (rivals or filled)[0]

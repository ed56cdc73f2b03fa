"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from math import nan

import numpy as np

MISSING = frozenset({"", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "none", "null"})
MISSING |= {"-", "--", "---", "–", "—"}

_LIKE_A_NUMBER = re.compile(
    r"['’]?[-+−–－]?(\d+([.．,'’\u00a0\u202f\u2009]\d+)*[.]?|[.,]\d+)(([eEdD]|\*\^)[-+−]?\d+)?\s?%?"
)
_SPACED = re.compile(r"[-+−–]?\d{1,3}([ '’]\d{3})+([.,]\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_DECIMAL = {
    mark: re.compile(
        rf"[-+]?([1-9]\d{{0,2}}([{group}]\d{{3}})+|\d+|(?=[{mark}]\d))([{mark}]\d*)?(e[-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_SIGNS = str.maketrans({"−": "-", "–": "-", "d": "e"})


def is_number(cell: str, spaces: bool = True) -> bool:
    """Whether a trimmed cell is a number under some convention; `spaces` admits ``1 234``."""
    return bool(_LIKE_A_NUMBER.fullmatch(cell) or (spaces and _SPACED.fullmatch(cell)))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def are_missing(cells: np.ndarray) -> np.ndarray:
    if cells.dtype.kind == "f":
        return np.isnan(cells)
    found = (np.strings.str_len(cells) <= max(map(len, MISSING))) & ~np.strings.isdecimal(cells)
    found[found] = [is_missing(cell) for cell in cells[found].tolist()]
    return found


def plain(cell: str) -> str:
    """The cell with ASCII signs and digits, and without spaces between groups of digits."""
    if re.search("[²³¹⁰-₟]", cell):  # normalizing would turn 10³ into 103
        return cell
    text = unicodedata.normalize("NFKC", cell).lower().lstrip("'’").replace("*^", "e")
    if _SPACED.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    return text.translate(_SIGNS)


def is_ambiguous(number: str) -> bool:
    """Whether its one mark could be decimal or could separate thousands, as in ``1,234``."""
    return bool(_EITHER.fullmatch(number))


def decimal_marks(numbers: Iterable[str]) -> set[str]:
    """The decimal marks that some of these `plain` numbers cannot do without."""
    marks = set()
    for number in numbers:
        possible = [mark for mark, form in _WITH_DECIMAL.items() if form.fullmatch(number)]
        if len(possible) == 1:
            marks.add(possible[0])
    return marks


def parse(cell: str, decimal: str, percent: bool = False) -> float | None:
    """The cell's value: NaN if it is marked as missing, and None if it is not a number."""
    if is_missing(cell):
        return nan
    number, scale = plain(cell), 1
    if percent and number.endswith("%"):
        number, scale = number[:-1].rstrip(), 100
    if not _WITH_DECIMAL[decimal].fullmatch(number):
        return None
    return float(number.replace("," if decimal == "." else ".", "").replace(",", ".")) / scale


def unambiguous(value: float) -> str:
    """A number as text that reads back exactly, and that no convention takes for thousands."""
    text = repr(value)
    return text + "0" if is_ambiguous(text) else text
